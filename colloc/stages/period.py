"""The one operator: a period of a model, as a chain of stages between two tables.

Backwards from the table of the expected value, with coefficients cᵉ::

    maximise   v(s, d) = max over x of reward + β Φ(s') cᵉ     for each discrete choice d
    choose     Φ c = the best v(s, d), or their log-sum
    expect     Φ cᵉ = (Π ⊗ I) Φ c                              for the period before

A finite horizon applies the chain once for each period, and an infinite one seeks its fixed point.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.moving import carried
from colloc.basis.shape import SHAPE_TOLERANCE, keep_shape
from colloc.model.description import Description
from colloc.problems.problem import Problem
from colloc.stages.annuities import Horizon, Horizons, choose_transform
from colloc.stages.audit import check_infeasible_states
from colloc.stages.decision import Decision, Hint
from colloc.stages.expect import Expect
from colloc.stages.maximise import Maximise
from colloc.stages.nodes import Nodes
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.tables.extrapolation import curved_tangent, restriction
from colloc.tables.marginal import IntegratedTable, InverseMarginal, MarginalTable, straightest
from colloc.tables.table import Continuation, Fit, Table, Terminal
from colloc.tables.transform import Transform

NO_HINT = Hint()


@dataclass(frozen=True, eq=False)
class Period:
    """The chain of one period, on the nodes of a basis. A method is a choice of these settings.

    Attributes
    ----------
    horizons
        What lies ahead of each period, from which the transform follows.
    uses_transform
        Whether tables hold a transform of the value, where one applies.
    restricted
        Whether their extrapolation keeps next states inside the domain.
    superlu
        Whether Newton's steps solve the whole block system, by SciPy's sparse LU.
    shape_tolerance
        The relative error in a slope beyond which a fit keeps the shape of its data by averaging.
    cuts
        Whether a longer chain may take its place, where the model's graph allows one.
    """

    nodes: Nodes
    maximise: Maximise
    horizons: Sequence[Horizon]
    uses_transform: bool = True
    restricted: bool = False
    superlu: bool = False
    shape_tolerance: float = SHAPE_TOLERANCE
    cuts: bool = False

    @classmethod
    def of(
        cls, model: Description, maximise: Maximise, grid: Basis | None = None, **settings: Any
    ) -> Period:
        """Return the first or only period of a model, by default on its own basis."""
        nodes = Nodes(model, model.period, grid or model.space.basis, maximise.compares_values)
        return cls(nodes, maximise, Horizons(model), **settings)

    @property
    def model(self) -> Description:
        """The model, with this period's states, shocks and expectations."""
        return self.nodes.model

    @property
    def t(self) -> int | None:
        """The period's number; None if the horizon is infinite."""
        return self.nodes.t

    @property
    def grid(self) -> Basis:
        """The basis at whose nodes it is solved."""
        return self.nodes.grid

    # The chain.

    def decide(
        self, problem: Problem, continuation: Continuation | None, hint: Hint, thorough: bool
    ) -> Decision:
        """Maximise and then choose, at any states. A `thorough` max step is a global one."""
        hint = hint._replace(multimodal=self.is_multimodal(hint))
        found = self.maximise(self.nodes, problem, continuation, hint, thorough)
        multimodal = hint.multimodal or found.multimodal
        return Decision(
            found.problem, continuation, found.positions, found.choice_values, multimodal
        )

    def best(
        self, continuation: Continuation | None, hint: Hint = NO_HINT, thorough: bool = False
    ) -> Decision:
        """Maximise and choose at the nodes, and refuse any that has no feasible choice."""
        problem = self.nodes.problem
        if hint.positions is not None and hint.positions.shape[1] != problem.size:
            hint = Hint(None, hint.multimodal)  # Another period has another number of draws.
        thorough |= self.is_multimodal(hint) and not self.maximise.local
        best = self.decide(problem, continuation, hint, thorough)
        if not np.isfinite(best.best).all():
            myopic = lambda part: self.decide(part, None, Hint(None, best.multimodal), True)
            check_infeasible_states(best, self.transform.positive, myopic)
        return best

    @cached_property
    def expect(self) -> Expect:
        """The stage that takes the expectation over the chains."""
        model = self.model
        return Expect(
            self.grid, model.transition_matrix, model.space.discrete_count, model.risk_exponent
        )

    def target(self, best: Decision, transform: Transform) -> Array:
        """Return the data at the nodes for yesterday's table, if today's choice is `best`."""
        return transform(self.expect(self.maximise.result(best)))

    def backward(self, best: Decision) -> Table:
        """Return yesterday's table."""
        transform = self.transform_for(best)
        return self.fit(self.target(best, transform), transform)

    def terminal(self) -> Terminal | None:
        """Return the continuation value of the last period."""
        last = self.model.at((self.model.horizon or 1) - 1)
        return None if self.model.terminal is None else Terminal(last, self.transform)

    def is_multimodal(self, hint: Hint) -> bool:
        """Return whether to expect rival peaks, as the best of several smooth values leads to."""
        return self.maximise.interpolates and (hint.multimodal or bool(self.model.choices))

    # Its tables.

    @cached_property
    def transform(self) -> Transform:
        """The transform of its table, unless the marginal values call for another."""
        if self.maximise.holds_values:
            return self.value_transform(self.model.transition_matrix)
        gamma = self.model.gamma
        return InverseMarginal(gamma) if gamma and self.uses_transform else Transform()

    def value_transform(self, transition: Any = None) -> Transform:
        """Return the transform of this period's value, or of its mean under `transition`."""
        ahead = self.horizons[self.t or 0]
        ahead = ahead if transition is None else ahead.after(transition)
        return choose_transform(self.model, ahead, self.uses_transform)

    def transform_for(self, best: Decision) -> Transform:
        """Return the transform under which the result of a choice is nearly straight."""
        if self.maximise.holds_values or not self.uses_transform:
            return self.transform
        marginals = self.maximise.result(best).reshape(-1, self.expect.discrete_count)
        # No consumption has a negative marginal utility, as that of a debt would be.
        if self.model.gamma and not (marginals < 0).any():
            return self.transform
        return straightest(self.grid.coordinates[0], marginals)

    def transform_like(self, other: Transform) -> Transform:
        """Return what stands here for the transform of a model with other parameters."""
        follows = self.maximise.holds_values or (self.model.gamma and other.positive)
        return self.transform if follows else other

    def table(self, fit: Fit, coefficients: Array) -> Table:
        """Return a table of the kind that its maximise stage reads."""
        kind: type[Table] = Table
        if not self.maximise.holds_values:
            kind = MarginalTable if len(self.model.intervals) == 1 else IntegratedTable
        return kind(fit.basis, coefficients, fit.transform, fit.extrapolation)

    def extrapolated(self, basis: Basis, coefficients: Array, transform: Transform) -> Table:
        """Return a table whose extrapolation is measured on itself.

        The tangent of a marginal value already curves the value, and nodes lead only to nodes.
        """
        extrapolation = None
        if self.maximise.compares_values:
            if self.restricted:
                extrapolation = restriction(self.model, basis, coefficients)
            else:
                extrapolation = curved_tangent(self.model, basis, coefficients, transform)
        return self.table(Fit(basis, transform, extrapolation), coefficients)

    def fit(self, transformed: Array, transform: Transform) -> Table:
        """Return the table that has these data at the nodes, and keeps their shape."""
        basis = keep_shape(self.grid, transformed, self.shape_tolerance)
        return self.extrapolated(basis, basis.fit(transformed), transform)

    def fit_like(self, fit: Fit, origin: Period) -> Fit:
        """Return what stands here for a fit of `origin`, whose model has other parameters."""
        basis = carried(fit.basis, origin.model.space.basis, self.model.space.basis)
        return Fit(basis, self.transform_like(fit.transform), fit.extrapolation)

    # Other chains like it.

    def at(self, t: int) -> Period:
        """Return the chain of period `t`."""
        return replace(self, nodes=self.nodes.at(t))

    def on(self, grid: Basis) -> Period:
        """Return the chain on another basis."""
        return self if grid is self.grid else replace(self, nodes=self.nodes.on(grid))

    def expecting(self, expected: dict[str, Table]) -> Period:
        """Return the chain in which the model's `expectations` are these functions."""
        return replace(self, nodes=self.nodes.under(self.model.expecting(expected)))

    def searching(self, **changes: Any) -> Period:
        """Return the chain whose `Search` has other settings."""
        if changes.items() <= vars(self.maximise.search).items():
            return self
        search = replace(self.maximise.search, **changes)
        return replace(self, maximise=replace(self.maximise, search=search))

    def on_values(self) -> Period:
        """Return the chain whose tables hold values, where this one's hold marginal values."""
        if self.maximise.holds_values:
            return self
        nodes = Nodes(self.model, self.t, self.grid)
        return replace(self, nodes=nodes, maximise=Maximise(self.maximise.search))
