"""The nonlinear path on which every target holds: quasi-Newton steps with the steady Jacobians."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from colloc.economy.course import Course
from colloc.economy.equilibrium import Equilibrium
from colloc.economy.foresight import Outlooks
from colloc.economy.linear import Linearised
from colloc.economy.path import Transition
from colloc.errors import ConvergenceError, ModelError, warn
from colloc.support.arrays import Array

_REMEMBERED = 8  # Steps that Anderson's method combines.
_NOISE = 2e-10  # Relative to an unknown's size: what the errors of the households' solves leave.


class _Iterate(NamedTuple):
    """Paths of the unknowns, all that follows from them, and the step that Newton would take."""

    unknowns: Array
    paths: dict[str, Array]
    gaps: dict[str, Array]
    step: Array
    course: Course | None
    complaints: list[str]


class Clearing:
    """The search for the unknowns' paths, between two steady states."""

    def __init__(
        self,
        before: Equilibrium,
        after: Equilibrium,
        shocks: dict[str, Array],
        usual: list[str],
        tol: float,
        bar: Any,
    ) -> None:
        self._before, self._after, self._shocks, self._usual = before, after, shocks, usual
        self._tol, self._bar, self._equations = tol, bar, after.economy._equations
        self._linear = Linearised.of(after, len(next(iter(shocks.values()))), shocks)
        ranges = after.economy.unknowns
        self._rest = np.array([after[name] for name in ranges]).reshape(-1, 1)
        self._sizes = np.maximum(
            np.abs(self._rest), 0.1 * np.diff([*ranges.values()]).reshape(-1, 1)
        )
        self._history: list[float] = []

    def solve(self, limit: int) -> Transition:
        """Return the path, or raise with the last iterate."""
        known = [self._first()]
        while True:
            last = known[-1]
            size = np.abs(last.step / self._sizes).max(initial=0.0)
            reach = np.abs((last.unknowns + last.step - self._rest) / self._sizes).max(initial=0.0)
            self._history.append(size / (reach + 1e-300))
            if self._bar is not None:
                self._bar.set_postfix_str(f"error {self._history[-1]:.1e}", refresh=False)
                self._bar.update()
            if size <= self._tol * reach + _NOISE:
                break
            later = self._next(known) if len(self._history) < limit else None
            if later is None:
                raise ConvergenceError(self._why_not(last, limit), self._result(last, False))
            known = [*known[-_REMEMBERED:], later]
        for complaint in last.complaints:
            warn(complaint)
        return self._result(last, True)

    def _first(self) -> _Iterate:
        """Start from the linear response, or as much of it as the households can bear."""
        changes = {name: path - self._after[name] for name, path in self._shocks.items()}
        found, zero = self._linear.responses(changes), np.zeros(self._linear.periods)
        step = np.reshape([found[name] for name in self._equations.unknowns], (-1, len(zero)))
        for length in (1.0, 0.5):
            try:
                return self._at(self._rest + length * step, None)
            except (ModelError, ConvergenceError):
                continue
        return self._at(self._rest + 0 * step, None)

    def _next(self, known: list[_Iterate]) -> _Iterate | None:
        """Combine the latest steps as Anderson does; failing that, take less of the last."""
        last, length = known[-1], lambda it: np.linalg.norm(it.step / self._sizes)
        trials = [last.unknowns + part * last.step for part in 0.5 ** np.arange(6)]
        if len(known) > 1:
            steps = np.reshape([it.step / self._sizes for it in known], (len(known), -1))
            weights = np.linalg.lstsq((steps[:-1] - steps[-1]).T, -steps[-1], rcond=1e-10)[0]
            ends = np.array([it.unknowns + it.step for it in known])
            trials.insert(0, ends[-1] + np.tensordot(weights, ends[:-1] - ends[-1], 1))
        for unknowns in trials:
            try:
                found = self._at(unknowns, last)
            except (ModelError, ConvergenceError) as error:
                self._failure = f" The last trial failed: {error}"
                continue
            if length(found) < 3 * min(map(length, known)):
                return found
        return None

    _failure = ""

    def _at(self, unknowns: Array, near: _Iterate | None) -> _Iterate:
        equations, households = self._equations, self._linear.households
        courses, complaints = list[Course](), list[str]()

        def means(paths: dict[str, Array]) -> dict[str, Array]:
            assert households is not None
            still = {n: np.full(self._linear.periods, self._after[n]) for n in self._linear.inputs}
            courses.append(course := Course(households, self._before._population, still | paths))
            course.foresee(self._tol, self._guess(course, near and near.course))
            flows = course.flow([*equations.outputs.values()])
            complaints.extend(course.complaints(flows))
            return dict(zip(equations.outputs, flows.means, strict=True))

        given = self._shocks | dict(zip(equations.unknowns, unknowns, strict=True))
        paths, gaps = equations.along(given, self._before, self._after, means)
        # What is left of a target at rest is no reason to move.
        step = self._linear.solve([gap - self._after.residuals[name] for name, gap in gaps.items()])
        course = courses[0] if courses else None
        return _Iterate(unknowns, paths, gaps, step.reshape(unknowns.shape), course, complaints)

    def _guess(self, course: Course, near: Course | None) -> Outlooks | None:
        """Return the outlooks of a nearby path, or of rest, moved to first order."""
        households, news = course.households, self._linear.news
        if news is None or households.model.horizon is not None:
            return None
        count = len(course.dates.now)
        start = near.foresee()[0] if near else households.outlook(0, count)
        change = course.dates.now - (near.dates.now if near else households.at_rest)
        ahead = np.lib.stride_tricks.sliding_window_view(
            np.pad(change.T, [(0, 0), (0, count)]), count, 1
        )
        moved = sum(
            np.ascontiguousarray(own[:count]) @ slopes.reshape(count, -1)
            for own, slopes in zip(ahead, news.outlooks[0], strict=True)
        )
        guess = start + np.reshape(moved, start.shape)
        guess[-1] = households.outlook(0)[0]
        return {0: guess}

    def _result(self, last: _Iterate, corrected: bool) -> Transition:
        paths = last.paths
        if corrected and len(last.step):  # So small a step may as well be taken to first order.
            changes = self._linear.changes(
                dict(zip(self._equations.unknowns, last.step, strict=True))
            )
            paths = {name: path + changes[0].get(name, 0.0) for name, path in paths.items()}
        populations = self._before._population, self._after._population
        path = Transition(paths, (self._before, self._after), populations, self._usual)
        path.residuals, path.history = last.gaps, self._history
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
