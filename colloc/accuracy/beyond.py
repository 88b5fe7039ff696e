"""What a domain may hide from every check that follows optimal paths, since none of them leaves."""

from __future__ import annotations

import numpy as np

from colloc.accuracy.rebase import ends_of, widened
from colloc.errors import ConvergenceError, ModelError
from colloc.maximise.objective import Objective
from colloc.methods.collocation import DEFAULT_METHOD
from colloc.methods.run import Run
from colloc.methods.solve import solve_as_asked
from colloc.solution.solution import Solution, solved
from colloc.solution.solved_period import SolvedPeriod
from colloc.stages.decision import Decision
from colloc.support.arrays import Array, spread

_WIDTHS = 2  # How far beyond the domain better states are looked for.


def stops(stages: list[SolvedPeriod]) -> bool:
    """Return whether some choice at the nodes, early or late, has a discount of zero."""
    model = stages[0].model
    if model.steady_discount or model.mortal:
        return False
    return any(np.any(stages[t].best.scope[":discount"] == 0) for t in (0, -1))


def had_they_gone_on(run: Run) -> Array | None:
    """Return ends that hold where other choices lead, if only stopping keeps agents inside.

    The payoff of stopping, continued along its tangent, can make going on look bad when it is not.
    """
    model, basis = run.periods[0].model, run.periods[0].grid
    if model.horizon or not model.choices or run.overshoot.any() or not stops(run.periods):
        return None
    best = run.periods[0].best
    states = best.problem.size // model.options
    others = (best.taking(np.full(states, k)) for k in range(model.options))
    beyond = np.max([other.overshoot(basis) for other in others], axis=0)
    return ends_of(basis) + beyond * [-1, 1] if beyond.any() else None


def with_better_states(solution: Solution, run: Run) -> Solution | None:
    """Return the solution on a far wider domain, if agents move out to it and are better off.

    Under increasing returns a better steady state may lie past the end towards which the value
    rises, with no sign of it inside. That is tried with one continuous state.
    """
    stage, model = run.periods[0], solved(solution).model
    if len(model.space.continuous) != 1 or not model.intervals or model.horizon == 1:
        return None
    (axis,), values = model.space.basis.axes, stage.values
    end = int(values[-1].sum() > values[0].sum())
    if run.overshoot[:, 0, end].any() or not _can_leave(stage, end):
        return None
    ends = ends_of(axis)
    ends[0, end] += (2 * end - 1) * _WIDTHS * (axis.upper - axis.lower)
    try:
        wider = solve_as_asked(widened(solution.model, ends), DEFAULT_METHOD, 1e-6, None)
    except (ConvergenceError, ModelError):
        return None  # The model need not make sense so far beyond its own domain.
    best = solved(wider).periods[0].decide(*stage.every_cell([axis.nodes]))
    own = stage.value(*stage.every_cell([axis.nodes]), best.values.shape)
    gains = (best.values - own).reshape(axis.node_count, -1)[-end].max() > 0
    return wider if gains and best.overshoot(axis)[0, end] else None


def _can_leave(stage: SolvedPeriod, end: int) -> bool:
    """Return whether a feasible choice crosses an end, in a problem that may have other peaks."""
    problem = stage.operator.nodes.problem
    objective = Objective(problem, stage.continuation)
    if stage.holds_values and stage.interpolates and not objective.is_concave():
        for share in (0.02, 0.5, 0.98):
            shares = np.full(stage.positions.shape, share)
            worths = np.fmax(spread(objective(*shares), (problem.size,)), -np.inf)
            if Decision(problem, stage.continuation, shares, worths).overshoot(stage.grid)[0, end]:
                return True
    return False
