"""The guess from which a solve with no other start begins: today's best reward."""

from __future__ import annotations

import numpy as np

from colloc.bellman.decision import Decision
from colloc.bellman.extension import Extension, steered_axes
from colloc.bellman.future import Approximant
from colloc.bellman.operator import Bellman
from colloc.support.arrays import Array


def first_guess(bellman: Bellman, sustained: bool = True) -> Approximant:
    """Return a guess from today's best reward alone.

    Where living for today would run off the domain, a `sustained` guess is that reward for ever. It
    overstates what a stock is worth, so choices come to the solution from inside the domain.
    """
    best = bellman.maximise(None)
    patience = min(float(np.mean(best.chosen.discount(best.scope))), 0.999)
    sustained = sustained and bool(best.overshoot(bellman.basis).any())
    bellman.inexact &= not (sustained and bellman.units.positive)
    if not bellman.units.positive:
        rewards = _kept_near(bellman, best) if sustained else best.best
        return bellman.fit(bellman.hold(rewards / (1 - patience * sustained)))
    c = np.fmax(best.average(best.scope[":reward:c"]), 0.0).reshape(-1, bellman.cells)
    if not sustained:
        # Consume what the poorest node can, for ever, and the annuity value of the rest.
        c = patience * np.min(c, axis=0) + (1 - patience) * c
    return bellman.fit(bellman.model.mixing.apply(c))


def _kept_near(bellman: Bellman, myopic: Decision) -> Array:
    """Return the best rewards that keep next states at the domain, if there are any.

    Marginal utility there can be any multiple of what it is after eating the whole stock, so
    the penalty on leaving is stiffened until it works.
    """
    basis, steered = bellman.basis, steered_axes(bellman.model)
    widths = np.array([axis.upper - axis.lower for axis in basis.axes])[:, None]
    bends = np.zeros((len(widths), 2, bellman.cells))
    bends[steered] = (np.ptp(myopic.best) or 1.0) / widths[steered, None] ** 2
    nothing, best = np.zeros((basis.size, bellman.cells)), myopic
    for stiffness in np.geomspace(1e2, 1e16, 8):
        if (best.overshoot(basis) <= 0.01 * widths)[steered].all():
            rewards = best.follow(None)
            return rewards if np.isfinite(rewards).all() else myopic.best
        penalty = Approximant(basis, nothing, bellman.units, Extension(False, stiffness * bends))
        best = bellman.decide(bellman.problem, penalty, best.shares, False)
    return myopic.best
