"""Value iteration with tomorrow's state restricted to the nodes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from colloc.bellman.first_guess import first_guess
from colloc.bellman.max_step import Search
from colloc.bellman.operator import Bellman
from colloc.bellman.step import Step
from colloc.methods.grid_operator import GridBellman
from colloc.methods.method import Method, does_not_fit, one_of
from colloc.methods.start import Start, transfer
from colloc.methods.value_iteration import check_accelerations, check_bounds_apply, iterate_values
from colloc.methods.warm_up import smooth_solution
from colloc.model.description import Description

_FINE = 2000  # Nodes beyond which a concave problem starts from its smooth solution.


@dataclass(frozen=True, kw_only=True, repr=False)
class GridSearch(Method):
    """Choose tomorrow's state from the nodes of the basis, with no interpolation.

    It fits one continuous state, moved by one `Interval` linearly and without shocks, beside any
    discrete states and choices. Memory is linear in the nodes. Declared properties are checked
    on the result by brute force: at every state of a small grid, and at a sample of a large one.

    Parameters
    ----------
    monotone
        Whether tomorrow's best node never falls as today's rises.
    concave
        Whether the objective has one peak.
    howard, bounds
        As for `ValueIteration`.

    Examples
    --------
    >>> GridSearch(monotone=True, concave=True, howard=50, bounds=True)
    GridSearch(monotone=True, concave=True, howard=50, bounds=True)
    """

    monotone: bool = False
    concave: bool = False
    howard: int | str = 0
    bounds: bool = False

    _max_iter = 300_000

    def __post_init__(self) -> None:
        check_accelerations(self.howard, self.bounds)
        one_of("monotone", self.monotone, (False, True))
        one_of("concave", self.concave, (False, True))

    def _operator(self, model: Description) -> Bellman:
        check_bounds_apply(model, self.bounds)
        states, controls = model.space.continuous, model.intervals
        if not states and not controls:
            return Bellman(model, Search(), False)
        for kind, names in (("states", states), ("controls", controls)):
            if len(names) != 1:
                raise does_not_fit(self, f"{len(names) or 'no'} continuous {kind}")
        if model.wiring.uses([f":next:{states[0]}"], model.branches.values):
            raise does_not_fit(
                self, f"a random transition of '{states[0]}', which misses the nodes"
            )
        if model.by_age and model.at(1 % (model.horizon or 1)).space.bases != model.space.bases:
            raise does_not_fit(self, "nodes that change with age")
        if model.bias != 1 and model.horizon is None:
            raise does_not_fit(self, "present bias, under which choices among nodes cycle")
        return GridBellman(model, self.monotone, self.concave)

    def _iterate(self, bellman: Bellman, start: Start | None) -> Iterator[Step]:
        if start is None and self.concave and bellman.basis.node_count > _FINE:
            start = transfer(smooth_solution(Bellman(bellman.model, Search(), False)), bellman)
        start = start or Start(first_guess(bellman, sustained=False), None)
        return iterate_values(bellman, start, self.howard, self.bounds)
