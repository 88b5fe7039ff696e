"""The value of discrete states before shocks are seen, for many states and many draws.

Such a model has a problem for each state, draw and choice, which is too many to hold. So the best
of the choices, and its mean over the draws, are one graph that the machine runs state by state.
"""

from __future__ import annotations

import functools

import numpy as np

from colloc.errors import ModelError
from colloc.graph.folding import folded
from colloc.graph.program import expand
from colloc.graph.traced import Quantity, Traced, as_node
from colloc.model.description import Description
from colloc.model.keys import AHEAD, DISCOUNT, REWARD
from colloc.model.preferences import expectation, weighted
from colloc.model.wiring import Scope
from colloc.problems.problem import Problem
from colloc.stages import audit
from colloc.support.arrays import Array, product, spread
from colloc.tables.table import Continuation

_FIRST = 16  # States on which a trace is checked against the functions themselves.


def has_expected_max(model: Description) -> bool:
    """Return whether all is discrete, and the shocks that are seen first affect today alone."""
    space = model.space
    later = model.wiring.with_role(*AHEAD)
    plain = not (space.continuous or model.intervals or model.recursive or model.expectations)
    return (
        bool(space.seen) and plain and model.bias == 1 and not model.wiring.uses(later, space.seen)
    )


def expected_max(model: Description, continuation: Continuation | None, t: int) -> Array:
    """Return the value of each discrete state."""
    everywhere = np.arange(model.space.discrete_count)
    discrete = everywhere if model.reachable is None else model.reachable[t]
    if t + 1 == model.horizon:
        _at(model, continuation, discrete[:_FIRST], t)
    return _at(model, continuation, discrete, t)[
        discrete.searchsorted(model.as_reachable(everywhere, t))
    ]


def _at(model: Description, continuation: Continuation | None, discrete: Array, t: int) -> Array:
    space = model.space
    problem = Problem.at(
        model, [x[:1].repeat(len(discrete)) for x in space.seen.values()], discrete, t
    )
    scope, later = problem.choose([]), np.zeros((len(discrete), model.options))
    live = spread(problem.combine(scope, None), (problem.size,)) > -np.inf
    audit.check_weights(problem, scope, live, continuation is not None)
    if continuation is not None:
        later.ravel()[:] = weighted(scope[DISCOUNT], problem.expect(scope, continuation))

    for key in (key for key in model.constraints if not model.wiring.uses([key], space.seen)):
        later.ravel()[~(spread(scope[key], (problem.size,)) >= 0)] = -np.inf
    values = _mean_of_best(model, discrete, np.fmax(later, -np.inf), t, False)
    if np.isnan(values).any():
        values = _mean_of_best(model, discrete, np.fmax(later, -np.inf), t, True)

    if not np.isfinite(values).all():
        part = Problem.at(model, [], discrete[~np.isfinite(values)][:1], t)
        choice_value = spread(part.choice_value(part.choose([]), continuation), (part.size,))
        lost = ~np.isfinite(np.fmax.reduce(choice_value.reshape(-1, model.options), axis=1))
        audit.check_constraints(part, lost.repeat(model.options))
        where = part.describe(
            lost.repeat(model.options) & (np.arange(part.size) % model.options == 0), False
        )
        raise ModelError(
            f"no choice has a finite value at {where}. Give it a feasible choice, or keep "
            "`entrants` from reaching it."
        )
    return values


def _mean_of_best(
    model: Description, discrete: Array, later: Array, t: int, with_nan: bool
) -> Array:
    """Add each choice's reward to what comes `later`. To allow for a reward of nan takes longer."""
    space, options = model.space, product(*model.choices.values())
    states = Scope(model.wiring, space.values_in(discrete) | {"t": t}, model.constants)
    draws = {name: Traced(as_node(x[:, None, None])) for name, x in space.seen.items()}
    choice_values: list[Quantity] = []
    for k in range(model.options):
        choice = {name: x[k] for name, x in zip(model.choices, options, strict=True)}
        chosen = Scope(model.wiring, draws | choice, states)
        choice_value = chosen[REWARD] + Traced(as_node(later[:, k].copy()))
        for key in (key for key in model.constraints if model.wiring.uses([key], space.seen)):
            choice_value = np.where(chosen[key] >= 0, choice_value, -np.inf)
        choice_values.append(np.fmax(choice_value, -np.inf) if with_nan else choice_value)
    for values, scale in reversed([*zip(model.choices.values(), model.scales, strict=True)]):
        nests = [
            choice_values[k : k + len(values)] for k in range(0, len(choice_values), len(values))
        ]
        choice_values = [_best_of(nest, scale) for nest in nests]
    assert space.seen_probs is not None
    mean = expectation(choice_values[0], space.seen_probs[:, None, None], (), 0.0)
    return spread(expand(folded([mean]), [], 0)[0].value, discrete.shape)


def _best_of(choice_values: list[Quantity], scale: float) -> Quantity:
    if not scale:
        return functools.reduce(np.maximum, choice_values)
    return scale * functools.reduce(
        np.logaddexp, [choice_value / scale for choice_value in choice_values]
    )
