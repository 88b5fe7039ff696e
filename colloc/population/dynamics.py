"""One period in the life of many agents, given their draws."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from colloc.core import Problem, SolvedPeriod, check_query, nearest
from colloc.graph.program import Program
from colloc.graph.traced import Quantity, is_traced, take, variable
from colloc.model.description import Description
from colloc.model.keys import SURVIVAL, bounds_of, probs_of, transition_of
from colloc.model.lookup import locate
from colloc.model.wiring import Scope
from colloc.population.agents import scattered
from colloc.population.lottery import survival
from colloc.population.policy_table import keys, landing_nodes
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array, spread
from colloc.support.runtime import check_size, kernel

_FEWEST = 16  # Points at which a trace is checked.


class Record:
    """Everything that happens, in arrays whose axes are period and agent.

    States have one more period than the rest. Draws are made before anything is chosen, so that
    they stay the same when parameters change.

    Attributes
    ----------
    digits
        The position of the value of each chain, shock and discrete choice.
    luck
        One uniform draw, which decides the taste shocks and the shocks whose chances vary.
        Pickles know it by this name.
    levels
        The continuous controls, the expectations, and the shocks that are seen first.
    alive, ages
        With `survival`: who is still there, and the periods since each entered.
    """

    alive: Array | None = None
    ages: Array | None = None

    def __init__(self, model: Description, periods: int, agents: int) -> None:
        space, shape = model.space, (periods, agents)
        arrays = 2 + len(space.names) + len(space.seen) + len(space.shocks) + len(model.controls)
        check_size(
            periods * agents * arrays,
            f"a panel of {periods:,} periods by {agents:,} agents",
            "numbers",
        )
        self.model = model.public  # As in the pickles of every release.
        self.points = np.empty((len(space.continuous), periods + 1, agents))
        self.cells = np.empty((periods + 1, agents), dtype=np.int64)
        self.levels = {name: np.empty(shape) for name in [*model.intervals, *model.expectations]}
        self.digits = {name: np.empty(shape, np.int32) for name in [*space.shocks, *model.choices]}
        self.digits |= {name: np.empty((periods + 1, agents), np.int32) for name in space.chains}
        self.luck = np.broadcast_to(0.5, shape)

    def idle(self, t: int) -> None:
        """Fill in a row in which nobody is followed, by repeating the one before."""
        for rows in (*self.points, self.cells, *self.levels.values()):
            rows[t] = rows[t - 1]
        for rows in self.digits.values():
            if len(rows) < len(self.cells):  # Chains have a row more, and have been drawn.
                rows[t] = 0
        self.points[:, t + 1], self.cells[t + 1] = self.points[:, t], self.cells[t]


class Step(NamedTuple):
    """Tomorrow's states, the combination of choice and varying shocks behind them, and survival.

    A state is `infeasible` if no choice there is worth more than ``-inf``.
    """

    points: Array
    discrete: Array
    option: Array
    survival: Array
    infeasible: Array


def advance(period: SolvedPeriod, record: Record, now: Any, who: Any, checked: bool = True) -> Step:
    """Record the max step's choices at ``[now, who]``, a flat index, and return where they lead."""
    model = period.model
    space = model.space
    states = [*record.points, *(record.levels[name] for name in space.seen)]
    best = period.decide([x[now, who] for x in states], record.cells[now, who], False)
    uniforms, option = record.luck[now, who], np.zeros(len(best.best), dtype=np.int64)
    if best.chances is not None:
        option, uniforms = draw(best.chances, uniforms)
        best = best.taking(option)
        positions = np.unravel_index(option, [len(v) for v in model.choices.values()])
        for name, position in zip(model.choices, positions, strict=True):
            record.digits[name][now, who] = position
    infeasible = ~(best.best > -np.inf)
    if checked and infeasible.any():
        check_query(best)
    for name, levels in record.levels.items():
        levels[now, who] = best.quantity(name)

    drawn: dict[str, Any] = {}
    for name, shock in space.shocks.items():
        if not has_fixed_probs(shock):
            chances = [spread(p, option.shape) for p in best.scope[probs_of(name)]]
            digit, uniforms = draw(np.stack(chances, axis=1), uniforms)
            record.digits[name][now, who], option = digit, option * len(chances) + digit
        drawn[name] = shock.values[record.digits[name][now, who]]
    for name, values in model.shock_nodes.values.items():
        if name not in drawn:  # Tomorrow's value of a chain.
            by_digit = values.ravel()[
                np.unique(model.shock_nodes.digits[name], return_index=True)[1]
            ]
            drawn[name] = by_digit[record.digits[name.removeprefix("next_")][now + 1, who]]
    survives = spread(survival(best), option.shape)
    if period.continuation is None:
        return Step(
            record.points[:, now, who], record.cells[now, who], option, survives, infeasible
        )
    scope = Scope(model.wiring, drawn, best.scope)
    points, discrete = np.empty((len(space.continuous), len(option))), np.zeros_like(option)
    for x, name in zip(points, space.continuous, strict=True):
        x[:] = scope[transition_of(name)]
    for name, values in space.discrete.items():
        if name in space.chains:
            discrete += space.strides[name] * record.digits[name][now + 1, who]
        else:
            discrete += space.strides[name] * locate(values, scope[transition_of(name)])[0]
    return Step(points, discrete, option, survives, infeasible)


def law_of_motion(period: SolvedPeriod) -> Program:
    """Return the program that takes states and wanted levels to what follows from them.

    It has a trial for each shock node, and a point for each key and discrete choice. It writes the
    levels, the next states, their part of the next discrete state (-1 if infeasible) and survival.
    """
    model, t = period.model, period.t
    space, draws = model.space, keys(model) // model.space.discrete_count
    discrete, draw = np.divmod(np.arange(max(keys(model), _FEWEST)) % keys(model), draws)
    *places, position = scattered(len(discrete), len(space.continuous) + 1)
    points = [
        a.lower + u * (a.upper - a.lower) for a, u in zip(space.basis.axes, places, strict=True)
    ]
    sample = Problem.at(
        model, points + [x[draw] for x in space.seen.values()], model.as_reachable(discrete, t), t
    )
    typical = sample.choose([position.repeat(model.options)] * len(model.intervals))
    states = {name: variable(sample.given[name]) for name in space.continuous}
    names = [*model.intervals, *model.expectations]
    wanted: dict[str, Quantity] = {
        name: variable(spread(typical[name], (sample.size,))) for name in names
    }

    scope = Scope(model.wiring, states | {n: wanted[n] for n in model.expectations}, sample.scope)
    feasible: Quantity = True
    for name in model.intervals:
        lower, upper = (scope[key] for key in bounds_of(name))
        scope.give(name, np.minimum(np.maximum(wanted[name], lower), upper))
    for key in model.constraints:
        feasible = feasible & (scope[key] >= 0)
    drawn = Scope(model.wiring, {n: x[:, 0] for n, x in model.shock_nodes.values.items()}, scope)
    ahead: list[Quantity] = list(states.values())
    next_discrete: Quantity = (
        0 if states else np.zeros(sample.size)
    )  # Something must span the points.
    if period.continuation is not None:
        ahead = [drawn[transition_of(name)] for name in space.continuous]
    if (nodes := landing_nodes(period)) is not None and is_traced(x := ahead[0]):
        node = take(nodes, nearest(nodes, x)[0])  # Else a staircase would magnify rounding.
        ahead = [np.where(np.abs(x - node) < 1e-12 * np.ptp(nodes), node, x)]
    for name, values in space.discrete.items():
        if name not in space.chains:
            landing = scope[name] if period.continuation is None else drawn[transition_of(name)]
            next_discrete = next_discrete + space.strides[name] * _position(values, landing)
    outputs = [
        *(scope[name] for name in names),
        *ahead,
        np.where(feasible, 1.0 * next_discrete, -1.0),
    ]
    outputs += [scope[SURVIVAL] * 1.0] if model.mortal else []
    return Program(outputs, [*states.values(), *wanted.values()])


def _position(values: Array, wanted: Quantity) -> Quantity:
    return nearest(values, wanted)[0] if is_traced(wanted) else locate(values, wanted)[0]


def draw(chances: Array, uniforms: Array) -> tuple[Array, Array]:
    """Return the outcome that each uniform draw picks, and a fresh uniform from what is left."""
    ends = chances.cumsum(axis=1)
    uniforms = uniforms * ends[:, -1]
    picked = np.minimum((uniforms[:, None] >= ends).sum(axis=1), chances.shape[1] - 1)
    at = np.arange(len(uniforms)), picked
    return picked, np.clip(1 + (uniforms - ends[at]) / chances[at], 0, 1 - 1e-16)


@kernel
def pick(starts: Array, uniforms: Array, digits: Array) -> None:
    """Write the last of the `starts` that each draw reaches, with no branch to mispredict."""
    for t in range(len(uniforms)):
        for agent in range(uniforms.shape[1]):
            digit, span = 0, len(starts)
            while span > 1:
                half = span >> 1
                digit += half & -int(starts[digit + half] <= uniforms[t, agent])
                span -= half
            digits[t, agent] = digit


@kernel
def run_chain(ends: Array, uniforms: Array, digits: Array, first: int, last: int) -> None:
    """Fill in some agents' paths of a chain, given the cumulated transition matrix."""
    for t in range(len(uniforms)):
        for agent in range(first, last):
            today, tomorrow = digits[t, agent], 0
            for k in range(len(ends) - 1):
                tomorrow += uniforms[t, agent] >= ends[today, k]
            digits[t + 1, agent] = tomorrow
