"""Solutions of a model whose parameters differ a little from those of a solved one.

They approximate just as that one does, so their differences from it are smooth in the parameters.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from colloc.basis.moving import carried
from colloc.errors import ConvergenceError, ModelError
from colloc.methods.backwards import backwards
from colloc.methods.collocation import DEFAULT_METHOD
from colloc.methods.fixed_point import to_fixed_point
from colloc.methods.run import Stopping
from colloc.model.description import Description
from colloc.solution.solution import Solution, solved
from colloc.solution.solved_period import SolvedPeriod
from colloc.stages.annuities import horizons
from colloc.stages.decision import Decision, Hint
from colloc.stages.step import Start
from colloc.support.arrays import Array
from colloc.tables.table import Continuation, Table

_TOL = 1e-11  # Small enough for the difference of two solves to have five digits.


class Nearby:
    """The chains of `solution`, for a `model` in which the parameter `name` is another.

    The coefficients of its expectations may be given, by period and name.
    """

    def __init__(
        self,
        solution: Solution,
        model: Description,
        name: str | None = None,
        expected: Sequence[Mapping[str, Array]] = (),
    ) -> None:
        self._solution, self._model, self._name = solution, model, name
        self._originals, ahead = solved(solution).periods, horizons(model)
        self._chains = [
            replace(
                own.operator,
                nodes=own.operator.nodes.under(model.at(own.t)),
                horizons=ahead,
                cuts=False,
            )
            for own in self._originals
        ]
        for t, (own, coefficients) in enumerate(zip(self._originals, expected, strict=False)):
            later = t + 1 if own.t is not None and coefficients else t
            old, new = (x.at(later).space.basis for x in (own.model, model))
            tables = {
                name: replace(table, basis=carried(table.basis, old, new)).with_coefficients(
                    coefficients[name]
                )
                for name, table in own.model.expected.items()
            }
            self._chains[t] = self._chains[t].expecting(tables) if tables else self._chains[t]
        first = self._originals[0]
        same_size = name is None or model.space.basis.size == first.model.space.basis.size
        pairs = zip(self._chains, self._originals, strict=True)
        self._fits = (
            [new.fit_like(old.fit, old.operator) for new, old in pairs] if same_size else []
        )
        if name and not (same_size and type(self._fits[0].transform) is type(first.fit.transform)):
            raise ModelError(
                f"a tiny change in '{name}' changes the basis or the transform, so there is no "
                "derivative to take. If it is gamma = 1, solve with transform=None."
            )

    def solved_again(self) -> Solution:
        """Return the model's solution, by the method that found the original."""
        chain, (first, *_) = self._chains[0], self._originals
        if self._model.horizon is not None:
            return self._of(backwards(chain).periods)
        method = DEFAULT_METHOD if self._solution.safer_path else self._solution.method
        chain = chain.expecting(first.model.expected)
        guess = self._continuation(0, solved(self._solution).final_step().guess.coefficients)
        start = Start(chain, guess, Hint(first.positions, first.multimodal))
        run = to_fixed_point(method, chain, start, Stopping(_TOL, method._max_iter))
        if not run.history[-1] < 100 * _TOL:
            raise ConvergenceError(
                f"a tiny change in '{self._name}' leaves no solution nearby: {run.status}"
            )
        return self._of(run.periods)

    def backwards(self) -> Solution:
        """Return a finite horizon's solution to first order, from the original's choices."""
        periods: list[SolvedPeriod] = []
        later: Continuation | None = self._chains[0].terminal()
        for t in reversed(range(len(self._chains))):
            chain, fit, best = self._chains[t], self._fits[t], self._respond(t, later)
            periods.append(self._period(t, best, periods[-1] if periods else None))
            later = chain.table(fit, fit.basis.fit(chain.target(best, fit.transform)))
        return self._of(periods[::-1])

    def target(self, coefficients: Array) -> Array:
        """Return what one application of the chain makes of a guess at the fixed point."""
        guess = self._continuation(0, coefficients)
        return self._chains[0].target(self._respond(0, guess), guess.transform)

    def residual(self, coefficients: Array) -> Array:
        """Return how far that is from the guess itself, at this model's nodes."""
        return self.target(coefficients) - self._continuation(0, coefficients).at_nodes

    def with_coefficients(
        self, coefficients: Sequence[Array | None], values: Callable[[int], Array] | None = None
    ) -> Solution:
        """Return the solution whose continuation values have these coefficients, by period.

        Its values at the nodes are ``values(t)`` or, by default, those of the fixed point.
        """

        def period(t: int, own: Array | None) -> SolvedPeriod:
            chain, old = self._chains[t], self._originals[t]
            later = chain.terminal() if own is None else self._continuation(t, own)

            @np.errstate(all="ignore")
            def at_nodes() -> Array:
                return values(t) if values else self._period(t, self._respond(t, later)).values

            return SolvedPeriod(
                chain, later, old.positions, at_nodes, self._fits[t], old.multimodal
            )

        return self._of([period(t, own) for t, own in enumerate(coefficients)])

    def facing(self, futures: Sequence[tuple[Description, Continuation | None]]) -> Solution:
        """Return the best response, in each period, to a model and a continuation value."""
        periods = []
        for t, (model, later) in enumerate(futures):
            old, chain = self._originals[t], self._chains[t]
            chain = replace(chain, nodes=replace(chain.nodes, model=model))
            hint = Hint(old.positions if len(old.positions) else None, old.multimodal)
            best = chain.decide(chain.nodes.problem, later, hint, old.multimodal)
            periods.append(SolvedPeriod.of(chain, best, self._fits[t]))
        return self._of(periods)

    def _continuation(self, t: int, coefficients: Array) -> Table:
        later = t + 1 if self._model.horizon else t
        return self._chains[later].table(self._fits[later], coefficients)

    def _respond(self, t: int, later: Continuation | None) -> Decision:
        """Return the choice at the nodes; by the envelope theorem it seldom needs a search."""
        chain, old = self._chains[t], self._originals[t]
        problem, maximise = chain.nodes.problem, chain.maximise
        smooth = all(axis.width > 2 for axis in chain.grid.axes) and not problem.has_kinks
        envelope = smooth and maximise.climbs and maximise.interpolates and self._model.bias == 1
        if envelope or not len(old.positions):
            return Decision.at(problem, later, old.positions)
        return chain.decide(problem, later, Hint(old.positions, old.multimodal), False)

    def _period(self, t: int, best: Decision, later: SolvedPeriod | None = None) -> SolvedPeriod:
        own = SolvedPeriod.of(self._chains[t], best, self._fits[t], later)
        return replace(own, multimodal=self._originals[t].multimodal)

    def _of(self, periods: list[SolvedPeriod]) -> Solution:
        return solution_like(self._solution, self._model, periods)


def solution_like(solution: Solution, model: Description, periods: list[SolvedPeriod]) -> Solution:
    """Return the solution that has another model and other periods, and all else in common."""
    rest = solution.status, solution.history, solution.overshoot
    other = Solution(model.public, solution.method, periods, *rest)
    other.safer_path, other.estimated_error = solution.safer_path, solution.estimated_error
    solved(other).check = solved(solution).check
    return other
