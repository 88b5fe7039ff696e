"""One model at many dates, as a single model in which the date is a type.

A max step over all dates then costs the overhead of one. That needs parameters which act on each
point by itself. One that builds a chain or a domain is *shaping*, and dates that differ in it get
models of their own.
"""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.core import CertaintyEquivalent, Problem, Table
from colloc.errors import ModelError, held_warnings
from colloc.model.description import Description
from colloc.model.keys import BIAS, ELASTICITY, GAMMA, OF_TERMINAL, RISK_AVERSION, Role
from colloc.model.model import Model, described
from colloc.shocks.chain import Types
from colloc.support.arrays import Array, as_declared

_DATE = "date_on_the_path"
_CONSTANTS = BIAS, RISK_AVERSION, ELASTICITY, GAMMA, OF_TERMINAL.gamma
_REMEMBERED = 1000  # Models.


class Stacks:
    """Makes models from rows of values for the parameters `names`, up to `copies` at once.

    Attributes
    ----------
    shaping
        Whether each of them is, or else does not act on each point by itself.
    """

    def __init__(
        self, model: Description, names: Sequence[str], shaping: Array, copies: int
    ) -> None:
        self.model, self.names, self._copies = model, list(names), copies
        self._stack: Model | None = None
        self._made: dict[Any, Description] = {}
        self._shapes: dict[Any, Any] = {}
        self.shaping = shaping
        if not self._goes_by_point():
            # A function branches on one of them, or makes an array of it.
            alone = []
            for k in range(len(names)):
                self.shaping, self._stack = shaping | (np.arange(len(names)) != k), None
                alone.append(self._goes_by_point())
            self.shaping, self._stack = shaping | ~np.array(alone), None

    def shaped(self, row: Array) -> Description:
        """Return a model with the states, shocks and entrants of these values."""
        return self.single(row, self.shaping)

    def single(self, row: Array, which: Any = True) -> Description:
        """Return the model at one row of values."""
        if not (changes := self._changes(row, which)):
            return self.model
        return self._remembered((*changes.items(),), self.model.public, changes)

    def stacked(self, rows: Array) -> Description:
        """Return the model with a type for each row, and spare ones. Their shaping is the same."""
        if len(rows) == 1:
            return self.single(rows[0])
        self._stack = self._stack or self._with_dates(self._copies)
        changes = self._changes(rows[0], self.shaping)
        shape, padded = (*changes.items(),), np.resize(rows, (self._copies, rows.shape[1]))
        for k in np.flatnonzero(~self.shaping):
            changes[f"{self.names[k]}_by_{_DATE}"] = padded[:, k]
        found = self._remembered((shape, padded.tobytes()), self._stack, changes)
        # The values of a path are data in the graph, and so leave its kinks as they are.
        found.shapes = self._shapes.setdefault(shape, found.shapes)
        return found

    def _changes(self, row: Array, which: Any) -> dict[str, Any]:
        differs = which & (row != [self.model.params[name] for name in self.names])
        moved = ((self.names[k], row[k]) for k in np.flatnonzero(differs))
        return {name: as_declared(x, self.model.params[name]) for name, x in moved}

    def _remembered(self, key: Any, model: Model, changes: dict[str, Any]) -> Description:
        if key not in self._made:
            if len(self._made) > _REMEMBERED:
                del self._made[next(iter(self._made))]
            self._made[key] = described(model.with_params(**changes))
        return self._made[key]

    def _with_dates(self, copies: int) -> Model:
        declared, params = self.model.declared, dict(self.model.params)
        definitions = dict(declared["definitions"])
        for name in (n for n, shaping in zip(self.names, self.shaping, strict=True) if not shaping):
            params[f"{name}_by_{_DATE}"] = np.full(copies, float(params.pop(name)))
            definitions[name] = _lookup(f"{name}_by_{_DATE}")
        dates = Types(np.arange(copies), np.full(copies, 1 / copies))
        return self.model.public.replace(
            states={_DATE: dates} | declared["states"],
            definitions=definitions,
            params=params,
            entrants=None,
        )

    def _goes_by_point(self) -> bool:
        """Return whether every function takes the parameters that are not shaping as arrays."""
        if self.shaping.all():
            return True
        own = np.array([self.model.params[name] for name in self.names], dtype=float)
        rows = own + np.outer([0, 1e-9], (np.abs(own) + 1e-9) * ~self.shaping)
        try:
            with held_warnings() as said:
                model = self.stacked(rows)
                discrete = self.model.as_reachable(np.zeros(2, int), model.period)
                discrete = discrete + np.arange(2) * self.model.space.discrete_count
                points = [axis.grid(4)[1:3] for axis in model.space.basis.axes]
                problem = Problem.at(model, points, discrete, model.period)
                scope = problem.choose([np.full(problem.size, 0.5)] * len(problem.free))
                scope.strict = False
                problem.outcomes(scope)
                for key in model.wiring.functions:
                    if not model.wiring.uses(
                        [key], [*model.shock_nodes.values, *model.space.shocks]
                    ):
                        scope[key]
        except ModelError:
            said = ["refused"]
        self._made.clear()
        return not said


def side_by_side(function: Table, coefficients: Array, copies: int) -> Table:
    """Return the function of a stacked model, given the coefficients at each date."""
    padded = np.resize(coefficients, (copies, *coefficients.shape[1:]))
    units, extension = function.transform, function.extrapolation
    if isinstance(units, CertaintyEquivalent):
        parts = (np.tile(x, copies) if np.ndim(x) else x for x in (units.annuity, units.offset))
        units = CertaintyEquivalent(units.gamma, units.shifted, *parts)
    if extension is not None:
        extension = extension._replace(penalties=np.tile(extension.penalties, copies))
    table = np.ascontiguousarray(padded.swapaxes(0, 1)).reshape(padded.shape[1], -1)
    return Table(function.basis, table, units, extension)


def is_shaping(model: Description, name: str) -> bool:
    """Return whether a parameter builds a part of the model, or is one of its constants."""
    wiring = model.wiring
    keys = [*_CONSTANTS, *wiring.with_role(Role.SCALE)]
    keys += (name for function in wiring.entrants.values() for name in function.arguments)
    return name in model.building_params or wiring.uses(keys, [name])


def _lookup(path: str) -> Any:
    """Return the definition that reads a parameter's value at each point's date."""

    def value(date: Array, values: Array) -> Array:
        return values[date]

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    value.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [inspect.Parameter(name, kind) for name in (_DATE, path)]
    )
    return value
