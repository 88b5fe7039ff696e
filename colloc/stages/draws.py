"""Rewards that are sums of a state's part times a draw's part, and the mean of the best of them.

A wage is a skill times an offer, and a taste is added. Then neither part is worked out more than
once, and each state, draw and choice takes one multiplication, one addition and one comparison.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from colloc.graph.folding import folded
from colloc.graph.nodes import Node, ancestors
from colloc.graph.program import expand
from colloc.graph.rewriting import has_branches
from colloc.graph.traced import Quantity, Traced, as_node
from colloc.support.arrays import Array, spread
from colloc.support.runtime import kernel

_MOST_TERMS = 8  # In one reward. Products of longer sums are quicker as they were written.

Terms = list[tuple[Quantity, Quantity | None]]  # A state's part, and a draw's if there is one.


class Separated(NamedTuple):
    """Each choice's reward, as a level plus the sum over some terms of a factor times a draw.

    Attributes
    ----------
    levels, factors
        By state, and by choice or by term.
    draws
        By term and draw.
    starts
        Where each choice's terms begin. It has at least one.
    """

    levels: Array
    factors: Array
    draws: Array
    starts: Array

    def mean_of_best(self, rows: Array, later: Array, probs: Array) -> Array:
        """Return the expected maximum at some states, given what each choice brings `later`."""
        values = np.empty(len(rows))
        _mean_of_best(*self, rows, later, probs, values)
        return values


def separated(rewards: Sequence[Quantity], states: int, draws: int) -> Separated | None:
    """Part each reward, whose graph has a point for each state and a branch for each draw.

    Return None if one does not come apart, or has a term that is not finite.
    """
    roots = [y.node for y in folded([Traced(as_node(y)) for y in rewards])]
    parts: dict[int, Terms | None] = {}
    for part in ancestors(roots):
        parts[part.serial] = _terms(part, [parts[a.serial] for a in part.args])
    levels, factors, by_draw, starts = [], list[Quantity](), list[Quantity](), [0]
    for root in roots:
        if (terms := parts[root.serial]) is None:
            return None
        levels.append(sum(x for x, y in terms if y is None))
        for x, y in [term for term in terms if term[1] is not None] or [(0.0, 0.0)]:
            factors.append(x)
            by_draw.append(y)
        starts.append(len(factors))
    by_state = _rows(levels + factors, states).T
    level, factor = (np.array(x, order="C") for x in np.hsplit(by_state, [len(levels)]))
    found = Separated(np.fmax(level, -np.inf), factor, _rows(by_draw, draws), np.array(starts))
    return found if np.isfinite(factor).all() and np.isfinite(found.draws).all() else None


def _rows(quantities: list[Quantity], count: int) -> Array:
    found = expand([Traced(as_node(x)) for x in quantities], [], 0)
    return np.array([spread(np.ravel(x.value), (count,)) for x in found])


def _terms(part: Node, args: list[Terms | None]) -> Terms | None:
    """Return a node as a sum of terms, given its arguments as such."""
    known = [own for own in args if own is not None]
    if len(known) < len(args):
        return None
    if has_branches(part):
        return [(1.0, Traced(part))] if part.payload.shape[-1] == 1 else None
    steady = [len(own) == 1 and own[0][1] is None for own in known]
    if all(steady):
        return [(Traced(part), None)]
    if part.kind not in "fi":
        return None
    match part.op, known:
        case "add", [left, right]:
            terms = left + right
        case "subtract", [left, right]:
            terms = left + [(-x, y) for x, y in right]
        case "negative", [own]:
            terms = [(-x, y) for x, y in own]
        case "multiply", [left, right]:
            terms = [
                (x * u, v if y is None else y if v is None else y * v)
                for x, y in left
                for u, v in right
            ]
        case "divide", [left, [(divisor, None)]]:
            terms = [(x / divisor, y) for x, y in left]
        case "where", [[(test, None)], left, right]:
            terms = [(np.where(test, x, 0.0), y) for x, y in left]
            terms += [(np.where(test, 0.0, x), y) for x, y in right]
        case _:
            return None
    return terms if len(terms) <= _MOST_TERMS else None


@kernel
def _mean_of_best(
    levels: Array,
    factors: Array,
    draws: Array,
    starts: Array,
    rows: Array,
    later: Array,
    probs: Array,
    values: Array,
) -> None:
    count, options = len(probs), levels.shape[1]
    # The spare rows take the sums of those choices of a pass that have several terms.
    table, sums, top = np.empty((len(draws) + 4, count)), len(draws), np.empty(count)
    for term in range(sums):
        for d in range(count):
            table[term, d] = draws[term, d]
    at, slopes, heights = np.empty(4, np.int64), np.empty(4), np.empty(4)
    for i in range(len(rows)):
        row = rows[i]
        for first in range(0, options, 4):  # Four choices stay in registers.
            for j in range(4):
                k = min(first + j, options - 1)
                at[j], slopes[j] = starts[k], factors[row, starts[k]]
                heights[j] = levels[row, k] + later[i, k] if later[i, k] > -np.inf else -np.inf
                if starts[k + 1] > starts[k] + 1:
                    at[j], slopes[j], table[sums + j] = sums + j, 1.0, 0.0
                    for term in range(starts[k], starts[k + 1]):
                        factor = factors[row, term]
                        for d in range(count):
                            table[sums + j, d] += factor * draws[term, d]
            a, b, c, e = at[0], at[1], at[2], at[3]
            sa, sb, sc, se = slopes[0], slopes[1], slopes[2], slopes[3]
            ha, hb, hc, he = heights[0], heights[1], heights[2], heights[3]
            total = 0.0
            if options <= 4:
                for d in range(count):
                    one = max(sa * table[a, d] + ha, sb * table[b, d] + hb)
                    total += probs[d] * max(one, max(sc * table[c, d] + hc, se * table[e, d] + he))
            else:
                for d in range(count):
                    one = max(sa * table[a, d] + ha, sb * table[b, d] + hb)
                    one = max(one, max(sc * table[c, d] + hc, se * table[e, d] + he))
                    top[d] = max(one, top[d]) if first else one
                    total += probs[d] * top[d]
            values[i] = total
