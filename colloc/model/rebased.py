"""A basis that is made from parameters or the period, and then changed."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from colloc.basis.base import Basis
from colloc.basis.public import PublicBasis, numerics, public


class Rebased:
    """Stands among the states for a `maker` of bases, each of which is given to `change`.

    Only the maker is traced, so the trace of a model also serves it on other bases.
    """

    def __init__(self, maker: Callable[..., Any], change: Callable[[Basis], Basis]) -> None:
        earlier = maker.changes if isinstance(maker, Rebased) else ()
        self.maker: Callable[..., Any] = maker.maker if isinstance(maker, Rebased) else maker
        self.changes: tuple[Callable[[Basis], Basis], ...] = (*earlier, change)
        self.__signature__ = inspect.signature(self.maker)

    def __call__(self, *args: Any, **kwargs: Any) -> PublicBasis:
        """Make the basis, and change it."""
        return self.changed(self.maker(*args, **kwargs))

    def changed(self, made: Any) -> PublicBasis:
        """Return what becomes of a basis that the maker has made."""
        basis = numerics(made)
        for change in self.changes:
            basis = change(basis)
        return public(basis)
