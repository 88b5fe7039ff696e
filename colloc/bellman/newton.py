"""Newton's method, with a safety net."""

from __future__ import annotations

import math
from collections.abc import Iterator

from colloc.bellman.operator import Bellman, Step


def newton(bellman: Bellman, step: Step) -> Iterator[Step]:
    """Take Newton steps; when they stop making progress, go back and take Bellman steps."""
    # Like policy iteration, Newton's method often gets worse before it gets better.
    patience = 8 if bellman.basis._axes else 50
    anchor, strikes, sweeps = step, 0, 4
    while True:
        yield step
        step = bellman.step(bellman.newton(step), step.best.shares)
        anchor, strikes = (step, 0) if step.error < anchor.error else (anchor, strikes + 1)
        if strikes > patience or step.error == math.inf:
            step = anchor
            for _ in range(sweeps):
                step = bellman.step(bellman.fit(step.target), step.best.shares)
            anchor, strikes, sweeps = step, 0, min(2 * sweeps, 64)
