"""Faults in a model that show only once its functions are evaluated."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.model.keys import (
    CONSUMPTION,
    DISCOUNT,
    KERNEL,
    REWARD,
    SURVIVAL,
    bounds_of,
    probs_of,
    transition_of,
)
from colloc.model.preferences import CRRA
from colloc.model.wiring import Scope
from colloc.problems.problem import Problem
from colloc.shocks.quadrature import has_fixed_probs
from colloc.stages.choose import choose
from colloc.stages.decision import Decision
from colloc.support.arrays import Array, spread
from colloc.tables.table import Terminal

# Irrational, so that no trial lands exactly on a pole, and crowded at the ends.
_NEAR = np.geomspace(1e-9, 1e-2, 8) / np.sqrt(2)
_TRIALS = np.r_[_NEAR, (np.arange(1, 24) + np.pi / 100) / 24, 1 - _NEAR[::-1]]


class NoFeasibleChoiceError(ModelError):
    """Every choice risks a value of ``-inf``: the model's fault, or that of a failed iteration."""


def check_problem(problem: Problem) -> None:
    """Before solving, check the bounds and the discount, and look for a pole in the reward."""
    model = problem.model
    check_bounds(problem)
    if model.mortal and not model.wiring.uses([SURVIVAL], model.intervals):
        scope = problem.choose([np.full(problem.size, 0.5)] * len(model.intervals))
        check_weights(problem, scope, np.full(problem.size, not model.choices), drawn=False)
    if model.horizon is None:
        corners = [np.array([[0.0], [0.5], [1.0]])] * len(model.intervals)
        scope = model.constants if model.steady_discount else problem.choose(corners)
        lowest = np.fmin.reduce(np.ravel(problem.discount(scope)))
        if lowest >= 1:
            raise ModelError(
                f"the discount is at least {lowest:g} everywhere, so with an infinite horizon the "
                "value has no limit. Lower it below 1, or give the model a horizon."
            )
    keys = [DISCOUNT, *map(probs_of, model.space.shocks)]
    keys += [KERNEL] * model.has_kernel
    varies = model.wiring.uses(keys, model.wiring.varying)
    if varies and not model.wiring.uses(keys, model.intervals):
        # A choice that is never taken still counts, as a wrong weight may be why it is not.
        scope = problem.choose([np.full(problem.size, 0.5)] * len(model.intervals))
        live = spread(problem.combine(scope, None), (problem.size,)) > -np.inf
        check_weights(
            problem, scope, live, drawn=problem.t is None or problem.t + 1 != model.horizon
        )
    if not (isinstance(model.reward, CRRA) or model.recursive):
        sample = problem.take(np.linspace(0, problem.size - 1, min(problem.size, 101)).astype(int))
        for j in range(len(model.intervals)):
            _check_for_pole(sample, j)


def check_bounds(problem: Problem) -> None:
    """Refuse a state at which a control's interval is empty, whatever the discrete choice."""
    model = problem.model
    for name in model.intervals:
        keys = bounds_of(name)
        empty = (
            None
            if model.wiring.uses(keys, model.intervals)
            else problem.span(name, problem.scope).empty
        )
        if empty is None or not empty.any():
            continue
        always = choose(model, -spread(empty, (problem.size,)))[0] < 0
        if always.any():
            flagged = _first_choice(problem, always)
            lower, upper = (spread(problem.scope[key], (problem.size,))[flagged][0] for key in keys)
            if np.isnan(lower) or np.isnan(upper):
                raise ModelError(
                    f"the {'lower' if np.isnan(lower) else 'upper'} bound of '{name}' is nan at "
                    f"{problem.describe(flagged, choices=False)}. {_raise_lower_end(problem)}, "
                    "or mend the bound."
                )
            raise ModelError(
                f"control '{name}' has lower bound {lower:.6g} above upper bound {upper:.6g} at "
                f"{problem.describe(flagged, choices=False)}. {_raise_lower_end(problem)}, or "
                "loosen the bound."
            )


def check_infeasible_states(
    best: Decision, holds_zero: bool, myopic: Callable[[Problem], Decision]
) -> None:
    """Refuse states whose reward is ``-inf`` whatever is chosen.

    Zero consumption will do if the transform `holds_zero`. `myopic` maximises the reward alone.
    """
    problem, model = best.problem, best.problem.model
    passed = problem.programs.get(check_infeasible_states, np.False_)  # In earlier iterations.
    infeasible = (best.best == -np.inf) & ~passed
    if best.continuation is None and (best.best == np.inf).any():
        where = problem.describe(best.choice_values == np.inf)
        raise ModelError(
            f"the reward is +inf at {where}. Tighten the bounds. If it is "
            "c**(1 - gamma) / (1 - gamma) at gamma = 1, use CRRA(c, gamma)."
        )
    if not infeasible.any():
        return
    problem.programs[check_infeasible_states] = passed | infeasible
    part = problem.take(np.flatnonzero(infeasible.repeat(problem.size // len(infeasible))))
    check_bounds(part)
    starving = np.zeros(np.count_nonzero(infeasible), dtype=bool)
    if holds_zero and CONSUMPTION in model.wiring.functions:
        corners = [np.array([[0.0], [1.0]])] * len(model.intervals)
        c = np.broadcast_to(part.choose(corners)[CONSUMPTION], (2, part.size)).max(axis=0)
        size = max((abs(axis.upper - axis.lower) for axis in model.space.basis.axes), default=0.0)
        most = choose(model, np.fmax(c, -np.inf))[0].reshape(len(starving), -1).min(axis=1)
        starving = (most >= -1e-12 * size) & (size > 0)
        if (starving & (most <= 0)).all():
            return  # There is nothing to consume, which is reason enough.
    infeasible = myopic(part).best == -np.inf
    if best.continuation is not None and not infeasible.all():
        _check_for_nan(part, ~infeasible)
    if (infeasible & ~starving).any():
        flagged = _without_a_choice(part, myopic(part), ~starving)
        check_constraints(part, flagged)
        where = part.describe(flagged, choices=False)
        mend = "Give it a feasible choice, or drop the state"
        if model.space.continuous:
            mend = f"The basis cannot hold that. {_raise_lower_end(part)}, or loosen the bounds"
            if not holds_zero:
                mend += ". Collocation() can hold zero consumption, given a plain CRRA reward"
        raise ModelError(
            f"there is no feasible choice at {where}: the reward is -inf or nan whatever is "
            f"chosen. {mend}."
        )


def check_constraints(problem: Problem, flagged: Array) -> None:
    """Refuse the first of some states without a feasible choice, if its constraints are why."""
    model, first = problem.model, int(np.argmax(flagged))
    part = problem.take(slice(first, first + model.options))
    trials = np.random.default_rng(0).beta(0.5, 0.5, (len(part.free), 1000, 1))
    scope = part.choose(trials + np.zeros(part.size))
    met = {key: np.any(scope[key] >= 0) for key in model.constraints}
    if met and np.all(scope.empty):
        unmet = [key for key in met if not met[key]] or list(met)
        names = [model.wiring.functions[key].label for key in unmet]
        raise ModelError(
            f"no choice meets {' and '.join(names)} at {problem.describe(flagged, choices=False)}. "
            "A constraint g stands for g >= 0: check its sign, loosen it or the controls' bounds, "
            "or keep that state out of the domain."
        )


def _without_a_choice(problem: Problem, best: Decision, states: Array) -> Array:
    """Flag the first problem of each draw at which one of the `states` has no feasible choice."""
    lost = choose(problem.model, best.choice_values)[0] == -np.inf
    return _first_choice(problem, lost & states.repeat(len(lost) // len(states)))


def check_decision(best: Decision) -> None:
    """Check what the model gives at the policy that is about to be returned."""
    problem, model = best.chosen, best.problem.model
    infeasible = ~(best.best > -np.inf)
    if infeasible.any():
        states = np.arange(len(infeasible)) * (best.problem.size // len(infeasible))
        for name, axis in zip(model.space.continuous, model.space.basis.axes, strict=True):
            infeasible &= best.problem.given[name][states] > axis.lower
    if infeasible.any():
        where = best.problem.describe(_first_choice(best.problem, infeasible), choices=False)
        last = isinstance(best.continuation, Terminal)
        raise NoFeasibleChoiceError(
            f"there is no feasible choice at {where}: each risks a state tomorrow whose value is "
            f"-inf or nan. {_raise_lower_end(problem)}, or check the "
            f"{'terminal value' if last else 'transitions'}."
        )
    live = best.choice_values[best.index] > -np.inf
    check_weights(problem, best.scope, live, best.continuation is not None)
    for name in model.intervals:
        if problem.span(name, best.scope).unbounded:
            level = best.scope[name]
            mend = "The objective keeps rising, so give the control a finite bound."
            _refuse(problem, live & (np.abs(level) > 1e14), level, f"the best '{name}' is", mend)


def check_query(best: Decision) -> None:
    """Refuse a question about a state with no feasible choice; zero consumption is an answer."""
    check_bounds(best.problem)
    infeasible = ~(best.average(best.choice_values[best.index]) > -np.inf)
    if CONSUMPTION in best.problem.model.wiring.functions:
        infeasible &= ~(np.abs(best.average(best.scope[CONSUMPTION])) < 1e-9)
    if infeasible.any():
        where = best.problem.describe(_first_choice(best.problem, infeasible), choices=False)
        if best.problem.draws is None:
            check_constraints(best.problem, _first_choice(best.problem, infeasible))
        raise ModelError(f"there is no feasible choice at {where}, so it has no policy.")


def check_weights(problem: Problem, scope: Scope, live: Array, drawn: bool) -> None:
    """Check the discount and, if shocks are `drawn`, their probabilities, where `live`."""
    model = problem.model
    if model.mortal:
        alive, mend = np.asarray(scope[SURVIVAL]), "It is a chance, from 0 to 1."
        mend += " Growth or patience belongs in the discount."
        _refuse(problem, live & ~((alive >= 0) & (alive <= 1 + 1e-12)), alive, "survival is", mend)
    if model.has_kernel and drawn:
        shape = problem.outcomes(scope).shape
        least = np.broadcast_to(scope.drawn_discount, shape).min(axis=0).ravel()
        _refuse(problem, live & ~(least >= 0), least, "the discount is", "It cannot be negative.")
    discount = np.asarray((model.constants if model.steady_discount else scope)[DISCOUNT])
    _refuse(problem, live & ~(discount >= 0), discount, "the discount is", "It cannot be negative.")
    for name, shock in model.space.shocks.items():
        if not has_fixed_probs(shock) and drawn:
            chances = np.array([spread(p, live.shape) for p in scope[probs_of(name)]])
            total, least = chances.sum(axis=0), chances.min(axis=0)
            what, mend = f"the probabilities of '{name}'", "Mend them, or bound the controls."
            _refuse(problem, live & ~(least >= -1e-12), least, f"{what} include", mend)
            _refuse(problem, live & ~(np.abs(total - 1) <= 1e-6), total, f"{what} sum to", mend)


def _check_for_nan(problem: Problem, feasible: Array) -> None:
    """Refuse a `feasible` state whose discount or next state is nan whatever is chosen."""
    model = problem.model
    if len(model.intervals) > 1:
        return  # A line of trials says too little about a box.
    scope = problem.choose([np.r_[0, _TRIALS, 1][:, None]] * len(model.intervals))
    points, _, _, shape = problem.outcomes(scope)
    keys = [DISCOUNT, *map(transition_of, model.space.continuous)]
    for key, values in zip(keys, [scope[DISCOUNT], *points], strict=True):
        lost = np.broadcast_to(np.isnan(values), shape).reshape(-1, problem.size).all(axis=0)
        lost = np.reshape(lost, (len(feasible), -1)).all(axis=1) & feasible
        if lost.any():
            where = problem.describe(_first_choice(problem, lost), choices=False)
            raise ModelError(
                f"{model.wiring.functions[key].label} is nan at {where}, whatever is chosen. "
                "Mend it, or keep that state out of the domain."
            )


def _check_for_pole(problem: Problem, j: int) -> None:
    """Zoom in on each extreme of the reward. A peak flattens out, but a pole grows."""
    names = problem.model.intervals

    def at(part: Problem, trials: Array) -> tuple[Array, Scope]:
        scope = part.choose([trials if k == j else 0.5 for k in range(len(names))])
        return np.broadcast_to(scope[REWARD], scope.shape), scope

    table = at(problem, _TRIALS[:, None])[0]
    before, after = table[1:-1] - table[:-2], table[1:-1] - table[2:]
    row, column = np.nonzero((before * after > 0) & np.isfinite(before + after))
    if not len(row):
        return
    part, sign, index = problem.take(column), np.sign(before[row, column]), np.arange(len(row))
    lower, upper, heights = _TRIALS[row], _TRIALS[row + 2], []
    for _ in range(5):
        trials = lower + (upper - lower) * np.linspace(0, 1, 17)[:, None]
        values, scope = at(part, trials)
        top = np.fmax(sign * values, -np.inf).argmax(axis=0).clip(1, 15)
        lower, upper = trials[top - 1, index], trials[top + 1, index]
        heights.append(np.abs(values[top, index] - np.sort(values, axis=0)[8]))
        if (heights[-1] < heights[0] / 16).all():
            return  # Each zoom flattens a smooth peak about 64 times.
    pole = (heights[-1] > 30 * heights[0]) & (heights[-1] > np.abs(table[row + 1, column]))
    pole &= np.isfinite(values[0] + values[-1]) & np.isfinite(heights[-1])
    if pole.any():
        level = scope[names[j]][top, index][pole][0]
        raise ModelError(
            f"the reward has a pole inside the interval of '{names[j]}', near {level:.6g} at "
            f"{part.describe(pole)}, so infeasible choices may look best. That happens when "
            "c**(1 - gamma) is allowed c < 0. Tighten the bounds, or use CRRA(c, gamma)."
        )


def _refuse(problem: Problem, flagged: Array, values: Any, what: str, mend: str) -> None:
    if flagged.any():
        value = np.broadcast_to(values, flagged.shape)[flagged][0]
        raise ModelError(f"{what} {value:.6g} at {problem.describe(flagged)}. {mend}")


def _first_choice(problem: Problem, by_state: Array) -> Array:
    """Flag one problem for each flagged state."""
    flagged = np.zeros((len(by_state), problem.size // len(by_state)), dtype=bool)
    flagged[:, 0] = by_state
    return flagged.ravel()


def _raise_lower_end(problem: Problem) -> str:
    names = " or ".join(f"'{name}'" for name in problem.model.space.continuous)
    return f"Raise the lower bound of the basis for {names}" if names else "Drop that state"
