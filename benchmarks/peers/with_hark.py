"""HARK's tasks. Building an agent is not timed, since colloc is given its discretised shocks."""

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType, init_lifecycle
from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioConsumerType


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


def life_cycle_agent(portfolio, **changes):
    if not portfolio:
        return IndShockConsumerType(**init_lifecycle | changes)
    names = "T_cycle T_retire LivPrb PermGroFac PermShkStd TranShkStd Rfree UnempPrbRet IncUnempRet"
    by_age = {name: init_lifecycle[name] for name in names.split()}
    return PortfolioConsumerType(**by_age | changes)


def life_cycle(cash, **changes):
    agent = life_cycle_agent(False, **changes)

    def solve():
        agent.solve(postsolve=False)
        return [age.cFunc(cash) for age in agent.solution[: agent.T_cycle]]

    return solve


def portfolio(cash, **changes):
    agent = life_cycle_agent(True, **changes)

    def solve():
        agent.solve(postsolve=False)
        ages = agent.solution[: agent.T_cycle]
        return [age.cFuncAdj(cash) for age in ages], [age.ShareFuncAdj(cash) for age in ages]

    return solve


def life_cycle_inputs(portfolio):
    """Give the parameters by age. Ages with fewer draws repeat them, with a probability of zero."""
    agent = life_cycle_agent(portfolio)
    ages = [agent.IncShkDstn[t] for t in range(agent.T_cycle)]
    most = max(len(draws.pmv) for draws in ages)
    inputs = {
        "gamma": agent.CRRA,
        "interest": agent.Rfree,
        "discounts": agent.DiscFac * np.array(agent.LivPrb),
        "trend": agent.PermGroFac,
        "permanent": [np.resize(draws.atoms[0], most) for draws in ages],
        "transitory": [np.resize(draws.atoms[1], most) for draws in ages],
        "chances": [np.pad(draws.pmv, (0, most - len(draws.pmv))) for draws in ages],
    }
    if portfolio:
        inputs["risky"] = [agent.RiskyDstn.atoms[0], agent.RiskyDstn.pmv]
    return inputs
