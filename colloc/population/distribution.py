"""The distribution of agents over the states, and its moments."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from colloc.bellman.decision import Decision
from colloc.errors import ModelError, warn
from colloc.methods.grid_operator import GridBellman
from colloc.model.description import Description
from colloc.population.agents import check_solution, spaced, starting_states
from colloc.population.lottery import Lottery, goes_on_after_stopping, starting_mass, zoomed
from colloc.population.simulation import run
from colloc.solution.query import position
from colloc.solution.solution import Solution, check_name, solved
from colloc.support.arrays import Array, floats, read_only, whole
from colloc.support.runtime import check_size

_POINTS = {0: 2, 1: 5000, 2: 100, 3: 24}  # On each axis, by the number of axes.
_SAMPLE = 5000  # Simulated points, where there are too many axes for a grid.
_AT_THE_EDGE = 5e-4  # Mass at or beyond an end of the domain that is worth a warning.
_COHORT_MEND = "Or say with `initial` where the cohort starts, if not at the middle node."
_DRIFT = (
    "If that never helps, the state drifts away and there is no stationary distribution, as when "
    "beta * R >= 1."
)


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
        For each state, the values along its axis of `mass`; empty if the mass is a sample.
    """

    def __init__(self, model: Description, snapshots: list[Snapshot], first: int = 0) -> None:
        self.model, self._description = model.public, model
        self._snapshots, self._first = snapshots, first
        lottery, space = snapshots[0].lottery, model.space
        self.grid: dict[str, Array] = {}
        if lottery is not None:
            axes = dict(zip(space.continuous, lottery.grid, strict=True)) | space.discrete
            self.grid = {name: read_only(values) for name, values in axes.items()}

    @property
    def mass(self) -> Array:
        """The mass, with an axis for each continuous state and then each discrete one."""
        shape = [len(values) for values in self.grid.values()] if self.grid else -1
        stacked = np.array([snapshot.mass.reshape(shape) for snapshot in self._snapshots])
        return read_only(stacked if self.model.horizon else stacked[0])

    def values(self, name: str, t: int | None = None) -> tuple[Array, Array]:
        """Return the values of a state, control or definition, and their probabilities."""
        check_name(self._description, name)
        periods = self._first + np.arange(len(self._snapshots))
        best, mass, _ = self._snapshots[0 if t is None else int(position("t", periods, t))]
        weights = mass.ravel().repeat(np.diff(best.starts)) * best.weights
        with np.errstate(all="ignore"):
            return best.quantity(name)[weights != 0], weights[weights != 0]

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
        shares = floats(q, "q")
        if not ((shares >= 0) & (shares <= 1)).all():
            raise ModelError(f"q must lie between 0 and 1, not {shares}.")

        check_name(self._description, name)
        model = self._description
        smooth = model.wiring.uses([name], [*model.space.continuous, *model.intervals])

        def quantile(x: Array, p: Array) -> Array:
            levels, position = np.unique(x, return_inverse=True)
            below = np.bincount(position, p).cumsum()
            if smooth:  # Between the points of the grid, which stand for a continuum.
                return np.interp(shares, below, levels)
            return levels[np.searchsorted(below[:-1], shares - 1e-14)]

        return self._each(quantile, name)

    def __repr__(self) -> str:
        model, kind = self._description, "Cohort" if self.model.horizon else "Stationary"
        lines = [f"{kind} distribution on {self._snapshots[0].mass.size} points"]
        for name in [*model.space.names, *model.controls]:
            if self.values(name)[0].dtype.kind != "U":
                mean, std = np.ravel(self.mean(name))[-1], np.ravel(self.std(name))[-1]
                lines.append(f"  {name:<12} mean {mean:<11.5g} sd {std:.5g}")
        return "\n".join(lines + ["  in the last period"] * bool(model.horizon))

    def _each(self, statistic: Callable[..., Any], *names: str) -> Any:
        results = []
        for t in range(self._first, self._first + len(self._snapshots)):
            columns = [self.values(name, t) for name in names]
            for name, (values, _) in zip(names, columns, strict=True):
                if values.dtype.kind == "U":
                    raise ModelError(
                        f"'{name}' takes labels. Define a number from it, or use `values`."
                    )
            results.append(statistic(*(values * 1.0 for values, _ in columns), columns[0][1]))
        result = np.array(results if self.model.horizon else results[0])
        return result if result.ndim else float(result)

    def _grid_for(self, model: Description) -> list[Array]:
        """Return the continuous axes of the grid, stretched over another model's domain."""
        pairs = zip(self._description.space.basis.axes, model.space.basis.axes, strict=True)
        return [
            np.interp(self.grid[name], [old.lower, old.upper], [new.lower, new.upper])
            for name, (old, new) in zip(model.space.continuous, pairs, strict=True)
        ]

    def _draw(self, luck: Array) -> dict[str, Any]:
        """Return the states that uniform draws pick, in the first period."""
        best, mass, _ = self._snapshots[0]
        at = np.searchsorted(mass.cumsum()[:-1], luck, side="right") * (
            best.problem.size // mass.size
        )
        states = {name: best.problem.given[name][at] for name in self._description.space.names}
        return states | {"t": self._first} if self.model.horizon else states


def stationary(solution: Solution, *, n: Any = None, initial: Any = None) -> Distribution:
    """Return the long-run distribution, or with a finite horizon that of a cohort at each age.

    Mass moves by lotteries between the points of a fine grid, which keeps the mean of each next
    state. With more than three continuous states, a seeded simulation takes the grid's place.
    Mass that reaches the edge of the domain gives a warning.

    Parameters
    ----------
    n
        The points on each continuous axis, spaced like the breakpoints: one number, or one for
        each. The default is 5000 (1000 for a cohort), 100 or 24 for one, two or three axes.
        Lotteries add a little variance, which falls with the square of `n`.
        For a simulation, its size.
    initial
        Where agents start, as for `simulate`. It matters for a cohort, and where there are
        several stationary distributions.

    Examples
    --------
    >>> import colloc as cl
    >>> round(stationary(cl.solve(cl.gallery.income_fluctuation())).mean("a"), 2)
    5.15
    """
    check_solution(solution, "stationary")
    with np.errstate(all="ignore"):
        distribution = distribute(solution, n, initial)
        for complaint in edge_complaints(distribution):
            warn(complaint)
        snapshots = distribution._snapshots
        if any(s.lottery and goes_on_after_stopping(s.lottery, s.mass) for s in snapshots):
            warn(
                "some agents choose a discount of 0, which ends their problem, but here they go on "
                "as the transitions say. Let the transitions send them to an absorbing state, or "
                "to where a newcomer starts."
            )
    return distribution


def distribute(
    solution: Solution, n: Any, initial: Any, like: Distribution | None = None
) -> Distribution:
    """Return what `stationary` does, with no warning; on the grid of `like`, if that is given."""
    model, stages, axes = (
        solved(solution).model,
        solved(solution).stages,
        solved(solution).model.space.basis.axes,
    )
    initial = as_states(initial)
    if len(axes) not in _POINTS:
        return _sampled(solution, _SAMPLE if n is None else whole(n, "n", 1), initial)
    default = min(_POINTS[len(axes)], 1000) if model.horizon else _POINTS[len(axes)]
    sizes = [whole(size, "n", 2) for size in np.ravel(default if n is None else n)]
    if len(sizes) not in (1, len(axes)):
        raise ModelError(f"n must be one number, or one for each of {len(axes)} axes, not {n}.")
    sizes = sizes * len(axes) if len(sizes) == 1 else sizes
    check_size(int(np.prod(sizes, dtype=float)) * model.space.cells, "this distribution")
    grid = [spaced(axis, size) for axis, size in zip(axes, sizes, strict=True)]
    on_nodes = isinstance(stages[0].bellman, GridBellman)
    if like is not None:
        grid = like._grid_for(model) if like.grid else grid
    if on_nodes:
        grid = stages[0].bellman.basis.coordinates  # Its moves need no lottery.
    if model.horizon is not None:
        return _cohort(solution, grid, initial)
    for _ in range(3):
        lottery = Lottery(stages[0], grid)
        mass = lottery.settle(None if initial is None else starting_mass(model, grid, initial))
        closer = zoomed(grid, mass)
        if closer is None or like is not None or on_nodes or not lottery.unique:
            break
        grid = closer
    return Distribution(model, [Snapshot(lottery.best, mass, lottery)])


def as_states(initial: Any) -> Any:
    """Return states by name: those given, or an even sample of a distribution."""
    even = hasattr(initial, "_draw")
    return initial._draw((np.arange(20_000) + 0.5) / 20_000) if even else initial


def edge_complaints(distribution: Distribution) -> list[str]:
    """Say where the domain cuts the distribution off."""
    model, complaints = distribution._description, []
    snapshots = distribution._snapshots[:-1] if model.horizon else distribution._snapshots
    for k, (name, axis) in enumerate(
        zip(model.space.continuous, model.space.basis.axes, strict=True)
    ):
        escaping = piled = 0.0
        for best, mass, lottery in snapshots:
            x = best.problem.given[name][:: best.problem.size // mass.size]
            top = axis.upper if lottery is None else lottery.stage.bellman.basis.axes[k].upper
            piled = max(piled, mass.ravel()[x >= top].sum())
            escaping = max(
                escaping, lottery.escaping(mass, k) if lottery else mass[x < axis.lower].sum()
            )
        if max(escaping, piled) > _AT_THE_EDGE:
            what = "piles up at the top of" if piled > _AT_THE_EDGE else "leaves"
            complaints.append(
                f"{max(escaping, piled):.2%} of the mass {what} the domain of '{name}', "
                f"[{axis.lower:.6g}, {axis.upper:.6g}], so moments depend on where that ends. "
                f"Widen the basis. {_COHORT_MEND if model.horizon else _DRIFT}"
            )
    return complaints


def _cohort(solution: Solution, grid: list[Array], initial: Any) -> Distribution:
    model = solved(solution).model
    periods = starting_states(model, initial)[0].periods
    first, snapshots = 0 if periods is None else int(periods[0]), list[Snapshot]()
    for stage in solved(solution).stages[first:]:
        lottery = Lottery(stage, grid)
        before = snapshots[-1] if snapshots else None
        mass = (
            before.lottery.forward(before.mass)
            if before and before.lottery
            else starting_mass(model, grid, initial)
        )
        snapshots.append(Snapshot(lottery.best, mass / mass.sum(), lottery))
    return Distribution(model, snapshots, first)


def _sampled(solution: Solution, size: int, initial: Any) -> Distribution:
    model = solved(solution).model
    periods = starting_states(model, initial)[0].periods
    first = 0 if periods is None else int(periods[0])
    agents = size if model.horizon else -(-size // 200)
    record = run(
        solution, model.horizon - first if model.horizon else 400, agents, initial, 0
    )._record
    snapshots = []
    batches: Any = range(model.horizon - first) if model.horizon else [slice(200, 400)]
    for t, rows in enumerate(batches):
        cells = record.cells[rows].ravel()
        best = (
            solved(solution)
            .stages[first + t]
            .decide([x[rows].ravel() for x in record.points], cells, False)
        )
        snapshots.append(Snapshot(best, np.full(len(cells), 1 / len(cells)), None))
    return Distribution(model, snapshots, first)


def _covariance(x: Array, y: Array, p: Array) -> float:
    return (p * (x - (p * x).sum()) * (y - (p * y).sum())).sum()


def periods_of(distribution: Distribution) -> Array:
    """Return the periods that a cohort's distribution covers."""
    return distribution._first + np.arange(len(distribution._snapshots))
