"""Finding a model's `expectations` together with its value.

Given the expectations, the model is an ordinary one. Its policy implies new ones, and Anderson's
mixing of the last few rounds hastens their agreement. They start at zero, as in a last period.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from colloc.bellman.expectations import fitted, implied, shape_keeping
from colloc.bellman.operator import Bellman
from colloc.methods.start import Start
from colloc.support.arrays import Array

if TYPE_CHECKING:
    from colloc.methods.run import Run

_ROUNDS, _MEMORY, _PATIENCE = 600, 6, 20
_SCANNED, _LAST = 3, 10  # One round in so many scans, as do those this near the end.
_NEAR = 0.05  # A gap below which the rounds are taken to be linear.


def with_consistent_expectations(
    solve: Callable[[Bellman, Start | None], Run], bellman: Bellman, start: Start | None
) -> Run:
    """Solve again and again, until the expectations are those that the policy implies."""
    # A price can turn on differences in value that are far smaller than the value itself.
    asked, tol = bellman.tol, min(bellman.tol, 1e-8)
    names, basis = bellman.model.expectations, bellman.grid
    held = np.zeros((len(names), basis.node_count, bellman.cells))
    if known := bellman.model.expected:
        held = np.array([known[name].on_grid(basis.coordinates) for name in names])
    rounds: list[tuple[Array, Array]] = []
    settled, enough = 0, max(10 * tol, asked, bellman.agreement)
    gap, least, since, weight, history = 1e-3 if known else 1.0, np.inf, 0, 1.0, []
    for count in range(_ROUNDS):
        # While they are far off, averaging that they once needed is no reason to go on with it.
        basis = shape_keeping(basis if gap < _NEAR / 50 else bellman.grid, held)
        bellman.expect(fitted(names, basis, held))
        bellman.tol, bellman.origin = max(1e-4 * gap, tol) if gap > _LAST * enough else tol, None
        # Global searches cost most, so only some rounds begin with one.
        scanned = bellman.scans = gap <= _LAST * enough or count % _SCANNED == 0
        run = solve(bellman, start)
        step = run.last_step
        assert step is not None
        bellman, bellman.scans = step.bellman, np.inf
        start = Start(step.value, step.best.shares, bellman.factored)
        if step.error == np.inf:
            return run
        target = implied(step.best)
        size = np.abs(target).max(axis=(1, 2), keepdims=True) + 1e-300
        gaps = np.abs(target - held) / size
        gap = float(np.quantile(gaps, 0.99) if bellman.agreement else gaps.max())
        history.append(max(gap, step.error))
        # If the value moved after the global search, one more round has to bear it out.
        settled = (settled + 1) * (gap <= enough and bellman.tol == tol and scanned)
        if settled >= min(len(run.history), 2):
            bellman.tol, bellman.origin = asked, None
            return run._replace(history=history)

        least, since = (gap, 0) if gap < 0.9 * least else (least, since + 1)
        if since > _PATIENCE:
            least, since, weight, rounds = gap, 0, weight / 2, []
            if weight < 0.1 or bellman.agreement:
                break
        linear = gap < _NEAR and (not rounds or gap < 10 * least)
        rounds = [*rounds[-_MEMORY:], (held, (target - held) / size)] if linear else []
        held = _mixed(rounds, weight * size) if rounds else held + weight * (target - held)
    bellman.tol = asked
    status = (
        f"the expectations still move by {gap:.2g} after {len(history)} rounds. Where a choice "
        "jumps there may be none that agree with it: give each Choice a taste_scale, or add risk."
    )
    return run._replace(status=status, history=history)


def _mixed(rounds: list[tuple[Array, Array]], step: Array) -> Array:
    """Return the step from that mixture of the rounds whose gap would be least, were it linear."""
    guesses, gaps = (np.array(part) for part in zip(*rounds, strict=True))
    changes = (gaps[:-1] - gaps[-1]).reshape(len(rounds) - 1, gaps[0].size)
    weights = np.linalg.lstsq(changes.T, -gaps[-1].ravel(), rcond=1e-8)[0]
    return np.tensordot(np.r_[weights, 1 - weights.sum()], guesses + step * gaps, 1)
