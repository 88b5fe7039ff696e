"""A table of one period's policy, in polynomial pieces that know their own error.

A piece is fitted to the max step at Chebyshev points. Its last coefficients say how far a fit of
lower degree would miss those points, and it is *trusted* only if that is well within the tolerance.
Any other piece merely predicts. It is cut up if more agents will come to it than that would cost.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from colloc.core import Decision, SolvedPeriod
from colloc.model.description import Description
from colloc.model.keys import probs_of
from colloc.population.agents import spaced
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array, product, spread

TOLERANCE = 1e-7  # Of a control, relative to its size plus `_FLOOR` times its mean size.
PASSES = 3  # About how often a doubtful step is solved, if it is predicted first.
_FLOOR = 1e-2
_TIGHTER = 10  # Without a horizon, where errors add up over many periods.
_SAFETY = 10  # At a kink, the error is several times the last coefficients.
POINTS = (1, 9, 7, 5)  # On each axis of a piece, by the number of axes.
_MOST_PARTS = 16  # Into which an axis of a piece is cut at once.
_CROWDING = 30  # How many more agents than the average may come to a piece.
_NARROWEST = 1e-11  # As a fraction of the domain. A jump is left in a piece this wide.
_NEGLIGIBLE = 1e-13  # A chance that no panel will draw.
_ON_A_KINK = 1e-6  # In positions.
_BEYOND = 1e300  # A level that the walk cuts off at the bound.
_MOST_NUMBERS = 2e7  # In a table.


class Pieces(NamedTuple):
    """A forest with a root for each key and each box of a grid. A row describes a piece.

    Attributes
    ----------
    key
        Its discrete state, combined with the draw of the shocks that are seen first.
    links
        Its first part; the parts on each axis, or 0 for a leaf; and whether it is trusted.
    wanted
        The parts on each axis that its error asks for: 1 if it is not yet fitted, 0 for no cut.
    powers
        By column, the coefficients of the powers of its coordinates, which run from -1 to 1.
    """

    key: Array
    corner: Array
    width: Array
    links: Array
    wanted: Array
    powers: Array


class PolicyTable:
    """The policy of a period, for about `budget` max steps.

    Its columns are the cumulated chances of all outcomes but the last, and then the continuous
    controls and the expectations under each discrete choice. An outcome is a discrete choice,
    together with a value of each shock whose chances vary.
    """

    def __init__(self, period: SolvedPeriod, edges: Array, budget: float) -> None:
        model = period.model
        self.period, self.model, axes = period, model, model.space.basis.axes
        self.edges, side = edges, edges.shape[1] - 1
        self._each, columns = POINTS[len(axes)] ** len(axes), _columns(model)
        self._budget = min(budget, _MOST_NUMBERS / max(columns, 1))
        self._aim = TOLERANCE / _SAFETY / (1 if model.horizon else _TIGHTER)
        self._sizes: Array | None = None
        key, *box = np.indices((keys(model), *[side] * len(axes))).reshape(1 + len(axes), -1)
        at = np.arange(len(axes)), np.array(box, dtype=int).reshape(-1, len(key)).T
        self.pieces = self._unfitted(key, self.edges[at], np.diff(self.edges)[at])

    def fit_everywhere(self, periods: int, agents: int) -> None:
        """Fit a fresh table before it is known where agents go, so that it predicts everywhere."""
        roots = np.arange(len(self.pieces.key))
        self._fit(roots)
        doubtful = roots[self.pieces.links[:, 2] == 0]
        # One round for all pieces is cheaper than a round whenever an agent comes to a new one.
        if len(self.edges) == 1 and self._budget > _MOST_PARTS / 2 * self._each * len(doubtful):
            visits = np.full(len(doubtful), _CROWDING * periods * agents / len(roots))
            self._improve(doubtful, visits, periods, 1.0)

    def refine(self, missed: Array, passes: float, miss_cost: float = 1.0) -> bool:
        """Improve the table for as long as that pays, and return whether it has changed.

        One pass over the agents has met the untrusted pieces `missed`, and so many `passes` like it
        are to come. Costs are counted in max steps at one state.
        """
        if not len(missed):
            return False
        index, counts = np.unique(missed[missed < len(self.pieces.key)], return_counts=True)
        return self._improve(index, counts * float(passes), passes, miss_cost)

    def _improve(self, index: Array, visits: Array, passes: float, miss_cost: float) -> bool:
        d, overhead, changed = len(self.edges), overhead_of(self.period), False
        while len(index):
            wanted = self.pieces.wanted[index]
            if d == 1:  # A crowded piece that is not yet fitted is cut at once, to save a round.
                wanted = np.where(wanted == 1, np.ceil(visits**0.5 / self._each * 4), wanted)
            # Each later pass with any miss pays for a call, which is spared if all can be mended.
            calls = max(0.0, passes - 1 - visits[wanted == 0].sum())
            gain = visits * miss_cost * (1 + overhead * min(1.0, calls / visits.sum()))
            parts = np.minimum(wanted, _MOST_PARTS).astype(np.int64)
            # On a line, trouble lies at points, which a few cuts isolate. Otherwise it is spread.
            cost = self._each * (np.minimum(wanted, _MOST_PARTS) if d == 1 else wanted**d)
            chosen = np.flatnonzero((wanted > 0) & (gain > cost))
            chosen = chosen[np.argsort(cost[chosen] / gain[chosen], kind="stable")]
            chosen = chosen[(self._each * parts[chosen] ** d).cumsum() <= self._budget]
            if (gain - cost)[chosen].sum() <= overhead:
                break
            whole, cut = chosen[parts[chosen] == 1], chosen[parts[chosen] > 1]
            new, counts = self._cut(index[cut], parts[cut]), parts[cut] ** d
            self._fit(np.concatenate([index[whole], new]))
            index = np.concatenate([np.delete(index, cut), new])
            visits = np.concatenate([np.delete(visits, cut), (visits[cut] / counts).repeat(counts)])
            doubtful, changed = self.pieces.links[index, 2] == 0, True
            index, visits = index[doubtful], visits[doubtful]
        return changed

    def _unfitted(self, key: Array, corner: Array, width: Array) -> Pieces:
        links = np.zeros((len(key), 3), dtype=np.int32)
        powers = np.zeros((len(key), _columns(self.model), self._each))
        return Pieces(key, corner, width, links, np.ones(len(key)), powers)

    def _cut(self, index: Array, parts: Array) -> Array:
        """Cut pieces into equal parts along every axis, and return the new pieces."""
        old, d = self.pieces, len(self.edges)
        counts = parts**d
        starts = counts.cumsum() - counts
        parent = index.repeat(counts)
        parts_of = parts.repeat(counts)
        old.links[index, 0], old.links[index, 1] = len(old.key) + starts, parts
        rank = np.arange(len(parent)) - starts.repeat(counts)
        place = rank[:, None] // parts_of[:, None] ** np.arange(d)[::-1] % parts_of[:, None]
        width = old.width[parent] / parts_of[:, None]
        new = self._unfitted(old.key[parent], old.corner[parent] + place * width, width)
        self.pieces = Pieces(*map(np.concatenate, zip(old, new, strict=True)))
        return len(old.key) + np.arange(len(parent))

    def _fit(self, index: Array) -> None:
        """Take the max step at the points of these pieces, and judge each."""
        pieces, space, each = self.pieces, self.model.space, self._each
        rule = _rule(len(self.edges))
        corner, width = pieces.corner[index].T[..., None], pieces.width[index].T[..., None]
        points = np.minimum(corner + width * rule.points[:, None], self.edges[:, -1:, None])
        discrete, draw = np.divmod(
            pieces.key[index].repeat(each), keys(self.model) // space.discrete_count
        )
        seen = [values[draw] for values in space.seen.values()]
        best = self.period.decide([*points.reshape(-1, len(discrete)), *seen], discrete, False)
        self._budget -= len(discrete) + overhead_of(self.period) * (not self.model.horizon)

        values, excess, futile = self._judge(best, rule)
        # Measured from its first value, a constant column is fitted without rounding.
        powers = ((values - values[..., :1]).reshape(-1, each) @ rule.to_powers).reshape(
            values.shape
        )
        powers[..., 0] += values[..., 0]
        pieces.powers[index], pieces.links[index, 2] = powers, (excess <= 1) & ~futile
        narrow = (pieces.width[index] < _NARROWEST * np.ptp(self.edges, axis=1)).all(axis=1)
        # A policy from cubic splines has about three derivatives, on average.
        wanted = np.maximum(np.ceil(excess ** (1 / 3)), 2)
        pieces.wanted[index] = np.where(futile | narrow | (excess <= 1), 0, wanted)

    def _judge(self, best: Decision, rule: _Rule) -> tuple[Array, Array, Array]:
        """Return the columns at the points, the error over its aim, and if cuts are futile."""
        model, problem, each = self.model, best.problem, self._each
        count, scope = len(best.best) // each, problem.choose(best.positions)

        def by_piece(values: Array) -> Array:
            flat = spread(values, (problem.size,)).reshape(count, each, -1)
            return np.ascontiguousarray(flat.transpose(0, 2, 1))

        chances = by_piece(np.ones(1) if best.chances is None else best.chances.ravel())
        matters, joint = chances.max(axis=2) > _NEGLIGIBLE, chances
        for name in varying_shocks(model):
            own = np.stack([by_piece(p) for p in scope[probs_of(name)]], axis=2)
            own = own.repeat(joint.shape[1] // model.options, axis=1)
            joint = np.where(joint[:, :, None] > 0, joint[:, :, None] * own, 0).reshape(
                count, -1, each
            )
        ends = joint.cumsum(axis=1)
        ends = ends[:, :-1] / ends[:, -1:]
        excess = rule.error(ends).max(axis=1, initial=0) / self._aim

        names = [*model.intervals, *model.expectations]
        levels = np.zeros((count, model.options, len(names), each))
        for j, name in enumerate(names):
            levels[:, :, j] = np.nan_to_num(by_piece(scope[name]), posinf=0, neginf=0)
        if self._sizes is None:
            self._sizes = np.abs(levels[matters]).mean(axis=(0, 2))
        infeasible = ~(best.best > -np.inf).reshape(count, each)
        futile: Array = np.logical_or(infeasible.all(axis=1), bool(problem.surfaces))
        for j, name in enumerate(names):
            level = levels[:, :, j]
            allowed = self._aim * (np.abs(level).min(axis=2) + _FLOOR * self._sizes[j])
            error = rule.error(level)
            own = np.where(error == 0, 0, error / allowed)
            if name in model.intervals:
                span, on_kink = problem.span(name, scope), by_piece(_on_a_kink(best, j)) > 0
                below, above = level - by_piece(span.lower), by_piece(span.upper) - level
                # Where a bound starts to bind there is a kink, however small the error looks.
                room = np.where(below + above > 0, np.minimum(below, above), np.inf).min(axis=2)
                own = np.where(room > _SAFETY * error, own, np.inf)
                # The model's code tells a kink from the least step beside it, as in `x != 0`.
                own[on_kink.any(axis=2)] = np.inf
                own[(level == level[..., :1]).all(axis=2)] = 0
                for gap, beyond in ((below, -_BEYOND), (above, _BEYOND)):
                    binds = (gap == 0).all(axis=2)
                    level[binds], own[binds] = beyond, 0
                # Cuts find the steps of a staircase, but cannot help where a kink moves.
                moves = np.diff(level).all(axis=2) & on_kink.all(axis=2)
                futile |= (matters & moves & (own > 0)).any(axis=1)
            excess = np.maximum(excess, np.where(matters, own, 0).max(axis=1))
        if model.choices:
            excess[_may_hide_a_choice(by_piece(best.choice_values), matters, rule)] = np.inf
        excess[infeasible.any(axis=1) | np.isnan(excess)] = np.inf
        columns = np.concatenate([np.nan_to_num(ends), levels.reshape(count, -1, each)], axis=1)
        return columns, excess, futile


def _on_a_kink(best: Decision, j: int) -> Array:
    """Return where a control rests on a switch in the model's code."""
    problem, found = best.problem, np.zeros(best.problem.size, dtype=bool)
    for kink in problem.kinks.get(problem.free[j], ()):
        found |= np.abs(best.positions[j] - kink.position) < _ON_A_KINK
    if any(function.differenced for function in problem.model.wiring.functions.values()):
        # Opaque code shows no switches, so feel for the edge of what is feasible.
        for step in -_ON_A_KINK, _ON_A_KINK:
            beside = best.positions.copy()
            beside[j] = np.clip(beside[j] + step, 0, 1)
            found |= ~(problem.combine(problem.choose(beside), None) > -np.inf)
    return found


def _may_hide_a_choice(choice_values: Array, chosen: Array, rule: _Rule) -> Array:
    """Return where a choice that is made at no point of a piece could be the best between them."""
    behind = choice_values.max(axis=1, keepdims=True) - choice_values
    behind = np.where(np.isfinite(behind).all(axis=2, keepdims=True), behind, 0)
    return (~chosen & (behind.min(axis=2) < np.abs(behind @ rule.to_bends).sum(axis=2))).any(axis=1)


class _Rule(NamedTuple):
    """Points in the unit box, and matrices that take the values there to coefficients."""

    points: Array
    to_powers: Array
    to_last: Array
    to_bends: Array

    def error(self, values: Array) -> Array:
        """Return the sum of the last Chebyshev coefficients, of values along a last axis."""
        flat = (values - values[..., :1]).reshape(-1, values.shape[-1])
        return np.abs(flat @ self.to_last).sum(axis=1).reshape(values.shape[:-1])


@functools.cache
def _rule(d: int) -> _Rule:
    n = POINTS[d]
    x = -np.cos(np.linspace(0, np.pi, n))

    def inverse(matrix: Array) -> Array:
        whole: Array = np.ones((1, 1))
        for _ in range(d):
            whole = np.kron(whole, np.linalg.inv(matrix).T)
        return whole

    series, degrees = inverse(chebyshev.chebvander(x, n - 1)), np.indices([n] * d).reshape(d, n**d)
    last = (degrees >= n - max(2, n // 3)).any(axis=0)
    points = np.reshape(product(*[(x + 1) / 2] * d), (d, n**d))
    to_powers = inverse(np.vander(x, increasing=True))
    return _Rule(points, to_powers, series[:, last], series[:, degrees.sum(axis=0) > 1])


def varying_shocks(model: Description) -> list[str]:
    """Return the shocks whose chances depend on the state or the choice."""
    return [name for name, shock in model.space.shocks.items() if not has_fixed_probs(shock)]


def outcome_count(model: Description) -> int:
    """Return the number of outcomes among which an agent's one uniform draw decides."""
    shocks = model.space.shocks
    return model.options * math.prod(len(shocks[name].values) for name in varying_shocks(model))


def keys(model: Description) -> int:
    """Return the number of combinations of a discrete state and a draw that is seen first."""
    space = model.space
    return space.discrete_count * (1 if space.seen_probs is None else len(space.seen_probs))


def _columns(model: Description) -> int:
    levels = len(model.intervals) + len(model.expectations)
    return outcome_count(model) - 1 + model.options * levels


def overhead_of(period: SolvedPeriod) -> float:
    """Return about how many states a max step solves in the time that Python takes to set it up."""
    model = period.model
    search = max(1, len(model.intervals)) * (10 if period.multimodal else 1)
    return 3000 / (model.options * search * (1 + model.shock_nodes.count / 10))


def landing_nodes(period: SolvedPeriod) -> Array | None:
    """Return the nodes to which every choice leads, if the method searches among those alone."""
    axes = period.grid.axes
    searches = len(axes) == 1 and period.model.intervals and not period.interpolates
    return np.array(axes[0].nodes) if searches else None


def are_few(period: SolvedPeriod, agents: int) -> bool:
    """Return whether it is cheaper to solve these agents' steps over again than a call a period."""
    return agents * PASSES < overhead_of(period) and not period.model.mortal


def table_for(period: SolvedPeriod, periods: int, agents: int) -> PolicyTable | None:
    """Return an empty table of this policy for so many periods, unless none could pay."""
    model, overhead = period.model, overhead_of(period)
    axes, steps = model.space.basis.axes, periods * agents
    kinds = keys(model) * model.options * model.shock_nodes.count
    if len(axes) >= len(POINTS) or kinds > _MOST_NUMBERS / 10:
        return None
    # Without a table every state is solved, and every period is a call. A table takes a few calls.
    calls = 9 if model.horizon else 20 if are_few(period, agents) else 40
    if steps + periods * overhead < calls * overhead:
        return None
    budget = steps / (2 if len(axes) < 2 else 8)
    if len(axes) < 2 or are_few(period, agents):
        budget += min(min(periods - 1, 80) * overhead / 2, 25 * steps)
    if (nodes := landing_nodes(period)) is not None:
        # Between nodes that policy is a staircase, which no polynomial predicts.
        cost = len(nodes) * keys(model) * POINTS[1]
        pays = cost < min(steps + periods * overhead, _MOST_NUMBERS / _columns(model))
        return PolicyTable(period, nodes[None], cost + steps / 4) if pays else None
    roots = min(budget / 2, _MOST_NUMBERS / 2 / max(_columns(model), 1))
    roots /= keys(model) * POINTS[len(axes)] ** len(axes)
    if roots < 1:
        return None
    side = min(int(roots ** (1 / max(len(axes), 1))), max([1, *(a.node_count for a in axes)]))
    edges = np.array([spaced(axis, side + 1) for axis in axes]).reshape(-1, side + 1)
    return PolicyTable(period, edges, budget)
