"""The families of random models. Each is a function from a `Sampler` to a `Case`.

A family draws what a careful user of the manual might write: a well-posed model, a domain that
holds where agents go in the long run, and a basis fine enough for a few tenths of a per cent.
"""

from collections.abc import Callable
from dataclasses import replace

from trust.case import Case
from trust.families import growth, regulators, resources, savings
from trust.sampler import Sampler

FAMILIES: dict[str, Callable[[Sampler], Case]] = {
    "savings": savings.persistent_income,
    "buffer_stock": savings.independent_income,
    "written_utility": savings.written_utility,
    "kinked_rate": savings.kinked_rate,
    "growth": growth.deterministic,
    "stochastic_growth": growth.stochastic,
    "resource": resources.renewable,
    "s_shaped": resources.s_shaped,
    "regulator": regulators.regulator,
}


def draw(family: str, seed: int) -> Case:
    """Return the case that this family and seed stand for."""
    sampler = Sampler(family, seed)
    case = FAMILIES[family](sampler)
    return replace(case, family=family, seed=seed, description=" ".join(sampler.notes))
