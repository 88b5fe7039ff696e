"""How a distribution changes with parameters, on the grid that it has.

Stationary mass solves ``m = P' m``, so its derivative solves ``dm = P' dm + dP' m``, whose matrix
is already factored. A cohort's follows from the same equation, one period after another.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from colloc.core import Decision, Solution, solved
from colloc.linear.transition_matrix import TransitionMatrix
from colloc.model.description import Description
from colloc.model.model import original
from colloc.population.distribution import Distribution, Snapshot
from colloc.population.grid_error import Tables, scales
from colloc.population.lottery import Lottery
from colloc.population.motion import starting_mass
from colloc.population.stationary import as_states, distribute
from colloc.support.arrays import Array, read_only

_ROUNDING = 1e-12  # Beside the largest derivative, one this small is what is left of a zero.


class DecisionSlopes(Protocol):
    """The derivatives of a `Decision`, with a first axis of parameters."""

    def chances(self) -> Array:
        """Return those of each problem's probability."""

    def quantity(self, name: str) -> Array:
        """Return those of a state, control or definition in each problem."""

    def moves(self) -> tuple[list[Array], Array]:
        """Return those of the points and the weights of its `Moves`."""


class DistributionTangent:
    """The derivatives of a distribution that `has_tangent`, with a first axis of parameters.

    Parameters
    ----------
    respond
        Differentiates a decision whose states move with the domain, as the grid does.
    mixings
        The derivative of Π in each parameter; None where it is zero.
    start
        The derivatives of a cohort's first mass.
    """

    def __init__(
        self,
        base: Distribution,
        respond: Callable[[Decision], DecisionSlopes],
        transition_slopes: Sequence[TransitionMatrix | None],
        start: Array | None,
    ) -> None:
        self.base, snapshots = base, base._snapshots
        self._responses = [respond(snapshot.best) for snapshot in snapshots]
        self._values: dict[tuple[str, int], tuple[Array, Array, Array, Array]] = {}
        self.masses = [] if start is None else [start]
        sources = snapshots if start is None else snapshots[:-1]
        for (_, mass, lottery), response in zip(sources, self._responses, strict=False):
            assert lottery is not None
            pushes = lottery.forward_slopes(mass, *response.moves(), transition_slopes)
            if start is None:
                slopes = np.array([lottery.settled_slope(mass, push) for push in pushes])
            else:
                slopes = pushes + [lottery.forward(slope) for slope in self.masses[-1]]
            self.masses.append(_cleaned(slopes))

    def values(self, name: str, period: int) -> tuple[Array, Array, Array, Array]:
        """Return a name's values and their probabilities, and then the derivatives of both."""
        if (name, period) not in self._values:
            (best, mass, _), response = self.base._snapshots[period], self._responses[period]
            counts = np.diff(best.starts)
            held, x = mass.ravel().repeat(counts), best.quantity(name)
            moved = self.masses[period].reshape(-1, mass.size).repeat(counts, axis=1)
            p, dp = held * best.weights, moved * best.weights
            dp += held * response.chances()[:, best.index]
            kept = (p != 0) | dp.any(axis=0)
            dx = response.quantity(name)[:, best.index][:, kept]
            self._values[name, period] = x[kept], p[kept], _cleaned(dx), dp[:, kept]
        return self._values[name, period]

    def mean(self, name: str) -> Array:
        """Return the derivatives of a mean."""
        return self._each(name, lambda x, p, dx, dp: dx @ p + dp @ x)

    def std(self, name: str) -> Array:
        """Return the derivatives of a standard deviation; zero for what is constant."""

        def slopes(x: Array, p: Array, dx: Array, dp: Array) -> Array:
            if not np.ptp(x[p != 0]):
                return np.zeros(len(dx))
            gap = x - p @ x
            return (dx @ (p * gap) + dp @ gap**2 / 2) / np.sqrt(p @ gap**2)

        return self._each(name, slopes)

    def _each(self, name: str, slopes: Callable[[Array, Array, Array, Array], Array]) -> Array:
        self.base.mean(name)  # It refuses what is no number.
        periods = (self.values(name, period) for period in range(len(self.masses)))
        found = np.array([slopes(x * 1.0, *rest) for x, *rest in periods])
        return found.T if self.base.model.horizon else found[0]


class ShiftedDistribution(Distribution):
    """The distribution of `model`, a `step` along the tangent in the `k`-th parameter."""

    def __init__(
        self, tangent: DistributionTangent, k: int, step: float, model: Description
    ) -> None:
        base = tangent.base
        pairs = zip(base._snapshots, tangent.masses, strict=True)
        snapshots = [s._replace(mass=s.mass + step * slopes[k]) for s, slopes in pairs]
        super().__init__(base._solution, snapshots, base._first)
        self.model, self._description = original(model.public), model
        self._errors = base._errors
        axes = zip(model.space.continuous, base._grid_for(model), strict=True)
        self.grid |= {name: read_only(points) for name, points in axes}
        self._tangent, self._k, self._step = tangent, k, step

    def _values(self, name: str, period: int) -> tuple[Array, Array]:
        x, p, dx, dp = self._tangent.values(name, period)
        dx = dx[self._k]
        return x + self._step * dx if dx.any() else x, p + self._step * dp[self._k]


def has_tangent(base: Distribution) -> bool:
    """Return whether the mass is the only one that a lottery keeps, with no deaths or aging."""
    lottery = base._snapshots[0].lottery
    plain = not (base._description.mortal or base._description.by_age)
    return plain and lottery is not None and lottery.has_derivative


def decision_of(base: Distribution) -> Decision:
    """Return the choices of the first period."""
    return base._snapshots[0].best


def policy_jumps(base: Distribution) -> bool:
    """Return whether a small change can move mass at some point to another choice altogether."""
    return any(period.jumps for period in solved(base._solution).periods)


def shift_between(one: Distribution, other: Distribution) -> float:
    """Return the largest change in a mean or a deviation, in deviations."""
    pairs = [*zip(one._snapshots, other._snapshots, strict=False)]
    ours, theirs = np.swapaxes(
        [[Tables.of(s.best).moments(s.mass) for s in p] for p in pairs], 0, 1
    )
    size = np.maximum(ours[:, 1:].max(axis=0), 0.05 * scales(ours)[:, :1])
    return float((np.abs(ours - theirs) / size).max())


def first_mass(base: Distribution, model: Description, initial: Any) -> Array:
    """Return where a cohort like `base` starts in a model with nearly the same parameters."""
    return starting_mass(model, base._grid_for(model), as_states(initial))


def redistributed(base: Distribution, solution: Solution, initial: Any) -> Distribution:
    """Return the distribution of another solution, found as `base` was."""
    _, mass, lottery = base._snapshots[0]
    return distribute(solution, None if lottery else mass.size, initial, base)


def on_either_side(
    base: Distribution, above: Solution, below: Solution, initial: Any
) -> tuple[Distribution, Distribution]:
    """Return the distributions of two solutions just either side of that of `base`, on its grid."""
    _, mass, lottery = base._snapshots[0]
    # The points of the grid that lie beside a jump have to move with it.
    jumps = any(map(len, base._description.jumps.values()))
    if lottery is None or base.model.horizon or jumps or not lottery.has_derivative:
        return redistributed(base, above, initial), redistributed(base, below, initial)
    up, down = (Lottery(s.periods[0], base._grid_for(s.model)) for s in map(solved, (above, below)))
    change = lottery.settled_slope(mass, up.forward(mass) - down.forward(mass))
    return (
        Distribution(above, [Snapshot(up.best, mass + change / 2, up)]),
        Distribution(below, [Snapshot(down.best, mass - change / 2, down)]),
    )


def _cleaned(slopes: Array) -> Array:
    """Return exact zeros for rounding, so that what rests on a bound or a kink stays there."""
    sizes = np.abs(slopes.reshape(len(slopes), -1))
    largest = np.where(np.isfinite(sizes), sizes, 0.0).max(axis=1, keepdims=True, initial=0.0)
    return np.where((sizes < _ROUNDING * largest).reshape(slopes.shape), 0.0, slopes)
