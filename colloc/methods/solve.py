"""The one entry point: it runs a method, decides when to stop, and vouches for the result."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from colloc.basis.arrays import finite, whole
from colloc.bellman import audit
from colloc.bellman.impostor import false_fixed_point
from colloc.bellman.operator import Bellman
from colloc.bellman.overshoot import Overshoot
from colloc.bellman.solution import Solution
from colloc.bellman.stage import Stage
from colloc.bellman.start import Start, start_from
from colloc.errors import ConvergenceError, ModelError
from colloc.methods.collocation import DEFAULT_METHOD
from colloc.methods.method import Method
from colloc.model.model import Model

Item = TypeVar("Item")

_PATIENCE = 1000  # Iterations without a new least error, after which there is no hope.
_WARM_ITERATIONS = 15  # Newton steps that a warm start gets before it counts as too far off.


def solve(
    model: Model,
    method: Method = DEFAULT_METHOD,
    *,
    tol: float = 1e-8,
    max_iter: int | None = None,
    initial: Any = None,
    throw: bool = True,
    progress: bool = False,
) -> Solution:
    """Solve a model.

    Parameters
    ----------
    model
        The dynamic program.
    method
        `Collocation`, `ValueIteration`, `GridSearch`, `TimeIteration` or `EndogenousGrid`.
    tol
        Stop once the relative residual at the nodes, over ``1 - discount``, is below this.
    max_iter
        The limit on iterations. The default suits the method.
    initial
        Where to start: a solution on any basis, or a function of the states that gives their
        value. If the iteration fails from there, it starts afresh. A finite horizon needs none.
    throw
        Whether a failure raises `ConvergenceError`. If not, check ``solution.converged``.
    progress
        Whether to draw a progress bar.

    Examples
    --------
    >>> from colloc import gallery
    >>> solve(gallery.income_fluctuation()).converged
    True
    """
    if not isinstance(model, Model):
        raise ModelError(f"solve needs a Model, not {type(model).__name__}.")
    if not isinstance(method, Method):
        raise ModelError(f"method must be an object such as Collocation(), not {method!r}.")
    if finite(tol, "tol") <= 0:
        raise ModelError(f"tol must be positive, not {tol}.")
    limit = method._max_iter if max_iter is None else whole(max_iter, "max_iter", 1)
    with np.errstate(all="ignore"):
        bellman = method._operator(model)
        bellman.tol = tol
        if model.horizon is not None:
            solution, overshoot = _backwards(method, bellman, model.horizon, progress)
        else:
            audit.check_problem(bellman.problem)
            warm = None if initial is None else _from(initial, method, bellman, limit, progress)
            solution, overshoot = warm or _to_fixed_point(method, bellman, None, limit, progress)
    if solution.converged:
        overshoot.report()
    elif throw:
        raise ConvergenceError(f"{method} failed: {solution.status}", solution)
    return solution


def _from(
    initial: Any, method: Method, bellman: Bellman, limit: int, progress: bool
) -> tuple[Solution, Overshoot] | None:
    """Iterate from `initial`; return None where a fresh start may do better."""
    start = start_from(initial, bellman)
    if start is None:
        return None
    steps = min(limit, _WARM_ITERATIONS) if method._max_iter < 1000 else limit
    try:
        solution, overshoot = _to_fixed_point(method, bellman, start, steps, progress)
    except ModelError:
        return None  # If the fault is the model's and not the start's, it will come up again.
    if solution.converged:
        # Choices that newly lean on the extrapolation may rest on a false fixed point.
        known = isinstance(initial, Solution) and any(initial.overshoot.values())
        return None if overshoot.complaints and not known else (solution, overshoot)
    return (solution, overshoot) if solution.iterations == limit else None


def _to_fixed_point(
    method: Method, bellman: Bellman, start: Start | None, limit: int, progress: bool
) -> tuple[Solution, Overshoot]:
    history: list[float] = []
    record = 0  # The iteration with the least error.
    for step in _with_bar(method._iterate(bellman, start), progress):
        history.append(step.error)
        record = len(history) - 1 if step.error < history[record] else record
        stuck = step.error == np.inf or len(history) > record + _PATIENCE
        if step.error <= bellman.tol or stuck or len(history) == limit:
            break
    stage = Stage(bellman, step.value, step.best.shares, bellman.values_of(step.best, None))
    overshoot = Overshoot(bellman.model)
    if step.error > bellman.tol:
        status = _why_not(history, bellman.tol, bellman.model)
    elif (status := false_fixed_point(step) or "converged") == "converged":
        bellman.vouch_for(step.best)
        overshoot.measure(step.best, stage)
    solution = Solution(bellman.model, method, [stage], status, history, overshoot.distances, step)
    return solution, overshoot


def _backwards(
    method: Method, bellman: Bellman, horizon: int, progress: bool
) -> tuple[Solution, Overshoot]:
    """Solve each period against the one after it."""
    model, overshoot, future = bellman.model, Overshoot(bellman.model), bellman.terminal()
    stages: list[Stage] = []
    for t in _with_bar(range(horizon - 1, -1, -1), progress):
        bellman, later = bellman.in_period(t), stages[0] if stages else None
        if t in (0, horizon - 1):
            audit.check_problem(bellman.problem)
        best = bellman.maximise(future, later.shares if later else None, thorough=True)
        bellman.vouch_for(best)
        if later:
            overshoot.measure(best, later)
        stages.insert(0, Stage(bellman, future, best.shares, bellman.values_of(best, later)))
        future = bellman.fit(bellman.target(best))
        if t > 0 and not np.isfinite(future.coefficients).all():
            raise ModelError(
                f"the value is infinite at some node in period t={t}, which no basis can hold. "
                "Raise the lower bound of the basis, or check the reward and the terminal value."
            )
    history = np.zeros(horizon)
    return Solution(model, method, stages, "converged", history, overshoot.distances), overshoot


def _why_not(history: list[float], tol: float, model: Model) -> str:
    mend = (
        "Check that next states stay inside the domain and that the value is finite, or try more "
        "nodes, a Linear basis or another method."
    )
    if model._bias != 1:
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
