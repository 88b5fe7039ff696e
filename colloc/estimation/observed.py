"""The probability of what is observed: a discrete choice, and the draws that follow it."""

from __future__ import annotations

import numpy as np

from colloc.core import Decision
from colloc.model.keys import probs_of
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array, spread


def log_chances(best: Decision, at: Array, draws: dict[str, Array]) -> Array:
    """Return the log probability that the problems `at` are chosen, and then have these draws."""
    rows, option = np.divmod(at, best.problem.model.options)
    if (probs := best.problem.draws) is None:
        logs = best.log_chances(rows, option)
    else:
        # Shocks that the agent saw, and the data do not, are averaged out.
        each = [best.log_chances(rows + k, option) + np.log(p) for k, p in enumerate(probs)]
        logs = np.logaddexp.reduce(each)
    for name, digits in draws.items():
        shock = best.problem.model.space.shocks[name]
        if has_fixed_probs(shock):
            logs = logs + np.log(shock.probs[digits])
        else:
            chances = best.problem.choose(best.positions)[probs_of(name)]
            logs = logs + np.log(
                np.array([spread(p, best.choice_values.shape) for p in chances])[digits, at]
            )
    return logs
