"""Certainty equivalents for any reward in which the graph shows a power or log utility.

Far out, a value is about ``annuity * u(w) + offset`` with a w that is linear in the states, so a
table holds w. The annuity adds up the discounted weights of utility, and the offset the most that
all other terms can give; or the least, where utility is positive. Both follow the stages backwards.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from colloc.cuts.curvature import degree, is_nonnegative
from colloc.cuts.expressions import LOOK_UPS, Expression, ancestors, evaluated
from colloc.cuts.finding import Finder, Stage
from colloc.cuts.numbers import Number, axes_of, sign_of, weighed
from colloc.cuts.ranges import Ranges
from colloc.support.arrays import Array
from colloc.support.runtime import kernel

_ALIKE = 1e-9  # Exponents that differ by less are one, but for rounding.


class Equivalents(NamedTuple):
    """The `exponent` of utility, zero for a logarithm, and each stage's annuity and offset.

    Those are by period and column, in that order along a last axis. The value's are under None.
    """

    exponent: float
    levels: dict[Stage | None, Array]


class _Rule(NamedTuple):
    """An annuity and an offset: their `own` part, and weighted ones from later tables."""

    own: Array
    links: list[tuple[Stage | None, Array, Array]]


def equivalents(finder: Finder, ranges: Ranges) -> Equivalents | None:
    """Return the transform of the tables; None if the reward shows no utility."""
    exponent = _exponent(finder)
    if exponent is None:
        return None
    try:
        return Equivalents(exponent, _Recursion(finder, ranges, exponent).levels())
    except OverflowError:
        return None


def _exponent(finder: Finder) -> float | None:
    """Return that of the most curved utility, among those that can reach zero if any can."""
    period, found = finder.period, []
    for option in period.options:
        scaling = _scaling(finder, option.bounds)
        payoffs = [option.reward] + [period.terminal] * (period.terminal is not None)
        for term, weight in (pair for payoff in payoffs for pair in payoff.terms):  # type: ignore[union-attr]
            if utility := _as_utility(term, weight, scaling):
                base = term.args[0]
                shifted = all(
                    sign_of(x, strictly=True) == 1 for x in (base.constant, *base.weights)
                )
                found.append((shifted, utility[0]))
    return min(found)[1] if found else None


def _scaling(finder: Finder, bounds: dict[str, tuple[Expression, Expression]]) -> int:
    """Return the variables that grow with the states, as consumption does and hours do not."""
    scaling = sum(x.needs for x in finder.states)
    for name, ends in bounds.items():
        if any(end.needs & scaling for end in ends):
            scaling |= finder.graph.variable(name).needs
    return scaling


def _as_utility(term: Expression, weight: Number, scaling: int) -> tuple[float, Number] | None:
    """Return the exponent and the weight of the ``c**p / p`` or ``log(c)`` that a term is."""
    if term.op not in ("log", "power", "multiply"):
        return None
    p = degree(term.args[0] if term.op == "log" else term, scaling)
    if not p or sign_of(weight * p) != 1 or (term.op != "log" and p >= 1):
        return None
    return 0.0 if term.op == "log" else p, weight * p


class _Recursion:
    """The annuities and offsets of one model."""

    def __init__(self, finder: Finder, ranges: Ranges, exponent: float) -> None:
        self.finder, self.layout, self.exponent = finder, finder.layout, exponent
        period, at_states = finder.period, ranges.samples[None]
        self.scaling = sum(x.needs for x in finder.states)
        stages = [stage for stage in finder.stages if stage is not finder.best]
        self.stages = {stage: self._of_stage(stage, ranges.samples[stage]) for stage in stages}
        own = lambda y: self._rule(y, self.layout.states, at_states, self.scaling)
        self.options = [own(branch.value) for branch in finder.branches]
        self.terminal = period.terminal and own(period.terminal).own[0]

    def levels(self) -> dict[Stage | None, Array]:
        """Go backwards through the periods."""
        layout, model = self.layout, self.finder.period.model
        columns = {stage: stage.columns for stage in self.finder.stages} | {None: layout.states}
        levels = {s: np.empty((layout.periods, layout.count(own), 2)) for s, own in columns.items()}
        now: dict[Any, Array] = {None: np.zeros((layout.count(layout.states), 2))}
        if self.terminal is not None:
            now[None] = np.asarray(self.terminal)
        nests = [len(values) for values in model.choices.values()]

        def applied(rule: _Rule, t: int) -> Array:
            total = rule.own[t % len(rule.own)]
            for source, weights, columns in rule.links:
                total = _plus_later(total, weights, now[source], columns, t)
            return total

        # An endless horizon takes two steps, the rest of the way at once, and one step from there.
        for count, t in enumerate(reversed(range(layout.periods)) if model.horizon else [0] * 3):
            before = now[None]
            for stage, rule in self.stages.items():
                levels[stage][t] = now[stage] = applied(rule, t)
            options = [applied(rule, t) for rule in self.options]
            best: Any = _chosen(options, nests, model.scales) if nests else options[0]
            levels[None][t] = now[None] = best
            if count == 1 and not model.horizon:
                now[None] = now[None] + self._rest_of_the_way(now[None] - before)
            if (best := self.finder.best) is not None:
                levels[best][t] = now[None][layout.examples(best.columns)]
        for own in levels.values():
            own[..., 0][own[..., 0] <= 0] = 1.0
        return levels

    def _rest_of_the_way(self, change: Array) -> Array:
        """Return MacQueen and Porteus's bound on all further changes, on the offset's safe side."""
        if not (beta := self.finder.period.largest_discount) < 1:
            raise OverflowError("nothing bounds the value")
        side = -1 if self.exponent > 0 else 1
        offset = side * max((side * change[:, 1]).max(), 0.0)
        return np.array([change[:, 0].mean(), offset]) * beta / (1 - beta)

    def _of_stage(self, stage: Stage, known: dict[Expression, Any]) -> _Rule:
        grows = stage.bounds and any(end.needs & self.scaling for end in stage.bounds)
        scaling = self.scaling | self.finder.control.needs * bool(grows)
        objective = stage.objective
        for axis, chances in self.finder.period.moves.items():
            objective *= chances if stage.lines >> axis & 1 else 1.0
        summed = stage.lines & self.layout.moves
        return self._rule(objective, stage.columns, known, scaling, summed)

    def _rule(
        self, y: Expression, lines: int, known: dict[Expression, Any], scaling: int, summed: int = 0
    ) -> _Rule:
        layout, annuity, offset, links = self.layout, 0.0, 0.0, []
        for term, weight, axes in _terms(y, summed):
            if term is not None and term.op in LOOK_UPS:
                column = term.args[-1].detail
                apart = axes & axes_of(column)
                weight = layout.flat(self._summed(weight, axes & ~apart), lines, apart)
                source = term.detail[0] if term.op == "table" else None
                columns = layout.flat(column, lines, apart).astype(np.int64)
                links.append((source, weight, columns))
                continue
            utility = term and _as_utility(term, weight, scaling)
            if utility and abs(utility[0] - self.exponent) < _ALIKE:
                annuity = annuity + self._summed(utility[1], axes)
            else:
                bound = weight if term is None else self._bound(term, weight, known, scaling)
                offset = offset + self._summed(bound, axes)
        parts = np.broadcast_arrays(layout.flat(annuity, lines), layout.flat(offset, lines))
        return _Rule(np.concatenate(parts, axis=2), links)

    def _summed(self, x: Number, axes: int) -> Number:
        if own := axes & axes_of(x):
            x = x.sum(tuple(k for k in range(x.ndim) if own >> k & 1), keepdims=True)
        return x * self.layout.count(axes & ~own)

    def _bound(
        self, term: Expression, weight: Number, known: dict[Expression, Any], scaling: int
    ) -> Number:
        """Return what a term stays below, or above if utility is positive."""
        side = -1 if self.exponent > 0 else 1
        signed = is_nonnegative(term) or (term.op != "log" and _as_utility(term, weight, -1))
        if term.op == "guard" or (sign_of(weight) == -side and signed):
            return 0.0
        if any(part.op in LOOK_UPS for part in ancestors([term])):
            raise OverflowError("nothing is known of its size")
        values = side * weighed(weight, evaluated([term], known)[0])
        values = np.where(np.isfinite(values), values, np.nan)
        ranked = np.sort(values, axis=0)  # With nan last.
        most, middle = np.fmax.reduce(ranked), np.fmax.reduce(ranked[: len(ranked) // 2])
        # Past the domain, it may go on as it does in the upper half.
        beyond = np.nan_to_num(most - middle) if term.needs & scaling and self.exponent else 0.0
        return side * np.nan_to_num(most + beyond)


@kernel
def _plus_later(own: Array, weights: Array, later: Array, columns: Array, t: int) -> Array:
    """Add to each line's annuity and offset the weighted ones of some `later` columns."""
    total, odds, read = own.copy(), weights[t % len(weights)], columns[t % len(columns)]
    for line in range(len(total)):
        for k in range(odds.shape[1]):
            for part in range(2):
                total[line, part] += odds[line, k] * later[read[line, k], part]
    return total


def _terms(y: Expression, summed: int) -> Iterator[tuple[Expression | None, Number, int]]:
    """Yield each term, or None for a constant, with its weight and the axes summed over."""
    waiting = [(y, 1.0, summed)]
    for part, factor, axes in waiting:  # The list grows as the loop goes.
        yield None, weighed(factor, part.constant), axes
        for term, weight in part.terms:
            if term.op == "mean":
                waiting.append((term.args[0], weighed(factor, weight), axes | term.detail))
            else:
                yield term, weighed(factor, weight), axes


def _chosen(options: list[Array], nests: list[int], scales: list[float]) -> Array:
    """Return the annuity and the offset of the best of the options, which are by discrete state."""
    both = np.array(options)
    allowed = both[..., 1] > -np.inf
    offsets = both[..., 1].reshape(*nests, -1)
    for scale in reversed(scales):
        offsets = scale * np.logaddexp.reduce(offsets / scale, -2) if scale else offsets.max(-2)
    result = (both * allowed[..., None]).max(axis=0)
    result[:, 1] = np.where(offsets > -np.inf, offsets, 0.0)
    return result
