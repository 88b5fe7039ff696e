"""The steady state of an economy."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from colloc.core import DEFAULT_METHOD, Collocation, solved
from colloc.economy.economy import Economy, checked_range
from colloc.economy.equations import Equation, value_at_rest
from colloc.economy.groups import Group, GroupName, by_group
from colloc.economy.outputs import Read
from colloc.economy.population import TIGHT, Population, Settings, populate
from colloc.economy.stability import is_stable
from colloc.economy.unit_roots import drift_of
from colloc.errors import ConvergenceError, ModelError, UnknownName, suggest, warn
from colloc.estimation.roots import Solver, Trial, Trials, bracket, broyden, checking_the_last
from colloc.model.model import Model, traced
from colloc.population.following import Memory
from colloc.support.arrays import Array, finite
from colloc.support.display import Printable
from colloc.support.frames import pandas
from colloc.support.named import by_name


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
        populations: dict[GroupName, Population],
        calibrated: Collection[str] = (),
    ) -> None:
        self.economy, self.residuals, self._populations = economy, residuals, populations
        self._values = {name: values[name] for name in economy._equations.names}
        self._values |= economy._equations.anchors(values)
        self._calibrated, self._linearised = list(calibrated), dict[Any, Any]()
        for population in populations.values():
            solved(population.solution).population = population

    @property
    def solution(self) -> Any:
        """The household's `Solution`; with several groups, a dictionary of theirs."""
        return by_group({name: own.solution for name, own in self._populations.items()}, "solution")

    @property
    def distribution(self) -> Any:
        """The `Distribution` likewise. With a finite horizon it is that of a cohort, by age."""
        found = {name: own.distribution for name, own in self._populations.items()}
        return by_group(found, "distribution")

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
        parts = self.economy, self._values, self.residuals, self._populations, self._calibrated
        return Equilibrium, parts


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
        As for `stationary`. With several groups, each may be a dictionary by group.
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
    free = [*economy.unknowns, *economy.params]
    ranges, pinned = _ranges(economy, by_name(unknowns, "unknowns", free))
    for name in extra.keys() & equations.targets.keys():
        raise ModelError(f"the economy already has a target '{name}'. Give this one another name.")
    wanted = equations.targets | equations.wired("target", extra)
    if not len(ranges) <= len(wanted) <= len(ranges) + len(pinned):
        raise ModelError(
            f"there are too {'few' if len(wanted) < len(ranges) else 'many'} targets: "
            f"{list(wanted)} for the unknowns {list(ranges)}. Give one for each."
        )
    settings, known = dict[GroupName, Settings](), start._populations if start else {}
    for key, group in equations.groups.items():
        own = Settings(*(_of_group(x, key, equations.groups) for x in (n, accuracy, initial)))
        own = known[key].settings if key in known and all(x is None for x in own[:3]) else own
        settings[key] = own._replace(
            growth=economy.growth if group.model.horizon else 0.0,
            group=key,
            has_thresholds=any(getattr(x, "where", None) for x in group.outputs.values()),
        )
    models = {name: traced(group.model) for name, group in equations.groups.items()}
    search = _Search(economy, models, pinned, wanted, settings, start)
    return search.equilibrium(ranges, method, check, tol, progress)


def moved_equilibrium(
    steady: Equilibrium, changes: Mapping[str, Any], is_first: bool = False
) -> Equilibrium:
    """Return the steady state at other parameters, of the household as it was traced.

    If the old one `is_first` on a path, ``steady_`` names keep its values.
    A name with a unit root keeps its level.
    """
    economy, old = steady.economy.with_params(**changes), steady.economy._equations
    pins = drift_of(old, old.slopes(steady, old.moved_by(old.unknowns)), economy.unknowns).pins
    pinned = old.anchors(steady, is_first) | {name: steady[name] for name in pins}
    ranges = {name: ends for name, ends in economy.unknowns.items() if name not in pins}
    solutions = {name: own.solution for name, own in steady._populations.items()}
    models = {name: solved(solution).model.public for name, solution in solutions.items()}
    settings = {name: own.settings for name, own in steady._populations.items()}
    search = _Search(economy, models, pinned, economy._equations.targets, settings, steady)
    ways = [(solution.method, solved(solution).check) for solution in solutions.values()]
    return search.equilibrium(ranges, *(ways or [(DEFAULT_METHOD, None)])[0], 1e-9, False)


class _Search:
    """Evaluates an economy at rest, at one guess after another."""

    def __init__(
        self,
        economy: Economy,
        models: dict[GroupName, Model],
        pinned: dict[str, float],
        targets: dict[str, Equation],
        settings: dict[GroupName, Settings],
        start: Equilibrium | None,
    ) -> None:
        self._equations, self._pinned, self._targets = economy._equations, pinned, targets
        self._economy, self._models = economy, models
        self._settings, self._start = settings, start

    def equilibrium(
        self,
        ranges: dict[str, tuple[float, float]],
        method: Any,
        check: str | None,
        tol: float,
        progress: bool,
    ) -> Equilibrium:
        def warm(solver: Solver) -> Trial:
            return self._root(solver, ranges, tol, progress)

        def cold(solver: Solver) -> Trial:
            return warm(lambda model, _: solver(model, None))

        with np.errstate(all="ignore"):
            found = checking_the_last(warm, method, TIGHT, check)
            if not all(is_stable(own.solution) for own in found.outcome[1].values()):
                found = checking_the_last(cold, method, TIGHT, check)
        for message in found.said:
            warn(message)
        economy, (values, populations) = self._economy, found.outcome
        calibrated = {name: values[name] for name in ranges if name in economy.params}
        residuals = dict(zip(self._targets, found.gaps.tolist(), strict=True))
        economy = economy.with_params(**calibrated)
        return Equilibrium(economy, values, residuals, populations, calibrated)

    def _root(
        self, solver: Solver, ranges: dict[str, tuple[float, float]], tol: float, progress: bool
    ) -> Trial:
        box = np.reshape([*ranges.values()], (-1, 2)).T
        own = {name: x for model in self._models.values() for name, x in model.params.items()}
        own |= self._equations.params | dict(self._start or {})
        first = np.array([own.get(name, np.nan) for name in ranges], dtype=float)
        known, memory = self._start._populations if self._start else {}, Memory()
        for population in known.values():
            memory.trails |= population.memory.trails
        evaluate = functools.partial(self._evaluate, solver, memory)
        trials = Trials(list(ranges), box, evaluate, memory, progress)
        trials.last = _solutions(known)
        if len(ranges) == len(self._targets) == 1:
            return trials.root(bracket, first, tol)
        return trials.root(functools.partial(broyden, targets=list(self._targets)), first, tol)

    def _evaluate(
        self, solver: Solver, memory: Memory, guess: dict[str, float], near: Any
    ) -> tuple[Any, Array, Any]:
        found, near = dict[GroupName, Population](), near if type(near) is dict else {None: near}

        def population(group: Group, values: dict[str, Any]) -> Population:
            if group.name not in found:
                model = self._models[group.name]
                moved = (n for n in group.shared if not np.array_equal(values[n], model.params[n]))
                model = model.with_params(**{name: values[name] for name in moved})
                solution = solver(model, near.get(group.name))
                found[group.name] = populate(solution, self._settings[group.name], memory)
            return found[group.name]

        def measure(group: Group, names: list[str], values: dict[str, Any], read: Read) -> Any:
            levels = measured(population(group, values), group, names, values, read)
            for name in (name for name in names if not np.isfinite(levels[name])):
                raise ConvergenceError(
                    f"the aggregate '{name}' is {levels[name]} at {guess}."
                    + " Does anybody meet its condition?"
                    * bool(getattr(group.outputs[name], "where", None))
                )
            return levels

        values = self._equations.at_rest(self._pinned | guess, measure)
        every = {name: population(group, values) for name, group in self._equations.groups.items()}
        gaps = np.array([value_at_rest(target, values) for target in self._targets.values()])
        return _solutions(every), gaps, (values, every)


def measured(
    population: Population, group: Group, names: list[str], values: Mapping[str, Any], read: Read
) -> dict[str, float]:
    """Return some of a group's aggregates at rest."""
    entry = values.get(group.entry) if group.entry else None
    return {name: population.level(group.outputs[name], read, entry) for name in names}


def _solutions(populations: Mapping[GroupName, Population]) -> Any:
    found = {name: population.solution for name, population in populations.items()}
    return found.get(None, found)


def _of_group(given: Any, name: GroupName, groups: Collection[GroupName]) -> Any:
    """Return one group's part of a setting that may be a dictionary by group."""
    is_split = isinstance(given, Mapping) and given and all(key in groups for key in given)
    return given.get(name) if is_split else given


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
    """Rebuild an equilibrium of one household. Pickles of earlier releases name this function."""
    solution, distribution, settings = parts
    population = Population(solution, distribution, settings, Memory())
    return Equilibrium(economy, values, residuals, {None: population})
