"""The distance between a model's moments and their targets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from colloc.errors import ModelError
from colloc.estimation.criterion import Criterion
from colloc.estimation.derivatives import Derivatives
from colloc.estimation.finite_difference import FiniteDifference
from colloc.estimation.steps import first_step, on_both_sides
from colloc.methods.collocation import DEFAULT_METHOD
from colloc.methods.method import Method, one_of
from colloc.methods.solve import solve
from colloc.model.model import Model, described
from colloc.population.simulation import run, simulate
from colloc.population.stationary import distribute, stationary
from colloc.shocks.chain import Types
from colloc.shocks.quadrature import has_fixed_probs
from colloc.solution.solution import Solution, solved
from colloc.support.arrays import Array, floats, whole

_WIDE_STEP = 0.02  # Relative, for simulated moments that move in small jumps.


class Moments(Criterion):
    """The weighted distance ``gap @ weights @ gap`` between moments and their targets.

    Pass it to `estimate`, or to any minimiser: ``minimize(f, f.start, jac=f.gradient)``.

    Parameters
    ----------
    model
        The model.
    moments
        A function that returns a sequence of numbers. It gets the stationary `Distribution`, or,
        if `periods` is given, the simulated `Paths`.
    targets
        The values that the moments should have.
    free
        The names of the parameters to estimate.
    covariance
        The covariance matrix of the gap, or its diagonal, which standard errors need. That is
        the covariance of the targets, times ``1 + data size / simulation size``.
    weights
        A matrix or its diagonal. The default is the inverse of `covariance`, or else the identity.
    periods, agents, seed, initial
        As for `simulate`. The draws are the same at all parameters.
    n
        As for `stationary`.
    method, penalty
        How to solve, and the value where that fails; `failures` counts those places.

    Examples
    --------
    >>> import colloc as cl
    >>> f = Moments(cl.gallery.income_fluctuation(), lambda d: [d.mean("a")], [4.0], free=["beta"])
    >>> bool(f.gradient(f.start)[0] > 0)
    True
    """

    def __init__(
        self,
        model: Model,
        moments: Callable[[Any], ArrayLike],
        targets: ArrayLike,
        free: Sequence[str],
        *,
        covariance: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        periods: int | None = None,
        agents: int = 1,
        seed: int = 0,
        initial: Any = None,
        n: Any = None,
        method: Method = DEFAULT_METHOD,
        penalty: float = 1e10,
    ) -> None:
        super().__init__(model, free, method, penalty)
        self._function, self._targets = moments, floats(targets, "targets").ravel()
        if not callable(moments) or not np.isfinite(self._targets).all():
            raise ModelError("Moments needs a function that gives the moments, and finite targets.")
        size = len(self._targets)
        self._noise = None if covariance is None else _square(covariance, size, "covariance")
        self._weights = np.eye(size) if weights is None else _square(weights, size, "weights")
        if weights is None and self._noise is not None:
            scale = np.outer(*[np.diag(self._noise) ** -0.5] * 2)
            self._weights = np.linalg.pinv(self._noise * scale, hermitian=True) * scale
        self._size = (
            None if periods is None else (whole(periods, "periods", 1), whole(agents, "agents", 1))
        )
        self._seed, self._initial, self._n = whole(seed, "seed", 0), initial, n
        # A mistake in the function should show now, and not as a penalty everywhere.
        self.values(self.start)

    def values(self, params: Any) -> Array:
        """Return the model's moments. A failure raises its error."""
        self._move_to(params)
        with np.errstate(all="ignore"):
            return self._moments().copy()

    def jacobian(self, params: Any) -> Array:
        """Return their derivatives: a row for each moment, a column for each parameter.

        Where a draw can tip a discrete outcome, a simulated moment moves in small jumps, and its
        derivative is a difference over 2% of the parameter.
        """
        self._move_to(params)
        with np.errstate(all="ignore"):
            return self._jacobian().copy()

    def _value(self) -> float:
        gap = self._moments() - self._targets
        return float(gap @ self._weights @ gap)

    def _gradient(self) -> Array:
        return 2 * self._jacobian().T @ self._weights @ (self._moments() - self._targets)

    def _information(self) -> Array:
        return 2 * self._jacobian().T @ self._weights @ self._jacobian()

    def _covariance(self, params: Array, errors: str | None) -> tuple[Array, Array]:
        one_of("errors, for Moments,", errors, (None, "sandwich"))
        weighted = self._weights @ self.jacobian(params)
        noise = np.full(self._weights.shape, np.nan) if self._noise is None else self._noise
        return self._jacobian().T @ weighted, weighted.T @ noise @ weighted

    def _yardstick(self, value: float) -> float:
        floor = 1e-10 * float(self._targets @ self._weights @ self._targets) + 1e-30
        return max(value, floor if self._noise is None else min(1.0, 1e6 * floor))

    def _warn_of(self, solution: Solution) -> None:
        if self._size:
            periods, agents = self._size
            simulate(solution, periods, agents=agents, initial=self._initial, seed=self._seed)
        else:
            stationary(solution, n=self._n, initial=self._initial)

    def _outcome(self, solution: Solution) -> Any:
        if self._size:
            return run(solution, *self._size, self._initial, self._seed)
        return distribute(solution, self._n, self._initial)

    def _measure(self, outcome: Any) -> Array:
        found = floats(
            np.hstack([np.ravel(m) for m in _listed(self._function(outcome))]), "the moments"
        )
        if found.shape != self._targets.shape:
            raise ModelError(
                f"the function gives {len(found)} moments, for {len(self._targets)} targets."
            )
        return found

    def _base(self) -> Any:
        return self._once("outcome", lambda: self._outcome(self._solved()))

    def _moments(self) -> Array:
        return self._once("moments", lambda: self._measure(self._base()))

    def _jacobian(self) -> Array:
        return self._once(
            "jacobian", self._simulated_slopes if self._size else self._stationary_slopes
        )

    def _stationary_slopes(self) -> Array:
        base, initial = self._base(), self._initial
        return self._derivatives()(lambda part: part.of_distribution(base, initial, self._measure))

    def _simulated_slopes(self) -> Array:
        def moments(solution: Solution) -> Array:
            return self._measure(self._outcome(solution))

        solution, columns = self._solved(), {}
        if smooth := [name for name in self.free if not _tips_draws(solution, name)]:
            slopes = Derivatives(solution, smooth)(lambda part: part.of_solution(moments))
            columns = dict(zip(smooth, slopes.T, strict=True))
        for name in (name for name in self.free if name not in smooth):
            columns[name], self._roughness = self._far_apart(name).of_solution(moments)[0], 0.1
        return np.column_stack([columns[name] for name in self.free])

    def _far_apart(self, name: str) -> FiniteDifference:
        solution = self._solved()
        value = solution.model.params[name]
        step = _WIDE_STEP * (min(value, 1 - value) if 0 < value < 1 else abs(value) or 1.0)
        models = (solution.model.with_params(**{name: value + s}) for s in (step, -step))
        above, below = (solve(model, self._method, initial=solution) for model in models)
        return FiniteDifference(above, below, 2 * step)


def _tips_draws(solution: Solution, name: str) -> bool:
    """Return whether the parameter can change a discrete outcome of the same random draws."""
    model, bellman = solved(solution).model, solved(solution).stages[0].bellman
    jumps = model.choices or bellman.multimodal or bellman.problem.has_kinks
    if jumps or not all(has_fixed_probs(shock) for shock in model.space.shocks.values()):
        return True
    if model.mortal and model.wiring.uses(
        [":survival"], [name, *model.space.names, *model.controls]
    ):
        return True
    if name not in model.building_params and not model.entrants:
        return False

    def chances(place: float) -> Array:
        moved = described(solution.model.with_params(**{name: place}))
        parts = [entry.probs for entry in moved.entrants]
        for t in range(moved.horizon or 1 if moved.by_age else 1):
            space = moved.at(t).space
            parts += [
                c.stationary if isinstance(c, Types) else c.matrix for c in space.chains.values()
            ]
            parts += [s.probs for s in space.shocks.values()]
            parts += [] if space.seen_probs is None else [space.seen_probs]
        return np.concatenate([np.zeros(0), *map(np.ravel, parts)])

    value = float(model.params[name])
    above, below, _ = on_both_sides(name, value, first_step(value), chances)
    return not np.allclose(above, below, rtol=1e-12, atol=1e-15)


def _listed(moments: Any) -> Any:
    return moments if isinstance(moments, list | tuple) else [moments]


def _square(given: ArrayLike, size: int, what: str) -> Array:
    matrix = floats(given, what)
    matrix = np.diag(matrix.ravel()) if matrix.ndim < 2 else matrix
    if matrix.shape != (size, size):
        raise ModelError(
            f"{what} must be {size} by {size}, or a diagonal, not of shape {matrix.shape}."
        )
    sound = np.isfinite(matrix).all() and np.allclose(
        matrix, matrix.T, atol=1e-9 * np.abs(matrix).max()
    )
    if not sound or np.linalg.eigvalsh(matrix).min() < -1e-9 * np.abs(matrix).max():
        raise ModelError(f"{what} must be finite, symmetric and positive semi-definite.")
    return matrix
