"""Finding the parameters at which a solution meets targets: calibration and equilibrium."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from colloc.core import DEFAULT_METHOD, Method, Solution
from colloc.errors import ConvergenceError, ModelError, held_warnings, warn
from colloc.estimation.derivatives import Derivatives
from colloc.estimation.labelled import bounds_by_name, labelled
from colloc.estimation.roots import Solver, Trial, Trials, bracket, checking_the_last
from colloc.estimation.sensitivity import parameter_names
from colloc.model.model import Model, traced
from colloc.population.following import Memory
from colloc.population.settling import EXACT
from colloc.support.arrays import Array, finite, floats
from colloc.support.labels import permutation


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
            newton = functools.partial(_newton, gaps=gaps)
            return Trials(names, box, evaluate, Memory()).root(newton, first, tol)
        # With no derivative to take, masses need only be well within `tol`.
        memory = Memory(max(EXACT, 1e-5 * min(tol, 1e-3)))
        return Trials(names, box, evaluate, memory).root(bracket, first, tol)

    labels, first = list[Any](), floats([model.params[name] for name in names], "the unknowns")
    model = traced(model)
    found = checking_the_last(search, method, 1e-8, check)
    # Only what was said at the answer concerns the user.
    for message in found.said:
        warn(message)
    return found.solution


def _newton(trials: Trials, start: Array, tol: float, gaps: Callable[[Solution], Array]) -> Array:
    """Solve by a trust-region Newton method, with derivatives along the solution's tangent."""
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
    remaining = np.linalg.lstsq(fit.jac, fit.fun, rcond=None)[0]
    if max(np.abs(fit.fun).max(), np.abs(remaining).max()) > max(100 * tol, 1e-6):
        raise ConvergenceError(
            f"calibrate came no closer than targets of {left} at {trials.params(fit.x)}. Widen the "
            "ranges, or start the model's parameters nearer.",
            solution,
        )
    return fit.x
