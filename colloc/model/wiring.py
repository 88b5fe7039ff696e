"""How a model's functions feed one another, and their evaluation on demand."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.graph.traced import Quantity, Traced
from colloc.model.function import Expectation, Function
from colloc.model.keys import Key, Name, Role
from colloc.model.traced_function import Trace, TracedFunction


class Wiring:
    """Every function of a model under one key, and the names on which each finally depends.

    A definition's key is its name. Any other function has a `Key`.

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
        self.depends: dict[Name, frozenset[str]] = {
            name: frozenset([name]) for name in [*varying, *uniform]
        }
        self.functions: dict[Name, Function | TracedFunction | Expectation] = {}
        self.makers: dict[Any, Function | TracedFunction] = {}
        self.entrants: dict[Any, Function | TracedFunction] = {}
        self.scalars: set[Name] = set()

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

    def add(self, key: Name, function: Function) -> None:
        """Add a function whose arguments are all known."""
        sources = [self.depends[name] for name in function.arguments]
        function.varying[:] = [not self.varying.isdisjoint(source) for source in sources]
        self.functions[key], self.depends[key] = function, frozenset().union(*sources)

    def declare(
        self, key: Name, label: str, given: Any, barred: Mapping[str, str], kinds: str = "biuf"
    ) -> None:
        """Add a function that gives a value of these `kinds`, and uses nothing `barred`."""
        function = Function(label, given, self.depends)
        function.kinds = kinds
        self.add(key, function)
        self.forbid(key, barred)
        if not any(function.varying):
            self.scalars.add(key)

    def forbid(self, key: Name, barred: Mapping[str, str]) -> None:
        """Refuse a function that depends on a barred name, giving that name's reason."""
        for name in sorted(
            self.depends[key] & barred.keys(), key=lambda n: (-len(self.depends[n]), n)
        ):
            function = self.functions[key]
            route = next(a for a in function.arguments if name in self.depends[a])
            through = f" (through '{route}')" * (route != name)
            raise ModelError(f"{function.label} uses '{name}'{through}, {barred[name]}")

    def derive(self, key: Name, rule: Callable[..., Quantity], *arguments: Name) -> None:
        """Add one of colloc's own rules, which needs no checks."""
        self.add(key, Function.trusted(rule, arguments))

    def sources(self, function: Function | TracedFunction) -> frozenset[str]:
        """Return the names on which a function finally depends."""
        return frozenset().union(*(self.depends[name] for name in function.arguments))

    def with_role(self, *roles: Role) -> list[Key]:
        """Return the keys of the functions that have one of these roles."""
        return [key for key in self.functions if isinstance(key, Key) and key.role in roles]

    def uses(self, keys: Iterable[Name], names: Iterable[str]) -> bool:
        """Return whether any of the functions depends on any of the names."""
        names = frozenset(names)
        return any(not names.isdisjoint(self.depends.get(key, ())) for key in keys)


class Scope(dict[Name, Quantity]):
    """Values by name. Whatever is missing is computed when it is first asked for.

    What depends on none of the values given here is left to `parent`, so cash on hand, say, is
    computed once for all the trial values of a control.

    Attributes
    ----------
    problem
        What works out the expectations, here and in the scopes below.
    shape, empty
        Once the controls are chosen: the shape of the trials, and which are infeasible, if any.
    outcomes, drawn_discount
        Where the choice leads, and any random discount there, once they have been asked for.
    strict
        Whether a discrete transition that misses the state's values is an error.
    """

    __slots__ = (
        "drawn_discount",
        "empty",
        "outcomes",
        "own",
        "parent",
        "problem",
        "shape",
        "strict",
        "wiring",
    )

    def __init__(self, wiring: Wiring, values: Mapping[Any, Any], parent: Scope | None) -> None:
        super().__init__(values)
        self.wiring, self.parent, self.own = wiring, parent, set(values)
        self.problem: Any = None if parent is None else parent.problem
        self.shape: tuple[int, ...] = ()
        self.empty: Quantity = None
        self.outcomes: Any = None
        self.drawn_discount: Quantity = None
        self.strict = True

    def give(self, name: str, value: Quantity) -> None:
        """Add a value, before anything that depends on it is asked for."""
        self[name] = value
        self.own.add(name)

    def __missing__(self, key: Name) -> Quantity:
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
