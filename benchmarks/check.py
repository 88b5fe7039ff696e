"""What the check adds to a solve: processor time with it over time without, both warm.

python -m benchmarks.check                  # The gallery.
python -m benchmarks.check --models 140     # Random models of the staying families.
"""

import argparse
import sys
import time
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import colloc as cl
import trust
from colloc import gallery
from trust.runner import plan

GALLERY = [
    "income_fluctuation",
    "buffer_stock",
    "cake_eating",
    "growth",
    "stochastic_growth",
    "growth_with_leisure",
    "firm_investment",
    "life_cycle_portfolio",
    "retirement",
    "habit_formation",
    "two_capitals",
    "multi_country",
    "timber",
]


def cost(model, rounds=3):
    """Return the ratio of the best times, the unchecked time, and whether the answer was mended."""
    best = {"mend": np.inf, None: np.inf}
    for _ in range(rounds):
        for check in (None, "mend"):
            start = time.process_time()
            solution = cl.solve(model, check=check, throw=False)
            best[check] = min(best[check], time.process_time() - start)
    return best["mend"] / best[None], best[None], solution.safer_path is not None


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", type=int, default=0, help="so many random models")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    models = {name: getattr(gallery, name)() for name in GALLERY}
    if options.models:
        keys = plan([*trust.STAYING], options.models, options.seed)
        models = {f"{family} {seed}": trust.draw(family, seed).model for family, seed in keys}
    ratios = []
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=cl.CollocWarning):
        for name, model in models.items():
            ratio, seconds, mended = cost(model)
            ratios += [ratio] * (not mended)
            if ratio > 2 or not options.models:
                print(f"{name:28}{1e3 * seconds:9.1f} ms{ratio:7.2f}{'  mended' * mended}")
    median, ninth, most = np.quantile(ratios, [0.5, 0.9, 1])
    print(
        f"{len(ratios)} answers of {len(models)} needed no mending: median {median:.2f}, "
        f"nine in ten under {ninth:.2f}, at most {most:.2f}; {sum(r > 2 for r in ratios)} over 2"
    )


if __name__ == "__main__":
    main(sys.argv[1:])
