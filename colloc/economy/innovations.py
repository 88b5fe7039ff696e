"""Aggregate shocks as moving averages of innovations, and errors of measurement."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from colloc.errors import ModelError, suggest
from colloc.model.function import Function
from colloc.support.arrays import Array, finite, floats

_SPELLINGS = ({"rho", "innovation_sd"}, {"rho", "stationary_sd"})


def moving_average(name: str, given: Any, params: Mapping[str, Any], periods: int) -> Array:
    """Return a parameter's change at each date after an innovation of one standard deviation."""
    what = f"the shock to '{name}'"
    if hasattr(given, "keys") and not hasattr(given, "iloc"):
        if set(given) not in _SPELLINGS:
            raise ModelError(
                f"{what} needs 'rho' and one of 'innovation_sd' and 'stationary_sd', not "
                f"{list(given)}. Or give the weights of a moving average."
            )
        (key,) = set(given) - {"rho"}
        rho = finite(_value(f"the rho of {what}", given["rho"], params), f"the rho of {what}")
        if not abs(rho) < 1:
            raise ModelError(f"{what} must die out, so it needs |rho| < 1, not {rho:g}.")
        sd = deviation(f"the {key} of {what}", given[key], params)
        return sd * np.sqrt(1 - rho**2 * (key == "stationary_sd")) * rho ** np.arange(periods)
    if isinstance(given, tuple) and len(given) == 2:
        raise ModelError(
            f"{what} is a pair, which could be read two ways. Write {{'rho': ..., "
            "'innovation_sd': ...}, or a list for the weights of a moving average."
        )
    weights = np.atleast_1d(floats(_value(what, given, params), what))
    if weights.ndim > 1 or not weights.size or not np.isfinite(weights).all():
        raise ModelError(f"{what} must be finite weights, one for each lag, not {weights}.")
    if len(weights) > periods:
        raise ModelError(f"{what} has {len(weights)} weights. Give at least as many `periods`.")
    return np.pad(weights, (0, periods - len(weights)))


def deviation(what: str, given: Any, params: Mapping[str, Any]) -> float:
    """Return a standard deviation that is a number, a parameter's name or a function of them."""
    sd = finite(_value(what, given, params), what)
    if sd < 0:
        raise ModelError(f"{what} cannot be negative, as {sd:g} is.")
    return sd


def check_known(name: Any, known: Collection[str], what: str) -> None:
    """Refuse a name that is none of the known."""
    if not isinstance(name, str) or name not in known:
        raise ModelError(f"there is no {what} {name!r}. {suggest(name, known)}")


def _value(what: str, given: Any, params: Mapping[str, Any]) -> Any:
    if isinstance(given, str) and given not in params:
        raise ModelError(f"{what} is '{given}', which is not in `params`. {suggest(given, params)}")
    return Function(what, given, params)(params)
