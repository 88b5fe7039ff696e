"""A worker who waits for a good offer, and can lose the job."""

import numpy as np
from scipy.special import ndtri

import colloc as cl


def job_search(
    *,
    beta: float = 0.95,
    gamma: float = 2.0,
    benefit: float = 0.6,
    separation: float = 0.05,
    sd: float = 0.3,
    n: int = 50,
) -> cl.Model:
    """Return McCall's model of job search, with separations.

    ::

        V(wage) = max(u(wage) + beta ((1 - separation) V(wage) + separation E[V(offer)]),
                      u(benefit) + beta E[V(offer)])

    The state `rank`, from 0 to n - 1, is the place of the wage in hand among all offers.

    Parameters
    ----------
    beta, gamma
        The discount factor and relative risk aversion.
    benefit
        Income out of work.
    separation
        The chance that a job ends, after which the worker starts tomorrow with a fresh offer.
    sd
        The deviation of log offers, whose mean is zero.
    n
        The number of offers: equally likely quantiles of the lognormal.

    Examples
    --------
    >>> cl.solve(job_search()).policy("accept", rank=[0, 49])
    array([0, 1])
    """
    quantiles = ndtri((np.arange(n) + 0.5) / n)
    return cl.Model(
        states={"rank": cl.Discrete(range(n))},
        controls={"accept": cl.Choice([0, 1])},
        shocks={
            "offer": cl.Shock(range(n), np.full(n, 1 / n)),
            "kept": lambda separation: cl.Shock([0, 1], [separation, 1 - separation]),
        },
        definitions={
            "wage": lambda rank, sd: np.exp(sd * quantiles[rank]),
            "income": lambda accept, wage, benefit: np.where(accept, wage, benefit),
        },
        reward=cl.CRRA("income", "gamma"),
        transitions={
            "rank": lambda rank, accept, kept, offer: np.where(accept * kept, rank, offer)
        },
        discount="beta",
        params={
            "beta": beta,
            "gamma": gamma,
            "benefit": benefit,
            "separation": separation,
            "sd": sd,
        },
    )
