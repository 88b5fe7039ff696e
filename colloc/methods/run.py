"""Running a method to its end: when to stop, and what to say if that is too early."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from colloc.basis.bsplines import BSplines
from colloc.errors import ModelError
from colloc.methods.method import Method
from colloc.model.description import Description
from colloc.solution.solved_period import SolvedPeriod, interpolate_positions
from colloc.stages import audit
from colloc.stages.decision import Hint
from colloc.stages.shape import reshaped, with_less_averaging
from colloc.stages.step import Start, Step
from colloc.stages.thresholds import knotted
from colloc.support.arrays import Array
from colloc.tables.table import Table

Item = TypeVar("Item")

_ROUNDS = 3  # How often a fixed point may call for another fit, and be sought again.
_KNOT_ROUNDS = 5  # And how often, beside that, for other knots.


class Stopping(NamedTuple):
    """When an iteration ends: at an error bound of `tol`, or after `limit` steps.

    Attributes
    ----------
    progress
        Whether to draw a progress bar on the way.
    agreement
        If given, the gap in a model's `expectations` that will do, at nearly all nodes, if they
        do not settle.
    """

    tol: float
    limit: int
    progress: bool = False
    agreement: float = 0.0


class Run(NamedTuple):
    """An answer that has not been checked.

    Attributes
    ----------
    overshoot
        How far next states from the nodes lie beyond each end of each axis, by period.
    refusal
        The error to raise if no other way finds an answer either.
    origin
        That of its `Start`.
    uncut
        Why it is on the shortest chain, if a longer one was sought.
    """

    periods: list[SolvedPeriod]
    status: str
    history: Any
    overshoot: Array
    last_step: Step | None = None
    refusal: ModelError | None = None
    origin: Table | None = None
    uncut: str | None = None

    @property
    def converged(self) -> bool:
        """Whether the equations hold at the nodes."""
        return self.status == "converged"


def iterate(method: Method, start: Start, stopping: Stopping) -> Run:
    """Iterate until the error bound is met, on a basis that keeps the shape of the result."""
    history: list[float] = []
    step, refits = _until_done(method, start, history, stopping), 0
    for _ in range(_ROUNDS + _KNOT_ROUNDS):
        if step.error > stopping.tol or len(history) == stopping.limit:
            break
        again, longer = _with_knots(step), history.copy()
        if again is None and refits < _ROUNDS:
            again = (None if refits else with_less_averaging(step)) or reshaped(step)
            refits += 1
        if again is None:
            break
        later = _until_done(method, again, longer, stopping)
        if later.error > stopping.tol:
            break  # The check will tell whether the oscillations matter.
        step, history = later, longer
    failure = None
    if step.error > stopping.tol:
        failure = why_not(history, stopping.tol, step.period.model)
    return concluded(step, history, failure)._replace(origin=start.origin)


def concluded(step: Step, history: list[float], failure: str | None) -> Run:
    """Return the run that ends with this step. Unless it is a `failure`, its choice is audited."""
    period, status, refusal = step.period, failure or "converged", None
    only = SolvedPeriod.of(period, step.best, step.guess.fit)
    if failure is None:
        try:
            if period.maximise.audit(period.nodes, step.best, step.guess.transform):
                only = replace(only, multimodal=True)
        except audit.NoFeasibleChoiceError as error:
            status, refusal = str(error), error
    lapses = only.model.naive and status == "converged"
    overshoot = only.made.overshoot(step.guess.basis) if lapses else step.overshoot
    return Run([only], status, history, overshoot[None], step, refusal)


def _with_knots(step: Step) -> Start | None:
    """If the value has kinks that the basis cannot follow, return a start on one that can."""
    period, best = step.period, step.best
    model, old, maximise = period.model, period.grid, period.maximise
    if not (maximise.compares_values and isinstance(old, BSplines)):
        return None
    if not model.choices or model.expectations or (grid := knotted(old, best)) is old:
        return None
    # One step from the old guess gives values that have their kinks at the new knots.
    period, positions = (
        period.on(grid),
        interpolate_positions(old, best.positions, grid.coordinates),
    )
    best = period.best(step.guess, Hint(positions))
    return Start(period, period.backward(best), best.hint)


def _until_done(method: Method, start: Start, history: list[float], stopping: Stopping) -> Step:
    """Return the last step, and add each error to the history."""
    record = len(history)  # The last iteration to make real progress.
    for step in with_bar(method._iterate(start, stopping.tol), stopping.progress):
        history.append(step.error)
        record = len(history) - 1 if step.error < 0.9 * history[record] else record
        stuck = step.error == np.inf or len(history) > record + method._patience(step.discount)
        if step.error <= stopping.tol or stuck or len(history) == stopping.limit:
            break
    return step


def why_not(history: list[float], tol: float, model: Description) -> str:
    """Say why an iteration with these errors did not converge, and what may help."""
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


def with_bar(items: Iterable[Item], progress: bool) -> Iterator[Item]:
    """Yield the items, and draw their `progress` if that is wanted."""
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
