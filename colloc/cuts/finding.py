"""From the graph of a period to its stages, found from the last to the first.

Each shock or control in turn is cut off from all that is known before it. If what crosses the cut
is no more than the model's continuous states are, a table over that takes the place of the rest.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from colloc.cuts.choosing import best_of
from colloc.cuts.curvature import slope_in
from colloc.cuts.expressions import LOOK_UPS, Expression, NoCutError, ancestors
from colloc.cuts.layout import TIME
from colloc.cuts.maximands import guarded, order_of, within_domain
from colloc.cuts.numbers import Number, is_exactly, sign_of
from colloc.cuts.period_graph import Option, PeriodGraph
from colloc.cuts.separation import Cut, flipped, normalised, roles_of, separated
from colloc.support.arrays import Array

CONTROL = "the control"  # The variable over which a stage maximises.
_LOOKED_UP = 8  # With more options than this, the best of them is tabulated, and read just once.
_KINKS = ("maximum", "minimum", "absolute")


@dataclass(eq=False)
class Stage:
    """A function that is tabulated: an expectation, or a maximum over one control.

    Attributes
    ----------
    objective
        What is averaged over the moves of the chains, or maximised. It reads the variables of the
        `roles`, and any `CONTROL`.
    roles
        The state whose spacing each axis has. Along the last, the table holds slopes too.
    on_nodes
        The roles that are tomorrow's states themselves, and so have just their nodes.
    lines, columns
        The discrete axes along which the objective varies, and the table.
    bounds
        Those of the control, if there is one.
    order
        Whether the best control rises (1) or falls (-1) along the last axis, or else a cost of the
        control that rises. None if the graph does not show that, and every choice has to be tried.
    steers
        The role that the control moves.
    about
        The controls or shocks that it deals with.
    """

    objective: Expression
    roles: tuple[int, ...]
    on_nodes: frozenset[int] = frozenset()
    lines: int = 0
    columns: int = 0
    bounds: tuple[Expression, Expression] | None = None
    order: int | Expression | None = None
    steers: int | None = None
    has_slopes: bool = True
    about: list[str] = field(default_factory=list)

    @property
    def draws(self) -> int:
        """The axes of the shocks over which its objective takes a mean."""
        return sum({part.detail for part in ancestors([self.objective]) if part.op == "mean"})


class Move(NamedTuple):
    """How a control is chosen: by its stage, at these coordinates, and then read as `level`.

    Its `ends` are its bounds, narrowed to where utility is defined.
    """

    control: str
    stage: Stage
    coordinates: list[Expression]
    level: Expression
    ends: tuple[Expression, Expression]


class Branch(NamedTuple):
    """The stages of one option.

    Attributes
    ----------
    value
        Its choice value, in today's states.
    moves
        Its controls, in the order in which they are chosen.
    objective
        The reward and the discounted expected value, in today's states and controls.
    """

    value: Expression
    moves: list[Move]
    objective: Expression

    @property
    def is_rough(self) -> bool:
        """Whether a control is chosen along an axis on which a later one's table has no slopes."""
        return any(
            x.reads(x.graph.variable(earlier.control))
            for k, move in enumerate(self.moves)
            for x in move.coordinates[: -1 if move.stage.has_slopes else None]
            for earlier in self.moves[:k]
        )


class Finder:
    """Finds the `stages` of a period, and a branch for each option.

    Attributes
    ----------
    tabulated, best
        The value as a look-up, and that table's stage, if options are too many to read one by one.
    """

    def __init__(self, period: PeriodGraph, main: int) -> None:
        self.period, self.main, self.layout = period, main, period.layout
        self.graph, self.states = period.graph, period.states
        self.control = self.graph.variable(CONTROL)
        self._known: dict[Any, Stage] = {}
        self.branches = [*map(self._branch, period.options)]
        self.tabulated, self.best = None, None
        if len(self.branches) > _LOOKED_UP:
            value = best_of(period.model, [branch.value for branch in self.branches])
            cut = Cut([period.before_seeing(value)], dict(enumerate(self.states)))
            self.tabulated = self._expect(cut, frozenset(), [])
            self.best = self.tabulated.detail[0]

    @property
    def stages(self) -> list[Stage]:
        """Each after all those whose tables it reads."""
        return [*self._known.values()]

    @property
    def roots(self) -> list[Expression]:
        """The functions of today's states that read the tables."""
        values = [branch.value for branch in self.branches]
        return values if self.tabulated is None else [*values, self.tabulated]

    def used(self) -> dict[Stage, Array]:
        """Return whether any choice rests on each period and column of each stage's tables."""
        layout = self.layout
        shapes = {stage: layout.shape_of(stage.columns | 1 << TIME) for stage in self.stages}
        found = {stage: np.zeros(shape, dtype=bool) for stage, shape in shapes.items()}
        readers = [(root, np.greater(root.constant, -np.inf)) for root in self.roots]
        readers += [(s.objective, found[s]) for s in self.stages[::-1] if s is not self.best]
        for root, matters in readers:
            weights = dict(root.terms)
            for part in (part for part in ancestors([root]) if part.op == "table"):
                own = np.array(matters & np.not_equal(weights.get(part, 1.0), 0), ndmin=layout.ndim)
                stage = part.detail[0]
                others = tuple(k for k, n in enumerate(shapes[stage]) if n == 1)
                found[stage] |= own.any(axis=others, keepdims=True)
        return {stage: used.reshape(layout.periods, -1) for stage, used in found.items()}

    def _branch(self, option: Option) -> Branch:
        controls = [*map(self.graph.variable, option.bounds)]
        value = guarded(self.priced([option.reward], option)[0], controls)
        if is_exactly(value.constant, -np.inf):
            return Branch(self.graph.of(value.constant), [], self.graph.of(value.constant))
        if not is_exactly(option.discount, 0):
            value += self._expected(option) * option.discount
        objective, moves, bounds = value, [], dict(option.bounds)
        while bounds:
            value, move = self._last_control(value, bounds)
            moves.append(move)
            del bounds[move.control]
        if any(part.op == "mean" for part in ancestors([value])):
            raise NoCutError("an expectation over shocks stands outside every table")
        return Branch(value, moves[::-1], objective)

    def priced(self, roots: list[Expression], option: Option) -> list[Expression]:
        """Put in each of the model's `expectations`, which are tables on tomorrow's states."""
        graph, means = self.graph, {}
        for name in option.integrands:
            discrete = self.period.before_moves(option.next_discrete)
            price = graph("priced", *option.next_states, discrete, detail=(name, 0))
            means[graph.variable(name)] = self._mean(price, option, price.needs & self.layout.draws)
        return graph.rewritten(roots, means) if means else roots

    # Expectations.

    def _expected(self, option: Option) -> Expression:
        """Return tomorrow's expected value, with as few draws outside its tables as can be."""
        layout, graph = self.layout, self.graph
        seen = 0 if layout.seen is None else layout.draws & 1 << layout.seen
        value = (
            graph("value", *option.next_states, option.next_discrete, detail=seen) * option.kernel
        )
        left, moves, whole = value.needs & layout.draws, layout.moves, set(option.next_states)
        controls = sum(graph.variable(name).needs for name in option.bounds)
        if not (left or moves) and value.needs & controls:
            return value  # One look-up, which a table would only blur.
        first = True
        while left or first:
            for draws in self._subsets(left, value, first):
                mean = self._mean(value, option, draws)
                cut = separated([mean], draws | moves, self.states, self.main, whole, left & ~draws)
                if cut and not cut.inside[0].needs & layout.draws:
                    break
            else:
                if moves:
                    raise NoCutError("no cut parts the Markov chains from the shocks")
                return self._mean(value, option, left)
            on_nodes = frozenset(role for role, x in cut.quantities.items() if x in whole)
            on_nodes = frozenset(r for r in on_nodes if cut.quantities[r] is option.next_states[r])
            value = self._expect(cut, on_nodes, layout.names(draws | moves))
            whole = {cut.quantities[role] for role in on_nodes}
            left, moves, first = left & ~draws, 0, False
        return value

    def _subsets(self, left: int, value: Expression, first: bool) -> Iterator[int]:
        """List the sets of shocks that may be integrated next, the cheapest way first."""
        layout = self.layout
        singles = sorted(
            (1 << axis for axis in layout.shocks.values() if left >> axis & 1),
            key=lambda axis: -layout.count(axis),
        )
        chains = first and layout.moves
        points = [
            arg for part in ancestors([value]) if part.op == "value" for arg in part.args[:-1]
        ]
        if chains and not any(x.needs & layout.moves for x in points):
            # A draw that today's chain scales would be taken for each of its moves.
            scaled = layout.moves >> 1
            yield from [0] * any(x.needs & scaled and x.needs & layout.draws for x in points)
        # A table costs about as much as a draw does, and adds its own error.
        if layout.count(left) > 2 * sum(layout.count(axis) + 1 for axis in singles):
            yield from singles
        yield left
        if len(singles) > 1:
            yield from dict.fromkeys([*(left & ~axis for axis in singles[::-1]), *singles])
        yield from [0] * bool(chains)

    def _mean(self, value: Expression, option: Option, draws: int) -> Expression:
        for axis, chances in option.chances.items():
            value = value * chances if draws >> axis & 1 else value
        return self.graph("mean", value, detail=draws) if draws else value

    def _expect(self, cut: Cut, on_nodes: frozenset[int], about: list[str]) -> Expression:
        layout, (objective,) = self.layout, cut.inside
        roles = tuple(sorted(cut.quantities, key=lambda role: (role == self.main, role)))
        lines = objective.needs & (layout.states | layout.moves)
        columns = lines & layout.states | (lines & layout.moves) >> 1
        stage = Stage(objective, roles, on_nodes, lines, columns, about=about)
        return self._look_up(self._known.setdefault((objective, roles, on_nodes), stage), cut)

    def _look_up(self, stage: Stage, cut: Cut) -> Expression:
        point = [cut.quantities[role] for role in stage.roles]
        return self.graph("table", *point, self.layout.numbered(stage.columns), detail=(stage, 0))

    # Controls.

    def _last_control(
        self, value: Expression, bounds: dict[str, tuple[Expression, Expression]]
    ) -> tuple[Expression, Move]:
        """Maximise over the control whose table is smallest, of those that bound no other."""
        found = []
        for name in reversed(bounds):
            x = self.graph.variable(name)
            if not any(end.reads(x) for ends in bounds.values() for end in ends):
                found += [*self._maximised(value, name, bounds[name])]
        if len(bounds) > 1:  # A table on the states' nodes suits what is like a value function.
            found = [own for own in found if _looks_ahead(own[1].objective)]
        if not found:
            raise NoCutError("no cut parts its controls")
        rest, stage, cut, move = min(found, key=lambda x: (len(x[1].roles), x[1].order is None))
        stage = self._known.setdefault((stage.objective, stage.roles, stage.bounds), stage)
        stage.about += [move.control] * (move.control not in stage.about)
        idle = is_exactly(stage.objective.constant, 0) and not stage.objective.terms
        if idle:
            raise NoCutError(f"'{move.control}' affects nothing")
        best = self._look_up(stage, cut) * self._matters(value, move)
        return rest + best, move._replace(stage=stage)

    def _matters(self, value: Expression, move: Move) -> Number:
        """Return zero where a control does nothing, as a portfolio in a last period, and else one.

        No certainty equivalent could hold its table there.
        """
        x, (lower, upper) = self.graph.variable(move.control), move.ends
        if not (lower.op == upper.op == "number" and np.all(lower.detail <= upper.detail)):
            return 1.0
        return np.sign(sum(np.abs(weight) for term, weight in value.terms if term.reads(x)))

    def _maximised(
        self, value: Expression, name: str, ends: tuple[Expression, Expression]
    ) -> Iterator[tuple[Expression, Stage, Cut, Move]]:
        """Yield the stage of a control: as the state that it leads to, and as it is written."""
        graph, x, control = self.graph, self.graph.variable(name), self.control
        rest = graph.sum([pair for pair in value.terms if not pair[0].reads(x)], value.constant)
        moving = graph.sum([pair for pair in value.terms if pair[0].reads(x)])
        draws = self.layout.draws
        ways = [(control, ends)]
        if (led_to := self._post_decision(moving, x)) is not None:
            weight: Any = slope_in(led_to, x)
            others = led_to - x * weight
            moved: Any = tuple(others + end * weight for end in ends)
            ways.insert(0, ((control - others) / weight, flipped(moved, weight)))
        for level, own in ways:
            (written,) = graph.rewritten([moving], {x: level})
            objective, own = within_domain(written, control, own, draws)
            late = control.needs | draws
            if cut := separated([objective, *own], late, self.states, self.main):
                stage = self._stage(cut)
                if stage.order is not None or level is control:
                    point = [cut.quantities[role] for role in stage.roles]
                    narrowed = own if level is control else within_domain(moving, x, ends, draws)[1]
                    yield rest, stage, cut, Move(name, stage, point, level, narrowed)
                if stage.order is not None:
                    return

    def _post_decision(self, objective: Expression, x: Expression) -> Expression | None:
        """Return the one sum by which `x` moves the future, as ``cash - c``, if it has others."""
        parts = ancestors([objective])
        points = [arg for part in parts if part.op in LOOK_UPS for arg in part.args]
        if x in points:
            return None
        sums = set()
        for part in ancestors(points):
            if x in part.args:
                own = normalised(part.terms, self.states[self.main], self.layout.draws)
                # It rises with that state, since its candidates crowd as that state's nodes do.
                sums.add(own[0] * (sign_of(own[1]) or 1) if own and part.op == "sum" else x)
        found = sums.pop() if len(sums) == 1 else x
        plain = found is not x and not found.needs & self.layout.draws
        return found if plain and slope_in(found, x) is not None else None

    def _stage(self, cut: Cut) -> Stage:
        objective, *ends = cut.inside
        roles = sorted(cut.quantities, key=lambda role: (role == self.main, role))
        parts, order = ancestors([objective]), None
        for role in roles[::-1]:
            if (order := order_of(objective, ends, self.control, self.states[role])) is not None:
                roles.append(roles.pop(roles.index(role)))
                break
        last = self.states[roles[-1]]
        # At a kink that moves with the state, the envelope theorem does not hold.
        kinked = any(p.op in _KINKS and p.reads(self.control) and p.reads(last) for p in parts)
        steered = (
            role
            for part in parts
            if part.op in LOOK_UPS
            for role, arg in [*zip(roles_of(part), part.args, strict=False)]
            if arg.reads(self.control)
        )
        lines = (objective.needs | ends[0].needs | ends[1].needs) & self.layout.states
        settings = (ends[0], ends[1]), order, next(steered, None), not kinked
        return Stage(objective, tuple(roles), frozenset(), lines, lines, *settings)


def _looks_ahead(objective: Expression) -> bool:
    return any(part.op in ("table", "value") for part in ancestors([objective]))
