"""Households, and the equations that tie their choices to prices."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from colloc.economy.equations import Equations
from colloc.economy.groups import models_of
from colloc.errors import ModelError, suggest
from colloc.estimation.labelled import lower_and_upper
from colloc.model.model import Model
from colloc.support.arrays import finite
from colloc.support.display import Printable
from colloc.support.named import by_name
from colloc.support.portable import pickled
from colloc.support.runtime import check_length


class Economy(Printable):
    """Populations of households or firms, and the markets that they meet in. It is immutable.

    A function's arguments are names: unknowns, aggregates, definitions, and the parameters of the
    economy or of the household. ``last_<name>`` and ``next_<name>`` are a period back and ahead,
    and ``last_last_<name>`` is two. ``steady_<name>`` is the value in the first steady state. A
    definition, an unknown or a parameter that is named like a household's parameter sets it.

    Parameters
    ----------
    household
        A `Model`; a dictionary of them by group; or None, for equations alone. With a finite
        horizon, cohorts are overlapping generations.
    aggregates
        Name to a `Mean`, a `Total` or a `Statistic`. A state, a control or a definition of the
        household, or a function of those, stands for its mean over all who are alive.
    definitions
        Name to a function, such as a price or a tax.
    unknowns
        Name to a ``(lower, upper)`` that holds its steady state.
    targets
        Name to a function that is zero in every period; one for each unknown.
    params
        Name to a number.
    growth
        With a finite horizon, the rate by which each cohort is larger than the last.
    entry
        The name of the mass that enters at each date, or a dictionary of such by group. The size
        of the population then moves, and entrants no longer just replace those who leave.

    Examples
    --------
    >>> import colloc as cl
    >>> bonds = Economy(
    ...     cl.gallery.huggett(n=40),
    ...     aggregates={"B": "savings"},
    ...     definitions={"r": "last_rate"},
    ...     unknowns={"rate": (-0.05, 0.04)},
    ...     targets={"bonds": "B"},
    ... )
    >>> round(cl.equilibrium(bonds)["r"], 3)
    0.024
    """

    def __init__(
        self,
        household: Model | Mapping[str, Model] | None,
        *,
        aggregates: Mapping[str, Any] | None = None,
        definitions: Mapping[str, Any] | None = None,
        unknowns: Mapping[str, tuple[float, float]] | None = None,
        targets: Mapping[str, Any] | None = None,
        params: Mapping[str, Any] | None = None,
        growth: float = 0.0,
        entry: str | Mapping[str, str] | None = None,
    ) -> None:
        models = models_of(household)
        tables = {
            "aggregates": aggregates,
            "definitions": definitions,
            "unknowns": unknowns,
            "targets": targets,
            "params": params,
        }
        declared: dict[str, Any] = {key: by_name(given, key) for key, given in tables.items()}
        declared["params"] = {n: _parameter(n, value) for n, value in declared["params"].items()}
        declared["unknowns"] = {n: checked_range(n, r) for n, r in declared["unknowns"].items()}
        self._declared: dict[str, Any] = declared | {
            "household": dict(household) if isinstance(household, Mapping) else household,
            "growth": checked_growth(models.values(), growth),
            "entry": dict(entry) if isinstance(entry, Mapping) else entry,
        }
        self._equations = Equations(self._declared)
        unknown, wanted = list(self.unknowns), list(self.targets)
        if len(unknown) != len(wanted):
            raise ModelError(
                f"there are too {'few' if len(wanted) < len(unknown) else 'many'} targets: "
                f"{wanted} for the unknowns {unknown}. Give one for each. A market that clears by "
                "Walras's law needs none, and what holds only at rest goes to `equilibrium`."
            )

    @property
    def household(self) -> Any:
        """The household, as it was given."""
        return copy.copy(own) if type(own := self._declared["household"]) is dict else own

    @property
    def aggregates(self) -> Mapping[str, Any]:
        """The aggregates."""
        return MappingProxyType(self._declared["aggregates"])

    @property
    def definitions(self) -> Mapping[str, Any]:
        """The definitions."""
        return MappingProxyType(self._declared["definitions"])

    @property
    def unknowns(self) -> Mapping[str, tuple[float, float]]:
        """The unknowns, with their ranges."""
        return MappingProxyType(self._declared["unknowns"])

    @property
    def targets(self) -> Mapping[str, Any]:
        """The targets."""
        return MappingProxyType(self._declared["targets"])

    @property
    def params(self) -> Mapping[str, Any]:
        """The parameters: the economy's own, and those of the household that nothing sets."""
        return MappingProxyType(self._equations.params)

    @property
    def growth(self) -> float:
        """The growth of cohorts."""
        return self._declared["growth"]

    @property
    def entry(self) -> Any:
        """The name of the mass that enters, as it was given."""
        return copy.copy(self._declared["entry"])

    def with_params(self, /, **changes: Any) -> Economy:
        """Return the economy with other parameters, its own or the household's."""
        for name in changes:
            self._equations.check_parameter(name)
        other, changes = copy.copy(self), {n: _parameter(n, v) for n, v in changes.items()}
        other._declared = self._declared | {"params": self._declared["params"] | changes}
        other._equations = self._equations.with_params(changes)
        return other

    def replace(self, /, **changes: Any) -> Economy:
        """Return the economy with some of its keywords replaced, each of them whole."""
        for name in changes.keys() - self._declared.keys():
            raise ModelError(f"Economy has no keyword '{name}'. {suggest(name, self._declared)}")
        return Economy(**self._declared | changes)

    def __copy__(self) -> Economy:
        other = object.__new__(Economy)
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (pickled(self._declared),)

    def __repr__(self) -> str:
        keywords = ("unknowns", "targets", "aggregates", "definitions", "params")
        rows = {key: ", ".join(self._declared[key]) for key in keywords}
        return "\n".join(["Economy", *(f"  {key:<14}{row}" for key, row in rows.items() if row)])


def checked_range(name: str, ends: Any) -> tuple[float, float]:
    """Return the range of an unknown as two numbers."""
    if np.shape(ends := lower_and_upper(ends)) == (2,):
        lower, upper = (finite(end, f"each end of the range of '{name}'") for end in ends)
        if lower < upper:
            return lower, upper
    raise ModelError(f"the unknown '{name}' needs a range (lower, upper), not {ends!r}.")


def checked_growth(households: Iterable[Model], growth: Any) -> float:
    """Return the growth of cohorts as a number."""
    rate = finite(growth, "growth")
    if not rate > -1:
        raise ModelError(f"growth is a rate above -1, such as 0.01, not {growth}.")
    if rate and not any(model.horizon for model in households):
        raise ModelError("growth is that of cohorts, and so needs a household with a horizon.")
    return rate


def _parameter(name: str, value: Any) -> Any:
    check_length(value, f"the parameter '{name}'")
    if not np.ndim(value):
        number = finite(value, f"the parameter '{name}'")
        return int(number) if isinstance(value, int | np.integer) else number
    array = np.array(value)
    if array.dtype.kind not in "biuf" or np.isnan(array).any():
        raise ModelError(f"the parameter '{name}' must be a number or an array, not {value!r}.")
    return array


def _unpickle(data: bytes) -> Economy:
    return Economy(**pickle.loads(data))
