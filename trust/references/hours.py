"""The endogenous grid method for a household that also chooses hours."""

from collections.abc import Callable

import numpy as np

from trust.references.tools import Array, fixed_point, interpolate_rows

# From the marginal utility of consumption and the wage to consumption and hours.
Choices = Callable[[Array, Array], tuple[Array, Array]]


def separable(gamma: float, frisch: float, disutility: float, most_hours: float) -> Choices:
    def choices(marginal: Array, wage: Array) -> tuple[Array, Array]:
        hours = (wage * marginal / disutility) ** frisch
        return marginal ** (-1 / gamma), np.minimum(hours, most_hours)

    return choices


def cobb_douglas(gamma: float, share: float) -> Choices:
    """For CRRA utility of ``c**share * (1 - n)**(1 - share)``, where the rich do not work."""

    def choices(marginal: Array, wage: Array) -> tuple[Array, Array]:
        leisure_per_c = (1 - share) / (share * wage)
        working = (share * leisure_per_c ** ((1 - share) * (1 - gamma)) / marginal) ** (1 / gamma)
        idle = (share / marginal) ** (1 / (1 - share * (1 - gamma)))
        hours = np.maximum(1 - leisure_per_c * working, 0)
        return np.where(hours > 0, working, idle), hours

    return choices


def solve_worker(
    choices: Choices, savings: Array, wages: Array, matrix: Array, beta: float, r: float, at: Array
) -> tuple[Array, Array]:
    """Return consumption and hours, by wage and by the assets `at`."""
    wage = wages[:, None]
    # At the borrowing limit, marginal utility exceeds what the Euler equation gives.
    excess = np.geomspace(300, 1e-4, savings.size // 3)
    saved = np.r_[np.zeros(excess.size), savings]

    def log_marginal_at(assets: Array, tomorrow: Array) -> Array:
        marginal = beta * (1 + r) * matrix @ np.exp(tomorrow)
        marginal = np.hstack([marginal[:, :1] * (1 + excess), marginal])
        consumption, hours = choices(marginal, wage)
        today = (consumption + saved - wage * hours) / (1 + r)
        return interpolate_rows(assets[None], today, np.log(marginal))

    step = lambda tomorrow: log_marginal_at(savings, tomorrow)
    solved = fixed_point(step, -np.log(0.3 * wage + 0.05 * savings), 1e-7)
    return choices(np.exp(log_marginal_at(at, solved)), wage)
