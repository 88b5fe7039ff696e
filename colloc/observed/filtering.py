"""The likelihood of each individual, some of whose states are hidden.

With types alone it is the mixture ``Σ_k share_k Π_t P(row t | type k)``. Hidden chains take the
forward filter. By Fisher's identity a score is the posterior mean of the score that there would be
if nothing were hidden, and a backward pass gives that posterior.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.model.description import Description
from colloc.observed.cases import Cases
from colloc.observed.design import Design
from colloc.observed.exogenous import Arrays
from colloc.observed.rows import UNKNOWN, Rows
from colloc.support.arrays import Array, product
from colloc.support.caching import cached_property
from colloc.support.runtime import check_size


class Lives:
    """Whose each row is, and the order of each individual's rows.

    Attributes
    ----------
    kind
        For each combination of the hidden states, that of the types among them.
    at, states
        By step and individual: the row, if there is one; and by those and combination, the discrete
        state in the nearest row. A finite horizon's steps begin at ``t = 0``, where chains start.
    """

    def __init__(
        self, model: Description, design: Design, rows: Rows, cases: Cases, individuals: Array
    ) -> None:
        parts = design.hidden_in(model.space)
        picks = product(*(np.arange(part.positions.max() + 1) for part in parts))
        self.individuals, self.count, self.by_age = individuals, individuals.max() + 1, model.by_age
        self.types = [part.names[0] for part in parts if part.shares is not None]
        self.chains = {
            p.names[0]: at for p, at in zip(parts, picks, strict=True) if p.shares is None
        }
        self.kind = np.zeros(len(rows.discrete), dtype=np.int64)
        for part, at in zip(parts, picks, strict=True):
            self.kind = self.kind if part.shares is None else self.kind * len(part.shares) + at
        discrete, firsts = cases.discrete[cases.of_rows], first_rows(rows.periods, individuals)
        self.at, self.states = firsts[None], discrete.T[firsts][None]
        if self.chains and rows.dates is not None:
            steps, earliest = rows.dates, first_rows(rows.dates, individuals)
            steps = steps if model.horizon else steps - steps[earliest][individuals]
            size = (int(steps.max()) + 1) * self.count * len(discrete)
            check_size(
                size, "following every individual from its first date to the last", "numbers"
            )
            self.at = np.full((steps.max() + 1, self.count), UNKNOWN)
            self.at[steps, individuals] = np.arange(len(steps))
            latest = np.maximum.accumulate((self.at != UNKNOWN) * np.arange(len(self.at))[:, None])
            nearest = np.take_along_axis(self.at, latest, 0)
            self.states = discrete.T[np.where(nearest == UNKNOWN, firsts, nearest)]


def first_rows(dates: Array, individuals: Array) -> Array:
    """Return each individual's earliest row."""
    order = np.lexsort((dates, individuals))
    return order[np.r_[True, np.diff(individuals[order]) > 0]]


class Filter:
    """Combines the log-likelihoods of rows, by hidden states and row, into those of individuals.

    Attributes
    ----------
    logs
        By individual.
    """

    def __init__(self, lives: Lives, logs: Array, known: Arrays) -> None:
        self._lives, self._known = lives, known
        if lives.chains:
            steps = np.where(lives.at[..., None] == UNKNOWN, 0.0, logs.T[lives.at])
        else:  # Nothing moves, so all rows are as one.
            steps = np.transpose([np.bincount(lives.individuals, row) for row in logs])[None]
        self._steps, self._forward = steps, np.empty(steps.shape)
        self._totals, prior = np.empty(steps.shape[:2]), np.prod(self._start(known), axis=0)
        for k, (step, own) in enumerate(zip(steps, self._forward, strict=True)):
            joint = np.log(prior) + step
            self._totals[k] = np.logaddexp.reduce(joint, axis=1)
            own[:] = np.nan_to_num(np.exp(joint - self._totals[k, :, None]))
            if k + 1 < len(steps):
                prior = np.einsum("ih,ihg->ig", own, self._moves(k))
        self.logs = self._totals.sum(axis=0)

    @cached_property
    def posterior(self) -> Array:
        """The chance of each combination of the hidden states, by that and row."""
        lives, smoothed = self._lives, self._forward * self._backward
        if not lives.chains:
            return smoothed[0].T[:, lives.individuals]
        found, shown = np.empty((len(lives.individuals), smoothed.shape[2])), lives.at != UNKNOWN
        found[lives.at[shown]] = smoothed[shown]
        return found.T

    @property
    def types(self) -> Array:
        """The chance of each combination of types, by individual."""
        kind = self._lives.kind
        return self._forward[-1] @ (kind[:, None] == np.arange(kind.max() + 1))

    def scores(self, moved: Arrays) -> Any:
        """Return the part of the scores that comes of the chances of the hidden states."""
        lives, known, found = self._lives, self._known, np.zeros((1, 1))
        starts, ratios = self._start(known), self._ratios(0)
        for k, key in enumerate(self._start_keys):
            if key in moved:
                slopes = np.array([self._factor(key, own) for own in moved[key]])
                others = np.prod(np.delete(starts, k, axis=0), axis=0)
                found = found + np.einsum("pih,ih->ip", slopes, np.nan_to_num(others * ratios))
        for name in (name for name in lives.chains if ("moves", name) in moved):
            for k in range(len(self._steps) - 1):
                pairs = (
                    self._forward[k, :, :, None]
                    * self._moves(k, name)
                    * self._ratios(k + 1)[:, None]
                )
                slopes = moved["moves", name][:, k * lives.by_age][:, lives.states[k]][
                    ..., lives.chains[name]
                ]
                found = found + np.einsum("ihg,pihg->ip", pairs, slopes)
        return found

    @property
    def _start_keys(self) -> list[Any]:
        lives = self._lives
        types = ["shares"] if "shares" in self._known else [("start", name) for name in lives.types]
        return [*types, *(("start", name) for name in lives.chains)]

    def _factor(self, key: Any, table: Array) -> Array:
        return table[:, self._lives.kind] if key == "shares" else table[self._lives.states[0]]

    def _start(self, known: Arrays) -> Array:
        """Return the factors of the first step's prior, each by individual and combination."""
        factors = [self._factor(key, known[key]) for key in self._start_keys]
        return np.reshape(factors, (len(factors), *self._steps.shape[1:]))

    def _moves(self, k: int, without: str | None = None) -> Array:
        """Return the chances of going on from step `k`, by individual and two combinations."""
        lives = self._lives
        chances = 1.0 * np.equal.outer(lives.kind, lives.kind)[None]
        for name, at in lives.chains.items():
            if name != without:
                chances = (
                    chances * self._known["moves", name][k * lives.by_age][lives.states[k]][..., at]
                )
        return chances

    def _ratios(self, k: int, backward: Array | None = None) -> Array:
        """Return the likelihood of the rows from step `k` on, by combination, over its mean."""
        later = self._backward[k] if backward is None else backward
        return np.exp(np.fmin(self._steps[k] - self._totals[k, :, None], 300.0)) * later

    @cached_property
    def _backward(self) -> Array:
        found = np.ones(self._steps.shape)
        for k in range(len(found) - 1, 0, -1):
            found[k - 1] = (self._moves(k - 1) * self._ratios(k, found[k])[:, None]).sum(axis=2)
        return found
