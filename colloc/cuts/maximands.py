"""What the form of an objective shows: where it is defined, and how its best choice moves."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from colloc.cuts.curvature import (
    direction,
    is_a_root,
    is_concave,
    is_nonnegative,
    poles,
    slope_in,
    times,
    together,
)
from colloc.cuts.expressions import Expression, ancestors
from colloc.cuts.numbers import sign_of

_SPENT = "what is spent"


def order_of(
    objective: Expression, ends: list[Expression], x: Expression, y: Expression
) -> int | Expression | None:
    """Return how the best control `x` moves with `y`, if Topkis's theorem shows that.

    A concave function of ``cash(y) - cost(x)`` has increasing differences in the two, so the
    cost of the best choice rises with cash, whatever the terms that read `x` alone are like.
    """
    graph, costs = x.graph, set()
    guards = {part.args[0] for part in ancestors([objective]) if part.op == "guard"}
    unsigned = (base for base in poles([objective]) if base.reads(x) and base.reads(y))
    if not all(base in guards or is_nonnegative(base) for base in unsigned):
        return None  # Beyond a pole, a function that is concave before it is convex.
    for meeting, outer, weight in _meetings(objective, x, y):
        cash = outer and direction(meeting, y)
        if not (outer and cash and len(outer.terms) == 1):
            return None
        if not is_concave(outer, weight, graph.variable(_SPENT)):
            return None
        costs.add(graph.sum([(t, -cash * w) for t, w in meeting.terms if t.reads(x)]))
    rises = together(direction(cost, x) for cost in costs)
    moving = together(direction(end, y) for end in ends)
    if rises and times(moving, rises) in (0, 1):
        return rises
    return costs.pop() if len(costs) == 1 and moving == 0 else None


def meets_in_sums(objective: Expression, x: Expression, y: Expression) -> bool:
    """Return whether `x` and `y` meet, and only as in ``cash(y) - cost(x)``."""
    outers = [outer for _, outer, _ in _meetings(objective, x, y)]
    return bool(outers) and None not in outers


def _meetings(
    objective: Expression, x: Expression, y: Expression
) -> Iterator[tuple[Expression, Expression | None, Any]]:
    """Yield where `x` first meets `y` in each term, the term as a function of that, and its weight.

    The function is None unless that is a sum, and all that it reads of them.
    """
    for term, weight in objective.terms:
        if term.reads(x) and term.reads(y):
            meeting = next(part for part in ancestors([term]) if part.reads(x) and part.reads(y))
            (outer,) = x.graph.rewritten([term], {meeting: x.graph.variable(_SPENT)})
            plain = meeting.op == "sum" and not (outer.reads(x) or outer.reads(y))
            yield meeting, outer if plain else None, weight


def within_domain(
    objective: Expression, x: Expression, ends: tuple[Expression, Expression], draws: int
) -> tuple[Expression, tuple[Expression, Expression]]:
    """Narrow the bounds to where utility is defined, and drop the guards that then hold."""
    graph, (lower, upper), kept, singular = x.graph, ends, [], poles([objective])
    for term, weight in objective.terms:
        bases = _positive_parts(term, weight) if sign_of(weight, strictly=True) else []
        linear = [base for base in bases if slope_in(base, x) is not None]
        for base in (base for base in linear if not base.needs & draws):
            slope = slope_in(base, x)
            others = [(part, -own / slope) for part, own in base.terms if part is not x]
            root = graph.sum(others, -base.constant / slope)
            if sign_of(slope) == 1:
                lower = graph("maximum", lower, root)
            else:
                upper = graph("minimum", upper, root)
        # A pole keeps its guard: on a bound, rounding can leave c just below zero.
        if not (term.op == "guard" and term.args[0] in linear) or term.args[0] in singular:
            kept.append((term, weight))
    return graph.sum(kept, objective.constant), (lower, upper)


def guarded(reward: Expression, controls: list[Expression]) -> Expression:
    """Rule out the far side of each of a reward's `poles` that is linear in a control."""
    for term, weight in reward.terms:
        for base in poles([term]):
            linear = any(slope_in(base, x) is not None for x in controls)
            if linear and base in _positive_parts(term, weight):
                reward += reward.graph("guard", base)
    return reward


def _positive_parts(term: Expression, weight: Any) -> list[Expression]:
    """Return what has to be at least zero for a term of the reward to be defined."""
    found, waiting = [], [term]
    for part in waiting:  # The list grows as the loop goes.
        if part.op in ("log", "guard") or (part.op == "power" and is_a_root(part)):
            found.append(part.args[0])
        if part.op in ("log", "power", "multiply", "guard"):
            waiting += part.args
        elif part.op == "sum":
            waiting += [x for x, own in part.terms if sign_of(own, strictly=True)]
    inverse = term.op == "power" and term.args[1].op == "number" and sign_of(term.args[1].detail)
    return found + [term.args[0]] * (inverse == -1 == sign_of(weight)) if term.args else found
