"""The local searches behind `estimate`: mostly SciPy's, put into units that suit the objective."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from colloc.errors import held_warnings
from colloc.estimation.identification import flat_directions
from colloc.estimation.minimand import Minimand
from colloc.estimation.moments import Moments
from colloc.support.arrays import Array

Tick = Callable[[], Any]

_ESCAPES = 4  # How many saddles a search may leave.
_LITTLE = 0.005  # What a step of a tenth of a standard error gains.
_PROBES = 0.3, 0.03  # The steps along a flat direction, relative to the parameters.


class Descent(NamedTuple):
    """Where a search ended, with an infinite value if it failed, and whether it is a minimum."""

    x: Array
    value: float
    converged: bool
    failures: int
    last_failure: str


class _Settled(Exception):
    """Ends a search of SciPy's that has come down to the jumps in simulated moments."""


def descend(objective: Minimand[Any], x: Array, box: Array, tick: Tick = lambda: None) -> Descent:
    """Minimise from `x`, within a box."""
    with held_warnings(), np.errstate(all="ignore"):
        for _ in range(_ESCAPES):
            x, converged = _to_a_level_place(objective, x, box, tick)
            value = _value(objective, x)
            lower = _off_a_saddle(objective, x, box) if value < np.inf else None
            if lower is None:
                break
            x, value, converged = lower, _value(objective, lower), False
    return Descent(x, value, converged, objective.failures, objective.last_failure)


def _value(objective: Minimand[Any], x: Array) -> float:
    value = objective._guarded(x, "value")
    return np.inf if value is None else value


def _to_a_level_place(
    objective: Minimand[Any], x: Array, box: Array, tick: Tick
) -> tuple[Array, bool]:
    """Return where the search ends, and whether no more is to be gained to first order."""
    moments = objective if isinstance(objective, Moments) else None
    x = x if moments else _scoring(objective, x, box, tick)
    gain, trial = _newton(objective, x, box)[0], objective._trial(x)
    for attempt in range(3):
        if not (gain < np.inf and objective._precision * trial.yardstick < gain):
            break
        # A search that kept old slopes may gain from fresh ones, but no more than noise allows.
        if moments and attempt and gain <= trial.resolution / 5:
            break
        found = (
            _gauss_newton(moments, x, box, tick)
            if moments
            else _quasi_newton(objective, x, box, tick, gain)
        )
        for end in box:
            found = np.where(np.abs(found - end) <= 1e-7 * np.abs(found - x) + 1e-12, end, found)
        if not _value(objective, found) < trial.value:
            break
        x, gain, trial = found, _newton(objective, found, box)[0], objective._trial(found)
    return x, bool(gain < np.inf and (gain < trial.resolution or _on_a_kink(objective, x, box)))


def _on_a_kink(objective: Minimand[Any], x: Array, box: Array) -> bool:
    """Return whether the little that the gradient promises lies across a kink, and is not there.

    A maximum over options at each point of a shock makes many small kinks, and one may be least.
    """
    (gain, step), trial = _newton(objective, x, box), objective._trial(x)
    further = (_value(objective, (x + part * step).clip(*box)) for part in (1, 0.1))
    return gain < _LITTLE * trial.yardstick and all(trial.value < v < np.inf for v in further)


def _off_a_saddle(objective: Minimand[Any], x: Array, box: Array) -> Array | None:
    """Return a lower place along a direction of which first derivatives say nothing, if any."""
    information, trial = objective._guarded(x, "information"), objective._trial(x)
    if information is None:
        return None
    enough, sizes = trial.value - 10 * trial.resolution, np.maximum(np.abs(x), 0.1)
    # A probe may well fail, and that is not the search's failure.
    prober = objective._apart()
    for direction in flat_directions(information):
        for step in (sign * length for length in _PROBES for sign in (1, -1)):
            other = x + step * direction / np.abs(direction / sizes).max()
            if ((box[0] <= other) & (other <= box[1])).all() and _value(prober, other) < enough:
                return other
    return None


def _newton(objective: Minimand[Any], x: Array, box: Array) -> tuple[float, Array]:
    """Return the fall in the objective that a Newton step expects, and that step."""
    information = objective._guarded(x, "information")
    gradient = None if information is None else objective._guarded(x, "slope")
    return (np.inf, 0 * x) if gradient is None else _newton_step(gradient, information, x, box)


def _newton_step(gradient: Array, information: Array, x: Array, box: Array) -> tuple[float, Array]:
    scale, step = np.sqrt(np.diag(information)), np.zeros(len(x))
    free = ~np.where(gradient > 0, x <= box[0], x >= box[1]) & (scale > 0)
    slope, matrix = (gradient / scale)[free], (information / np.outer(scale, scale))[free][:, free]
    if free.any():
        step[free] = -np.linalg.pinv(matrix, 1e-10) @ slope / scale[free]
    return -float(gradient @ step) / 2, step


def _scoring(objective: Minimand[Any], x: Array, box: Array, tick: Tick) -> Array:
    """Take Newton's steps by the information, for as long as they make quick progress."""
    promised = np.inf
    while True:
        gain, step = _newton(objective, x, box)
        if not (
            gain < promised / 2 and objective._precision * objective._trial(x).yardstick < gain
        ):
            return x
        value, promised = _value(objective, x), gain
        for other in (x + step, x + 0.3 * step):
            tick()
            # A step that lands on a bound, as on a deviation of zero, may never leave it.
            inside = (box[0] < other) & (other < box[1]) | (step == 0)
            if inside.all() and _value(objective, other) < value:
                x = other
                break


def _quasi_newton(objective: Minimand[Any], x: Array, box: Array, tick: Tick, gain: float) -> Array:
    from scipy.optimize import minimize

    # In these units the first step is about Newton's, and its gain about one.
    level, curvature = _value(objective, x), np.diag(objective._guarded(x, "information"))
    unit = np.minimum(np.sqrt(gain / curvature), 1e3 * (np.abs(x) + 1)) * (curvature > 0)

    def scaled(z: Array) -> float:
        tick()
        return min((_value(objective, (x + unit * z).clip(*box)) - level) / gain, 1e3)

    def slopes(z: Array) -> Array:
        gradient = objective._guarded((x + unit * z).clip(*box), "gradient")
        return 0 * z if gradient is None else gradient * unit / gain

    result = minimize(
        scaled,
        np.zeros(len(x)),
        jac=slopes,
        method="SLSQP",
        bounds=list(((box - x) / np.where(unit > 0, unit, 1.0)).T),
        options={"ftol": max(objective._precision / 10 / gain, 1e-14), "maxiter": 100},
    )
    return (x + unit * result.x).clip(*box)


def _gauss_newton(objective: Moments, x: Array, box: Array, tick: Tick) -> Array:
    from scipy.optimize import least_squares

    best = known = objective._trial(x)  # The best trial, and the one whose slopes are in use.
    root, promised = objective._root / np.sqrt(best.value), np.inf
    # SciPy's first trust region is the size of the start, so that is one, in units of the gaps.
    reach = np.linalg.norm(root @ best.jacobian, axis=0)
    unit = np.minimum(1 / reach, 1e3 * (np.abs(x) + 1)) * (reach > 0)

    def place(z: Array) -> Array:
        return (x + unit * (z - 1)).clip(*box)

    def gaps(z: Array) -> Array:
        tick()
        # No slope tells what happens within a small part of the step that it was taken over.
        if promised < np.inf and (np.abs(place(z) - best.x) < known.steps / 200).all():
            raise _Settled
        # An infinite gap makes the trust region shrink.
        failed = _value(objective, place(z)) == np.inf
        return np.full(len(root), np.inf) if failed else root @ objective._trial(place(z)).gaps

    def gain(jacobian: Array) -> float:
        weighted = 2 * jacobian.T @ objective._weights
        return _newton_step(weighted @ best.gaps, weighted @ jacobian, best.x, box)[0]

    def slopes(z: Array) -> Array:
        nonlocal best, known, promised
        best, rough = objective._trial(place(z)), known.steps.any()
        # Wide differences take several solves each, so they serve while they make quick progress.
        if not rough or gain(known.jacobian) > promised / 4:
            if objective._guarded(best.x, "information") is None:
                raise _Settled
            known = best
        promised = gain(known.jacobian)
        if rough and promised < 1e-3 * best.yardstick:
            raise _Settled
        return root @ known.jacobian * unit

    options = {"x_scale": "jac", "ftol": 1e-7, "xtol": 1e-8, "gtol": 1e-14, "max_nfev": 150}
    bounds = 1 + (box - x) / np.where(unit > 0, unit, 1.0)
    try:
        return place(least_squares(gaps, np.ones(len(x)), slopes, bounds, **options).x)
    except _Settled:
        return best.x
