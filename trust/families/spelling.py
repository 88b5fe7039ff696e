"""Ways of writing the same preferences and the same budget."""

from collections.abc import Callable
from typing import Any

import numpy as np

import colloc as cl
from trust.case import Array
from trust.sampler import Sampler


def written_power(gamma: float) -> Callable[[Array], Array]:
    """Return CRRA utility as a user would write it out."""
    if gamma == 1:
        return lambda c: np.log(c)
    if gamma == 2:
        return lambda c: -1 / c
    return lambda c: c ** (1 - gamma) / (1 - gamma)


def rules_out_debt(gamma: float) -> bool:
    """Say whether `written_power` is `nan` below zero, so that bounds need not prevent it."""
    return gamma == 1 or gamma != round(gamma)


def utility_spelling(sampler: Sampler, *kinds: str) -> str:
    """Draw how utility is written: "crra", "written", or "guarded" against negative consumption."""
    return sampler.note("utility", sampler.pick(*kinds or ("crra", "crra", "written", "guarded")))


def spelt_power(kind: str, gamma: float) -> Callable[[Array], Array]:
    """Return `written_power`, which gives `-inf` unless `c` is positive if it is "guarded"."""
    power = written_power(gamma)
    return (lambda c: np.where(c > 0, power(c), -np.inf)) if kind == "guarded" else power


def budget(
    sampler: Sampler, cash: Callable[..., Array], limit: float, scale: float, loose: bool = True
) -> tuple[dict[str, cl.Interval], dict[str, Any]]:
    """Return controls and definitions that split `cash` into `c` and `savings` above a limit.

    With `loose`, the reward rules out negative consumption, so savings need no upper bound.
    """
    if sampler.note("control", sampler.pick("savings", "savings", "c")) == "c":
        controls = {"c": cl.Interval(0, lambda cash: cash - limit)}
        return controls, {"cash": cash, "savings": lambda cash, c: cash - c}
    upper = sampler.upper_bound("savings", "cash", scale) if loose else "cash"
    controls = {"savings": cl.Interval(limit, upper)}
    return controls, {"cash": cash, "c": lambda cash, savings: cash - savings}
