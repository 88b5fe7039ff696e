"""The result of a transition."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.economy.arguments import Argument, Ends
from colloc.economy.course import Course
from colloc.economy.equilibrium import Equilibrium
from colloc.economy.flows import Crowd
from colloc.economy.given_prices import Question, in_full, in_the_end, to_first_order
from colloc.economy.groups import GroupName, by_group
from colloc.economy.households import Households
from colloc.economy.outputs import Aggregate, Output
from colloc.economy.population import Population
from colloc.economy.start import Start
from colloc.economy.welfare import Welfare
from colloc.errors import ModelError, UnknownName, suggest
from colloc.plots.responses import Responses
from colloc.population.following import Memory
from colloc.support.arrays import Array, read_only, whole
from colloc.support.caching import cached_property
from colloc.support.display import Printable
from colloc.support.frames import pandas


class Side(NamedTuple):
    """One population on a path.

    Attributes
    ----------
    before, after
        It at rest, at either end.
    inputs, entry
        The names of its parameters that move, and that of the mass that enters, if its size moves.
    crowd
        How date 0 finds it, if not at rest.
    """

    before: Population
    after: Population
    inputs: list[str]
    entry: str | None = None
    crowd: Crowd | None = None


class Transition(Printable, Responses):
    """Each name's path, in levels. `transition` makes it.

    With several groups, `solution`, `distribution` and `welfare` give dictionaries by group.

    Attributes
    ----------
    before, after
        The values at rest at either end; for an economy, each is an `Equilibrium`.
    residuals
        The path of each target, at the last iterate that was evaluated.
    history
        The relative size of each quasi-Newton step.
    """

    def __init__(
        self,
        paths: Mapping[str, Array],
        periods: int,
        ends: tuple[Mapping[str, Any], Mapping[str, Any]],
        sides: dict[GroupName, Side],
        usual: list[str],
        past: Mapping[str, Array],
        linear: bool = False,
    ) -> None:
        (self.before, self.after), self._sides, self.usual = ends, sides, usual
        self.periods, self._past, self._linear = periods, dict(past), linear
        self._paths = {
            name: read_only(paths[name] if name in paths else np.full(periods, float(value)))
            for name, value in self.after.items()
            if not np.ndim(value)
        }
        self.residuals: dict[str, Array] = {}
        self.history: list[float] = []

    @classmethod
    def _of_economy(
        cls,
        paths: Mapping[str, Array],
        periods: int,
        ends: tuple[Equilibrium, Mapping[str, Any]],
        crowds: Mapping[GroupName, Crowd],
        past: Mapping[str, Array],
        linear: bool = False,
    ) -> Transition:
        """Return that of an economy, from the paths of all that moves."""
        before, economy = ends[0], ends[0].economy
        after, sides = ends[1] if isinstance(ends[1], Equilibrium) else before, {}
        for name, group in economy._equations.groups.items():
            inputs = [own for own in group.shared if own in paths]
            populations = before._populations[name], after._populations[name]
            sides[name] = Side(*populations, inputs, group.entry, crowds.get(name))
        shocks = [name for name in paths if name in economy.params]
        usual = [*shocks, *economy.unknowns, *economy.aggregates, *economy.definitions]
        return cls(paths, periods, ends, sides, usual, past, linear)

    def solution(self, date: int) -> Any:
        """Return the household's values and policies at a date, for all ages, as a `Solution`."""
        return by_group(self._each(Course.solution, date), "solution")

    def distribution(self, date: int) -> Any:
        """Return the `Distribution` at a date. With a finite horizon its first axis is age."""
        return by_group(self._each(Course.distribution, date), "distribution")

    def at(self, date: int) -> Start:
        """Return the economy as a date finds it, as the `start` of a second surprise then."""
        crowds, is_economy = self._each(Course.crowd_at, date), isinstance(self.before, Equilibrium)
        # A household's parameters govern the move into the next date, and so count as lags.
        models = (side.before.solution.model for side in self._sides.values())
        lags = {name: 1 for model in models for name in model.params if name in self._paths}
        for name, shift, _ in self.before.economy._equations.arguments() if is_economy else ():  # type: ignore[attr-defined]
            lags |= {name: -shift} if name in self._paths and -shift > lags.get(name, 0) else {}
        past = {name: self._past.get(name, [self.before[name]]) for name in lags}
        return Start(
            crowds, {n: np.r_[x, self[n][: int(date)]][-lags[n] :] for n, x in past.items()}
        )

    def welfare(self, units: str = "consumption") -> Any:
        """Return the gains from this path over staying at rest, as a `Welfare`.

        They are in "utility", or the fraction by which all "consumption" would have had to rise.
        """
        if any(side.crowd for side in self._sides.values()):
            raise ModelError(
                "this path does not start at rest, so staying there is no alternative. Compare its "
                "`solution(0)` with another by `welfare`."
            )
        found = {}
        with np.errstate(all="ignore"):
            for name, side in self._sides.items():
                course = self._courses[name].for_a_unit_mass(Crowd.of(side.before))
                found[name] = Welfare(course, side.before, units)
        return by_group(found, "welfare")

    def decompose(self, name: str) -> dict[str, Array]:
        """Return, for each of the household's inputs, the change in an aggregate if it alone moved.

        Entry is one of them, and so is any name of the economy that the aggregate reads, and any
        "start". The parts of a linear path add up to its response. Those of a nonlinear one leave
        out how the inputs interact.
        """
        outputs = self._aggregates()
        if name not in outputs:
            raise ModelError(
                f"only an aggregate of the households has parts, and '{name}' is none. "
                f"{suggest(name, outputs)}"
            )
        side, output = outputs[name]
        with np.errstate(all="ignore"):
            return {
                source: self._answer(side.before, question)[0, :-1] - self.before[name]
                for source, question in self._one_at_a_time(side, {name: output}).items()
            }

    def to_frame(self) -> Any:
        """Return a pandas frame with a column for each name, indexed by date."""
        return pandas().DataFrame(self._paths).rename_axis("date")

    def __getitem__(self, name: str) -> Array:
        if name not in self._paths:
            raise UnknownName(f"the path has no '{name}'. {suggest(name, self._paths)}")
        return self._paths[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def __repr__(self) -> str:
        lines = [
            f"Transition over {self.periods} periods",
            f"{'':14}{'before':>13}{'date 0':>13}{'last':>13}",
        ]
        for name in self.usual:
            figures = (self.before[name], self[name][0], self[name][-1])
            lines.append(f"  {name:<12}" + "".join(f"{x:>13.6g}" for x in figures))
        return "\n".join(lines)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_courses"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_sides" not in state:  # An earlier release had one household, which started at rest.
            ends = [Population(*parts, Memory()) for parts in vars(self).pop("_populations")]  # type: ignore[call-arg]
            self._sides = {None: Side(ends[0], ends[1], vars(self).pop("_inputs"))}
            self._past, self._linear = {}, not self.history and isinstance(self.before, Equilibrium)

    @cached_property
    def _courses(self) -> dict[GroupName, Course]:
        found = {}
        for name, (before, after, inputs, entry, crowd) in self._sides.items():
            crowd = crowd or Crowd.of(before, self.before[entry] if entry else None)
            households, entering = Households(after, inputs), self[entry] if entry else None
            found[name] = Course(households, crowd, self._paths, self.periods, entering)
        return found

    def _each(self, ask: Callable[[Course, int], Any], date: Any) -> dict[GroupName, Any]:
        date = self._checked(date)
        with np.errstate(all="ignore"):
            return {name: ask(course, date) for name, course in self._courses.items()}

    def _aggregates(self) -> dict[str, tuple[Side, Aggregate]]:
        if not isinstance(self.before, Equilibrium):
            side = self._sides[None]
            return {name: (side, Output.named(name)) for name in self if name not in side.inputs}
        owners = self.before.economy._equations.owners.items()
        return {name: (self._sides[group.name], group.outputs[name]) for name, group in owners}

    def _one_at_a_time(self, side: Side, outputs: dict[str, Aggregate]) -> dict[str, Question]:
        """Return the questions in which one source of some aggregates moves, and no other."""
        # One more date tells whether a change lasts.
        paths = {name: np.append(path, self.after[name]) for name, path in self._paths.items()}
        ends, size = Ends(self.before, self.after, self._past, ()), self.periods + 1
        entry = self.before[side.entry] if side.entry else None
        rest = functools.partial(Argument.at_rest, values=self.before)
        entering = None if entry is None else np.full(size, entry)
        still, found = Question(outputs, size, {}, {}, rest, entering, entry), {}
        reads = [a for output in outputs.values() for a in output.reads if a.follows(paths)]
        for name in [*side.inputs, *(a.name for a in reads), *filter(None, [side.entry])]:
            found[name] = still._replace(
                paths={name: paths[name]} if name in side.inputs else {},
                reads={a: ends.read(a, paths[name]) for a in reads if a.name == name},
                entry=paths[name] if name == side.entry else entering,
            )
        return found | ({"start": still._replace(crowd=side.crowd)} if side.crowd else {})

    def _answer(self, before: Population, question: Question) -> Array:
        if self._linear:
            return to_first_order(before, question, False)
        return in_full((before, in_the_end(before, question.paths)), question)[0]

    def _checked(self, date: Any) -> int:
        if (found := whole(date, "the date", 0)) >= self.periods:
            raise ModelError(f"the path ends at date {self.periods - 1}, before {date}.")
        return found
