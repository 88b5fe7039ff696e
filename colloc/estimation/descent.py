"""The local searches behind `estimate`: mostly SciPy's, put into units that suit the objective."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.estimation.criterion import Minimand
from colloc.estimation.moments import Moments
from colloc.support.arrays import Array


class _Settled(Exception):
    """Ends a search of SciPy's that has come down to the jumps in simulated moments."""


def descend(objective: Minimand, x: Array, box: Array, bar: Any) -> tuple[float, Array, bool]:
    """Minimise from `x`; return the minimum, its place, and whether no more is to be gained."""
    x = _scoring(objective, x, box, bar) if objective._has_fisher else x
    value, gain = objective(x), _promise(objective, x, box)
    for attempt in range(3):
        if not objective._precision * objective._yardstick(value) < gain < np.inf:
            break
        if isinstance(objective, Moments):
            # Only a search that kept old slopes has anything to gain from fresh ones.
            if attempt and not (
                objective._steps().any() and gain > objective._resolution(value) / 5
            ):
                break
            found = _gauss_newton(objective, x, box, bar)
        else:
            found = _quasi_newton(objective, x, box, bar, gain)
        for end in box:
            found = np.where(np.abs(found - end) <= 1e-7 * np.abs(found - x) + 1e-12, end, found)
        if not objective(found) < value:
            break
        x, value, gain = found, objective(found), _promise(objective, found, box)
    objective._move_to(x)
    return value, x, gain < np.inf and gain < objective._resolution(value)


def _promise(objective: Minimand, x: Array, box: Array) -> float:
    """Return the fall in the objective that a Newton step along the free parameters expects."""
    information = objective._guarded(x, objective._information)
    if information is None:
        return np.inf
    return _newton_gain(objective.gradient(x), information, x, box)


def _newton_gain(gradient: Array, information: Array, x: Array, box: Array) -> float:
    return -float(gradient @ _newton_step(gradient, information, x, box)) / 2


def _newton_step(gradient: Array, information: Array, x: Array, box: Array) -> Array:
    scale, step = np.sqrt(np.diag(information)), np.zeros(len(x))
    free = ~np.where(gradient > 0, x <= box[0], x >= box[1]) & (scale > 0)
    slope, matrix = (gradient / scale)[free], (information / np.outer(scale, scale))[free][:, free]
    if free.any():
        step[free] = -np.linalg.pinv(matrix, 1e-10) @ slope / scale[free]
    return step


def _scoring(objective: Minimand, x: Array, box: Array, bar: Any) -> Array:
    """Take Newton's steps by the expected Hessian, for as long as they make quick progress."""
    promised = np.inf
    while objective._precision < (gain := _promise(objective, x, box)) < promised / 2:
        value, promised = objective(x), gain
        step = _newton_step(objective.gradient(x), objective._information(), x, box)
        for length in (1.0, 0.3):
            bar.update()
            # A step that lands on a bound, as on a deviation of zero, may never leave it.
            trial = x + length * step
            if ((box[0] < trial) & (trial < box[1]) | (step == 0)).all() and objective(
                trial
            ) < value:
                x = trial
                break
    return x


def _quasi_newton(objective: Minimand, x: Array, box: Array, bar: Any, gain: float) -> Array:
    from scipy.optimize import minimize

    # In these units the first step is about Newton's, and its gain about one.
    level = objective(x)
    unit = np.minimum(np.sqrt(gain / np.diag(objective._information())), 1e3 * (np.abs(x) + 1))

    def scaled(z: Array) -> float:
        bar.update()
        return min((objective((x + unit * z).clip(*box)) - level) / gain, 1e3)

    result = minimize(
        scaled,
        np.zeros(len(x)),
        jac=lambda z: objective.gradient((x + unit * z).clip(*box)) * unit / gain,
        method="SLSQP",
        bounds=list(((box - x) / unit).T),
        options={"ftol": max(objective._precision / 10 / gain, 1e-14), "maxiter": 100},
    )
    return (x + unit * result.x).clip(*box)


def _gauss_newton(objective: Moments, x: Array, box: Array, bar: Any) -> Array:
    from scipy.optimize import least_squares

    weights, vectors = np.linalg.eigh(objective._weights)
    root = (vectors * np.sqrt(weights.clip(0))).T / np.sqrt(objective(x))

    best, kept, promised = x, None, np.inf

    def gaps(params: Array) -> Array:
        bar.update()
        # No slope tells what happens within a small part of the step that it was taken over.
        if kept is not None and (np.abs(params - best) < objective._steps() / 200).all():
            raise _Settled
        moments = objective._guarded(params, objective._moments)
        # An infinite gap makes the trust region shrink.
        return (
            np.full(len(root), np.inf) if moments is None else root @ (moments - objective._targets)
        )

    def slopes(params: Array) -> Array:
        nonlocal best, kept, promised
        best, value, rough = params.copy(), objective(params), objective._steps().any()
        pull = 2 * objective._weights @ (objective._moments() - objective._targets)

        def gain(jacobian: Array) -> float:
            information = 2 * jacobian.T @ objective._weights @ jacobian
            return _newton_gain(pull @ jacobian, information, params, box)

        # Wide differences take several solves each, so they serve while they make quick progress.
        if not rough or kept is None or gain(kept) > promised / 4:
            kept = objective._guarded(params, objective._jacobian)
        if kept is None:
            return np.zeros((len(root), len(x)))
        promised = gain(kept)
        if rough and promised < 1e-3 * objective._yardstick(value):
            raise _Settled
        return root @ kept

    options = {"x_scale": "jac", "ftol": 1e-7, "xtol": 1e-8, "gtol": 1e-14, "max_nfev": 150}
    try:
        return least_squares(gaps, x, slopes, box, **options).x
    except _Settled:
        return best
