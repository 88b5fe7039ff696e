"""Knowing a model's functions by their graphs, which show a change that samples would miss.

A function's graph is its formula with the parameters and the period filled in. So it holds every
number and array that the function reads from anywhere.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.graph.listing import Listing, is_whole, listed, placeholder, replayed
from colloc.graph.meaning import Meaning, Reader
from colloc.model.description import Description
from colloc.model.function import Expectation, Function
from colloc.model.keys import Name, Role, bounds_of, role_of
from colloc.model.traced_function import TracedFunction
from colloc.model.wiring import Scope
from colloc.storage import fingerprint
from colloc.storage.released_names import saved_name
from colloc.support.arrays import Array

# A listing for each of a function's results, or None if it is opaque.
Graph = list[Listing] | None
# By saved name: one graph, or one for each period.
Graphs = dict[str, list[Graph]]


def traced(model: Description, samples: Mapping[str, Array]) -> dict[str, Array]:
    """Return the "graphs" and their tables. Each has matched its function at the `samples`."""
    graphs: Graphs = {}
    tables: dict[str, Array] = {}
    inputs = fingerprint.stored_inputs(model, samples)
    scopes = [fingerprint.scope_at(model, t, own) for t, own in enumerate(inputs)]
    for key, function in model.wiring.functions.items():
        # What does not vary is a number in the graphs that use it, and its samples say it all.
        if isinstance(function, Expectation) or not (function.label and any(function.varying)):
            continue
        pairs = zip(function.arguments, function.varying, strict=True)
        aged = model.wiring.uses([name for name, varies in pairs if not varies], ["t"])
        own = scopes[-1:] if role_of(key) is Role.TERMINAL else scopes if aged else scopes[:1]
        graphs[saved_name(key)] = [_graph(function, scope, tables) for scope in own]
    return tables | {"graphs": np.array(json.dumps(graphs).encode())}


def is_partly_opaque(arrays: Mapping[str, Array]) -> bool:
    """Return whether samples alone can tell some function, or part of one, from another."""
    # Only the terminal value is asked for after the last period.
    graphs = (graph for periods in _graphs(arrays).values() for graph in periods[:-1] or periods)
    return not all(graph and all(map(is_whole, graph)) for graph in graphs)


def changed_graphs(model: Description, saved: Mapping[str, Array]) -> Iterator[str]:
    """Say which functions are not known to be the saved ones. Their samples must agree."""
    arrays = traced(model, saved)
    if arrays["graphs"] == saved["graphs"]:
        return
    both, tables, reported = (_graphs(saved), _graphs(arrays)), {**saved, **arrays}, set()
    keys = {saved_name(key): key for key in model.wiring.functions}
    for t in fingerprint.periods(model):
        was, now = ({keys.get(n, n): x[t % len(x)] for n, x in graphs.items()} for graphs in both)
        comparison = _Comparison(model, t, was, now, tables)
        for key in (key for key in model.wiring.functions if key not in reported):
            if (role_of(key) is Role.TERMINAL) == (t == model.horizon) and (
                difference := comparison.difference(key)
            ):
                reported.add(key)
                yield difference


class _Comparison:
    """The saved graphs of one period, and the model's own."""

    def __init__(
        self,
        model: Description,
        t: int,
        was: dict[Name, Graph],
        now: dict[Name, Graph],
        tables: Mapping[str, Array],
    ) -> None:
        self._model, self._t, self._tables = model.at(min(t, (model.horizon or 1) - 1)), t, tables
        self._sides, self._reader = (was, now), Reader(tables)
        space, self._last = self._model.space, t == model.horizon
        self._finite = space.discrete | model.choices
        self._finite |= {name: shock.values for name, shock in space.shocks.items()}
        self._finite |= {
            n: x for n, x in self._model.shock_nodes.values.items() if n not in space.shocks
        }
        # Next states can leave the domain, and the terminal value is asked about them.
        axes = () if self._last else zip(space.continuous, space.basis.axes, strict=True)
        self._nonnegative = {name for name, axis in axes if axis.lower >= 0}
        self._nonnegative |= {
            name for name, x in self._finite.items() if x.dtype.kind != "U" and x.min() >= 0
        }

    def difference(self, key: Name) -> str | None:
        """Say how a function differs, unless it is the same or only samples could tell."""
        was, now = (side.get(key) for side in self._sides)
        if key not in self._sides[0] and key not in self._sides[1]:
            return None
        if was == now and not self._last:  # Each definition that it uses has its own turn.
            return None
        opaque = any(key in side and side[key] is None for side in self._sides)
        if not opaque and self._is_same(key, {}, by_cases=False):
            return None
        if was and all(map(is_whole, was)) and (example := self._example(key, was)):
            return example
        if opaque or self._is_same(key, {}):
            return None
        return (
            f"{self._model.wiring.functions[key].label}{f' at t={self._t}' * (self._t > 0)} is "
            "another formula. It agrees wherever it was tried, but algebra cannot show that it "
            "does everywhere, so write it as it was"
        )

    def _is_same(self, key: Name, fixed: dict[str, Any], by_cases: bool = True) -> bool:
        """Compare normal forms, and failing that, do so for each value of a discrete variable."""
        met: list[str] = []
        try:
            was, now = (self._meanings(side, key, fixed, met) for side in self._sides)
        except OverflowError:
            return False
        if was == now or not by_cases:
            return was == now
        name = next((name for name in met if name in self._finite), None)
        return name is not None and all(
            self._is_same(key, fixed | {name: x}) for x in np.unique(self._finite[name])
        )

    def _meanings(
        self, side: dict[Name, Graph], key: Name, fixed: dict[str, Any], met: list[str]
    ) -> list[Meaning]:
        """Return the meaning of each result, with definitions written out. Note each variable."""
        reader, known, waiting = self._reader, dict[str, Meaning](), _variables(side.get(key))[::-1]
        while waiting:
            name = waiting.pop()
            if name in known:
                continue
            if name in fixed:
                known[name] = reader.constant(fixed[name])
                continue
            # A definition is read through its own graph, and a control through its lower bound.
            written = name in self._model.definitions and all(s.get(name, 1) for s in self._sides)
            bounded = name in self._model.intervals and side.get(bounds_of(name)[0], True)
            source = name if written else bounds_of(name)[0] if bounded else None
            if source and (missing := [n for n in _variables(side.get(source)) if n not in known]):
                waiting += name, *missing[::-1]
            elif written:
                (known[name],) = self._read(side, name, known)
            else:
                met.append(name)
                lower = self._read(side, source, known) if source else []
                sign = name in self._nonnegative
                sign |= any(reader.algebra.is_nonnegative(bound.form) for bound in lower)
                known[name] = Meaning(reader.algebra.atom(name, sign, nonnegative=sign))
        return self._read(side, key, known)

    def _read(self, side: dict[Name, Graph], key: Name, known: dict[str, Meaning]) -> list[Meaning]:
        reader = self._reader
        if key in side:
            return [reader.read(listing, known.__getitem__) for listing in side[key] or ()]
        sampled = self._tables[f"output/{self._t}/{saved_name(key)}"]
        return [
            reader.constant(np.ravel(x)[0])
            for x in (sampled if role_of(key) is Role.PROBS else [sampled])
        ]

    def _example(self, key: Name, was: list[Listing]) -> str | None:
        """Run the saved graph beside the function itself at nodes, and show where they part."""
        inputs = fingerprint.draw_inputs(self._model, self._t, np.random.default_rng(0), True)
        scope = fingerprint.scope_at(self._model, self._t, inputs)
        names = set(_variables(was))
        if self._last and not inputs.keys() >= names - self._model.definitions.keys():
            return None
        with np.errstate(all="ignore"):
            now = fingerprint.output(self._model, key, scope, inputs)
            values = {name: scope[name] for name in names}
            old = [replayed(listing, values, self._tables).ravel() for listing in was]
        rows = max(map(len, inputs.values()))
        saved = np.array([np.broadcast_to(x, rows) for x in old])
        now = np.broadcast_to(now, saved.shape) if np.size(now) == 1 else now.reshape(-1, rows)
        return fingerprint.example(self._model, key, self._t, inputs, saved, now)


def _variables(graph: Graph) -> list[str]:
    return [line[2] for listing in graph or () for line in listing if line[0] == "variable"]


def _graphs(arrays: Mapping[str, Array]) -> Graphs:
    return json.loads(arrays["graphs"].item())


def _graph(function: Function | TracedFunction, scope: Scope, tables: dict[str, Array]) -> Graph:
    wiring = scope.wiring
    if (
        not wiring.sources(function) & wiring.varying <= scope.own
    ):  # Nothing is chosen after the last period.
        return None
    try:
        with np.errstate(all="ignore"):
            values = [scope[name] for name in function.arguments]
            pairs = list(zip(values, function.varying, strict=True))
            args = [placeholder(np.atleast_1d(x)) if varies else x for x, varies in pairs]
            names = {
                arg.node.serial: name
                for arg, name, varies in zip(
                    args, function.arguments, function.varying, strict=True
                )
                if varies
            }
            results = function.traces(scope, args)
    except ModelError:  # Solving never asks for some, such as `income[t + 1]` in the last period.
        return None
    listings = [listed(result, names, tables) for result in results or ()]
    return [listing for listing in listings if listing] if results and all(listings) else None
