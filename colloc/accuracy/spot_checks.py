"""Checks of a solution at a few states, as many as cost about what its nodes did."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from colloc.accuracy.residuals import euler_errors_at, residuals_at
from colloc.core import Query, Review, Solution, SolvedPeriod, show_state, solved
from colloc.model.steering import steering_controls
from colloc.population.agents import Sample, scattered, stretched
from colloc.support.arrays import Array

_FEWEST, _MOST = 6, 200  # States in a sample.
_PERIODS = 3


class Spots:
    """Samples of the places where agents go, in a few periods."""

    def __init__(self, solution: Solution, places: dict[int, list[Array]]) -> None:
        self.solution, self.model, self.places = solution, solved(solution).model, places
        periods = solved(solution).periods
        self.nodes = periods[0].grid.node_count * self.model.space.discrete_count
        self.nodes *= max(len(periods), 4)  # A fixed point takes some steps, too.
        self.searches = bool(self.model.intervals) and periods[0].interpolates

    def sample(self, cost: float, periods: int) -> Query:
        """Return states that each cost as much as `cost` nodes, in so many periods at most."""
        model, count = self.model, int(np.clip(self.nodes / cost, _FEWEST, _MOST))
        known = sorted(self.places)
        known = sorted({known[int(k)] for k in (np.arange(periods) + 0.5) / periods * len(known)})
        along, discrete = scattered(count, 2)
        query, ages = Sample(model, np.arange(count) * 3**0.5 % 1), np.resize(known, count)
        query.points = [np.empty(count) for _ in model.space.continuous]
        for t in known:
            points = stretched(self.places[t], model.at(t).space.basis, model.space.basis)
            for own, x in zip(query.points, points, strict=True):
                own[ages == t] = x[(along[ages == t] * len(x)).astype(int)]
        query.discrete = (discrete * model.space.discrete_count).astype(np.int64)
        query.periods = ages if model.horizon else None
        return query

    def residuals(self) -> tuple[float, str]:
        """Return the mean size of the Bellman residual, and where it is largest."""
        return self._mean(residuals_at, self.sample(1, _PERIODS))

    def euler_errors(self) -> tuple[float, str] | None:
        """Return the same of the Euler errors, each of which takes a choice at every next state."""
        if not (self.searches and steering_controls(self.model)):
            return None
        outcomes = self.model.shock_nodes.count * np.diff(self.model.transition_matrix.starts).max()
        return self._mean(euler_errors_at, self.sample(2 * outcomes, _PERIODS - 1))

    def where(self, states: Query, at: int) -> str:
        """Describe one state of a sample."""
        t = 0 if states.periods is None else int(states.periods[at])
        space = self.model.at(t).space
        points = stretched(states.points, self.model.space.basis, space.basis)
        state = {name: x[at] for name, x in zip(space.continuous, points, strict=True)}
        discrete = self.model.as_reachable(states.discrete[[at]], t)
        state |= {name: values[0] for name, values in space.values_in(discrete).items()}
        return show_state(state if states.periods is None else state | {"t": t})

    def _mean(self, errors_at: Callable[[Solution, Query], Array], at: Query) -> tuple[float, str]:
        errors = np.minimum(np.nan_to_num(np.abs(errors_at(self.solution, at)), nan=1.0), 1.0)
        return float(errors.mean()), self.where(at, int(errors.argmax()))


def missed_peak(spots: Spots, review: Review) -> str | None:
    """Return a state at which a much finer search finds a better choice, if there is one."""
    if not spots.searches:
        return None
    states = spots.sample(4 * len(spots.model.intervals) ** 2, _PERIODS)
    flags = states.collect(lambda t, points, discrete, _: review.misses_a_peak(t, points, discrete))
    return spots.where(states, flags.argmax()) if flags.any() else None


def wiggles(
    own: list[SolvedPeriod], better: list[SolvedPeriod], places: dict[int, list[Array]]
) -> Iterator[str]:
    """Describe wiggles that the better solution lacks: a rightly bumpy value has them in both."""
    if not own[0].interpolates:
        return  # A choice among nodes is bumpy by design.
    t = min(places)
    periods = own[t], better[t]
    space = periods[0].model.space
    for k, (name, axis) in enumerate(zip(space.continuous, space.basis.axes, strict=True)):
        x = axis.grid(min(8 * axis.node_count, 2000))[1:-1]
        x = x[(x >= places[t][k].min()) & (x <= places[t][k].max())]
        if len(x) < 3:
            continue
        line = [x if j == k else np.full(len(x), np.median(y)) for j, y in enumerate(places[t])]
        points, discrete = periods[0].every_state(line)
        ours, theirs = (
            np.diff(period.value(points, discrete, discrete.shape).reshape(len(x), -1), axis=0)
            / np.diff(x)[:, None]
            for period in periods
        )
        size = np.abs(theirs) + np.quantile(np.nan_to_num(np.abs(theirs)), 0.75, axis=0)
        monotone = (theirs > 0).all(axis=0) | (theirs < 0).all(axis=0)
        concave = (theirs - np.minimum.accumulate(theirs) <= 0.02 * size).all(axis=0)
        rebound = ours - np.minimum.accumulate(ours)
        for lost, flags in [
            ("monotone", monotone & (ours * np.sign(theirs) < -0.1 * size)),
            ("concave", concave & (rebound > 0.1 * size)),
        ]:
            if flags.any():
                yield (
                    f"the value function wiggles near {name}={x[flags.any(axis=1).argmax()]:.4g}: "
                    f"on a finer basis it is {lost}, but on this one it is not."
                )
                break
