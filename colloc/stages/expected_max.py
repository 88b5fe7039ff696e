"""The value of discrete states before shocks are seen, for many states and many draws.

Such a model has a problem for each state, draw and choice, which is too many to hold. So what
each choice brings tomorrow is worked out once for each state, and only today's reward meets the
draws: in a kernel if it comes apart, and else in one graph that the machine runs state by state.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from colloc.errors import ModelError
from colloc.graph.folding import folded
from colloc.graph.program import expand
from colloc.graph.traced import Quantity, Traced, as_node, is_traced
from colloc.model.description import Description
from colloc.model.keys import AHEAD, DISCOUNT, MEAN_BEQUEST, REWARD, TERMINAL
from colloc.model.preferences import expectation, weighted
from colloc.model.wiring import Scope
from colloc.problems.problem import Problem
from colloc.stages import audit
from colloc.stages.draws import Separated, separated
from colloc.support.arrays import Array, product, spread
from colloc.support.runtime import kernel
from colloc.tables.table import Continuation

_FIRST = 16  # States on which a trace is checked against the functions themselves.


def has_expected_max(model: Description) -> bool:
    """Return whether all is discrete, and the shocks that are seen first affect today alone."""
    space = model.space
    later = model.wiring.with_role(*AHEAD)
    plain = not (space.continuous or model.intervals or model.recursive or model.expectations)
    plain &= MEAN_BEQUEST not in model.wiring.functions
    return (
        bool(space.seen) and plain and model.bias == 1 and not model.wiring.uses(later, space.seen)
    )


def expected_max(model: Description, continuation: Continuation | None, t: int) -> Array:
    """Return the value of each discrete state."""
    count = model.space.discrete_count
    discrete = np.arange(count) if model.reachable is None else model.reachable[t]
    if t + 1 == model.horizon:
        Options.of(model, discrete[:_FIRST], t, continuation is not None)
    options = _shared(model, t) or Options.of(model, discrete, t, continuation is not None)
    values = options.mean_of_best(discrete, continuation)
    if not np.isfinite(values).all():
        _refuse(model, continuation, discrete[~np.isfinite(values)][:1], t)
    # As in `as_reachable`, any other state stands for the next one that can be reached.
    return values.repeat(np.diff(discrete[:-1], prepend=-1, append=count - 1))


class Options(NamedTuple):
    """All that can be known of the choices at some states without tomorrow's value.

    Attributes
    ----------
    rows
        The place of each discrete state among those that it covers.
    targets, weights
        By state, choice and shock node: tomorrow's discrete state, and its discounted chance.
    barred
        By state and choice: ``-inf`` if a constraint rules it out whatever is drawn, and else 0.
    rewards
        None if they do not come apart, or there are taste shocks.
    """

    model: Description
    t: int
    rows: Array
    targets: Array
    weights: Array
    barred: Array
    rewards: Separated | None

    @classmethod
    def of(cls, model: Description, discrete: Array, t: int, goes_on: bool) -> Options:
        """Work them out, and refuse any that makes no sense."""
        space, shape = model.space, (len(discrete), model.options)
        first_draw = [x[:1].repeat(len(discrete)) for x in space.seen.values()]
        problem = Problem.at(model, first_draw, discrete, t)
        scope, barred = problem.choose([]), np.zeros(problem.size)
        live = spread(problem.combine(scope, None), (problem.size,)) > -np.inf
        audit.check_weights(problem, scope, live, goes_on)
        targets: Array = np.empty((0, problem.size), np.int64)
        weights: Array = np.empty((0, problem.size))
        if goes_on:
            _, ahead, chances, nodes = problem.outcomes(scope)
            weight = weighted(scope[DISCOUNT], 1.0 if chances is None else chances)
            weight = weighted(weight, scope.drawn_discount) if model.has_kernel else weight
            targets, weights = spread(ahead, nodes, np.int64), spread(weight, nodes)
        drawn = [key for key in model.constraints if model.wiring.uses([key], space.seen)]
        for key in (key for key in model.constraints if key not in drawn):
            barred[~(spread(scope[key], (problem.size,)) >= 0)] = -np.inf
        rows = np.zeros(space.discrete_count, dtype=np.int64)
        rows[discrete] = np.arange(len(discrete))
        rewards, probs = _rewards(model, discrete, t), space.seen_probs
        assert probs is not None
        plain = not any(model.scales) and probs.all()
        parts = separated(rewards, len(discrete), len(probs)) if plain else None
        targets, weights = (
            np.array(x.reshape(-1, problem.size).T.reshape(*shape, -1), order="C")
            for x in (targets, weights)
        )
        return cls(model, t, rows, targets, weights, barred.reshape(shape), parts)

    def mean_of_best(self, discrete: Array, continuation: Continuation | None) -> Array:
        """Return the value of some of the states."""
        model, rows, everywhere = self.model, self.rows[discrete], np.arange(len(self.rows))
        later, tomorrow = np.empty((len(rows), model.options)), np.empty(0)
        if continuation is not None:
            tomorrow = spread(continuation([], everywhere, everywhere.shape), everywhere.shape)
        _look_ahead(self.targets, self.weights, self.barred, rows, np.array(tomorrow), later)
        if self.rewards is not None:
            assert model.space.seen_probs is not None
            return self.rewards.mean_of_best(rows, later, np.array(model.space.seen_probs))
        values = _by_graph(model, discrete, later, self.t, False)
        return _by_graph(model, discrete, later, self.t, True) if np.isnan(values).any() else values


def _shared(model: Description, t: int) -> Options | None:
    """Return the options of all periods but the last, if they are the same and all make sense."""
    assert model.horizon is not None
    keys = [key for key in model.wiring.functions if key != TERMINAL]
    if t + 1 == model.horizon or model.by_age or model.wiring.uses(keys, ["t"]):
        return None
    if Options not in model.structures:
        visited = np.full(model.space.discrete_count, model.reachable is None)
        for discrete in model.reachable[:-1] if model.reachable else ():
            visited[discrete] = True
        try:
            model.structures[Options] = Options.of(model, np.flatnonzero(visited), t, True)
        except ModelError:
            model.structures[Options] = None  # The period in which it matters will say why.
    # A solution keeps its model, and has no use for them.
    return model.structures[Options] if t else model.structures.pop(Options)


def _refuse(model: Description, continuation: Continuation | None, discrete: Array, t: int) -> None:
    part = Problem.at(model, [], discrete, t)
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


def _rewards(model: Description, discrete: Array, t: int) -> list[Quantity]:
    """Trace the reward of each choice, with a point for each state and a branch for each draw."""
    space, options, rewards = model.space, product(*model.choices.values()), []
    states = Scope(model.wiring, space.values_in(discrete) | {"t": t}, model.constants)
    draws = {name: Traced(as_node(x[:, None, None])) for name, x in space.seen.items()}
    for k in range(model.options):
        choice = {name: x[k] for name, x in zip(model.choices, options, strict=True)}
        chosen = Scope(model.wiring, draws | choice, states)
        reward = chosen[REWARD]
        for key in (key for key in model.constraints if model.wiring.uses([key], space.seen)):
            reward = np.where(chosen[key] >= 0, reward, -np.inf)
        rewards.append(reward)
    return rewards


def _by_graph(model: Description, discrete: Array, later: Array, t: int, with_nan: bool) -> Array:
    mean = expected_max_of(model, discrete, [own.copy() for own in later.T], t, with_nan)
    return spread(expand(folded([mean]), [], 0)[0].value, discrete.shape)


def expected_max_of(
    model: Description, discrete: Array, later: list[Quantity], t: int, with_nan: bool = True
) -> Quantity:
    """Trace the value, given what comes `later` by choice. To allow for nan takes longer."""
    choice_values: list[Quantity] = []
    for reward, own in zip(_rewards(model, discrete, t), later, strict=True):
        choice_value = reward + Traced(as_node(own))
        choice_values.append(np.fmax(choice_value, -np.inf) if with_nan else choice_value)
    for values, scale in reversed([*zip(model.choices.values(), model.scales, strict=True)]):
        nests = [
            choice_values[k : k + len(values)] for k in range(0, len(choice_values), len(values))
        ]
        choice_values = [_best_of(nest, scale) for nest in nests]
    assert model.space.seen_probs is not None
    return expectation(choice_values[0], model.space.seen_probs[:, None, None], (), 0.0)


def _best_of(choice_values: list[Quantity], scale: float) -> Quantity:
    if not (is_traced(scale) or scale):
        return functools.reduce(np.maximum, choice_values)
    return scale * functools.reduce(
        np.logaddexp, [choice_value / scale for choice_value in choice_values]
    )


@kernel
def _look_ahead(
    targets: Array, weights: Array, barred: Array, rows: Array, tomorrow: Array, later: Array
) -> None:
    """Write what each choice brings after today. A weight of zero cancels any value."""
    for i in range(len(rows)):
        row = rows[i]
        for k in range(later.shape[1]):
            total = barred[row, k]
            for node in range(targets.shape[2]):
                if weights[row, k, node] != 0:
                    total += weights[row, k, node] * tomorrow[targets[row, k, node]]
            later[i, k] = total if total == total else -np.inf
