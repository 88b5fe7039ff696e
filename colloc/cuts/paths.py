"""Where a solved chain leads from some nodes, in a few periods at once."""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

import numpy as np

from colloc.cuts.chain import Chain
from colloc.cuts.expressions import Expression, evaluated
from colloc.cuts.layout import TIME
from colloc.cuts.maximiser import ROUGH
from colloc.cuts.numbers import Number
from colloc.linear.moves import Moves
from colloc.stages.choose import choose
from colloc.support.arrays import Array, product

_DRAWS = 100  # The most combinations of shocks that are followed.


class Paths:
    """The best choices at some `points`, which are by axis, one of the `dates`, and node.

    States are in the order of date, node, discrete state, and draw of any shocks that are seen.

    Attributes
    ----------
    chances, discounts
        By option and state: its probability, with that of the draw; and its mean discount.
    """

    def __init__(self, chain: Chain, dates: Array, points: Array) -> None:
        self._chain, period = chain, chain.cuts.period
        layout, space = period.layout, period.model.space
        seen = 1 if layout.seen is None else layout.shape[layout.seen]
        self.shape = len(dates), points.shape[2], space.discrete_count, seen
        date, node, self._discrete, draw = product(*map(np.arange, self.shape))
        self._periods = dates[date]
        self._at: list[Any] = [0] * layout.ndim
        self._at[TIME] = self._periods[:, None]
        for name, axis in layout.today.items():
            digits = space.digits[name][self._discrete, None]
            self._at[axis] = self._at[layout.tomorrow.get(name, axis)] = digits
        if layout.seen is not None:
            self._at[layout.seen] = draw[:, None]
        states = [*points[:, date, node], *(self._taken(x).ravel() for x in period.seen.values())]
        self._found = chain.choose(self._periods, np.array(states), self._discrete, ROUGH)
        chances = choose(period.model, self._found.values.T.ravel())[1]
        self.chances = np.ones((1, len(date))) if chances is None else 1.0 * chances.T
        if layout.seen is not None:
            self.chances = self.chances * self._taken(period.seen_chances).ravel()
        self._draws = self._drawn()

    def moves(self) -> tuple[list[Moves], Array]:
        """Return each date's discounted moves, and the mean discount at each node and state.

        A chain stays where it is, for Π to move it, unless a transition reads its next value.
        """
        period, (options, count) = self._chain.cuts.period, self.chances.shape
        shape = count, options, len(self._draws)
        points, weights = np.empty((len(period.states), *shape)), np.empty(shape)
        discrete, discounts = np.empty(shape, np.int64), np.empty((options, count))
        drawn = [axis for axis in period.layout.shocks.values() if axis != period.layout.seen]
        for k, option in enumerate(period.options):
            laws = [*map(option.chances.get, drawn), *map(period.moves.get, self._read)]
            odds = functools.reduce(np.multiply, map(self._taken, laws), self._draws[None])
            odds = odds / odds.sum(axis=1, keepdims=True)
            discount = (odds * self._taken(option.discount * option.kernel)).sum(axis=1)
            discounts[k] = np.where(self._found.values[k] > -np.inf, discount, 0.0)
            weights[:, k] = odds * (self.chances[k] * np.minimum(discounts[k], 0.999))[:, None]
            discrete[:, k] = self._taken(option.next_discrete)
            found = evaluated(option.next_states, self._known(self._found.inputs[k]), self._taken)
            for row, x in zip(points, found, strict=True):
                row[:, k] = x
        means = (self.chances * discounts).sum(axis=0).reshape(self.shape).sum(axis=3)
        return self._by_date(points, discrete, weights), means

    def extremes(self) -> Array:
        """Return how far outwards a choice can lead, and must risk leading; by axis, end and node.

        The choices that are tried are the best one and the corners of the controls' box.
        """
        chain, cuts, inputs = self._chain, self._chain.cuts, self._found.inputs
        corners = np.array([*itertools.product((0.0, 1.0), repeat=len(cuts.model.intervals))]).T
        trials = inputs[..., None].repeat(1 + corners.shape[1], axis=-1)
        first = len(cuts.states) + len(cuts.period.seen)
        for branch, own in zip(cuts.branches, trials, strict=True):
            known = self._known(own[:first, :, 0])
            for move in branch.moves:
                row = cuts.model.intervals.index(move.control)
                lower, upper = evaluated(move.ends, known, self._taken)
                own[first + row, :, 1:] = lower * (1 - corners[row]) + upper * corners[row]
                known[cuts.graph.variable(move.control)] = own[first + row, :, 1:]
        periods, discrete = (x.repeat(trials.shape[-1]) for x in (self._periods, self._discrete))
        worst = chain.furthest(periods, discrete, trials.reshape(*inputs.shape[:2], -1))
        # By option, axis, end, date, node, discrete state or draw, and trial.
        worst = worst.reshape(*worst.shape[:3], *self.shape[:2], -1, trials.shape[-1])
        worst[worst == -np.inf] = np.nan
        least = np.fmin.reduce(np.fmin.reduce(worst), axis=-1)
        both = [np.fmax.reduce(np.fmax.reduce(worst), axis=-1), least]
        return np.fmax.reduce(both, axis=-1).transpose(3, 0, 1, 2, 4)

    def _drawn(self) -> Array:
        """Choose the combinations of shocks to follow, and return what multiplies their chances.

        Of very many, the corners are followed, and a sample that favours rare draws.
        """
        period, layout = self._chain.cuts.period, self._chain.cuts.layout
        read = map(layout.tomorrow.get, period.model.shock_nodes.chains)
        self._read = [axis for axis in read if axis in period.moves]
        laws = {k: x for k, x in period.options[0].chances.items() if k != layout.seen}
        laws |= {axis: period.moves[axis] for axis in self._read}
        counts = [layout.shape[axis] for axis in laws]
        picks, factors = [], np.ones(min(math.prod(counts), _DRAWS))
        if math.prod(counts) <= _DRAWS:
            picks = product(*map(np.arange, counts))
        else:
            corners = product(*(np.array([0, n - 1]) for n in counts))
            for k, (axis, law) in enumerate(laws.items()):
                odds = np.sqrt(law.swapaxes(0, axis).reshape(counts[k], -1).max(axis=1))
                # Multiples of an irrational number spread evenly, and unlike those of another.
                ranks = (np.arange(_DRAWS) + 0.5) * (np.sqrt(k * k + 1) if k else 1 / _DRAWS) % 1
                own = odds.cumsum().searchsorted(ranks * odds.sum())
                factors *= odds.sum() / odds[own]
                picks.append(np.r_[own, corners[k][:_DRAWS]])
            factors = np.r_[factors / _DRAWS, np.ones(len(picks[0]) - _DRAWS)]
        for axis, own in zip(laws, picks, strict=True):
            self._at[axis] = own[None]
        return factors

    def _taken(self, x: Number) -> Number:
        """Return a number with a row for each state, and a column for each draw, or just one."""
        if type(x) is float:
            return x
        at = [own if n > 1 else 0 for own, n in zip(self._at, x.shape, strict=True)]
        return x[tuple(at)] if x.size > 1 else x.reshape(1, 1)

    def _known(self, inputs: Array) -> dict[Expression, Any]:
        return dict(zip(self._chain.cuts.variables, inputs[..., None], strict=False))

    def _by_date(self, points: Array, discrete: Array, weights: Array) -> list[Moves]:
        """Keep the options that may be chosen."""
        dates, each = self.shape[0], weights.shape[-1]
        kept = (self.chances.T > 0).reshape(dates, -1)
        idle = ~np.isfinite(points.sum(axis=0) + weights) | (weights == 0)
        if idle.any():
            weights[idle], points[:, idle] = 0.0, self._chain.domain[:, :1, 0]
        found = []
        for date, own in enumerate(kept):
            counts = own.reshape(self.shape[1] * self.shape[2], -1).sum(axis=1)
            take = slice(None) if own.all() else own
            *x, column, weight = (
                y.reshape(dates, -1, each)[date, take].ravel() for y in (*points, discrete, weights)
            )
            found.append(Moves(np.append(0, counts.cumsum() * each), x, column, weight))
        return found
