"""What a search maximises: many functions, each of a few *positions* that run from 0 to 1."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from colloc.support.arrays import Array
from colloc.support.routines import Routine, called_back


class Functions(NamedTuple):
    """Some of the functions that one pair of routines evaluates.

    Attributes
    ----------
    routine
        Given 0, it returns the routine whose first row is the value. Given 2, that whose rows go on
        with the gradient and the Hessian's upper triangle. With one position, three more rows may
        hold the same for a *known part* of the function, such as a reward.
    index
        Which functions these are.
    fixed
        Rows of leading positions, which are not searched over.
    cost
        The work of one evaluation.
    gamma
        If positive, the slope of the known part is a linear function to the power ``-gamma``.
    straighten
        A routine that takes positions and trial positions, and bends the step between them.
    feasible
        If given, which of all the functions can be above ``-inf``.
    walled
        Whether every kink is an edge of the feasible set, along which the caller searches too.
    """

    routine: Callable[[int], Routine]
    index: Array  # type: ignore[assignment]
    fixed: Array
    cost: int = 1
    gamma: float = 0.0
    straighten: Routine | None = None
    feasible: Array | None = None
    walled: bool = False

    @classmethod
    def of(cls, routine: Callable[[int], Routine], size: int, *rest: Any) -> Functions:
        """Return all the functions that `routine` evaluates. It is asked once for each order."""
        made: dict[int, Routine] = {}
        once = lambda order: made.get(order) or made.setdefault(order, routine(order))
        return cls(once, np.arange(size), np.empty((0, size)), *rest)

    @classmethod
    def in_python(cls, write: Callable[[Array, Array], Any], size: int, rows: int = 1) -> Functions:
        """Return functions of one position, of which ``write(index, positions)`` gives the rows."""

        def fill(index: Array, inputs: Array, out: Array) -> None:
            out[:] = write(index, inputs[0])

        routine = called_back(fill, 1, rows)
        return cls.of(lambda order: routine, size)

    @property
    def size(self) -> int:
        """The number of functions."""
        return len(self.index)

    def __call__(self, *positions: Any) -> Array:
        """Evaluate each function at its own positions, which may have a leading axis of trials."""
        trials = max([len(x) for x in positions if np.ndim(x) == 2], default=0)
        inputs = np.empty((len(self.fixed) + len(positions), max(trials, 1), self.size))
        for row, given in zip(inputs, [*self.fixed, *positions], strict=True):
            row[:] = given
        index = self.index if trials < 2 else np.tile(self.index, trials)
        values = self.routine(0)(index, inputs.reshape(len(inputs), -1))[0]
        return values.reshape(trials, self.size) if trials else values

    def take(self, index: Any) -> Functions:
        """Return some of the functions."""
        return self._replace(
            index=self.index[index], fixed=np.ascontiguousarray(self.fixed[:, index])
        )

    def given(self, position: Array) -> Functions:
        """Return the functions of the later positions."""
        return self._replace(fixed=np.vstack([self.fixed, position]))
