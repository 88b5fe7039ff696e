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

from colloc.economy.effects import Effects
from colloc.economy.flows import Mover, newcomers
from colloc.economy.households import Dates, Households
from colloc.economy.leads import Probes, as_fractions, outlook_slopes, resting, shifted_outlooks
from colloc.economy.population import total
from colloc.errors import warn
from colloc.linear.skeleton import skeleton
from colloc.population.thresholds import mass_at_jumps
from colloc.support.arrays import Array
from colloc.support.runtime import check_size, kernel

_NEGLIGIBLE = 3e-6  # What an outlook may lose, as a combination of some of the others.


class News(NamedTuple):
    """The first-order effects of some inputs.

    Attributes
    ----------
    jacobians
        By output, input, date of the output and date of the input.
    outlooks
        By age, the derivatives of the outlook, by input and by lead from 0.
    jumping
        The inputs in which the value jumps at rest, so that their Jacobians mean nothing.
    """

    jacobians: Array
    outlooks: dict[int, Array]
    effects: Effects
    jumping: list[str]

    def warn_of_jumps(self) -> None:
        """Say so to one who takes a first-order response for the answer."""
        for name in self.jumping:
            warn(
                f"the model jumps in '{name}' just where that rests, as it does in a whole number "
                "of years. So there is no derivative, and a linear response to it means nothing. "
                "Use `transition` without `linear`."
            )


def fake_news(
    households: Households, outputs: Sequence[str], periods: int, bar: Any = None
) -> News:
    """Differentiate the means of the outputs in the paths of the households' varying parameters."""
    population, inputs = households.population, len(households.at_rest)
    check_size(len(outputs) * inputs * periods**2, "these Jacobians", "numbers")
    probes, outlooks = outlook_slopes(households, periods)
    news = np.zeros((len(outputs), inputs, periods, periods + 1))
    effects = Effects(households, outputs, periods)
    for age in reversed(population.lotteries):
        means, shifts, weights = _responses(households, age, probes, outlooks[age], outputs)
        later = (
            effects.of(shifts) if shifts is not None else np.empty((len(outputs), 0, len(means)))
        )
        _add(news, np.concatenate([means.T[:, None], later], axis=1), weights)
        effects.step_back(age)
        if bar is not None:
            bar.update()
    if households.model.horizon and households.stacks.shaping.any():
        _add_births(news, households, probes, effects)
    _warn_of_leaps(households)
    _sum_diagonals(news.reshape(-1, periods, periods + 1))
    jumping = [households.stacks.names[k] for k in np.unique(probes.inputs[probes.jumps])]
    return News(news[..., 1:], outlooks, effects, jumping)


def _responses(
    households: Households, age: int, probes: Probes, changes: Array, outputs: Sequence[str]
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
        features = as_fractions(households, age, flat).reshape(inputs, leads, -1)
        sizes = (np.linalg.norm(features, axis=2).max(axis=1) + 1e-300).repeat(leads)
        picks, weights = skeleton(features.reshape(len(flat), -1) / sizes[:, None], _NEGLIGIBLE)
        weights *= sizes / sizes[picks, None]
        shifted, steps = shifted_outlooks(households, age, flat[picks])
        dates = Dates(*map(np.vstack, zip(resting(households, len(shifted)), dates, strict=True)))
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


def _warn_of_leaps(households: Households) -> None:
    """Say if mass may leap to another choice, which no small change at a point would show."""
    population, model, mass = households.population, households.model, 0.0
    if not all(model.scales) and (any(model.scales) or not model.space.continuous):
        warn(
            "a Choice with no taste shock changes in steps here, so the Jacobians leave out those "
            "who would change it. Give it a small taste_scale."
        )
    for age, lottery in population.lotteries.items():
        if lottery.period.multimodal and lottery.grid:
            mass += mass_at_jumps(lottery.best, [*map(len, lottery.grid)], population.masses[age])
    if mass > 1e-4:
        warn(
            f"a continuous control jumps, with {mass:.2%} of the mass beside such places. The "
            "Jacobians leave out those who would cross one. Make the jump a Choice, add taste "
            "shocks, or use a nonlinear transition at given prices."
        )


def _add(news: Array, effects: Array, weights: Array) -> None:
    """Add effects by output and date, combined with weights by input and lead."""
    effects, weights = effects[:, : news.shape[2]], weights[..., : news.shape[3]]
    for k in range(news.shape[1]):
        news[:, k, : effects.shape[1], : weights.shape[2]] += effects @ weights[:, k]


def _add_births(news: Array, households: Households, probes: Probes, effects: Effects) -> None:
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
