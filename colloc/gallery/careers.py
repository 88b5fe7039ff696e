"""School, two occupations and home, chosen afresh each year."""

import numpy as np
from numpy.typing import ArrayLike

import colloc as cl


def keane_wolpin(
    *,
    beta: float = 0.95,
    skill_a: ArrayLike = (9.21, 0.038, 0.033, -0.0005, 0.0, 0.0),
    skill_b: ArrayLike = (8.48, 0.07, 0.067, -0.001, 0.022, -0.0005),
    tuition: float = 0.0,
    return_cost: float = 4000.0,
    home: float = 17750.0,
    sd: ArrayLike = (0.2, 0.25, 1500.0, 1500.0),
    horizon: int = 40,
    n: int = 512,
) -> cl.Model:
    """Return Keane and Wolpin's (1994) model of careers, with their first set of parameters.

    ::

        V_t(schooling, x_a, x_b, enrolled, shocks) = max reward + beta E[V_{t+1}]
        a:       exp(skill_a . (1, schooling, x_a, x_a^2, x_b, x_b^2) + e_a)
        b:       exp(skill_b . (1, schooling, x_b, x_b^2, x_a, x_a^2) + e_b)
        school:  e_school - tuition (schooling >= 12) - return_cost (1 - enrolled)
        home:    e_home + home

    Each choice but home adds a year to its own stock. Schooling starts at 10 and stops at 20.
    The four normal shocks are independent, and seen before the choice. Use `simulate` for the
    shares of the choices: at full size `stationary` has too many states and draws to hold.

    Parameters
    ----------
    beta
        The discount factor.
    skill_a, skill_b
        The coefficients of the log wage in each occupation.
    tuition, return_cost, home
        The costs of a year at college and of going back to school, and the reward at home.
    sd
        The deviations of the shocks to a, b, school and home.
    horizon, n
        The numbers of years and of Sobol draws. With 512 the shares are good to about 0.02.

    Examples
    --------
    >>> solution = cl.solve(keane_wolpin(n=256))
    >>> round(solution.value(schooling=10, x_a=0, x_b=0, enrolled=1, t=0), -3)
    358000.0
    """

    def wage(
        skill: np.ndarray, schooling: np.ndarray, own: np.ndarray, other: np.ndarray
    ) -> np.ndarray:
        terms = 1, schooling, own, own**2, other, other**2
        return np.exp(sum(skill[k] * term for k, term in enumerate(terms)))

    def shocks(sd: np.ndarray) -> cl.Shock:
        # The two occupations pay much alike, so a small error in a mean moves many between them.
        draws = cl.sobol(n, covariance=np.eye(4))
        centred = draws.values - draws.values.mean(axis=0)
        return cl.Shock(sd * centred / centred.std(axis=0), draws.probs)

    return cl.Model(
        states={
            "schooling": cl.Discrete(range(10, 21)),
            "x_a": cl.Discrete(range(horizon)),
            "x_b": cl.Discrete(range(horizon)),
            "enrolled": cl.Discrete([0, 1]),
            ("e_a", "e_b", "e_school", "e_home"): shocks,
        },
        controls={"job": cl.Choice(["a", "b", "school", "home"])},
        definitions={
            "wage_a": lambda skill_a, schooling, x_a, x_b, e_a: (
                wage(skill_a, schooling, x_a, x_b) * np.exp(e_a)
            ),
            "wage_b": lambda skill_b, schooling, x_a, x_b, e_b: (
                wage(skill_b, schooling, x_b, x_a) * np.exp(e_b)
            ),
            "fees": lambda schooling, enrolled, tuition, return_cost: np.where(
                schooling < 20, tuition * (schooling >= 12) + return_cost * (1 - enrolled), np.inf
            ),
        },
        reward=lambda job, wage_a, wage_b, fees, home, e_school, e_home: np.select(
            [job == "a", job == "b", job == "school"],
            [wage_a, wage_b, e_school - fees],
            home + e_home,
        ),
        transitions={
            "schooling": lambda schooling, job: np.minimum(schooling + (job == "school"), 20),
            "x_a": lambda x_a, job: x_a + (job == "a"),
            "x_b": lambda x_b, job: x_b + (job == "b"),
            "enrolled": lambda job: np.where(job == "school", 1, 0),
        },
        discount="beta",
        entrants={"schooling": 10, "x_a": 0, "x_b": 0, "enrolled": 1},
        horizon=horizon,
        params={
            "beta": beta,
            "skill_a": skill_a,
            "skill_b": skill_b,
            "tuition": tuition,
            "return_cost": return_cost,
            "home": home,
            "sd": sd,
        },
    )
