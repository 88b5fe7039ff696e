"""Reading what data impose on a simulation: where each agent starts, and what befalls it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.core import position
from colloc.errors import ModelError, suggest
from colloc.model.description import Description
from colloc.support.arrays import Array
from colloc.support.dated import paths_by_name
from colloc.support.labels import columns_of, is_indexed, permutation, row_labels
from colloc.support.named import by_name
from colloc.support.runtime import check_length, check_size
from colloc.support.table import Table, entries_of

# By name: the entries by period and agent, and whether each is known.
Histories = dict[str, tuple[Array, Array]]


def without_frame(model: Description, initial: Any) -> Any:
    """Return states by name, from a frame's columns too. Any other `initial` stays as it is."""
    if not _is_frame(initial):
        if not hasattr(initial, "items"):
            return initial
        table = Table(named := by_name(initial, "initial"))
        for name, values in named.items():
            check_length(values, f"the initial '{name}'")
        return {name: table.aligned(name) for name in named}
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
    if _is_frame(initial):
        rows = len(next(iter(states.values())))
        if agents > 1 and agents % rows:
            raise ModelError(
                f"`initial` has {rows} rows for agents={agents}. Leave `agents` out, or make it a "
                f"multiple of {rows}."
            )
        agents = max(agents, rows)
        check_size(agents * (len(states) + 4), f"a panel of {agents:,} agents", "numbers")
        states = {name: np.tile(x, agents // rows) for name, x in states.items()}
    first = _first_periods(initial, states)
    if np.size(first) not in (1, agents):
        raise ModelError(
            f"initial has {np.size(first)} periods for agents={agents}. Give as many, or one."
        )
    ages = position("t", np.arange(model.horizon), first) if model.horizon else 0
    return states, agents, np.ravel(ages)


def in_order(model: Description, given: Any, initial: Any) -> dict[str, Any]:
    """Return histories as arrays: their rows in order of date, and their columns in the agents'."""
    if not hasattr(given, "items") and columns_of(given) is None:
        raise ModelError(
            f"given must have histories by name, as in {{'alive': ...}}, not {given!r}."
        )
    starts = initial.values() if isinstance(initial, Mapping) else [initial] * _is_frame(initial)
    agents = next((row_labels(x) for x in starts if is_indexed(x)), None)
    found = {}
    for name, path in paths_by_name(given, "given", [*model.space.names, "alive"]).items():
        found[name], labels = path.values, path.columns
        if model.horizon and path.start:
            _check_start(name, path.start, _first_periods(initial, without_frame(model, initial)))
        if labels is None or labels == [f"column_{k}" for k in range(len(labels))]:
            continue
        numbers = list(range(len(labels)))
        agents = agents or (numbers if permutation(labels, numbers) else labels)
        if (order := permutation(labels, agents)) is not None:
            found[name] = path.values[:, order]
        elif labels != numbers and agents != numbers and len(labels) == len(agents):
            raise ModelError(
                f"the history of '{name}' has columns for {labels[:5]}, but the agents are "
                f"{agents[:5]}. Give them the same labels, or pass a plain array."
            )
    return found


def histories(model: Description, given: Mapping[str, Any], periods: int, agents: int) -> Histories:
    """Return histories that are `in_order`, checked, each with the shape of the panel."""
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


def _first_periods(initial: Any, states: Any) -> Any:
    """Return the ``t`` of each agent or of all: among the states, or that of a cohort."""
    return states.get("t", 0) if isinstance(states, dict) else getattr(initial, "_first", 0)


def _check_start(name: str, start: int, first: Any) -> None:
    if (np.asarray(first) != start).any():
        raise ModelError(
            f"the history of '{name}' starts at {start}, but not all agents do. Its first row is "
            f"each agent's own first period: give t={start} in `initial`, or drop the labels."
        )


def _is_frame(initial: Any) -> bool:
    return not isinstance(initial, Mapping) and columns_of(initial) is not None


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
