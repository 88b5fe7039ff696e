"""The processor time of `diagnose` over that of `solve`, on the gallery or on the trust families.

Both have run once before they are timed. Run it as `python -m benchmarks.diagnosis`.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Iterator
from statistics import median

import colloc as cl
import trust
from tests.gallery.sizes import small

Entry = tuple[str, cl.Model, str]


def cost(model: cl.Model, method: str) -> tuple[float, float]:
    """Return the seconds of a solve, and those of its diagnosis."""
    for _ in range(2):
        start = time.process_time()
        solution = cl.solve(model, trust.METHODS[method])
        solved = time.process_time()
        cl.diagnose(solution)
    return solved - start, time.process_time() - solved


def gallery() -> Iterator[Entry]:
    models = ((name, small(name), "default") for name in cl.gallery.__all__)
    return (row for row in models if isinstance(row[1], cl.Model))


def families(seed: int, method: str) -> Iterator[Entry]:
    cases = (trust.draw(family, seed) for family in trust.STAYING)
    return ((case.family, case.model, method) for case in cases if case.fits(method))


def main(arguments=()) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.diagnosis", description=__doc__)
    parser.add_argument("--seed", type=int, help="time one model of each trust family instead")
    parser.add_argument("--method", default="default", choices=["default", "value", "time", "egm"])
    options, ratios = parser.parse_args(arguments), []
    warnings.simplefilter("ignore", cl.CollocWarning)
    entries = gallery() if options.seed is None else families(options.seed, options.method)
    print("| model | solve, ms | diagnose, in solves |\n| --- | --- | --- |")
    for name, model, method in entries:
        solving, diagnosing = cost(model, method)
        ratios.append(diagnosing / solving)
        print(f"| {name} | {1000 * solving:.0f} | {ratios[-1]:.1f} |", flush=True)
    print(f"\n{len(ratios)} models: median {median(ratios):.1f}, largest {max(ratios):.1f}")


if __name__ == "__main__":
    main(sys.argv[1:])
