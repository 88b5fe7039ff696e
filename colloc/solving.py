"""The one entry point: it runs a method, and has the answer checked."""

from __future__ import annotations

import operator
from dataclasses import replace
from typing import Any

import numpy as np

from colloc.basis.moving import carried
from colloc.check.outcome import Checked, checked
from colloc.errors import ConvergenceError, ModelError, one_of, warn
from colloc.methods.backwards import backwards
from colloc.methods.collocation import DEFAULT_METHOD
from colloc.methods.fixed_point import to_fixed_point
from colloc.methods.method import Method
from colloc.methods.run import Run, Stopping
from colloc.methods.start import start_from
from colloc.model.description import Description
from colloc.model.model import Model, described, traced
from colloc.solution.cut_period import CutPeriod
from colloc.solution.solution import UNCHECKED, Solution, solved
from colloc.solution.solved import Confirmed
from colloc.stages import audit
from colloc.stages.maximise import Maximise
from colloc.stages.period import Period
from colloc.stages.shape import averaged
from colloc.support.arrays import finite, whole

_WARM_ITERATIONS = 15  # Newton steps that a warm start gets before it counts as too far off.
_OF_CUTS = 1e-8  # The tightest tolerance that the searches of a longer chain bear out.


def solve(
    model: Model,
    method: Method = DEFAULT_METHOD,
    *,
    tol: float = 1e-8,
    max_iter: int | None = None,
    initial: Any = None,
    throw: bool = True,
    progress: bool = False,
    check: str | None = "mend",
) -> Solution:
    """Solve a model, and check the answer.

    Parameters
    ----------
    model
        The dynamic program.
    method
        `Collocation`, `ValueIteration`, `GridSearch`, `TimeIteration` or `EndogenousGrid`.
    tol
        Stop once the relative residual at the nodes, over ``1 - discount``, is below this.
    max_iter
        The limit on iterations. The default suits the method. A solve that reaches a limit given
        here fails, and is not mended.
    initial
        Where to start: a solution on any basis, or a function of the states that gives their
        value. If the iteration fails from there, it starts afresh. A finite horizon needs none.
    throw
        Whether a failure raises `ConvergenceError`. If not, check ``solution.converged``.
    progress
        Whether to draw a progress bar.
    check
        What to do about an answer that seems 1% off, in the middle of the domain or where optimal
        paths go from there. "mend" solves on a finer or wider basis (see `Solution.safer_path`),
        and warns if about ten times the work is not enough. "warn" warns, and answers on the
        model's own basis. None makes no estimate.

    Examples
    --------
    >>> from colloc import gallery
    >>> solve(gallery.income_fluctuation()).estimated_error < 0.01
    True
    """
    return _solve(model, method, Stopping(tol, 0, progress), max_iter, initial, throw, check)


def solve_shortest(
    model: Model, method: Method, *, tol: float = 1e-8, initial: Any = None, check: str | None
) -> Solution:
    """Solve with no cuts, for code that linearises the shortest chain."""
    return _solve(model, method, Stopping(tol, 0), None, initial, True, check, cuts=False)


def solve_like(settled: Solution, model: Model, tol: float = 1e-8) -> Solution:
    """Solve a model with other parameters on the basis and chain of a solution, with no check.

    It starts from that solution, so the answer rests on those two alone.
    """
    own, method = solved(settled), settled.method
    first, new = own.periods[0], described(model := traced(model))
    if settled.safer_path:
        old, method = (
            first.shortest if isinstance(first, CutPeriod) else first.operator,
            DEFAULT_METHOD,
        )
        grid = old.grid if own.is_cut else first.plain_grid
        grid = carried(grid, own.model.space.basis, new.space.basis)
        alike = {"restricted": old.restricted, "shape_tolerance": old.shape_tolerance}
        period = Period.of(new, Maximise(old.maximise.search), grid, **alike)
    else:
        period = method._operator(new)
    stopping = Stopping(max(tol, _OF_CUTS * own.is_cut), method._max_iter)
    with np.errstate(all="ignore"):
        run = _run(replace(period, cuts=own.is_cut), method, stopping, settled)
    return _solution(model, settled.method, Checked(run, safer_path=settled.safer_path), None, True)


def _solve(
    model: Model,
    method: Method,
    stopping: Stopping,
    max_iter: int | None,
    initial: Any,
    throw: bool,
    check: str | None,
    cuts: bool = True,
) -> Solution:
    tol = stopping.tol
    if not isinstance(model, Model):
        raise ModelError(f"solve needs a Model, not {type(model).__name__}.")
    if not isinstance(method, Method):
        raise ModelError(f"method must be an object such as Collocation(), not {method!r}.")
    if finite(tol, "tol") <= 0:
        raise ModelError(f"tol must be positive, not {tol}.")
    model = traced(model)
    limit = method._max_iter if max_iter is None else whole(max_iter, "max_iter", 1)
    mend = known_check(check) == "mend"
    with np.errstate(all="ignore"):
        period = method._operator(described(model))
        period = period if cuts else replace(period, cuts=False)
        run = _run(period, method, stopping._replace(limit=limit), initial)
        interrupted = not run.converged and len(run.history) == max_iter
        unchecked = check is None or interrupted
        known = _confirmed(initial, described(model), method)
        found = Checked(run) if unchecked else checked(run, tol, mend, known)
    return _solution(model, method, found, check, throw)


def _solution(
    model: Model, method: Method, found: Checked, check: str | None, throw: bool
) -> Solution:
    run = found.run
    if run.refusal:
        raise run.refusal
    reach = run.overshoot.max(axis=(0, 2), initial=0.0).tolist()
    overshoot = dict(zip(described(model).space.continuous, reach, strict=True))
    status = UNCHECKED if check is None and run.converged else run.status
    solution = Solution(model, method, run.periods, status, run.history, overshoot, run.last_step)
    solution.safer_path, solution.estimated_error = found.safer_path, found.error
    solved(solution).check, solved(solution).confirmed = check, found.confirmed
    solved(solution).uncut = run.uncut
    if found.warning:
        warn(found.warning)
    if throw and not run.converged:
        raise ConvergenceError(f"{method} failed: {run.status}", solution)
    return solution


def known_check(check: str | None) -> str | None:
    """Return the argument `check`, unless it is none of those that `solve` takes."""
    one_of("check", check, ("mend", "warn", None))
    return check


def _confirmed(initial: Any, model: Description, method: Method) -> Confirmed | None:
    """Return what was confirmed of a start of the same kind, as in an estimation."""
    if not isinstance(initial, Solution) or initial.method != method:
        return None
    old = solved(initial).model
    sizes = ([axis.node_count for axis in own.space.basis.axes] for own in (old, model))
    alike = operator.eq(*sizes) and old.wiring.depends == model.wiring.depends
    return solved(initial).confirmed if alike else None


def _run(period: Period, method: Method, stopping: Stopping, initial: Any) -> Run:
    if period.model.horizon is not None:
        return backwards(period, stopping.progress)
    audit.check_problem(period.nodes.problem)
    if period.cuts and isinstance(initial, Solution) and solved(initial).is_cut:
        initial = None  # A longer chain needs no start, and its answer then rests on none.
    warm = None if initial is None else _from(initial, method, period, stopping)
    return warm or to_fixed_point(method, period, None, stopping)


def _from(initial: Any, method: Method, period: Period, stopping: Stopping) -> Run | None:
    """Iterate from `initial`; return None where a fresh start may do better."""
    start = start_from(initial, period)
    if start is None:
        return None
    earlier = solved(initial) if isinstance(initial, Solution) else None
    if earlier is not None:
        known, alike = earlier.model.expected, earlier.model.space.shape == period.model.space.shape
        if known and alike and list(known) == period.model.expectations:
            start = start._replace(period=start.period.expecting(known))
        start = start._replace(origin=start.guess)
    steps = min(stopping.limit, _WARM_ITERATIONS) if method._max_iter < 1000 else stopping.limit
    try:
        run = to_fixed_point(method, start.period, start, stopping._replace(limit=steps))
    except ModelError:
        return None  # If the fault is the model's and not the start's, it will come up again.
    # A fit that had to average on the way from a far start is less accurate than a fresh one.
    if earlier and averaged(run.periods[0].fit.basis) > averaged(earlier.periods[0].fit.basis):
        return None
    return run if run.converged or len(run.history) == stopping.limit else None
