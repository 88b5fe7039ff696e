"""What a solution method provides. Stopping, history, progress and failure are in `solve`."""

from __future__ import annotations

import dataclasses
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from colloc.errors import ModelError, one_of
from colloc.maximise.search import Search
from colloc.model.description import Description
from colloc.solution.solved import HasOperator
from colloc.stages.period import Period
from colloc.stages.step import Start, Step
from colloc.support.arrays import whole
from colloc.support.runtime import check_size


class Method(HasOperator):
    """A frozen set of options, and an endless sequence of steps towards the fixed point."""

    _max_iter: ClassVar[int]

    @property
    def _may_settle(self) -> bool:
        """Whether no option asks for steps of its own, so that a longer chain's may serve."""
        return False

    def _patience(self, discount: float) -> float:
        """Return the iterations without progress after which there is no hope."""
        if self._max_iter < 1000:
            return 20  # Newton's method does not slow down with patience.
        howard = getattr(self, "howard", 0)
        return 50 + 5 / (1 - discount) / (1 + (50 if isinstance(howard, str) else howard))

    @abstractmethod
    def _start(self, period: Period) -> Start:
        """Return the method's own first guess."""

    @abstractmethod
    def _iterate(self, start: Start, tol: float) -> Iterator[Step]:
        """Yield a step for each iteration."""

    def __repr__(self) -> str:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        changed = [f.name for f in fields if getattr(self, f.name) != f.default]
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in changed)})"


def check_fits(method: Method, model: Description) -> None:
    """Raise `ModelError` if the method does not fit the model."""
    method._operator(model)


def checked_search(search: str, scan: int) -> Search:
    """Return the max step that a method's options describe."""
    one_of("search", search, ("polish", "golden", "brent"))
    check_size(scan := whole(scan, "scan", 3), "this scan of a control")
    return Search(search, scan)


def does_not_fit(method: Method, feature: str, other: str = "Collocation()") -> ModelError:
    """Return the error for a model with a feature that the method cannot handle."""
    name = type(method).__name__
    return ModelError(f"{name} does not fit a model with {feature}. {other} does.")
