"""Choosing the basis for a requested accuracy."""

from __future__ import annotations

import numpy as np

from colloc.accuracy.averaging import Yardstick
from colloc.accuracy.breakpoints import blame, moved
from colloc.accuracy.rebase import ends_of, finer, finer_model, widened, with_axes
from colloc.basis.base import Axis, Basis
from colloc.basis.bsplines import BSplines
from colloc.basis.product import has_full_grid
from colloc.core import DEFAULT_METHOD, Method, Review, Solution, solve, solved
from colloc.errors import ConvergenceError, ModelError, held_warnings
from colloc.model.model import Model, described, traced
from colloc.support.arrays import Array, finite, whole

_ROUNDS = 24


def refine(
    model: Model,
    method: Method = DEFAULT_METHOD,
    *,
    accuracy: float = 1e-5,
    max_nodes: int = 20_000,
) -> Solution:
    """Solve on a basis that is chosen to reach a mean relative error of the policy.

    Each round compares the policy with that on a basis twice as fine. A spline's breakpoints
    then move to where the two differ, and polynomials gain degrees. A domain is widened where
    that, and no finer basis, moves the policy. The mean is the worst of three: over even states,
    and over states crowded towards either end.

    Parameters
    ----------
    model, method
        As for `solve`. The model's bases give the family, the least domain and the first round.
    accuracy
        The error of consumption, if a lone control sets that in a `CRRA` or `EpsteinZin` reward,
        and else of the controls and of the probabilities of choices.
    max_nodes
        The most nodes, over the continuous states together, that the result may have.

    Returns
    -------
    Solution
        Its `model` has the new bases, and its `accuracy` is the estimated error.

    Raises
    ------
    ConvergenceError
        If the accuracy is out of reach. It says why, and holds the best solution found.

    Examples
    --------
    >>> import colloc as cl
    >>> refine(cl.gallery.income_fluctuation(n=10), accuracy=1e-4).accuracy < 1e-4
    True
    """
    if not 0 < finite(accuracy, "accuracy") < 1:
        raise ModelError(f"accuracy is a relative error between 0 and 1, not {accuracy}.")
    limit, tol = whole(max_nodes, "max_nodes", 1), min(1e-8, max(accuracy / 100, 1e-12))
    if not isinstance(model, Model):
        raise ModelError(f"refine needs a Model, not {type(model).__name__}.")
    model = traced(model)
    judge = _Judge(described(model).space.basis, 0.5 * accuracy, tol)
    best: Solution | None = None
    start, failure, failures = None, "", 0
    with held_warnings(), np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            try:
                start = solution = solve(model, method, tol=tol, initial=start, check=None)
                solution.accuracy, proposal = judge(solution)
            except ConvergenceError as error:
                # A basis that is too coarse or too narrow may have no solution at all.
                start = solve(model, method, throw=False)
                failure, failures = f" Last, {error}", failures + 1
                proposal, start = _as_wide_as(start), start if start.converged else None
            else:
                if solution.accuracy <= accuracy and (safer := judge.overruled(solution)):
                    proposal, start, best, failures = _as_wide_as(safer), safer, None, failures + 1
                    failure = " A solve on a wider domain finds another policy. Widen the basis."
                elif best is None or solution.accuracy < (best.accuracy or 0):
                    best = solution
                    if solution.accuracy <= 0.7 * accuracy:
                        break
            if described(proposal).space.basis.node_count > limit:
                failure = f" It would take more than max_nodes={limit} nodes.{failure}"
                break
            if failures > 3:
                break
            model = proposal
    if best is None or (best.accuracy or 0) > accuracy:
        reached = f"reached only {best.accuracy:.1e}" if best else "found no solution"
        reason = failure or f" The error fell too slowly, over {_ROUNDS} rounds."
        raise ConvergenceError(f"refine {reached}, not accuracy={accuracy:g}.{reason}", best)
    # Solve once more in the open, so that any warning about the result reaches the user.
    result = solve(_traced(best), method, tol=tol, initial=best)
    result.accuracy = best.accuracy
    return result


def _traced(solution: Solution) -> Model:
    """Return its model with the functions as they were traced."""
    return solved(solution).model.public


def _as_wide_as(solution: Solution) -> Model:
    """Return its model with more nodes, on the domain to which the safer path has led."""
    return widened(finer_model(_traced(solution)), ends_of(solved(solution).periods[0].grid))


class _Judge:
    """Estimates a solution's error, and proposes bases that should bring it to `goal`."""

    def __init__(self, given: Basis, goal: float, tol: float) -> None:
        self.given, self.goal, self.tol = given, goal, tol

    def __call__(self, solution: Solution) -> tuple[float, Model]:
        if not self.given.axes:
            return solution.error_bound, _traced(solution)
        yardstick = self._yardstick(solution)
        of_nodes, proposal = self._nodes(solution, yardstick)
        of_domain, ends = self._domain(solution, yardstick)
        if of_domain > max(self.goal, of_nodes) / 4:
            proposal = widened(proposal, ends)
        return of_nodes + of_domain, proposal

    def overruled(self, solution: Solution) -> Solution | None:
        """Return an answer with another policy, from the check's own solves or further out.

        Finer bases that start from a false fixed point may all agree with it.
        """
        other: Solution | None = solve(
            _traced(solution), solution.method, tol=self.tol, initial=solution
        )
        if not (other and other.safer_path):
            other = Review(solution).further_out()
        differs = other and self._yardstick(solution)(other).mean > Review.tolerance + 4 * self.goal
        return other if differs else None

    def _nodes(self, solution: Solution, yardstick: Yardstick) -> tuple[float, Model]:
        model, basis = _traced(solution), solved(solution).model.space.basis
        if not has_full_grid(basis):
            other = finer_model(model)
            return 1.3 * yardstick(self._solve(other, solution)).mean, other
        total, axes, share = 0.0, dict[int, Axis](), self.goal / len(basis.axes)
        for k, axis in enumerate(basis.axes):
            twice = finer(axis)
            assert isinstance(twice, Axis)
            better = self._solve(with_axes(model, {k: twice}), solution)
            yardstick = self._yardstick(solution, k) if k and yardstick.jumps else yardstick
            gaps = yardstick(better)
            # Halving the pieces leaves a part of the error, which the comparison does not show.
            rough = yardstick.jumps or (isinstance(axis, BSplines) and axis.degree == 1)
            order = 1.0 if rough else 2.3
            error = gaps.mean / (1 - 2**-order)
            total += error
            if error > share and isinstance(axis, BSplines):
                shares = blame(solution, better, k, gaps, yardstick.jumps)
                axes[k] = moved(axis, error * shares, share, order)
            elif error > share:
                axes[k] = twice
        return total, with_axes(model, axes)

    def _domain(self, solution: Solution, yardstick: Yardstick) -> tuple[float, Array]:
        """Return the error that only a wider domain would mend, and that domain's ends."""
        own = ends_of(solved(solution).model.space.basis)
        beyond = Review(solution).reach - own
        for ends in (own + beyond, own + beyond / 2) if beyond.any() else ():
            try:
                wider = self._solve(widened(_traced(solution), ends), solution)
                gap = yardstick(wider).mean_as_given
                if gap < self.goal / 4:
                    return gap, ends
                ours, theirs = (self._solve(finer_model(_traced(s)), s) for s in (solution, wider))
            except (ConvergenceError, ModelError):
                continue  # The model need not make sense so far beyond its own domain.
            lasting = self._yardstick(ours)(theirs).mean_as_given
            return (lasting if lasting > gap / 2 else 0.0), ends
        return 0.0, own

    def _yardstick(self, solution: Solution, along: int = 0) -> Yardstick:
        return Yardstick(solution, self.given, self.goal / 4, along)

    def _solve(self, model: Model, start: Solution) -> Solution:
        return solve(model, start.method, tol=self.tol, initial=start, check=None)
