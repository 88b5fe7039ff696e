"""Derivatives of a solution in its parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from colloc.core import Decision, Query, Solution, check_name, solve_shortest, solved
from colloc.derivatives.finite_difference import FiniteDifference
from colloc.derivatives.parts import Derivatives, Part
from colloc.errors import ModelError, suggest, warn
from colloc.estimation.distribution_slopes import distribution_slopes
from colloc.model.description import Description
from colloc.model.keys import GAMMA
from colloc.model.model import Model
from colloc.population.agents import check_solution
from colloc.population.distribution import Distribution
from colloc.population.stationary import stationary
from colloc.support.arrays import Array


class Sensitivity:
    """Derivatives of one solution in some parameters. `sensitivity` makes it.

    States are given as for the solution. Continuous states are held fixed, and a Markov state is
    held at its position in its chain. An array of parameters adds its axes after the others.
    """

    def __init__(self, solution: Solution, names: list[str], n: Any) -> None:
        self._solution, self._n = solution, n
        self._derivatives = {name: Derivatives(solution, [name]) for name in names}
        self._latest: tuple[list[Array], int, Decision] | None = None
        self._base: Distribution | None = None

    @property
    def differenced(self) -> tuple[str, ...]:
        """The parameters that the graph cannot follow, whose derivatives are finite differences."""
        return tuple(
            name
            for name, derivatives in self._derivatives.items()
            if any(isinstance(part, FiniteDifference) for part in derivatives.parts)
        )

    @property
    def _model(self) -> Description:
        return solved(self._solution).model

    def value(self, param: str, /, **state: Any) -> Any:
        """Return the derivative of the value."""
        query, derivatives = Query(self._model, state), self._of(param)
        if self._model.gamma == 1 and self._model.wiring.uses([GAMMA], [param]):
            raise ModelError(
                "CRRA utility jumps at gamma = 1, so the value has no derivative there."
            )

        def slopes(t: int, points: list[Array], discrete: Array, _: Any) -> Array:
            return derivatives(lambda part: part.value(t, points, discrete))

        return self._shaped(param, query.collect(slopes))

    def policy(self, name: str, param: str, /, **state: Any) -> Any:
        """Return the derivative of a control or a definition, with discrete choices held."""
        check_name(self._model, name)
        query, derivatives = Query(self._model, state, choices=True), self._of(param)

        def slopes(t: int, points: list[Array], discrete: Array, index: Any) -> Array:
            best = self._decide(t, points, discrete)
            picked = best.given({choice: at[index] for choice, at in query.choices.items()})
            if picked.quantity(name).dtype.kind == "U":
                raise ModelError(f"'{name}' takes labels, which have no derivative.")
            return derivatives(lambda part: part.respond(best).quantity(name))[picked.index]

        return self._shaped(param, query.collect(slopes))

    def probabilities(self, name: str, param: str, /, **state: Any) -> Any:
        """Return the derivative of the probability of each value of a `Choice`."""
        choices = self._model.choices
        if name not in choices:
            raise ModelError(f"'{name}' is not a Choice. {suggest(name, choices)}")
        query, derivatives = Query(self._model, state), self._of(param)
        others = tuple(k + 1 for k, other in enumerate(choices) if other != name)

        def slopes(t: int, points: list[Array], discrete: Array, _: Any) -> Array:
            best = self._decide(t, points, discrete)
            joint = derivatives(lambda part: part.respond(best).chances())
            draws = best.problem.per_state // self._model.options
            shape = len(discrete), draws, *map(len, choices.values()), joint.shape[-1]
            return joint.reshape(shape).sum(axis=1).sum(axis=others)

        return self._shaped(param, query.collect(slopes))

    def mean(self, name: str, param: str) -> Any:
        """Return the derivative of a stationary mean, or of a cohort's in each period."""
        return self._statistic("mean", name, param)

    def std(self, name: str, param: str) -> Any:
        """Return the derivative of a stationary standard deviation."""
        return self._statistic("std", name, param)

    def moment(self, function: Callable[[Distribution], Any], param: str) -> Any:
        """Return the derivative of any function of the stationary distribution.

        For a share, a histogram or a quantile it is a difference over many points of the grid.
        """
        return self._moment(function, param, None)

    def __repr__(self) -> str:
        differenced = f"; finite differences for {', '.join(self.differenced)}"
        return (
            f"Sensitivity(to {', '.join(self._derivatives)}{differenced * bool(self.differenced)})"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Sensitivity, (self._solution, list(self._derivatives), self._n)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle of the first release, which holds finite differences by parameter."""
        vars(self).update(vars(Sensitivity(state["_solution"], [*state["_nudges"]], state["_n"])))

    def _of(self, param: str) -> Derivatives:
        if param not in self._derivatives:
            raise ModelError(
                f"no derivative in '{param}' was asked for. {suggest(param, self._derivatives)}"
            )
        return self._derivatives[param]

    def _statistic(self, kind: str, name: str, param: str) -> Any:
        exact = lambda part: part.statistic(self._stationary(), kind, name)
        return self._moment(lambda found: getattr(found, kind)(name), param, exact)

    def _moment(
        self,
        function: Callable[[Distribution], Any],
        param: str,
        exact: Callable[[Part], Array] | None,
    ) -> Any:
        with np.errstate(all="ignore"):
            found = distribution_slopes(self._of(param), self._stationary(), None, function, exact)
        return self._shaped(param, found[0])

    def _shaped(self, param: str, slopes: Array) -> Any:
        """Give the last axis, of a parameter's elements, that parameter's shape."""
        slopes = slopes.reshape(slopes.shape[:-1] + np.shape(self._solution.model.params[param]))
        return slopes if slopes.ndim else float(slopes)

    def _stationary(self) -> Distribution:
        self._base = self._base or stationary(self._solution, n=self._n)
        return self._base

    def _decide(self, t: int, points: list[Array], discrete: Array) -> Decision:
        """Return the solution's own choice, which is the same for every parameter."""
        key, latest = [*points, discrete], self._latest
        if (
            latest is None
            or (latest[1], len(latest[0])) != (t, len(key))
            or not all(map(np.array_equal, key, latest[0]))
        ):
            self._latest = latest = (
                key,
                t,
                solved(self._solution).periods[t].decide(points, discrete),
            )
        return latest[2]


def sensitivity(solution: Solution, names: str | Sequence[str], *, n: Any = None) -> Sensitivity:
    """Differentiate a solution in parameters, exactly, for one back-substitution each.

    A parameter may enter anywhere: a function, the discount, a bound, a chain or a domain.
    Of a chain, a shock or a domain, the arrays are differenced. The result's `differenced` lists
    any parameter that the model's graph cannot follow.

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
    own, names = solved(solution), parameter_names(solution.model, names)
    if own.model.expectations and own.model.choices and not all(own.model.scales):
        warn(
            "with no taste_scale an expectation moves in steps, and these derivatives leave out "
            "how the steps move. Give each Choice a small one, or difference two solves widely."
        )
    if own.is_cut:  # Only the shortest chain is linearised.
        solution = solve_shortest(own.model.public, solution.method, check=own.check)
    return Sensitivity(solution, names, n)


def parameter_names(model: Model, names: Any) -> list[str]:
    """Return a list of distinct parameters of the model."""
    listed = [names] if isinstance(names, str) else list(names)
    for name in listed:
        if name not in model.params:
            raise ModelError(f"the model has no parameter '{name}'. {suggest(name, model.params)}")
    if not listed or len(set(listed)) < len(listed):
        raise ModelError(f"name one or more parameters, each once, not {listed}.")
    return listed
