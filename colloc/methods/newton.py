"""Newton's method, with a safety net."""

from __future__ import annotations

import math
from collections.abc import Iterator

from colloc.bellman.operator import Bellman
from colloc.bellman.step import Step
from colloc.methods.start import Start


def newton(bellman: Bellman, start: Start) -> Iterator[Step]:
    """Take Newton steps; when they stop making progress, go back and take Bellman steps."""
    # Like policy iteration, Newton's method often gets worse before it gets better.
    patience = 8 if bellman.basis.axes else 50
    step = bellman.first_step(start.value, start.shares, bellman.roughest**2)
    anchor, strikes, sweeps, matrix, fall = step, 0, 4, start.matrix, 0.0
    matrix = matrix if matrix and matrix.basis is bellman.basis else None
    spectral = bellman.basis.dense
    while True:
        if spectral and 1e-11 < step.error <= bellman.tol <= 1e-8:
            # Polynomials can be exact to rounding, and one more step takes the policy there too.
            later = bellman.step(bellman.newton(step, matrix), step.best.shares)
            step = later if later.error < step.error else step
        yield step
        # A matrix that has just cut the error by some factor will nearly do so again. One from
        # a nearby model serves for the first step.
        stale = 3 * step.error * fall < bellman.tol and step.gap < 1e-3 and not spectral
        bellman.factored = matrix = matrix if matrix and stale else step.jacobian
        guess = bellman.after(step, bellman.newton(step, matrix))
        later = bellman.step(guess, step.best.shares, step.gap)
        # Where steps keep making things worse by rippling, go back, to a fit that cannot.
        worse = strikes > 1 and later.error > anchor.error
        if worse and (better := bellman.reshaped(anchor, later.value.at_nodes)):
            anchor = step = bellman.step(better, anchor.best.shares, anchor.gap)
            strikes, matrix = 0, None
            continue
        step, fall = later, later.error / step.error
        # So near the solution, slow progress means that a rough search is in the way.
        bellman.inexact &= fall < 0.5 or step.gap > 1e-3
        anchor, strikes = (step, 0) if step.error < anchor.error else (anchor, strikes + 1)
        if strikes > patience or step.error == math.inf:
            step = anchor
            for _ in range(sweeps):
                step = bellman.step(bellman.fit(step.target), step.best.shares)
            anchor, strikes, sweeps = step, 0, min(2 * sweeps, 64)
            matrix = None
