"""The result of a transition."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from colloc.core import Solution
from colloc.economy.course import Course
from colloc.economy.equilibrium import Equilibrium
from colloc.economy.given_prices import in_full, in_the_end, to_first_order
from colloc.economy.households import Households
from colloc.economy.population import Population
from colloc.economy.welfare import Welfare
from colloc.errors import ModelError, UnknownName, suggest
from colloc.plots.responses import Responses
from colloc.population.distribution import Distribution
from colloc.population.following import Memory
from colloc.support.arrays import Array, read_only, whole
from colloc.support.caching import cached_property
from colloc.support.display import Printable
from colloc.support.frames import pandas


class Transition(Printable, Responses):
    """Each name's path, in levels. `transition` makes it.

    Attributes
    ----------
    before, after
        The values at rest at either end; for an economy, each is an `Equilibrium`.
    residuals
        The path of each target, at the last iterate that was evaluated.
    history
        The relative size of each quasi-Newton step.
    """

    _linear = False  # For pickles of earlier releases.

    def __init__(
        self,
        paths: Mapping[str, Array],
        ends: tuple[Mapping[str, Any], Mapping[str, Any]],
        populations: tuple[Population, Population],
        usual: list[str],
        linear: bool = False,
    ) -> None:
        self._linear = linear
        (self.before, self.after), self._populations, self.usual = ends, populations, usual
        self.periods = len(next(iter(paths.values())))
        self._paths = {
            name: read_only(paths[name] if name in paths else np.full(self.periods, float(value)))
            for name, value in self.after.items()
            if not np.ndim(value)
        }
        self._inputs = [name for name in populations[0].solution.model.params if name in paths]
        self.residuals: dict[str, Array] = {}
        self.history: list[float] = []

    def solution(self, date: int) -> Solution:
        """Return the household's values and policies at a date, for all ages."""
        with np.errstate(all="ignore"):
            return self._course.solution(self._checked(date))

    def distribution(self, date: int) -> Distribution:
        """Return the distribution at a date. With a finite horizon its first axis is age."""
        with np.errstate(all="ignore"):
            return self._course.distribution(self._checked(date))

    def welfare(self, units: str = "consumption") -> Welfare:
        """Return the gains from this path over staying at rest.

        They are in "utility", or the fraction by which all "consumption" would have had to rise.
        """
        with np.errstate(all="ignore"):
            return Welfare(self._course, units)

    def decompose(self, name: str) -> dict[str, Array]:
        """Return, for each of the household's inputs, the change in a mean if it alone moved.

        The parts of a linear path add up to its response. Those of a nonlinear one leave out how
        the inputs interact.
        """
        before = self._populations[0]
        if isinstance(self.before, Equilibrium):
            outputs = self.before.economy._equations.outputs
        else:
            outputs = {own: own for own in self if own not in self._inputs}
        if name not in outputs:
            raise ModelError(
                f"only a mean over the households has parts, and '{name}' is none. "
                f"{suggest(name, outputs)}"
            )
        parts, wanted = {}, [outputs[name]]
        with np.errstate(all="ignore"):
            for own in self._inputs:
                alone = {own: np.append(self[own], self.after[own])}
                if self._linear:
                    means = to_first_order(before, alone, wanted)
                else:
                    means = in_full((before, in_the_end(before, alone)), alone, wanted)[0]
                parts[own] = means[0, :-1] - self.before[name]
        return parts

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
        parts = [(p.solution, p.distribution, p.settings) for p in self._populations]
        state = {name: value for name, value in vars(self).items() if name != "_course"}
        return state | {"_populations": parts}

    def __setstate__(self, state: dict[str, Any]) -> None:
        populations = tuple(Population(s, d, own, Memory()) for s, d, own in state["_populations"])
        vars(self).update(state, _populations=populations)

    @cached_property
    def _course(self) -> Course:
        before, after = self._populations
        if not self._inputs:
            raise ModelError("no parameter of the household moves, so it stays as it was at rest.")
        return Course(Households(after, self._inputs), before, self._paths)

    def _checked(self, date: Any) -> int:
        if (found := whole(date, "the date", 0)) >= self.periods:
            raise ModelError(f"the path ends at date {self.periods - 1}, before {date}.")
        return found
