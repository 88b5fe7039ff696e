"""One application of the chain to a guess at its fixed point, and Newton's step from there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from colloc.linear.jacobian import Jacobian
from colloc.maximise.max_step import confirms
from colloc.maximise.objective import Objective
from colloc.model.keys import DISCOUNT
from colloc.stages.block_system import block_solver
from colloc.stages.decision import Decision, Hint
from colloc.stages.period import NO_HINT, Period
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.support.runtime import kernel
from colloc.tables.table import Table

_ROUNDING = 16 * 2.0**-52  # A residual this small is as good as zero.


class Start(NamedTuple):
    """A guess at the table of the expected value, for one chain.

    Attributes
    ----------
    matrix
        A Newton matrix that is factored, and nearly right.
    origin
        The monotone scheme's solution, or the earlier answer, from which the guess comes.
    """

    period: Period
    guess: Table
    hint: Hint = NO_HINT
    matrix: Jacobian | None = None
    origin: Table | None = None


class Step:
    """A guess, the best response to it, and how far it is from a fixed point.

    Attributes
    ----------
    target
        What the guess should be at the nodes.
    gap, error
        The largest residual relative to the size of `target`, and that over ``1 - discount``.
        For a contraction, the second bounds the relative distance from the fixed point.
    """

    def __init__(self, start: Start, best: Decision) -> None:
        self.period, self.guess, self.factored = start.period, start.guess, start.matrix
        self.best, guess, basis = best, start.guess, start.guess.basis
        self.target = self.period.target(best, guess.transform)
        self.residual = self.target - guess.at_nodes
        if basis.size < basis.node_count:
            self.residual = basis.at_nodes(basis.fit(self.residual))
        self.scale = np.abs(self.target).ravel()
        middle = np.partition(self.scale, len(self.scale) // 2)[len(self.scale) // 2]
        flat = self.target.ravel(), self.residual.ravel()
        self.gap = _gap(*flat, middle, guess.transform.positive, self.scale)
        self.error = self.gap / (1 - self.discount) + _ROUNDING if self.gap == self.gap else np.inf

    @cached_property
    def discount(self) -> float:
        """The largest discount factor, or just under one where that reaches one."""
        model = self.period.model
        if model.steady_discount:
            largest = float(model.constants[DISCOUNT])
        else:
            largest = float(np.max(self.best.chosen.discount(self.best.scope)))
        return largest if largest < 1 else 0.9999

    @cached_property
    def overshoot(self) -> Array:
        """How far next states lie beyond each end of each axis."""
        return self.best.overshoot(self.guess.basis)

    @cached_property
    def jacobian(self) -> Jacobian:
        """The derivative of the collocation equations: the stages' linearisations, chained."""
        period, guess, expect = self.period, self.guess, self.period.expect
        moves = period.maximise.linearised(self.best, guess)
        slope = guess.transform.slope(self.target)
        if guess.transform.positive:
            # Below the fixed point the linearised operator can expand, and Newton's method then
            # heads the wrong way. This factor keeps it a contraction, and is 1 at the solution.
            slope *= np.fmin(guess.at_nodes / self.target, 1.0)
        if expect.risk_exponent:  # Values are then logarithms.
            moves, weights = expect.linearised(moves, self.best.values, np.log(self.target))
            slope *= weights
        moves = moves._replace(points=guess.anchors(moves.points))
        jacobian = Jacobian(guess.basis, expect.transition, slope, moves)
        if period.superlu and guess.basis.size == guess.basis.node_count:
            jacobian.solve_with(block_solver(expect.on(guess.basis).matrices, jacobian))
        elif period.superlu:
            jacobian.use_superlu()  # A regression has no square blocks.
        elif len(period.model.blocks) > 1:
            jacobian.solve_by_blocks(period.model.blocks)
        return jacobian

    def bellman(self) -> Table:
        """Return the guess after a plain Bellman step."""
        return self.guess.refit(self.target)

    def newton(self, tol: float, jacobian: Jacobian | None = None) -> Table:
        """Return the guess at which the equations hold, linearised here or as in `jacobian`."""
        # An iterative solve need be no more exact than the linearisation, or than is asked.
        enough = min(
            1e-2 * (1 - self.discount), max(0.1 * self.gap, 0.03 * tol / self.error, 1e-10)
        )
        return self.guess.moved((jacobian or self.jacobian).solve(self.residual, enough))

    def extrapolated(self, guess: Table) -> Table:
        """Return the next guess, curved as it is itself if choices now reach beyond the domain."""
        if guess.extrapolation and not guess.extrapolation.restricted and self.overshoot.any():
            return self.period.extrapolated(guess.basis, guess.coefficients, guess.transform)
        return guess

    def onwards(self, guess: Table, matrix: Jacobian | None = None) -> Start:
        """Return the start of the next step."""
        return Start(self.period, guess, self.best.hint, matrix)


def take_step(start: Start, tol: float, gap: float = 0.0) -> Step:
    """Apply the chain to a guess, whose residual is expected to be well below `gap`.

    A step whose error is within `tol` may be the answer, so its max step is exact and global.
    """
    period, guess, hint = start[:3]
    maximise = period.maximise
    # A search need not be more exact than the guess, where no kink can mislead it.
    precision = min(gap**0.5, maximise.search.roughest)
    rough = precision > maximise.search.precision and may_be_rough(period)
    step = Step(
        start, (period.searching(precision=precision) if rough else period).best(guess, hint)
    )
    if step.error > tol:
        return step
    best = step.best
    if rough and precision > 1e-3 and precision**3 > tol * (1 - step.discount):
        return take_step(start._replace(hint=best.hint), tol)
    was_global = hint.positions is None or best.multimodal
    if was_global or maximise.local or not (period.model.intervals and maximise.climbs):
        return step
    # A climb can stay in the wrong basin, so no answer rests on one.
    objective = Objective(best.problem, guess)
    if maximise.interpolates and confirms(
        maximise.search, objective, best.positions, best.choice_values
    ):
        return step
    return Step(start, period.best(guess, best.hint, thorough=True))


def may_be_rough(period: Period) -> bool:
    """Return whether the error in the value is of second order in that of the choice."""
    model, maximise = period.model, period.maximise
    searches = maximise.climbs and maximise.interpolates and len(model.intervals) == 1
    smooth = all(axis.width > 2 for axis in period.grid.axes)
    return searches and smooth and model.bias == 1 and period.nodes.problem.shape.smooth


@kernel
def _gap(target: Array, residual: Array, typical: float, positive: bool, scale: Array) -> float:
    """Return the largest relative residual, and add to `scale` what it is relative to."""
    low, high, gap = np.inf, -np.inf, 0.0
    for x in target:
        low, high = x if x < low else low, x if x > high else high
    typical = typical or max(high, -low) or 1.0
    for k in range(len(target)):
        scale[k] += typical
        beyond_rounding = abs(residual[k]) - _ROUNDING * scale[k]
        if not positive and high > low:
            # A constant added to the reward changes no choice, so it must not loosen the test.
            scale[k] = min(scale[k], 30 * (high - low) + 1e-8 * scale[k])
        relative = beyond_rounding / scale[k]
        gap = relative if relative > gap or relative != relative else gap
    return gap
