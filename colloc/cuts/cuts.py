"""All that is read off a model's graph once: its stages, their ranges, and the code that they run.

None of it depends on the nodes of a table, so it serves every basis.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.cuts.choosing import best_of, mean_over_choices
from colloc.cuts.equivalents import equivalents
from colloc.cuts.expressions import LOOK_UPS, Expression, NoCutError, ancestors
from colloc.cuts.finding import Finder, Stage
from colloc.cuts.layout import TIME
from colloc.cuts.numbers import is_exactly
from colloc.cuts.period_graph import PeriodGraph
from colloc.cuts.programs import Listing
from colloc.cuts.ranges import Ranges
from colloc.model.description import Description
from colloc.model.steering import steered_axes
from colloc.support.arrays import Array
from colloc.support.caching import cached_property

_ROUNDING = 1e-13  # A unit position this near a bound is on it.


class Listings(NamedTuple):
    """One function's code, and the last period's if a terminal value makes that differ."""

    usual: Listing
    last: Listing | None
    lines: int
    reads_tables: bool


def _once(method: Callable[..., Listings]) -> Callable[..., Listings]:
    @functools.wraps(method)
    def remembered(self: Cuts, *args: Any) -> Listings:
        key = method.__name__, *args
        if key not in self.listings:
            with np.errstate(all="ignore"):
                self.listings[key] = method(self, *args)
        return self.listings[key]

    return remembered


class Cuts:
    """The stages of a model.

    Parameters
    ----------
    domain
        The ends of the states, by state, end and period, over which the reward is bounded.
    main
        The state along which tables hold slopes, where they can.
    transformed
        Whether tables are to hold certainty equivalents, if the reward allows.

    Attributes
    ----------
    stages
        In the order in which a period solves them.
    variables
        The inputs of a period's functions: the states, seen shocks, and continuous controls.
    narrows
        Whether unit positions are within other ends than the model's own bounds.
    expects_controls
        Whether an expectation is of tomorrow's continuous controls, as a long bond's price is.
    """

    def __init__(self, model: Description, domain: Array, main: int, transformed: bool) -> None:
        self.model, self.period = model, PeriodGraph(model)
        self.layout, self.graph = self.period.layout, self.period.graph
        self.states = self.period.states
        finder = Finder(self.period, main)
        self.branches, self._control = finder.branches, finder.control
        self._known = [*self.states, *self.period.seen]  # Before the choice.
        self.variables = [*self._known, *map(self.graph.variable, model.intervals)]
        self._values = [branch.value for branch in self.branches]
        self.stages, self._tabulated = finder.stages, finder.tabulated
        self.tabulates_choice = finder.best is not None
        self._finder, self._domain, self._ranges = finder, domain, Ranges(finder, domain)
        self.equivalents = equivalents(finder, self._ranges) if transformed else None
        self.used, self.steered = finder.used(), steered_axes(model)
        self.listings: dict[Any, Listings] = {}
        self.routines: dict[Any, Any] = {}  # Those that read no table, and so serve every chain.
        self._read: dict[tuple[Expression, bool], Expression] = {}
        self.narrows = any(
            move.ends != option.bounds[move.control]
            for branch, option in zip(self.branches, self.period.options, strict=True)
            for move in branch.moves
        )
        self._paid = [finder.priced([*own.integrands.values()], own) for own in self.period.options]
        controls = sum(x.needs for x in self.variables[len(self._known) :])
        self.expects_controls = any(y.needs & controls for own in self._paid for y in own)
        if self.expects_controls and self.period.seen:
            raise NoCutError("an expectation is of a continuous control that follows a seen shock")

    @property
    def first_stages(self) -> list[Stage]:
        """The stages whose tables give the value."""
        read = {part.detail[0] for part in ancestors(self._finder.roots) if part.op == "table"}
        return [stage for stage in self.stages if stage in read]

    @cached_property
    def first_weights(self) -> dict[Stage, float] | None:
        """The weight of each of those in the value, if all choices discount tomorrow alike."""
        found: dict[Stage, float] = {}
        for root in self._finder.roots if self.model.steady_discount else ():
            for term, weight in (pair for pair in root.terms if pair[0].op == "table"):
                if type(weight) is not float or found.setdefault(term.detail[0], weight) != weight:
                    return None
        return found if len(found) == len(self.first_stages) else None

    @cached_property
    def rounds(self) -> list[list[Stage]]:
        """The stages in groups, each of which is solved before any of its tables is replaced.

        All that read tomorrow's value come first, since an endless horizon has just one of each
        table. A later date for one option than for another would bias the choice between them.
        """
        first = [
            stage
            for stage in self.stages
            if not any(part.op == "table" for part in ancestors([stage.objective]))
        ]
        return [first, *([stage] for stage in self.stages if stage not in first)]

    @cached_property
    def discount(self) -> float:
        """The largest discount factor, or just under one where that reaches one."""
        return min(self.period.largest_discount, 0.9999)

    def ranges(self, domain: Array) -> Ranges:
        """Return where the tables are read, for states in any domain."""
        return (
            self._ranges if np.array_equal(domain, self._domain) else Ranges(self._finder, domain)
        )

    # The functions of a stage. Their inputs are the control, and then the axes from last to first.

    @_once
    def objective(self, stage: Stage) -> Listings:
        """List what a stage maximises."""
        return self._listed([stage.objective], self._inputs(stage), stage.lines)

    @_once
    def part(self, stage: Stage, varying: bool) -> Listings:
        """List the terms of its objective that are `varying` along a line, or else the rest."""
        inputs = self._inputs(stage)
        terms = [pair for pair in stage.objective.terms if pair[0].reads(inputs[1]) == varying]
        own = self.graph.sum(terms, 0.0 if varying else stage.objective.constant)
        return self._listed([own], inputs, stage.lines)

    @_once
    def bounds(self, stage: Stage) -> Listings:
        """List its control's two bounds."""
        return self._listed(stage.bounds or (), self._inputs(stage), stage.lines)

    @_once
    def cost(self, stage: Stage) -> Listings:
        """List the cost of its control, which rises along a line."""
        assert isinstance(stage.order, Expression)
        return self._listed([stage.order], self._inputs(stage), stage.lines)

    @_once
    def result(self, stage: Stage) -> Listings:
        """List its objective with the control last: its derivative is the envelope slope."""
        objective, x, inputs = stage.objective, self._control, self._inputs(stage)
        level, step = x, self.graph.as_written
        for end, side in zip(stage.bounds or (), (1, -1), strict=False):
            if end.reads(inputs[1]):  # A control that is on a bound moves with it.
                level = step("where", step("less_equal", *(x, end)[::side]), end, level)
        return self._listed([objective], [*inputs[1:], x], stage.lines, {x: level})

    # The functions of a period, whose inputs are the `variables`.

    @_once
    def value(self) -> Listings:
        """List the value and, unless it `expects_controls`, the means of the `integrands`."""
        integrands = () if self.expects_controls else zip(*self._paid, strict=True)
        means = [mean_over_choices(self.model, self._values, own) for own in integrands]
        return self._of_period(
            [*map(self.period.before_seeing, [best_of(self.model, self._values), *means])]
        )

    @_once
    def integrands(self, option: int) -> Listings:
        """List what each expectation is of."""
        return self._of_period(self._paid[option])

    @_once
    def arrival(self, option: int, k: int) -> Listings:
        """List where the `k`th control of an option is chosen: a line, and its stage's inputs."""
        _, stage, point, *_ = self.branches[option].moves[k]
        line = self.graph.of(self.layout.numbered(stage.lines))
        return self._of_period([line, *point[::-1]])

    @_once
    def level(self, option: int, k: int) -> Listings:
        """List that control's level, where its row holds what its stage has chosen."""
        name, _, _, level, _ = self.branches[option].moves[k]
        return self._of_period(
            self.graph.rewritten([level], {self._control: self.graph.variable(name)})
        )

    @_once
    def outcome(self, option: int) -> Listings:
        """List an option's objective, and the unit position of each free control."""
        step, positions = self.graph.as_written, []
        for name, *_, (lower, upper) in self.branches[option].moves:
            position = (self.graph.variable(name) - lower) / (upper - lower)
            near, one, zero = (self.graph.of(x) for x in (_ROUNDING, 1.0, 0.0))
            capped = step("where", step("less", position, one - near), position, one)
            positions.append(step("where", step("less", near, position), capped, zero))
        return self._of_period([self.branches[option].objective, *positions])

    @_once
    def chosen(self, option: int) -> Listings:
        """List the level of each of its controls, and then of what it enjoys."""
        own = self.period.options[option]
        levels = [
            own.pinned.get(name) or self.graph.variable(name) for name in self.model.intervals
        ]
        return self._of_period([*levels, *self._finder.priced(own.enjoyed, own)])

    @_once
    def jointly(self, option: int, levels: bool) -> Listings:
        """List its objective, or else the `levels`, from unit positions and then states."""
        graph, made = self.graph, dict[Expression, Expression]()
        bounds = {move.control: move.ends for move in self.branches[option].moves}
        positions = [graph.variable(f"the position of {name}") for name in bounds]
        for (name, ends), position in zip(bounds.items(), positions, strict=True):
            lower, upper = graph.rewritten(ends, made)
            # As one step, so that no sum which it enters rounds a control on its bound off it.
            level = graph.as_written("add", lower, (upper - lower) * position)
            made[graph.variable(name)] = level
        outputs = [*made] if levels else [self.branches[option].objective]
        inputs = [*positions, *self._known]
        return self._listed(outputs, inputs, self.layout.states, made, len(positions))

    @_once
    def reach(self, option: int) -> Listings:
        """List the least that each of an option's next states may be, negated, and the most."""
        own, layout, graph = self.period.options[option], self.layout, self.graph
        possible: Any = np.not_equal(own.discount, 0)
        for chances in [*own.chances.values(), *self.period.moves.values()]:
            possible = possible & (chances > 1e-12)
        barred, found = np.where(possible, 0.0, -np.inf), []
        for x in own.next_states:
            drawn = x.needs & (layout.draws | layout.moves)
            others = (layout.draws | layout.moves) & ~drawn
            own_bar = barred.max(
                tuple(k for k in range(barred.ndim) if others >> k & 1), keepdims=True
            )
            sides = -x + own_bar, x + own_bar
            found += [graph.as_written("largest", y, detail=drawn) if drawn else y for y in sides]
        return self._of_period(found)

    def _inputs(self, stage: Stage) -> list[Expression]:
        return [self._control, *(self.states[role] for role in stage.roles[::-1])]

    def _of_period(self, outputs: Sequence[Expression]) -> Listings:
        return self._listed(outputs, self.variables, self.layout.states)

    def _listed(
        self,
        outputs: Sequence[Expression],
        inputs: list[Expression],
        lines: int,
        given: Any = None,
        moving: int = 1,
    ) -> Listings:
        looked_up = {part.op for part in ancestors(outputs)}.intersection(LOOK_UPS)

        def listing(last: bool) -> Listing:
            resolved = self._resolved(outputs, last) if looked_up else outputs
            return Listing(self.layout, resolved, inputs, lines, given or {}, moving)

        last = listing(True) if self.period.terminal and "value" in looked_up else None
        return Listings(listing(False), last, self.layout.count(lines), bool(looked_up))

    def _resolved(self, outputs: Sequence[Expression], last: bool) -> list[Expression]:
        """Put calls of the tables' routines in the place of look-ups."""
        new = {}
        for part in ancestors(outputs):
            if part.op == "value":
                new[part] = self._read.get((part, last)) or self._tomorrow(part, last)
                self._read[part, last] = new[part]
            elif part.op in ("table", "priced"):
                new[part] = self._read[part, False] = self._read.get((part, False)) or self._call(
                    part
                )
        return self.graph.rewritten(outputs, new) if new else list(outputs)

    def _tomorrow(self, value: Expression, last: bool) -> Expression:
        """Return tomorrow's value: the best of its options, each read off its own table."""
        *point, discrete = value.args
        graph, there = self.graph, dict(zip(self.states, point, strict=True))
        number = self.period.tomorrow(discrete.detail)
        if last:
            assert self.period.terminal is not None
            return graph.rewritten([self.period.terminal], there, number)[0]
        there |= {
            x: graph.of(values[self.layout.dates(1)]) for x, values in self.period.seen.items()
        }
        options = [self._tabulated] if self._tabulated else self._values
        later = {
            part: graph(part.op, *part.args, detail=(part.detail[0], 1))
            for part in ancestors(options)
            if part.op in ("table", "priced")
        }
        options = graph.rewritten(graph.rewritten(options, later), there, number)
        options = [graph.of(y.constant) if is_exactly(y.constant, -np.inf) else y for y in options]
        options = self._resolved(options, False)
        return options[0] if self._tabulated else best_of(self.model, options)

    def _call(self, look_up: Expression) -> Expression:
        """Return a look-up in units of utility."""
        (*point, column), graph, (stage, shift) = look_up.args, self.graph, look_up.detail
        held = graph.as_written("call", *point, column, detail=look_up.detail)
        if look_up.op != "table" or self.equivalents is None:
            return held
        p, levels = self.equivalents.exponent, self.equivalents.levels[stage]
        dates = self.layout.along(TIME, self.layout.dates(shift))
        own = levels[dates, np.asarray(column.detail, np.int64)]
        if p == 0:
            return graph.sum([(graph("log", held), own[..., 0])], own[..., 1])
        utility = graph("power", graph("maximum", held, 0.0) if p < 0 else held, p)
        return graph.sum([(utility, own[..., 0] / p)], own[..., 1])
