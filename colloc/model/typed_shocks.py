"""The value and the probabilities of a shock that differs by type, as functions in a wiring."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

from colloc.graph.parameters import plain
from colloc.graph.traced import Quantity
from colloc.model.by_type import TypedShock, node_of
from colloc.model.keys import TYPED, probs_of
from colloc.model.lookup import locate_together, names_in
from colloc.model.wiring import Wiring

# What `TYPED` holds: it takes a period, and gives the shocks by the name of their node.
Shocks = Callable[[int], Mapping[str, TypedShock]]


def add_typed_shock(
    wiring: Wiring, key: Any, sources: frozenset[str], declared: Mapping[str, Any]
) -> None:
    """Let a shock, whose maker reads these `sources`, follow from its node and the type."""
    types = [own for own in map(names_in, declared["states"]) if not sources.isdisjoint(own)]
    names = [name for own in types for name in own]
    node, dated = node_of(key), ["t"] * ("t" in sources)
    wiring.depends[TYPED] = frozenset(declared["params"])

    def row(shocks: Shocks, given: tuple[Quantity, ...]) -> tuple[TypedShock, Any]:
        shock = shocks(given[-1] if dated else 0)[node]
        traits = [plain(x) for x in given[: len(names)]]
        return shock, locate_together([shock.traits[name] for name in names], traits)[0]

    def value(name: str, shocks: Shocks, at: Any, *given: Quantity) -> Quantity:
        shock, kind = row(shocks, given)
        return shock.values[name][kind, at]

    def probs(shocks: Shocks, *given: Quantity) -> list[Quantity]:
        shock, kind = row(shocks, given)
        return [shock.probs[kind, k] for k in range(shock.probs.shape[1])]

    for name in names_in(key):
        wiring.derive(name, functools.partial(value, name), TYPED, node, *names, *dated)
    wiring.derive(probs_of(node), probs, TYPED, *names, *dated)
