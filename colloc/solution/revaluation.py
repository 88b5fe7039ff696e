"""The value of a solution's own choices, when the reward reads more or less of one name."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np

from colloc.errors import ConvergenceError
from colloc.model.keys import FLOW, LEGACY, REWARD, SHIFTED
from colloc.model.wiring import Scope
from colloc.solution.solved_period import SolvedPeriod
from colloc.stages.decision import Decision
from colloc.stages.evaluation import evaluate
from colloc.support.arrays import Array
from colloc.tables.table import Continuation, Table

# Takes a period and a decision that is made in it, and gives each state's value.
Valuation = Callable[[int, Decision], Array]


def revalued(periods: list[SolvedPeriod], name: str, factor: float) -> Valuation:
    """Return the value if each reward reads `name` times a factor. States move as they did.

    A naive agent's choices are those that are made, and not those that were planned.
    """
    futures: list[Continuation | None] = [periods[-1].continuation]
    for period in periods[:0:-1]:
        made = _enjoying(period.made, name, factor).under(futures[-1])
        futures.append(period.operator.backward(made))
    if periods[0].t is None:
        (only,), guess = periods, futures[0]
        assert isinstance(guess, Table)
        step = evaluate(only.operator, _enjoying(only.made, name, factor), guess)
        if not step.error < 1e-6:
            raise ConvergenceError(
                f"the value with {factor:.3g} times '{name}' could not be found."
            )
        futures = [step.guess]
    return lambda t, best: _enjoying(best, name, factor).follow(futures[-1 - t])


def _enjoying(best: Decision, name: str, factor: float) -> Decision:
    """Return the same choice, whose reward alone reads the name times a factor."""
    other, scope, model = copy.copy(best), best.scope, best.problem.model
    _ = other.follow(None)  # Its taste shocks are those of the choice that was made.
    roots = model.wiring.depends[model.flow] - model.params.keys()
    given = {root: scope[root] for root in roots} | {name: scope[name] * np.float64(factor)}
    changed = Scope(model.wiring, model.params | given, None)
    changed[SHIFTED] = model.shifted
    other.scope = best.chosen.varied().choose(best.positions[:, best.index])
    other.scope.empty = scope.empty
    if model.bequeaths:
        other.scope[FLOW], other.scope[REWARD] = changed[FLOW], changed[FLOW] + scope[LEGACY]
    else:
        other.scope[REWARD] = changed[REWARD]
    return other
