"""The choose stage as an expression. It follows the look-ups, so no table holds its kink."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from colloc.cuts.expressions import Expression
from colloc.cuts.numbers import is_exactly
from colloc.model.description import Description


def best_of(model: Description, values: Sequence[Expression]) -> Expression:
    """Return the expected maximum of the options' values. Later choices are nested in earlier."""
    return _nested(model, values, None)[0]


def mean_over_choices(
    model: Description, values: Sequence[Expression], outcomes: Sequence[Expression]
) -> Expression:
    """Return the mean of an outcome of each option, weighted by the chance that it is chosen."""
    return _nested(model, values, outcomes)[1]


def _nested(
    model: Description, values: Sequence[Expression], outcomes: Sequence[Expression] | None
) -> tuple[Expression, Expression]:
    pairs = [*zip(values, outcomes or values, strict=True)]
    for choice, scale in reversed([*zip(model.choices.values(), model.scales, strict=True)]):
        nests = (pairs[k : k + len(choice)] for k in range(0, len(pairs), len(choice)))
        pairs = [_best(nest, scale, outcomes is not None) for nest in nests]
    return pairs[0]


def _best(
    nest: list[tuple[Expression, Expression]], scale: float, with_mean: bool
) -> tuple[Expression, Expression]:
    nest = [pair for pair in nest if not is_exactly(pair[0].constant, -np.inf)] or nest[:1]
    if len(nest) == 1:
        return nest[0]
    graph, (_, mean) = nest[0][0].graph, nest[-1]
    step = graph.as_written
    # An option that is not feasible must leave no nan in the value or in its derivatives.
    values = [step("feasible", y) for y, _ in nest]
    top = functools.reduce(functools.partial(step, "maximum"), values)
    if not scale:
        for value, (_, outcome) in (
            zip(values[-2::-1], nest[-2::-1], strict=True) if with_mean else ()
        ):
            mean = step("where", step("equal", value, top), outcome, mean)
        return top, mean
    top = step("constant", top)
    odds = [step("exp", step("subtract", value, top) / scale) for value in values]
    total = graph.sum([(x, 1.0) for x in odds])
    if with_mean:
        mean = (
            graph.sum([(x * outcome, 1.0) for x, (_, outcome) in zip(odds, nest, strict=True)])
            / total
        )
    return top + step("log", total) * scale, mean
