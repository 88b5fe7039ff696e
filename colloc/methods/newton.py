"""Newton's method, with a safety net."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from colloc.stages.shape import first_step, reshaped
from colloc.stages.step import Start, Step, take_step


def newton(start: Start, tol: float = 0.0) -> Iterator[Step]:
    """Take Newton steps; when they stop making progress, go back and take Bellman steps."""
    # Like policy iteration, Newton's method often gets worse before it gets better.
    patience, spectral = 8 if start.period.grid.axes else 50, start.period.grid.dense
    step = first_step(start, tol, start.period.maximise.search.roughest**2)
    anchor, strikes, sweeps, fall, rough = step, 0, 4, 0.0, True
    matrix = start.matrix if start.matrix and start.matrix.basis is step.guess.basis else None
    while True:
        if spectral and 1e-11 < step.error <= tol <= 1e-8:
            # Polynomials can be exact to rounding, and one more step takes the policy there too.
            later = take_step(step.onwards(step.newton(tol, matrix), matrix), tol)
            step = later if later.error < step.error else step
        yield step
        # A matrix that has just cut the error by some factor will nearly do so again. One from
        # a nearby model serves for the first step.
        serves = 3 * step.error * fall < tol and step.gap < 1e-3 and not spectral
        matrix = matrix if matrix and serves else step.jacobian
        guess = step.extrapolated(step.newton(tol, matrix))
        later = take_step(step.onwards(guess, matrix), tol, step.gap * rough)
        # Where steps keep making things worse by oscillating, go back, to a fit that cannot.
        worse = strikes > 1 and later.error > anchor.error
        if worse and (better := reshaped(anchor, later.guess.at_nodes)):
            anchor = step = take_step(_knowing(later, better), tol, anchor.gap * rough)
            strikes, matrix = 0, None
            continue
        step, fall = later, later.error / step.error
        # So near the solution, slow progress means that a rough search is in the way.
        rough &= fall < 0.5 or step.gap > 1e-3
        anchor, strikes = (step, 0) if step.error < anchor.error else (anchor, strikes + 1)
        if strikes > patience or step.error == math.inf:
            step = anchor
            for _ in range(sweeps):
                step = take_step(_knowing(later, step.onwards(step.bellman())), tol)
            anchor, strikes, sweeps, matrix = step, 0, min(2 * sweeps, 64), None


def _knowing(later: Step, start: Start) -> Start:
    """Return a start from an earlier step, with the rival peaks and curvature seen since."""
    multimodal = start.hint.multimodal or later.best.multimodal
    guess = replace(start.guess, extrapolation=later.guess.extrapolation)
    return start._replace(guess=guess, hint=start.hint._replace(multimodal=multimodal))
