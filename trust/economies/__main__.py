"""Find the Jacobians of random populations, and count how often colloc's are right.

Fails if any is silently wrong, or if under nine in ten are right with no warning.
"""

import argparse
import multiprocessing
import os
import secrets
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from trust.__main__ import names_from, positive
from trust.economies.families import FAMILIES
from trust.economies.scoring import Verdict, judge
from trust.runner import plan, use_one_thread
from trust.scoring import Outcome

SHOWN = Outcome.RIGHT, Outcome.FALSE_ALARM, Outcome.WARNED, Outcome.SILENTLY_WRONG, Outcome.RAISED


def table(verdicts: list[Verdict]) -> str:
    """Return the counts of each outcome by family, and the errors of those that drew no warning."""
    heads = ["family", *(outcome.value for outcome in SHOWN), "median error", "largest in silence"]
    rows = [heads, ["---"] * len(heads)]
    for family in dict.fromkeys(verdict.family for verdict in verdicts):
        own = [verdict for verdict in verdicts if verdict.family == family]
        counts = Counter(verdict.outcome for verdict in own)
        silent = [v.error for v in own if v.outcome in (Outcome.RIGHT, Outcome.SILENTLY_WRONG)]
        errors = np.nanmedian([v.error for v in own]), max(silent, default=np.nan)
        rows.append([family, *(str(counts[o]) for o in SHOWN), *(f"{x:.2%}" for x in errors)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m trust.economies", description=__doc__)
    add, families = parser.add_argument, {name: [name] for name in FAMILIES}
    add("--economies", type=positive, default=200, help="spread evenly over the families")
    add("--seed", type=int, default=secrets.randbelow(10**9), help="the first; fresh by default")
    add("--families", type=names_from(families), default=list(FAMILIES), help=", ".join(families))
    add("--jobs", type=positive, default=os.cpu_count() or 1, help="processes, of one thread each")
    add("--verbose", action="store_true", help="describe those that are right too")
    options = parser.parse_args()
    cases, verdicts = plan(options.families, options.economies, options.seed), []
    print(f"{len(cases)} economies, from seed {options.seed}\n", flush=True)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(options.jobs, context, initializer=use_one_thread) as pool:
        for verdict in pool.map(judge, *zip(*cases, strict=True)):
            verdicts.append(verdict)
            if options.verbose or verdict.outcome is not Outcome.RIGHT:
                print(f"{verdict} ({verdict.seconds:.1f} s)", flush=True)
    counts = Counter(verdict.outcome for verdict in verdicts)
    print(f"\n{table(verdicts)}\n\n{counts[Outcome.RIGHT] / len(cases):.1%} are right, unwarned.")
    return int(counts[Outcome.SILENTLY_WRONG] > 0 or counts[Outcome.RIGHT] < 0.9 * len(cases))


if __name__ == "__main__":
    sys.exit(main())
