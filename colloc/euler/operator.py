"""The operator of Euler methods, whose unknown is the *marginal* expected value.

The first-order condition and the envelope condition are both derivatives of the one objective
in `Problem`, so no Euler equation is ever written down.
"""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from colloc.bellman.decision import Decision
from colloc.bellman.evaluation import evaluate
from colloc.bellman.first_guess import first_guess
from colloc.bellman.future import Approximant, Future
from colloc.bellman.kinks import find_kinks
from colloc.bellman.objective import Objective
from colloc.bellman.operator import Bellman
from colloc.bellman.problem import Problem
from colloc.bellman.units import Units
from colloc.errors import ConvergenceError, ModelError
from colloc.euler.concavity import check_concave, jumps_with_the_state
from colloc.euler.marginal import (
    Envelope,
    FirstOrder,
    Integrated,
    InverseMarginal,
    Marginal,
    straightest,
)
from colloc.linear.moves import Moves
from colloc.support.arrays import Array, spread
from colloc.support.caching import cached_property


class Euler(Bellman):
    """Coleman's operator, for a concave model with one continuous state."""

    holds_values = searches_locally = False

    @cached_property
    def kinks(self) -> bool:
        """Whether the best choice may rest on a kink, where no first-order condition holds."""
        find_kinks(self.problem.varied())
        return not self.problem.shape.smooth

    def on_values(self) -> Bellman:
        """Return the ordinary operator of the same model and period."""
        twin = Bellman(self.model, self.search, self.transform, self.grid)
        return twin if self.t is None else twin.in_period(self.t)

    def like(self, other: Bellman) -> Self:
        """Take over the units as well, where they were chosen by looking at the function."""
        self.units = self.units if self.model.gamma and other.units.positive else other.units
        return super().like(other)

    def marginal_of(self, value: Approximant, shares: Array | None) -> tuple[Approximant, Array]:
        """Return the guess that follows from one max step against a value, and its shares."""
        twin = self.on_values()
        best = twin.decide(twin.problem, value, shares, False)
        return self.adopt(best), best.shares

    def adopt(self, best: Decision) -> Approximant:
        """Return the marginal value of a choice, in units in which it is nearly straight."""
        self._choose_units(best)
        return super().adopt(best)

    def extend(self, coefficients: Array) -> Approximant:
        """Return the guess with these coefficients. Its tangent already bends the value."""
        return self.guess(coefficients)

    def problem_at(self, points: list[Array], cells: Array) -> Problem:
        """Return the problems of any states; first-order conditions need no kinks."""
        return Problem.at(self.model, points, cells, self.t)

    def guess(self, coefficients: Array) -> Approximant:
        """Return the guess with these coefficients."""
        kind = Marginal if len(self.model.intervals) == 1 else Integrated
        return kind(self.basis, coefficients, self.units)

    def decide(
        self, problem: Problem, future: Future | None, start: Array | None, thorough: bool
    ) -> Decision:
        """Solve the first-order conditions, each as a complementarity problem with its bounds."""
        if not isinstance(future, Marginal):
            return super().decide(problem, future, start, thorough)
        if isinstance(future, Integrated):
            found = self.search(Objective(problem, future), start, False, False)
            # A marginal value is no reason to call a state hopeless.
            rewards = spread(Objective(problem, None)(*found.shares), (problem.size,))
            return Decision(
                problem, future, found.shares, np.where(rewards > -np.inf, 0.0, -np.inf)
            )
        start = np.full((len(problem.free), problem.size), 0.5) if start is None else start
        found = self.search(FirstOrder(problem, future), start, False, False)
        return Decision(problem, future, found.shares, found.values)

    def target(self, best: Decision) -> Array:
        """Return the expected marginal value, by the envelope condition."""
        return self.hold(best.average(self._envelope(best).marginal))

    def check_marginals(self, best: Decision) -> None:
        """Refuse marginal values that the units cannot hold."""
        marginal = self._envelope(best).marginal
        if self.units.positive and (marginal < 0).any():
            raise ModelError(
                f"the value falls with the state at {best.problem.describe(marginal < 0)}, so "
                "no consumption has that marginal utility. Give the method transform=None."
            )
        if not self.units.positive and not np.isfinite(marginal).all():
            where = best.problem.describe(~np.isfinite(marginal))
            raise ModelError(
                f"the marginal value is infinite at {where}, which no basis can hold. Raise the "
                "lower bound of the basis, use a CRRA reward, or use Collocation()."
            )

    def sensitive_moves(self, best: Decision, value: Approximant) -> Moves:
        """Weight each next state by its total derivative in today's: the marginal value's share."""
        envelope, n = self._envelope(best), len(best.shares)
        slopes = envelope.tomorrow.gradient
        total = slopes[n] + sum(slopes[j] * envelope.drift[j] for j in range(n))
        if self.units.positive:
            points, cells, _, shape = best.problem.outcomes(best.scope)
            total = total * self.units.marginal(value.held(points, cells, shape), cells)
        if self.model.has_kernel:
            best.chosen.outcomes(best.scope)
            total = total * best.scope[":drawn_discount"]
        return best.moves(total * best.scope[":discount"])

    def vouch_for(self, best: Decision) -> None:
        """Also make sure that a first-order condition is enough to find the maximum."""
        super().vouch_for(best)
        if self.t is not None:
            self._choose_units(best)
        self.check_marginals(best)
        self.multimodal |= check_concave(best) or jumps_with_the_state(best)

    def values_of(self, best: Decision, later: Any) -> Any:
        """Return the values of following the policy; for ever takes a solve, which can wait."""
        twin = self.on_values()
        if self.t is not None:
            after = later.bellman.on_values() if later else None
            future = after.fit_anew(after.hold(later.values)) if after else twin.terminal()
            return best.follow(future)

        def solve() -> Array:
            with np.errstate(all="ignore"):
                guess = first_guess(twin)
                if twin.units.positive:
                    guess = twin.fit(self.model.mixing.apply(self._consumption(best)))
                step = evaluate(twin, best, guess)
                step = evaluate(twin, best, twin.fit_anew(step.target))
            if not step.error < 1e-6:
                raise ConvergenceError("the policy's value could not be found. Use Collocation().")
            return step.best.values

        return solve

    def _choose_units(self, best: Decision) -> None:
        marginals = best.average(self._envelope(best).marginal).reshape(-1, self.cells)
        # No consumption has a negative marginal utility, as that of a debt would be.
        if self.transform and (not self.model.gamma or (marginals < 0).any()):
            self.units = straightest(self.grid.coordinates[0], marginals)

    def _consumption(self, best: Decision) -> Array:
        return np.fmax(best.average(best.scope[":reward:c"]), 0.0).reshape(-1, self.cells)

    def _envelope(self, best: Decision) -> Envelope:
        best.envelope = best.envelope or Envelope(best, self.kinks)
        return best.envelope

    def _set_period(self, t: int | None) -> None:
        super()._set_period(t)
        vars(self).pop("kinks", None)
        gamma = self.model.gamma
        self.units = InverseMarginal(gamma) if gamma and self.transform else Units()
