"""Where agents start, and what every analysis asks of a solution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.basis.base import Axis, Basis
from colloc.basis.bsplines import BSplines
from colloc.core import Query, Solution, position
from colloc.errors import ModelError, warn
from colloc.model.by_type import TypedChain
from colloc.model.description import Description
from colloc.population.histories import without_frame
from colloc.support.arrays import Array, spread


def check_solution(solution: Any, caller: str) -> None:
    """Refuse what is no solution, and warn of one that did not converge."""
    if not isinstance(solution, Solution):
        raise ModelError(f"{caller} needs a Solution, not {type(solution).__name__}. Call solve.")
    if not solution.converged:
        warn(f"{caller} was given a solution that did not converge: {solution.status}")


class Newcomers(NamedTuple):
    """States, the share of agents at each, and the chains that are still to be drawn.

    Those stand at their first value.
    """

    states: Query
    shares: Array
    undrawn: list[str]

    @property
    def period(self) -> int:
        """The period in which they start."""
        return 0 if self.states.periods is None else int(self.states.periods[0])


def starting_states(
    model: Description, initial: Any, uniforms: Callable[[str], Array] | None = None
) -> Newcomers:
    """Return the states in `initial`, and else those of entrants: all, or drawn by `uniforms`.

    A continuous state defaults to its middle node, and a `Discrete` one to its first value.
    """
    initial = without_frame(model, initial)
    if initial is not None and not hasattr(initial, "items"):
        raise ModelError(f"initial must give states by name, as in {{'a': 0}}, not {initial!r}.")
    given: dict[str, Any] = {} if initial is None else dict(initial.items())
    if np.ndim(given.get("t", 0)):
        if len(periods := np.unique(given["t"])) != 1:
            raise ModelError(
                "a cohort must start in the same period: give one value for 't', or `simulate`."
            )
        given["t"] = periods[0]
    space = model.space
    if model.by_age:
        space = model.at(int(position("t", np.arange(model.horizon or 1), given.get("t", 0)))).space
    for name in given.keys() & space.seen.keys():
        raise ModelError(f"'{name}' is drawn afresh in every period. Leave it out of `initial`.")
    defaults: dict[str, Any] = {name: values[0] for name, values in space.discrete.items()}
    for name, axis in zip(space.continuous, space.basis.axes, strict=True):
        defaults[name] = axis.grid(3)[1]
    defaults |= {"t": 0} if model.horizon else {}

    entered: dict[str, Any] = {}
    shares, axes = np.ones(()), max(map(np.ndim, given.values()), default=0)
    for values, probs in (e for e in model.entrants if not given.keys() >= e.values.keys()):
        picks: Any = 0
        if len(probs) > 1 and uniforms:
            picks = np.searchsorted(probs.cumsum()[:-1], uniforms(next(iter(values))), side="right")
        elif len(probs) > 1:
            picks, axes = np.arange(len(probs)).reshape(-1, *[1] * axes), axes + 1
            shares = shares * probs[picks]
        entered |= {name: x[picks] for name, x in values.items()}
    given = entered | given
    for chain in {chain for chain in space.chains.values() if isinstance(chain, TypedChain)}:
        if 0 < len(given.keys() & chain.columns.keys()) < len(chain.columns):
            odds = chain.odds(given)
            if uniforms:
                picks = (odds.cumsum(-1)[..., :-1] <= uniforms(":type")[:, None]).sum(axis=-1)
            else:
                picks = np.arange(odds.shape[-1]).reshape(-1, *[1] * axes)
                shares = shares * np.moveaxis(odds[(None,) * (axes + 1 - odds.ndim)], -1, 0)
            given |= {name: x[picks] for name, x in chain.columns.items()}
    query = Query(model, defaults | given)
    if not len(query.discrete):
        raise ModelError("initial holds no state. Give at least one value for each name in it.")
    named = space.leaders(given)
    undrawn = [name for name in space.leaders(space.chains) if name not in named]
    shares = spread(shares, query.shape)
    return Newcomers(query, shares / shares.sum(), undrawn)


def stretched(points: Sequence[Array], old: Basis, new: Basis) -> list[Array]:
    """Return the points that lie in a new domain as these do in the old."""
    return [
        x if a is b else b.lower + (x - a.lower) * ((b.upper - b.lower) / (a.upper - a.lower))
        for x, a, b in zip(points, old.axes, new.axes, strict=True)
    ]


class Sample(Query):
    """States in the first period's domain. Each period is asked about their like, with a draw."""

    def __init__(self, model: Description, uniforms: Array) -> None:
        self._model, self._uniforms, self.shape, self.choices = model, uniforms, uniforms.shape, {}

    def columns(self) -> list[Any]:
        """Do as `Query.columns` does."""
        return [*self.points, self.discrete]

    def collect(self, answer: Callable[[int, list[Array], Array, Any], Array]) -> Any:
        """Do as `Query.collect` does."""
        model = self._model

        def placed(t: int, points: list[Array], discrete: Array, index: Any) -> Array:
            space = model.at(t).space
            points = stretched(points, model.space.basis, space.basis)
            if space.seen_probs is not None:
                picks = np.searchsorted(space.seen_probs.cumsum()[:-1], self._uniforms[index])
                points += [x[picks] for x in space.seen.values()]
            return answer(t, points, model.as_reachable(discrete, t), index)

        return super().collect(placed)


def spaced(axis: Axis, n: int) -> Array:
    """Return `n` points across an axis, crowded where a spline's breakpoints are."""
    return axis.grid(n) if isinstance(axis, BSplines) else np.linspace(axis.lower, axis.upper, n)


def scattered(count: int, dimensions: int) -> Array:
    """Return points that fill the unit cube evenly, a row for each dimension."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))  # The golden ratio, generalised.
    return (0.5 + np.outer(ratio ** -np.arange(1.0, dimensions + 1), np.arange(count))) % 1


def sample_states(model: Description, count: int) -> Query:
    """Return states off the nodes, spread over the domain as the nodes are."""
    space, query = model.space, Sample(model, np.arange(count) * 3**0.5 % 1)
    *positions, discrete, periods = scattered(count, len(space.continuous) + 2)
    even = np.linspace(0, 1, 400)
    axes = zip(positions, space.basis.axes, strict=True)
    query.points = [np.interp(position, even, spaced(axis, 400)) for position, axis in axes]
    query.discrete, query.periods = (discrete * space.discrete_count).astype(np.int64), None
    if model.horizon:
        query.periods = (
            np.linspace(0, model.horizon - 1, 6).round().astype(int)[(periods * 6).astype(int)]
        )
    return query
