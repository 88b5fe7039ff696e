"""The steady state of an economy."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from colloc.core import DEFAULT_METHOD, Collocation, Solution, solved
from colloc.economy.economy import Economy, by_name, checked_range
from colloc.economy.equations import Equation, value_at_rest
from colloc.economy.population import TIGHT, Population, Settings, populate
from colloc.economy.unit_roots import drift_of
from colloc.errors import ConvergenceError, ModelError, UnknownName, suggest, warn
from colloc.estimation.roots import Solver, Trial, Trials, bracket, broyden, checking_the_last
from colloc.model.model import Model, traced
from colloc.population.distribution import Distribution
from colloc.population.following import Memory
from colloc.support.arrays import Array, finite
from colloc.support.display import Printable
from colloc.support.frames import pandas


class Equilibrium(Printable, Mapping[str, float]):
    """A steady state: each unknown, aggregate, definition and parameter by name.

    Attributes
    ----------
    economy
        The economy, with any calibrated parameters at the values that were found.
    residuals
        What is left of each target.
    """

    def __init__(
        self,
        economy: Economy,
        values: dict[str, Any],
        residuals: dict[str, float],
        population: Population,
    ) -> None:
        self.economy, self.residuals, self._population = economy, residuals, population
        self._values = {name: values[name] for name in economy._equations.names}
        self._values |= economy._equations.anchors(values)
        self._linearised: dict[Any, Any] = {}
        solved(population.solution).population = population

    @property
    def solution(self) -> Solution:
        """The household's solution."""
        return self._population.solution

    @property
    def distribution(self) -> Distribution:
        """The households' distribution; with a finite horizon, that of a cohort by age."""
        return self._population.distribution

    def to_frame(self) -> Any:
        """Return a pandas frame with a row for each name that is a number."""
        numbers = {name: value for name, value in self.items() if not np.ndim(value)}
        return pandas().Series(numbers, name="value", dtype=float).rename_axis("name").to_frame()

    def __getitem__(self, name: str) -> float:
        if name not in self._values:
            raise UnknownName(f"the economy has no '{name}'. {suggest(name, self._values)}")
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        names = [name for name in self if name not in self.economy.params]
        return "\n".join(["Equilibrium", *(f"  {name:<14}{self[name]:.7g}" for name in names)])

    def __reduce__(self) -> tuple[Any, ...]:
        own = self._population
        parts = own.solution, own.distribution, own.settings
        return _restore, (self.economy, self._values, self.residuals, *parts)


def equilibrium(
    economy: Economy,
    *,
    unknowns: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    start: Equilibrium | None = None,
    method: Collocation = DEFAULT_METHOD,
    n: Any = None,
    accuracy: float | None = None,
    initial: Any = None,
    tol: float = 1e-8,
    progress: bool = False,
    check: str | None = "mend",
) -> Equilibrium:
    """Find the steady state, and calibrate on the way if asked.

    Parameters
    ----------
    unknowns
        A range ``(lower, upper)`` for each parameter to calibrate, which a path then holds fixed.
        For one of the economy's own unknowns, another range, or a number that it must have.
    targets
        Further functions that are zero at rest, one for each such parameter.
    start
        The equilibrium of a similar economy, to start from. Its grid is kept if it will do.
    method, check
        How to solve the household, as for `solve`.
    n, accuracy, initial
        As for `stationary`.
    tol
        The error allowed in each unknown, as a fraction of its range.
    progress
        Whether to draw a progress bar.

    Examples
    --------
    >>> import colloc as cl
    >>> bonds = cl.Economy(
    ...     cl.gallery.huggett(n=40),
    ...     aggregates={"B": "savings"},
    ...     definitions={"r": "last_rate"},
    ...     unknowns={"rate": (-0.05, 0.04)},
    ...     targets={"bonds": "B"},
    ... )
    >>> round(equilibrium(bonds, unknowns={"rate": 0.01, "beta": (0.9, 0.98)})["beta"], 3)
    0.975
    """
    if not isinstance(economy, Economy):
        raise ModelError(f"equilibrium needs an Economy, not {type(economy).__name__}.")
    if not isinstance(method, Collocation):
        raise ModelError(
            f"an economy steps its values back in time, so give Collocation, not {method}."
        )
    if not (start is None or isinstance(start, Equilibrium)):
        raise ModelError(f"start must be the result of equilibrium, not {type(start).__name__}.")
    if not 0 < finite(tol, "tol") < 1:
        raise ModelError(f"tol is a fraction of each range, between 0 and 1, not {tol}.")
    equations, extra = economy._equations, by_name(targets, "targets")
    ranges, pinned = _ranges(economy, by_name(unknowns, "unknowns"))
    for name in extra.keys() & equations.targets.keys():
        raise ModelError(f"the economy already has a target '{name}'. Give this one another name.")
    wanted = equations.targets | equations.wired("target", extra)
    if not len(ranges) <= len(wanted) <= len(ranges) + len(pinned):
        raise ModelError(
            f"there are too {'few' if len(wanted) < len(ranges) else 'many'} targets: "
            f"{list(wanted)} for the unknowns {list(ranges)}. Give one for each."
        )
    settings = Settings(n, accuracy, initial, economy.growth)
    if start is not None and n is None and accuracy is None and initial is None:
        settings = start._population.settings._replace(growth=economy.growth)
    search = _Search(economy, traced(equations.household), pinned, wanted, settings, start)
    return search.equilibrium(ranges, method, check, tol, progress)


def moved_equilibrium(
    steady: Equilibrium, changes: Mapping[str, Any], is_first: bool = False
) -> Equilibrium:
    """Return the steady state at other parameters, of the household as it was traced.

    If the old one `is_first` on a path, ``steady_`` names keep its values.
    A name with a unit root keeps its level.
    """
    economy, solution, old = (
        steady.economy.with_params(**changes),
        steady.solution,
        steady.economy._equations,
    )
    pins = drift_of(old, old.slopes(steady, old.moved_by(old.unknowns)), economy.unknowns).pins
    pinned = old.anchors(steady, is_first) | {name: steady[name] for name in pins}
    ranges = {name: ends for name, ends in economy.unknowns.items() if name not in pins}
    household, targets = solved(solution).model.public, economy._equations.targets
    search = _Search(economy, household, pinned, targets, steady._population.settings, steady)
    return search.equilibrium(ranges, solution.method, solved(solution).check, 1e-9, False)


class _Search:
    """Evaluates an economy at rest, at one guess after another."""

    def __init__(
        self,
        economy: Economy,
        household: Model,
        pinned: dict[str, float],
        targets: dict[str, Equation],
        settings: Settings,
        start: Equilibrium | None,
    ) -> None:
        self._equations, self._pinned, self._targets = economy._equations, pinned, targets
        self._economy, self._household = economy, household
        self._settings, self._start = settings, start

    def equilibrium(
        self,
        ranges: dict[str, tuple[float, float]],
        method: Any,
        check: str | None,
        tol: float,
        progress: bool,
    ) -> Equilibrium:
        with np.errstate(all="ignore"):
            found = checking_the_last(
                lambda solver: self._root(solver, ranges, tol, progress), method, TIGHT, check
            )
        for message in found.said:
            warn(message)
        economy, (values, population) = self._economy, found.outcome
        calibrated = {name: values[name] for name in ranges if name in economy.params}
        residuals = dict(zip(self._targets, found.gaps.tolist(), strict=True))
        return Equilibrium(economy.with_params(**calibrated), values, residuals, population)

    def _root(
        self, solver: Solver, ranges: dict[str, tuple[float, float]], tol: float, progress: bool
    ) -> Trial:
        box = np.reshape([*ranges.values()], (-1, 2)).T
        own = dict(self._equations.household.params) | self._equations.params
        own |= dict(self._start or {})
        first = np.array([own.get(name, np.nan) for name in ranges], dtype=float)
        memory = self._start._population.fresh_memory() if self._start else Memory()
        evaluate = functools.partial(self._evaluate, solver, memory)
        trials = Trials(list(ranges), box, evaluate, memory, progress)
        trials.last = self._start.solution if self._start else None
        if len(ranges) == len(self._targets) == 1:
            return trials.root(bracket, first, tol)
        return trials.root(functools.partial(broyden, targets=list(self._targets)), first, tol)

    def _evaluate(
        self, solver: Solver, memory: Memory, guess: dict[str, float], near: Solution | None
    ) -> tuple[Solution, Array, Any]:
        found: list[Population] = []

        def means(params: dict[str, Any]) -> dict[str, float]:
            own = self._household.params
            changes = {n: x for n, x in params.items() if not np.array_equal(x, own[n])}
            household = self._household.with_params(**changes)
            found.append(populate(solver(household, near), self._settings, memory))
            return {name: found[0].mean(own) for name, own in self._equations.outputs.items()}

        values = self._equations.at_rest(self._pinned | guess, means)
        for name in self._equations.outputs:
            if not np.isfinite(values[name]):
                raise ConvergenceError(f"the aggregate '{name}' is {values[name]} at {guess}.")
        gaps = np.array([value_at_rest(target, values) for target in self._targets.values()])
        return found[0].solution, gaps, (values, found[0])


def _ranges(
    economy: Economy, given: dict[str, Any]
) -> tuple[dict[str, tuple[float, float]], dict[str, float]]:
    """Return the ranges of all that is to be found, and the values of the pinned unknowns."""
    ranges, pinned = dict(economy.unknowns), {}
    for name, ends in given.items():
        if name not in ranges:
            economy._equations.check_parameter(name)
            if np.ndim(economy.params[name]):
                raise ModelError(f"'{name}' is an array. Calibrate a number that scales it.")
        if name in ranges and not np.ndim(ends):
            pinned[name] = finite(ends, f"the value of '{name}'")
            del ranges[name]
        else:
            ranges[name] = checked_range(name, ends)
    return ranges, pinned


def _restore(economy: Economy, values: Any, residuals: Any, *parts: Any) -> Equilibrium:
    """Rebuild an equilibrium. Pickles name this function."""
    solution, distribution, settings = parts
    return Equilibrium(
        economy, values, residuals, Population(solution, distribution, settings, Memory())
    )
