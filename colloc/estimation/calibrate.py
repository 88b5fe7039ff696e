"""Finding the parameters at which a solution meets targets: calibration and equilibrium."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from colloc.errors import ConvergenceError, ModelError, held_warnings, warn
from colloc.estimation.derivatives import Derivatives
from colloc.estimation.sensitivity import parameter_names
from colloc.methods.collocation import DEFAULT_METHOD
from colloc.methods.method import Method
from colloc.methods.solve import solve
from colloc.model.model import Model
from colloc.population.following import Memory
from colloc.solution.solution import Solution
from colloc.support.arrays import Array, finite, floats

_SEARCHES = 3  # How often a search may begin again after a distribution has changed its grid.


def calibrate(
    model: Model,
    unknowns: Mapping[str, tuple[float, float]],
    targets: Callable[[Solution], Any],
    *,
    method: Method = DEFAULT_METHOD,
    tol: float = 1e-8,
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
    method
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
    if not isinstance(model, Model) or not hasattr(unknowns, "items") or not callable(targets):
        raise ModelError("call calibrate(model, {name: (lower, upper)}, function of the solution).")
    names = parameter_names(model, unknowns)
    box = floats(list(unknowns.values()), "the ranges of the unknowns").T
    if box.shape != (2, len(names)) or not (np.isfinite(box).all() and (box[0] < box[1]).all()):
        raise ModelError(f"each unknown needs a finite range (lower, upper), not {dict(unknowns)}.")
    if not 0 < finite(tol, "tol") < 1:
        raise ModelError(f"tol is a fraction of each range, between 0 and 1, not {tol}.")
    trials = _Trials(model, names, box, targets, method)
    if len(names) == 1:  # With no derivative to take, masses need only be well within `tol`.
        trials.memory.tol = max(trials.memory.tol, 1e-5 * min(tol, 1e-3))
    own = (floats([model.params[name] for name in names], "the unknowns") - box[0]) / (
        box[1] - box[0]
    )
    start = np.where((own > 0) & (own < 1), own, 0.5)
    with held_warnings() as trials.log, trials.memory.in_use():
        for _ in range(_SEARCHES):
            regrids = trials.memory.regrids
            try:
                start = _root(trials, start, tol)
            except ConvergenceError:
                if trials.memory.regrids == regrids:
                    raise
            # Targets from an earlier grid differ a little, so the last search has seen just one.
            if trials.memory.regrids == regrids:
                break
            trials.forget()
        else:
            start = _root(trials, start, tol)
        found = trials.at(start)
    # Only what was said at the answer concerns the user.
    for message in found[2]:
        warn(message)
    return found[0]


def _root(trials: _Trials, start: Array, tol: float) -> Array:
    if len(start) > 1:
        return _newton(trials, start, tol)
    return np.array([_bracket(trials, start[0], tol)])


class _Trials:
    """Solves at points of the box, given as shares of it, each from the nearest one so far."""

    def __init__(
        self, model: Model, names: list[str], box: Array, targets: Any, method: Method
    ) -> None:
        self.model, self.names, self.box, self.targets, self.method = (
            model,
            names,
            box,
            targets,
            method,
        )
        self.log: list[str] = []
        self.memory = Memory()
        self._last: Solution | None = None
        self._seen: dict[tuple[float, ...], tuple[Solution, Array, list[str]]] = {}

    def at(self, shares: Any) -> tuple[Solution, Array, list[str]]:
        """Return the solution, the targets, and the warnings that they gave."""
        key = tuple(np.ravel(shares).tolist())
        if key not in self._seen:
            by_distance = sorted(self._seen, key=lambda seen: np.abs(np.subtract(seen, key)).max())
            initial = self._seen[by_distance[0]][0] if by_distance else self._last
            self.log.clear()
            solution = solve(
                self.model.with_params(**self.params(key)), self.method, initial=initial
            )
            self._seen = {seen: self._seen[seen] for seen in by_distance[:3]}
            self._seen[key] = solution, self.gaps(solution), list(self.log)
        return self._seen[key]

    def forget(self) -> None:
        """Keep nothing but a solution to start from."""
        *_, (self._last, _, _) = self._seen.values()
        self._seen = {}

    def params(self, shares: Any) -> dict[str, float]:
        values = self.box[0] + np.ravel(shares) * (self.box[1] - self.box[0])
        return dict(zip(self.names, values.tolist(), strict=True))

    def gaps(self, solution: Solution) -> Array:
        gaps = floats(self.targets(solution), "the targets").ravel()
        if len(gaps) != len(self.names):
            raise ModelError(
                f"there are {len(gaps)} targets for {len(self.names)} unknowns. Give as many."
            )
        if not np.isfinite(gaps).all():
            raise ConvergenceError(
                f"the targets are {gaps} at {dict(solution.model.params)}.", solution
            )
        return gaps


def _bracket(trials: _Trials, start: float, tol: float) -> float:
    """Walk downhill from `start` until the target changes sign, and then use Brent's method."""
    from scipy.optimize import brentq

    seen: dict[float, float] = {}

    def gap(share: float) -> float:
        if share not in seen:
            seen[share] = float(trials.at(share)[1][0])
        return seen[share]

    first, failure = gap(start), ""
    nearby = start + (0.02 if start < 0.5 else -0.02)
    towards = (nearby > start) == (abs(gap(nearby)) < abs(first) or gap(nearby) * first <= 0)
    for end in (1.0, 0.0) if towards else (0.0, 1.0):
        # The ends come last, and gradually: a model is often at its worst there.
        for _ in range(12):
            if min(seen.values()) <= 0 <= max(seen.values()):
                break
            last, before = sorted(seen, key=lambda share, end=end: abs(share - end))[:2]  # type: ignore[misc]
            if last == end:
                break
            secant = (
                seen[last]
                / ((seen[before] - seen[last]) or 1e-300)
                * (last - before)
                / (end - last)
            )
            share = (
                end
                if abs(end - last) < 0.02
                else last + (end - last) * (min(1.3 * secant, 0.7) if secant > 0 else 0.7)
            )
            try:
                gap(share)
            except (ModelError, ConvergenceError) as error:
                end, failure = (last + share) / 2, f" At {trials.params(share)}: {error}"
    shares = sorted(seen)
    for low, high in itertools.pairwise(shares):
        if seen[low] * seen[high] <= 0:
            root = brentq(gap, low, high, xtol=tol, rtol=1e-15)
            if abs(gap(root)) > max(1e-3, 100 * tol / (high - low)) * abs(seen[high] - seen[low]):
                problem = f"jumps past zero at {trials.params(root)}, where it is {gap(root):.3g}"
                raise ConvergenceError(f"the target {problem}.", trials.at(root)[0])
            return root
    ends = [f"{seen[share]:.4g} at {trials.params(share)}" for share in (shares[0], shares[-1])]
    raise ModelError(
        f"the target does not change sign: it is {' and '.join(ends)}. Widen the range.{failure}"
    )


def _newton(trials: _Trials, start: Array, tol: float) -> Array:
    """Solve by a trust-region Newton method, with derivatives along the solution's tangent."""
    from scipy.optimize import least_squares

    def slopes(shares: Array) -> Array:
        derivatives = Derivatives(trials.at(shares)[0], trials.names)
        return derivatives(lambda part: part.of_solution(trials.gaps)) * (
            trials.box[1] - trials.box[0]
        )

    # Targets come in any units, so measure each by how far the unknowns can move it.
    reach = np.abs(slopes(start)).sum(axis=1)
    reach[reach == 0] = 1.0

    def scaled(shares: Array) -> Array:
        try:
            return trials.at(shares)[1] / reach
        except (ModelError, ConvergenceError):
            return np.full(len(shares), np.inf)  # The trust region then shrinks.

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
    solution, gaps, _ = trials.at(fit.x)
    remaining = np.linalg.lstsq(fit.jac, fit.fun, rcond=None)[0]
    if max(np.abs(fit.fun).max(), np.abs(remaining).max()) > max(100 * tol, 1e-6):
        raise ConvergenceError(
            f"calibrate came no closer than targets of {gaps} at {trials.params(fit.x)}. Widen the "
            "ranges, or start the model's parameters nearer.",
            solution,
        )
    return fit.x
