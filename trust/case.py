"""A model, the states at which to ask its solution, and the answers that it should give."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

import colloc as cl

Array = NDArray[np.float64]

GENERAL = frozenset({"default", "value"})
CONCAVE = GENERAL | {"time", "egm"}


@dataclass(frozen=True)
class Target:
    """The right values of one quantity at the test states; `nan` leaves a state out."""

    values: Array
    scale: Array | float

    @classmethod
    def relative(cls, values: Array) -> "Target":
        """Measure a positive quantity against itself."""
        return cls(values, np.abs(values))

    @classmethod
    def absolute(cls, values: Array) -> "Target":
        """Measure a quantity that touches zero against its range, or its size if that is more."""
        return cls(values, max(np.ptp(values), np.abs(values).max()))

    def error(self, got: ArrayLike) -> float:
        """Return the largest scaled error, which is infinite if `got` holds a `nan`."""
        errors = np.abs(np.asarray(got, dtype=float) - self.values) / self.scale
        errors = np.where(np.isnan(errors), np.inf, errors)
        return float(np.max(errors, where=~np.isnan(self.values), initial=0))


# By the name of a control, a definition or a question, or "value" for the value function.
Targets = dict[str, Target]


@dataclass
class Case:
    """One random model, with all that is needed to score a solve of it.

    Attributes
    ----------
    states
        The test states, as arrays that broadcast.
    solve_reference
        Computes the targets. Its argument multiplies the size of its grids, so that the
        reference can be checked against itself.
    methods
        The methods that the manual says fit the model, grid search aside.
    grid
        Bases on which grid search can be right to 1%, by state, or None if it does not fit or
        would need too many nodes.
    questions
        How to read from a solution each target that is neither a policy nor the value.
    multipliers
        The targets that are multipliers, which grid search does not give.
    """

    model: cl.Model
    states: dict[str, NDArray]
    solve_reference: Callable[[int], Targets]
    methods: frozenset[str] = GENERAL
    grid: dict[str, cl.Linear] | None = None
    questions: dict[str, Callable[[cl.Solution], ArrayLike]] = field(default_factory=dict)
    multipliers: frozenset[str] = frozenset()
    family: str = ""
    seed: int = 0
    description: str = ""

    @cached_property
    def reference(self) -> Targets:
        """The targets, computed when first asked for."""
        return self.solve_reference(1)

    def fits(self, method: str) -> bool:
        """Say whether the method is expected to solve this case."""
        return self.grid is not None if method == "grid" else method in self.methods

    def reference_error(self) -> float:
        """Return how far the reference moves when its grids are doubled."""
        finer = self.solve_reference(2)
        return max(
            target.error(np.where(np.isnan(finer[name].values), target.values, finer[name].values))
            for name, target in self.reference.items()
        )
