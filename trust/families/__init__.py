"""The families of random models. Each is a function from a `Sampler` to a `Case`.

A family draws what a careful user of the manual might write: a well-posed model, a domain that
holds where agents go in the long run, and a basis fine enough for a few tenths of a per cent.
Those in `LEAVING` draw a domain that does not hold them.
"""

from collections.abc import Callable
from dataclasses import replace

from trust.case import Case
from trust.families import (
    ageing,
    bankruptcy,
    careers,
    constraints,
    debt,
    durables,
    firms,
    floors,
    growth,
    hours,
    households,
    leaving,
    life_cycle,
    portfolios,
    recursive,
    regulators,
    resources,
    retirement,
    savings,
    stopping,
    streams,
)
from trust.sampler import Sampler

CLASSIC: dict[str, Callable[[Sampler], Case]] = {
    "savings": savings.persistent_income,
    "buffer_stock": savings.independent_income,
    "written_utility": savings.written_utility,
    "hours": hours.labour_supply,
    "kinked_rate": savings.kinked_rate,
    "growth": growth.deterministic,
    "stochastic_growth": growth.stochastic,
    "resource": resources.renewable,
    "s_shaped": resources.s_shaped,
    "regulator": regulators.regulator,
    "option": stopping.option,
    "stopping": stopping.stopping,
    "lumpy_investment": firms.lumpy_investment,
    "inventory": firms.inventory,
    "life_cycle": life_cycle.life_cycle,
    "portfolio": portfolios.portfolio,
    "epstein_zin": recursive.epstein_zin,
}
# Each of these tries one thing that a model can say.
LANGUAGE: dict[str, Callable[[Sampler], Case]] = {
    "seen_shock": households.seen_shock,
    "types": households.types,
    "joint_chain": households.joint_chain,
    "ageing": ageing.ageing,
    "permanent_income": households.permanent_income,
    "capped_spending": constraints.capped_spending,
    "two_goods": constraints.two_goods,
    "perpetual_youth": households.perpetual_youth,
    "careers": careers.careers,
    "priced_debt": debt.priced_debt,
    "lucas_tree": streams.lucas_tree,
}
# Life cycles of the kinds that people estimate. Their policies jump.
APPLIED: dict[str, Callable[[Sampler], Case]] = {
    "consumption_floor": floors.consumption_floor,
    "retirement": retirement.retirement,
    "durables": durables.durables,
    "bankruptcy": bankruptcy.bankruptcy,
}
STAYING = CLASSIC | LANGUAGE | APPLIED
# Optimal paths leave the domain, and the answer has a closed form.
LEAVING: dict[str, Callable[[Sampler], Case]] = {
    "cake": leaving.cake,
    "falling_wealth": leaving.falling_wealth,
    "rising_wealth": leaving.rising_wealth,
    "risky_wealth": leaving.risky_wealth,
    "riskless_income": leaving.riskless_income,
    "distant_steady_state": leaving.distant_steady_state,
    "distant_in_two_states": leaving.distant_in_two_states,
    "narrow_put": leaving.narrow_put,
}
GROUPS = {"staying": STAYING, "leaving": LEAVING}
FAMILIES = STAYING | LEAVING


def draw(family: str, seed: int) -> Case:
    """Return the case that this family and seed stand for."""
    sampler = Sampler(family, seed)
    case = FAMILIES[family](sampler)
    return replace(case, family=family, seed=seed, description=" ".join(sampler.notes))
