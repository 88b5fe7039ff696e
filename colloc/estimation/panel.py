"""Simulated panels that look like a user's own, so that one function gives the moments of both."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.model.description import Description
from colloc.population.data import periods_of
from colloc.population.histories import without_frame
from colloc.population.paths import Paths, history_of
from colloc.support.arrays import Array
from colloc.support.frames import pandas
from colloc.support.labels import is_indexed
from colloc.support.runtime import check_size
from colloc.support.table import Table

Columns = dict[str, Array]


class Panel:
    """A user's data by individual and period. Called with paths, it gives their `statistic`.

    Attributes
    ----------
    periods, agents, initial, given
        For `simulate`. Each individual has `copies` agents, who start from its first row.
    """

    def __init__(
        self,
        model: Description,
        statistic: Callable[[Any], Any],
        data: Any,
        panel: str,
        given: Sequence[str],
        copies: int,
    ) -> None:
        data = data.to_frame() if isinstance(data, Paths) else data
        # Simulated frames are not lazy, and the statistic must take both.
        self.data = data = data.collect() if hasattr(type(data), "collect") else data
        table, self._statistic, self._panel = Table(data), statistic, panel
        self._form, self._copies = _form_of(data), copies
        names, whose = table.identifiers(panel)
        self._rows, self.count = _laid_out(periods_of(model, table, whose), whose), len(names)
        size = self._rows.size * copies * len(table.names)
        check_size(size, f"a panel with copies={copies:,}", "numbers")
        self.periods, self.agents = len(self._rows), self.count * copies
        read = {name: table.entries(name) for name in table.names}
        self._columns = {name: x for name, (x, _) in read.items()}
        self._missing = {name: missing for name, (_, missing) in read.items()}
        first = _records({name: x[self._rows[0]] for name, x in self._columns.items()})
        self.initial = {n: np.tile(x, copies) for n, x in without_frame(model, first).items()}
        # Unless the model says who dies, an agent has just the rows that its individual has.
        self._same_rows = "alive" in given or not model.mortal
        self.given = {name: self._history(name, table) for name in given}
        self._steps = {name: self._step_of(name) for name in table.names if name != panel}

    def __call__(self, paths: Paths) -> Any:
        """Return the statistic of a simulation."""
        return self._statistic(self._frame(self._simulated(paths)[0]))

    def bootstrap(
        self, read: Callable[[Any], Array], paths: Paths | None, draws: int, seed: int
    ) -> Array:
        """Return the covariance of the data's moments, or of their gap from those of some paths.

        Individuals are drawn with their copies, since the two share their first states.
        """
        present = self._rows.T >= 0
        samples = [
            (
                {n: x[self._rows.T[present]] for n, x in self._columns.items()},
                present.nonzero()[0],
                1,
            )
        ]
        if paths is not None:
            samples.append((*self._simulated(paths), self._copies))
        rng, gaps = np.random.default_rng(seed), []
        for _ in range(draws):
            drawn = np.sort(rng.integers(self.count, size=self.count))
            found = [
                read(self._statistic(self._frame(self._resampled(*own, drawn)))) for own in samples
            ]
            gaps.append(found[0] - sum(found[1:]))
        if not np.isfinite(gaps).all():
            raise ModelError(
                "a moment is not finite in some resamples of the individuals, so it rests on very "
                "few of them. Drop it, or pool it with another."
            )
        return np.atleast_2d(np.cov(gaps, rowvar=False))

    def _history(self, name: str, table: Table) -> Array:
        present = self._rows >= 0
        if name == "alive" and name not in self._columns:
            return np.logical_or.accumulate(present[::-1])[::-1]
        table.require([name])
        known = present & ~self._missing[name][self._rows]
        return np.where(known, self._columns[name].astype(object)[self._rows], np.nan)

    def _step_of(self, name: str) -> Any:
        """Return by how much a column grows each period, if that is the same for all; else None."""
        values, (step, who) = self._columns[name], np.nonzero(self._rows >= 0)
        now, first = values[self._rows[step, who]], values[self._rows[0, who]]
        if ((now == first) | self._missing[name][self._rows[0, who]]).all():
            return 0
        if values.dtype.kind not in "if":
            return None
        growth = (now[-1] - first[-1]) / step[-1]
        return growth if np.allclose(now, first + growth * step, rtol=1e-9) else None

    def _simulated(self, paths: Paths) -> tuple[Columns, Array]:
        """Return a simulation's columns, by individual, copy and period; and whose each row is."""
        there = paths.alive & (paths.ages - paths.ages[0] == np.arange(self.periods)[:, None])
        there = there.reshape(self.periods, self._copies, self.count).T
        who, copy, step = np.nonzero(
            there & (self._rows.T[:, None] >= 0) if self._same_rows else there
        )
        rows, columns = self._rows[step, who], Columns()
        for name, values in self._columns.items():
            if name == self._panel:
                columns[name] = who * self._copies + copy
            elif name in paths:
                own = history_of(paths, name)[step, copy * self.count + who]
                gaps = self._missing[name][rows] & (rows >= 0)
                blank: Any = None if own.dtype.kind == "U" else np.nan
                columns[name] = np.where(gaps, blank, own) if gaps.any() else own
            elif self._same_rows:
                columns[name] = values[rows]
            elif (growth := self._steps[name]) is not None:
                first = values[self._rows[0, who]]
                columns[name] = (first + growth * step).astype(values.dtype) if growth else first
        return columns, who

    def _resampled(self, columns: Columns, whose: Array, copies: int, drawn: Array) -> Columns:
        starts = whose.searchsorted(np.arange(self.count + 1))
        lengths = np.diff(starts)[drawn]
        rows = np.arange(lengths.sum()) + (starts[drawn] - lengths.cumsum() + lengths).repeat(
            lengths
        )
        found, new = (
            {name: x[rows] for name, x in columns.items()},
            np.arange(self.count).repeat(lengths),
        )
        return found | {
            self._panel: new if copies == 1 else new * copies + found[self._panel] % copies
        }

    def _frame(self, columns: Columns) -> Any:
        kind, detail = self._form
        if kind == "pandas":
            frame = pandas().DataFrame(columns, copy=False)
            levels = [name for name in detail if name in columns]
            return frame.set_index(levels) if levels else frame
        if kind == "narwhals":
            import narwhals as nw

            plain = {n: x.tolist() if x.dtype == object else x for n, x in columns.items()}
            return nw.from_dict(plain, backend=detail).to_native()
        return _records(columns) if kind == "records" else columns


def _records(columns: Columns) -> Array:
    return np.rec.fromarrays([*columns.values()], [(name, x.dtype) for name, x in columns.items()])


def _form_of(data: Any) -> tuple[str, Any]:
    """Return what it takes to make another frame of the same library."""
    if is_indexed(data):
        return "pandas", [name for name in data.index.names if name and name not in data.columns]
    if isinstance(data, Mapping):
        series = all(map(is_indexed, data.values()))
        return ("pandas", []) if series else ("arrays", None)
    if isinstance(data, np.ndarray):
        return "records", None
    return "narwhals", type(data).__module__.split(".")[0]


def _laid_out(periods: Array, whose: Array) -> Array:
    """Return the row of each individual in each period since its first, or -1 if it has none."""
    first = np.full(whose.max() + 1, periods.max())
    np.minimum.at(first, whose, periods)
    steps = periods - first[whose]
    span = int(steps.max()) + 1
    check_size(8 * span * len(first), f"a panel that spans {span:,} periods", "numbers")
    rows = np.full((span, len(first)), -1)
    rows[steps, whose] = np.arange(len(whose))
    return rows
