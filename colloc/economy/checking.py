"""The check of linear responses: a short nonlinear path, a small step either side of rest.

All sources move at once. Where there are thresholds the step is large enough to carry them across a
window, since a smaller one would meet only the spikes of the mass.
"""

from __future__ import annotations

import contextlib
from typing import Any, NamedTuple

import numpy as np

from colloc.economy.course import Course
from colloc.economy.flows import Crowd
from colloc.economy.linearisation import as_fractions
from colloc.economy.news import PROBE, News
from colloc.economy.outputs import Output
from colloc.errors import ConvergenceError, ModelError, held_warnings, one_of
from colloc.support.arrays import Array

TOLERANCE = 0.03  # Of a response's peak.
_KINK = 0.1  # A difference between the two sides of a small step that no curvature explains.
_GRAIN = 0.2  # What a nonlinear step is itself off by, where points are a window apart.
_SMALL, _LARGE = 1e-4, 0.2  # The relative effects of the least and the greatest step.
_PAST_SPIKES = 0.02  # That for a statistic, which may be a quantile.
_WINDOWS = 2.5  # How far a step moves the thresholds.
_LENGTHS = 1.0, 1.45, 0.75, 1.9, 1.2  # Further steps, for as long as there is doubt.
_NOISE = 1e-8  # Beside an aggregate's size, a change this small is none.
_NONLINEAR = "Use `transition` without `linear`."
_SMOOTHER = "Give the shocks or the grid more points, or add taste shocks."


class _Comparison(NamedTuple):
    """By output and date: the gap to the mean of both sides, that between those, and the size."""

    gaps: Array
    bends: Array
    peaks: Array
    said: list[str]


def wanted(check: Any) -> bool:
    """Return whether a `check` argument asks for one."""
    one_of("check", check, ("warn", None))
    return check is not None


def complaints(news: News, check: bool) -> list[str]:
    """Say what a linear response leaves out and, with the `check`, where it is off."""
    model, names, found = news.households.model, np.array([*news.outputs]), []
    if not (all(model.scales) or model.space.continuous):
        return [
            "a Choice with no taste shock changes in steps here, so the Jacobians leave out those "
            "who would change it. Give it a small taste_scale."
        ]
    if (stepping := np.isin(names, [*news.stepping])).any():
        found.append(
            f"{_listed(names[stepping])} changes in steps, as whole ages or discrete states pass a "
            f"test, so it has no derivative that means anything. {_NONLINEAR}"
        )
    if (uneven := news.unevenness > TOLERANCE).any():
        found.append(
            "the mass at a threshold is too uneven to have a density, so the linear response of "
            f"{_listed(names[uneven])} may be off by {news.unevenness.max():.0%}. {_SMOOTHER}"
        )
    if not (check and news.jacobians.size) or (stepping | uneven).all():
        return found
    try:
        return found + _checked(news, names, ~(stepping | uneven))
    except (ModelError, ConvergenceError) as error:
        return [*found, f"the linear responses could not be checked, as a step fails: {error}"]


def _checked(news: News, names: Array, judged: Array) -> list[str]:
    """Say which of the `judged` outputs a nonlinear step disagrees with."""
    steps, tried = _steps(news), list[_Comparison]()
    floor = _NOISE / TOLERANCE * _sizes(news)
    # Steps of several lengths together weigh the spikes of the mass as a smooth window does.
    for length in (1.0,) if news.reach is None else _LENGTHS:
        tried.append(_compared(news, length * steps))
        if tried[0].said:
            return tried[0].said[:1]
        gaps, bends, peaks = np.sum([own[:3] for own in tried], axis=0)
        peaks = np.maximum(peaks, np.abs(bends)).max(axis=1) + floor
        errors, kinks = (judged * np.abs(x).max(axis=1) / peaks for x in (gaps, bends))
        is_kink, allowed = kinks.max() > _KINK, TOLERANCE
        if news.reach is not None:
            # A long step passes whole points, and what bends it also leaves a third-order error.
            is_kink, allowed = False, 0.04 + _GRAIN * news.grain + np.minimum(kinks, 0.4) ** 2
        if not (failed := kinks > _KINK if is_kink else ~(errors <= allowed)).any():
            return []
    worst, alone = np.argmax(failed * (kinks if is_kink else errors)), np.zeros(len(steps))
    for k, own in enumerate(np.diag(steps) if len(steps) > 1 else ()):
        with contextlib.suppress(ModelError, ConvergenceError):
            part = _compared(news, own)
            alone[k] = np.abs(part.bends if is_kink else part.gaps)[worst].max()
    source = [*news.households.names, *(a.name for a in news.reads), "entry"][alone.argmax()]
    if is_kink:
        return [
            f"{_listed(names[failed])} has a kink or jumps in '{source}' just where that rests, as "
            f"it may in a whole number of years. So there is no derivative. {_NONLINEAR}"
        ]
    return [
        f"the linear response of {_listed(names[failed])} to '{source}' is {errors[worst]:.0%} of "
        "its peak away from that to a small nonlinear step. "
        + (_NONLINEAR if news.reach is None else _SMOOTHER)
    ]


def _listed(names: Array) -> str:
    return "each of " * (len(names) > 1) + ", ".join(f"'{name}'" for name in names)


def _steps(news: News) -> Array:
    """Return a step for each source, in its own units."""
    households, values = news.households, np.abs(_at_rest(news))
    levels = slopes = (np.abs(news.probed).max(axis=2) / _sizes(news)[:, None]).max(axis=0)
    for age, continuations in news.continuations.items():
        if continuations.size:
            moved = np.tensordot(
                PROBE[: continuations.shape[1]], continuations[:, : len(PROBE)], (0, 1)
            )
            own = np.pad(
                np.abs(as_fractions(households, age, moved)),
                [(0, len(values) - len(moved)), (0, 0)],
            )
            levels, slopes = (
                np.maximum(levels, np.median(own, axis=1)),
                np.maximum(slopes, own.max(axis=1)),
            )

    def unit(effects: Array) -> Array:
        """Return what has a whole effect; or else, if that is next to none, each source's size."""
        shows = effects * np.where(values, values, np.inf) > _NOISE
        return np.where(shows, 1 / effects, np.where(values, values, 1.0))

    if news.reach is None:
        is_smooth = all(isinstance(own, Output) for own in news.outputs.values())
        steps = _SMALL * unit(slopes) if is_smooth else _PAST_SPIKES * unit(levels)
    else:
        steps = np.minimum(_WINDOWS / news.reach / len(values), _LARGE * unit(levels))
    if news.entry is not None:
        steps[-1] = min(steps[-1], _LARGE * news.entry)  # It has to stay positive.
    return steps


def _compared(news: News, steps: Array) -> _Comparison:
    """Compare the responses in the direction of some steps."""
    count, sides, said = min(len(PROBE), news.periods), list[Array](), []
    for side in (1, -1):
        try:
            with held_warnings():
                levels, own = _followed(news, side * np.outer(steps, PROBE[:count]))
        except (ModelError, ConvergenceError):
            if side < 0 and not sides:
                raise
            continue  # At the end of a parameter's range, one side has to do.
        sides.append(side * (levels[:, :count] - news.levels[:, None]))
        said += own
    parts, right = news.probed * steps[:, None], np.mean(sides, axis=0)
    sizes = np.maximum(np.abs(parts).sum(axis=1), np.abs(right))
    return _Comparison(parts.sum(axis=1) - right, sides[0] - right, sizes, said)


def _followed(news: News, changes: Array) -> tuple[Array, list[str]]:
    """Return the aggregates along some changes in the sources, after which all is at rest."""
    households, inputs = news.households, len(news.households.names)
    rows = _at_rest(news)[:, None] + np.pad(changes, [(0, 0), (0, 1)])
    course = Course(
        households,
        Crowd.of(households.population, news.entry),
        dict(zip(households.names, rows, strict=False)),
        rows.shape[1],
        None if news.entry is None else rows[-1],
    )
    course.foresee(news, 1e-3)
    reads = dict(zip(news.reads, rows[inputs:], strict=False))
    return course.levels([*news.outputs.values()], reads, news.rest, changes.shape[1])


def _at_rest(news: News) -> Array:
    entry = [] if news.entry is None else [news.entry]
    return np.array([*news.households.at_rest, *map(news.rest, news.reads), *entry], dtype=float)


def _sizes(news: News) -> Array:
    """Return the size of each aggregate: for a sum, that of its terms, which may cancel."""
    population, sizes = news.households.population, np.abs(news.levels)
    for k, output in enumerate(news.outputs.values()):
        if isinstance(output, Output):
            own = output._replace(what=lambda get, what=output.what: np.abs(what(get)))  # type: ignore[misc]
            sizes[k] = abs(population.level(own, news.rest, news.entry))
    return np.where(sizes > 0, sizes, 1.0)
