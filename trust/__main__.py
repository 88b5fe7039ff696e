"""Solve random models, and count how often colloc is right.

Fails if any is silently wrong, or if `diagnose` passes a wrong answer or flags many right ones.
"""

import argparse
import os
import secrets
import sys
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path

from tqdm import tqdm

from trust import FAMILIES, METHODS, Outcome, draw, records, report
from trust.families import GROUPS
from trust.runner import BASES, plan, run
from trust.scoring import TOLERANCE


def names_from(known: Mapping[str, Collection[str]]) -> Callable[[str], list[str]]:
    """Return a parser of words between commas, each of which stands for some names."""

    def names(text: str) -> list[str]:
        for word in text.split(","):
            if word not in known:
                raise argparse.ArgumentTypeError(f"'{word}' is not one of {', '.join(known)}")
        return list(dict.fromkeys(name for word in text.split(",") for name in known[word]))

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
    families = GROUPS | {name: [name] for name in FAMILIES}
    methods = {name: [name] for name in METHODS}
    bases = {name.split()[-1]: [name] for name in BASES}
    add("--families", type=names_from(families), default=list(FAMILIES), help=", ".join(families))
    add("--methods", type=names_from(methods), default=list(METHODS), help=", ".join(methods))
    add("--bases", type=names_from(bases), default=list(BASES), help=", ".join(bases))
    add("--record", type=Path, help="a JSON-lines file to which each verdict is added")
    add("--report", type=Path, nargs="+", help="solve nothing, and report on these files")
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


def solve_all(
    cases: Sequence[tuple[str, int]], options: argparse.Namespace
) -> list[records.Record]:
    """Return the records of the cases, and write and describe each as the options ask."""
    solves = run(
        cases,
        options.methods,
        jobs=min(options.jobs, len(cases)),
        bases=options.bases,
        cache=options.cache,
        unfit=options.unfit,
        diagnose=not options.no_diagnose,
    )
    found = []
    for record in tqdm(solves, unit=" solves", disable=None, leave=False):
        found.append(record)
        if options.record:
            records.append(record, options.record)
        if options.verbose:
            describe(record)
    return found


def describe(record: records.Record) -> None:
    """Print what is not plainly right about a solve or its diagnosis."""
    plain = record.verdict.outcome in (Outcome.RIGHT, Outcome.REFUSED)
    if record.checked and (record.verdict.safer or not plain):
        tqdm.write(report.line(record))
    if line := report.misdiagnosed(record):
        tqdm.write(line)
    sys.stdout.flush()


def main() -> int:
    options = parse_arguments()
    if options.report:
        found = records.read(options.report)
        for record in found if options.verbose else ():
            describe(record)
    else:
        cases = plan(options.families, options.models, options.seed)
        print(f"{len(cases)} models, from seed {options.seed}\n", flush=True)
        if options.references:
            return check_references(cases)
        started = time.perf_counter()
        found = solve_all(cases, options)
        print(f"{time.perf_counter() - started:.0f} s\n")
    print(report.whole(found))
    return int(bool(report.silently_wrong(found)) or not report.diagnose_holds(found))


if __name__ == "__main__":
    sys.exit(main())
