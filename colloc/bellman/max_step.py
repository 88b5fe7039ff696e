"""The max step over the continuous controls, whatever their number."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from colloc.bellman.objective import Objective
from colloc.bellman.plan import plan_for
from colloc.bellman.problem import Problem
from colloc.bellman.ridge import AlongRidge
from colloc.bellman.staged_search import in_stages
from colloc.bellman.window import start_on_any_scale, window_around, windows
from colloc.search.box import search_box
from colloc.search.functions import Functions
from colloc.search.golden import brent, golden
from colloc.search.line import SCAN, Found, has_one_peak, keep_better, search_line
from colloc.search.polish import polish
from colloc.support.arrays import Array, spread
from colloc.support.runtime import in_chunks

DENSE_SCAN = 120  # The trials of a scan once an objective has shown several peaks.
_SAMPLE = 48  # The fewest problems that stand for a large batch in a global pass.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly, whatever the number of cells.
_LATTICE = 5  # A scan of several controls has about this many times the trials of a line.
_COSTLY = 8192  # Evaluations for one trial of each problem, beyond which a sample is scanned.
_CHUNK = 131072  # Evaluations at a time: enough for a thread to be worth its while.
_BESIDE = 1e-9  # How far from a kink, in shares, the smooth pieces on either side begin.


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
    sampled
        Whether a sample of other states has already been scanned, and stands for a large batch.
    """

    kind: str = "polish"
    scan: int = SCAN
    precision: float = 1e-5
    sampled: bool = False

    def __call__(
        self, f: Objective, start: Array | None, thorough: bool, multimodal: bool
    ) -> Found:
        """Maximise locally from `start`, and globally if `thorough` or if there is no start."""
        if (
            (thorough or start is None)
            and not multimodal
            and self.kind == "polish"
            and f.is_concave()
        ):
            start, thorough = np.full((1, f.size), 0.5) if start is None else start, False
        if start is None and self.kind != "polish" and not thorough:
            start = np.zeros((len(f.problem.free), f.size))
        scan = max(self.scan, DENSE_SCAN * multimodal) if thorough or start is None else 0
        costly = f.size * f.cost > _COSTLY and f.size > 2 * _SAMPLE
        by_sample = costly and start is not None and not (multimodal or f.problem.has_kinks)
        scanned = f.size if not by_sample else 0 if self.sampled else max(_SAMPLE, f.size // 16)
        trials = scan * (1 if len(f.problem.free) == 1 else _LATTICE)
        if plan := plan_for(f.problem, f.future, scanned * trials * f.cost):
            # A lone control is scanned: an endogenous grid can miss a peak atop a steep rise.
            staged = len(f.problem.free) > 1 and plan.stage
            if staged and self.kind == "polish" and not f.problem.has_kinks:
                return in_stages(self, f, plan, start, scan)
            f = type(f)(f.problem, f.future, plan)
        if scan and by_sample:
            found = self.in_chunks(f, start, 0)
            if self.sampled or self._stands(f, found, scan):
                return found
        return self.in_chunks(f, start, scan)

    def _stands(self, f: Objective, local: Found, scan: int) -> bool:
        """Return whether a global pass at a sample of the problems finds no other peak.

        A peak is there at far more states than those at which it is the best, and its being there
        is enough to have every state scanned. So states need be no denser than the trials are.
        """
        steps = np.arange(max(_SAMPLE, f.size // 16)) + (f.problem.t or 0)
        sample = np.union1d((steps * _GOLDEN % 1 * f.size).astype(int), [0, 1, f.size - 1])
        found, known = (
            self.in_chunks(f.take(sample), local.shares[:, sample], scan),
            local.values[sample],
        )
        return not (
            found.multimodal or (found.values > np.fmax(known + 1e-9 * np.abs(known), known)).any()
        )

    def in_chunks(self, f: Objective, start: Array | None, scan: int) -> Found:
        """Search from `start`, and with `scan` trials, on several threads if the batch is large."""
        chunk = max(1, _CHUNK // f.cost // (4 if scan else 1))
        if f.size <= chunk:
            return self._everywhere(f, start, scan)

        def work(part: slice) -> Found:
            return self._everywhere(f.take(part), None if start is None else start[:, part], scan)

        shares, values, flags = zip(*in_chunks(work, f.size, chunk), strict=True)
        return Found(np.concatenate(shares, axis=1), np.concatenate(values), any(flags))

    def confirms(self, f: Objective, shares: Array, values: Array) -> bool:
        """Return whether there is surely no peak but those found. False means: look properly."""
        if f.is_concave():
            return True
        if (
            len(shares) > 1
            or f.problem.kinks
            or windows(f.problem) is not None
            or f.size * f.cost > 4 * _COSTLY
            or not values.min() > -np.inf
        ):
            return False
        return has_one_peak(f.functions, shares[0], values, self.scan)

    def refine(self, f: Functions, lower: Array, upper: Array, start: Array) -> tuple[Array, Array]:
        """Find a local maximum along one control."""
        if self.kind == "polish":
            return polish(f, lower, upper, start, self.precision)
        return (golden if self.kind == "golden" else brent)(f, lower, upper, 1e-9)

    def _everywhere(self, f: Objective, start: Array | None, scan: int) -> Found:
        """Search the whole box, and then along both sides of each ridge."""
        found = self._by_pieces(f, start, scan)
        # Where a ridge meets a bound of the control that is solved for, a peak can hide.
        turned = [r._replace(control=r.other) for r in f.problem.ridges if r.other is not None]
        for ridge, side in itertools.product(
            f.problem.ridges + turned * bool(scan), (-_BESIDE, _BESIDE)
        ):
            along = AlongRidge(f, ridge, side)
            first = (found.shares if start is None else start)[along.others]
            box = np.zeros(first.shape), np.ones(first.shape)
            rival = self.in_box(along.functions, scan, *box, first, None)
            shares, everyone = along.completed(rival.shares), np.arange(f.size)
            # The last step may have crossed a jump, which only a new evaluation shows.
            values = np.fmax(f.functions(*shares), -np.inf)
            rival_won = keep_better(found.shares, found.values, everyone, shares, values)
            if rival_won and ridge.control == ridge.other:
                found = found._replace(multimodal=True)
        return found

    def _by_pieces(self, f: Objective, start: Array | None, scan: int) -> Found:
        shape = len(f.problem.free), f.size
        if shape[0] == 0:
            return Found(np.empty(shape), np.fmax(spread(f(), (f.size,)), -np.inf), False)
        window = windows(f.problem) if scan else None
        if scan and shape[0] > 1:
            start = start_on_any_scale(f) if start is None else start
            window = None if start is None else window_around(f.problem, start)
        if not f.problem.kinks:
            lower, upper = f.problem.box(start)
            found = self.in_box(f.functions, scan, lower, upper, start, window)
            if not scan and shape[0] == 1 and found.values.min(initial=0) == -np.inf:
                # In a generous interval, what is feasible can be less than any sliver.
                lost = np.flatnonzero((found.values == -np.inf) & (lower < upper)[0])
                if len(lost) and windows((part := f.take(lost)).problem) is not None:
                    again = self._by_pieces(part, None, self.scan)
                    found.shares[:, lost], found.values[lost] = again.shares, again.values
            return found
        shares, values, multimodal = np.zeros(shape), np.full(f.size, -np.inf), False
        for lower, upper in _pieces(f.problem):
            wanted = (lower <= upper).all(axis=0)
            if f.problem.model.constrained and shape[0] == 1:
                # The edges of its constraints cut off pieces that are feasible nowhere.
                trials = lower + np.linspace(0, 1, 5)[:, None] * (upper - lower)
                barred = f.problem.choose([trials])[":empty"].all(axis=0)
                wanted &= ~barred | (upper - lower == 1)[0]
            index = np.flatnonzero(wanted)
            if len(index):
                first = None if start is None else start[:, index]
                box, near = (
                    (lower[:, index], upper[:, index]),
                    None if window is None else window[..., index],
                )
                found = self.in_box(f.functions.take(index), scan, *box, first, near)
                keep_better(shares, values, index, found.shares, found.values)
                multimodal |= found.multimodal
        return Found(shares, values, multimodal)

    def in_box(
        self,
        f: Functions,
        scan: int,
        lower: Array,
        upper: Array,
        start: Array | None,
        window: Array | None,
    ) -> Found:
        """Search a box in which the functions are smooth."""
        if f.feasible is not None:
            # A discrete choice that is ruled out would otherwise get the longest search of all.
            index, found = np.flatnonzero(f.feasible[f.index]), np.full(f.size, -np.inf)
            start, window = (x if x is None else x[..., index] for x in (start, window))
            shares, part = lower.copy(), f.take(index)._replace(feasible=None)
            shares[:, index], found[index], multimodal = self.in_box(
                part, scan, lower[:, index], upper[:, index], start, window
            )
            return Found(shares, found, multimodal)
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
                None if window is None else window[:, 0],
            )
        precision = self.precision if self.kind == "polish" else None
        return search_box(f, lower, upper, start, scan, self.refine, precision, window)


def _pieces(problem: Problem) -> Iterator[tuple[Array, Array]]:
    """Cut the unit box at the kinks: into the kinks themselves, and the smooth parts between."""
    by_control = []
    for name in problem.free:
        cuts = [kink.share for kink in problem.kinks.get(name, ())]
        cuts = list(np.sort(np.nan_to_num(cuts, nan=2.0), axis=0)) if cuts else []
        starts = [np.zeros(problem.size), *(cut + _BESIDE for cut in cuts)]
        ends = [*(np.minimum(cut - _BESIDE, 1.0) for cut in cuts), np.ones(problem.size)]
        points = [(cut, np.minimum(cut, 1.0)) for cut in cuts]
        by_control.append(points + list(zip(starts, ends, strict=True)))
    for box in itertools.product(*by_control):
        lower, upper = zip(*box, strict=True)
        yield np.array(lower), np.array(upper)
