"""The backward pass of the Jacobians: how the outlook moves with a change at each lead."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from colloc.derivatives.steps import on_both_sides
from colloc.economy.foresight import has_exact_matrix, newton_rows
from colloc.economy.households import Dates, Households
from colloc.support.arrays import Array
from colloc.support.runtime import kernel

_STEP = 1e-5  # In a parameter, relative to its size.
_SHIFT = 3e-7  # In an outlook, relative to its level and its slopes.
_JUMP = 1e-4  # Of an outlook's level.
_DENSE = 200  # Nodes up to which a step back is quickest with the fit as a dense matrix.


class Probes(NamedTuple):
    """Dates at which one input is a step above or below its value, in pairs.

    Attributes
    ----------
    inputs, leads, widths
        For each pair, which input that is, how far off, and the distance between the two.
    jumps
        For each, whether an outlook has been seen to jump between them.
    """

    dates: Dates
    inputs: Array
    leads: Array
    widths: Array
    jumps: Array

    def slopes(self, results: Array) -> Array:
        """Return the derivatives, from a result for each date."""
        return ((results[::2] - results[1::2]).T / self.widths).T


def outlook_slopes(households: Households, periods: int) -> tuple[Probes, dict[int, Array]]:
    """Return the probes that measured them, and each age's derivatives by input and lead."""
    probes = _probes(households, np.abs(households.at_rest))
    outlooks = _outlooks(households, probes, periods)
    if (faint := _faint(households, probes, outlooks)).any():
        probes = _probes(households, np.where(faint, 0.0, np.abs(households.at_rest)))
        outlooks = _outlooks(households, probes, periods)
    return probes, outlooks


def _probes(households: Households, sizes: Array) -> Probes:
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
            [-1, 0, 1][: 2 + bool(households.model.shock_nodes.chains)]
            if stacks.shaping[k]
            else [0]
        )
        for lead in leads:
            rows += [[side if own == lead else at_rest for own in (-1, 0, 1)] for side in sides]
            parts.append((k, lead, width))
    inputs, leads_of, widths = map(np.array, zip(*parts, strict=True))
    return Probes(
        Dates(*np.swapaxes(rows, 0, 1)), inputs, leads_of, widths, np.zeros(len(widths), bool)
    )


def _faint(households: Households, probes: Probes, outlooks: dict[int, Array]) -> Array:
    """Return which inputs are so near zero that a step of their own size is lost in rounding."""
    effects = np.zeros(len(households.at_rest))
    for age, slopes in outlooks.items():
        if slopes.size:
            largest = np.abs(slopes[:, :3]).reshape(len(slopes), -1).max(axis=1)
            effects = np.maximum(effects, largest / np.abs(households.outlook(age)).max())
    steps, sizes = np.zeros(len(effects)), np.abs(households.at_rest)
    steps[probes.inputs] = probes.widths
    return (effects * steps < 1e-10) & (sizes > 0) & (sizes < 1e-3)


def _outlooks(households: Households, probes: Probes, periods: int) -> dict[int, Array]:
    """Return the derivatives of each age's outlook, by input and lead."""
    inputs, horizon = len(households.at_rest), households.model.horizon

    def direct(age: int, leads: int) -> Array:
        steady = households.outlook(age, len(probes.dates.now))
        sides = households.earlier(age, probes.dates, steady, True)
        probes.jumps[_jumps(sides, households.outlook(households.before(age)))] = True
        slopes = probes.slopes(sides)
        found = np.zeros((inputs, max(leads, 3), *slopes.shape[1:]))
        found[probes.inputs, probes.leads + 1] = slopes
        return found[:, :leads]

    if horizon is None:
        return {0: _accumulated(households, direct(0, periods))}
    by_age = {horizon - 1: np.zeros((inputs, 1, 0, 0, 0))}
    for age in range(horizon - 1, households.population.first, -1):
        found = by_age[age - 1] = direct(age, min(horizon - age + 2, periods))
        if (later := by_age[age][:, : periods - 1]).size:
            carried = _carried(households, age, later.reshape(-1, *later.shape[2:]))
            found[:, 1 : later.shape[1] + 1] += carried.reshape(*later.shape[:2], *found.shape[2:])
    return by_age


def _jumps(sides: Array, middle: Array) -> Array:
    """Return which pairs of outlooks differ by much, nearly all on one side of the middle."""
    above, below = (np.abs(sides[k::2] - middle).reshape(len(sides) // 2, -1) for k in (0, 1))
    larger, smaller = np.sort([above.max(axis=1), below.max(axis=1)], axis=0)[::-1]
    return (larger > _JUMP * np.abs(middle).max()) & (larger > 100 * smaller)


def _accumulated(households: Households, found: Array) -> Array:
    """Add to the direct effect at each lead what the lead before it passes back."""
    if not has_exact_matrix(households):
        for lead in range(1, found.shape[1]):
            found[:, lead] += _carried(households, 0, found[:, lead - 1])
        return found
    (future,), transition = households.functions(0), households.model.transition_matrix
    (batch,) = households.at_nodes(0, resting(households, 1), households.outlook(0), True)
    rows, slope = newton_rows(batch), future.transform.slope(households.held(0, batch)[0, 0])
    tables = np.ascontiguousarray(found[:, :, 0])
    if len(slope) <= _DENSE:
        fit = future.basis.fit(np.eye(len(slope)))
        for table in tables:
            _step_back(*rows, *transition, slope, np.ascontiguousarray(fit), table)
        return tables[:, :, None]
    for table in tables:
        for later, earlier in itertools.pairwise(table):
            values = rows.times(later.ravel()).reshape(slope.shape)
            earlier += future.basis.fit(slope * transition.apply(values))
    return tables[:, :, None]


@kernel
def _step_back(
    starts: Array,
    columns: Array,
    entries: Array,
    pi_starts: Array,
    pi_columns: Array,
    pi_entries: Array,
    slope: Array,
    fit: Array,
    table: Array,
) -> None:
    """Do so with Newton's matrix, where the `fit` is dense."""
    nodes, discrete_count = slope.shape
    values, held = np.empty(discrete_count), np.empty((nodes, discrete_count))
    for lead in range(1, len(table)):
        later = table[lead - 1].ravel()
        for node in range(nodes):
            for discrete in range(discrete_count):
                row, total = node * discrete_count + discrete, 0.0
                for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                    total += entries[k] * later[np.uint64(columns[k])]
                values[discrete] = total
            for discrete in range(discrete_count):
                total = 0.0
                for m in range(np.uint64(pi_starts[discrete]), np.uint64(pi_starts[discrete + 1])):
                    total += pi_entries[m] * values[np.uint64(pi_columns[m])]
                held[node, discrete] = slope[node, discrete] * total
        table[lead] += fit @ held


def _carried(households: Households, age: int, changes: Array) -> Array:
    """Do so by differences of the Bellman step."""
    outlooks, steps = shifted_outlooks(households, age, changes)
    found = households.earlier(age, resting(households, len(outlooks)), outlooks, True)
    return ((found[1:] - found[0]).T / steps).T


def shifted_outlooks(households: Households, age: int, changes: Array) -> tuple[Array, Array]:
    """Return the steady outlook and one a small step along each change, and those steps."""
    steps = _SHIFT / (np.abs(as_fractions(households, age, changes)).max(axis=1) + 1e-100)
    return households.outlook(age) + np.insert((changes.T * steps).T, 0, 0.0, axis=0), steps


def as_fractions(households: Households, age: int, changes: Array) -> Array:
    """Return changes in an outlook as fractions of its level and of its slopes."""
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


def resting(households: Households, count: int) -> Dates:
    """Return dates at which nothing changes."""
    return Dates(*[np.tile(households.at_rest, (count, 1))] * 3)
