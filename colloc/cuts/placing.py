"""A chain on the nodes of a model's basis."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import BSplines
from colloc.basis.hermite import Spacing
from colloc.basis.moving import aged
from colloc.basis.product import has_full_grid
from colloc.cuts.chain import Chain
from colloc.cuts.cuts import Cuts
from colloc.cuts.expressions import NoCutError
from colloc.cuts.maximiser import ROUGH, Search
from colloc.model.steering import steered_axes
from colloc.stages.period import Period
from colloc.support.arrays import Array, product


def chain_for(
    first: Period, transformed: bool, like: Chain | None = None, scanned: bool = False
) -> Chain:
    """Return the chain of a model, with its tables still empty.

    It may mend one `like` it, or be known to need every node `scanned`.
    """
    model, grids = first.model, grids_of(first)
    splines = all(isinstance(axis, BSplines) and axis.n >= 4 for axis in first.grid.axes)
    if not (splines and has_full_grid(first.grid) and 1 <= len(first.grid.axes) <= 3):
        raise NoCutError("its basis is not one to three splines of four functions or more")
    own = [unit_axes(grid) for grid in dict.fromkeys(grids)]
    if not all(np.allclose(a, b) for other in own[1:] for a, b in zip(own[0], other, strict=True)):
        raise NoCutError("the spacing of its nodes changes with age")
    domain, steered = domain_of(first), steered_axes(model)
    main = max(range(len(domain)), key=lambda k: (k in steered, len(own[0][k]), k))
    spacings = [*map(Spacing, own[0])]
    if like:
        wider = not np.array_equal(domain, like.domain)  # Elsewhere it has been searched already.
        search = (
            like.search._replace(precision=ROUGH, watches=wider) if model.horizon else like.search
        )
        return Chain(like.cuts, domain, spacings, search)
    search = Search(first.maximise.search.scan, scanned or bool(model.choices))
    return Chain(Cuts(model, domain, main, transformed), domain, spacings, search)


def domain_of(first: Period) -> Array:
    """Return the ends of the continuous states, by state, end and period."""
    grids = grids_of(first)
    ends = {grid: [[a.lower, a.upper] for a in grid.axes] for grid in dict.fromkeys(grids)}
    return np.array([ends[grid] for grid in grids]).transpose(1, 2, 0)


def grids_of(first: Period) -> list[Basis]:
    """Return the basis of each period."""
    model, known = first.model, dict[Basis, Basis]()
    bases = [model.space_at(t).basis for t in range(model.horizon or 1)]
    for basis in dict.fromkeys(bases):
        same = basis.axes == bases[0].axes
        known[basis] = first.grid if same else aged(first.grid, bases[0], basis)
    return [known[basis] for basis in bases]


def states_at(chain: Chain, periods: Array, places: Array) -> tuple[Array, Array, Array]:
    """Return each period with each discrete state, and each column of unit `places`."""
    count = chain.cuts.model.space.discrete_count
    lower, upper = chain.domain[..., periods, None].swapaxes(0, 1)
    points = (lower * (1 - places[:, None]) + upper * places[:, None])[:, :, None].repeat(
        count, axis=2
    )
    discrete = np.empty(points.shape[1:], np.int64)
    discrete[:] = np.arange(count)[:, None]
    return periods.repeat(discrete[0].size), points.reshape(len(points), -1), discrete.ravel()


def with_draws(chain: Chain, periods: Array, points: Array, ranks: Array) -> Array:
    """Add rows for the shocks that are seen first, at some `ranks` from 0 to 1 in their law."""
    period = chain.cuts.period
    if not period.seen:
        return points
    below = period.seen_chances.reshape(len(period.seen_chances), -1).cumsum(axis=1)
    picks = (below[periods] < np.minimum(ranks, 1 - 1e-12)[:, None]).sum(axis=1)
    rows = [values.reshape(len(values), -1)[periods, picks] for values in period.seen.values()]
    return np.vstack([points, *rows])


def at_nodes(chain: Chain, read: Callable[..., Array], t: Array | int, places: Array) -> Array:
    """Return what is `read` off a chain, by any rows and periods, node and discrete state."""
    found = read(*states_at(chain, np.atleast_1d(t), places))
    shape = *found.shape[:-1], *np.shape(t), chain.cuts.model.space.discrete_count, -1
    return np.ascontiguousarray(found.reshape(shape).swapaxes(-2, -1))


def unit_nodes(grid: Basis) -> Array:
    """Return the nodes of a basis in unit coordinates, a row for each axis."""
    return np.array(product(*unit_axes(grid)))


def unit_axes(grid: Basis) -> list[Array]:
    """Return each axis's nodes. A local cubic can have its first on the end, whatever is there."""
    found = [(axis.nodes - axis.lower) / (axis.upper - axis.lower) for axis in grid.axes]
    for places in found:
        places[0] = 0.0
    return found
