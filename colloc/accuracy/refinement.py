"""Choosing the basis for a requested accuracy."""

from __future__ import annotations

import numpy as np

from colloc.accuracy.comparison import distances, policies
from colloc.accuracy.rebase import finer, finer_model, with_axes
from colloc.basis.base import Axis
from colloc.basis.bsplines import BSplines
from colloc.basis.product import has_full_grid
from colloc.errors import ConvergenceError, ModelError, held_warnings
from colloc.methods.collocation import DEFAULT_METHOD
from colloc.methods.method import Method
from colloc.methods.solve import solve, solve_as_asked
from colloc.model.description import Description
from colloc.model.model import Model, described
from colloc.population.agents import sample_states, scattered
from colloc.solution.query import Query
from colloc.solution.solution import Solution, solved
from colloc.support.arrays import Array, finite, whole

_ROUNDS = 16


def refine(
    model: Model,
    method: Method = DEFAULT_METHOD,
    *,
    accuracy: float = 1e-5,
    max_nodes: int = 20_000,
) -> Solution:
    """Solve on a basis that is chosen to reach a mean relative error of the policy.

    Each round compares the policy with that on a basis twice as fine. A spline's breakpoints
    then move to where the two differ, and polynomials gain degrees. The domain stays. The mean
    is the worst of three: over even states, and over states crowded towards either end.

    Parameters
    ----------
    model, method
        As for `solve`. The model's bases give the family, the domain and the first round.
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
    best: Solution | None = None
    solution, failure, failures = None, "", 0
    with held_warnings():
        for _ in range(_ROUNDS):
            try:
                solution = solve_as_asked(model, method, tol, solution)
                solution.accuracy, proposal = _judge(solution, 0.5 * accuracy, tol)
            except ConvergenceError as error:
                # A basis that is too coarse may have no solution at all.
                proposal, failure, failures = finer_model(model), f" Last, {error}", failures + 1
            else:
                if best is None or solution.accuracy < (best.accuracy or 0):
                    best = solution
                if solution.accuracy <= 0.7 * accuracy:
                    break
            if described(proposal).space.basis.node_count > limit or failures > 3:
                failure = failure or f" It would take more than max_nodes={limit} nodes."
                break
            model = proposal
    if best is None or (best.accuracy or 0) > accuracy:
        reached = f"reached only {best.accuracy:.1e}" if best else "found no solution"
        reason = failure or " The error stopped falling, as it does where the policy jumps."
        raise ConvergenceError(f"refine {reached}, not accuracy={accuracy:g}.{reason}", best)
    # Solve once more in the open, so that any warning about the result reaches the user.
    result = solve(best.model, method, tol=tol, initial=best)
    result.accuracy = best.accuracy
    return result


def _judge(solution: Solution, goal: float, tol: float) -> tuple[float, Model]:
    """Return the estimated error, and the model on bases that should bring it to `goal`."""
    model, basis = solution.model, solved(solution).model.space.basis
    if not basis.axes:
        return solution.error_bound, model
    states, weights = _test_states(described(model))
    ours = policies(solution, states)

    def gaps(other: Model) -> Array:
        better = solve_as_asked(other, solution.method, tol, solution)
        return distances(solution, ours, policies(better, states))

    if not has_full_grid(basis):
        other = finer_model(model)
        return 1.3 * float((weights @ gaps(other)).max()), other
    total, axes = 0.0, dict[int, Axis]()
    for k, axis in enumerate(basis.axes):
        twice = finer(axis)
        assert isinstance(twice, Axis)
        # Halving the pieces leaves a part of the error, which the comparison does not show.
        order = 1.0 if isinstance(axis, BSplines) and axis.degree == 1 else 2.3
        errors = gaps(with_axes(model, {k: twice})) / (1 - 2**-order)
        error, share = float((weights @ errors).max()), goal / len(basis.axes)
        total += error
        if error > share and isinstance(axis, BSplines):
            parts = errors * weights.mean(axis=0)
            axes[k] = _moved(axis, states.points[k], parts * error / parts.sum(), share, order)
        elif error > share:
            axes[k] = twice
    return total, with_axes(model, axes)


def _test_states(model: Description) -> tuple[Query, Array]:
    """Return states that crowd where the nodes do, and weights for each of the three means."""
    axes, count = model.space.basis.axes, 2000 + 30 * min(model.space.basis.node_count, 1000)
    count = count if len(axes) == 1 else 3000 if len(axes) <= 3 else 500
    states, weights = sample_states(model, count), np.ones((3, count))
    for k, (axis, share) in enumerate(zip(axes, scattered(count, len(axes) + 2), strict=False)):
        # Cut the axis into slices that are each sampled equally often.
        cuts = np.linspace(0, 1, 300)
        cuts = np.r_[
            (axis.grid(900) - axis.lower) / (axis.upper - axis.lower), cuts**3, 1 - cuts[::3] ** 2
        ]
        cuts = np.unique(cuts.clip(0, 1))
        place = share * (len(cuts) - 1)
        states.points[k] = axis.lower + (axis.upper - axis.lower) * np.interp(
            place, np.arange(len(cuts)), cuts
        )
        masses = np.abs(np.diff([cuts, np.sqrt(cuts), np.sqrt(1 - cuts)]))
        weights *= masses[:, place.astype(int)]
    return states, weights / weights.sum(axis=1, keepdims=True)


def _moved(axis: BSplines, x: Array, errors: Array, goal: float, order: float) -> BSplines:
    """Return the spline whose breakpoints share the error out, and bring it to `goal`.

    Cutting a piece into m lowers its error by ``m**order``. The fewest breakpoints then take m
    in proportion to the piece's error to the power ``1 / (order + 1)``.
    """
    breaks = axis.breaks
    pieces = np.searchsorted(breaks[1:-1], x)
    mass: Array = np.bincount(pieces, errors, len(breaks) - 1)
    # An error spills into the neighbouring pieces, and so must the cure.
    mass = np.convolve(np.pad(mass, 1, mode="edge"), [0.25, 0.5, 0.25], mode="valid")
    cuts = mass ** (1 / (order + 1))
    cuts *= (cuts.sum() / max(goal, mass.sum() / 8)) ** (1 / order)
    position = np.r_[0, np.clip(cuts, 0.6, 6).cumsum()]
    count = max(int(np.ceil(position[-1])), len(breaks))
    points = np.interp(np.linspace(0, position[-1], count + 1), position, breaks)
    return type(axis)(points, degree=axis.degree)
