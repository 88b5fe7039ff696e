"""The search for a maximum, in each smooth piece of the controls' box and along each kink."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from colloc.maximise.brackets import bracket_around, brackets, start_on_any_scale
from colloc.maximise.objective import Objective
from colloc.maximise.surfaces import AlongSurface
from colloc.problems.problem import Problem
from colloc.search.box import search_box
from colloc.search.functions import Functions
from colloc.search.golden import brent, golden
from colloc.search.line import SCAN, Found, keep_better, search_line
from colloc.search.polish import polish
from colloc.support.arrays import Array, spread
from colloc.support.runtime import in_chunks

_CHUNK = 131072  # Evaluations at a time: enough for a thread to be worth its while.
_BESIDE = 1e-9  # How far from a kink, in positions, the smooth pieces on either side begin.


@dataclass(frozen=True)
class Search:
    """How the max step is done.

    Attributes
    ----------
    kind
        What refines a peak: "polish", "golden" or "brent".
    scan
        The least number of trials in a global pass.
    precision
        The length of the polish's last step.
    roughest
        The same at worst, while the guess is still far off.
    sampled
        Whether a sample of other states has already been scanned, and stands for a large batch.
    """

    kind: str = "polish"
    scan: int = SCAN
    precision: float = 1e-5
    roughest: float = 1e-2
    sampled: bool = False

    def in_chunks(self, f: Objective, start: Array | None, scan: int) -> Found:
        """Search from `start`, and with `scan` trials, on several threads if the batch is large."""
        chunk = max(1, _CHUNK // f.cost // (4 if scan else 1))
        if f.size <= chunk:
            return self._everywhere(f, start, scan)

        def work(part: slice) -> Found:
            return self._everywhere(f.take(part), None if start is None else start[:, part], scan)

        positions, values, flags = zip(*in_chunks(work, f.size, chunk), strict=True)
        return Found(np.concatenate(positions, axis=1), np.concatenate(values), any(flags))

    def refine(self, f: Functions, lower: Array, upper: Array, start: Array) -> tuple[Array, Array]:
        """Find a local maximum along one control."""
        if self.kind == "polish":
            return polish(f, lower, upper, start, self.precision)
        return (golden if self.kind == "golden" else brent)(f, lower, upper, 1e-9)

    def _everywhere(self, f: Objective, start: Array | None, scan: int) -> Found:
        """Search the whole box, and then along both sides of each kink surface."""
        found = self._by_pieces(f, start, scan)
        # Where a kink surface meets a bound of the control that is solved for, a peak can hide.
        turned = [r._replace(control=r.other) for r in f.problem.surfaces if r.other is not None]
        for surface, side in itertools.product(
            f.problem.surfaces + turned * bool(scan), (-_BESIDE, _BESIDE)
        ):
            along = AlongSurface(f, surface, side)
            first = (found.positions if start is None else start)[along.others]
            box = np.zeros(first.shape), np.ones(first.shape)
            rival = self.in_box(along.functions, scan, *box, first, None)
            positions, everyone = along.completed(rival.positions), np.arange(f.size)
            # The last step may have crossed a jump, which only a new evaluation shows.
            values = np.fmax(f.functions(*positions), -np.inf)
            rival_won = keep_better(found.positions, found.values, everyone, positions, values)
            if rival_won and surface.control == surface.other:
                found = found._replace(multimodal=True)
        return found

    def _by_pieces(self, f: Objective, start: Array | None, scan: int) -> Found:
        shape = len(f.problem.free), f.size
        if shape[0] == 0:
            return Found(np.empty(shape), np.fmax(spread(f(), (f.size,)), -np.inf), False)
        bracket = brackets(f.problem) if scan else None
        if scan and shape[0] > 1:
            start = start_on_any_scale(f) if start is None else start
            bracket = None if start is None else bracket_around(f.problem, start)
        if not f.problem.kinks:
            lower, upper = f.problem.box(start)
            found = self.in_box(f.functions, scan, lower, upper, start, bracket)
            if not scan and shape[0] == 1 and found.values.min(initial=0) == -np.inf:
                # In a generous interval, what is feasible can be less than any sliver.
                lost = np.flatnonzero((found.values == -np.inf) & (lower < upper)[0])
                if len(lost) and brackets((part := f.take(lost)).problem) is not None:
                    again = self._by_pieces(part, None, self.scan)
                    found.positions[:, lost], found.values[lost] = again.positions, again.values
            return found
        positions, values, multimodal = np.zeros(shape), np.full(f.size, -np.inf), False
        for lower, upper in _pieces(f.problem):
            wanted = (lower <= upper).all(axis=0)
            if f.problem.model.constrained and shape[0] == 1:
                # The edges of its constraints cut off pieces that are feasible nowhere.
                trials = lower + np.linspace(0, 1, 5)[:, None] * (upper - lower)
                barred = f.problem.choose([trials]).empty.all(axis=0)
                wanted &= ~barred | (upper - lower == 1)[0]
            index = np.flatnonzero(wanted)
            if len(index):
                first = None if start is None else start[:, index]
                box, near = (
                    (lower[:, index], upper[:, index]),
                    None if bracket is None else bracket[..., index],
                )
                found = self.in_box(f.functions.take(index), scan, *box, first, near)
                keep_better(positions, values, index, found.positions, found.values)
                multimodal |= found.multimodal
        return Found(positions, values, multimodal)

    def in_box(
        self,
        f: Functions,
        scan: int,
        lower: Array,
        upper: Array,
        start: Array | None,
        bracket: Array | None,
    ) -> Found:
        """Search a box in which the functions are smooth."""
        if f.feasible is not None:
            # A discrete choice that is ruled out would otherwise get the longest search of all.
            index, found = np.flatnonzero(f.feasible[f.index]), np.full(f.size, -np.inf)
            start, bracket = (x if x is None else x[..., index] for x in (start, bracket))
            positions, part = lower.copy(), f.take(index)._replace(feasible=None)
            positions[:, index], found[index], multimodal = self.in_box(
                part, scan, lower[:, index], upper[:, index], start, bracket
            )
            return Found(positions, found, multimodal)
        if (lower == upper).all():
            return Found(lower, np.fmax(spread(f(*lower), (f.size,)), -np.inf), False)
        if len(lower) == 1:
            first = None if start is None else start[0]
            return search_line(
                f,
                lower[0],
                upper[0],
                first,
                scan,
                self.refine,
                None if bracket is None else bracket[:, 0],
            )
        precision = self.precision if self.kind == "polish" else None
        return search_box(f, lower, upper, start, scan, self.refine, precision, bracket)


def _pieces(problem: Problem) -> Iterator[tuple[Array, Array]]:
    """Cut the unit box at the kinks: into the kinks themselves, and the smooth parts between."""
    by_control = []
    for name in problem.free:
        cuts = [kink.position for kink in problem.kinks.get(name, ())]
        cuts = list(np.sort(np.nan_to_num(cuts, nan=2.0), axis=0)) if cuts else []
        starts = [np.zeros(problem.size), *(cut + _BESIDE for cut in cuts)]
        ends = [*(np.minimum(cut - _BESIDE, 1.0) for cut in cuts), np.ones(problem.size)]
        points = [(cut, np.minimum(cut, 1.0)) for cut in cuts]
        by_control.append(points + list(zip(starts, ends, strict=True)))
    for box in itertools.product(*by_control):
        lower, upper = zip(*box, strict=True)
        yield np.array(lower), np.array(upper)
