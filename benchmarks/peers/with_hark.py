"""HARK's tasks. Building an agent is not timed, since colloc is given its discretised shocks."""

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType


def consumer(cash, **changes):
    agent = IndShockConsumerType(cycles=0, **changes)

    def solve():
        # The steps after the solve find steady states, which are not asked for.
        agent.solve(postsolve=False)
        return agent.solution[0].cFunc(cash)

    return solve


def consumer_inputs():
    """Give the parameters, and the two shocks and the probability of each joint draw."""
    agent = IndShockConsumerType(cycles=0)
    beta, draws = agent.DiscFac * agent.LivPrb[0], agent.IncShkDstn[0]
    return {
        "parameters": [beta, agent.CRRA, agent.Rfree[0], agent.PermGroFac[0]],
        "shocks": np.vstack([draws.atoms, draws.pmv]),
    }
