"""The few quantities that carry all that is known early to what happens late."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from colloc.cuts.expressions import LOOK_UPS, Expression, Graph, ancestors
from colloc.cuts.numbers import Number, axes_of, sign_of, tidy


class Cut(NamedTuple):
    """Some expressions as functions of a few early quantities.

    Each quantity has a *role*: the continuous state that it is most like. Its table takes that
    state's spacing, and inside the cut it goes by that state's variable. So two stages that differ
    only in how their quantities came about are the same expression, and share a table.

    Attributes
    ----------
    inside
        The expressions.
    quantities
        What each role stands for, outside the cut.
    """

    inside: list[Expression]
    quantities: dict[int, Expression]


def separated(
    roots: Sequence[Expression],
    late: int,
    states: Sequence[Expression],
    main: int,
    whole: Collection[Expression] = (),
    drawn: int = 0,
) -> Cut | None:
    """Cut before the `late` variables and axes; return None if that takes too many roles.

    Parameters
    ----------
    main
        The state in whose units a sum is measured, if it is among the terms.
    whole
        Early expressions that are not to be taken apart.
    drawn
        The axes of shocks that are drawn before the cut, which the quantities have to carry.
    """
    graph = states[0].graph
    ways = []
    for kept in dict.fromkeys([frozenset([*whole, *_floored(roots, late)]), frozenset(whole)]):
        grouped = _grouped(graph, roots, late, states[main], kept, drawn)
        ways.append((grouped, _fewest(graph, _early(grouped, late), states, whole, drawn)))
    grouped, found = min(ways, key=lambda way: len(way[1]))
    if len(found) > len(states):
        return None
    roles = _roles(found, grouped, states, main) or {main: states[main]}
    inside = graph.rewritten(grouped, {x: states[role] for role, x in roles.items()})
    return Cut(inside, {role: _opened(x) for role, x in roles.items()})


def normalised(
    terms: list[tuple[Expression, Number]], unit: Expression, late: int = 0
) -> tuple[Expression, Number] | None:
    """Return a sum in which one weight, by choice the `unit`'s, has size one; and its factor.

    None if the other weights then vary along `late` axes.
    """
    pivots = [(term is not unit, k) for k, (term, x) in enumerate(terms) if np.all(x != 0)]
    factor = terms[min(pivots)[1]][1] if pivots else 1.0
    if pivots and min(pivots)[0] and sign_of(factor) == -1:
        factor = -factor  # Turned round, a table would crowd its nodes at the wrong end.
    ratios = [(term, tidy(weight / factor)) for term, weight in terms]
    if any(axes_of(weight) & late for _, weight in ratios):
        return None
    return unit.graph.sum(ratios), factor


def _floored(roots: Sequence[Expression], late: int) -> list[Expression]:
    """Return the early sums with a floor. A table on such a one begins there, and has no kink."""
    floors = (x for x in ancestors(roots) if x.op == "maximum" and not x.needs & late)
    return [
        x
        for x in floors
        if {arg.op for arg in x.args} == {"number", "sum"} and max(len(a.args) for a in x.args) > 1
    ]


def _grouped(
    graph: Graph,
    roots: Sequence[Expression],
    late: int,
    unit: Expression,
    whole: Collection[Expression],
    drawn: int,
) -> list[Expression]:
    """Mark each place where several early variables come together."""
    made: dict[Expression, Expression] = {}
    for part in ancestors(roots):
        moving = [arg for arg in part.args if arg.needs >> graph.ndim]
        early = not part.needs & late
        if not moving:
            made[part] = part
        elif early and (part in whole or (part.op != "sum" and len(moving) > 1)):
            made[part] = graph.as_written("group", part)
        elif part.op != "sum":
            args = [made[arg] for arg in part.args]
            made[part] = graph.as_written(part.op, *args, detail=part.detail)
        elif (carried := _carried(part, late, drawn)) is not None:
            terms = [(made[term], x) for term, x in part.terms if term.needs & late]
            made[part] = graph.sum([*terms, (graph.as_written("group", carried[0]), 1)], carried[1])
        else:
            terms = [(made[term], x) for term, x in part.terms if term.needs & late]
            for own in _proportional(
                [pair for pair in part.terms if not pair[0].needs & late], late
            ):
                joint = normalised(own, unit, late) if len(own) > 1 else None
                if joint is None:
                    terms += [(made[term], weight) for term, weight in own]
                else:
                    terms.append((graph.as_written("group", joint[0]), joint[1]))
            made[part] = graph.sum(terms, part.detail)
    return [made[root] for root in roots]


def _carried(total: Expression, late: int, drawn: int) -> tuple[Expression, Number] | None:
    """Part a sum into its early terms with all that is `drawn`, and a constant that is not."""
    terms = [pair for pair in total.terms if not pair[0].needs & late]
    axes = [axes_of(weight) for _, weight in terms]
    if not (terms and any(x & drawn for x in [*axes, axes_of(total.detail)])):
        return None
    before = _first(total.detail, late) if axes_of(total.detail) & drawn else 0.0
    after = _first(total.detail - before, drawn)
    noise = 1e-14 * np.abs(total.detail).max()
    if any(x & late for x in axes) or not (np.abs(before + after - total.detail) <= noise).all():
        return None
    return total.graph.sum(terms, before), after


def _first(x: Number, axes: int) -> Number:
    """Return the entries of a number at the first outcome along some axes."""
    own = np.asarray(x)
    return own[tuple(slice(0, 1 if axes >> k & 1 else None) for k in range(own.ndim))]


def _proportional(
    terms: list[tuple[Expression, Number]], late: int
) -> list[list[tuple[Expression, Number]]]:
    """Sort terms by the late axes of their weights, since only like ones go together."""
    kinds: dict[int, list[tuple[Expression, Number]]] = {}
    for term, weight in terms:
        kinds.setdefault(axes_of(weight) & late, []).append((term, weight))
    return [*kinds.values()]


def _early(roots: Sequence[Expression], late: int) -> list[Expression]:
    """Return the groups and the early variables at which a walk from the roots first arrives."""
    found, seen, waiting = [], set(), list(roots)
    for part in waiting:  # The list grows as the loop goes.
        if part not in seen:
            seen.add(part)
            if part.op not in ("group", "variable"):
                waiting += part.args
            elif not part.needs & late:
                found.append(part)
    return found


def _fewest(
    graph: Graph,
    found: list[Expression],
    states: Sequence[Expression],
    whole: Collection[Expression],
    drawn: int,
) -> list[Expression]:
    """Take the variables themselves, in place of quantities that are no fewer than those."""
    clusters: dict[int, list[Expression]] = {}
    for x in found:
        needs, members = x.needs >> graph.ndim, [x]
        for other in [other for other in clusters if other & needs]:
            needs, members = needs | other, clusters.pop(other) + members
        clusters[needs] = members
    fewest = []
    for needs, members in clusters.items():
        variables = [x for x in graph.variables.values() if x.needs >> graph.ndim & needs]
        plain = len(variables) == 1 or all(x in states for x in variables)
        tie = len(variables) == len(members) and not any(
            _opened(x) in whole or x.needs & drawn for x in members
        )
        fewest += variables if len(variables) < len(members) or (tie and plain) else members
    return fewest


def _roles(
    found: list[Expression], roots: list[Expression], states: Sequence[Expression], main: int
) -> dict[int, Expression]:
    """Give each quantity its own state, else one that it moves tomorrow, else one that it reads."""
    feeds: dict[Expression, list[int]] = {x: [] for x in found}
    for part in ancestors(roots):
        if part.op in LOOK_UPS:
            for role, arg in zip(roles_of(part), part.args, strict=False):
                reached = {arg}.union(*(own.args for own in ancestors([arg], beyond=found)))
                for x in reached.intersection(found):
                    feeds[x].append(role)
    ranked = sorted(range(len(states)), key=lambda role: role != main)
    roles: dict[int, Expression] = {}
    for x in sorted(found, key=lambda x: (x not in states, len({*feeds[x]}) or len(states) + 1)):
        wishes = [role for role in ranked if x is states[role]] + feeds[x]
        wishes += [role for role in ranked if x.reads(states[role])] + ranked
        roles[next(role for role in wishes if role not in roles)] = x
    return roles


def roles_of(look_up: Expression) -> Sequence[int]:
    """Return the role of each coordinate of a look-up."""
    return look_up.detail[0].roles if look_up.op == "table" else range(len(look_up.args) - 1)


def _opened(x: Expression) -> Expression:
    return x.args[0] if x.op == "group" else x


def flipped(ends: tuple[Expression, Expression], weight: Number) -> tuple[Expression, Expression]:
    """Return the ends of an interval in order, after they have been multiplied by `weight`."""
    return ends if sign_of(weight) == 1 else ends[::-1]
