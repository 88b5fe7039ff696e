"""The Bellman operator on the nodes of a basis: the machinery under every method."""

from __future__ import annotations

import copy
from typing import Any, Self

import numpy as np

from colloc.basis.base import Basis
from colloc.bellman import audit
from colloc.bellman.decision import Decision
from colloc.bellman.fitting import Fitting
from colloc.bellman.future import Approximant, Future, Terminal
from colloc.bellman.kinks import find_kinks
from colloc.bellman.max_step import Search
from colloc.bellman.objective import Objective
from colloc.bellman.present_bias import biased_moves
from colloc.bellman.problem import Problem
from colloc.bellman.step import Step
from colloc.bellman.units import Units, choose_units, horizons
from colloc.linear.jacobian import Jacobian
from colloc.linear.moves import Moves
from colloc.model.description import Description
from colloc.support.arrays import Array
from colloc.support.caching import cached_property


class Bellman(Fitting):
    """The operator of one model, or of one period of it.

    The unknown is the *expected* value function, with coefficients ``(Π ⊗ I) c`` where there is
    no change of units. That is Newton's system in both functions with one block eliminated.

    Attributes
    ----------
    origin
        The safe start, if there was one.
    tol
        An error below which a local max step is confirmed by a global one.
    multimodal
        Whether the objective has shown rival peaks, so that every max step must be global.
    inexact
        Whether a max step may stop early while the guess is still far off.
    """

    inverts = False  # Whether the max step reads its answer off an endogenous grid.
    roughest = 1e-2  # The precision of a search, at worst. A fit that averages forgives more.
    superlu = False  # Whether every Newton step goes through SciPy's sparse LU.
    scans = np.inf  # If finite, so many max steps at the nodes are global, and the rest local.
    agreement = 0.0  # If given, the gap in the expectations that will do, at nearly all nodes.
    _open: Array | None = None
    searches_locally = True  # Whether a `thorough` max step can differ from another.

    def __init__(
        self, model: Description, search: Search, transform: bool, basis: Basis | None = None
    ) -> None:
        super().__init__(model, basis or model.space.basis)
        self.search, self.transform = search, transform
        self.origin: Approximant | None = None
        self.cells, self.tol = model.space.cells, 0.0
        # The best of several smooth futures has kinks that bend the wrong way.
        self.multimodal = bool(model.choices)
        self.factored: Jacobian | None = None  # The matrix of the last Newton step.
        self.inexact = type(self) is Bellman and len(model.intervals) == 1 and model.bias == 1
        self.inexact &= all(axis.width > 2 for axis in self.basis.axes)
        self.horizons = horizons(model)
        self._set_period(model.period)

    def like(self, other: Bellman) -> Self:
        """Work as `other` does, which belongs to a model with nearly the same parameters."""
        self.fit_like(other)
        self.multimodal = other.multimodal
        return self

    def use(self, grid: Basis, basis: Basis) -> None:
        """Also forget what depends on the nodes or the fit."""
        if grid is not self.grid:
            vars(self).pop("problem", None)
            self._open = None
        self.factored = None
        super().use(grid, basis)

    def in_period(self, t: int) -> Self:
        """Return the operator of period `t`."""
        other = copy.copy(self)
        known = vars(other).pop("problem", None)
        other.move_to(self.model.at(t))
        other._set_period(t)
        if known is not None and _is_timeless(self.model):
            other.problem = copy.copy(known)  # With all that its scope has worked out.
            other.problem.t = t
        return other

    def expect(self, expected: dict[str, Approximant]) -> None:
        """Take the model's `expectations` to be these functions of tomorrow's state."""
        self.model = self.model.expecting(expected)
        vars(self).pop("problem", None)

    def problem_at(self, points: list[Array], cells: Array) -> Problem:
        """Return the maximisation problems of any states."""
        problem = Problem.at(self.model, points, cells, self.t)
        if self.model.intervals and len(cells):
            find_kinks(problem)
        return problem

    @cached_property
    def problem(self) -> Problem:
        """The maximisation problems at the nodes."""
        return self.problem_at(*self.every_cell(self.basis.coordinates))

    def every_cell(self, points: list[Array]) -> tuple[list[Array], Array]:
        """Pair each of the points with each cell. One that cannot be reached has a stand-in."""
        count = len(points[0]) if points else 1
        cells = self.model.stand_ins(np.arange(count * self.cells) % self.cells, self.t)
        return [x.repeat(self.cells) for x in points], cells

    def terminal(self) -> Future | None:
        """Return the future of the last period."""
        last = self.model.at((self.model.horizon or 1) - 1)
        return None if self.model.terminal is None else Terminal(last, self.units)

    def decide(
        self, problem: Problem, future: Future | None, start: Array | None, thorough: bool
    ) -> Decision:
        """Maximise at any states, from the shares `start` and, if `thorough`, globally."""
        at_nodes, solved, copies = problem is vars(self).get("problem"), slice(None), slice(None)
        if at_nodes and self.model.reachable is not None:
            solved, copies = self._distinct(problem)
        elif at_nodes and not self.scans and start is not None and self._open is not None:
            return self._where_open(problem, future, start)
        objective = Objective(problem if type(solved) is slice else problem.take(solved), future)
        found = self.search(
            objective, None if start is None else start[:, solved], thorough, self.multimodal
        )
        if found.multimodal and not self.multimodal:
            found = self.search(objective, found.shares, True, True)
            self.multimodal |= at_nodes
        if at_nodes and self.model.expectations:
            self._open = np.flatnonzero(found.values > -np.inf)
        return Decision(problem, future, found.shares[:, copies], found.values[copies])

    def _where_open(self, problem: Problem, future: Future | None, start: Array) -> Decision:
        """Search locally, and only in the problems that had a feasible choice last time."""
        index, shares, worths = self._open, start.copy(), np.full(problem.size, -np.inf)
        assert index is not None
        if problem.programs.get(Bellman, (None,))[0] is not index:
            problem.programs[Bellman] = index, problem.take(index)
        objective = Objective(problem.programs[Bellman][1], future)
        shares[:, index], worths[index], _ = self.search(objective, start[:, index], False, True)
        if (worths[index] == -np.inf).any():
            self._open = index[worths[index] > -np.inf]
        return Decision(problem, future, shares, worths)

    def _distinct(self, problem: Problem) -> tuple[Any, Any]:
        """Return the problems at the nodes that are no stand-ins, and which of them each one is."""
        index = np.arange(problem.size)
        shift = problem.cells - index // problem.per_state % self.cells
        solved = np.flatnonzero(shift == 0)
        return solved, solved.searchsorted(index + shift * problem.per_state)

    def maximise(
        self, future: Future | None, start: Array | None = None, thorough: bool = False
    ) -> Decision:
        """Do the max step at the nodes."""
        if start is not None and start.shape[1] != self.problem.size:
            start = None  # Another period has another number of draws.
        thorough = self.scans > 0 and (thorough or self.multimodal or self.scans < np.inf)
        best = self.decide(self.problem, future, start, thorough)
        self.scans -= thorough
        if not np.isfinite(best.best).all():
            audit.check_hopeless_states(self, best)
        return best

    def step(self, value: Approximant, start: Array | None = None, gap: float = 0.0) -> Step:
        """Apply the operator to a guess, whose residual is expected to be well below `gap`."""
        # A search need not be more exact than the guess, where no kink can mislead it.
        search, precision = self.search, min(gap**0.5, self.roughest)
        if precision > search.precision and self.inexact and self.problem.shape.smooth:
            self.search = Search(search.kind, search.scan, precision)
        step, self.search = Step(self, value, self.maximise(value, start)), search
        if step.error > self.tol:
            return step
        best = step.best
        if precision > 1e-3 and precision**3 > self.tol * (1 - step.discount) and self.inexact:
            return self.step(value, best.shares)
        if start is None or self.multimodal or self.scans < np.inf:
            return step
        if not (self.model.intervals and self.searches_locally):
            return step
        # A local search can stay in the wrong basin, so no answer rests on one.
        if type(self) is Bellman and search.confirms(
            Objective(self.problem, value), best.shares, best.worths
        ):
            return step
        return Step(self, value, self.maximise(value, best.shares, thorough=True))

    def hold(self, values: Array) -> Array:
        """Return what the expected value function holds at the nodes, given values there."""
        model = self.model
        return self.units.hold(model.mixing.apply(values.reshape(-1, self.cells), model.tilt))

    def target(self, best: Decision) -> Array:
        """Return what yesterday's guess should hold, if today's choice is `best`."""
        return self.hold(best.values)

    def adopt(self, best: Decision) -> Approximant:
        """Return yesterday's future, in a finite horizon."""
        return self.fit_anew(self.target(best))

    def first_step(self, value: Approximant, start: Array | None, gap: float = 0.0) -> Step:
        """Take a step, on a basis that keeps the shape of its result."""
        step = self.step(value, start, gap)
        for _ in range(2):  # Once for the nodes, and once for the fit.
            if (better := self.reshaped(step)) is None:
                break
            step = self.step(better, step.best.shares, gap)
        return step

    def vouch_for(self, best: Decision) -> None:
        """Raise `ModelError` unless the policy that is about to be returned is sound."""
        audit.check_decision(best)

    def values_of(self, best: Decision, later: Any) -> Any:
        """Return the values at the nodes, or a function for them; `later` is the next `Stage`."""
        return best.values

    def linearise(self, step: Step) -> Jacobian:
        """Differentiate the equations."""
        value, moves = step.value, self.sensitive_moves(step.best, step.value)
        outer = self.units.slope(step.target)
        if self.units.positive:
            # Below the fixed point the linearised operator can expand, and Newton's method then
            # heads the wrong way. This factor keeps it a contraction, and is 1 at the solution.
            outer *= np.fmin(value.at_nodes / step.target, 1.0)
        if self.model.tilt:
            moves, outer = _tilted(moves, outer, step)
        moves = moves._replace(points=value.anchors(moves.points))
        jacobian = Jacobian(self.basis, self.model.mixing, outer, moves)
        if self.superlu:
            jacobian.use_superlu()
        elif len(self.model.blocks) > 1:
            jacobian.solve_by_blocks(self.model.blocks)
        return jacobian

    def sensitive_moves(self, best: Decision, value: Approximant) -> Moves:
        """Return the next states, weighted by the effect of what `value` holds there."""
        if self.model.bias != 1 and best.optimal:
            return biased_moves(best, value)
        return best.moves(best.response(value))  # By the envelope theorem, the policy stays.

    def newton(self, step: Step, jacobian: Jacobian | None = None) -> Approximant:
        """Return the guess at which the equations hold, linearised here or as in `jacobian`."""
        # An iterative solve need be no more exact than the linearisation, or than is asked.
        tol = min(
            1e-2 * (1 - step.discount), max(0.1 * step.gap, 0.03 * self.tol / step.error, 1e-10)
        )
        return self.moved(step.value, (jacobian or step.jacobian).solve(step.residual, tol))

    def moved(self, value: Approximant, change: Array) -> Approximant:
        """Add to the coefficients, but keep a certainty equivalent from turning negative."""
        moved = self.guess(value.coefficients + change)
        if value.units.positive and not (moved.at_nodes > 0.2 * value.at_nodes).all():
            return self.fit(np.maximum(moved.at_nodes, 0.2 * value.at_nodes))
        return moved

    def units_after(self, mixing: Any) -> Units:
        """Return the units of this period's value, or of its expectation under `mixing`."""
        ahead = self.horizons[self.t or 0]
        ahead = ahead if mixing is None else ahead.after(mixing)
        return choose_units(self.model, ahead, self.transform)

    def _set_period(self, t: int | None) -> None:
        self.t, self.excused = t, np.zeros(1, dtype=bool)
        self.units = self.units_after(self.model.mixing)


def _is_timeless(model: Description) -> bool:
    """Return whether the problems at the nodes have no search, and are the same in every period."""
    changes = model.by_age or model.expectations or model.reachable is not None
    return not (model.intervals or changes or model.wiring.uses(model.wiring.functions, ["t"]))


def _tilted(moves: Moves, outer: Array, step: Step) -> tuple[Moves, Array]:
    """Reweight Π by ``exp(tilt * (value - its expectation))``, in two factors of moderate size."""
    values, tilt = step.best.values.reshape(outer.shape), step.bellman.model.tilt
    known = np.where(np.isfinite(values), values, np.nan)
    centre = (np.fmax.reduce(known, axis=1) + np.fmin.reduce(known, axis=1))[:, None] / 2
    ahead, behind = (
        np.nan_to_num(np.exp(np.clip(tilt * gap, -300, 300)))
        for gap in (known - centre, centre - np.log(step.target))
    )
    weights = moves.weights * ahead.ravel().repeat(np.diff(moves.starts))
    return moves._replace(weights=weights), outer * behind
