"""Finding each side's cheapest way to an accuracy, and timing the two in turns."""

import bisect
import itertools
import warnings
from typing import NamedTuple

import numpy as np

import colloc as cl


class Entry(NamedTuple):
    """A side at its chosen `settings`. `trials` has the seconds and error of all that it tried."""

    side: object
    problem: dict
    settings: dict
    error: float
    trials: list


class Race(NamedTuple):
    """Both entries for one problem, and their best times. colloc comes first."""

    label: str
    entries: tuple
    seconds: tuple

    @property
    def ratio(self):
        return self.seconds[1] / self.seconds[0]


def sizes(least, most):
    """Return grid sizes that rise by about 7% each."""
    count = round(np.log(most / least) / 0.07) + 1
    return np.unique(np.geomspace(least, most, count).round().astype(int)).tolist()


def tolerances(loosest, tightest):
    """Return tolerances that fall by four steps to a decade."""
    count = round(4 * np.log10(loosest / tightest)) + 1
    return [float(f"{tol:.2g}") for tol in np.geomspace(loosest, tightest, count)]


def combinations(**options):
    """Return a dictionary for each way to pick one of every option."""
    return [dict(zip(options, pick, strict=True)) for pick in itertools.product(*options.values())]


def tune(side, problem, error, target, ladders, *, variants=({},), pilot=None, signed=False):
    """Return the fastest entry found whose `error` is within the `target`.

    Parameters
    ----------
    ladders
        The values of each setting, from cheap to accurate. The settings are lowered in order.
    variants
        Other settings to choose among, such as the spacing of the grid.
    pilot
        Cheap settings at which to compare the variants, so that only the most accurate is searched.
    signed
        Whether the error is that of one number, which can pass through zero by luck. The next
        rung of the ladder must then reach the target too.
    """
    tried = {}

    def trial(settings):
        key = tuple(sorted(settings.items()))
        if key not in tried:
            try:
                with warnings.catch_warnings(action="error", category=cl.CollocWarning):
                    seconds, answer = side(problem | settings)
                tried[key] = seconds, float(error(answer))
            except (cl.ConvergenceError, cl.CollocWarning):
                # An answer that colloc itself doubts does not count.
                tried[key] = np.inf, np.inf
        return tried[key]

    def lowest(settings, name):
        ladder = ladders[name]

        def reaches(k):
            rungs = ladder[k : k + 1 + signed]
            return all(trial(settings | {name: rung})[1] <= target for rung in rungs)

        return bisect.bisect_left(range(len(ladder) - 1), True, key=reaches)

    tightest = {name: ladder[-1] for name, ladder in ladders.items()}
    if pilot:
        variants = [min(variants, key=lambda variant: trial(variant | tightest | pilot)[1])]
    (first, ladder), *others = ladders.items()
    found = []
    for variant in variants:
        k = lowest(variant | tightest, first)
        # The smallest grid leaves no room for a loose tolerance, so a larger one may be faster.
        for rung in ladder[k : k + 3 : 2] if others else [ladder[k]]:
            settings = variant | tightest | {first: rung}
            for name, values in others:
                settings[name] = values[lowest(settings, name)]
            if trial(settings)[1] <= target:
                found.append(settings)
    if not found:
        least = min(error for _, error in tried.values())
        raise RuntimeError(f"no settings reach an error of {target:.2g}. The least is {least:.2g}.")
    best = found[0]
    if len(found) > 1:
        best = found[np.argmin(in_turns([(side, problem | each) for each in found], rounds=1))]
    return Entry(side, problem, best, trial(best)[1], list(tried.values()))


def fixed(side, problem, error):
    """Return the entry of a side that has nothing to tune."""
    side(problem, read=False)
    seconds, answer = side(problem)
    return Entry(side, problem, {}, float(error(answer)), [(seconds, float(error(answer)))])


def in_turns(calls, rounds):
    """Return the best time of each call. Taking turns spreads any other load over all of them."""
    times = [[side(settings, read=False)[0] for side, settings in calls] for _ in range(rounds)]
    return np.min(times, axis=0).tolist()


def race(label, ours, theirs, rounds=5):
    """Time two entries."""
    calls = [(entry.side, entry.problem | entry.settings) for entry in (ours, theirs)]
    return Race(label, (ours, theirs), tuple(in_turns(calls, rounds)))
