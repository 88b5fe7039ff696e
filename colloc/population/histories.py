"""Reading what data impose on a simulation: where each agent starts, and what befalls it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.core import position
from colloc.errors import ModelError, suggest
from colloc.model.description import Description
from colloc.population.data import Table, entries_of
from colloc.support.arrays import Array
from colloc.support.labels import columns_of, is_indexed

# By name: the entries by period and agent, and whether each is known.
Histories = dict[str, tuple[Array, Array]]


def without_frame(model: Description, initial: Any) -> Any:
    """Return the columns of a frame that are states, and any other `initial` as it is."""
    is_series = is_indexed(initial) and initial.ndim == 1
    if isinstance(initial, Mapping) or is_series or initial is None or columns_of(initial) is None:
        return initial
    table, states = Table(initial), model.space.names
    if not (names := [name for name in states if name in table.names]):
        raise ModelError(f"`initial` has no column for any of the states {states}. Rename them.")
    for name in (name for name in model.space.names if name not in names):
        entered = any(name in entry.values for entry in model.entrants)
        if not (
            entered or name in model.space.chains or len(model.space.discrete.get(name, "..")) < 2
        ):
            raise ModelError(
                f"`initial` has no column for the state '{name}'. Add one, or say in the model's "
                f"`entrants` where it starts. {suggest(name, table.names)}"
            )
    names += ["t"] * (model.horizon is not None and "t" in table.names)
    return {name: table.column(name) for name in names}


def first_states(model: Description, initial: Any, agents: int) -> tuple[Any, int, Array]:
    """Return `initial` with no frame, the number of agents, and the period of each or of all."""
    states = without_frame(model, initial)
    if states is not initial:
        rows = len(next(iter(states.values())))
        if agents > 1 and agents % rows:
            raise ModelError(
                f"`initial` has {rows} rows for agents={agents}. Leave `agents` out, or make it a "
                f"multiple of {rows}."
            )
        agents = max(agents, rows)
        states = {name: np.tile(x, agents // rows) for name, x in states.items()}
    first = getattr(initial, "_first", 0)  # That of a cohort's distribution.
    first = dict(states.items()).get("t", 0) if hasattr(states, "items") else first
    if np.size(first) not in (1, agents):
        raise ModelError(
            f"initial has {np.size(first)} periods for agents={agents}. Give as many, or one."
        )
    ages = position("t", np.arange(model.horizon), first) if model.horizon else 0
    return states, agents, np.ravel(ages)


def histories(model: Description, given: Any, periods: int, agents: int) -> Histories:
    """Return the histories in `given`, checked, each with the shape of the panel."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise ModelError(
            f"given must have histories by name, as in {{'alive': ...}}, not {given!r}."
        )
    types = {name for part in model.space.parts if part.shares is not None for name in part.names}
    allowed, found = [*(n for n in model.space.chains if n not in types), "alive"], {}
    for name, history in given.items():
        if name not in allowed:
            hint = "Put it in `initial`." if name in model.space.names else suggest(name, allowed)
            raise ModelError(f"given imposes Markov states or 'alive', and not '{name}'. {hint}")
        values = history if isinstance(history, np.ndarray) else np.array(history, dtype=object)
        shape = values.shape + (1,) * (values.ndim == 1)
        if len(shape) != 2 or shape[0] < periods or not shape[1] or agents % shape[1]:
            raise ModelError(
                f"the history of '{name}' has the shape {values.shape}, but the panel has "
                f"{periods} periods and {agents} agents. Give a row for each period, and a column "
                "for each agent."
            )
        flat, missing = entries_of(name, values)
        known = ~missing & (flat != "" if flat.dtype.kind in "OU" else True)
        if known.any():
            flat = np.where(known, flat, flat[known.argmax()])
            flat = np.array(flat.tolist()) if flat.dtype == object else flat
            own = (np.tile(x.reshape(shape)[:periods], agents // shape[1]) for x in (flat, known))
            found[name] = next(own), next(own)
    if "alive" in found and "alive" not in model.space.chains:
        _check_alive(*found["alive"])
    return found


def _check_alive(alive: Array, known: Array) -> None:
    if not np.isin(alive, (0, 1)).all():
        raise ModelError("the history of 'alive' must hold True and False alone.")
    dead = np.logical_or.accumulate(known & (alive == 0))
    for row, agent in np.argwhere(known & (alive == 1) & dead)[:1]:
        raise ModelError(f"agent {agent} is 'alive' in row {row}, after having left. Mend that.")
    if dead[0].any():
        raise ModelError(
            f"agent {dead[0].argmax()} is not 'alive' in row 0, which is each agent's own first "
            "period. Give those who enter later their own 't' in `initial`."
        )
