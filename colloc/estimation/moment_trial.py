"""A distance between moments, at one vector of parameters."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from colloc.core import Solution
from colloc.errors import one_of, warn
from colloc.estimation.criterion import SolvedTrial
from colloc.estimation.distribution_slopes import distribution_slopes
from colloc.estimation.identification import is_rounding, without_noise
from colloc.estimation.mass_points import on_mass_points
from colloc.estimation.moment_fit import MomentFit, over_identification, sensitivity_matrix
from colloc.estimation.simulated_slopes import SimulatedSlopes
from colloc.support.arrays import Array
from colloc.support.caching import cached_property

_STRETCHES = 0.7, 1.4, 1.0  # Of the steps, in further differences that show the noise in the first.
_SPARE = 12  # How many numbers that noise is to be judged by, at least.


class MomentTrial(SolvedTrial):
    """The moments and their Jacobian, and what follows from those."""

    def __init__(self, objective: Any, x: Array) -> None:
        super().__init__(objective, x)
        self._objective, self._targets, self._weights = (
            objective,
            objective._targets,
            objective._weights,
        )

    @cached_property
    def outcome(self) -> Any:
        """The distribution, or the simulated paths."""
        return self._objective._outcome(self.solution)

    @cached_property
    def moments(self) -> Array:
        """The moments, in the order of the targets."""
        return self._objective._measure(self.outcome)

    @cached_property
    def gaps(self) -> Array:
        """Those less their targets."""
        return self.moments - self._targets

    @property
    def jacobian(self) -> Array:
        """Their derivatives, a column for each parameter."""
        return self._slopes[0]

    @property
    def steps(self) -> Array:
        """The steps of its wide differences: zero where all of a column is exact."""
        return self._slopes[1]

    @cached_property
    def value(self) -> float:
        """The distance."""
        return float(self.gaps @ self._weights @ self.gaps)

    @cached_property
    def gradient(self) -> Array:
        """Its gradient."""
        return 2 * self.jacobian.T @ self._weights @ self.gaps

    @cached_property
    def information(self) -> Array:
        """Gauss and Newton's Hessian."""
        return 2 * self.jacobian.T @ self._weights @ self.jacobian

    @property
    def yardstick(self) -> float:
        """The distance itself, or one if it is in the units of its noise."""
        floor = 1e-10 * float(self._targets @ self._weights @ self._targets) + 1e-30
        return max(self.value, floor if self._objective._noise is None else min(1.0, 1e6 * floor))

    @property
    def resolution(self) -> float:
        """What jumps hide: as much as a tenth of a difference's step would gain, at least."""
        if not self.steps.any():
            return super().resolution
        hidden = float((self.steps / 10) ** 2 @ np.diag(self.information)) / 2
        return max(0.1 * self.yardstick, hidden)

    def covariance(self, errors: str | None) -> tuple[Array, Array]:
        """Return the bread and the meat."""
        one_of("errors, for Moments,", errors, (None, "sandwich"))
        weighted = self._weights @ self._careful
        noise = np.full(self._weights.shape, np.nan) if self._noise is None else self._noise
        return self._careful.T @ weighted, weighted.T @ noise @ weighted

    def report(self) -> MomentFit:
        """Return the fit, the sensitivity of the estimates to each moment, and the J test."""
        objective, size = self._objective, len(self._targets)
        errors, test = np.full(size, np.nan), (np.nan, max(size - len(self.x), 0), np.nan)
        if self._noise is not None:
            errors = np.sqrt(np.diag(self._noise))
            test = over_identification(self.gaps, self._careful, self._noise)
        rows = zip(
            objective._free.labels, sensitivity_matrix(self._careful, self._weights), strict=True
        )
        names = list(objective._names or range(size))
        return MomentFit(
            names, self._targets.copy(), self.moments.copy(), errors, dict(rows), *test
        )

    def conclude(self, errors: Array) -> Solution:
        """Return the checked solution, and warn of where its agents go, and of mass points."""
        objective, solution = self._objective, super().conclude(errors)
        objective._outcome(solution, openly=True)
        stuck = on_mass_points(self.outcome, objective._measure) & self._weights.any(axis=0)
        if stuck.any():
            names = [(objective._names or range(len(stuck)))[k] for k in np.flatnonzero(stuck)]
            warn(
                f"the moments {names} each sit on a mass point: a level that many agents share. "
                "Such a moment stays or jumps as parameters move, so standard errors that rest on "
                "it mean little. Drop it, or take the share at that level, or a mean."
            )
        return solution

    @cached_property
    def _noise(self) -> Array | None:
        return self._objective._noise_at(self.outcome)

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        return self._differentiated(1.0, 0)

    @cached_property
    def _careful(self) -> Array:
        """The Jacobian, flat wherever other steps and other draws make its differences in doubt."""
        if not self.steps.any():
            return self.jacobian
        repeats = math.ceil(_SPARE / max(len(self.gaps) - len(self.x) + 1, 1))
        others = [self._differentiated(x, k) for k, x in enumerate(_STRETCHES[:repeats], 1)]
        # A column that is exact for these draws is that of the objective itself.
        draws = [np.where(self.steps > 0, own, self.jacobian) for own, _ in others]
        return without_noise([self.jacobian, *draws], self._objective._root)

    def _differentiated(self, stretch: float, draws: int) -> tuple[Array, Array]:
        objective = self._objective
        if objective._size:
            simulate = lambda solution: objective._outcome(solution, draws=draws)
            paths = simulate(self.solution) if draws else self.outcome
            slopes = SimulatedSlopes(self.solution, paths, simulate, objective._measure)
            jacobian, steps = slopes(objective.free, self.steps * stretch if draws else None)
        else:
            given = self.derivatives, self.outcome, objective._initial, objective._measure
            jacobian, steps = distribution_slopes(*given, stretch=stretch)
        idle = is_rounding(
            jacobian, np.maximum(np.abs(self.moments), np.abs(self._targets)), self.x
        )
        return np.where(idle, 0.0, jacobian), np.where(idle, 0.0, steps)
