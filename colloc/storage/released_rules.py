"""Shocks as earlier releases made them, since their checkpoints hold hashes of every digit."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.model.model import Model, described
from colloc.shocks.quadrature import Shock, law_of, with_law


def as_released(value: Any) -> Any:
    """Return a shock or a model with QuantEcon's Gaussian rules, and anything else as it is."""
    if isinstance(value, Shock):
        return _shock(value)
    if not isinstance(value, Model):
        return value
    changes = {}
    for keyword in ("states", "shocks"):
        given = described(value).declared[keyword]
        old = {name: as_released(x) for name, x in given.items()}
        if any(old[name] is not given[name] for name in given):
            changes[keyword] = old
    return value.replace(**changes) if changes else value


def _shock(shock: Shock) -> Shock:
    law, n = law_of(shock), len(shock.values)
    if law is None or law.family not in ("uniform", "beta", "gamma"):
        return shock
    from quantecon.quad import qnwbeta, qnwgamma, qnwunif

    *shape, lower, width = law.parameters
    rules = {
        "uniform": lambda: qnwunif(n, 0.0, 1.0),
        "beta": lambda: qnwbeta(n, *shape),
        "gamma": lambda: qnwgamma(n, shape[0], 1.0, 1e-12 * (n + shape[0])),
    }
    try:
        points, weights = map(np.ravel, rules[law.family]())
        order = points.argsort()
        old = Shock(lower + width * points[order], weights[order])
    except (ValueError, ArithmeticError):  # It was refused then, so no checkpoint holds it.
        return shock
    return with_law(old, law.family, *law.parameters)
