"""One stage's table in every period, and the way from the stage's results into it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from colloc.basis.hermite import LocalAxis, LocalCubics, Spacing, fit_lines
from colloc.cuts.cuts import Cuts
from colloc.cuts.expressions import NoCutError
from colloc.cuts.finding import Stage
from colloc.cuts.programs import addresses_of
from colloc.graph.elementary import exp, short_power
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.support.routines import Routine, address, moved, pointer
from colloc.support.runtime import check_size, kernel
from colloc.support.vectors import Value, cases, in_vectors, vectorised, where
from colloc.tables.extrapolation import Extrapolation, write_curvatures

_OUT_OF_RANGE, _LOST, _RAISED = 1, 2, 3
_FEWEST = Spacing(np.linspace(0, 1, 4))
_VANISHES = 1e-8  # A certainty equivalent this far below the next is zero, but for rounding.


class OutOfRangeError(NoCutError):
    """A value is past the bound from which its certainty equivalent is measured."""


class Tables:
    """The tables of a stage, given the spacing of each of the model's continuous states.

    Attributes
    ----------
    bases
        That of each period.
    coefficients
        By period and column, the value and the slope at each node.
    penalties
        By period, those of the `Extrapolation`; None if the tables follow their tangents.
    addresses
        Those of the handles of their routines.
    is_raised
        Whether the least that a table can hold stands for ``-inf``, as utility is never below zero.
    """

    def __init__(self, cuts: Cuts, stage: Stage, ends: Array, spacings: Sequence[Spacing]) -> None:
        periods, columns = cuts.layout.periods, cuts.layout.count(stage.columns)
        self.spacings = own = [spacings[role] for role in stage.roles]
        if not stage.bounds and not stage.objective.needs >> cuts.graph.ndim:
            self.spacings = own = [_FEWEST] * len(own)  # It is the same at every node.
        self.node_count = math.prod(spacing.size for spacing in own)
        check_size(2 * periods * columns * self.node_count, "a table of this model", "numbers")
        self.ends, self._used, self._has_slopes = ends, cuts.used[stage], stage.has_slopes
        self._held = cuts.equivalents and (
            cuts.equivalents.exponent,
            cuts.equivalents.levels[stage],
        )
        self._steered = [k for k, role in enumerate(stage.roles) if role in cuts.steered]
        self._swaps = len(cuts.model.intervals) > 1
        self.coefficients, self.penalties = np.empty((periods, columns, 2 * self.node_count)), None
        self.level(1.0)
        self.is_raised = False
        if not self._held or len(self._steered) > 1:
            self.penalties = np.zeros((periods, len(own), 2, columns))
        self.bases, self._owners, addresses = list[LocalCubics](), list[object](), []
        changes = np.flatnonzero((ends[..., 1:] != ends[..., :-1]).any(axis=(0, 1))) + 1
        for start, stop in itertools.pairwise([0, *changes.tolist(), periods]):
            basis = LocalCubics([*map(LocalAxis, own, *ends[..., start].T.tolist())])
            self.bases += [basis] * (stop - start)
            addresses.append(addresses_of(self._handles(basis, slice(start, stop))))
        self.addresses = np.concatenate(addresses)

    @cached_property
    def padded(self) -> tuple[Array, Array]:
        """The unit nodes of each axis as the start of a row, and how many they are."""
        sizes = np.array([spacing.size for spacing in self.spacings])
        return np.array([np.resize(own.nodes, sizes.max()) for own in self.spacings]), sizes

    def level(self, value: float) -> None:
        """Make every table hold one value."""
        self.coefficients.view(complex).fill(value)  # Each imaginary part is a slope.

    def copy(self, other: Tables) -> None:
        """Make the first table hold what another's does, on whatever nodes that has."""
        nodes = zip(self.bases[0].coordinates, other.bases[0].axes, strict=True)
        points, last = [x.clip(axis.lower, axis.upper) for x, axis in nodes], self.spacings[-1]
        values = other.bases[0].on_grid(other.coefficients[0], points).T.reshape(-1, last.size)
        values = np.maximum(values, 0.0) if self._held else values
        found = np.array([values.ravel(), last.slopes_of(values).ravel()])
        fit_lines(last.nodes, found, 1.0, self.coefficients[0])

    def in_utility(self, coefficients: Array) -> Array:
        """Return the values at the nodes of a table like the first, by column, but for offsets."""
        values = coefficients.reshape(self.coefficients.shape[1:])[self._used[0], ::2]
        if not self._held:
            return values
        p, annuities = self._held[0], self._held[1][0, self._used[0], :1]
        return annuities * (values**p / p if p else np.log(values))

    def lifted(self, coefficients: Array, rise: float) -> Array:
        """Return the coefficients of a table like the first, when its function has risen."""
        own = coefficients.reshape(*self.coefficients.shape[1:2], -1, 2).copy()
        if not self._held:
            own[..., 0] += rise
            return own.ravel()
        p, rises = self._held[0], rise / self._held[1][0, :, :1] * self._used[0, :, None]
        powers = 1 + p * rises / own[..., 0] ** p if p else 1.0
        growth = powers ** (1 / p) if p else np.exp(rises)
        own[..., 0] *= growth
        own[..., 1] *= growth / powers
        return own.ravel()

    def fit(self, t: int, found: Array) -> None:
        """Take in a row of values by column and node, and a row of slopes along the last axis."""
        axis, spacing = self.bases[t].axes[-1], self.spacings[-1]
        if self._held:
            fault = _to_equivalents(found, self._held[0], self._held[1][t], self._used[t])
        else:
            fault = _LOST * _is_not_finite(found[0], self._used[t])
        self.is_raised |= fault == _RAISED
        if fault in (_LOST, _OUT_OF_RANGE):
            error = NoCutError if fault == _LOST else OutOfRangeError
            raise error("a table would have to hold a value that is not finite")
        width = axis.upper - axis.lower
        if not self._has_slopes:
            found[1], width = spacing.slopes_of(found[0].reshape(-1, spacing.size)).ravel(), 1.0
        fit_lines(spacing.nodes, found, width, self.coefficients[t])
        if self.penalties is not None:
            own = self.bases[t], self.coefficients[t]
            write_curvatures(*own, self._steered, self._swaps, self.penalties[t])

    def _handles(self, basis: LocalCubics, periods: slice) -> Array:
        """Return the handles of some periods that share a basis."""
        routine = basis.evaluator(self.coefficients[periods.start])
        handles = self._dated(routine, self.coefficients[periods])
        if self.penalties is None:
            return handles
        beyond = Extrapolation(False, self.penalties[periods.start])
        routine = beyond.of(basis, routine._replace(handle=handles[0]))  # type: ignore[arg-type]
        return self._dated(routine, self.penalties[periods], handles)

    def _dated(self, first: Routine, *arrays: Array) -> Array:
        """Return the handles that read each row of some arrays, as `first` reads the first."""
        handles = first.handle[None].repeat(len(arrays[0]), axis=0)
        for rows in arrays:
            handles[:, (first.handle == address(rows)).argmax()] = addresses_of(rows)
        self._owners += [first, handles]
        return handles


@kernel
def _is_not_finite(values: Array, used: Array) -> bool:
    nodes = len(values) // len(used)
    for column in range(len(used)):
        for k in range(column * nodes, (column + 1) * nodes):
            if used[column] and not abs(values[k]) < np.inf:
                return True
    return False


@kernel
def _to_equivalents(found: Array, p: float, levels: Array, used: Array) -> int:
    """Transform values and slopes in place. Return what is wrong with them, or zero."""
    values, slopes, nodes = found[0], found[1], found.shape[1] // len(used)
    held, fault = np.empty((2, nodes)), 0
    for column in range(len(used)):
        annuity, offset, start = levels[column, 0], levels[column, 1], column * nodes
        own = moved(pointer(values), start), moved(pointer(slopes), start)
        _invert(nodes, *own, p, annuity, offset, pointer(held))
        for k in range(start, start + nodes):
            equivalent, slopes[k] = held[0, k - start], held[1, k - start]
            if not equivalent > 0:
                u = (values[k] - offset) / annuity
                if not u > -np.inf and p > 0 and used[column]:
                    fault = _RAISED
                # Zero consumption stands for -inf, if that is its utility.
                equivalent = max(p * u, 0.0) ** (1 / p) if p else np.exp(u)
                equivalent, slopes[k] = equivalent if u > -np.inf else 0.0, np.nan
                lost = u > -np.inf and not p * u > -1e-12 * abs(offset) - 1e-300
                if used[column] and (lost or not equivalent < np.inf):
                    return _OUT_OF_RANGE
            values[k] = equivalent
            if k and values[k - 1] < _VANISHES * equivalent:
                slopes[k - 1] = np.nan  # It is a ratio of two roundings of zero.
    return fault


@vectorised
def _invert(
    n: Value, values: Value, slopes: Value, p: Value, annuity: Value, offset: Value, out: Value
) -> None:
    """Write a row of certainty equivalents and one of their slopes, or nan for what is unusual."""
    inverses = exp, lambda u: -1.0 / u, lambda u: short_power(p * u, (u * 0.0 + 1.0) / p)
    for kind in cases(where(p == 0, 0, where(p == -1, 1, 2)), range(3)):
        for k, read in in_vectors(n):
            u = (read(values) - offset) * (1.0 / annuity)
            equivalent = inverses[kind](u)
            out[k] = where(equivalent < math.inf, equivalent, math.nan)
            out[n + k] = read(slopes) * equivalent / (annuity * p * u if kind else annuity)
