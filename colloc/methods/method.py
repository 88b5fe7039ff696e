"""What a solution method provides. Stopping, history, progress and failure are in `solve`."""

from __future__ import annotations

import dataclasses
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

from colloc.bellman.max_step import Search
from colloc.bellman.operator import Bellman
from colloc.bellman.step import Step
from colloc.errors import ModelError
from colloc.methods.start import Start
from colloc.solution.solved import HasOperator
from colloc.support.arrays import whole
from colloc.support.runtime import check_size


class Method(HasOperator):
    """A frozen set of options, and an endless sequence of steps towards the fixed point."""

    _max_iter: ClassVar[int]

    def _patience(self, discount: float) -> float:
        """Return the iterations without progress after which there is no hope."""
        if self._max_iter < 1000:
            return 20  # Newton's method does not slow down with patience.
        howard = getattr(self, "howard", 0)
        return 50 + 5 / (1 - discount) / (1 + (50 if isinstance(howard, str) else howard))

    @abstractmethod
    def _iterate(self, bellman: Bellman, start: Start | None) -> Iterator[Step]:
        """Yield a step for each iteration, from `start` or from the method's own first guess."""

    def __repr__(self) -> str:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        changed = [f.name for f in fields if getattr(self, f.name) != f.default]
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in changed)})"


def iteration_limit(method: Method) -> int:
    """Return the iterations that a method gets by default."""
    return method._max_iter


def one_of(option: str, value: Any, allowed: tuple[Any, ...]) -> None:
    """Refuse a value that an option does not take."""
    if value not in allowed:
        raise ModelError(f"{option} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")


def max_step(search: str, scan: int) -> Search:
    """Return the max step that a method's options describe."""
    one_of("search", search, ("polish", "golden", "brent"))
    check_size(scan := whole(scan, "scan", 3), "this scan of a control")
    return Search(search, scan)


def does_not_fit(method: Method, feature: str, other: str = "Collocation()") -> ModelError:
    """Return the error for a model with a feature that the method cannot handle."""
    name = type(method).__name__
    return ModelError(f"{name} does not fit a model with {feature}. {other} does.")
