"""An economy at other parameters, with no more computed again than they change."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.economy.economy import Economy
from colloc.economy.equations import value_at_rest
from colloc.economy.equilibrium import Equilibrium, moved_equilibrium
from colloc.economy.linear import Linearised

_UNMOVED = 1e-6  # An elasticity this small comes from the error of the steady state alone.


def steady_at(steady: Equilibrium, changes: Mapping[str, Any]) -> Equilibrium:
    """Return the steady state at other parameters; with the same Jacobians, if households stay."""
    changes = {n: x for n, x in changes.items() if not np.array_equal(x, steady[n])}
    if not changes:
        return steady
    economy = steady.economy.with_params(**changes)
    if (values := _still_at_rest(steady, economy, changes)) is None:
        return moved_equilibrium(steady, changes)
    other = Equilibrium(economy, values, steady.residuals, steady._populations)
    other._linearised = {key: _resloped(own, other) for key, own in steady._linearised.items()}
    return other


def _still_at_rest(
    steady: Equilibrium, economy: Economy, changes: Mapping[str, Any]
) -> dict[str, Any] | None:
    """Return all values at the old unknowns, if households and targets are as they were."""
    old, new = steady.economy._equations, economy._equations
    felt = {a.name for name in new.owners for a in new.reads(name)}
    felt |= {name for group in new.groups.values() for name in group.shared}
    if changes.keys() & felt or any(map(np.ndim, changes.values())):
        return None
    slack = _UNMOVED * max(
        abs(x - steady[n]) / max(abs(x), abs(steady[n])) for n, x in changes.items()
    )

    def means(_: Any, names: list[str], *__: Any) -> dict[str, float]:
        return {name: steady[name] for name in names}

    values = new.at_rest({name: steady[name] for name in new.unknowns} | old.anchors(steady), means)
    if any(np.any(abs(values[name] - steady[name]) > slack * abs(steady[name])) for name in felt):
        return None
    # An unknown that rests at zero takes its size from its range.
    sizes = {name: upper - lower for name, (lower, upper) in economy.unknowns.items()}
    for target in new.targets.values():
        slopes = target.slopes(steady, old.moved_by(old.unknowns)).items()
        size = sum(abs(s) * max(abs(steady[a.name]), sizes.get(a.name, 0.0)) for a, s in slopes)
        if abs(value_at_rest(target, values) - value_at_rest(target, steady)) > slack * size:
            return None
    return values


def _resloped(known: Linearised, steady: Equilibrium) -> Linearised:
    """Return the linear map that has the households of a known one, and other equations."""
    other = Linearised(steady, known.periods, known.shocks, known)
    other.forget_system()
    return other
