"""The distribution of agents over the states, and its moments."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from colloc.core import Decision, Solution, check_name, position, solved
from colloc.errors import ModelError
from colloc.model.description import Description
from colloc.model.model import original
from colloc.population.grid_error import AxisError, axis_errors
from colloc.population.lottery import Lottery, survival
from colloc.population.quantiles import between_neighbours, quantiles
from colloc.support.arrays import Array, finite, floats, read_only


class Snapshot(NamedTuple):
    """The mass at each of some states, and the choices there."""

    best: Decision
    mass: Array
    lottery: Lottery | None


class Distribution:
    """A distribution over states and choices. `stationary` makes it.

    With a finite horizon it is that of a cohort, and every result has a first axis of periods.

    Attributes
    ----------
    model
        The model whose agents these are.
    grid
        For each state, the values along its axis of `mass`; empty if the mass is a sample. States
        that move together share an axis. Where they change with age, these are the first period's.
    """

    def __init__(
        self,
        solution: Solution,
        snapshots: list[Snapshot],
        first: int = 0,
        alive: Sequence[float] | None = None,
        initial: Any = None,
    ) -> None:
        model, self._solution, self._initial = solved(solution).model, solution, initial
        self._errors: list[AxisError] = []
        self._alive = np.ones(len(snapshots)) if alive is None else np.array(alive)
        self._by_age = model.horizon is not None
        self.model, self._description = original(model.public), model
        self._snapshots, self._first = snapshots, first
        lottery, space = snapshots[0].lottery, model.at(first).space
        self.grid: dict[str, Array] = {}
        if lottery is not None:
            axes = dict(zip(space.continuous, lottery.grid, strict=True)) | space.discrete
            self.grid = {name: read_only(values) for name, values in axes.items()}

    @property
    def mass(self) -> Array:
        """The mass, with an axis for each continuous state and then each discrete one."""
        space = self._description.space
        shape = [*(len(self.grid[n]) for n in space.continuous), *space.shape] if self.grid else -1
        stacked = np.array([snapshot.mass.reshape(shape) for snapshot in self._snapshots])
        return read_only(stacked if self._by_age else np.tensordot(self._shares, stacked, 1))

    @property
    def accuracy(self) -> float:
        """The estimated relative error that the grid, or the sample, leaves in the moments.

        It is the worst over the means and deviations of states, controls and consumption.
        """
        lotteries = [snapshot.lottery for snapshot in self._snapshots if snapshot.lottery]
        if not self._errors and lotteries[0].grid and lotteries[0].period.interpolates:
            with np.errstate(all="ignore"):
                masses = [snapshot.mass for snapshot in self._snapshots]
                self._errors = axis_errors(lotteries, masses, self._initial)
        doubt = lotteries[0].doubt if lotteries else 0.0
        return float(min(1.0, sum(error.size for error in self._errors) + doubt))

    @property
    def exit_rate(self) -> Any:
        """The share of agents who do not survive the period."""
        stay = [mass.ravel() @ best.average(survival(best)) for best, mass, _ in self._snapshots]
        rates = np.maximum(1 - np.array(stay), 0.0) * self._description.mortal
        return rates if self._by_age else float(self._shares @ rates)

    @property
    def alive(self) -> Array:
        """The share of a cohort that is still there in each period."""
        self._check_cohort("alive")
        return read_only(self._alive)

    def pooled(self, growth: float = 0.0) -> Distribution:
        """Return the cross-section of overlapping cohorts, each `1 + growth` times the one before.

        Its results have no axis of periods. In its `exit_rate` the oldest count as any others do.
        """
        self._check_cohort("pooled")
        if not finite(growth, "growth") > -1:
            raise ModelError(f"growth is a rate above -1, such as 0.01, not {growth}.")
        other = copy.copy(self)
        other._by_age, other._alive = (
            False,
            self._alive / (1.0 + growth) ** np.arange(len(self._alive)),
        )
        return other

    def values(self, name: str, t: int | None = None) -> tuple[Array, Array]:
        """Return the values of a state, control or definition, and their probabilities."""
        check_name(self._description, name)
        if t is not None or self._by_age:
            return self._values(name, 0 if t is None else int(position("t", periods_of(self), t)))
        parts = [self._values(name, k) for k in range(len(self._snapshots))]
        weights = [share * p for share, (_, p) in zip(self._shares, parts, strict=True)]
        return np.concatenate([x for x, _ in parts]), np.concatenate(weights)

    def mean(self, name: str) -> Any:
        """Return the mean of a state, control or definition."""
        return self._each(lambda x, p: (p * x).sum(), name)

    def std(self, name: str) -> Any:
        """Return its standard deviation."""
        return self._each(lambda x, p: np.sqrt(_covariance(x, x, p)), name)

    def correlation(self, name: str, other: str) -> Any:
        """Return the correlation of two names in the same period; nan if either is constant."""

        def correlation(x: Array, y: Array, p: Array) -> float:
            spread = np.sqrt(_covariance(x, x, p) * _covariance(y, y, p))
            return _covariance(x, y, p) / spread if np.ptp(x) * np.ptp(y) > 0 else np.nan

        return self._each(correlation, name, other)

    def quantile(self, name: str, q: ArrayLike) -> Any:
        """Return the least value that the share `q` of agents does not exceed."""
        shares = _checked_shares(q)
        check_name(self._description, name)
        stretches = [self._stretches(name, k) for k in range(len(self._snapshots))]
        each = iter(stretches if self._by_age else [np.hstack(stretches)])
        return self._each(lambda x, p: quantiles(x, p, shares, next(each)), name)

    def lorenz(self, name: str, q: ArrayLike) -> Any:
        """Return the share of the total that belongs to the share `q` of agents who have least."""
        shares = _checked_shares(q)
        return self._each(lambda x, p: np.interp(shares, *_lorenz_curve(x, p)), name)

    def gini(self, name: str) -> Any:
        """Return the Gini coefficient. Debts can take it above one, and with no total it is nan."""

        def gini(x: Array, p: Array) -> float:
            agents, held = _lorenz_curve(x, p)
            return 1 - np.diff(agents) @ (held[1:] + held[:-1])

        return self._each(gini, name)

    def __repr__(self) -> str:
        model, kind = self._description, "Cohort" if self._by_age else "Stationary"
        lines = [f"{kind} distribution on {self._snapshots[0].mass.size} points"]
        for name in [*model.space.names, *model.controls]:
            if self.values(name)[0].dtype.kind != "U":
                mean, std = np.ravel(self.mean(name))[-1], np.ravel(self.std(name))[-1]
                lines.append(f"  {name:<12} mean {mean:<11.5g} sd {std:.5g}")
        lines += ["  in the last period"] * self._by_age
        return "\n".join(lines + ([f"  accuracy     {self.accuracy:.1e}"] if self._errors else []))

    def __copy__(self) -> Distribution:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        # Choices hold the model's functions and their graphs, so they are made again on loading.
        parts = [_packed(snapshot) for snapshot in self._snapshots]
        state = {name: vars(self)[name] for name in ("_by_age", "_errors")}
        return _restore, (self._solution, parts, self._first, self._alive, self._initial), state

    @property
    def _shares(self) -> Array:
        return self._alive / self._alive.sum()

    def _check_cohort(self, what: str) -> None:
        if not self._by_age:
            raise ModelError(f"`{what}` is for the cohort of a finite horizon. Use `exit_rate`.")

    def _values(self, name: str, period: int) -> tuple[Array, Array]:
        best, mass, _ = self._snapshots[period]
        weights = mass.ravel().repeat(np.diff(best.starts)) * best.weights
        with np.errstate(all="ignore"):
            return best.quantity(name)[weights != 0], weights[weights != 0]

    def _stretches(self, name: str, period: int) -> Array:
        """Return the ranges that a name covers between neighbouring points that have mass."""
        (best, mass, lottery), model = self._snapshots[period], self._description
        if not (lottery and model.wiring.uses([name], [*model.space.continuous, *model.intervals])):
            return np.empty((2, 0))
        with np.errstate(all="ignore"):
            values, levels = best.quantity(name), np.full(best.problem.size, np.nan)
        if values.dtype.kind == "f":
            held = mass.ravel().repeat(np.diff(best.starts)) * best.weights > 0
            levels[best.index] = np.where(held, values, np.nan)
        return between_neighbours(levels.reshape(*map(len, lottery.grid), -1))

    def _each(self, statistic: Callable[..., Any], *names: str) -> Any:
        results = []
        for t in periods_of(self).tolist() if self._by_age else [None]:
            columns = [self.values(name, t) for name in names]
            for name, (values, _) in zip(names, columns, strict=True):
                if values.dtype.kind == "U":
                    raise ModelError(
                        f"'{name}' takes labels. Define a number from it, or use `values`."
                    )
            results.append(statistic(*(values * 1.0 for values, _ in columns), columns[0][1]))
        result = np.array(results if self._by_age else results[0])
        return result if result.ndim else float(result)

    def _grid_for(self, model: Description) -> list[Array]:
        """Return the continuous axes of the grid, stretched over another model's domain."""
        pairs = zip(
            self._description.at(self._first).space.basis.axes, model.space.basis.axes, strict=True
        )
        return [
            np.interp(self.grid[name], [old.lower, old.upper], [new.lower, new.upper])
            for name, (old, new) in zip(model.space.continuous, pairs, strict=True)
        ]

    def _draw(self, uniforms: Array) -> dict[str, Any]:
        """Return the states that uniform draws pick, in the first period."""
        if len(self._snapshots) > 1 and not self._by_age:
            raise ModelError("agents start in one period. Give a cohort as `initial`, not a pool.")
        best, mass, _ = self._snapshots[0]
        at = np.searchsorted(mass.cumsum()[:-1], uniforms, side="right") * (
            best.problem.size // mass.size
        )
        states = {name: best.problem.given[name][at] for name in self._description.space.names}
        return states | {"t": self._first} if self.model.horizon else states


def _packed(snapshot: Snapshot) -> tuple[Any, ...]:
    best, mass, lottery = snapshot
    if lottery is not None:
        return mass, lottery.grid, lottery.later, (lottery.unique, lottery.slow, lottery.doubt)
    problem, step = best.problem, best.problem.per_state
    points = [problem.given[name][::step] for name in problem.model.space.continuous]
    return mass, points, problem.discrete[::step], None


def packed(distribution: Distribution) -> dict[str, Any]:
    """Return a distribution as plain data, but for its solution."""
    own = {name: vars(distribution)[name] for name in ("_first", "_alive", "_initial")}
    errors = [tuple(error) for error in distribution._errors]
    return own | {"parts": [*map(_packed, distribution._snapshots)], "errors": errors}


def unpacked(solution: Solution, data: dict[str, Any]) -> Distribution:
    """Undo `packed`."""
    found = _restore(solution, *(data[name] for name in ("parts", "_first", "_alive", "_initial")))
    found._errors = [AxisError(*error) for error in data["errors"]]
    return found


def _restore(
    solution: Solution, parts: list[Any], first: int, alive: Any, initial: Any
) -> Distribution:
    """Rebuild a distribution. Pickles name this function."""
    snapshots = []
    for period, (mass, *place, found) in zip(solved(solution).periods[first:], parts, strict=False):
        if found is None:
            snapshots.append(Snapshot(period.decide(place[0], place[1], False), mass, None))
        else:
            lottery = Lottery(period, *place)
            lottery.unique, lottery.slow, lottery.doubt = found
            snapshots.append(Snapshot(lottery.best, mass, lottery))
    return Distribution(solution, snapshots, first, alive, initial)


def lotteries_of(distribution: Distribution) -> tuple[int, list[Lottery], list[Array]]:
    """Return the first period and, from then on, the choices on the grid and the mass left."""
    pairs = zip(distribution._snapshots, distribution._alive, strict=True)
    masses = [alive * snapshot.mass for snapshot, alive in pairs]
    return distribution._first, [s.lottery for s in distribution._snapshots if s.lottery], masses


def with_masses(
    like: Distribution, solution: Solution, parts: list[tuple[list[Array], list[Array], Array]]
) -> Distribution:
    """Return a distribution `like` another, from each period's grid, next grid and mass."""
    snapshots, periods = [], solved(solution).periods[like._first :]
    for period, (grid, later, mass) in zip(periods, parts, strict=False):
        lottery = Lottery(period, grid, later)
        snapshots.append(Snapshot(lottery.best, mass / mass.sum(), lottery))
    sizes = np.array([mass.sum() for *_, mass in parts])
    found = Distribution(solution, snapshots, like._first, (sizes / sizes[0]).tolist())
    found._errors = [AxisError(like.accuracy)]  # It has the same grid, and no rest to solve for.
    return found


def states_of(distribution: Distribution) -> tuple[dict[str, Array], Callable[[Array], Any]]:
    """Return the states that have mass, by name, and what takes the mean of values at those."""
    model, parts = distribution._description, list[dict[str, Array]]()
    for t, (best, mass, _) in zip(periods_of(distribution), distribution._snapshots, strict=True):
        held, step = mass.ravel() > 1e-14, best.problem.size // mass.size
        parts.append({name: best.problem.given[name][::step][held] for name in model.space.names})
        parts[-1] |= {"t": np.full(held.sum(), t), "": mass.ravel()[held]}
    states = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    weights, periods = states.pop(""), states["t"] if model.horizon else states.pop("t")

    def means(values: Array) -> Any:
        found = np.bincount(periods - distribution._first, weights * values)
        return found if distribution._by_age else float(distribution._shares @ found)

    return states, means


def altered_distribution(
    distribution: Distribution, change: Callable[[str, Array, Array], tuple[Array, Array]]
) -> Distribution:
    """Return one that shows ``change(name, values, probs)`` in place of each name's own."""
    other = copy.copy(distribution)
    vars(other)["_values"] = lambda name, t: change(name, *distribution._values(name, t))
    return other


def is_cohort(distribution: Distribution) -> bool:
    """Return whether a distribution's results have an axis of periods."""
    return distribution._by_age


def _checked_shares(q: ArrayLike) -> Array:
    shares = floats(q, "q")
    if not ((shares >= 0) & (shares <= 1)).all():
        raise ModelError(f"q must lie between 0 and 1, not {shares}.")
    return shares


def _lorenz_curve(x: Array, p: Array) -> tuple[Array, Array]:
    """Return the corners of the curve, which are nan where there is no positive total to share."""
    order = np.argsort(x, kind="stable")
    held = np.r_[0, (x * p)[order].cumsum()]
    return np.r_[0, p[order].cumsum()] / p.sum(), held / (held[-1] if held[-1] > 0 else np.nan)


def _covariance(x: Array, y: Array, p: Array) -> float:
    return (p * (x - (p * x).sum()) * (y - (p * y).sum())).sum()


def periods_of(distribution: Distribution) -> Array:
    """Return the periods that a cohort's distribution covers."""
    return distribution._first + np.arange(len(distribution._snapshots))
