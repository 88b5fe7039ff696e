"""The shares of unobserved types, as a function of each individual's first row."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.graph.copying import snapshot
from colloc.model.description import Description
from colloc.model.probabilities import Probabilities
from colloc.observed.design import Design
from colloc.support.arrays import Array
from colloc.support.portable import Portable
from colloc.support.table import Table


class Shares:
    """Calls a user's function, whose arguments are parameters and columns of the data.

    Parameters
    ----------
    firsts
        Each individual's first row.
    """

    def __init__(
        self, function: Any, model: Description, design: Design, table: Table, firsts: Array
    ) -> None:
        types = [p.shares for p in design.hidden_in(model.space) if p.shares is not None]
        if not (types and callable(function)):
            raise ModelError(
                "`shares` is a function that gives the share of each of the `Types` that "
                "`unobserved` names, as in shares=lambda school, slope: [p, 1 - p]."
            )
        self._count, self._individuals = int(np.prod([*map(len, types)])), len(firsts)
        hidden = {name for part in design.hidden_in(model.space) for name in part.names}
        self._known = [*model.params, *(name for name in table.names if name not in hidden)]
        self._function: Callable[..., Any] = snapshot(function)
        self.arguments = self._checked().arguments
        self._columns = {
            name: table.part(firsts).column(name)
            for name in self.arguments
            if name not in model.params
        }
        self(model.params)  # A mistake should show now, and not as a penalty everywhere.

    def __call__(self, params: Mapping[str, Any]) -> Array:
        """Return the shares by individual and combination of types."""
        found = self._checked().plainly([{**params, **self._columns}[n] for n in self.arguments])
        shares = np.column_stack([np.broadcast_to(x, self._individuals) for x in found])
        sound = (shares >= 0).all(axis=1) & (np.abs(shares.sum(axis=1) - 1) < 1e-6)
        if not sound.all():
            raise ModelError(
                f"`shares` gives {shares[sound.argmin()]} for some individual. Each must lie "
                "between 0 and 1, and they must add up to 1, as those of a logit do."
            )
        return shares

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": Portable(self._function)}

    def _checked(self) -> Probabilities:
        function = Probabilities("`shares`", self._function, self._known, self._count)
        function.varying[:] = [
            name in vars(self).get("_columns", ()) for name in function.arguments
        ]
        return function
