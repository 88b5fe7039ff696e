"""The nonlinear path on which every target holds: quasi-Newton steps with the steady Jacobians."""

from __future__ import annotations

import contextlib
from typing import Any, NamedTuple

import numpy as np

from colloc.economy.arguments import Ends
from colloc.economy.course import Course
from colloc.economy.equilibrium import Equilibrium
from colloc.economy.flows import Crowd
from colloc.economy.groups import Group, GroupName
from colloc.economy.households import Households
from colloc.economy.linear import Linearised
from colloc.economy.outputs import Read
from colloc.economy.path import Transition
from colloc.errors import ConvergenceError, ModelError, warn
from colloc.support.arrays import Array

_REMEMBERED = 8  # Steps that Anderson's method combines.
_FIRST_TAIL = 0.2  # Of a response's peak: where it is taken to be linear, for the first step.
_NOISE = 2e-10  # Relative to an unknown's size: what the errors of the households' solves leave.


class _Iterate(NamedTuple):
    """Paths of the unknowns, all that follows from them, and the step that Newton would take."""

    unknowns: Array
    paths: dict[str, Array]
    gaps: dict[str, Array]
    step: Array
    courses: dict[GroupName, Course]
    complaints: list[str]
    head: int


class Clearing:
    """The search for the unknowns' paths, between two steady states.

    Any `crowds` and `past` say how date 0 finds the economy away from the first.
    """

    def __init__(
        self,
        before: Equilibrium,
        after: Equilibrium,
        shocks: dict[str, Array],
        periods: int,
        crowds: dict[GroupName, Crowd],
        past: dict[str, Array],
        tol: float,
        bar: Any,
    ) -> None:
        self._before, self._after, self._crowds = before, after, crowds
        self._tol, self._bar, self._equations = tol, bar, after.economy._equations
        # Whole numbers, such as an age of retirement, need have no slopes.
        self._smooth = [name for name, path in shocks.items() if path.dtype.kind == "f"]
        self._linear = linear = Linearised.of(after, periods, self._smooth)
        self._ends = Ends(before, after, past, linear.drifting)
        self._moving = self._equations.moved_from(shocks, crowds, past)
        self._households, self._news = dict[GroupName, Households](), dict(linear.news)
        for name, group in self._equations.groups.items():
            inputs = [own for own in group.shared if own in self._moving]
            known = self._news[name].households if name in self._news else None
            if known and known.names == inputs and known.population is after._populations[name]:
                self._households[name] = known
            elif self._moving & group.outputs.keys():
                self._households[name] = Households(after._populations[name], inputs)
                self._news.pop(name, None)
        more = self._linear.size - self._linear.periods
        self._shocks = {name: np.pad(path, (0, more), "edge") for name, path in shocks.items()}
        ranges = after.economy.unknowns
        self._rest = np.array([after[name] for name in ranges]).reshape(-1, 1)
        self._sizes = np.maximum(
            np.abs(self._rest), 0.1 * np.diff([*ranges.values()]).reshape(-1, 1)
        )
        self._history: list[float] = []
        self._failure = ""
        self._head = self._linear.size  # The dates at which households' choices are solved for.

    @property
    def linear(self) -> Linearised:
        """The map by which it steps."""
        return self._linear

    def solve(self, limit: int) -> Transition:
        """Return the path, or raise with the last iterate."""
        known, first = [self._first()], 0.0
        while True:
            last = known[-1]
            size = np.abs(last.step / self._sizes).max(initial=0.0)
            reach = np.abs((last.unknowns + last.step - self._rest) / self._sizes).max(initial=0.0)
            # Iterates that run away must not make their own steps look small.
            first = first or reach
            reach = min(reach, 10 * first)
            self._history.append(float(size / (reach + 1e-300)))
            if self._bar is not None:
                self._bar.set_postfix_str(f"error {self._history[-1]:.1e}", refresh=False)
                self._bar.update()
            # What is left of the linear response is as nonlinear as the first step has shown.
            head = self._dates_above(
                last.paths, np.sqrt(self._tol / (3 * self._history[0] + 1e-300))
            )
            if head > self._head:
                self._head, known = min(head + head // 8, self._linear.size), [last]
            elif size <= self._tol * reach + _NOISE:
                break
            later = self._next(known) if len(self._history) < limit else None
            if later is None:
                raise ConvergenceError(self._why_not(last, limit), self._result(last, False))
            known = [*(it for it in known[-_REMEMBERED:] if it.head == later.head), later]
        if self._equations.idle() & self._moving:
            last = self._at(last.unknowns, last, True)
        gaps = [gap - self._after.residuals[name] for name, gap in last.gaps.items()]
        self._linear.check_met(gaps, last.unknowns - self._rest)
        for complaint in last.complaints:
            warn(complaint)
        return self._result(last, True)

    def _first(self) -> _Iterate:
        """Start from the linear response, or as much of it as the households can bear."""
        linear, unknowns = self._linear, self._equations.unknowns
        changes = {name: self._shocks[name] - self._after[name] for name in self._smooth}
        more, step = linear.size - linear.periods, np.zeros((len(unknowns), linear.size))
        found = linear.responses(changes) if changes else {}
        for name, x in found.items():
            found[name] = np.pad(x, (0, more), "edge" if name in linear.drifting else "constant")
        for row, name in zip(step, unknowns, strict=True):
            row[:] = found.get(name, 0.0)
        if self._after is self._before:
            levels = {name: self._after[name] + change for name, change in found.items()}
            self._head = self._dates_above(levels, _FIRST_TAIL)
        for length in (1.0, 0.5) if step.any() else ():
            with contextlib.suppress(ModelError, ConvergenceError):
                start = self._at(self._rest + length * step, None)
                if self._length(start.step) < self._length(step) or self._after is not self._before:
                    return start
        return self._at(self._rest + 0 * step, None)

    def _length(self, step: Array) -> float:
        return float(np.linalg.norm(step / self._sizes))

    def _dates_above(self, paths: dict[str, Array], fraction: float) -> int:
        """Return how long the households' inputs and means stay above a fraction of their peaks.

        After that, a first-order response is off by the square of the fraction, and so will do.
        """
        equations, periods = self._equations, self._linear.size
        if not self._households or self._crowds or self._ends.past:
            return periods
        for name, households in self._households.items():
            news, outputs = self._news.get(name), equations.groups[name].outputs.values()
            if not (news and news.reach is None and news.entry is None):
                return periods
            if households.model.horizon or households.stacks.shaping.any():
                return periods
            if not all(own.is_plain for own in outputs) or len(self._smooth) < len(self._shocks):
                return periods
        inputs = (name for own in self._households.values() for name in own.names)
        names = [name for name in [*inputs, *equations.owners] if name in paths]
        gaps = np.abs([paths[name] - self._after[name] for name in names]).reshape(-1, periods)
        peaks = gaps.max(axis=1, keepdims=True)
        relative = peaks / (peaks + np.abs([[self._after[name]] for name in names]) + 1e-300)
        # A mean that a target holds in place has no peak to speak of.
        above = (gaps > fraction * peaks) & (relative > 0.02 * relative.max(initial=0.0))
        return min(int(np.flatnonzero(above.any(axis=0)).max(initial=0)) + 3, periods)

    def _next(self, known: list[_Iterate]) -> _Iterate | None:
        """Combine the latest steps as Anderson does; failing that, take less of the last."""
        last, least = known[-1], min(self._length(it.step) for it in known)
        trials = [last.unknowns + part * last.step for part in 0.5 ** np.arange(6)]
        if len(known) > 1:
            steps = np.reshape([it.step / self._sizes for it in known], (len(known), -1))
            weights = np.linalg.lstsq((steps[:-1] - steps[-1]).T, -steps[-1], rcond=1e-10)[0]
            ends = np.array([it.unknowns + it.step for it in known])
            mixed = ends[-1] + np.tensordot(weights, ends[:-1] - ends[-1], 1)
            if self._length(mixed - last.unknowns) < 30 * self._length(last.step):
                trials.insert(0, mixed)
        for unknowns in trials:
            try:
                found = self._at(unknowns, last)
            except (ModelError, ConvergenceError) as error:
                self._failure = f" The last trial failed: {error}"
                continue
            if found.head > last.head or self._length(found.step) < 3 * least:
                return found
        return None

    def _at(self, unknowns: Array, near: _Iterate | None, is_last: bool = False) -> _Iterate:
        equations, size = self._equations, self._linear.size
        courses, complaints = dict[GroupName, Course](), list[str]()

        def measure(group: Group, names: list[str], paths: dict[str, Array], read: Read) -> Any:
            name, news = group.name, self._news.get(group.name)
            if name not in courses:
                entered = self._before[group.entry] if group.entry else None
                crowd = self._crowds.get(name) or Crowd.of(self._before._populations[name], entered)
                courses[name] = Course(self._households[name], crowd, paths, size)
                courses[name].foresee(news, self._tol, self._head, near and near.courses.get(name))
            outputs, course = [group.outputs[own] for own in names], courses[name]
            if group.entry:  # Means among entrants may come before their number, and need none.
                course = course.with_entry(
                    paths.get(group.entry, np.full(size, self._after[group.entry]))
                )
            reads = {a: read(a) for own in outputs for a in own.reads if a.follows(paths)}
            found, said = course.levels(outputs, reads, read, self._head, news)
            complaints.extend(said)
            return dict(zip(names, found, strict=True))

        given = self._shocks | dict(zip(equations.unknowns, unknowns, strict=True))
        moving = self._moving if is_last else self._moving - equations.idle()
        paths, gaps = equations.along(given, moving, size, self._ends, measure)
        # What is left of a target at rest is no reason to move.
        step = self._linear.solve([gap - self._after.residuals[name] for name, gap in gaps.items()])
        step = step.reshape(unknowns.shape)
        return _Iterate(unknowns, paths, gaps, step, courses, complaints, self._head)

    def _result(self, last: _Iterate, corrected: bool) -> Transition:
        paths = last.paths
        if corrected and len(last.step):  # So small a step may as well be taken to first order.
            changes = self._linear.changes(
                dict(zip(self._equations.unknowns, last.step, strict=True))
            )
            paths = {name: path + changes[0].get(name, 0.0) for name, path in paths.items()}
        dates, ends = slice(self._linear.periods), (self._before, self._after)
        paths = {name: 1.0 * path[dates] for name, path in paths.items()}
        path = Transition._of_economy(paths, dates.stop, ends, self._crowds, self._ends.past)
        path.residuals = {name: gap[dates] for name, gap in last.gaps.items()}
        path.history = self._history
        return path

    def _why_not(self, last: _Iterate, limit: int) -> str:
        rows = np.abs(last.step / self._sizes)
        name, date = self._equations.unknowns[rows.max(axis=1).argmax()], rows.max(axis=0).argmax()
        mend = "Make the change smaller or more gradual, or give the distribution more points."
        if len(self._history) == limit and self._history[-1] < min(
            self._history[:-1], default=np.inf
        ):
            mend = f"Raise max_iter={limit}."
        return (
            f"the path did not converge: after {len(self._history)} steps the unknowns still move "
            f"by {self._history[-1]:.2g} of their response, most '{name}' at date {date}. {mend}"
            f"{self._failure}"
        )
