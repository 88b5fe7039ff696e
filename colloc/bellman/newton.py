"""Newton's method, with a safety net."""

from __future__ import annotations

import math
from collections.abc import Iterator

from colloc.bellman.jacobian import Jacobian
from colloc.bellman.operator import Bellman, Step


def newton(bellman: Bellman, step: Step) -> Iterator[Step]:
    """Take Newton steps; when they stop making progress, go back and take Bellman steps."""
    # Like policy iteration, Newton's method often gets worse before it gets better.
    patience = 8 if bellman.basis._axes else 50
    anchor, strikes, sweeps = step, 0, 4
    matrix: Jacobian | None = None
    fall = 1.0
    while True:
        yield step
        # A matrix that has just cut the error by some factor will nearly do so again.
        stale = matrix is not None and 3 * step.error * fall < bellman.tol
        matrix = matrix if stale else step.jacobian
        later = bellman.step(bellman.newton(step, matrix), step.best.shares)
        step, fall = later, later.error / step.error
        anchor, strikes = (step, 0) if step.error < anchor.error else (anchor, strikes + 1)
        if strikes > patience or step.error == math.inf:
            step = anchor
            for _ in range(sweeps):
                step = bellman.step(bellman.fit(step.target), step.best.shares)
            anchor, strikes, sweeps = step, 0, min(2 * sweeps, 64)
            matrix = None
