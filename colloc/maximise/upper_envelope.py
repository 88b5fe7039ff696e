"""The endogenous grid of a stage that is a savings problem, whatever its reward.

For each amount saved, the marginal value q of saving is known. The consumption whose marginal
reward is q maximises the reward less q times itself, whatever comes tomorrow. Cash is the sum of
the two. Where the value is not concave the curve folds, and a state has several candidates.
"""

from __future__ import annotations

import numpy as np

from colloc.graph.program import Program, expand
from colloc.graph.traced import Quantity, variable
from colloc.maximise.last_stage import LastStage, Savings
from colloc.search.crossings import crossings
from colloc.search.functions import Functions
from colloc.search.polish import ROUGH, polish
from colloc.support.arrays import Array, product

_FEWEST = 120  # Amounts saved, which are then as dense as the trials of a dense scan.
_RETRIES = 12
_LADDER = 0.75 ** np.arange(72)


class Curves:
    """Where the first-order condition holds: a curve for each class and node of the other states.

    Parameters
    ----------
    later
        The stage's discounted continuation value.
    """

    def __init__(self, stage: LastStage, savings: Savings, later: Quantity) -> None:
        assert stage.breaks is not None
        self.stage, self.savings, k = stage, savings, savings.cash
        self._others, own = stage.breaks[:k] + stage.breaks[k + 1 :], stage.breaks[k]
        ranks = np.linspace(1e-6, len(own) - 1, max(len(own), _FEWEST // len(stage.breaks)))
        steps = (np.interp(ranks, np.arange(len(own)), own) - own[0]) / (own[-1] - own[0])
        positions, *state, classes = product(steps, *self._others, np.arange(len(savings.saved)))
        state.insert(k, np.full(len(positions), own[-1]))

        kinds = stage.classes[0][classes]
        lines = slice(len(positions) // len(steps))
        positions *= np.tile(self._affordable([x[lines] for x in state], kinds[lines]), len(steps))
        level = variable(
            stage.span(state, kinds).level(positions if savings.thrifty else 1 - positions)
        )
        marginal = expand([stage.at(later, state, level, kinds)], [level], 1)[0].gradient[0]
        saved = level.node.payload - savings.saved[classes] * state[k]
        cash = self._cash(state, classes, saved, marginal)
        self._cash_at = cash.reshape(len(steps), -1)
        self._level_at = (saved + savings.saved[classes] * cash).reshape(len(steps), -1)

    def candidates(self, state: list[Array], classes: Array) -> tuple[Array, Array]:
        """Return the states that each rising stretch of their nearest curve covers, and levels."""
        k, curve = self.savings.cash, np.zeros(len(classes), dtype=np.int64)
        for nodes, x in zip(self._others, state[:k] + state[k + 1 :], strict=True):
            curve = curve * len(nodes) + np.searchsorted((nodes[1:] + nodes[:-1]) / 2, x)
        curve = curve * len(self.savings.saved) + classes
        return crossings(self._cash_at, self._level_at, np.empty((0, 0)), state[k], curve)

    def _affordable(self, state: list[Array], kinds: Array) -> Array:
        """Return the part of the control's interval, from saving least, that is feasible."""
        stage, part = self.stage, variable(np.zeros(len(kinds)))
        level = stage.span(state, kinds).level(part if self.savings.thrifty else 1 - part)
        f = Functions.of(
            Program([stage.at(stage.now, state, level, kinds)], [part]).routine, len(kinds)
        )
        feasible = f(_LADDER[:, None]) > -np.inf
        return _LADDER[np.maximum(feasible.argmax(axis=0) - 1, 0)]

    def _cash(self, state: list[Array], classes: Array, saved: Array, marginal: Array) -> Array:
        """Return the cash at which saving so much is optimal."""
        stage, (k, by_saving, by_spending, thrifty) = self.stage, self.savings
        cash, index = state[k].copy(), np.arange(len(saved))
        for _ in range(_RETRIES):
            own = [cash[index] if j == k else x[index] for j, x in enumerate(state)]
            kinds, position = stage.classes[0][classes[index]], variable(np.zeros(len(index)))
            span = stage.span(own, kinds)
            level = span.level(position)
            gain = stage.at(stage.now, own, level, kinds) + marginal[index] * level
            f, ends = (
                Functions.of(Program([gain], [position]).routine, len(index)),
                np.zeros(len(index)),
            )
            best = polish(f, ends, ends + 1, ends + (not thrifty), ROUGH)[0]
            spent = span.level(best) - by_spending[classes[index]] * own[k]
            cash[index] = (saved[index] - spent) / (by_spending - by_saving)[classes[index]]
            # A bound can keep so rich an agent from spending that little, so try a poorer one.
            index = index[(best == thrifty) & (cash[index] < own[k])]
            if not len(index):
                break
        cash[index] = np.nan
        return np.where(np.isfinite(marginal), cash, np.nan)
