"""Solving on the longest chain that a model's graph allows."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.product import join
from colloc.cuts.chain import Chain
from colloc.cuts.maximiser import ROUGH
from colloc.cuts.placing import chain_for, grids_of, states_at, with_draws
from colloc.cuts.tables import OutOfRangeError
from colloc.methods.prices import expected_before
from colloc.methods.run import Run, Stopping, with_bar
from colloc.methods.settling_chain import Filled, settled
from colloc.solution.cut_period import CutPeriod, periods_of
from colloc.solution.solved_period import SolvedPeriod
from colloc.stages.choose import choose
from colloc.stages.expectations import no_expectations
from colloc.stages.period import Period
from colloc.support.arrays import Array, product
from colloc.tables.table import Table

_WATCHED = 7, 5, 4  # The nodes of each axis at which overshoot is measured.


def with_cuts(first: Period, stopping: Stopping, like: Filled | None = None) -> Run:
    """Solve a model, or raise `NoCutError` if it has to be solved as the shortest chain.

    A solution `like` it, on another basis, saves reading the graph again, and is a start.
    """
    if like is not None:
        with contextlib.suppress(OutOfRangeError):  # A wider domain may need other offsets.
            chain = chain_for(first, True, like.chain)
            return _solved(first, chain, stopping, like)
    try:
        return _solved(first, chain_for(first, first.uses_transform), stopping, None)
    except OutOfRangeError:
        return _solved(first, chain_for(first, False), stopping, None)


def filled(periods: Sequence[SolvedPeriod], overshoot: Array | None = None) -> Filled | None:
    """Return the chain of a solution, if it is a longer one."""
    if not isinstance(first := periods[0], CutPeriod):
        return None
    prices = first.model.expectations
    expected = [own.model.expected if prices else {} for own in periods]
    return Filled(first.chain, expected, overshoot, first.multimodal)


def fill(
    chain: Chain, first: Period, stopping: Stopping, near: Filled | None
) -> tuple[list[dict[str, Table]], Any]:
    """Fill a chain's tables in. Return each period's `expectations`, and the history of errors."""
    if first.model.horizon is not None:
        return _backwards(chain, first, stopping.progress), np.zeros(first.model.horizon)
    grid = _like_the_chain(first.grid, chain)
    expected, history = settled(chain, first.model, grid, stopping, near)
    return [expected], history


def _backwards(chain: Chain, first: Period, progress: bool) -> list[dict[str, Table]]:
    """Solve each period against the one after it."""
    model, periods = first.model, chain.cuts.layout.periods
    names, expected = model.expectations, [dict[str, Table]() for _ in range(periods)]
    if names:
        grids = grids_of(first)
        bases = {grid: _like_the_chain(grid, chain) for grid in dict.fromkeys(grids)}
        chain.routines.expect(periods - 1, no_expectations(first))
    for t in with_bar(range(periods - 1, -1, -1), progress):
        chain.backward(t)
        if names and t:
            expected[t - 1] = expected_before(chain, t, bases[grids[t]])
            chain.routines.expect(t - 1, expected[t - 1])
    return expected


def _like_the_chain(grid: Basis, chain: Chain) -> Basis:
    """Return a basis with as many functions as a chain has nodes."""
    sizes = [spacing.size for spacing in chain.axes]
    return join([a if a.n == n else a.resized(n) for a, n in zip(grid.axes, sizes, strict=True)])


def _solved(first: Period, chain: Chain, stopping: Stopping, near: Filled | None) -> Run:
    expected, history = fill(chain, first, stopping, near)
    if chain.saw_rivals and not chain.search.multimodal:
        start = Filled(chain, expected)
        chain = Chain(chain.cuts, chain.domain, chain.axes, chain.search._replace(multimodal=True))
        expected, history = fill(chain, first, stopping, start)
    if (
        near is None
        or near.overshoot is None
        or not np.array_equal(near.chain.domain, chain.domain)
    ):
        return Run([*periods_of(chain, first, expected)], "converged", history, _overshoot(chain))
    periods = periods_of(chain, first, expected, near.multimodal)
    return Run([*periods], "converged", history, near.overshoot)


def _overshoot(chain: Chain) -> Array:
    """Return how far the next states of some nodes, from end to end, lie beyond each end."""
    model, dates = chain.cuts.model, np.arange(chain.cuts.layout.periods)
    ranks = np.linspace(0, 1, _WATCHED[len(chain.axes) - 1])
    places = [axis.nodes[np.unique((ranks * (axis.size - 1)).astype(int))] for axis in chain.axes]
    periods, points, discrete = states_at(chain, dates, np.array(product(*places)))
    if model.space.seen:  # Their first draws and their last.
        periods, points, discrete = (x.repeat(2, axis=-1) for x in (periods, points, discrete))
        points = with_draws(chain, periods, points, np.arange(len(periods)) % 2.0)
    found = chain.choose(periods, points, discrete, ROUGH)
    chances = choose(model, found.values.T.ravel())[1]
    taken = (found.values > -np.inf) & (True if chances is None else chances.T > 1e-12)
    for t, own in enumerate(model.reachable or ()):
        taken[:, periods == t] &= np.isin(discrete[periods == t], own)
    ends = chain.domain[..., chain.cuts.layout.dates(1)[periods]] * [[-1], [1]]
    beyond = chain.furthest(periods, discrete, found.inputs) - ends
    beyond = np.where(taken[:, None, None], beyond, 0.0)
    beyond = np.fmax.reduce(beyond.reshape(*beyond.shape[:3], len(dates), -1), (0, 4), initial=0.0)
    beyond[beyond <= 1e-9 * np.diff(chain.domain, axis=1)] = 0.0
    beyond[..., -1] *= model.horizon is None  # A terminal value is exact everywhere.
    return beyond.transpose(2, 0, 1)
