"""Collocation: Newton's method on the Bellman equation at the nodes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from colloc.bellman.operator import Bellman
from colloc.bellman.step import Step
from colloc.methods.method import Method, max_step, one_of
from colloc.methods.newton import newton
from colloc.methods.start import Start, transfer
from colloc.methods.warm_up import bellman_steps, warm_up
from colloc.model.description import Description
from colloc.search.line import SCAN
from colloc.support.arrays import whole


@dataclass(frozen=True, kw_only=True, repr=False)
class Collocation(Method):
    """Solve ``Φ c = (Π ⊗ I) max(reward + discount * Φ(s') c)`` for c by Newton's method.

    It fits every model. A finite horizon needs no iteration, and is solved backwards.

    Parameters
    ----------
    transform
        "auto" approximates the certainty equivalent where the reward is `CRRA` and choices
        affect neither its weight nor the discount. None always approximates the value.
    warmup
        "monotone" starts from policy iteration on a small shape-preserving basis. A number
        starts from that many Bellman steps, which is less safe.
    search
        How the max step refines a peak: "polish" is Newton's method inside a bracket; "golden"
        and "brent" use no derivatives.
    scan
        The number of trials with which a global pass looks for peaks. It rises to at least 120
        by itself in a model with a `Choice`, or once there are several peaks.
    linear
        How Newton's equations are solved: "auto" picks a banded LU, a dense one or GMRES by their
        cost, and "superlu" is SciPy's `splu`.

    Examples
    --------
    >>> Collocation(transform=None, warmup=3, search="golden", linear="superlu")
    Collocation(transform=None, warmup=3, search='golden', linear='superlu')
    """

    transform: str | None = "auto"
    warmup: str | int = "monotone"
    search: str = "polish"
    scan: int = SCAN
    linear: str = "auto"

    _max_iter = 100

    def __post_init__(self) -> None:
        one_of("transform", self.transform, ("auto", None))
        one_of("linear", self.linear, ("auto", "superlu"))
        if self.warmup != "monotone":
            whole(self.warmup, "warmup, unless it is 'monotone',", 0)
        max_step(self.search, self.scan)

    def _operator(self, model: Description) -> Bellman:
        bellman = Bellman(model, max_step(self.search, self.scan), self.transform is not None)
        bellman.superlu = self.linear == "superlu"
        return bellman

    def _iterate(self, bellman: Bellman, start: Start | None) -> Iterator[Step]:
        if start is None and self.warmup == "monotone":
            start = warm_up(bellman)
        elif start is None:
            start = transfer(bellman_steps(bellman, int(self.warmup)), bellman)
        return newton(bellman, start)


DEFAULT_METHOD = Collocation()
