"""The guess from which a solve with no other start begins: today's best reward."""

from __future__ import annotations

import numpy as np

from colloc.model.keys import CONSUMPTION
from colloc.model.steering import steered_axes
from colloc.stages.decision import Decision, Hint
from colloc.stages.period import Period
from colloc.stages.step import Start
from colloc.support.arrays import Array
from colloc.tables.extrapolation import Extrapolation
from colloc.tables.table import Table


def first_guess(period: Period, sustained: bool = True) -> Start:
    """Return a guess from today's best reward alone.

    Where living for today would run off the domain, a `sustained` guess is that reward for ever. It
    overstates the value of a stock, so choices come to the solution from inside the domain.
    """
    best, grid, transform = period.best(None), period.grid, period.transform
    patience = min(float(np.mean(best.chosen.discount(best.scope))), 0.999)
    sustained = sustained and bool(best.overshoot(grid).any())
    if not transform.positive:
        rewards = _kept_near(period, best) if sustained else best.best
        data = period.expect(rewards / (1 - patience * sustained))
    else:
        c = consumption(best)
        if sustained:
            # Far from a solution that drains a stock, a rough choice is too poor a guide.
            period = period.searching(roughest=0.0)
        else:
            # Consume what the poorest node can, for ever, and the annuity value of the rest.
            c = patience * np.min(c, axis=0) + (1 - patience) * c
        data = period.model.transition_matrix.apply(c)
    return Start(period, Table(grid, grid.fit(data), transform), Hint(None, best.multimodal))


def consumption(best: Decision) -> Array:
    """Return what a `CRRA` or `EpsteinZin` reward is of, by node and discrete state."""
    columns = best.problem.model.space.discrete_count
    return np.fmax(best.average(best.scope[CONSUMPTION]), 0.0).reshape(-1, columns)


def _kept_near(period: Period, myopic: Decision) -> Array:
    """Return the best rewards that keep next states at the domain, if there are any.

    Marginal utility there can be any multiple of what it is after eating the whole stock, so
    the penalty on leaving is stiffened until it works.
    """
    grid, steered, columns = period.grid, steered_axes(period.model), period.expect.discrete_count
    widths = np.array([axis.upper - axis.lower for axis in grid.axes])[:, None]
    curvatures = np.zeros((len(widths), 2, columns))
    curvatures[steered] = (np.ptp(myopic.best) or 1.0) / widths[steered, None] ** 2
    nothing, best = np.zeros((grid.size, columns)), myopic
    for stiffness in np.geomspace(1e2, 1e16, 8):
        if (best.overshoot(grid) <= 0.01 * widths)[steered].all():
            rewards = best.follow(None)
            return rewards if np.isfinite(rewards).all() else myopic.best
        extrapolation = Extrapolation(False, stiffness * curvatures)
        penalty = Table(grid, nothing, period.transform, extrapolation)
        best = period.decide(period.nodes.problem, penalty, best.hint, False)
    return myopic.best
