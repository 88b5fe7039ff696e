"""Value iteration with tomorrow's state restricted to the nodes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from colloc.basis.bsplines import Hats
from colloc.errors import one_of
from colloc.methods.method import Method, does_not_fit
from colloc.methods.start import transfer
from colloc.methods.value_iteration import check_accelerations, check_bounds_apply, iterate_values
from colloc.methods.warm_up import smooth_solution
from colloc.model.description import Description
from colloc.model.keys import transition_of
from colloc.stages.among_nodes import TryNodes
from colloc.stages.first_guess import first_guess
from colloc.stages.maximise import Maximise
from colloc.stages.period import Period
from colloc.stages.step import Start, Step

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

    def _operator(self, model: Description) -> Period:
        check_bounds_apply(model, self.bounds)
        states, controls = model.space.continuous, model.intervals
        if not states and not controls:
            return Period.of(model, Maximise(), uses_transform=False)
        for kind, names in (("states", states), ("controls", controls)):
            if len(names) != 1:
                raise does_not_fit(self, f"{len(names) or 'no'} continuous {kind}")
        if model.wiring.uses([transition_of(states[0])], model.shock_nodes.values):
            raise does_not_fit(
                self, f"a random transition of '{states[0]}', which misses the nodes"
            )
        if model.by_age and model.at(1 % (model.horizon or 1)).space.bases != model.space.bases:
            raise does_not_fit(self, "nodes that change with age")
        if model.bias != 1 and model.horizon is None:
            raise does_not_fit(self, "present bias, under which choices among nodes cycle")
        basis = model.space.basis
        grid = basis if isinstance(basis, Hats) else Hats(basis.coordinates[0])
        maximise = TryNodes(monotone=self.monotone, concave=self.concave)
        return Period.of(model, maximise, grid, uses_transform=False, restricted=True)

    def _start(self, period: Period) -> Start:
        if self.concave and period.grid.node_count > _FINE:
            smooth = Period.of(period.model, Maximise(), uses_transform=False)
            return transfer(smooth_solution(smooth), period)
        return first_guess(period, sustained=False)

    def _iterate(self, start: Start, tol: float) -> Iterator[Step]:
        return iterate_values(start, tol, self.howard, self.bounds)
