"""Jacobians by the fake-news algorithm of Auclert, Bardóczy, Rognlie and Straub (2021).

To first order, a choice depends only on how far off a change is: its *lead*. One backward pass
gives the continuation at every lead. One forward pass gives what a shift of mass does to later
sums. Their product is the effect of news at date 0 alone, and its diagonals sum to the Jacobian.

A change lasts into the date after it, as the domain of that date's states. So leads start at -1.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from colloc.derivatives.dated import Change
from colloc.derivatives.steps import central_difference
from colloc.economy.arguments import Argument
from colloc.economy.effects import Effects
from colloc.economy.flows import Crowd, newcomers, shift_from_rest
from colloc.economy.households import Households
from colloc.economy.influence import influence
from colloc.economy.laws import under_laws
from colloc.economy.leads import continuation_slopes, direct_changes
from colloc.economy.linearisation import as_fractions
from colloc.economy.outputs import Aggregate, Read, Sum, Summary
from colloc.economy.population import cross_section, nothing
from colloc.economy.section import Responses, Section
from colloc.errors import ConvergenceError, ModelError
from colloc.linear.skeleton import skeleton
from colloc.support.arrays import Array
from colloc.support.runtime import check_size, kernel

_NEGLIGIBLE = 3e-6  # What a continuation may lose, as a combination of some of the others.
_MATTERS = 0.01  # The part of a response, due to crossing, beyond which shocks give way to laws.
PROBE = np.array([1.0, 0.9, 0.7, 0.4])  # The path along which responses are checked.


class News:
    """The first-order responses of a population's aggregates.

    Parameters
    ----------
    outputs
        The aggregates, by name.
    reads, rest
        The economy's names that they read and that may move, and the steady value of any.
    entry
        The mass that enters at rest, if the population's size may move.
    crowd
        The population at date 0, if it is not at rest.

    Attributes
    ----------
    levels
        The aggregates at rest.
    jacobians
        By output, source, date of the output and date of the source. The sources are the
        households' parameters, the `reads`, and any entry.
    from_start
        By output and date, the effect of the `crowd`.
    continuations
        By age, the derivatives of the continuation, by parameter and by lead from 0.
    reach
        By source, how many windows the `PROBE` moves the thresholds; None if there is none.
    grain
        The gap between the grid's points there, in windows.
    crossing, unevenness
        By output, the part of its response to that which is due to those who cross; and how much
        wider windows would change it.
    stepping
        The outputs that can move only in steps.
    """

    def __init__(
        self,
        households: Households,
        outputs: Mapping[str, Aggregate],
        periods: int,
        reads: Sequence[Argument] = (),
        rest: Read = nothing,
        entry: float | None = None,
        crowd: Crowd | None = None,
        bar: Any = None,
    ) -> None:
        self.households, self.outputs, self.periods = households, outputs, periods
        self.reads, self.rest, self.entry = list(reads), rest, entry
        population, model = households.population, households.model
        sources = len(households.names) + len(reads) + (entry is not None)
        # Each Jacobian is held beside the news that it sums.
        check_size(3 * len(outputs) * max(sources, 1) * periods**2, "these Jacobians", "numbers")
        self.levels = np.array([population.level(own, rest, entry) for own in outputs.values()])
        self._sums = [*map(self._linear_sum, outputs.values(), self.levels)]
        self._is_replaced = model.mortal and not model.horizon and entry is None
        self.continuations = continuation_slopes(households, periods)
        self.effects = Effects(population, self._sums, periods, self._is_replaced)
        self._news = np.zeros((len(outputs), sources, periods, periods + 1))
        self.from_start, self.stepping = np.zeros((len(outputs), periods)), set[str]()
        start, has_thresholds = crowd and shift_from_rest(households, crowd, entry), False
        self.grain = 0.0
        self._reach, self._doubts = (
            np.zeros(sources),
            np.zeros((len(outputs), periods, 2 * sources)),
        )
        for age in reversed(population.lotteries):
            section = Section(households, age, self._sums, rest)
            self._add_choices(age, section)
            has_thresholds |= section.crossings is not None
            self.grain = max(self.grain, section.grain)
            self.stepping |= {[*outputs][k] for k in section.stepping}
            if start is not None:
                effects = self.effects.of(start[age].reshape(1, -1))[..., 0]
                self.from_start[:, : effects.shape[1]] += effects
            if bar is not None:
                bar.update()
        if model.mortal or model.horizon:
            self._add_entrants(section)
        _sum_diagonals(self._news.reshape(-1, periods, periods + 1))
        self.jacobians, self.reach = self._news[..., 1:], self._reach if has_thresholds else None
        peaks = np.abs(self.probed).max(axis=2, initial=0.0)
        # A response that is next to none, beside those to other sources, does not count.
        scale = np.divide(1, self._reach, out=np.zeros(sources), where=self._reach > 0)
        doubts = np.abs(self._doubts[:, : len(PROBE)]).max(axis=1).reshape(len(outputs), 2, sources)
        self.crossing, self.unevenness = (doubts @ scale).T / (peaks @ scale + 1e-300)

    @property
    def probed(self) -> Array:
        """The responses to the `PROBE`, by output, source and date."""
        count = min(len(PROBE), self.periods)
        return self.jacobians[:, :, :count, :count] @ PROBE[:count]

    def _linear_sum(self, output: Aggregate, level: float) -> Sum:
        """Return the sum over the steady population that changes as an aggregate does."""
        population = self.households.population
        if isinstance(output, Summary):
            output = influence(
                output, cross_section(population.distribution, population.settings.growth)
            )
            level = population.level(output)
        # More people at a state raise a mean only by as much as they have above it.
        if not output.is_total:
            count = population.sums(output.sums[1:], self.rest)[0] if output.where else 1.0
            return Sum(output.less(level, count), output.of_entrants)
        summand = output.less(0.0, 1 / population.size(self.entry))
        return Sum(summand if self.entry is not None else lambda get: summand(get) - level)

    def _add_choices(self, age: int, section: Section) -> None:
        """Add the effects of one age's choices."""
        directions, weights = self._directions(age)
        if is_endless := not self.households.model.horizon:
            self.effects.step_back(age, section)
        effects, own = (
            self._followed(responses := section.responses(directions)),
            weights[..., : self.periods + 1],
        )
        for k in range(own.shape[1]):
            self._news[:, k, : effects.shape[1], : own.shape[2]] += effects @ own[:, k]
        probed = weights[..., 1 : 1 + len(PROBE)]
        places = (probed @ PROBE[: probed.shape[2]]).T @ responses.places
        self._reach = np.maximum(self._reach, section.reach(places))
        if section.crossings:
            doubts = self._followed(section.doubts(places))
            self._doubts[:, : doubts.shape[1]] += doubts
        if not is_endless:
            self.effects.step_back(age, section)

    def _followed(self, responses: Responses) -> Array:
        """Return the effects of some responses at date 0, by output, date and response."""
        sums, masses, _ = responses
        if self._is_replaced:
            masses = masses - np.outer(masses.sum(axis=1), self.households.population.entrants)
        later = [self.effects.of(masses)] if masses.size else []
        return np.concatenate([sums.T[:, None], *later], axis=1)[:, : self.periods]

    def _directions(self, age: int) -> tuple[list[Any], Array]:
        """Return some directions, and the weights that combine them into each source at each lead.

        The continuations at all leads combine a few, so only those are followed on the grid.
        """
        households, slopes = self.households, self.continuations[age]
        inputs, leads = slopes.shape[:2]
        flat, direct = slopes.reshape(inputs * leads, *slopes.shape[2:]), direct_changes(households)
        picks, mixes = np.zeros(0, dtype=int), np.zeros((0, len(flat)))
        if flat.any():
            features = as_fractions(households, age, flat).reshape(inputs, leads, -1)
            sizes = (np.linalg.norm(features, axis=2).max(axis=1) + 1e-300).repeat(leads)
            picks, mixes = skeleton(features.reshape(len(flat), -1) / sizes[:, None], _NEGLIGIBLE)
            mixes *= sizes / sizes[picks, None]
        directions = [*flat[picks], *direct, *self.reads]
        weights = np.zeros((len(directions), self._news.shape[1], max(leads, 2) + 1))
        weights[: len(picks), :inputs, 1 : leads + 1] = mixes.reshape(len(picks), inputs, leads)
        sources = [*households.names, *self.reads]
        for row, own in enumerate(directions[len(picks) :], len(picks)):
            source, lead = own if isinstance(own, Change) else (own, 0)
            weights[row, sources.index(source), lead + 1] = 1.0
        return directions, weights

    def _add_entrants(self, youngest: Section) -> None:
        """Add what a parameter does to those who enter after it, and the effect of more entry."""
        households, news = self.households, self._news
        population = households.population
        among = np.array([own.of_entrants for own in self._sums])
        for k in np.flatnonzero(households.shaping).tolist() if self.periods > 1 else ():

            def entrants(place: float, k: int = k) -> Array:
                row = np.where(np.arange(len(households.names)) == k, place, households.at_rest)
                return newcomers(households, households.stacks.shaped(row)).ravel()

            shift = central_difference(households.names[k], households.at_rest[k], entrants)
            later = population.inflow * self.effects.of(shift[None])[:, : self.periods - 1, 0]
            news[:, k, 1 : later.shape[1] + 1, 1] += later
            news[:, k, 1, 1] += among * (youngest.values @ shift)
        if self.entry is not None:
            later = self.effects.of(population.entrants.reshape(1, -1))[..., 0]
            news[:, -1, : later.shape[1], 1] += later / population.size(self.entry)


def news_of(households: Households, *question: Any, **more: Any) -> News:
    """Return the `News`; from the shocks' laws, if it turns on the density at a threshold."""
    found = News(households, *question, **more)
    if found.crossing.max() > _MATTERS:
        # The model need not make sense far in the tails. Then any unevenness draws a warning.
        with contextlib.suppress(ModelError, ConvergenceError):
            if finer := under_laws(households.population):
                return News(Households(finer, households.names), *question, **more)
    return found


@kernel
def _sum_diagonals(matrices: Array) -> None:
    for matrix in matrices:
        for t in range(1, matrix.shape[0]):
            for s in range(1, matrix.shape[1]):
                matrix[t, s] += matrix[t - 1, s - 1]
