"""Collocation: Newton's method on the Bellman equation at the nodes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from colloc.errors import one_of
from colloc.methods.method import Method, checked_search
from colloc.methods.newton import newton
from colloc.methods.start import transfer
from colloc.methods.warm_up import bellman_steps, warm_up
from colloc.model.description import Description
from colloc.search.line import SCAN
from colloc.stages.first_guess import first_guess
from colloc.stages.maximise import Maximise
from colloc.stages.period import Period
from colloc.stages.step import Start, Step
from colloc.support.arrays import whole


@dataclass(frozen=True, kw_only=True, repr=False)
class Collocation(Method):
    """Solve the Bellman equation at the nodes, for the coefficients, by Newton's method.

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
        How Newton's equations are solved: "auto" eliminates the value's coefficients, and picks a
        banded LU, a dense one or GMRES by their cost. "superlu" gives SciPy's `splu` the whole
        block system, in the coefficients of the value and of the expected value.

    Examples
    --------
    >>> Collocation(scan=60)
    Collocation(scan=60)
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
        checked_search(self.search, self.scan)

    @classmethod
    def classic(cls) -> Collocation:
        """Return the textbook's scheme.

        It approximates the value itself, warms up with three Bellman steps, and maximises by
        golden section. Its Newton steps solve, by SciPy's sparse LU, for the coefficients of the
        value and of the expected value together.

        Examples
        --------
        >>> Collocation.classic()
        Collocation(transform=None, warmup=3, search='golden', linear='superlu')
        """
        return cls(transform=None, warmup=3, search="golden", linear="superlu")

    @property
    def _may_settle(self) -> bool:
        return self.linear == "auto" and self.warmup == "monotone"

    def _operator(self, model: Description) -> Period:
        maximise = Maximise(checked_search(self.search, self.scan))
        wanted, superlu = self.transform is not None, self.linear == "superlu"
        cuts = self.search == "polish"
        return Period.of(model, maximise, uses_transform=wanted, superlu=superlu, cuts=cuts)

    def _start(self, period: Period) -> Start:
        if self.warmup == "monotone":
            return warm_up(period)
        start = first_guess(period, sustained=period.transform.positive)
        start = bellman_steps(start, int(self.warmup))
        return transfer(start, start.period)

    def _iterate(self, start: Start, tol: float) -> Iterator[Step]:
        return newton(start, tol)


DEFAULT_METHOD = Collocation()
