"""An economy's definitions and targets: their order, their values and their slopes."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from colloc.core import check_name
from colloc.economy.arguments import Argument, Spellings
from colloc.errors import ModelError, suggest
from colloc.graph.program import expand
from colloc.graph.traced import is_traced, variable
from colloc.model.description import Description
from colloc.model.function import Function
from colloc.model.model import Model, described
from colloc.support.arrays import Array

HOUSEHOLD = "the household"  # Its place among the definitions.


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
    household, outputs
        The model, and the name in it of each aggregate.
    params, inputs
        The parameters of both, and those of the household that a definition or an unknown sets.
    order
        The definitions and `HOUSEHOLD`, each after all that it reads.
    """

    def __init__(self, declared: Mapping[str, Any]) -> None:
        self.unknowns: list[str] = list(declared["unknowns"])
        self.household, self.outputs = _with_outputs(declared["household"], declared["aggregates"])
        kinds = _kinds(declared)
        own = {name: value for name, value in self.household.params.items() if name not in kinds}
        self.params: dict[str, Any] = own | declared["params"]
        self.inputs = [name for name in self.household.params if name not in self.params]
        for name in self.outputs.keys() & set(self.inputs):
            raise ModelError(
                f"there is a cycle: the aggregate '{name}' is a parameter of the household. Make "
                "that an unknown, and let a target say that it equals an aggregate of another name."
            )
        self.names = [*self.unknowns, *self.outputs, *declared["definitions"], *self.params]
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
        asked = [a for equation in self._all() for a in equation.arguments if a.steady]
        return {a.anchor: a.at_rest(values) for a in asked if is_first or a.anchor in values}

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
        if name not in self.params:
            raise ModelError(f"the economy has no parameter '{name}'. {suggest(name, self.params)}")

    def moved_by(self, sources: Collection[str]) -> set[str]:
        """Return these names, and all that follow from them."""
        moving = set(sources)
        for name in self.order:
            if name != HOUSEHOLD:
                moving |= {name} if any(a.follows(moving) for a in self.reads(name)) else set()
            elif moving & self.household.params.keys():
                moving |= self.outputs.keys()
        return moving

    def delay(self) -> int:
        """Return the most periods that an unknown takes to reach the household."""
        delays = dict.fromkeys(self.unknowns, 0)
        for name in (name for name in self.order if name != HOUSEHOLD):
            if own := [delays[a.name] - a.shift for a in self.reads(name) if a.follows(delays)]:
                delays[name] = max(own)
        return max([0, *(delays.get(name, 0) for name in self.inputs)])

    def reads(self, name: str) -> list[Argument]:
        """Return the arguments of a definition."""
        return self.definitions[name].arguments

    def at_rest(
        self, given: Mapping[str, float], means: Callable[[dict[str, Any]], Mapping[str, float]]
    ) -> dict[str, Any]:
        """Return every name's value, given the unknowns and the `means` at a household's params."""
        values = self.params | dict(given)
        for name in self.order:
            if name != HOUSEHOLD:
                values[name] = value_at_rest(self.definitions[name], values)
                continue
            values |= means({n: values[n] for n in self.household.params})
        return values

    def along(
        self,
        given: Mapping[str, Array],
        before: Mapping[str, Any],
        after: Mapping[str, Any],
        means: Callable[[dict[str, Array]], Mapping[str, Array]],
        drifting: Collection[str],
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the paths of all that moves, and those of the targets.

        The values `before` and `after` hold beyond the ends, but a name that is `drifting` stays
        where it has come to. `means` takes the paths so far.
        """
        paths, moving = dict(given), self.moved_by(given)
        size = len(next(iter(given.values())))

        def read(argument: Argument) -> Any:
            name, shift, steady = argument
            if not argument.follows(moving):
                return argument.at_rest(before if steady else after)
            end = paths[name][-1] if name in drifting else after[name]
            padded = np.concatenate([[before[name]], paths[name], [end]])
            return padded.take(np.arange(1 + shift, size + 1 + shift), mode="clip")

        def path_of(equation: Equation) -> Array:
            varying = [argument.follows(moving) for argument in equation.arguments]
            path = equation.along([*map(read, equation.arguments)], size, varying)
            if not np.isfinite(path).all():
                date = np.isfinite(path).argmin()
                raise ModelError(f"{equation.label} is {path[date]} at date {date}.")
            return path

        for name in self.order:
            if name == HOUSEHOLD and moving & self.outputs.keys():
                paths |= means(paths)
            elif name in moving:
                paths[name] = path_of(self.definitions[name])
        return paths, {name: path_of(target) for name, target in self.targets.items()}

    def _all(self) -> list[Equation]:
        return [*self.definitions.values(), *self.targets.values()]

    def _sorted(self) -> list[str]:
        def sources(names: list[str]) -> list[str]:
            own = [HOUSEHOLD if name in self.outputs else name for name in names]
            return [name for name in own if name == HOUSEHOLD or name in self.definitions]

        graph = {name: sources([a.name for a in self.reads(name)]) for name in self.definitions}
        for target in self.targets.values():
            if not target.arguments:
                raise ModelError(f"{target.label} uses no name, so nothing can bring it to zero.")
        try:
            return list(TopologicalSorter(graph | {HOUSEHOLD: sources(self.inputs)}).static_order())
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


def check_output(model: Description, name: Any) -> None:
    """Refuse what has no mean over the population."""
    if not isinstance(name, str):
        raise ModelError(f"an output is a state, a control or a definition, by name, not {name!r}.")
    check_name(model, name)
    if name in (lists := model.space.discrete | model.choices) and lists[name].dtype.kind == "U":
        raise ModelError(f"'{name}' takes labels, which have no mean. Define a number from it.")


def _with_outputs(household: Model, aggregates: Mapping[str, Any]) -> tuple[Model, dict[str, str]]:
    """Give the household a definition for each aggregate that is a function."""
    outputs = {n: f"own_{n}" if callable(given) else given for n, given in aggregates.items()}
    if added := {outputs[n]: given for n, given in aggregates.items() if callable(given)}:
        for name in added.keys() & household.definitions.keys():
            raise ModelError(f"the household already defines '{name}'. Use that as the aggregate.")
        household = household.replace(definitions=dict(household.definitions) | added)
    for output in outputs.values():
        check_output(described(household), output)
    return household, outputs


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
