"""Jacobians by the fake-news algorithm of Auclert, Bardóczy, Rognlie and Straub (2021).

To first order, a choice depends only on how far off a change is: its *lead*. One backward pass
gives the outlook at every lead. One forward pass gives what a shift of mass does to later means.
Their product is the effect of news at date 0 alone, and its diagonals sum to the Jacobian.

A change lasts into the date after it, as the domain of that date's states. So leads start at -1.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.economy.flows import Mover, newcomers
from colloc.economy.foresight import has_exact_matrix, newton_rows
from colloc.economy.households import Dates, Households
from colloc.economy.population import total
from colloc.errors import warn
from colloc.estimation.steps import on_both_sides
from colloc.linear.skeleton import skeleton
from colloc.population.expecting import Expecting
from colloc.support.arrays import Array
from colloc.support.runtime import check_size, kernel

_STEP = 3e-5  # In a parameter, relative to its size.
_SHIFT = 1e-6  # In an outlook, relative to its level and its slopes.
_NEGLIGIBLE = 1e-6  # What an outlook may lose, as a combination of some of the others.


class News(NamedTuple):
    """The first-order effects of some inputs.

    Attributes
    ----------
    jacobians
        By output, input, date of the output and date of the input.
    outlooks
        By age, the derivatives of the outlook, by input and by lead from 0.
    """

    jacobians: Array
    outlooks: dict[int, Array]


class _Probes(NamedTuple):
    """Dates at which one input is a step above or below its value, in pairs.

    Attributes
    ----------
    inputs, leads, widths
        For each pair, which input that is, how far off, and the distance between the two.
    """

    dates: Dates
    inputs: Array
    leads: Array
    widths: Array

    def slopes(self, results: Array) -> Array:
        """Return the derivatives, from a result for each date."""
        return ((results[::2] - results[1::2]).T / self.widths).T


def fake_news(
    households: Households, outputs: Sequence[str], periods: int, bar: Any = None
) -> News:
    """Differentiate the means of the outputs in the paths of the households' varying parameters."""
    population, inputs = households.population, len(households.at_rest)
    check_size(len(outputs) * inputs * periods**2, "these Jacobians", "numbers")
    probes = _probes(households, np.abs(households.at_rest))
    outlooks = _outlooks(households, probes, periods)
    if (faint := _faint(households, probes, outlooks)).any():
        probes = _probes(households, np.where(faint, 0.0, np.abs(households.at_rest)))
        outlooks = _outlooks(households, probes, periods)
    news = np.zeros((len(outputs), inputs, periods, periods + 1))
    effects = _Effects(households, outputs, periods)
    for age in reversed(population.lotteries):
        means, shifts, weights = _responses(households, age, probes, outlooks[age], outputs)
        later = (
            effects.of(age, shifts)
            if shifts is not None
            else np.empty((len(outputs), 0, len(means)))
        )
        _add(news, np.concatenate([means.T[:, None], later], axis=1), weights)
        effects.step_back(age)
        if bar is not None:
            bar.update()
    if households.model.horizon and households.stacks.shaping.any():
        _add_births(news, households, probes, effects)
    _sum_diagonals(news.reshape(-1, periods, periods + 1))
    return News(news[..., 1:], outlooks)


def _probes(households: Households, sizes: Array) -> _Probes:
    at_rest, stacks, rows, parts = households.at_rest, households.stacks, [], []
    # Those that leave the model's shape alone come first, and so share one max step.
    for k in np.argsort(stacks.shaping, kind="stable"):
        value, size = at_rest[k], sizes[k] or 0.1
        step = _STEP * (min(size, 3 * (1 - value)) if 0 < value < 1 else size)

        def row(place: float, k: int = k) -> Array:
            moved = np.where(np.arange(len(at_rest)) == k, place, at_rest)
            stacks.shaped(moved)  # It refuses a value out of range.
            return moved

        *sides, width = on_both_sides(stacks.names[k], value, step, row)
        leads = (
            [-1, 0, 1][: 2 + bool(households.model.branches.chains)] if stacks.shaping[k] else [0]
        )
        for lead in leads:
            rows += [[side if own == lead else at_rest for own in (-1, 0, 1)] for side in sides]
            parts.append((k, lead, width))
    inputs, leads_of, widths = map(np.array, zip(*parts, strict=True))
    return _Probes(Dates(*np.swapaxes(rows, 0, 1)), inputs, leads_of, widths)


def _faint(households: Households, probes: _Probes, outlooks: dict[int, Array]) -> Array:
    """Return which inputs are so near zero that a step of their own size is lost in rounding."""
    effects = np.zeros(len(households.at_rest))
    for age, slopes in outlooks.items():
        if slopes.size:
            largest = np.abs(slopes[:, :3]).reshape(len(slopes), -1).max(axis=1)
            effects = np.maximum(effects, largest / np.abs(households.outlook(age)).max())
    steps, sizes = np.zeros(len(effects)), np.abs(households.at_rest)
    steps[probes.inputs] = probes.widths
    return (effects * steps < 1e-10) & (sizes > 0) & (sizes < 1e-3)


def _outlooks(households: Households, probes: _Probes, periods: int) -> dict[int, Array]:
    """Return the derivatives of each age's outlook, by input and lead."""
    inputs, horizon = len(households.at_rest), households.model.horizon

    def direct(age: int, leads: int) -> Array:
        steady = households.outlook(age, len(probes.dates.now))
        slopes = probes.slopes(households.earlier(age, probes.dates, steady, True))
        found = np.zeros((inputs, max(leads, 3), *slopes.shape[1:]))
        found[probes.inputs, probes.leads + 1] = slopes
        return found[:, :leads]

    if horizon is None:
        found, carry = direct(0, periods), _carrier(households)
        for lead in range(1, periods):
            found[:, lead] += carry(found[:, lead - 1])
        return {0: found}
    by_age = {horizon - 1: np.zeros((inputs, 1, 0, 0, 0))}
    for age in range(horizon - 1, households.population.first, -1):
        found = by_age[age - 1] = direct(age, min(horizon - age + 2, periods))
        if (later := by_age[age][:, : periods - 1]).size:
            carried = _carried(households, age, later.reshape(-1, *later.shape[2:]))
            found[:, 1 : later.shape[1] + 1] += carried.reshape(*later.shape[:2], *found.shape[2:])
    return by_age


def _carrier(households: Households) -> Any:
    """Return the function that takes changes in the outlook back by one period."""
    if not has_exact_matrix(households):
        return lambda changes: _carried(households, 0, changes)
    (future,), mixing = households.functions(0), households.model.mixing
    (batch,) = households.at_nodes(0, _at_rest(households, 1), households.outlook(0), True)
    rows, slope = newton_rows(batch), future.units.slope(households.held(0, batch)[0, 0])

    def carry(changes: Array) -> Array:
        values = np.array([rows.times(change.ravel()) for change in changes])
        expected = mixing.apply(values.reshape(-1, slope.shape[1])).reshape(-1, *slope.shape)
        return future.basis.solve(slope * expected)[:, None]

    return carry


def _carried(households: Households, age: int, changes: Array) -> Array:
    """Do so by differences of the Bellman step."""
    outlooks, steps = _shifted(households, age, changes)
    found = households.earlier(age, _at_rest(households, len(outlooks)), outlooks, True)
    return ((found[1:] - found[0]).T / steps).T


def _shifted(households: Households, age: int, changes: Array) -> tuple[Array, Array]:
    """Return the steady outlook and one a small step along each change, and those steps."""
    steps = _SHIFT / (np.abs(_features(households, age, changes)).max(axis=1) + 1e-100)
    return households.outlook(age) + np.insert((changes.T * steps).T, 0, 0.0, axis=0), steps


def _features(households: Households, age: int, changes: Array) -> Array:
    """Return changes in an outlook as fractions of its level and its slopes, which choices follow."""
    parts = []
    for k, function in enumerate(households.functions(age)):
        basis, level = function.basis, function.at_nodes
        moved = basis.multiply(np.ascontiguousarray(changes[:, k]))
        size = np.ptp(level) or np.abs(level).max() or 1.0
        parts.append(moved / size)
        shape = [axis.node_count for axis in basis.axes]
        for axis in range(len(shape)) if k == 0 and np.prod(shape) == len(level) else ():
            rise = np.abs(np.diff(level.reshape(*shape, -1), axis=axis))
            floor = 0.1 * rise.mean(axis=tuple(np.delete(range(rise.ndim), axis)), keepdims=True)
            steps = np.diff(moved.reshape(len(moved), *shape, -1), axis=axis + 1)
            parts.append(steps / (rise + floor + 1e-7 * size))
    return np.hstack([part.reshape(len(changes), -1) for part in parts])


def _at_rest(households: Households, count: int) -> Dates:
    return Dates(*[np.tile(households.at_rest, (count, 1))] * 3)


def _responses(
    households: Households, age: int, probes: _Probes, changes: Array, outputs: Sequence[str]
) -> tuple[Array, Array | None, Array]:
    """Return some changes in one age's totals and in its next mass, and the weights of those.

    The weights combine them into the response to each input at each lead. The outlooks at all
    leads are combinations of a few, so only those need a max step on the grid.
    """
    inputs, leads = changes.shape[:2]
    flat, pairs = changes.reshape(inputs * leads, *changes.shape[2:]), len(probes.widths)
    dates, outlooks = probes.dates, households.outlook(age, 2 * pairs)
    weights, steps = np.zeros((0, len(flat))), np.zeros(0)
    if flat.any():
        features = _features(households, age, flat).reshape(inputs, leads, -1)
        sizes = (np.linalg.norm(features, axis=2).max(axis=1) + 1e-300).repeat(leads)
        picks, weights = skeleton(features.reshape(len(flat), -1) / sizes[:, None], _NEGLIGIBLE)
        weights *= sizes / sizes[picks, None]
        shifted, steps = _shifted(households, age, flat[picks])
        dates = Dates(*map(np.vstack, zip(_at_rest(households, len(shifted)), dates, strict=True)))
        outlooks = np.concatenate([shifted, outlooks])

    def slopes(results: Array) -> Array:
        own = ((results[1 : len(steps) + 1] - results[0]).T / steps).T
        return np.concatenate([own, probes.slopes(results[-2 * pairs :])])

    means, masses = zip(*_from_rest(households, age, dates, outlooks, outputs), strict=True)
    all_weights = np.zeros((len(steps) + pairs, inputs, max(leads, 2) + 1))
    all_weights[: len(steps), :, 1 : leads + 1] = weights.reshape(-1, inputs, leads)
    all_weights[len(steps) + np.arange(pairs), probes.inputs, probes.leads + 1] = 1.0
    shifts = None if masses[0] is None else slopes(np.concatenate(masses))
    return slopes(np.concatenate(means)), shifts, all_weights


def _from_rest(
    households: Households, age: int, dates: Dates, outlooks: Array, outputs: Sequence[str]
) -> Iterator[tuple[Array, Any]]:
    """Yield, for batches of dates that each start from the steady mass, totals and next masses."""
    population, known = households.population, dict[Any, Any]()
    mass, strays = population.masses[age], []
    for batch in households.on_grid(age, dates, outlooks, True):
        totals = np.transpose([total(batch.by_state(name), mass.ravel()) for name in outputs])
        if households.after(age) not in population.lotteries or age + 1 == households.model.horizon:
            yield totals, None
            continue
        move = Mover(households, age, batch, known)
        yield totals, np.array([move(k, mass).ravel() for k in range(batch.size)])
        strays.append(move.landing.strays)
    if strays and households.model.space.continuous:
        steady = [population.lotteries[age].escaping(mass, k) for k in range(len(strays[0]))]
        for k in np.flatnonzero(np.max(strays, axis=0) - steady > 5e-4):
            warn(
                f"at the edge of the domain of '{households.model.space.continuous[k]}' there is "
                "mass that a change would take beyond it, so the Jacobians are off. Widen the "
                "basis, or let it follow the parameter that moves the bound."
            )


class _Effects:
    """What a unit of mass at each state of an age adds to the outputs' means, then and later."""

    def __init__(self, households: Households, outputs: Sequence[str], periods: int) -> None:
        self._households, self._population = households, households.population
        self._outputs, self._periods = outputs, periods
        self._means = [self._population.mean(name) for name in outputs]
        self.table = np.empty((len(outputs), 0, 0))  # By output, delay and state.

    def of(self, age: int, shifts: Array) -> Array:
        """Return the effects of shifts in the mass that follows an age, by output and delay."""
        if self._households.model.horizon is not None:
            return self.table @ shifts.T
        lottery, entrants = self._population.lotteries[0], None
        if lottery.model.mortal:
            entrants = newcomers(self._households, self._households.model)
        expecting = Expecting(lottery, entrants)
        return np.array([expecting.onto(own, self._periods - 1, shifts) for own in self._own(0)])

    def step_back(self, age: int) -> None:
        """Go on from the age after this one."""
        if self._households.model.horizon is None:
            return
        later, own = self.table[:, : max(self._periods - 2, 0)], self._own(age)[:, None]
        if later.size:
            expected = Expecting(self._population.lotteries[age], None).of_each(later)
            own = np.concatenate([own, expected / (1 + self._population.settings.growth)], axis=1)
        self.table = own

    def _own(self, age: int) -> Array:
        # More people at a state raise a mean only by as much as they have above it.
        best = self._population.lotteries[age].best
        values = np.array([best.average(best.scope[name] * 1.0) for name in self._outputs])
        return np.nan_to_num(values - np.array(self._means)[:, None], posinf=0.0, neginf=0.0)


def _add(news: Array, effects: Array, weights: Array) -> None:
    """Add effects by output and date, combined with weights by input and lead."""
    effects, weights = effects[:, : news.shape[2]], weights[..., : news.shape[3]]
    for k in range(news.shape[1]):
        news[:, k, : effects.shape[1], : weights.shape[2]] += effects @ weights[:, k]


def _add_births(news: Array, households: Households, probes: _Probes, effects: _Effects) -> None:
    """Add what an input does to the cohort that is born after it."""
    size = households.population.masses[households.population.first].sum()
    born = [newcomers(households, households.stacks.shaped(row)) for row in probes.dates.now]
    later = effects.table @ probes.slopes(size * np.reshape(born, (len(born), -1))).T
    later = later[:, : news.shape[2] - 1]
    for pair in np.flatnonzero(probes.leads == 0):
        news[:, probes.inputs[pair], 1 : later.shape[1] + 1, 1] += later[..., pair]


@kernel
def _sum_diagonals(matrices: Array) -> None:
    for matrix in matrices:
        for t in range(1, matrix.shape[0]):
            for s in range(1, matrix.shape[1]):
                matrix[t, s] += matrix[t - 1, s - 1]
