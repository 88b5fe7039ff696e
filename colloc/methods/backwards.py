"""Backward induction, which every method uses for a finite horizon."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from colloc.cuts.expressions import NoCutError
from colloc.errors import ModelError
from colloc.methods.run import Run, Stopping, with_bar
from colloc.methods.settling_chain import Filled
from colloc.methods.with_cuts import with_cuts
from colloc.problems.problem import Problem
from colloc.solution.solved_period import SolvedPeriod
from colloc.stages.audit import check_problem
from colloc.stages.decision import Decision, Hint
from colloc.stages.expectations import fitted, implied, shape_keeping
from colloc.stages.expected_max import expected_max, has_expected_max
from colloc.stages.period import Period
from colloc.stages.shape import off_the_singularity, with_jumps
from colloc.tables.table import Continuation, Table


def backwards(period: Period, progress: bool = False, like: Filled | None = None) -> Run:
    """Solve each period against the one after it, on the longest chain that is allowed.

    A solution `like` it, on another basis, may have found that chain already.
    """
    model, reason = period.model, None
    assert model.horizon is not None
    if has_expected_max(model):
        return _over_draws(period, model.horizon, progress)
    if period.cuts and period.grid.axes and not period.restricted:
        try:
            run = with_cuts(period, Stopping(0.0, 0, progress), like)
            return run if like else _audited(run)
        except NoCutError as error:
            reason = str(error)
    return _on_shortest_chain(with_jumps(period), progress)._replace(uncut=reason)


def _audited(run: Run) -> Run:
    for own in dict.fromkeys([run.periods[-1], run.periods[0]]):
        check_problem(Problem.at(own.model, *own.every_state(own.grid.coordinates), own.t))
    return run


def _on_shortest_chain(period: Period, progress: bool) -> Run:
    model = period.model
    assert model.horizon is not None
    continuation: Continuation | None = period.terminal()
    overshoot = np.zeros((model.horizon, len(period.grid.axes), 2))
    solved, hint, expected = list[SolvedPeriod](), Hint(), dict[str, Table]()
    for t in with_bar(range(model.horizon - 1, -1, -1), progress):
        period, later = period.at(t), solved[-1] if solved else None
        period = period.expecting(expected) if model.expectations else period
        if t in (0, model.horizon - 1):
            check_problem(period.nodes.problem)
        period, best = _best(period, continuation, hint)
        transform = period.transform_for(best)
        suspect = period.maximise.audit(period.nodes, best, transform)
        continuation = table = period.fit(period.target(best, transform), transform)
        own = SolvedPeriod.of(period, best, table.fit, later)
        lone = own.holds_values and model.space.discrete_count == 1 and not model.risk_exponent
        value = table if lone and table.extrapolation is None else None
        solved.append(replace(own, multimodal=own.multimodal or suspect, table=value))
        hint = Hint(best.positions, solved[-1].multimodal)
        if later and period.grid.axes:
            overshoot[t] = (solved[-1].made if model.naive else best).overshoot(later.grid)
        if model.expectations:
            data = implied(best)
            expected = fitted(model.expectations, shape_keeping(period.grid, data), data)
        if t > 0 and not np.isfinite(table.coefficients).all():
            raise ModelError(
                f"the value is infinite at some node in period t={t}, which no basis can hold. "
                "Raise the lower bound of the basis, or check the reward and the terminal value."
            )
    return Run(solved[::-1], "converged", np.zeros(model.horizon), overshoot)


def _best(period: Period, continuation: Continuation | None, hint: Hint) -> tuple[Period, Decision]:
    """Return the choice at the nodes, of which the first moves if no fit can hold its value."""
    best = period.best(continuation, hint, thorough=True)
    if not period.maximise.holds_values:
        return period, best
    moved = off_the_singularity(period, period.target(best, period.transform))
    return moved, best if moved is period else moved.best(continuation, best.hint, thorough=True)


def _over_draws(period: Period, horizon: int, progress: bool) -> Run:
    """Solve a discrete model whose choices and seen shocks are too many to hold together."""
    continuation: Continuation | None = period.terminal()
    solved = []
    for t in with_bar(range(horizon - 1, -1, -1), progress):
        period = period.at(t)
        values = expected_max(period.model, continuation, t)
        table = period.fit(period.transform(period.expect(values)), period.transform)
        multimodal = period.is_multimodal(Hint())
        solved.append(
            SolvedPeriod(period, continuation, np.empty((0, 0)), values, table.fit, multimodal)
        )
        continuation = table
    return Run(solved[::-1], "converged", np.zeros(horizon), np.zeros((horizon, 0, 2)))
