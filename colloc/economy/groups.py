"""An economy's populations as declared: each one's model, aggregates and entry."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.economy.aggregates import Mean, Statistic, Total
from colloc.economy.arguments import Argument, Spellings
from colloc.economy.outputs import Aggregate, Output, Summary, Term, check_output, names_of
from colloc.errors import ModelError, suggest
from colloc.model.model import Model, described
from colloc.model.signature import signature

GroupName = str | None  # None for the household of an economy that has just one.


class Group(NamedTuple):
    """One population.

    Attributes
    ----------
    shared
        Those of its model's parameters that are names of the economy.
    entry
        The name of the mass that enters at each date, if its size moves.
    """

    name: GroupName
    model: Model
    shared: list[str]
    outputs: dict[str, Aggregate]
    entry: str | None

    @property
    def label(self) -> str:
        """What messages call it. No name of an economy is like that."""
        return "the household" if self.name is None else f"the group '{self.name}'"

    def reads(self, aggregate: str) -> list[Argument]:
        """Return the names that one of its aggregates depends on, beside the model's parameters."""
        output = self.outputs[aggregate]
        enters = self.entry is not None and not output.of_entrants
        return [*output.reads, *([Argument(self.entry or "")] * enters)]


def models_of(household: Any) -> dict[GroupName, Model]:
    """Return the model of each population."""
    if household is None or isinstance(household, Model):
        return {None: household} if household is not None else {}
    if not isinstance(household, Mapping):
        raise ModelError(
            "an Economy needs a Model first, or a dictionary of them, or None; not "
            f"{type(household).__name__}."
        )
    for name, model in household.items():
        if not (isinstance(name, str) and isinstance(model, Model)):
            raise ModelError(f"each group is a name and a Model, not {name!r} and {model!r}.")
    return dict(household)


def common_params(models: Collection[Model]) -> dict[str, Any]:
    """Return the parameters on whose values all models that have them agree."""
    given = [(name, value) for model in models for name, value in model.params.items()]
    first = dict(reversed(given))
    disputed = {name for name, value in given if not np.array_equal(value, first[name])}
    return {name: value for name, value in given if name not in disputed}


def groups_of(
    declared: Mapping[str, Any], names: Collection[str], params: Mapping[str, Any]
) -> dict[GroupName, Group]:
    """Return the populations of an economy that has these names, and among them these `params`."""
    models, known = models_of(declared["household"]), Spellings(names)
    entries = _entries(declared["entry"], models, names, params)
    groups = {
        name: Group(name, model, [n for n in model.params if n in names], {}, entries.get(name))
        for name, model in models.items()
    }
    for name, given in declared["aggregates"].items():
        given = given if isinstance(given, Mean | Total | Statistic) else Mean(given)
        group = groups[_owner(name, given, models)]
        tables = {n for n, x in {**group.model.params, **params}.items() if np.ndim(x)}
        group.outputs[name] = _output(name, given, group.model, known, tables)
    return groups


def by_group(found: Mapping[GroupName, Any], what: str) -> Any:
    """Return what users get: the household's own, or a dictionary by group."""
    if not found:
        raise ModelError(f"this economy has no household, and so no {what}.")
    return found.get(None, dict(found))


def _output(name: str, given: Any, model: Model, known: Spellings, tables: set[str]) -> Aggregate:
    label, own = f"the aggregate '{name}'", described(model)
    if isinstance(given, Statistic):
        return Summary(label, given.f)
    is_total = isinstance(given, Total)
    if isinstance(given.what, str):
        if given.what != "value":
            check_output(own, given.what)
    elif not (callable(given.what) or (is_total and isinstance(given.what, int | float))):
        raise ModelError(
            f"{label} is a state, a control or a definition, by name, or a function of those; "
            f"not {given.what!r}."
        )
    if (of_entrants := not is_total and given.among == "entrants") and not _has_entrants(model):
        raise ModelError(f"{label} is among entrants, but nobody enters. {_ENTRANTS}")
    if not (given.where is None or callable(given.where) or isinstance(given.where, str)):
        raise ModelError(f"`where` in {label} is a name or a function, not {given.where!r}.")
    where = given.where and Term(f"the condition of {label}", given.where, own, known, tables)
    return Output(Term(label, given.what, own, known, tables), where, is_total, of_entrants)


def _owner(name: str, given: Any, models: Mapping[GroupName, Model]) -> GroupName:
    """Return the group that an aggregate names, or else the only one that it can mean."""
    if not models:
        raise ModelError(f"'{name}' is an aggregate, but there is no household. Define it instead.")
    if given.group is not None:
        _check_group(given.group, models)
        return given.group
    able, what = list(models), getattr(given, "what", None)
    if len(able) > 1 and (isinstance(what, str) or callable(what)):
        own = {group: set(names_of(described(models[group]))) for group in able}
        asked = {what} if isinstance(what, str) else {*signature(name, what, ())[0]}
        able = [group for group in able if asked & set().union(*own.values()) <= own[group]]
    if len(able) != 1:
        raise ModelError(
            f"say which population '{name}' is of, as in {type(given).__name__}(..., "
            f"group={next(iter(models))!r}). To combine several, weigh them in a definition."
        )
    return able[0]


def _entries(
    entry: Any, models: Mapping[GroupName, Model], names: Collection[str], params: Mapping[str, Any]
) -> dict[GroupName, str]:
    if entry is None:
        return {}
    if not isinstance(entry, Mapping):
        if len(models) != 1:
            raise ModelError("entry needs one household, or else a dictionary of names by group.")
        entry = dict.fromkeys(models, entry)
    for group, name in entry.items():
        _check_group(group, models)
        if not isinstance(name, str) or name not in names or np.ndim(params.get(name, 0.0)):
            raise ModelError(
                f"entry names the unknown, definition or parameter that is the mass of entrants, "
                f"and {name!r} is none. {suggest(name, names)}"
            )
        if not _has_entrants(models[group]):
            raise ModelError(f"with entry '{name}' and no exit there is no rest. {_ENTRANTS}")
    return dict(entry)


def _check_group(group: Any, models: Mapping[GroupName, Model]) -> None:
    if group not in models:
        named = [name for name in models if name is not None]
        hint = suggest(group, named) if named else "Give the Economy a dictionary of models."
        raise ModelError(f"there is no group {group!r}. {hint}")


def _has_entrants(model: Model) -> bool:
    return described(model).mortal or model.horizon is not None


_ENTRANTS = "Give the model a `survival` or a `horizon`."
