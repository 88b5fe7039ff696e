"""Finding each side's cheapest way to an accuracy."""

import itertools
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.peers.cache import cached
from benchmarks.peers.sides import NoAnswer, Side, TooSlow


class Goal(NamedTuple):
    """A problem, and the `target` for the `error` of its answer: one number, or several of each."""

    problem: dict
    error: Callable
    target: float | list

    def excess(self, errors):
        """Return the largest ratio of an error to its target, which must not pass one."""
        ratio = np.max(np.divide(errors, self.target))
        return np.inf if np.isnan(ratio) else float(ratio)


class Trial(NamedTuple):
    settings: dict
    seconds: float
    errors: object


class Entry(NamedTuple):
    """A side at its `chosen` trial. `warmup` changes the settings of the call that compiles."""

    side: Side
    goal: Goal
    chosen: Trial
    trials: list
    warmup: dict | None = None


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


def relative_to(reference):
    """Return the mean relative error as a function of an answer."""
    return lambda answer: np.abs(answer.reshape(reference.shape) / reference - 1).mean()


def tune(side, goal, ladders, *, variants=({},), pilot=None, keep=1, signed=False, patience=None):
    """Return the fastest entry found that reaches the goal, or else the most accurate.

    Parameters
    ----------
    ladders
        The values of each setting, from cheap to accurate. The settings are lowered in order.
    variants
        Other settings to choose among, such as the spacing of the grid.
    pilot, keep
        Cheap settings at which to compare the variants, and how many of the best to search.
    signed
        Whether the error is that of one number, which can pass through zero by luck. The next
        rung of the ladder must then reach the target too.
    patience
        Seconds. If given, ladders are climbed rung by rung, until a trial is cut off at this time.
    """

    def search():
        print(f"Searching for the settings of {side.task} with {side.library}", file=sys.stderr)
        return Search(side, goal, ladders, signed, patience).run(variants, pilot, keep)

    inputs = [side, goal.problem, goal.target, ladders, variants, pilot, keep, signed]
    inputs += [patience] if patience else []
    part = "colloc" if side.library == "colloc" else "peers"
    return Entry(side, goal, *cached(part, inputs, search))


class Search:
    """Bisection on each ladder in turn, which remembers its trials."""

    def __init__(self, side, goal, ladders, signed, patience):
        self.side, self.goal, self.ladders, self.signed = side, goal, ladders, signed
        self.tightest = {name: ladder[-1] for name, ladder in ladders.items()}
        self.trials, self.failure, self.patience = {}, None, patience

    def run(self, variants, pilot, keep):
        """Return the chosen trial, and all that gave an answer."""
        if pilot:
            accuracy = lambda variant: self.excess(variant | self.tightest | pilot)
            variants = sorted(variants, key=accuracy)[:keep]
        found = [each for variant in variants for each in self.candidates(variant)]
        answered = [trial for trial in self.trials.values() if trial.seconds < np.inf]
        if not answered:
            raise RuntimeError(f"{self.side} gave no answer at any settings. {self.failure}")
        if not found:
            return min(answered, key=lambda trial: self.goal.excess(trial.errors)), answered
        finalists = [self.trial(settings) for settings in found]
        if not self.signed:
            # A finer grid can be quicker, as when colloc checks a coarse one by solving again.
            passed = [trial for trial in answered if self.goal.excess(trial.errors) <= 1]
            quickest = min(passed, key=lambda trial: trial.seconds)
            finalists += [quickest] if quickest.settings not in found else []
        return self.fastest(finalists), answered

    def trial(self, settings):
        key = tuple(sorted(settings.items()))
        if key not in self.trials:
            try:
                seconds, answer = self.side(self.goal.problem | settings, self.patience)
                self.trials[key] = Trial(settings, seconds, self.goal.error(answer))
            except NoAnswer as failure:
                self.trials[key], self.failure = Trial(settings, np.inf, np.inf), failure
        return self.trials[key]

    def excess(self, settings):
        return self.goal.excess(self.trial(settings).errors)

    def lowest(self, settings, name):
        """Return the index of the first rung that reaches the goal, or of the last."""
        ladder = self.ladders[name]
        if self.patience:
            for k, rung in enumerate(ladder):
                if self.excess(settings | {name: rung}) <= 1 or isinstance(self.failure, TooSlow):
                    return k
            return len(ladder) - 1
        low, high = 0, len(ladder) - 1
        while low < high:
            middle = (low + high) // 2
            rungs = ladder[middle : middle + 1 + self.signed]
            if all(self.excess(settings | {name: rung}) <= 1 for rung in rungs):
                high = middle
            else:
                low = middle + 1
        return low

    def candidates(self, variant):
        """Yield the cheapest settings of a variant that reach the goal."""
        if not self.ladders:
            yield from [variant] if self.excess(variant) <= 1 else []
            return
        (first, ladder), *others = self.ladders.items()
        k = self.lowest(variant | self.tightest, first)
        # The smallest grid leaves no room for a loose tolerance, so a larger one may be faster.
        # That is worth a look only where trials are quick.
        quick = self.trial(variant | self.tightest | {first: ladder[k]}).seconds < 3
        for rung in ladder[k : k + 3 : 2] if others and quick else [ladder[k]]:
            settings = variant | self.tightest | {first: rung}
            if self.excess(settings) <= 1:
                for name, values in others:
                    settings = settings | {name: values[self.lowest(settings, name)]}
                yield settings

    def fastest(self, trials):
        """Time the trials again, since a first time may include compilation."""
        if len(trials) == 1:
            return trials[0]
        rounds = 3 if min(trial.seconds for trial in trials) < 0.3 else 1
        again = lambda trial: self.side(self.goal.problem | trial.settings)[0]
        seconds = np.median([list(map(again, trials)) for _ in range(rounds)], axis=0)
        return trials[seconds.argmin()]._replace(seconds=seconds.min())
