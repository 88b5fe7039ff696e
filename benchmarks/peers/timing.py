"""Timing the races in separate runs, each with new processes."""

import contextlib
import sys
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from benchmarks.peers.search import Entry
from benchmarks.peers.sides import NoAnswer, workers

RUNS = 3
# Within a run the sides take turns, this often or until they have used this many seconds.
TURNS, SECONDS = 7, 1.0


@dataclass
class Race:
    """Both entries for one problem. `seconds` and `errors` gain a pair each run, colloc first."""

    label: str
    ours: Entry
    theirs: Entry
    seconds: list = field(default_factory=list)
    errors: list = field(default_factory=list)

    @property
    def entries(self):
        return self.ours, self.theirs


class Row(NamedTuple):
    work: str
    peer: str
    accuracy: str
    races: list


def measure(races):
    """Fill in the times and errors of the races."""
    for run in range(RUNS):
        print(f"Timing, run {run + 1} of {RUNS}", file=sys.stderr)
        with workers():
            for race in races:
                seconds, errors = run_once(race.entries)
                race.seconds.append(seconds)
                race.errors.append(errors)


def run_once(entries):
    """Return each entry's median time, and the errors of the answer that was timed.

    Taking turns spreads any other load over both sides.
    """
    for entry in entries:
        with contextlib.suppress(NoAnswer):
            entry.side(entry.goal.problem | entry.chosen.settings | (entry.warmup or {}))
    times = []
    while len(times) < TURNS and np.sum(times) < SECONDS:
        seconds, errors = zip(*map(call, entries), strict=True)
        times.append(seconds)
    return np.median(times, axis=0), errors


def call(entry):
    """Return the seconds and errors of one call, which are nan if the library gives no answer."""
    try:
        seconds, answer = entry.side(entry.goal.problem | entry.chosen.settings)
    except NoAnswer as failure:
        print(f"{entry.side.library} in {entry.side.task}: {failure}", file=sys.stderr)
        return np.nan, np.full(np.shape(entry.goal.target), np.nan)
    return seconds, entry.goal.error(answer)
