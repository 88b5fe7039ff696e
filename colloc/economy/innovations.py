"""Aggregate shocks as moving averages of innovations, and errors of measurement."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from colloc.errors import ModelError, suggest
from colloc.model.function import Function
from colloc.support.arrays import Array, finite, floats
from colloc.support.dated import Path, path_of, paths_by_name
from colloc.support.labels import columns_of, is_indexed, is_missing
from colloc.support.named import by_name

_SPELLINGS = ({"rho", "innovation_sd"}, {"rho", "stationary_sd"})
_TERMS = ("rho", "innovation_sd", "stationary_sd")


def processes_of(shocks: Any, known: Collection[str]) -> dict[str, Any]:
    """Return each parameter's process. A frame holds the terms of AR(1)s, or weights by lag."""
    found = by_name(shocks, "shocks", known)
    if isinstance(shocks, Mapping) or columns_of(shocks) is None:
        return found
    if any(_terms(x, "shocks") is not None for x in found.values()):
        return found
    return {name: _weights(x, name) for name, x in paths_by_name(shocks, "shocks", known).items()}


def moving_average(name: str, given: Any, params: Mapping[str, Any], periods: int) -> Array:
    """Return a parameter's change at each date after an innovation of one standard deviation."""
    what = f"the shock to '{name}'"
    if isinstance(given, tuple) and len(given) == 2 and not hasattr(given, "_asdict"):
        raise ModelError(
            f"{what} is a pair, which could be read two ways. Write {{'rho': ..., "
            "'innovation_sd': ...}, or a list for the weights of a moving average."
        )
    if callable(given) or isinstance(given, str):
        given = _value(what, given, params)
    if (terms := _terms(given, what)) is not None:
        given = terms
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
    weights = np.atleast_1d(floats(_weights(path_of(given, what), name), what))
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


def _terms(given: Any, what: str) -> dict[Any, Any] | None:
    """Return the terms of a process that are labelled by words; None for weights by lag."""
    columns = None if isinstance(given, Mapping) else columns_of(given)
    if columns is None and not (hasattr(given, "items") or hasattr(given, "_asdict")):
        return None
    is_series = is_indexed(given) and given.ndim == 1
    if is_series and not any(isinstance(label, str) for label in given.index):
        return None
    terms = by_name(given, what, _TERMS)
    is_named = not terms or any(isinstance(key, str) and not key.isdigit() for key in terms)
    if not is_named or not (terms.keys() & _TERMS or not any(map(np.ndim, terms.values()))):
        return None
    # In a frame of several shocks, each leaves blank the deviation that it does not use.
    return {key: x for key, x in terms.items() if np.ndim(x) or not is_missing(x)}


def _weights(path: Path, name: str) -> Any:
    if path.dates is not None and path.date(0) != "0":
        raise ModelError(
            f"the weights of the shock to '{name}' start at {path.date(0)}. Label them by lag from "
            "0, or pass a plain array."
        )
    return path.values


def _value(what: str, given: Any, params: Mapping[str, Any]) -> Any:
    if isinstance(given, str) and given not in params:
        raise ModelError(f"{what} is '{given}', which is not in `params`. {suggest(given, params)}")
    return Function(what, given, params)(params)
