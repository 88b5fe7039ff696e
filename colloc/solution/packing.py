"""The stages of a solution as plain arrays, for files and pickles, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import BSplines, Hats
from colloc.basis.product import join
from colloc.bellman.expectations import as_functions
from colloc.bellman.extension import Extension
from colloc.bellman.future import Approximant
from colloc.bellman.operator import Bellman
from colloc.bellman.units import Units
from colloc.euler.marginal import InverseMarginal
from colloc.solution.stage import Stage
from colloc.support.arrays import Array


def pack(stages: list[Stage]) -> dict[str, Array]:
    """Return all that `unpack` needs beside the operator. Most have an axis for the period."""
    operators, futures = [s.bellman for s in stages], [s.future for s in stages]
    first = operators[0]
    none = np.full((len(first.grid.axes), 2, first.cells), np.nan)
    widest = max(stage.shares.shape[1] for stage in stages)  # Draws may change with age.
    arrays = {
        "coefficients": [f.coefficients for f in futures if isinstance(f, Approximant)],
        "values": [stage.values for stage in stages],
        "shares": [np.pad(s.shares, [(0, 0), (0, widest - s.shares.shape[1])]) for s in stages],
        "rugged": [b.multimodal for b in operators],
        "drops": [b.extension.drops if b.extension else none for b in operators],
        "powers": [getattr(b.units, "gamma", 0.0) for b in operators],
        "confined": first.confines,
        "plain_fit": stages[0].plainly,
        "plain_units": first.horizons[0].offset is None,
    }
    if first.model.expectations:
        known = [b.model.expected.values() for b in operators if b.model.expected]
        arrays["expected"] = [[f.coefficients for f in functions] for functions in known]
    for k, axis in enumerate(first.grid.axes):
        if isinstance(axis, BSplines):
            arrays[f"breaks_{k}"], arrays[f"degree_{k}"] = axis.breaks, axis.degree
            arrays[f"added_{k}"] = axis.added
            arrays[f"first_node_{k}"] = [b.grid.axes[k].nodes[0] for b in operators]
            arrays[f"averaged_{k}"] = [b.basis.axes[k].averaged for b in operators]  # type: ignore[attr-defined]
    return {name: np.array(array) for name, array in arrays.items()}


def unpack(first: Bellman, arrays: Mapping[str, Array]) -> list[Stage]:
    """Rebuild the stages on a new operator."""
    horizon = first.model.horizon
    own = _on_saved_breaks(first.grid, arrays)
    first.use(own, own)
    first.confines = bool(arrays["confined"])
    if arrays["plain_units"]:
        first.horizons = [ahead._replace(offset=None) for ahead in first.horizons]
    periods = [first] if horizon is None else [*map(first.in_period, range(horizon))]
    for t, bellman in enumerate(periods):
        drops, power = np.array(arrays["drops"][t]), float(arrays["powers"][t])
        bellman.multimodal = bool(arrays["rugged"][t])
        bellman.use(*_as_fitted(bellman.grid, arrays, t))
        bellman.extension = None if np.isnan(drops).all() else Extension(first.confines, drops)
        if not bellman.holds_values:
            bellman.units = InverseMarginal(power) if power else Units()
    owners = periods if horizon is None else periods[1:]
    for bellman, owner, known in zip(periods, owners, arrays.get("expected", ()), strict=False):
        bellman.expect(as_functions(first.model.expectations, owner.grid, known))
    futures: list[Any] = [
        b.guess(np.array(c)) for b, c in zip(owners, arrays["coefficients"], strict=True)
    ]
    futures += [periods[-1].terminal()] * (horizon is not None)
    stages = []
    for t, bellman in enumerate(periods):
        shares, values = np.array(arrays["shares"][t]), np.array(arrays["values"][t])
        if (probs := bellman.model.space.seen_probs) is not None:
            shares = shares[:, : values.size * len(probs) * bellman.model.options].copy()
        stages.append(Stage(bellman, futures[t], shares, values))
        stages[t].plainly = bool(arrays["plain_fit"])
    return stages


def _on_saved_breaks(own: Basis, arrays: Mapping[str, Array]) -> Basis:
    """Return the saved basis, which is the operator's own unless it has knots or is a safer one."""
    axes = list(own.axes)
    for k, axis in enumerate(axes):
        breaks = arrays.get(f"breaks_{k}")
        if breaks is not None and not np.array_equal(breaks, getattr(axis, "breaks", ())):
            kind = Hats if arrays[f"degree_{k}"] == 1 else BSplines
            axes[k] = saved = kind(breaks, degree=int(arrays[f"degree_{k}"]))
            saved.added = np.array(arrays.get(f"added_{k}", saved.added))
    return own if tuple(axes) == own.axes else join(axes)


def _as_fitted(own: Basis, arrays: Mapping[str, Array], t: int) -> tuple[Basis, Basis]:
    """Return a period's basis with its nodes, and then with its fit as well."""
    moved, fitted = list(own.axes), list(own.axes)
    for k, axis in enumerate(own.axes):
        if isinstance(axis, BSplines) and f"averaged_{k}" in arrays:
            axis = axis.with_inner_node() if arrays[f"first_node_{k}"][t] > axis.lower else axis
            averaged = arrays[f"averaged_{k}"][t]
            moved[k], fitted[k] = axis, axis.averaging(averaged) if averaged.any() else axis
    grid = own if tuple(moved) == own.axes else join(moved)
    return grid, grid if fitted == moved else join(fitted)
