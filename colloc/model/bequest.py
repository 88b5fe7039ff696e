"""A bequest, as part of the reward: ``discount * (1 - survival) * E[bequest]``.

Nobody survives the last period, unless a terminal value says what comes after it.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.graph.traced import Quantity
from colloc.model import keys
from colloc.model.function import Mean
from colloc.model.preferences import EpsteinZin, weighted
from colloc.model.space import Space
from colloc.model.wiring import Wiring


def connect_bequest(
    wiring: Wiring, declared: Mapping[str, Any], space: Space, drawn: Collection[str]
) -> None:
    """Add the reward, once its flow and the bequest are known. Some names are `drawn` later."""
    mortal, horizon = declared["survival"] is not None, declared["horizon"]
    ends = horizon is not None and declared["terminal"] is None
    if not (mortal or ends):
        raise ModelError(
            "a bequest is left by those who die, and here nobody does. Give `survival`, or a "
            "`horizon` with no `terminal`."
        )
    if isinstance(declared["reward"], EpsteinZin):
        raise ModelError(
            "EpsteinZin values do not add up, so they cannot take a `bequest`. Use `terminal`, or "
            "a CRRA reward."
        )
    random = keys.KERNEL in wiring.functions
    factors = {
        "discount": None if random else keys.PATIENCE if mortal else keys.DISCOUNT,
        "survival": keys.SURVIVAL if mortal else None,
        "t": "t" if ends else None,
    }
    known = {name: key for name, key in factors.items() if key is not None}

    def dying(*values: Quantity) -> Quantity:
        given = dict(zip(known, values, strict=True))
        last = ends and given["t"] == horizon - 1
        return given.get("discount", 1.0) * (1.0 if last else 1.0 - given.get("survival", 1.0))

    wiring.derive(keys.DYING, dying, *known.values())
    if random:
        wiring.derive(keys.BEQUEATHED, weighted, keys.KERNEL, keys.BEQUEST)
    else:
        wiring.derive(keys.BEQUEATHED, lambda value: value, keys.BEQUEST)
    mean, sources = keys.BEQUEATHED, wiring.depends[keys.BEQUEATHED]
    if not sources.isdisjoint(drawn):
        chances = [wiring.depends[key] for key in wiring.with_role(keys.Role.PROBS)]
        mean, others = keys.MEAN_BEQUEST, {*space.chains, *declared["controls"]}
        wiring.functions[mean] = Mean(keys.BEQUEATHED)
        wiring.depends[mean] = sources.union(others, ["t"] * bool(horizon), *chances) - {*drawn}
    wiring.derive(keys.LEGACY, weighted, keys.DYING, mean)
    wiring.derive(keys.REWARD, np.add, keys.FLOW, keys.LEGACY)
