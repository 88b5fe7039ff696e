"""Filling in a record: from a table where that pays and is trusted, and else by the max step.

With many agents, each period's doubtful steps are solved before the next begins. With few, a call
for each period would be far too slow. So the walk predicts a stretch of periods, its doubtful steps
are solved at once, and it runs again with their corrections. Only the part on which both agree is
kept.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from colloc.core import SolvedPeriod
from colloc.population import walk as noted
from colloc.population.draws import AGENTS_AT_A_TIME, Draws
from colloc.population.dynamics import Record, advance
from colloc.population.policy_table import PASSES, are_few, landing_nodes, table_for
from colloc.population.walk import Walk
from colloc.support.arrays import Array
from colloc.support.runtime import in_chunks

_STRETCH = 16384  # Periods times agents in one pass, at most.
_SLOW_STRETCH = 48  # Periods, if each calls Python: together about as slow as one max step.
_AGREEMENT = 1e-13  # Between a predicted and a true next state, as a fraction of the domain.


def fill(solved_periods: Sequence[SolvedPeriod], record: Record, draws: Draws) -> None:
    """Simulate every period of `record`."""
    model, (periods, agents) = draws.model, record.luck.shape

    def walk_of(period: SolvedPeriod, periods: int) -> Walk | None:
        table = table_for(period, periods, agents)
        return None if table is None else Walk(table, record, draws.seen)

    walk = None if model.horizon else walk_of(solved_periods[0], periods)
    few = are_few(solved_periods[0], agents) and record.alive is None
    if walk is not None and (few or len(model.space.continuous) < 2):
        walk.table.fit_everywhere(periods, agents)
    if walk is not None and few:
        _by_stretches(walk)
        return
    doubted = 0.0
    for t in range(periods):
        period, repeats = (
            (solved_periods[draws.first + t], 1)
            if model.horizon
            else (solved_periods[0], periods - t)
        )
        followed = draws.begin(t)
        if followed is not None and not followed.any():
            record.idle(t)
            continue
        walk = walk_of(period, 1) if model.horizon else walk
        # A table that has failed most agents is tried again each time that t has doubled.
        worth_trying = model.horizon or doubted < 0.5 or t & (t - 1) == 0
        survival, doubted = _one_period(period, record, t, walk if worth_trying else None, repeats)
        if record.alive is not None:
            draws.thin(t, survival)


def _one_period(
    period: SolvedPeriod, record: Record, t: int, walk: Walk | None, repeats: int
) -> tuple[Array, float]:
    """Take every agent through row `t`, and return their survival and the share solved."""
    agents = record.luck.shape[1]
    doubtful, survival = np.arange(agents), np.ones(agents)
    if walk is not None:
        missed = walk(t, t + 1)
        if walk.table.refine(missed[missed >= 0], repeats):
            missed = walk(t, t + 1)
        doubtful, survival = np.flatnonzero(missed >= 0), walk.survival

    def solve(part: slice) -> None:
        who = part if len(doubtful) == agents else doubtful[part]
        step = advance(period, record, t, who)
        record.points[:, t + 1, who], record.cells[t + 1, who] = step.points, step.discrete
        survival[who] = step.survival

    if len(doubtful):
        in_chunks(solve, len(doubtful), AGENTS_AT_A_TIME)
    return survival, len(doubtful) / agents


def _by_stretches(walk: Walk) -> None:
    record, table = walk.record, walk.table
    periods, agents = record.luck.shape
    longest = min(max(16, _STRETCH // agents), periods)
    longest = min(longest, _SLOW_STRETCH) if walk.calls_python else longest
    notes = np.full((longest, agents, noted.BY_AXIS + 4 * len(table.edges)), -1.0)
    slack = _AGREEMENT * np.ptp(table.edges, axis=1)[:, None]
    first, length, passes, mark, loosened, reached = 0, min(longest, 2048), 0, 0, 0, 0
    if walk.calls_python:  # The search then has only finite differences to go by.
        slack, loosened = 100**2 * slack, 2
    while first < periods:
        last = min(first + length, periods)
        missed = walk(first, last, notes)
        if last > reached:
            reached, repeats = last + length // 2, (periods - first) / (last - first)
            if table.refine(missed[missed >= 0], repeats, PASSES):
                notes[:, :, noted.PERIOD], reached = -1, first
                continue
        rows, who = np.nonzero(missed >= 0)
        if not len(rows):
            first, length = last, min(2 * length, longest)
            reached = mark = first
            continue
        first = _settle(walk, first, last, rows, who, notes, slack)
        passes += 1
        if passes % 10 == 0:
            if first - mark < length and loosened < 2:
                # At a kink the search itself is no more exact than this.
                slack, loosened = 100 * slack, loosened + 1
            else:
                # Where the policy jumps often, predictions do not hold for long.
                length = int(np.clip((first - mark) // 2, 16, longest))
            mark = first


def _settle(
    walk: Walk, first: int, last: int, rows: Array, who: Array, notes: Array, slack: Array
) -> int:
    """Solve the doubtful steps of a stretch, and return the period up to which it stands."""
    record, period, now = walk.record, walk.table.period, first + rows
    step = advance(period, record, now, who, checked=False)
    own = notes[now % len(notes), who].T
    own[: noted.BY_AXIS] = now, record.cells[now, who], step.option, step.discrete
    state, truth, predicted, latest = (own[noted.BY_AXIS + k :: 4] for k in range(4))
    state[:], truth[:] = record.points[:, now, who], step.points
    predicted[:] = np.where(step.option == walk.outcomes[rows, who], latest, np.nan)
    if landing_nodes(period) is None:  # Otherwise the table is exact at every state but the first.
        notes[now % len(notes), who] = own.T

    gap = np.abs(step.points - record.points[:, now + 1, who])
    close = (gap <= slack + 1e-15 * np.abs(step.points)).all(axis=0)
    agree = close & (step.discrete == record.cells[now + 1, who])
    done = last if agree.all() else int(now[agree.argmin()]) + 1
    if (suspect := step.infeasible & (now < done)).any():
        advance(period, record, now[suspect], who[suspect])  # Only a true state is worth an error.
    final = now == done - 1
    record.points[:, done, who[final]] = step.points[:, final]
    record.cells[done, who[final]] = step.discrete[final]
    return done
