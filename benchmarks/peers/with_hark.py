"""HARK's tasks."""

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType


def consumer(cash, **changes):
    agent = IndShockConsumerType(cycles=0, **changes)
    agent.solve()
    return lambda: agent.solution[0].cFunc(cash)


def parameters():
    agent = IndShockConsumerType(cycles=0)
    beta = agent.DiscFac * agent.LivPrb[0]
    return lambda: [beta, agent.CRRA, agent.Rfree[0], agent.PermGroFac[0]]


def shocks():
    """Give the permanent shock, the transitory shock and the probability of each joint draw."""
    draws = IndShockConsumerType(cycles=0).IncShkDstn[0]
    return lambda: np.vstack([draws.atoms, draws.pmv])
