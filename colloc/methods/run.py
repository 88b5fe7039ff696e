"""Running a method to its end: when to stop, and what to say if that is too early."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from colloc.basis.bsplines import BSplines
from colloc.bellman import audit
from colloc.bellman.expectations import fitted, implied, shape_keeping
from colloc.bellman.expected_max import expected_max, has_expected_max
from colloc.bellman.future import Approximant
from colloc.bellman.operator import Bellman
from colloc.bellman.step import Step
from colloc.bellman.thresholds import knotted
from colloc.errors import ModelError
from colloc.methods.consistency import with_consistent_expectations
from colloc.methods.method import Method
from colloc.methods.start import Start
from colloc.model.description import Description
from colloc.solution.stage import Stage, interpolate_shares
from colloc.support.arrays import Array

Item = TypeVar("Item")

_ROUNDS = 3  # How often a fixed point may call for another fit, and be sought again.
_KNOT_ROUNDS = 5  # And how often, beside that, for other knots.


class Run(NamedTuple):
    """An answer that has not been checked.

    Attributes
    ----------
    overshoot
        How far next states from the nodes lie beyond each end of each axis, by period.
    refusal
        The error to raise if no other way finds an answer either.
    """

    stages: list[Stage]
    status: str
    history: Any
    overshoot: Array
    last_step: Step | None = None
    refusal: ModelError | None = None

    @property
    def converged(self) -> bool:
        """Whether the equations hold at the nodes."""
        return self.status == "converged"


def to_fixed_point(
    method: Method, bellman: Bellman, start: Start | None, limit: int, progress: bool = False
) -> Run:
    """Iterate until the error bound is met, for at most `limit` steps."""
    once = lambda bellman, start: _to_fixed_point(method, bellman, start, limit, progress)
    if bellman.model.expectations:
        return with_consistent_expectations(once, bellman, start)
    return once(bellman, start)


def _to_fixed_point(
    method: Method, bellman: Bellman, start: Start | None, limit: int, progress: bool
) -> Run:
    history: list[float] = []
    step = _until_done(method, bellman, start, history, limit, progress)
    refits = 0
    for _ in range(_ROUNDS + _KNOT_ROUNDS):
        if step.error > bellman.tol or len(history) == limit:
            break
        other, longer = copy.copy(bellman), history.copy()
        start = _with_knots(other, step)
        if start is None and refits < _ROUNDS:
            value = (None if refits else other.unmended(step)) or other.reshaped(step)
            start, refits = Start(value, step.best.shares) if value else None, refits + 1
        if start is None:
            break
        later = _until_done(method, other, start, longer, limit, progress)
        if later.error > bellman.tol:
            break  # The check will tell whether the ripples matter.
        bellman, step, history = other, later, longer
    stage = Stage(bellman, step.value, step.best.shares, bellman.values_of(step.best, None))
    stage.best, status, refusal = step.best, "converged", None
    if step.error > bellman.tol:
        status = _why_not(history, bellman.tol, bellman.model)
    else:
        try:
            bellman.vouch_for(step.best)
        except audit.HopelessFutureError as error:
            status, refusal = str(error), error
    return Run([stage], status, history, step.overshoot[None], step, refusal)


def backwards(bellman: Bellman, horizon: int, progress: bool = False) -> Run:
    """Solve each period against the one after it."""
    future, overshoot = bellman.terminal(), np.zeros((horizon, len(bellman.basis.axes), 2))
    stages: list[Stage] = []
    names, expected = bellman.model.expectations, dict[str, Approximant]()
    for t in _with_bar(range(horizon - 1, -1, -1), progress):
        bellman, later = bellman.in_period(t), stages[0] if stages else None
        if has_expected_max(bellman.model):
            values = expected_max(bellman.model, future, t)
            stages.insert(0, Stage(bellman, future, np.empty((0, 0)), values))
            future = bellman.fit(bellman.hold(values))
            continue
        if names:
            bellman.expect(expected)
        if t in (0, horizon - 1):
            audit.check_problem(bellman.problem)
        best = bellman.maximise(future, later.shares if later else None, thorough=True)
        if bellman.avoids_plunge(bellman.target(best)):
            best = bellman.maximise(future, best.shares, thorough=True)
        bellman.vouch_for(best)
        if later and bellman.basis.axes:
            overshoot[t] = best.overshoot(later.bellman.basis)
        stages.insert(0, Stage(bellman, future, best.shares, bellman.values_of(best, later)))
        future = bellman.adopt(best)
        if names:
            held = implied(best)
            expected = fitted(names, shape_keeping(bellman.grid, held), held)
        if t > 0 and not np.isfinite(future.coefficients).all():
            raise ModelError(
                f"the value is infinite at some node in period t={t}, which no basis can hold. "
                "Raise the lower bound of the basis, or check the reward and the terminal value."
            )
    return Run(stages, "converged", np.zeros(horizon), overshoot)


def _with_knots(bellman: Bellman, step: Step) -> Start | None:
    """If the value has kinks that the basis cannot follow, change the basis and return a start."""
    old = bellman.grid
    if not (bellman.holds_values and bellman.interpolates and isinstance(old, BSplines)):
        return None
    if (
        not bellman.model.choices
        or bellman.model.expectations
        or (grid := knotted(old, step.best)) is old
    ):
        return None
    bellman.use(grid, grid)
    # One step from the old guess gives values that have their kinks at the new knots.
    best = bellman.maximise(step.value, interpolate_shares(old, step.best.shares, grid.coordinates))
    return Start(bellman.fit_anew(bellman.target(best)), best.shares)


def _until_done(
    method: Method,
    bellman: Bellman,
    start: Start | None,
    history: list[float],
    limit: int,
    progress: bool,
) -> Step:
    """Return the last step, and add each error to the history."""
    record = len(history)  # The last iteration to make real progress.
    for step in _with_bar(method._iterate(bellman, start), progress):
        history.append(step.error)
        record = len(history) - 1 if step.error < 0.9 * history[record] else record
        stuck = step.error == np.inf or len(history) > record + method._patience(step.discount)
        if step.error <= bellman.tol or stuck or len(history) == limit:
            break
    return step


def _why_not(history: list[float], tol: float, model: Description) -> str:
    mend = (
        "Check that next states stay inside the domain and that the value is finite, or try more "
        "nodes, a Linear basis or another method."
    )
    if model.bias != 1:
        mend = (
            "Under present bias the policy can jump, and then no smooth function solves the "
            "equation. Smooth the model with more risk, or use fewer nodes or a finite horizon."
        )
    if history[-1] == np.inf:
        return f"the iterates became nan or infinite at iteration {len(history)}. {mend}"
    found = f"the error bound is {history[-1]:.2g}, above tol={tol:g}, after {len(history)}"
    half = len(history) // 2
    if half < 5 or max(history[-half // 2 :]) < 0.999 * min(history[:half]):
        return f"{found} iterations. Raise max_iter={len(history)}."
    return f"{found} iterations, and is not falling: the iterates cycle or diverge. {mend}"


def _with_bar(items: Iterable[Item], progress: bool) -> Iterator[Item]:
    if not progress:
        yield from items
        return
    from tqdm.auto import tqdm

    with tqdm(total=len(items) if isinstance(items, range) else None, desc="colloc") as bar:
        for item in items:
            if hasattr(item, "error"):
                bar.set_postfix_str(f"error bound {item.error:.1e}", refresh=False)
            bar.update()
            yield item
