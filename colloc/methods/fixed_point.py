"""The fixed point of an infinite horizon, with any `expectations` that the model has.

Given the expectations, the model is an ordinary one. Its policy implies new ones, and Anderson's
mixing of the last few rounds hastens their agreement. They start at zero, as in a last period.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from colloc.methods.method import Method
from colloc.methods.run import Run, Stopping, iterate
from colloc.stages.expectations import fitted, implied, shape_keeping
from colloc.stages.period import Period
from colloc.stages.step import Start
from colloc.support.arrays import Array

_ROUNDS, _MEMORY, _PATIENCE = 600, 6, 20
_SCANNED, _LAST = 3, 10  # One round in so many scans, as do those this near the end.
_NEAR = 0.05  # A gap below which the rounds are taken to be linear.


def to_fixed_point(method: Method, period: Period, start: Start | None, stopping: Stopping) -> Run:
    """Solve from `start`, which is a guess for `period`, or else from the method's own."""
    if not period.model.expectations:
        return iterate(method, start or method._start(period), stopping)
    run = _with_expectations(method, period, start, stopping)
    (only,) = run.periods
    queried = replace(only.operator, maximise=period.maximise)
    return run._replace(periods=[replace(only, operator=queried)], origin=None)


def _with_expectations(
    method: Method, period: Period, start: Start | None, stopping: Stopping
) -> Run:
    """Solve again and again, until the expectations are those that the policy implies."""
    # A price can turn on differences in value that are far smaller than the value itself.
    tol, names, basis = min(stopping.tol, 1e-8), period.model.expectations, period.grid
    data = np.zeros((len(names), basis.node_count, period.expect.discrete_count))
    if known := period.model.expected:
        data = np.array([known[name].on_grid(basis.coordinates) for name in names])
    rounds: list[tuple[Array, Array]] = []
    settled, enough = 0, max(10 * tol, stopping.tol, stopping.agreement)
    gap, least, since, weight, history = 1e-3 if known else 1.0, np.inf, 0, 1.0, []
    for count in range(_ROUNDS):
        # While they are far off, averaging that they once needed is no reason to go on with it.
        period = start.period if start else period
        basis = shape_keeping(basis if gap < _NEAR / 50 else period.grid, data)
        period = period.expecting(fitted(names, basis, data))
        start = start._replace(period=period) if start else method._start(period)
        # Global searches cost most, so only some rounds begin with one.
        near = gap <= _LAST * enough
        scanned, own_tol = near or count % _SCANNED == 0, tol if near else max(1e-4 * gap, tol)
        run = iterate(method, _climbing(start, scanned), stopping._replace(tol=own_tol))
        step = run.last_step
        assert step is not None
        start = step.onwards(step.guess, step.factored)
        if step.error == np.inf:
            return run
        target = implied(step.best)
        size = np.abs(target).max(axis=(1, 2), keepdims=True) + 1e-300
        gaps = np.abs(target - data) / size
        gap = float(np.quantile(gaps, 0.99) if stopping.agreement else gaps.max())
        history.append(max(gap, step.error))
        # If the value moved after the global search, one more round has to bear it out.
        settled = (settled + 1) * (gap <= enough and own_tol == tol and scanned)
        if settled >= min(len(run.history), 2):
            return run._replace(history=history)

        least, since = (gap, 0) if gap < 0.9 * least else (least, since + 1)
        if since > _PATIENCE:
            least, since, weight, rounds = gap, 0, weight / 2, []
            if weight < 0.1 or stopping.agreement:
                break
        linear = gap < _NEAR and (not rounds or gap < 10 * least)
        rounds = [*rounds[-_MEMORY:], (data, (target - data) / size)] if linear else []
        data = _mixed(rounds, weight * size) if rounds else data + weight * (target - data)
    status = (
        f"the expectations still move by {gap:.2g} after {len(history)} rounds. Where a choice "
        "jumps there may be none that agree with it: give each Choice a taste_scale, or add risk."
    )
    return run._replace(status=status, history=history)


def _climbing(start: Start, scanned: bool) -> Start:
    """Return the start whose max steps only climb: from a global search, if that is `scanned`."""
    period = replace(start.period, maximise=replace(start.period.maximise, local=True))
    searches = scanned and period.model.intervals
    hint = period.best(start.guess, start.hint, thorough=True).hint if searches else start.hint
    return start._replace(period=period, hint=hint)


def _mixed(rounds: list[tuple[Array, Array]], step: Array) -> Array:
    """Return the step from that mixture of the rounds whose gap would be least, were it linear."""
    guesses, gaps = (np.array(part) for part in zip(*rounds, strict=True))
    changes = (gaps[:-1] - gaps[-1]).reshape(len(rounds) - 1, gaps[0].size)
    weights = np.linalg.lstsq(changes.T, -gaps[-1].ravel(), rcond=1e-8)[0]
    return np.tensordot(np.r_[weights, 1 - weights.sum()], guesses + step * gaps, 1)
