"""Solve random models, and count how often colloc is right.

Fails if any is silently wrong, or if `diagnose` passes a wrong answer or flags many right ones.
"""

import argparse
import os
import secrets
import sys
import time
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from tqdm import tqdm

from trust import FAMILIES, METHODS, Outcome, draw, report
from trust.runner import AS_DRAWN, plan, run
from trust.scoring import TOLERANCE


def names_from(known: Collection[str]) -> Callable[[str], list[str]]:
    def names(text: str) -> list[str]:
        for name in text.split(","):
            if name not in known:
                raise argparse.ArgumentTypeError(f"'{name}' is not one of {', '.join(known)}")
        return text.split(",")

    return names


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m trust", description=__doc__)
    add = parser.add_argument
    add("--models", type=positive, default=3000, help="spread evenly over the families")
    add("--seed", type=int, default=secrets.randbelow(10**9), help="the first; fresh by default")
    add("--families", type=names_from(FAMILIES), default=list(FAMILIES), help=", ".join(FAMILIES))
    add("--methods", type=names_from(METHODS), default=list(METHODS), help=", ".join(METHODS))
    add("--jobs", type=positive, default=os.cpu_count() or 1, help="processes, of one thread each")
    add("--cache", type=Path, help="a folder in which to keep references between runs")
    add("--verbose", action="store_true", help="describe each solve that is not plainly right")
    add("--unfit", action="store_true", help="also run methods on models that they do not fit")
    add("--no-diagnose", action="store_true", help="score the solves alone, which is far quicker")
    add("--references", action="store_true", help="only check references, by doubling their grids")
    return parser.parse_args()


def check_references(cases: Sequence[tuple[str, int]]) -> int:
    """Print each family's least accurate reference. Fail if it uses a quarter of the tolerance."""
    worst: dict[str, tuple[float, int]] = {}
    for family, seed in cases:
        result = draw(family, seed).reference_error(), seed
        worst[family] = max(worst.get(family, result), result)
    print("| family | largest change | seed |\n| --- | --- | --- |")
    for family, (error, seed) in worst.items():
        print(f"| {family} | {error:.1e} | {seed} |")
    return int(max(worst.values())[0] > TOLERANCE / 4)


def main() -> int:
    options = parse_arguments()
    cases = plan(options.families, options.models, options.seed)
    print(f"{len(cases)} models, from seed {options.seed}\n", flush=True)
    if options.references:
        return check_references(cases)

    started, records = time.perf_counter(), []
    solves = run(
        cases,
        options.methods,
        jobs=options.jobs,
        cache=options.cache,
        unfit=options.unfit,
        diagnose=not options.no_diagnose,
    )
    for record in tqdm(solves, unit=" solves", disable=None, leave=False):
        records.append(record)
        plain = record.verdict.outcome in (Outcome.RIGHT, Outcome.REFUSED)
        if options.verbose and record.basis == AS_DRAWN and (record.verdict.safer or not plain):
            tqdm.write(report.line(record))
        if options.verbose and (line := report.misdiagnosed(record)):
            tqdm.write(line)
        sys.stdout.flush()

    drawn = [record for record in records if record.basis == AS_DRAWN]
    print("\n" + report.table(drawn, "method", options.methods))
    if by_default := [record for record in drawn if record.method == "default"]:
        print("\n" + report.table(by_default, "family", options.families))
    if not options.no_diagnose:
        print("\n" + report.diagnoses(records))
    print(f"\n{time.perf_counter() - started:.0f} s")
    silent = any(record.verdict.outcome is Outcome.SILENTLY_WRONG for record in drawn)
    return int(silent or not report.diagnose_holds(records))


if __name__ == "__main__":
    sys.exit(main())
