"""An economy's definitions and targets: their order, their values and their slopes."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from colloc.economy.arguments import Argument, Ends, Spellings
from colloc.economy.groups import Group, GroupName, common_params, groups_of, models_of
from colloc.economy.outputs import Read, Summary
from colloc.errors import ModelError, suggest
from colloc.graph.program import expand
from colloc.graph.traced import is_traced, variable
from colloc.model.function import Function
from colloc.support.arrays import Array

# Returns some of a group's aggregates, given all values so far and a way to read those.
Measure = Callable[[Group, list[str], dict[str, Any], Read], Mapping[str, Any]]


class Equation:
    """A definition or a target."""

    def __init__(self, kind: str, name: str, given: Any, known: Spellings) -> None:
        self.label, self._is_target = f"the {kind} '{name}'", kind == "target"
        self._function = Function(self.label, given, known)
        self.arguments = [*filter(None, map(known.meaning, self._function.arguments))]

    def __call__(self, args: list[Any], size: int, varying: list[bool]) -> Array:
        """Evaluate it on numbers, and on paths of this size where it is `varying`."""
        result = np.asarray(self._on(args, varying))
        if result.dtype.kind not in "biuf" or result.shape not in ((), (size,)):
            raise ModelError(
                f"{self.label} must give one number in each period, not {result!r}. To set an "
                "array in the household, give it a number, and scale the array there."
            )
        if self._is_target and result.dtype.kind == "b":
            raise ModelError(
                f"{self.label} is a comparison, which is true or false. Write the difference that "
                "is to be zero, such as `A - K` for `A == K`."
            )
        return result + np.zeros(size)

    def along(self, args: list[Any], size: int, varying: list[bool]) -> Array:
        """Do the same, but hand it the integers of a path one at a time, as it has them at rest."""
        whole = [k for k, x in enumerate(args) if varying[k] and x.dtype.kind == "i"]
        if not whole:
            return self(args, size, varying)
        rows, path = np.column_stack([args[k] for k in whole]), np.empty(size)
        others = [moves and k not in whole for k, moves in enumerate(varying)]
        for row in np.unique(rows, axis=0).tolist():
            own = dict(enumerate(args)) | dict(zip(whole, row, strict=True))
            np.copyto(path, self([*own.values()], size, others), where=(rows == row).all(axis=1))
        return path

    def slopes(self, values: Mapping[str, Any], moving: Collection[str]) -> dict[Argument, float]:
        """Return its derivatives in those arguments that move, at rest."""
        varying = [argument.follows(moving) for argument in self.arguments]
        pairs = zip((a.at_rest(values) for a in self.arguments), varying, strict=True)
        args = [variable([x * 1.0]) if moves else x for x, moves in pairs]
        if not is_traced(result := self._on(args, varying)):
            return {}
        (found,) = expand([result], [x for x in args if is_traced(x)], 1)
        if not np.isfinite(found.gradient).all():
            raise ModelError(f"{self.label} has no finite slope at the steady state.")
        moved = [argument for argument in self.arguments if argument.follows(moving)]
        return dict(zip(moved, found.gradient.ravel().tolist(), strict=True))

    def _on(self, args: list[Any], varying: list[bool]) -> Any:
        self._function.varying[:] = varying
        return self._function(dict(zip(self._function.arguments, args, strict=True)))


Slopes = dict[Equation, dict[Argument, float]]


class Equations:
    """All that follows from an economy's declarations.

    Attributes
    ----------
    groups, owners
        The populations by name, and that of each aggregate.
    params, inputs
        The parameters of all, and those of the households that a definition or an unknown sets.
    order
        The definitions and the aggregates, each after all that it reads.
    """

    def __init__(self, declared: Mapping[str, Any]) -> None:
        self.unknowns: list[str] = list(declared["unknowns"])
        models, kinds = models_of(declared["household"]).values(), _kinds(declared)
        own = {name: value for name, value in common_params(models).items() if name not in kinds}
        self.params: dict[str, Any] = own | declared["params"]
        self.names = [*self.unknowns, *declared["aggregates"], *declared["definitions"]]
        self.inputs = [name for name in self.names if any(name in m.params for m in models)]
        self.names += self.params
        self.groups = groups_of(declared, self.names, self.params)
        self.owners = {name: group for group in self.groups.values() for name in group.outputs}
        for name in (name for name, group in self.owners.items() if name in group.shared):
            raise ModelError(
                f"there is a cycle: the aggregate '{name}' is a parameter of the household. Make "
                "that an unknown, and let a target say that it equals an aggregate of another name."
            )
        self.definitions = self.wired("definition", declared["definitions"])
        self.targets = self.wired("target", declared["targets"])
        self.order = self._sorted()

    def wired(self, kind: str, functions: Mapping[str, Any]) -> dict[str, Equation]:
        """Return functions of the economy's names."""
        known = Spellings(self.names)
        return {name: Equation(kind, name, given, known) for name, given in functions.items()}

    def slopes(self, values: Mapping[str, Any], moving: Collection[str]) -> Slopes:
        """Return those of each definition and target."""
        return {equation: equation.slopes(values, moving) for equation in self._all()}

    def anchors(self, values: Mapping[str, Any], is_first: bool = False) -> dict[str, Any]:
        """Return the ``steady_`` values that a steady state keeps, or gives if it `is_first`."""
        asked = [a for a in self.arguments() if a.steady]
        return {a.anchor: a.at_rest(values) for a in asked if is_first or a.anchor in values}

    def arguments(self) -> list[Argument]:
        """Return all that any definition, aggregate or target reads."""
        own = [a for target in self.targets.values() for a in target.arguments]
        return [a for name in self.order for a in self.reads(name)] + own

    def with_params(self, changes: Mapping[str, Any]) -> Equations:
        """Return the same equations with other parameters."""
        other = copy.copy(self)
        other.params = self.params | dict(changes)
        return other

    def check_parameter(self, name: str) -> None:
        """Refuse a name that cannot be given a value from outside."""
        if name in self.names and name not in self.params:
            raise ModelError(
                f"'{name}' is determined in the economy, so it cannot be set. Add a parameter to "
                "the definition or target that moves it, and set that."
            )
        if name not in self.params and any(name in g.model.params for g in self.groups.values()):
            raise ModelError(
                f"the groups differ in '{name}', so it is no parameter of the economy. Give it "
                "another name in one of them, or give the economy one value for all."
            )
        if name not in self.params:
            raise ModelError(f"the economy has no parameter '{name}'. {suggest(name, self.params)}")

    def moved_by(self, sources: Collection[str]) -> set[str]:
        """Return these names, and all that follow from them."""
        moving = set(sources)
        for name in self.order:
            moving |= {name} if any(a.follows(moving) for a in self.reads(name)) else set()
        return moving

    def moved_from(
        self, shocks: Iterable[str], crowds: Iterable[GroupName] = (), past: Iterable[str] = ()
    ) -> set[str]:
        """Return all that moves on a path: with shocks, or with groups and names not at rest."""
        aggregates = (name for group in crowds for name in self.groups[group].outputs)
        return self.moved_by([*self.unknowns, *shocks, *aggregates, *past])

    def idle(self) -> set[str]:
        """Return the statistics that no target needs, with all that follows from them."""
        needed = {a.name for target in self.targets.values() for a in target.arguments}
        for name in reversed(self.order):
            needed |= {a.name for a in self.reads(name)} if name in needed else set()
        costly = (n for n, group in self.owners.items() if isinstance(group.outputs[n], Summary))
        return self.moved_by({*costly} - needed)

    def delay(self) -> int:
        """Return the most periods that an unknown takes to reach a household."""
        delays = dict.fromkeys(self.unknowns, 0)
        for name in (name for name in self.order if name in self.definitions):
            if own := [delays[a.name] - a.shift for a in self.reads(name) if a.follows(delays)]:
                delays[name] = max(own)
        return max([0, *(delays.get(name, 0) for name in self.inputs)])

    def reads(self, name: str) -> list[Argument]:
        """Return what a definition or an aggregate depends on directly."""
        if (group := self.owners.get(name)) is None:
            return self.definitions[name].arguments
        return [*map(Argument, group.shared), *group.reads(name)]

    def at_rest(self, given: Mapping[str, float], measure: Measure) -> dict[str, Any]:
        """Return every name's value, given the unknowns."""
        values = self.params | dict(given)
        read = functools.partial(Argument.at_rest, values=values)
        for name in self.order:
            if name in self.definitions:
                values[name] = value_at_rest(self.definitions[name], values)
            else:
                values |= measure(self.owners[name], [name], values, read)
        return values

    def along(
        self,
        given: Mapping[str, Array],
        moving: Collection[str],
        size: int,
        ends: Ends,
        measure: Measure,
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the paths of the names that are `moving`, and those of the targets."""
        paths = dict(given)

        def read(argument: Argument) -> Any:
            return ends.read(argument, paths[argument.name] if argument.follows(moving) else None)

        def path_of(equation: Equation) -> Array:
            varying = [argument.follows(moving) for argument in equation.arguments]
            return _finite(
                equation.label, equation.along([*map(read, equation.arguments)], size, varying)
            )

        def is_due(name: str) -> bool:
            known = all(a.name in paths for a in self.reads(name) if a.follows(moving))
            return known and name in moving and name not in paths

        for name in filter(is_due, self.order):
            if name in self.definitions:
                paths[name] = path_of(self.definitions[name])
                continue
            # One pass over the population gives all of its aggregates that can be had by now.
            group = self.owners[name]
            for own, path in measure(group, [*filter(is_due, group.outputs)], paths, read).items():
                paths[own] = _finite(f"the aggregate '{own}'", path)
        return paths, {name: path_of(target) for name, target in self.targets.items()}

    def _all(self) -> list[Equation]:
        return [*self.definitions.values(), *self.targets.values()]

    def _sorted(self) -> list[str]:
        def sources(arguments: Iterable[Argument]) -> list[str]:
            return [
                a.name for a in arguments if a.name in self.owners or a.name in self.definitions
            ]

        for target in self.targets.values():
            if not target.arguments:
                raise ModelError(f"{target.label} uses no name, so nothing can bring it to zero.")
        graph = {name: sources(self.reads(name)) for name in self.definitions}
        for group in self.groups.values():
            graph[group.label] = sources(map(Argument, group.shared))
            graph |= {name: [group.label, *sources(group.reads(name))] for name in group.outputs}
        try:
            return [name for name in TopologicalSorter(graph).static_order() if name.isidentifier()]
        except CycleError as error:
            raise ModelError(
                f"there is a cycle: {' -> '.join(error.args[1])}. Even with `last_` or `next_`, "
                "a whole path depends on itself. Make one of these an unknown, and its equation "
                "a target."
            ) from None


def value_at_rest(equation: Equation, values: Mapping[str, Any]) -> float:
    """Return a function's value where nothing changes."""
    args = [argument.at_rest(values) for argument in equation.arguments]
    plain = [np.float64(x) if type(x) is float else x for x in args]  # Powers stay real.
    value = float(equation(plain, 1, [False] * len(args))[0])
    if not np.isfinite(value):
        shown = ", ".join(f"{a.name}={x}" for a, x in zip(equation.arguments, args, strict=True))
        raise ModelError(f"{equation.label} is {value} at {shown}.")
    return value


def _finite(label: str, path: Array) -> Array:
    if not np.isfinite(path).all():
        date = np.isfinite(path).argmin()
        raise ModelError(f"{label} is {path[date]} at date {date}.")
    return path


def _kinds(declared: Mapping[str, Any]) -> dict[str, str]:
    kinds: dict[str, str] = {}
    for keyword in ("unknowns", "aggregates", "definitions", "params"):
        for name in declared[keyword]:
            if not (isinstance(name, str) and name.isidentifier()):
                raise ModelError(f"{name!r} in {keyword} must do as an argument's name.")
            if name in kinds:
                raise ModelError(f"'{name}' is in both {kinds[name]} and {keyword}. Drop one.")
            kinds[name] = keyword
    return kinds
