"""Value iteration, with Howard's policy steps and MacQueen and Porteus's bounds."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from colloc.errors import ModelError, one_of
from colloc.methods.method import Method, checked_search
from colloc.methods.start import transfer
from colloc.methods.warm_up import rough_solution
from colloc.model.description import Description
from colloc.search.line import SCAN
from colloc.stages.evaluation import evaluate, howard_step, within_bounds
from colloc.stages.maximise import Maximise
from colloc.stages.period import Period
from colloc.stages.shape import first_step
from colloc.stages.step import Start, Step, take_step
from colloc.support.arrays import whole
from colloc.tables.table import Table


@dataclass(frozen=True, kw_only=True, repr=False)
class ValueIteration(Method):
    """Apply the Bellman operator again and again. It fits every model and basis.

    It starts from the rough solution that `Collocation` starts from, since Howard's steps on a
    spline can diverge from a poor guess. For the textbook's start, pass ``initial=0`` to `solve`.

    Parameters
    ----------
    howard
        How many cheap updates with the policy held fixed follow each max step. "rising" takes
        5 more each time. "full" solves for the policy's value, which is policy iteration.
    bounds
        Whether to jump, after each iteration, to within MacQueen and Porteus's bounds on the
        solution. The error bound is then half their distance. It needs a constant discount.
    stop
        "value" goes on until the error bound is met. "policy" goes on until no control moves by
        more than `tol` of its interval, and then solves for that policy's value.
    transform, search, scan
        As for `Collocation`.

    Examples
    --------
    >>> ValueIteration(howard=50, bounds=True)
    ValueIteration(howard=50, bounds=True)
    """

    howard: int | str = 0
    bounds: bool = False
    stop: str = "value"
    transform: str | None = "auto"
    search: str = "polish"
    scan: int = SCAN

    _max_iter = 300_000

    def __post_init__(self) -> None:
        check_accelerations(self.howard, self.bounds)
        one_of("stop", self.stop, ("value", "policy"))
        one_of("transform", self.transform, ("auto", None))
        checked_search(self.search, self.scan)

    def _operator(self, model: Description) -> Period:
        check_bounds_apply(model, self.bounds)
        maximise = Maximise(checked_search(self.search, self.scan))
        wanted, cuts = self.transform is not None, self.search == "polish"
        return Period.of(model, maximise, uses_transform=wanted, cuts=cuts)

    def _start(self, period: Period) -> Start:
        return transfer(rough_solution(period), period)

    def _iterate(self, start: Start, tol: float) -> Iterator[Step]:
        return iterate_values(start, tol, self.howard, self.bounds, self.stop)


def iterate_values(
    start: Start, tol: float, howard: int | str, bounds: bool, stop: str = "value"
) -> Iterator[Step]:
    """Maximise, then hold the policy fixed for some cheap updates."""
    step, earlier, allowed = first_step(start, tol), None, math.inf
    for iteration in itertools.count(1):
        yield step
        count = {"full": math.inf, "rising": 5 * iteration}.get(howard, howard)  # type: ignore[arg-type]
        if stop == "policy" and earlier and _moved(step, earlier) <= tol:
            count = math.inf
        count = min(float(count), allowed)
        later = take_step(step.onwards(step.extrapolated(_update(step, count, bounds, tol))), tol)
        if count and not later.gap < 10 * step.gap + 0.1 and step.period.grid.axes:
            # Off the optimum, a policy's operator on a spline need not be a contraction.
            allowed = min(count, 64) // 4
            later = take_step(step.onwards(step.bellman()), tol)
        else:
            allowed = 2 * allowed + 1 if allowed < 1000 else math.inf
        step, earlier = later, step


def _update(step: Step, count: float, bounds: bool, tol: float) -> Table:
    """Return the guess after a Bellman step and `count` of Howard's."""
    guess, target = step.guess, step.target
    if count == math.inf:
        return evaluate(step.period, step.best, guess, tol).guess
    if count:
        follow = howard_step(step)
        for _ in range(int(count)):
            guess = guess.refit(target)
            target = follow(guess)
    return guess.refit(within_bounds(step.period, guess, target) if bounds else target)


def _moved(step: Step, earlier: Step) -> float:
    """Return the largest change in a unit position or a choice's probability."""
    now, then = step.best, earlier.best
    moved = np.abs(now.positions - then.positions).max(initial=0.0)
    if now.chances is not None:
        moved = max(moved, np.abs(now.chances - then.chances).max())
    return float(moved)


def check_accelerations(howard: int | str, bounds: bool) -> None:
    """Refuse values that the options `howard` and `bounds` do not take."""
    if howard not in ("rising", "full", math.inf):
        whole(howard, "howard, unless it is 'rising' or 'full',", 0)
    one_of("bounds", bounds, (False, True))


def check_bounds_apply(model: Description, bounds: bool) -> None:
    """Refuse the bounds where adding a constant to the value does not just add a constant."""
    if bounds and model.horizon is None and (model.recursive or not model.steady_discount):
        feature = "EpsteinZin preferences" if model.recursive else "a discount that varies"
        raise ModelError(
            f"bounds=True does not fit a model with {feature}. Use ValueIteration(howard=50) "
            "without it, or Collocation()."
        )
