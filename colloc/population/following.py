"""Distributions at one set of parameters after another, each of which starts from the last."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from colloc.population.distribution import Distribution
from colloc.population.settling import EXACT
from colloc.support.arrays import Array


class Trail(NamedTuple):
    """The distributions that have shared a grid.

    Attributes
    ----------
    limits
        How coarse each axis may get before its error is measured again.
    age, masses
        How many came before the `last`, and the masses of the latest few of those.
    """

    last: Distribution
    limits: list[float]
    age: int = 0
    masses: tuple[Array, ...] = ()


class Memory:
    """What a search over parameters keeps of its distributions.

    They share a grid, so that their moments are smooth in the parameters. That is replaced only
    if the mass moves to where it is too coarse.

    Attributes
    ----------
    regrids
        How often that has happened.
    tol
        The mass that may still move in a period.
    label
        What tells apart populations with the same states.
    """

    def __init__(self, tol: float = EXACT) -> None:
        self.trails: dict[Hashable, Trail] = {}
        self.regrids, self.tol = 0, tol
        self.label: Hashable = None

    @contextmanager
    def in_use(self, label: Hashable = None) -> Iterator[None]:
        """Let every distribution that is found inside start from this memory."""
        token, self.label = _current.set(self), label
        try:
            yield
        finally:
            _current.reset(token)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Memory, ()


_current: ContextVar[Memory | None] = ContextVar("memory", default=None)


def current_memory() -> Memory | None:
    """Return the memory that is in use, if there is one."""
    return _current.get()
