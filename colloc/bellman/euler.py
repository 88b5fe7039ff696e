"""The operator of Euler methods, whose unknown is the *marginal* expected value.

The first-order condition and the envelope condition are both derivatives of the one objective
in `Problem`, so no Euler equation is ever written down.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.basis.arrays import Array, spread
from colloc.bellman.concavity import check_concave
from colloc.bellman.decision import Decision, Moves
from colloc.bellman.evaluation import evaluate
from colloc.bellman.future import Approximant, Future
from colloc.bellman.objective import Objective
from colloc.bellman.operator import Bellman
from colloc.bellman.present_bias import derivatives, solve_interior
from colloc.bellman.problem import Problem
from colloc.bellman.search.polish import Probe
from colloc.bellman.units import Units
from colloc.errors import ConvergenceError, ModelError
from colloc.model.jet import Jet, Quantity, derivative, plain


class InverseMarginal(Units):
    """Marginal values are held as the consumption at which marginal utility is as high."""

    positive = True

    def __init__(self, gamma: float) -> None:
        self.gamma = gamma

    def hold(self, values: Array) -> Array:
        """Return that consumption."""
        return values ** (-1 / self.gamma)

    def release(self, held: Quantity, cells: Any) -> Quantity:
        """Return the marginal value, with one derivative."""
        level = np.maximum(plain(held), 0.0)
        marginal = level**-self.gamma
        return (
            held.chain(marginal, -self.gamma * marginal / level) if type(held) is Jet else marginal
        )

    def slope(self, held: Array) -> Array:
        """Return the derivative of `hold`."""
        return held ** (1 + self.gamma) / -self.gamma


class Marginal(Approximant):
    """A future of which only the derivatives are known. Its level is given as zero."""

    def __call__(
        self, points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Return zero, with the derivatives of the expected value."""
        (x,) = points
        if type(x) is not Jet:
            return np.zeros(shape)
        marginal = self.units.release(self.held([Jet.seed(x.value)], cells, shape), cells)
        return x.chain(np.zeros(shape), marginal.value, derivative(marginal))


class FirstOrder(Objective):
    """The objective's derivatives alone, on which a search finds a root or a binding bound."""

    def __call__(self, *shares: Quantity) -> Quantity:
        """Return zero where the choice is feasible, with the objective's derivatives."""
        y = super().__call__(*shares)
        level = np.where(plain(y) > -np.inf, 0.0, -np.inf)
        return Jet(level, y.first, y.second) if type(y) is Jet else level

    def probe(self, share: Array) -> Probe:
        """Do the same for a lone control."""
        probe = super().probe(share)
        return probe._replace(value=np.where(probe.value > -np.inf, 0.0, -np.inf))


class Euler(Bellman):
    """Coleman's operator, for a concave model with one continuous state."""

    holds_values = searches_locally = False

    def on_values(self) -> Bellman:
        """Return the ordinary operator of the same model and period."""
        twin = Bellman(self.model, self.search, self.transform, self.basis)
        twin.basis = self.basis  # The same nodes, even at a cliff.
        return twin if self.t is None else twin.in_period(self.t)

    def slope_of(self, value: Approximant) -> Approximant:
        """Return the guess that is the derivative of an expected value function."""
        (x,), cells = self.every_cell(self.basis._coordinates)
        slope = derivative(value([Jet.seed(x)], cells, x.shape)).reshape(-1, self.cells)
        if self.units.positive and not (slope >= 0).all():
            # Right at the edge, or where the value is -inf, a rough guess may have no slope.
            slope = np.where(slope > 0, slope, np.where(slope == slope, np.abs(slope), np.inf))
        return self.fit(self.units.hold(slope))

    def problem_at(self, points: list[Array], cells: Array) -> Problem:
        """Return the problems of any states; first-order conditions need no marks."""
        return Problem.at(self.model, points, cells, self.t)

    def guess(self, coefficients: Array) -> Approximant:
        """Return the guess with these coefficients."""
        return Marginal(self.basis, coefficients, self.units)

    def decide(
        self, problem: Problem, future: Future | None, start: Array | None, thorough: bool
    ) -> Decision:
        """Solve the first-order conditions, each as a complementarity problem with its bounds."""
        if not isinstance(future, Marginal):
            return super().decide(problem, future, start, thorough)
        start = np.full((len(problem.free), problem.size), 0.5) if start is None else start
        found = self.search(FirstOrder(problem, future), start, False, False)
        return Decision(problem, future, found.shares, found.values)

    def target(self, best: Decision) -> Array:
        """Return the expected marginal value, by the envelope condition."""
        marginal = spread(derivative(self._jets(best)[1], len(best.shares)), best.worths.shape)
        if self.units.positive:
            # With nothing to consume, marginal utility is infinite.
            marginal = np.where(marginal == marginal, marginal, np.inf)
        return self.hold(marginal)

    def check_marginals(self, best: Decision) -> None:
        """Refuse marginal values that the units cannot hold."""
        marginal = spread(derivative(self._jets(best)[1], len(best.shares)), best.worths.shape)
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
        (scope, y), n, size = self._jets(best), len(best.shares), best.problem.size
        hessian = derivatives(y, n + 1, size)[1]
        drift = -solve_interior(hessian[:, :n, :n], hessian[:, :n, n].T, best.shares)
        (x,), cells, _, shape = best.problem.outcomes(scope)
        total = derivative(x, n) + sum(derivative(x, j) * drift[j] for j in range(n))
        if self.units.positive:
            held = value.held([plain(x)], cells, shape)
            total = total * derivative(self.units.release(Jet.seed(held), cells))
        return best.moves(total * best.scope[":discount"])

    def vouch_for(self, best: Decision) -> None:
        """Also make sure that a first-order condition is enough to find the maximum."""
        super().vouch_for(best)
        self.check_marginals(best)
        check_concave(best)

    def values_of(self, best: Decision, later: Any) -> Any:
        """Return the values of following the policy; for ever takes a solve, which can wait."""
        twin = self.on_values()
        if self.t is not None:
            after = later.bellman.on_values() if later else None
            return best.follow(after.fit(after.hold(later.values)) if after else twin.terminal())

        def solve() -> Array:
            with np.errstate(all="ignore"):
                guess = twin.first_guess(frugal=True)
                if twin.units.positive:
                    guess = twin.fit(self.model._mixing.apply(self._consumption(best)))
                step = evaluate(twin, best, guess)
            if not step.error < 1e-6:
                raise ConvergenceError("the policy's value could not be found. Use Collocation().")
            return step.best.values

        return solve

    def _consumption(self, best: Decision) -> Array:
        return np.fmax(best.average(best.scope[":reward:c"]), 0.0).reshape(-1, self.cells)

    def _jets(self, best: Decision) -> Any:
        """Return the scope and the objective, with derivatives in the shares and then the state."""
        if best.jets is None:
            (state,), problem, n = self.model._space.continuous, best.problem, len(best.shares)
            x, axis = problem.given[state], self.basis._axes[0]
            moving, shares = problem.varied(**{state: Jet.seed(x, n)}), best.shares
            for _ in range(2):
                scope = moving.choose([Jet.seed(share, j) for j, share in enumerate(shares)])
                best.jets = scope, (y := moving.worth(scope, best.future))
                # Where an interval is one point, as at zero wealth, any share is best. The
                # marginal value needs the share that is best just inside the domain.
                idle = [(derivative(y, j) == 0) & (derivative(y, j, j) == 0) for j in range(n)]
                if not any(map(np.any, idle)):
                    break
                inwards = np.sign(axis.lower + axis.upper - 2 * x)
                corners = [derivative(y, j, n) * inwards > 0 for j in range(n)]
                shares = np.array(
                    [np.where(*row) for row in zip(idle, corners, shares, strict=True)]
                )
        return best.jets

    def _set_period(self, t: int | None) -> None:
        super()._set_period(t)
        gamma = self.model._gamma
        self.units = InverseMarginal(gamma) if gamma and self.transform else Units()
