"""The mean of a density over a shock that the agent saw, and that the data do not show.

Over a discrete shock that is a sum. A continuous one is a function of a standard normal z. The
features are then known on an even grid of z, and are interpolated between its points. The range is
cut at the thresholds of the choice, and into pieces on which Gauss's rule is all but exact.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from colloc.observed.density import Density
from colloc.support.arrays import Array
from colloc.support.runtime import folded, kernel

REACH = 8.0  # Standard deviations to either side.
_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# How far each may move over one piece, for eight digits: an error in deviations, the log density,
# and the stretched log odds of the choice.
_ERRORS, _LOGS, _ODDS = 3.5, 14.0, 1.2
_NEGLIGIBLE = 22.0  # A log density that is this far below a case's highest.
_PARTS, _ROUNDS = 8, 8  # Into how many parts a piece is cut at once, and how often, at most.
_ORDER = 6  # The points of a local interpolant.
_FAR = 1e100


class Slopes(NamedTuple):
    """The derivatives of each case's log mean.

    They are in its features at each node, in the scales and deviations, and in the log weights.
    """

    features: Array
    spreads: Array
    weights: Array | None


class OverNodes:
    """The mean over a shock's own nodes, of features by case, node and feature."""

    def __init__(self, density: Density, table: Array, weights: Array) -> None:
        self._density, self._shape = density, table.shape
        self._features = table.reshape(-1, table.shape[2]).T.copy()
        self._case = np.arange(len(table)).repeat(table.shape[1])
        self._terms = density.parts(self._features, self._case).total.reshape(weights.shape)
        self._terms += np.log(weights)
        self.logs = _log_sums(self._terms.ravel(), self._case, len(table))

    def slopes(self) -> Slopes:
        """Return the derivatives of the `logs`."""
        shares = np.nan_to_num(np.exp(self._terms - self.logs[:, None]))
        by_feature, by_spread = (
            _weighed(shares.ravel(), x).reshape(len(x), *shares.shape)
            for x in self._density.slopes(self._features, self._case)
        )
        return Slopes(np.moveaxis(by_feature, 0, -1), by_spread.sum(axis=-1).T, shares)


class OverLaw:
    """The mean over a standard normal, of features by case, point of an even grid and feature."""

    def __init__(self, density: Density, table: Array) -> None:
        self._density, self._table = density, np.ascontiguousarray(table)
        self._thresholds = self._find_thresholds()
        case, lower, upper = self._pieces()
        half = (upper - lower)[:, None] / 2
        self._case, self._z = (
            case.repeat(len(_PLACES)),
            (lower[:, None] + half * (1 + _PLACES)).ravel(),
        )
        self._features = self._read(self._case, self._z)
        self._terms = (
            self._log_density(self._features, self._case, self._z) + np.log(half * _WEIGHTS).ravel()
        )
        self.logs = _log_sums(self._terms, self._case, len(table))

    def slopes(self) -> Slopes:
        """Return the derivatives of the `logs`."""
        shares = np.nan_to_num(np.exp(self._terms - self.logs[self._case]))
        by_feature, by_spread = (
            _weighed(shares, x) for x in self._density.slopes(self._features, self._case)
        )
        found = np.zeros(self._table.shape)
        _scatter(self._table, self._case, self._z, by_feature, found)
        if not self._density.scales.any():
            _scatter(self._table, *self._thresholds, self._at_thresholds(), found)
        spreads = [np.bincount(self._case, row, len(found)) for row in by_spread]
        return Slopes(found, np.reshape(spreads, (len(spreads), len(found))).T, None)

    def _at_thresholds(self) -> Array:
        """Return the share that crosses each threshold, for a unit rise in each option's value."""
        (case, z), step = self._thresholds, 1e-5
        features, own = self._read(case, z), np.arange(len(z))
        rise = np.abs(self._lead(case, z + step) - self._lead(case, z - step)) / (2 * step)
        flow = np.exp(self._log_density(features, case, z) - self.logs[case]) / rise
        flow, found = np.where(np.isfinite(flow), flow, 0.0), np.zeros(features.shape)
        chosen = self._density.option[case]
        features[chosen, own] = -np.inf
        found[features[: self._density.options].argmax(axis=0), own] = -flow
        found[chosen, own] = flow
        return found

    def _read(self, case: Array, z: Array) -> Array:
        features = np.empty((self._table.shape[2], len(z)))
        _gather(self._table, case, z, features)
        return features

    def _log_density(self, features: Array, case: Array, z: Array) -> Array:
        return self._density.parts(features, case).total - (z * z + np.log(2 * np.pi)) / 2

    def _lead(self, case: Array, z: Array) -> Array:
        """Return by how much the chosen option beats the best of the others."""
        values, own = (
            self._read(case, z)[: self._density.options],
            (self._density.option[case], np.arange(len(z))),
        )
        chosen, values[own] = values[own], -np.inf
        return np.nan_to_num(chosen - values.max(axis=0), nan=-_FAR, posinf=_FAR, neginf=-_FAR)

    def _find_thresholds(self) -> tuple[Array, Array]:
        """Return the places at which a case's choice begins or ceases to be the best, in order."""
        grid, option = np.linspace(-REACH, REACH, self._table.shape[1]), self._density.option
        best = self._table[..., : self._density.options].argmax(axis=2)
        case, at = np.nonzero(best[:, 1:] != best[:, :-1])
        left, right, lower, upper = best[case, at], best[case, at + 1], grid[at], grid[at + 1]
        others = (left != option[case]) & (right != option[case])
        if others.any():  # Where two others cross, the choice may be best for a short stretch.
            some, own = case[others], np.arange(others.sum())

            def gap(z: Array) -> Array:
                values = np.nan_to_num(self._read(some, z), neginf=-_FAR)
                return values[left[others], own] - values[right[others], own]

            middle = _roots(gap, lower[others], upper[others])
            leads = self._lead(some, middle) > 0
            case = np.r_[case[~others], some[leads], some[leads]]
            lower, upper = (
                np.r_[lower[~others], lower[others][leads], middle[leads]],
                np.r_[upper[~others], middle[leads], upper[others][leads]],
            )
        z = _roots(lambda z: self._lead(case, z), lower, upper)
        order = np.lexsort((z, case))
        return case[order], z[order]

    def _pieces(self) -> tuple[Array, Array, Array]:
        """Return each piece's case and its two ends, by case."""
        count, (own, thresholds) = len(self._table), self._thresholds
        edges = np.arange(-REACH, REACH + 1)
        after = own * len(edges) + edges.searchsorted(thresholds).clip(1, len(edges) - 1)
        case = np.insert(np.arange(count).repeat(len(edges)), after, own)
        z = np.insert(np.tile(edges, count), after, thresholds)
        kept = np.flatnonzero((case[1:] == case[:-1]) & (z[1:] > z[:-1]))
        if not self._density.scales.any():
            kept = kept[self._lead(case[kept], (z[kept] + z[kept + 1]) / 2) > 0]
        case, lower, upper = case[kept], z[kept], z[kept + 1]
        done, highest = [], np.full(count, -np.inf)
        for left in reversed(range(_ROUNDS)):
            parts = np.minimum(self._parts_for(case, lower, upper, highest), _PARTS if left else 1)
            done.append([x[parts == 1] for x in (case, lower, upper)])
            parts[parts == 1] = 0
            if not parts.any():
                break
            rank = np.arange(parts.sum()) - (parts.cumsum() - parts).repeat(parts)
            width = (upper - lower).repeat(parts) / parts.repeat(parts)
            case, lower = case.repeat(parts), lower.repeat(parts) + rank * width
            upper = lower + width
        case, lower, upper = map(np.concatenate, zip(*done, strict=True))
        order = case.argsort(kind="stable")
        return case[order], lower[order], upper[order]

    def _parts_for(self, case: Array, lower: Array, upper: Array, highest: Array) -> Array:
        """Return into how many parts each piece has to be cut, or zero if it counts for nothing."""
        ends = np.array([lower, upper])
        found = [self._density.parts(self._read(case, z), case) for z in ends]
        choice = np.nan_to_num([own.choice for own in found], nan=-_FAR, neginf=-_FAR)
        errors = np.nan_to_num([own.errors for own in found], nan=_FAR).clip(-_FAR, _FAR)
        scaled = np.concatenate([ends[:, None], errors], axis=1)
        logs = choice - (scaled**2).sum(axis=1) / 2
        np.maximum.at(highest, case, logs.max(axis=0))
        least = np.where(scaled[0] * scaled[1] > 0, (scaled**2).min(axis=0), 0.0).sum(axis=0)
        matters = choice.max(axis=0) - least / 2 >= highest[case] - _NEGLIGIBLE
        odds = np.arcsinh(np.minimum(choice - np.log(-np.expm1(choice)), _NEGLIGIBLE) / np.pi)
        moves = [
            *np.diff(errors, axis=0)[0] / _ERRORS,
            *np.diff(logs, axis=0) / _LOGS,
            *np.diff(odds, axis=0) / _ODDS,
        ]
        return np.ceil(np.abs(moves).max(axis=0).clip(1, _PARTS)).astype(np.int64) * matters


def _weighed(shares: Array, slopes: Array) -> Array:
    """Multiply. What has no share adds nothing, whatever its slope."""
    return np.where(shares > 0, shares * slopes, 0.0)


def _log_sums(terms: Array, case: Array, count: int) -> Array:
    """Return the logarithm of each case's sum of exponentials."""
    top = np.full(count, -_FAR)
    np.maximum.at(top, case, terms)
    return top + np.log(np.bincount(case, np.exp(terms - top[case]), count))


def _roots(function: Callable[[Array], Array], old: Array, new: Array) -> Array:
    """Return a zero between each two places, by the Illinois method, or by halving at a jump."""
    before, now = function(old), function(new)
    for _ in range(60):
        steep = np.maximum(np.abs(before), np.abs(now)) > _FAR / 1e20
        step = np.where(steep, 0.5, np.nan_to_num(now / (now - before))) * (old - new)
        if not (np.abs(step) > 1e-12).any():
            break
        value = function(new + step)
        crossed = np.sign(value) != np.sign(now)
        old, before = np.where(crossed, new, old), np.where(crossed, now, before / 2)
        new, now = new + step, value
    return new


@kernel
def _gather(table: Array, case: Array, z: Array, features: Array) -> None:
    """Interpolate. Beside a value that is not finite, do so linearly, or take the nearest."""
    weights = np.empty(_ORDER)
    for p in range(len(z)):
        first, x = _stencil(z[p], table.shape[1], weights)
        for f in range(table.shape[2]):
            total = 0.0
            for j in range(_ORDER):
                total += weights[j] * table[case[p], first + j, f]
            if not abs(total) < np.inf:
                j = first + min(max(int(x), 0), _ORDER - 2)
                left, right, u = table[case[p], j, f], table[case[p], j + 1, f], first + x - j
                total = left + u * (right - left)
                total = total if abs(total) < np.inf else left if u < 0.5 else right
            features[f, p] = total


@kernel
def _scatter(table: Array, case: Array, z: Array, slopes: Array, found: Array) -> None:
    """Add the `slopes` in what `_gather` gives to those in the table."""
    weights = np.empty(_ORDER)
    for p in range(len(z)):
        first, x = _stencil(z[p], table.shape[1], weights)
        for f in range(table.shape[2]):
            total = 0.0
            for j in range(_ORDER):
                total += table[case[p], first + j, f]
            if abs(total) < np.inf:
                for j in range(_ORDER):
                    found[case[p], first + j, f] += weights[j] * slopes[f, p]
                continue
            j = first + min(max(int(x), 0), _ORDER - 2)
            u = first + x - j
            if not abs(table[case[p], j, f] + table[case[p], j + 1, f]) < np.inf:
                u = 1.0 * (u >= 0.5)
            found[case[p], j, f] += (1 - u) * slopes[f, p]
            found[case[p], j + 1, f] += u * slopes[f, p]


@folded
def _stencil(z: float, count: int, weights: Array) -> tuple[int, float]:
    """Write Lagrange's weights on the nearest points; return the first, and the place from it."""
    x = (z + REACH) * (count - 1) / (2 * REACH)
    first = min(max(int(x) - _ORDER // 2 + 1, 0), count - _ORDER)
    x -= first
    before = after = 1.0
    for j in range(_ORDER):
        weights[j], before = before, before * (x - j) * (1 / (j + 1))
    for j in range(_ORDER):
        weights[_ORDER - 1 - j] *= after
        after *= (_ORDER - 1 - j - x) * (1 / (j + 1))
    return first, x
