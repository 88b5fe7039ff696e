"""Moving mass on a grid: a next state between points is a lottery over its neighbours."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import Averager
from colloc.basis.product import join
from colloc.bellman.decision import Decision
from colloc.errors import ConvergenceError, ModelError
from colloc.linear.jacobian import Jacobian
from colloc.linear.mixing import Mixing
from colloc.linear.moves import Moves
from colloc.linear.rows import Rows
from colloc.model.description import Description
from colloc.population.agents import starting_states
from colloc.shocks.chain import closed_classes
from colloc.solution.stage import Stage
from colloc.support.arrays import Array, product

_LEAK = 1e-9  # Mass that the solver's matrix loses each period, which makes it invertible.


class Lottery:
    """The law of motion of mass between the points of a grid, under one period's policy.

    Mass has a row for each point and a column for each cell. That of those who leave is lost.

    Parameters
    ----------
    later
        The next period's grid, if it is another.
    """

    def __init__(self, stage: Stage, grid: list[Array], later: list[Array] | None = None) -> None:
        self.stage, self.grid, self.model = stage, grid, stage.bellman.model
        self.basis = _multilinear(later or grid)
        t, last = stage.bellman.t, (self.model.horizon or 1) - 1
        self._tomorrow = self.model.at(t if t is None else min(t + 1, last))
        self.points, self.cells = stage.bellman.every_cell(product(*grid))
        self.shape = self.basis.size, stage.bellman.cells
        # A solve among nodes has made these very choices, and would search far longer for them now.
        known = None if stage.bellman.interpolates else vars(stage).get("best")
        self.best: Decision = known or stage.decide(self.points, self.cells, False)
        self.unique = True  # Whether `settle` found just one stationary distribution.
        self._system: Jacobian | None = None

    @property
    def system(self) -> Jacobian:
        """The identity less the law of motion, with a tiny leak."""
        if self._system is None:
            outer = np.full(self.shape, 1 - _LEAK)
            moves = self.best.moves(survival(self.best))
            self._system = Jacobian(self.basis, self._tomorrow.mixing, outer, moves, True)
        return self._system

    def forward(self, mass: Array) -> Array:
        """Return tomorrow's mass."""
        return self.system.carry(mass) / (1 - _LEAK)

    def forward_slopes(
        self, mass: Array, points: list[Array], weights: Array, mixings: Sequence[Mixing | None]
    ) -> Array:
        """Return the derivatives of `forward` at a fixed mass, from those of the moves and of Π.

        Each argument but the mass has a first axis of parameters; `points` is a list of such.
        """
        moves, size = self.system.moves, mass.size
        count, sources = len(moves.cells), mass.ravel().repeat(np.diff(moves.starts))
        columns, chances = self.basis.rows(moves.points, count)
        columns = (columns * self.shape[1] + moves.cells[:, None]).ravel()
        orders = np.eye(len(points), dtype=int).tolist()
        gradient = [self.basis.rows(moves.points, count, order)[1] for order in orders]

        def landed(entries: Array) -> Array:
            return np.bincount(columns, (sources[:, None] * entries).ravel(), size).reshape(
                self.shape
            )

        slopes = []
        for k, mixing in enumerate(mixings):
            entries = weights[k][:, None] * chances
            for x, by_point in zip(points, gradient, strict=True):
                entries += (moves.weights * x[k])[:, None] * by_point
            slopes.append(self.system.mixing.apply(landed(entries)))
            if mixing is not None:
                slopes[-1] += landed(moves.weights[:, None] * chances) @ mixing.to_sparse()
        return np.array(slopes)

    def settled_slope(self, mass: Array, push: Array) -> Array:
        """Return the derivative of the stationary mass, given that of `forward` at a fixed mass."""
        slope = np.zeros(self.shape)
        for tol in (1e-7, 1e-4):  # The second pass makes up for the leak.
            gap = push + self.forward(slope) - slope
            slope += self.system.solve(gap - gap.sum() * mass, tol)
            slope -= slope.sum() * mass
        return slope

    def escaping(self, mass: Array, k: int) -> float:
        """Return the mass whose next state lies outside the model's domain along axis `k`."""
        moves, axis = self.system.moves, self._tomorrow.space.basis.axes[k]
        outside = np.abs(2 * moves.points[k] - axis.lower - axis.upper) > (1 + 1e-7) * (
            axis.upper - axis.lower
        )
        return float((mass.ravel().repeat(np.diff(moves.starts)) * moves.weights)[outside].sum())

    def settle(self, initial: Any) -> Array:
        """Return the mass that stays as it is: the only one, or the limit from `initial`."""
        model, start = self.model, None
        if initial is not None or model.entrants or model.mortal:
            start = functools.cache(lambda: starting_mass(model, self.grid, initial))
        if start and model.mortal and np.any(survival(self.best) < 1):
            return self._replenished(start())
        if len(model.blocks) < 2:
            return self._settle(self.system, start, np.arange(self.shape[1]))
        mass = np.zeros(self.shape)
        for (cells, mixing), (_, share) in zip(model.blocks, model.space.types(), strict=True):
            own = start and (lambda cells=cells: np.ascontiguousarray(start()[:, cells]))
            if share := start()[:, cells].sum() if start else share:
                mass[:, cells] = share * self._settle(self.system.block(cells, mixing), own, cells)
        self.unique = False
        return mass

    def _replenished(self, entrants: Array) -> Array:
        """Return the mass in which entrants replace those who leave: the sum of all cohorts."""
        self.unique, mass = False, np.zeros(self.shape)
        for _ in range(12):
            change = entrants + self.system.carry(mass) - mass
            if np.abs(change).sum() < 1e-11 * mass.sum():
                mass = np.maximum(mass, 0.0)  # What is negative is rounding.
                return mass / mass.sum()
            mass = mass + self.system.solve(change, 1e-7)
        raise ConvergenceError("the stationary distribution was not found. Try another `n`.")

    def _settle(self, system: Jacobian, start: Callable[[], Array] | None, cells: Array) -> Array:
        classes = _closed_classes(system)
        self.unique = len(classes) == 1
        if not self.unique and start is None:
            first, second = (self._describe(members, cells) for members in classes)
            raise ModelError(
                f"there are several stationary distributions: the state never leaves a set around "
                f"{first}, nor one around {second}. Say where agents start, with `initial`."
            )
        mass = np.zeros(system.outer.shape)
        if not self.unique and start is not None:
            # Only a direct solve keeps the shares of the closed sets exact.
            mass = start() / start().sum()
            system.use_superlu()
        else:
            mass.ravel()[classes[0]] = 1 / len(classes[0])
        for _ in range(12):
            change = system.carry(mass) / (1 - _LEAK) - mass
            gap = np.abs(change).sum()
            if gap < 1e-11:
                break
            mass = mass + system.solve(change, min(1e-2, max(3e-12 / gap, 1e-7)))
            mass /= mass.sum()
        if not gap < 1e-9:
            raise ConvergenceError("the stationary distribution was not found. Try another `n`.")
        if self.unique:
            transient = np.ones(mass.size, dtype=bool)
            transient[classes[0]] = False
            mass.ravel()[transient] = 0.0
        mass = np.maximum(mass, 0.0)  # What is negative is rounding.
        return mass / mass.sum()

    def _describe(self, members: Array, cells: Array) -> str:
        problem, (point, cell) = self.best.problem, divmod(members[len(members) // 2], len(cells))
        state = (point * self.shape[1] + cells[cell]) * problem.per_state
        return problem.describe(np.arange(problem.size) == state, choices=False)


def survival(best: Decision) -> Any:
    """Return the chance of going on, in each chosen problem."""
    return best.scope[":survival"] * 1.0 if best.problem.model.mortal else 1.0


def starting_mass(model: Description, grid: list[Array], initial: Any) -> Array:
    """Return the mass on a grid of agents who start as `initial` says."""
    newcomers = starting_states(model, initial)
    (start, shares, undrawn), basis = newcomers, _multilinear(grid)
    space = model.at(newcomers.period).space
    moves = Moves(np.array([0, len(shares)]), start.points, start.cells, shares)
    rows = moves.rows(basis, space.cells)
    mass = np.bincount(rows.columns, rows.entries, basis.size * space.cells)
    mass = mass.reshape(-1, *space.shape)
    for axis, name in enumerate(space.groups, start=1):
        if name in undrawn:
            shares = space.starting_shares(name).reshape(-1, *[1] * (mass.ndim - axis - 1))
            mass = mass.sum(axis=axis, keepdims=True) * shares
    return mass.reshape(basis.size, space.cells)


def zoomed(grid: list[Array], mass: Array) -> list[Array] | None:
    """Return a grid on just the part that holds the mass, if that is far smaller on some axis.

    Lotteries add variance, which matters when the mass covers few points.
    """
    table, closer, gain = mass.reshape(*map(len, grid), -1), [], False
    for k, points in enumerate(grid):
        shares = table.swapaxes(0, k).reshape(len(points), -1).sum(axis=1).cumsum()
        low, high = np.searchsorted(shares, [1e-10, 1 - 1e-10])
        low, high = max(low - 2, 0), min(high + 2, len(points) - 1)
        gain |= high - low < min(len(points) / 2, 200)
        closer.append(
            np.interp(np.linspace(low, high, len(points)), np.arange(len(points)), points)
        )
    return closer if gain else None


def goes_on_after_stopping(lottery: Lottery, mass: Array) -> bool:
    """Return whether agents stop, and yet are later found among those who have not."""
    best = lottery.best
    if best.future is None or best.problem.model.steady_discount or best.problem.model.mortal:
        return False
    stops = best.average(np.equal(best.scope[":discount"], 0)).reshape(mass.shape)
    stopping = mass * stops
    if not stopping.sum() > 1e-9:
        return False
    moved = lottery.forward(stopping)
    # A transition that reads what decides the stop has been written with it in mind.
    model = best.problem.model
    keys = [f":next:{name}" for name in model.transitions]
    told_apart = model.wiring.uses(keys, model.wiring.depends[":discount"] & model.wiring.varying)
    return bool((moved * (1 - stops)).sum() > 1e-9 and not told_apart)


def _closed_classes(system: Jacobian) -> list[Array]:
    """Return at most two sets of states that mass never leaves."""
    (nodes, cells), mixing = system.outer.shape, system.mixing
    if len(mixing.columns) < cells * cells:
        graph: Any = system.carried().T.tocsr()
        graph.eliminate_zeros()
        return closed_classes(graph)
    # Every cell leads to every other, so the far smaller graph of the points will do.
    b = system.b
    graph = Rows(b.starts[::cells].copy(), b.columns // cells, b.entries).to_sparse(nodes)
    graph.eliminate_zeros()
    return [
        (m[:, None] * cells + np.arange(cells)).ravel() for m in closed_classes(graph.T.tocsr())
    ]


def _multilinear(grid: list[Array]) -> Basis:
    return join([Averager(points, degree=1) for points in grid])
