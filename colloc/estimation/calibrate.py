"""Finding the parameters at which a solution meets targets: calibration and equilibrium."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from colloc.core import DEFAULT_METHOD, Method, Solution
from colloc.derivatives.parts import Derivatives
from colloc.errors import ConvergenceError, ModelError, held_warnings, warn
from colloc.estimation.identification import identified_inverse
from colloc.estimation.labelled import bounds_by_name, labelled
from colloc.estimation.roots import Solver, Trial, Trials, bracket, checking_the_last
from colloc.estimation.sensitivity import parameter_names
from colloc.model.model import Model, traced
from colloc.population.following import Memory
from colloc.population.settling import EXACT
from colloc.support.arrays import Array, finite, floats
from colloc.support.labels import permutation

_ROUNDING, _BESIDE = 1e-14, 1e-3  # In a target; and in an unknown, as a part of its range.


def calibrate(
    model: Model,
    unknowns: Mapping[str, tuple[float, float]],
    targets: Callable[[Solution], Any],
    *,
    method: Method = DEFAULT_METHOD,
    tol: float = 1e-8,
    check: str | None = "mend",
) -> Solution:
    """Return the solution at the parameters that bring `targets` to zero.

    With a price as the unknown and excess demand as the target, that is a stationary equilibrium.
    A distribution that the targets ask for starts from the last one, and keeps its grid.
    It warns if the targets do not pin the unknowns down.

    Parameters
    ----------
    unknowns
        ``(lower, upper)`` for each parameter to find. The search starts from the model's own
        values, if they lie between. For one unknown the target must change sign in the range.
    targets
        Takes a solution, whose parameters are ``solution.model.params``, and returns one number
        for each unknown.
    method, check
        As for `solve`.
    tol
        The error allowed in each unknown, as a fraction of its range.

    Examples
    --------
    >>> import colloc as cl
    >>> cake = cl.gallery.cake_eating(gamma=1)
    >>> found = calibrate(cake, {"beta": (0.5, 0.99)}, lambda s: s.policy("c", w=1) - 0.2)
    >>> round(found.model.params["beta"], 6)
    0.8
    """
    if not isinstance(model, Model) or not callable(targets) or isinstance(unknowns, str | list):
        raise ModelError("call calibrate(model, {name: (lower, upper)}, function of the solution).")
    ranges = bounds_by_name(unknowns, list(model.params) or ["name"])
    names = parameter_names(model, ranges)
    box = floats(list(ranges.values()), "the ranges of the unknowns").T
    if box.shape != (2, len(names)) or not (np.isfinite(box).all() and (box[0] < box[1]).all()):
        raise ModelError(f"each unknown needs a finite range (lower, upper), not {ranges}.")
    if not 0 < finite(tol, "tol") < 1:
        raise ModelError(f"tol is a fraction of each range, between 0 and 1, not {tol}.")

    def gaps(solution: Solution) -> Array:
        found = labelled(targets(solution), "the targets")
        labels[:] = labels or found.labels
        if len(found.values) != len(names):
            raise ModelError(
                f"there are {len(found.values)} targets for {len(names)} unknowns. Give as many."
            )
        if not np.isfinite(found.values).all():
            raise ConvergenceError(
                f"the targets are {found.values} at {dict(solution.model.params)}.", solution
            )
        return found.values[permutation(found.labels, labels) or slice(None)]

    def search(solver: Solver) -> Trial:
        def evaluate(
            params: dict[str, float], near: Solution | None
        ) -> tuple[Solution, Array, None]:
            solution = solver(model.with_params(**params), near)
            return solution, gaps(solution), None

        if len(names) > 1:
            newton = functools.partial(_newton, gaps=gaps, flat=flat)
            return Trials(names, box, evaluate, Memory()).root(newton, first, tol)
        # With no derivative to take, masses need only be well within `tol`.
        memory = Memory(max(EXACT, 1e-5 * min(tol, 1e-3)))
        return Trials(names, box, evaluate, memory).root(
            functools.partial(_bracket, flat=flat), first, tol
        )

    labels, first = list[Any](), floats([model.params[name] for name in names], "the unknowns")
    model, flat = traced(model), list[str]()
    found = checking_the_last(search, method, 1e-8, check)
    # Only what was said at the answer concerns the user.
    for message in found.said:
        warn(message)
    if flat:
        warn(
            f"the root lies on a flat ridge: some change in {flat} moves no target, so the targets "
            "do not identify them, and other values would do as well. Fix one, or change a target."
        )
    return found.solution


def _bracket(trials: Trials, start: Array, tol: float, flat: list[str]) -> Array:
    """Find the one unknown, and note it as `flat` if the target is level just beside it."""
    root, flat[:] = bracket(trials, start, tol), []
    # A search stops on a level stretch as soon as it meets one, with a target of zero.
    if (left := abs(trials.at(root).gaps[0])) <= _ROUNDING:
        for other in (x for x in (root - _BESIDE, root + _BESIDE) if 0 <= x[0] <= 1):
            with contextlib.suppress(ModelError, ConvergenceError):
                if abs(trials.at(other).gaps[0]) <= 10 * left:
                    flat[:] = trials.names
    return root


def _newton(
    trials: Trials, start: Array, tol: float, gaps: Callable[[Solution], Array], flat: list[str]
) -> Array:
    """Solve by a trust-region Newton method, with derivatives along the solution's tangent.

    Any unknowns that the targets leave undetermined there are noted as `flat`.
    """
    from scipy.optimize import least_squares

    def slopes(positions: Array) -> Array:
        with held_warnings():
            derivatives = Derivatives(trials.at(positions).solution, trials.names)
            return derivatives(lambda part: part.of_solution(gaps)) * (
                trials.box[1] - trials.box[0]
            )

    # Targets come in any units, so measure each by how far the unknowns can move it.
    reach = np.abs(slopes(start)).sum(axis=1)
    reach[reach == 0] = 1.0

    def scaled(positions: Array) -> Array:
        try:
            return trials.at(positions).gaps / reach
        except (ModelError, ConvergenceError):
            return np.full(len(positions), np.inf)  # The trust region then shrinks.

    fit = least_squares(
        scaled,
        start,
        lambda x: slopes(x) / reach[:, None],
        (0, 1),
        xtol=tol / 10,
        ftol=1e-12,
        gtol=None,
        max_nfev=100,
    )
    solution, left, *_ = trials.at(fit.x)
    remaining = np.linalg.lstsq(fit.jac, fit.fun, rcond=1e-6)[0]
    if max(np.abs(fit.fun).max(), np.abs(remaining).max()) > max(100 * tol, 1e-6):
        raise ConvergenceError(
            f"calibrate came no closer than targets of {left} at {trials.params(fit.x)}. Widen the "
            "ranges, or start the model's parameters nearer.",
            solution,
        )
    jacobian = np.where(np.abs(fit.jac).max(axis=0) > 1e-6, fit.jac, 0.0)
    lost = identified_inverse(jacobian.T @ jacobian)[1]
    flat[:] = [name for name, is_lost in zip(trials.names, lost, strict=True) if is_lost]
    return fit.x
