"""The fixed point of a longer chain, whose `expectations` move with its tables."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from colloc.basis.base import Basis
from colloc.cuts.chain import Chain
from colloc.cuts.expressions import NoCutError
from colloc.cuts.maximiser import Effort
from colloc.cuts.placing import states_at, unit_nodes
from colloc.methods.run import Stopping, with_bar
from colloc.methods.settling import settle
from colloc.model.description import Description
from colloc.stages.expectations import fitted, shape_keeping
from colloc.support.arrays import Array
from colloc.tables.table import Table

_NEAR = 1e-3  # A gap below which a fit goes on averaging where it did, lest it flip to and fro.
_SAMPLED = 500  # Entries that tell the median of all well enough.
_SLOPES = 1e3  # How much less a slope counts than a value, since it jumps where the policy does.


class Filled(NamedTuple):
    """A chain whose tables are filled in, and the `expectations` of each of its periods.

    Attributes
    ----------
    overshoot, multimodal
        Those of its run and its periods, if it is a solution's.
    """

    chain: Chain
    expected: list[dict[str, Table]]
    overshoot: Array | None = None
    multimodal: bool = False


class _Image(NamedTuple):
    """One step of the chain. Its data are the tables that tomorrow's value reads, then prices."""

    target: Array
    scale: Array
    error: float
    discount: float
    basis: Basis
    gap: float
    expected: dict[str, Table]


def settled(
    chain: Chain, model: Description, grid: Basis, stopping: Stopping, near: Filled | None
) -> tuple[dict[str, Table], list[float]]:
    """Iterate from a solution that is `near`, or as from a last period.

    Return the expectations, which are held on the `grid`, and the error at each global search.
    """
    step, history = _Step(chain, model, grid, stopping.tol), []
    climbs = any(stage.order is None for stage in chain.maximisers)
    images = settle(step, step.first(near), stopping.tol, persist=False, climbs=climbs)
    for image in with_bar(itertools.islice(images, stopping.limit), stopping.progress):
        history.append(image.error)
    if not image.error <= stopping.tol:
        raise NoCutError("it did not settle on a longer chain")
    return image.expected, history


class _Step:
    """The operator on a chain's tables and its expectations together."""

    def __init__(self, chain: Chain, model: Description, grid: Basis, tol: float) -> None:
        self.chain, self.model, self.grid, self.tol = chain, model, grid, tol
        self._tables = [chain.tables[stage] for stage in chain.cuts.first_stages]
        self._ends = np.cumsum([tables.coefficients.size for tables in self._tables]).tolist()
        self._states = states_at(chain, np.zeros(1, np.int64), unit_nodes(grid))
        self._shape = len(model.expectations), grid.node_count, model.space.discrete_count

    def first(self, near: Filled | None) -> _Image:
        """Take the first step."""
        chain, prices = self.chain, np.zeros(self._shape)
        chain.routines.expect(0, fitted(self.model.expectations, self.grid, prices))
        if near is not None:
            for data, table in zip(prices, near.expected[0].values(), strict=True):
                data[:] = table.on_grid(self.grid.coordinates)
            for own, other in zip(self._tables, near.chain.cuts.first_stages, strict=True):
                own.copy(near.chain.tables[other])
        elif chain.cuts.equivalents is not None and self.model.intervals:
            # Against a level future, consumption shows the size of a certainty equivalent.
            chain.backward(0)
            some = slice(None, None, len(self._states[0]) // _SAMPLED | 1)
            periods, points, discrete = (x[..., some].copy() for x in self._states)
            if not self.model.space.seen:
                found = chain.choose(periods, points, discrete)
                eaten = chain.chosen(periods, discrete, found)[:, -1]
                for own in self._tables:
                    own.level(float(np.median(eaten[eaten > 0])) if (eaten > 0).any() else 1.0)
        guess = self._laid_out(prices)
        last = _Image(guess, guess, np.inf, chain.cuts.discount, self.grid, np.inf, {})
        return self(guess, Effort.SEARCH, last)

    def __call__(self, guess: Array, effort: Effort, last: _Image) -> _Image:
        chain, model, count = self.chain, self.model, self._ends[-1]
        prices, basis = guess[count:].reshape(self._shape), last.basis
        if chain.cuts.equivalents is not None and guess[:count:2].min() < 0:
            return last._replace(error=np.inf)
        for own, part in zip(self._tables, np.split(guess[:count], self._ends[:-1]), strict=True):
            own.coefficients.ravel()[:] = part
        if effort is not Effort.HOLD and model.expectations:
            basis = shape_keeping(self.grid if last.gap > _NEAR else basis, prices)
        expected = fitted(model.expectations, basis, prices)
        chain.routines.expect(0, expected)
        try:
            chain.backward(0, effort)
        except NoCutError:
            if effort is Effort.SEARCH:
                raise
            return last._replace(error=np.inf)
        implied = prices
        if model.expectations:
            means = chain.means(*self._states).reshape(len(prices), -1, prices.shape[1])
            implied = np.array([model.transition_matrix.apply(x.T.copy()) for x in means])
        target = self._laid_out(implied)
        if effort is Effort.HOLD:  # New prices may have put a choice out of reach.
            lost = ((target[:count:2] == 0) & (last.target[:count:2] != 0)).any()
            return last._replace(target=target, error=np.inf if lost else last.error)
        size = np.abs(implied).max(axis=(1, 2), keepdims=True) + 1e-300
        scale = np.empty(len(target))
        values = np.abs(target[:count:2], out=scale[:count:2])
        values += _middle(values) + 1e-300
        scale[1:count:2], scale[count:].reshape(self._shape)[:] = _SLOPES * values, size
        gaps = np.abs(target - guess) / scale
        worst, gap = (_largest(x) for x in (gaps[:count:2], gaps[count:]))
        ahead = 1 / (1 - last.discount)
        # Small taste shocks magnify the rounding in the value, so very small gaps are excused.
        enough = max(self.tol / ahead, min(10 * self.tol, 1e-7))
        error = max(ahead * worst, self.tol * gap / enough)
        return _Image(
            self._lifted(guess, target), scale, error, last.discount, basis, gap, expected
        )

    def _lifted(self, guess: Array, target: Array) -> Array:
        """Add all later changes in the value's level at once, as MacQueen and Porteus do."""
        cuts = self.chain.cuts
        if cuts.first_weights is None:
            return target
        old, new = (np.split(x, self._ends) for x in (guess, target))
        weights = [cuts.first_weights[stage] for stage in cuts.first_stages]
        parts = [*zip(self._tables, weights, old, new, strict=False)]
        changes = [w * (own.in_utility(b) - own.in_utility(a)).ravel() for own, w, a, b in parts]
        known = np.concatenate(changes)
        known = known[np.isfinite(known)]
        rise = _middle(known) * cuts.discount / (1 - cuts.discount) if len(known) else 0.0
        lifted = np.concatenate([*(own.lifted(b, rise / w) for own, w, _, b in parts), new[-1]])
        return lifted if np.isfinite(lifted).all() and (lifted * target >= 0).all() else target

    def _laid_out(self, prices: Array) -> Array:
        return np.concatenate([*(own.coefficients.ravel() for own in self._tables), prices.ravel()])


def _middle(x: Array) -> float:
    """Return about the median."""
    some = np.sort(x[:: len(x) // _SAMPLED | 1])
    return float(some[len(some) // 2])


def _largest(gaps: Array) -> float:
    """Return the largest, where nan is infinite."""
    found = float(gaps.max(initial=0.0))
    return np.inf if np.isnan(found) else found
