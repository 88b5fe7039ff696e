"""Derivatives of a solution in its parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from colloc.bellman.decision import Decision
from colloc.errors import ModelError, suggest
from colloc.estimation.nudge import Nudge, follow_choice, nudge
from colloc.model.description import Description
from colloc.model.model import Model, described
from colloc.population.agents import check_solution
from colloc.population.distribution import Distribution, nearby, stationary
from colloc.solution.query import Query
from colloc.solution.solution import Solution, check_name, solved
from colloc.support.arrays import Array


class Sensitivity:
    """Derivatives of one solution in some parameters. `sensitivity` makes it.

    States are given as for the solution. Continuous states are held fixed, and a Markov state is
    held at its position in its chain. An array of parameters adds its axes after the others.
    """

    def __init__(self, solution: Solution, names: list[str], n: Any) -> None:
        self._solution, self._n, params = solution, n, solution.model.params
        self._nudges = {
            name: [nudge(solution, name, index) for index in np.ndindex(np.shape(params[name]))]
            for name in names
        }
        self._latest: tuple[list[Array], int, Decision] | None = None
        self._base: Distribution | None = None
        self._distributions: dict[int, tuple[Distribution, Distribution]] = {}

    @property
    def _model(self) -> Description:
        return solved(self._solution).model

    def value(self, param: str, /, **state: Any) -> Any:
        """Return the derivative of the value."""
        query = Query(self._model, state)
        if self._model.gamma == 1 and any(
            described(n.above.model).gamma != 1 for n in self._of(param)
        ):
            raise ModelError(
                "CRRA utility jumps at gamma = 1, so the value has no derivative there."
            )

        def value(solution: Solution) -> Any:
            return query.collect(
                lambda t, points, cells, _: solved(solution).value_at(t, points, cells)
            )

        return self._each(param, lambda pair: pair.slope(value))

    def policy(self, name: str, param: str, /, **state: Any) -> Any:
        """Return the derivative of a control or a definition, with discrete choices held."""
        check_name(self._model, name)
        query = Query(self._model, state, choices=True)

        def answer(near: Decision, best: Decision, index: Any) -> Array:
            if best.chances is not None:
                picked = best.given({choice: at[index] for choice, at in query.choices.items()})
                near = near.taking(np.asarray(picked.chances).argmax(axis=1))
            return near.quantity(name) * 1.0

        return self._each(param, lambda pair: self._slope(pair, query, answer))

    def probabilities(self, name: str, param: str, /, **state: Any) -> Any:
        """Return the derivative of the probability of each value of a `Choice`."""
        model = self._model
        if name not in model.choices:
            raise ModelError(f"'{name}' is not a Choice. {suggest(name, model.choices)}")
        query = Query(model, state)
        return self._each(
            param, lambda pair: self._slope(pair, query, lambda near, *_: near.marginal(name))
        )

    def mean(self, name: str, param: str) -> Any:
        """Return the derivative of a stationary mean, or of a cohort's in each period."""
        return self.moment(lambda distribution: distribution.mean(name), param)

    def std(self, name: str, param: str) -> Any:
        """Return the derivative of a stationary standard deviation."""
        return self.moment(lambda distribution: distribution.std(name), param)

    def moment(self, function: Callable[[Distribution], Any], param: str) -> Any:
        """Return the derivative of any function of the stationary distribution."""
        self._base = base = self._base or stationary(self._solution, n=self._n)

        def slope(pair: Nudge) -> Any:
            if id(pair) not in self._distributions:
                self._distributions[id(pair)] = nearby(base, pair.above, pair.below, None)
            above, below = self._distributions[id(pair)]
            return (np.asarray(function(above)) - function(below)) / pair.width

        return self._each(param, slope)

    def __repr__(self) -> str:
        return f"Sensitivity(to {', '.join(self._nudges)})"

    def _of(self, param: str) -> list[Nudge]:
        if param not in self._nudges:
            raise ModelError(
                f"no derivative in '{param}' was asked for. {suggest(param, self._nudges)}"
            )
        return self._nudges[param]

    def _each(self, param: str, slope: Callable[[Nudge], Any]) -> Any:
        with np.errstate(all="ignore"):
            slopes = np.stack([slope(pair) for pair in self._of(param)], axis=-1)
        slopes = slopes.reshape(slopes.shape[:-1] + np.shape(self._solution.model.params[param]))
        return slopes if slopes.ndim else float(slopes)

    def _slope(self, pair: Nudge, query: Query, answer: Callable[..., Array]) -> Any:
        def slope(t: int, points: list[Array], cells: Array, index: Any) -> Array:
            best = self._decide(t, points, cells)
            return pair.slope(
                lambda near: answer(
                    follow_choice(solved(near).stages[t], best, points, cells), best, index
                )
            )

        return query.collect(slope)

    def _decide(self, t: int, points: list[Array], cells: Array) -> Decision:
        """Return the solution's own choice, which is the same for every parameter."""
        key, latest = [*points, cells], self._latest
        if latest is None or latest[1] != t or not all(map(np.array_equal, key, latest[0])):
            self._latest = latest = key, t, solved(self._solution).stages[t].decide(points, cells)
        return latest[2]


def sensitivity(solution: Solution, names: str | Sequence[str], *, n: Any = None) -> Sensitivity:
    """Differentiate a solution in parameters, for one back-substitution each.

    A parameter may enter anywhere: a function, the discount, a bound, a chain or a domain.

    Parameters
    ----------
    names
        The parameters.
    n
        The grid for moments, as for `stationary`.

    Examples
    --------
    >>> import colloc as cl
    >>> slopes = sensitivity(cl.solve(cl.gallery.cake_eating(gamma=1)), ["beta"])
    >>> round(slopes.policy("c", "beta", w=0.5), 6)
    -0.5
    """
    check_solution(solution, "sensitivity")
    return Sensitivity(solution, parameter_names(solution.model, names), n)


def parameter_names(model: Model, names: Any) -> list[str]:
    """Return a list of distinct parameters of the model."""
    listed = [names] if isinstance(names, str) else list(names)
    for name in listed:
        if name not in model.params:
            raise ModelError(f"the model has no parameter '{name}'. {suggest(name, model.params)}")
    if not listed or len(set(listed)) < len(listed):
        raise ModelError(f"name one or more parameters, each once, not {listed}.")
    return listed
