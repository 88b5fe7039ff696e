"""A variation in which each parameter changes at one date alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from colloc.derivatives.built import Arrays
from colloc.derivatives.steps import Direction
from colloc.derivatives.variation import Variation
from colloc.graph.traced import Quantity, Traced
from colloc.model.description import Description
from colloc.support.caching import cached_property

_OF_THE_DOMAIN = "ends", "nodes"


class Change(NamedTuple):
    """That a parameter is higher at the one date which lies `lead` periods ahead."""

    name: Any
    lead: int = 0


class Dated(Variation):
    """The effects of some changes on one `date`, at which agents have some `age`.

    A parameter governs the whole move to the next date, and so that date's domain. A direction
    whose change is None leaves the model alone.

    Parameters
    ----------
    built
        Gives the derivatives in a parameter of the arrays that are built for an age.
    """

    def __init__(
        self,
        model: Description,
        age: int,
        changes: Sequence[Change | None],
        built: Callable[[int, str], Arrays],
        date: int = 0,
        steps: list[Traced] | None = None,
    ) -> None:
        self._age, self._changes, self._date, self._slopes_of = age, changes, date, built
        directions = [Direction(change.name if change else "") for change in changes]
        super().__init__(model.at(age), directions, steps)

    def at(self, t: int | None) -> Variation:
        """Return the changes at this age, or at the next."""
        return self if t is None or t <= self._age else self.later

    @cached_property
    def earlier(self) -> Variation:  # type: ignore[override]
        """The changes of the date before."""
        return self._shifted(-1)

    @cached_property
    def later(self) -> Variation:  # type: ignore[override]
        """Those of the next date."""
        return self._shifted(1)

    def _shifted(self, shift: int) -> Dated:
        age = min(max(self._age + shift, 0), (self.model.horizon or 1) - 1)
        return Dated(
            self.model, age, self._changes, self._slopes_of, self._date + shift, self.steps
        )

    def _built_arrays(self) -> list[Arrays]:
        def felt(change: Change) -> Arrays:
            delay = self._date - change.lead
            slopes = self._slopes_of(self._age, change.name) if delay in (0, 1) else {}
            return {key: x for key, x in slopes.items() if (key[1] in _OF_THE_DOMAIN) == delay}

        return [felt(change) if change else {} for change in self._changes]

    def _params(self) -> dict[str, Quantity]:
        return {
            change.name: step + self.model.params[change.name] * 1.0
            for step, change in zip(self.steps, self._changes, strict=True)
            if change and change.lead == self._date
        }
