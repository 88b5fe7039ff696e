"""Aggregates as sums over agents: what each one adds, read from a decision or from its graph."""

from __future__ import annotations

import enum
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.core import Decision, check_name
from colloc.economy.arguments import Argument, Spellings
from colloc.errors import ModelError
from colloc.graph.traced import Quantity, is_traced
from colloc.model.description import Description
from colloc.model.function import Function
from colloc.support.arrays import Array, spread


class Value(enum.Enum):
    """An agent's value, as `Solution.value` gives it or as the solver holds it."""

    SHOWN, HELD = enum.auto(), enum.auto()


# Gives one of the household's names, its value, or one of the economy's names.
Get = Callable[[str | Value | Argument], Quantity]
Summand = Callable[[Get], Quantity]
Read = Callable[[Argument], Any]


class Term:
    """A `Summand` that the user has written: a name, a number or a function.

    The `tables` are the names of the parameters that are arrays.

    Attributes
    ----------
    reads
        Which of the economy's names it reads. The household's own come before those.
    """

    def __init__(
        self, label: str, given: Any, model: Description, economy: Spellings, tables: set[str]
    ) -> None:
        own, wiring = names_of(model), model.wiring
        self._function = function = Function(label, given, _Either(own, economy))
        self.label, self._keys = label, list[Any]()
        for name in function.arguments:
            if name not in wiring.depends:
                self._keys.append(Value.SHOWN if name == "value" else economy.meaning(name))
                continue
            if name not in model.params and name != "t":
                check_name(model, name)
            self._keys.append(name)
        self._varies = [k is Value.SHOWN or wiring.uses([k], wiring.varying) for k in self._keys]
        self._is_table = [getattr(key, "name", key) in tables for key in self._keys]
        self.reads = [key for key in self._keys if isinstance(key, Argument)]

    def __call__(self, get: Get) -> Quantity:
        """Return what each agent adds."""
        args, function = [*map(get, self._keys)], self._function
        # Along a path, a number comes with a value for each point.
        function.varying[:] = [
            varies or (type(x) is np.ndarray and x.ndim > 0 and not is_table)
            for x, varies, is_table in zip(args, self._varies, self._is_table, strict=True)
        ]
        result = function(dict(zip(function.arguments, args, strict=True)))
        if (result if is_traced(result) else np.asarray(result)).dtype.kind not in "biuf":
            raise ModelError(f"{self.label} takes labels, which have no mean. Define a number.")
        return result * 1.0


class Sum(NamedTuple):
    """A summand, to be added up over everybody or over a unit mass of entrants."""

    summand: Summand
    of_entrants: bool = False


class Output(NamedTuple):
    """A mean or a total, of `what` among those `where` a condition holds."""

    what: Summand
    where: Term | None = None
    is_total: bool = False
    of_entrants: bool = False

    @classmethod
    def named(cls, name: str) -> Output:
        """Return the mean of one of the household's names."""
        return cls(lambda get: get(name) * 1.0)

    @property
    def reads(self) -> list[Argument]:
        """The economy's names that it reads."""
        terms = (term for term in (self.what, self.where) if isinstance(term, Term))
        return [argument for term in terms for argument in term.reads]

    @property
    def is_plain(self) -> bool:
        """Whether it is a sum over everybody, of something that the household alone determines."""
        return not (self.where or self.of_entrants or self.reads)

    @property
    def sums(self) -> list[Sum]:
        """That of `what` among those who count and, if not all do, that of their number."""
        summands: list[Any] = [
            self.less(0.0),
            *([self.where] if self.where and not self.is_total else []),
        ]
        return [Sum(summand, self.of_entrants) for summand in summands]

    def less(self, centre: float, unit: float = 1.0) -> Summand:
        """Return the summand of its distance from a `centre`, in some `unit`."""

        def summand(get: Get) -> Quantity:
            x = (self.what(get) - centre) / unit
            return np.where(self.where(get) > 0.5, x, 0.0) if self.where else x

        return summand

    def level(self, sums: Iterator[Any], size: Any) -> Any:
        """Return its value from the next `sums`, which are per head of a population of a `size`."""
        own = next(sums)
        return own * size if self.is_total else own / next(sums) if self.where else own


class Summary(NamedTuple):
    """A function of the whole distribution."""

    label: str
    function: Callable[[Any], Any]
    reads: Sequence[Argument] = ()
    is_plain: bool = False
    of_entrants: bool = False

    def of(self, distribution: Any) -> float:
        """Return its value."""
        found = np.asarray(self.function(distribution))
        if found.shape or found.dtype.kind not in "biuf":
            raise ModelError(f"{self.label} must give one number, not {found!r}.")
        return float(found)


Aggregate = Output | Summary


def at_choices(best: Decision, summand: Summand, read: Read) -> Array:
    """Return a summand in each of the chosen problems."""

    def get(key: str | Value | Argument) -> Any:
        if isinstance(key, Value):
            return shown(best.problem.model, key, best.values).repeat(np.diff(best.starts))
        return read(key) if isinstance(key, Argument) else best.scope[key]

    return spread(summand(get), (best.chosen.size,))


def shown(model: Description, kind: Value, held: Quantity) -> Quantity:
    """Return a value of some kind. An Epstein-Zin value is held as its logarithm."""
    return np.exp(held) if model.recursive and kind is Value.SHOWN else held


def names_of(model: Description) -> list[str]:
    """Return all that a term may ask of a household."""
    return [*(name for name in model.wiring.depends if isinstance(name, str)), "value"]


def check_output(model: Description, name: Any) -> None:
    """Refuse a name that has no mean over the population."""
    if not isinstance(name, str):
        raise ModelError(f"an output is a state, a control or a definition, by name, not {name!r}.")
    check_name(model, name)
    if name in (lists := model.space.discrete | model.choices) and lists[name].dtype.kind == "U":
        raise ModelError(f"'{name}' takes labels, which have no mean. Define a number from it.")


class _Either(Collection[str]):
    def __init__(self, *parts: Collection[str]) -> None:
        self._parts = parts

    def __contains__(self, name: object) -> bool:
        return any(name in part for part in self._parts)

    def __iter__(self) -> Iterator[str]:
        return (name for part in self._parts for name in part)

    def __len__(self) -> int:
        return sum(map(len, self._parts))
