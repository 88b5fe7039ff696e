"""Searching a box of parameters for the zero of some targets, where each trial is a solve.

Points of the box are given as unit positions in each range.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from colloc.core import (
    Collocation,
    Method,
    Solution,
    known_check,
    solve_shortest,
    solved,
)
from colloc.errors import ConvergenceError, ModelError, held_warnings
from colloc.model.model import Model
from colloc.population.following import Memory
from colloc.support.arrays import Array

# Takes parameters and a solution to start from; returns the solution, the targets and any more.
# With several models, a solution is a dictionary of theirs.
Evaluate = Callable[[dict[str, float], Any], tuple[Any, Array, Any]]
Solver = Callable[[Model, Solution | None], Solution]

_SEARCHES = 3  # How often a search may begin again after a distribution has changed its grid.
_STEPS = 100
_DIFFERENCE = 1e-4  # In positions.


class Trial(NamedTuple):
    """A solution, its targets, what else came of it, and the warnings that they gave."""

    solution: Any
    gaps: Array
    outcome: Any
    said: list[str]


class Trials:
    """Solves at points of the box, each from the nearest one so far, or else from the `last`."""

    def __init__(
        self,
        names: list[str],
        box: Array,
        evaluate: Evaluate,
        memory: Memory,
        progress: bool = False,
    ) -> None:
        self.names, self.box, self._evaluate, self._memory = names, box, evaluate, memory
        self.last: Any = None
        self._progress = progress
        self._bar: Any = None
        self._seen: dict[tuple[float, ...], Trial] = {}

    def root(
        self, search: Callable[[Trials, Array, float], Array], first: Array, tol: float
    ) -> Trial:
        """Return the trial at the zero, searching from the values `first` if they are inside."""
        from tqdm.auto import tqdm

        own = (first - self.box[0]) / (self.box[1] - self.box[0])
        positions, memory = np.where((own > 0) & (own < 1), own, 0.5), self._memory
        first_trails = dict(memory.trails)
        self._bar = tqdm(desc="colloc", unit=" solves") if self._progress else None
        try:
            with memory.in_use():
                for left in reversed(range(_SEARCHES + 1)):
                    self.at(positions)
                    regrids = memory.regrids
                    try:
                        positions, trails = search(self, positions, tol), dict(first_trails)
                    except (ModelError, ConvergenceError):
                        if memory.regrids == regrids or not left:
                            raise
                        trails = memory.trails
                    # Targets from an earlier grid differ a little, so the last search sees one.
                    if memory.regrids == regrids or not left:
                        break
                    # That one suits the root, and not some far trial.
                    self._seen, memory.trails = {}, trails
                return self.at(positions)
        finally:
            if self._bar is not None:
                self._bar.close()

    def at(self, positions: Any) -> Trial:
        """Return the trial at some positions."""
        key = tuple(np.ravel(positions).tolist())
        if key not in self._seen:
            nearest = sorted(self._seen, key=lambda seen: np.abs(np.subtract(seen, key)).max())
            near = self._seen[nearest[0]].solution if nearest else self.last
            with held_warnings() as said:
                found = self._evaluate(self.params(key), near)
            self._seen = {seen: self._seen[seen] for seen in nearest[:3]}
            self._seen[key], self.last = Trial(*found, said), found[0]
            if self._bar is not None:
                self._bar.update()
        return self._seen[key]

    def params(self, positions: Any) -> dict[str, float]:
        """Return the parameters at some positions."""
        values = self.box[0] + np.ravel(positions) * (self.box[1] - self.box[0])
        return dict(zip(self.names, values.tolist(), strict=True))


def checking_the_last(
    search: Callable[[Solver], Trial], method: Method, tol: float, check: str | None
) -> Trial:
    """Search with solves that are not checked, and check the last; failing that, check all."""

    def solver(check: str | None) -> Solver:
        return lambda model, near: solve_shortest(model, method, tol=tol, initial=near, check=check)

    # Other methods owe part of their answer to the check.
    if known_check(check) and isinstance(method, Collocation):
        with contextlib.suppress(ConvergenceError, ModelError), held_warnings() as said:
            found = search(solver(None))
            several = isinstance(found.solution, dict)
            for own in found.solution.values() if several else [found.solution]:
                checked = solver(check)(solved(own).model.public, own)
                if checked.safer_path:
                    break
                own.status, own.estimated_error = checked.status, checked.estimated_error
                solved(own).check, solved(own).confirmed = check, solved(checked).confirmed
            else:
                return found._replace(said=said + found.said)
    return search(solver(check))


def bracket(trials: Trials, origin: Array, tol: float) -> Array:
    """Walk downhill from `origin` until the target changes sign, and then use Brent's method."""
    from scipy.optimize import brentq

    start, seen = float(origin[0]), dict[float, float]()

    def gap(position: float) -> float:
        if position not in seen:
            seen[position] = float(trials.at(position).gaps[0])
        return seen[position]

    def unless_near(position: float) -> float:
        """Take a gap for zero if it is within `tol` of that, which spares a trial to confirm it."""
        own, others = gap(position), sorted(seen, key=lambda other: abs(other - position))[1:4]
        slope = min(abs((seen[other] - own) / (other - position)) for other in others)
        return 0.0 if abs(own) < 0.5 * tol * slope else own

    first, failure = gap(start), ""
    nearby = start + (0.02 if start < 0.5 else -0.02)
    towards = (nearby > start) == (abs(gap(nearby)) < abs(first) or gap(nearby) * first <= 0)
    for end in (1.0, 0.0) if towards else (0.0, 1.0):
        # The ends come last, and gradually: a model is often at its worst there.
        for _ in range(12):
            if min(seen.values()) <= 0 <= max(seen.values()):
                break
            last, before = sorted(seen, key=lambda position, end=end: abs(position - end))[:2]  # type: ignore[misc]
            if last == end:
                break
            secant = (
                seen[last]
                / ((seen[before] - seen[last]) or 1e-300)
                * (last - before)
                / (end - last)
            )
            position = (
                end
                if abs(end - last) < 0.02
                else last + (end - last) * (min(1.3 * secant, 0.7) if secant > 0 else 0.7)
            )
            try:
                gap(position)
            except (ModelError, ConvergenceError) as error:
                end, failure = (last + position) / 2, f" At {trials.params(position)}: {error}"
    positions = sorted(seen)
    for low, high in itertools.pairwise(positions):
        if seen[low] * seen[high] <= 0:
            root = brentq(unless_near, low, high, xtol=tol, rtol=1e-15)
            if abs(gap(root)) > max(1e-3, 100 * tol / (high - low)) * abs(seen[high] - seen[low]):
                problem = f"jumps past zero at {trials.params(root)}, where it is {gap(root):.3g}"
                raise ConvergenceError(f"the target {problem}.", trials.at(root).solution)
            return np.array([root])
    ends = [
        f"{seen[position]:.4g} at {trials.params(position)}"
        for position in (positions[0], positions[-1])
    ]
    raise ModelError(
        f"there is no root in the range, as the target does not change sign: it is "
        f"{' and '.join(ends)}. Widen the range.{failure}"
    )


def broyden(trials: Trials, positions: Array, tol: float, targets: list[str]) -> Array:
    """Solve by Broyden's method, from differences. Some of the `targets` may hold anyway."""
    gaps = trials.at(positions).gaps
    if not len(positions):
        return _met(trials, positions, np.ones(len(gaps)), tol, targets)
    slopes, fresh = _differences(trials, positions), True
    # Targets come in any units, so measure each by how far the unknowns can move it.
    reach = np.abs(slopes).sum(axis=1)
    reach[reach == 0] = 1.0
    _check_rank(slopes / reach[:, None], trials.names)
    for _ in range(_STEPS):
        inverse = np.linalg.pinv(slopes / reach[:, None], 1e-12) / reach
        step = -inverse @ gaps
        if np.abs(step).max() <= tol:
            break
        for length in 0.5 ** np.arange(10 if fresh else 2):
            moved = (positions + length * step).clip(0, 1)
            try:
                later = trials.at(moved).gaps
            except (ModelError, ConvergenceError):
                continue
            # Progress is measured in the unknowns, where no choice of units can mislead.
            if np.linalg.norm(inverse @ later) < (1 - length / 8) * np.linalg.norm(step):
                change = moved - positions
                slopes = slopes + np.outer(later - gaps - slopes @ change, change) / (
                    change @ change
                )
                positions, gaps, fresh = moved, later, False
                break
        else:
            if fresh:
                break
            slopes, fresh = _differences(trials, positions), True
    return _met(trials, positions, np.abs(slopes).sum(axis=1), tol, targets)


def _differences(trials: Trials, positions: Array) -> Array:
    gaps, steps = trials.at(positions).gaps, np.where(positions < 0.5, _DIFFERENCE, -_DIFFERENCE)
    return np.transpose(
        [(trials.at(positions + step).gaps - gaps) / step.sum() for step in np.diag(steps)]
    )


def _check_rank(slopes: Array, names: list[str]) -> None:
    _, sizes, directions = np.linalg.svd(slopes)
    if sizes[-1] <= 1e-8 * sizes[0]:
        idle = [name for name, part in zip(names, directions[-1], strict=True) if abs(part) > 0.01]
        raise ModelError(
            f"the system is singular: some change in {idle} moves no target. Drop a target that "
            "follows from the others, or give one of these unknowns a number."
        )


def _met(trials: Trials, positions: Array, reach: Array, tol: float, targets: list[str]) -> Array:
    trial = trials.at(positions)
    missed = np.abs(trial.gaps) > max(100 * tol, 1e-6) * np.where(reach > 0, reach, 1.0)
    if not missed.any():
        return positions
    left = {name: float(f"{gap:.4g}") for name, gap in zip(targets, trial.gaps, strict=True)}
    where = f"the targets are still {left} at {trials.params(positions)}"
    ends = [
        name
        for name, position in zip(trials.names, positions, strict=True)
        if not 1e-3 < position < 0.999
    ]
    if ends:
        raise ModelError(f"there is no root in the ranges: {where}. Widen those of {ends}.")
    if len(targets) > len(positions):
        raise ModelError(f"{where}, so they cannot all hold with the numbers that were given.")
    raise ConvergenceError(f"no root was found: {where}. Try narrower ranges.", trial.solution)
