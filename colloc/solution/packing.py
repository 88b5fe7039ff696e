"""The periods of a solution as plain arrays, for files and pickles, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import BSplines, Hats
from colloc.basis.product import join
from colloc.cuts.chain import Chain
from colloc.cuts.expressions import NoCutError
from colloc.cuts.placing import chain_for
from colloc.solution.cut_period import CutPeriod, periods_of
from colloc.solution.solved_period import SolvedPeriod
from colloc.stages.expectations import as_functions, no_expectations
from colloc.stages.period import Period
from colloc.support.arrays import Array
from colloc.tables.extrapolation import Extrapolation
from colloc.tables.marginal import InverseMarginal
from colloc.tables.table import Continuation, Fit, Table
from colloc.tables.transform import Transform


def pack(periods: list[SolvedPeriod]) -> dict[str, Array]:
    """Return all that `unpack` needs beside the operator. Most have an axis for the period."""
    first, fits = periods[0], [period.fit for period in periods]
    none = np.full((len(first.grid.axes), 2, first.model.space.discrete_count), np.nan)
    widest = max(p.positions.shape[1] for p in periods)  # Draws may change with age.
    tables = [p.continuation for p in periods if isinstance(p.continuation, Table)]
    arrays = {
        "coefficients": [table.coefficients for table in tables],
        "values": [p.values for p in periods],
        "shares": [
            np.pad(p.positions, [(0, 0), (0, widest - p.positions.shape[1])]) for p in periods
        ],
        "rugged": [p.multimodal for p in periods],
        "drops": [fit.extrapolation.penalties if fit.extrapolation else none for fit in fits],
        "powers": [getattr(fit.transform, "gamma", 0.0) for fit in fits],
        "confined": first.operator.restricted,
        "plain_fit": first.plainly,
        "plain_units": first.ahead.offset is None,
    }
    if first.model.expectations:
        known = [[*p.model.expected.values()] for p in periods if p.model.expected]
        arrays["expected"] = _padded([np.array([f.coefficients for f in own]) for own in known])
        if isinstance(first, CutPeriod) and isinstance(first.grid, BSplines):
            arrays["expected_breaks"] = _padded([own[0].basis.breaks[None] for own in known])
    for k, axis in enumerate(first.grid.axes):
        if isinstance(axis, BSplines):
            arrays[f"breaks_{k}"], arrays[f"degree_{k}"] = axis.breaks, axis.degree
            arrays[f"added_{k}"] = axis.added
            arrays[f"first_node_{k}"] = [p.grid.axes[k].nodes[0] for p in periods]
            arrays[f"averaged_{k}"] = [fit.basis.axes[k].averaged for fit in fits]  # type: ignore[attr-defined]
    if isinstance(first, CutPeriod):
        arrays |= first.chain.arrays() | {"stages_scanned": first.chain.search.multimodal}
    return {name: np.array(array) for name, array in arrays.items()}


def _padded(parts: list[Array]) -> list[Array]:
    """Lengthen the second axes to the longest, by repeating their last entries."""
    ranks = np.arange(max((part.shape[1] for part in parts), default=0))
    return [part.take(ranks, axis=1, mode="clip") for part in parts]


def unpack(first: Period, arrays: Mapping[str, Array]) -> list[SolvedPeriod]:
    """Rebuild the periods: as the shortest chain, unless they have the stages that are found now.

    The arrays of the shortest chain are always there, so that a file outlives any change of cuts.
    """
    periods = _shortest(first, arrays)
    if "stages_scanned" not in arrays:
        return periods
    first = first.on(_on_saved_breaks(first.grid, arrays))
    try:
        chain = chain_for(first, "stage_0_levels" in arrays, scanned=bool(arrays["stages_scanned"]))
        _fill_in(chain, arrays)
        expected = [period.model.expected for period in periods]
        for t, own in enumerate(expected if first.model.expectations else []):
            chain.routines.expect(t, own or no_expectations(first))
        return periods_of(chain, first, expected)  # type: ignore[return-value]
    except NoCutError:
        return periods


def _fill_in(chain: Chain, arrays: Mapping[str, Array]) -> None:
    own = chain.arrays()
    alike = {*own} == {name for name in arrays if name.startswith("stage_")}
    for name, array in own.items() if alike else ():
        alike &= array.shape == arrays[name].shape
        if alike and name.endswith(("ends", "levels")):
            alike = np.allclose(array, arrays[name], rtol=1e-10, atol=0)
        elif alike:
            array[:] = arrays[name]
    if not alike:
        raise NoCutError("its stages were others")
    for maximiser in chain.maximisers.values():  # Kernels trust these to be in range.
        maximiser.best.clip(-1, maximiser.candidates.shape[1] - 1, out=maximiser.best)


def _shortest(first: Period, arrays: Mapping[str, Array]) -> list[SolvedPeriod]:
    """Rebuild the shortest chain, with the saved fit of each table."""
    model = first.model
    first = replace(
        first.on(_on_saved_breaks(first.grid, arrays)), restricted=bool(arrays["confined"])
    )
    if arrays["plain_units"]:
        first = replace(first, horizons=[ahead._replace(offset=None) for ahead in first.horizons])
    chains, fits = [], []
    for t in range(model.horizon or 1):
        chain = first.at(t) if model.horizon else first
        grid, basis = _as_fitted(chain.grid, arrays, t)
        chains.append(chain.on(grid))
        fits.append(_saved_fit(chain, basis, arrays, t))

    # Each period reads the tables of the next, or its own if there is no last.
    shift = model.horizon is not None
    for t, known in enumerate(arrays.get("expected", ())):
        basis = chains[t + shift].grid
        if "expected_breaks" in arrays and isinstance(basis, BSplines):
            basis = basis.on_breaks(np.unique(arrays["expected_breaks"][t]))
        functions = as_functions(model.expectations, basis, known[:, : basis.size])
        chains[t] = chains[t].expecting(functions)
    tables: list[Continuation | None] = [
        first.table(fit, np.array(coefficients))
        for fit, coefficients in zip(fits[shift:], arrays["coefficients"], strict=True)
    ]
    tables += [chains[-1].terminal()] * shift
    periods, plainly = [], bool(arrays["plain_fit"])
    for t, chain in enumerate(chains):
        positions, values = np.array(arrays["shares"][t]), np.array(arrays["values"][t])
        if (probs := chain.model.space.seen_probs) is not None:
            positions = positions[:, : values.size * len(probs) * model.options].copy()
        multimodal = bool(arrays["rugged"][t])
        periods.append(
            SolvedPeriod(chain, tables[t], positions, values, fits[t], multimodal, plainly=plainly)
        )
    return periods


def _saved_fit(chain: Period, basis: Basis, arrays: Mapping[str, Array], t: int) -> Fit:
    penalties, power = np.array(arrays["drops"][t]), float(arrays["powers"][t])
    transform = chain.transform
    if not chain.maximise.holds_values:
        transform = InverseMarginal(power) if power else Transform()
    none = np.isnan(penalties).all()
    return Fit(basis, transform, None if none else Extrapolation(chain.restricted, penalties))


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
    moved, averaging = list(own.axes), list(own.axes)
    for k, axis in enumerate(own.axes):
        if isinstance(axis, BSplines) and f"averaged_{k}" in arrays:
            axis = axis.with_inner_node() if arrays[f"first_node_{k}"][t] > axis.lower else axis
            averaged = arrays[f"averaged_{k}"][t]
            moved[k], averaging[k] = axis, axis.averaging(averaged) if averaged.any() else axis
    grid = own if tuple(moved) == own.axes else join(moved)
    return grid, grid if averaging == moved else join(averaging)
