"""The code of a model's stages, bound to the tables of one chain."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.cuts.cuts import Cuts, Listings
from colloc.cuts.finding import Stage
from colloc.cuts.programs import addresses_of, over_periods
from colloc.cuts.tables import Tables
from colloc.support.arrays import Array
from colloc.support.routines import Routine
from colloc.tables.table import Table


class Routines:
    """Makes the routine of any `Listings` once, with derivatives up to some order."""

    def __init__(self, cuts: Cuts, tables: Mapping[Stage, Tables]) -> None:
        self.cuts, self._tables = cuts, tables
        self._made: dict[tuple[Listings, int], Routine] = {}
        self._prices: dict[str, tuple[Array, list[Any]]] = {}

    def __call__(self, listings: Listings, order: int = 0) -> Routine:
        """Return the routine whose index is the period, and then the line."""
        made = self._made if listings.reads_tables else self.cuts.routines
        routine = made.get((listings, order))
        if routine is None:
            own = [x.handles(order, self._addresses) for x in (listings.usual, listings.last) if x]
            addresses = addresses_of(own[0][0])
            if listings.last:
                addresses[-1] = addresses_of(own[-1][0])[-1]
            routine = over_periods(addresses, listings.lines, own[0][0][0, 1], own)
            routine = made.setdefault((listings, order), routine)
        return routine

    def expect(self, t: int, expected: Mapping[str, Table]) -> None:
        """Take the model's `expectations` in a period, before it or any earlier one is solved."""
        periods = self.cuts.layout.periods
        for name, table in expected.items():
            assert table.function is not None
            routine = table.function.routine
            if name not in self._prices:
                self._prices[name] = (
                    np.tile(routine.handle, (periods, 1)),
                    [routine] * (periods + 1),
                )
            handles, owners = self._prices[name]
            handles[t], owners[t] = routine.handle, routine

    def _addresses(self, looked_up: tuple[Any, int]) -> Array:
        table, shift = looked_up
        priced = type(table) is str
        own = addresses_of(self._prices[table][0]) if priced else self._tables[table].addresses
        return own[self.cuts.layout.dates(shift)] if shift else own
