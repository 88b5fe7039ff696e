"""What a date is: labels such as 2020Q1 as numbers, and the order in which they follow."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from colloc.errors import ModelError, warn
from colloc.support.arrays import Array

_QUARTER = re.compile(r"(?P<year>\d{4})[-:. ]?Q?(?P<part>[1-4])")
_QUARTER_FIRST = re.compile(r"Q(?P<part>[1-4])[-/ ]?(?P<year>\d{4})")
_MONTH = re.compile(r"(?P<year>\d{4})[-:/ ]?M?(?P<part>0?[1-9]|1[0-2])")
_FIRST_YEAR = 1000
_DAY = 86_400  # Seconds.
SLACK = 0.2  # The fraction of a period by which a date may be off, as 1990.08 is for February.


class Dates(NamedTuple):
    """The labels of some rows, and their places in time.

    Attributes
    ----------
    times
        None if the labels are words that tell no time.
    step
        The time from one period to the next, if labels such as 2020Q1 or 0, 1, 2 imply one.
    is_calendar
        Whether they are plainly dates, and no mere numbers.
    """

    labels: Array
    times: Array | None
    step: float | None = None
    is_calendar: bool = False

    @property
    def are_counts(self) -> bool:
        """Whether they count periods, as 0, 1, 2 do, and name no year."""
        return self.times is not None and self.step == 1 and bool(self.times.min() < _FIRST_YEAR)

    def take(self, rows: Any) -> Dates:
        """Return some of the dates."""
        times = None if self.times is None else self.times[rows]
        return self._replace(labels=self.labels[rows], times=times)


def dates_of(labels: Array) -> Dates:
    """Read days, months, quarters or numbers. All the labels must be written in one way."""
    is_calendar = not isinstance(labels[0], Real)  # 202001 may be a month, or any other number.
    for pattern, step in ((_QUARTER, 3), (_QUARTER_FIRST, 3), (_MONTH, 1)):
        if (times := _each(partial(_months, pattern, step), labels)) is not None:
            return Dates(labels, times, step, is_calendar)
    if (seconds := _each(_seconds, labels)) is not None:
        return Dates(labels, _evened(seconds, labels), None, is_calendar)
    times = _each(_number, labels)
    if isinstance(labels[0], timedelta | np.timedelta64) or hasattr(labels[0], "ordinal"):
        return Dates(labels, times, None, times is not None)  # Spans, or pandas' years.
    # Years may well be five apart, but small whole numbers count periods.
    counts = times is not None and bool((times % 1 == 0).all() and times.min() < _FIRST_YEAR)
    return Dates(labels, times, 1 if counts else None)


def time_order(dates: Dates, what: str, may_sort: bool = True) -> Array:
    """Return the order of the rows in time. Refuse a date that is repeated or left out."""
    labels, times = dates.labels, dates.times
    keys = labels.astype(str) if times is None else times
    order = np.argsort(keys, kind="stable")
    for at in order[1:][keys[order][1:] == keys[order][:-1]][:1]:
        raise ModelError(f"the dates of {what} repeat {text(labels[at])}. Keep one row for each.")
    if times is None:
        warn(
            f"the labels of {what}, such as '{labels[0]}', cannot be read as dates, so the rows "
            "are taken in the order given. Write them as 2020-01-31 or 2020Q1, or drop them."
        )
        return np.arange(len(labels))
    order = order if may_sort else np.arange(len(labels))
    if not len(steps := np.diff(times[order])):
        return order
    wrong = steps < 0 if steps.min() < 0 else steps > (1 + SLACK) * steps.min()
    for at in np.flatnonzero(wrong)[:1]:
        earlier, later = map(text, labels[order[at : at + 2]])
        mend = "Sort them" if steps[at] < 0 else "Give each date between them a row"
        raise ModelError(
            f"the rows of {what} must be one date after another, but {later} follows {earlier}. "
            f"{mend}. If they are consecutive as they stand, drop those labels."
        )
    if dates.step and steps[0] > dates.step:
        earlier, later = map(text, labels[order[:2]])
        warn(
            f"the dates of {what} go from {earlier} to {later}, which is read as one period. Give "
            "each date between them a row, or drop the labels."
        )
    return order


def text(label: Any) -> str:
    """Return a label as people write it: with no midnight, and no decimals that are zero."""
    if isinstance(label, tuple):
        return "-".join(map(text, label))
    return re.sub(r"([T ]00:00:00)?(\.0+)?$", "", str(label).strip())


def _each(read: Callable[[Any], float], labels: Array) -> Array | None:
    """Return the time of each label, or None if one of them is not written in this way."""
    try:
        times = np.fromiter(map(read, labels), float, len(labels))
    except (TypeError, ValueError):
        return None
    return times if np.isfinite(times).all() else None


def _months(pattern: re.Pattern[str], length: int, label: Any) -> float:
    found = pattern.fullmatch(text(label).upper())
    if found is None:
        raise ValueError(label)
    return 12 * int(found["year"]) + length * (int(found["part"]) - 1) + 1


def _moment(label: Any) -> datetime:
    # A week of pandas is written as its first and last days.
    return datetime.fromisoformat(re.sub(r"/\d{4}-.*", "", text(label)).replace("/", "-"))


def _seconds(label: Any) -> float:
    moment = _moment(label)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _evened(seconds: Array, labels: Array) -> Array:
    """Count dates in months or in working days, where those make uneven steps even."""
    steps = np.diff(np.unique(seconds))
    if len(np.unique(steps)) < 2:
        return seconds
    if steps.min() > 27 * _DAY:
        return np.array([12.0 * x.year + x.month for x in map(_moment, labels)])
    days = (seconds // _DAY).astype(np.int64).astype("datetime64[D]")
    if steps.min() == _DAY and np.is_busday(days).all():
        return 1.0 * np.busday_count(np.datetime64("1970-01-01"), days)
    return seconds


def _number(label: Any) -> float:
    if isinstance(label, np.timedelta64):
        return float(label / np.timedelta64(1, "s"))
    return label.total_seconds() if isinstance(label, timedelta) else float(text(label))
