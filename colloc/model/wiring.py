"""How a model's functions feed one another, and their evaluation on demand."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.graph.traced import Quantity, Traced
from colloc.model.function import Expectation, Function
from colloc.model.traced_function import Trace, TracedFunction


class Wiring:
    """Every function of a model under one key, and the names on which each finally depends.

    A definition's key is its name. The other keys start with a colon, as ``":reward"`` and
    ``":next:a"`` do, so they never clash with a user's.

    Parameters
    ----------
    varying
        The names whose values differ from point to point: states, controls and shocks.
    uniform
        The parameters, and ``t``.

    Attributes
    ----------
    makers, entrants
        The functions that make a state or a shock, and that say where agents start, by the key
        that they have in the model.
    """

    def __init__(self, varying: Iterable[str], uniform: Iterable[str]) -> None:
        self.varying = frozenset(varying)
        self.depends = {name: frozenset([name]) for name in [*varying, *uniform]}
        self.functions: dict[str, Function | TracedFunction | Expectation] = {}
        self.makers: dict[Any, Function | TracedFunction] = {}
        self.entrants: dict[Any, Function | TracedFunction] = {}
        self.scalars: set[str] = set()

    @property
    def traced(self) -> list[TracedFunction]:
        """All the functions that have been traced."""
        tables = self.functions, self.makers, self.entrants
        return [f for table in tables for f in table.values() if isinstance(f, TracedFunction)]

    @property
    def traces(self) -> dict[str, Trace]:
        """Their traces, by label."""
        return {function.label: function.trace for function in self.traced}

    def untraced(self) -> Wiring:
        """Return a copy that holds the user's functions themselves."""
        other = copy.copy(self)
        for name in ("functions", "makers", "entrants"):
            table = getattr(self, name)
            setattr(other, name, {key: getattr(f, "source", f) for key, f in table.items()})
        return other

    def define(self, definitions: Mapping[str, Any]) -> None:
        """Add the definitions, which may use one another in any order."""
        known = dict.fromkeys([*self.depends, *definitions])
        pending = {
            name: Function(f"the definition '{name}'", given, known)
            for name, given in definitions.items()
        }
        for first in definitions:
            path = [first]  # Each waits for the next.
            while path:
                name = path[-1]
                missing = next((a for a in pending[name].arguments if a not in self.depends), None)
                if missing is None:
                    self.add(path.pop(), pending[name])
                elif missing in path:
                    cycle = " -> ".join([*path[path.index(missing) :], missing])
                    raise ModelError(
                        f"the definitions form a cycle: {cycle}. Write one without it."
                    )
                else:
                    path.append(missing)

    def add(self, key: str, function: Function) -> None:
        """Add a function whose arguments are all known."""
        sources = [self.depends[name] for name in function.arguments]
        function.varying[:] = [not self.varying.isdisjoint(source) for source in sources]
        self.functions[key], self.depends[key] = function, frozenset().union(*sources)

    def declare(
        self, key: str, label: str, given: Any, barred: Mapping[str, str], kinds: str = "biuf"
    ) -> None:
        """Add a function that gives a value of these `kinds`, and uses nothing `barred`."""
        function = Function(label, given, self.depends)
        function.kinds = kinds
        self.add(key, function)
        self.forbid(key, barred)
        if not any(function.varying):
            self.scalars.add(key)

    def forbid(self, key: str, barred: Mapping[str, str]) -> None:
        """Refuse a function that depends on a barred name, giving that name's reason."""
        for name in sorted(
            self.depends[key] & barred.keys(), key=lambda n: (-len(self.depends[n]), n)
        ):
            function = self.functions[key]
            route = next(a for a in function.arguments if name in self.depends[a])
            through = f" (through '{route}')" * (route != name)
            raise ModelError(f"{function.label} uses '{name}'{through}, {barred[name]}")

    def derive(self, key: str, rule: Callable[..., Quantity], *arguments: str) -> None:
        """Add one of colloc's own rules, which needs no checks."""
        self.add(key, Function.trusted(rule, arguments))

    def sources(self, function: Function | TracedFunction) -> frozenset[str]:
        """Return the names on which a function finally depends."""
        return frozenset().union(*(self.depends[name] for name in function.arguments))

    def uses(self, keys: Iterable[str], names: Iterable[str]) -> bool:
        """Return whether any of the functions depends on any of the names."""
        names = frozenset(names)
        return any(not names.isdisjoint(self.depends.get(key, ())) for key in keys)


class Scope(dict[str, Quantity]):
    """Values by name. Whatever is missing is computed when it is first asked for.

    What depends on none of the values given here is left to `parent`, so cash on hand, say, is
    computed once for all the trial values of a control.
    """

    __slots__ = ("own", "parent", "wiring")

    def __init__(self, wiring: Wiring, values: Mapping[str, Any], parent: Scope | None) -> None:
        super().__init__(values)
        self.wiring, self.parent, self.own = wiring, parent, set(values)

    def give(self, name: str, value: Quantity) -> None:
        """Add a value, before anything that depends on it is asked for."""
        self[name] = value
        self.own.add(name)

    def __missing__(self, key: str) -> Quantity:
        wiring, parent, own = self.wiring, self.parent, self.own
        if parent is not None and own.isdisjoint(wiring.depends[key]):
            self[key] = value = parent[key]
            return value
        waiting = [key]  # Each waits for the next, so that a long chain needs no deep stack.
        while waiting:
            function = wiring.functions[waiting[-1]]
            for name in function.arguments:
                if name not in self:
                    if parent is None or not own.isdisjoint(wiring.depends[name]):
                        waiting.append(name)
                        break
                    self[name] = parent[name]
            else:
                name, value = waiting.pop(), function(self)
                if name in wiring.scalars and not (type(value) is float and value == value):
                    value = value if type(value) is Traced else _one_value(function.label, value)
                self[name] = value
        return value


def _one_value(label: str, value: Any) -> Any:
    array = np.asarray(value)
    if array.size == 1 and array != array:
        raise ModelError(f"{label} is nan. Check it, and the parameters that it uses.")
    if array.size != 1 or array.dtype.kind not in "biufU":
        raise ModelError(
            f"{label} must be one number at each point, but is {value!r}. Index any array of "
            "parameters by a discrete state or by t."
        )
    return array.item() if array.dtype.kind == "U" else float(array.item())
