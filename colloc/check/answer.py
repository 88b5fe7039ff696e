"""An answer, and all that can be doubted about it without solving again."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np

from colloc.check import on_chains
from colloc.check.ends import in_doubt
from colloc.check.finer import takes_splines
from colloc.check.gaps import HARMLESS, Gap
from colloc.check.halving import Halving, halved, on_fewer_nodes
from colloc.check.places import ends_of, middle, spanning, within
from colloc.check.steps import Steps
from colloc.check.visits import Visits, visits
from colloc.methods.run import Run
from colloc.methods.warm_up import rough_solution
from colloc.solution.cut_period import CutPeriod
from colloc.stages.period import Period
from colloc.stages.shape import averaged
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.tables.table import Table

DEPARTURE = 0.2  # A change of shape, relative to the range, that makes a fixed point suspect.
_HALVABLE = 8  # The fewest nodes of which half tell anything.


@dataclass(frozen=True, eq=False)
class Answer:
    """A run, where its paths go, and three doubts about it.

    Attributes
    ----------
    ends
        Which ends of its domain may matter.
    suspect
        Whether it failed, may be a false fixed point, or is of a kind that halving cannot judge.
    """

    run: Run
    visits: Visits
    ends: Array
    suspect: bool

    @classmethod
    def of(cls, run: Run, box: Array | None = None) -> Answer:
        """Examine a run. Its errors count where its own paths go, and in any `box` as well."""
        first = run.periods[0]
        found = Visits.nowhere(first.model)
        ends = found.touched
        if not run.converged:  # Its paths mean nothing.
            return cls(run, found, ends, True)
        if first.model.horizon != 1:
            furthest = run.overshoot.argmax(axis=0)[run.overshoot.any(axis=0)]
            found = visits(steps := Steps(run.periods, furthest.tolist()))
            ends = in_doubt(steps, found)
        if box is None:
            box = np.where(ends & found.attracts, [0.0, 1.0], found.box)
        else:  # Paths on few nodes cannot come as near to an end as those on more.
            box = spanning(box, found.box)
        few = takes_splines(first) and max(axis.n for axis in first.grid.axes) < _HALVABLE
        suspect = (few and first.grid.node_count < _HALVABLE**2) or may_be_false(run)
        suspect |= is_monotone(run)
        return cls(run, found._replace(box=box), ends, suspect)

    @cached_property
    def halving(self) -> Halving:
        """How far it moves on half the nodes."""
        return (
            _halving(self.run, self.visits.box) if self.run.converged else Halving(Gap(np.inf), [])
        )

    @property
    def coarse(self) -> bool:
        """Whether it may need more nodes."""
        return self.suspect or self.halving.gap.size > HARMLESS

    @property
    def doubted(self) -> bool:
        """Whether it may need more nodes, or a wider domain."""
        return self.coarse or bool(self.ends.any())


def is_monotone(run: Run) -> bool:
    """Return whether every fit averages: a last resort, whose bias half the nodes do not show."""
    return not isinstance(run.periods[0], CutPeriod) and averaged(run.periods[0].fit.basis) == 1


def may_be_false(run: Run) -> bool:
    """Return whether a fixed point is far from its safe start, or may have missed a peak."""
    if any(period.multimodal and not period.holds_values for period in run.periods):
        return True  # First-order conditions were trusted in spite of signs of several peaks.
    first = run.periods[0]
    if (
        isinstance(first, CutPeriod)
        or first.restricted
        or first.model.horizon
        or not takes_splines(first)
    ):
        return False
    chain, table = first.operator, first.continuation
    if run.origin is None and not chain.maximise.holds_values:
        return True
    assert isinstance(table, Table)
    change = relative_change(table, run.origin or rough_solution(chain).guess, chain)
    return bool(np.ptp(change) > DEPARTURE)


def relative_change(table: Table, safe: Table, chain: Period) -> Array:
    """Return by how much a table exceeds a safe one in the middle, as a fraction of its range."""
    points, known, ends = safe.basis.coordinates, safe.at_nodes, ends_of(chain.grid)
    places = [(x - low) / (high - low) for x, (low, high) in zip(points, ends, strict=True)]
    change = (table.on_grid(points) - known)[within(middle(chain.model, chain.grid), places)]
    scale = np.ptp(known) + 1e-9 * np.abs(known).max() + 1e-300
    return change / scale if change.size else np.zeros(1)


def _halving(run: Run, box: Array) -> Halving:
    """Compare with half the nodes. Polynomials gain so fast that their rate is allowed for."""
    if isinstance(run.periods[0], CutPeriod):
        periods = cast(list[CutPeriod], run.periods)
        rival = on_chains.on_fewer_nodes(periods, periods[0].shortest.grid)
        if rival is None:
            return Halving(Gap(np.inf), [])
        return on_chains.Comparison(periods, rival, box).halving()
    half = on_fewer_nodes(run, box)
    if half.gap.size <= HARMLESS or not run.periods[0].grid.dense:
        return half
    quarter = on_fewer_nodes(run, box, lambda basis: halved(halved(basis))).gap.size
    rate = min(half.gap.size / min(quarter, 1.0), 1.0) if quarter else 1.0
    return half._replace(gap=half.gap._replace(size=half.gap.size * rate))
