"""The expected value as a function of the post-decision state.

Today's states and controls shape tomorrow only through a few numbers, such as savings. On a spline
over those, a trial costs one evaluation instead of one for each draw of the shocks. Where a shock
stands in the way, as a risky return does between a portfolio and wealth, the spline comes after it.
"""

from __future__ import annotations

import copy

import numpy as np

from colloc.basis.bsplines import BSplines
from colloc.basis.product import join
from colloc.basis.shape import keep_shape
from colloc.graph.cuts import is_continuous, narrowest_cut
from colloc.graph.program import Program
from colloc.graph.rewriting import alike_points, merged, split_sums, substituted
from colloc.graph.traced import Quantity, variable
from colloc.maximise.sample import Sample
from colloc.model.preferences import expectation
from colloc.model.space import ShockNodes
from colloc.problems.outcomes import Outcomes
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.caching import cached_property
from colloc.tables.table import Table, Terminal
from colloc.tables.transform import CertaintyEquivalent, Transform


class PostDecision:
    """The narrowest cut between today and the draws, but for one shock that may come `before` it.

    Attributes
    ----------
    state
        The cut, at each node of that shock.
    is_smooth
        Whether tomorrow has no jump in it, which no spline would show.
    """

    def __init__(self, period_graph: Sample, before: str | None = None) -> None:
        self.period_graph, self.before, self._sample = period_graph, before, period_graph.sample
        model, drawn = period_graph.model, {}
        if before is not None:
            self._shock = shock = model.space.shocks[before]
            drawn[before] = variable(period_graph.draw.choice(shock.values, self._sample.size))
            self._sample = sample = self._sample.varied()
            sample.model = copy.copy(model)
            sample.model.shock_nodes = ShockNodes(
                model.space,
                model.shock_nodes.chains,
                model.at(min((sample.t or 0) + 1, (model.horizon or 1) - 1)).space,
                before,
            )
        self.draws = self._sample.model.shock_nodes.count
        self._scope = period_graph.scope_of(self._sample, **drawn) if drawn else period_graph.scope

        points, discrete, chances, shape = self._sample.outcomes(self._scope)
        self._outcomes = split_sums(
            merged([*points, discrete, chances, self._scope.drawn_discount])
        )[0]
        *points, discrete, chances, self._scope.drawn_discount = self._outcomes
        self._scope.outcomes = Outcomes(points, discrete, chances, shape)
        self._cut = narrowest_cut(self._outcomes, [*period_graph.variables, *drawn.values()])
        self.is_smooth = is_continuous(self._outcomes, self._cut)
        self.state: list[Quantity] = list(self._cut)
        if drawn:
            self.state = substituted(self._cut, [*drawn.values()], [shock.values[:, None, None]])

    @cached_property
    def basis(self) -> BSplines | None:
        """The splines of a table, if one can stand for the expectation."""
        period_graph = self.period_graph
        fits = self.is_smooth and 0 < len(self._cut) <= len(period_graph.axes) and self.draws > 1
        breaks = period_graph.breaks(self._cut) if fits else None
        return breaks and join([*map(BSplines, breaks)])  # type: ignore[return-value]

    @cached_property
    def classes(self) -> list[np.ndarray]:
        """A problem for each column of a table, and the column of each kind of problem."""
        outcomes = [y for y in self._outcomes if y is not None]
        return alike_points(outcomes, self._cut, self.period_graph.kinds)

    def exactly(self, continuation: Table | Terminal, state: list[Quantity]) -> Quantity:
        """Return the expectation over the draws that follow the `state`."""
        return substituted([self._sample.expect(self._scope, continuation)], self._cut, state)[0]

    def table(self, continuation: Table | Terminal) -> Table | None:
        """Return that expectation on splines, unless it is infinite somewhere."""
        if self.basis is None:
            return None
        free, members = [variable(0.0) for _ in self._cut], self.classes[0]
        points = np.array([x.repeat(len(members)) for x in self.basis.coordinates])
        routine = Program([self.exactly(continuation, [*free])], free).routine(0)
        expected = routine(np.tile(members, self.basis.size), points)
        transform = _common(continuation.transform)
        transformed = transform(expected.reshape(-1, len(members)))
        if not np.isfinite(transformed).all():
            return None
        basis = keep_shape(self.basis, transformed)
        return Table(basis, basis.fit(transformed), transform)

    def read(self, table: Table, state: list[Quantity]) -> Quantity:
        """Return the expectation over all draws, from a table."""
        values = table(state, self.classes[1], ())
        if self.before is None:
            return values
        return expectation(
            values, self._shock.probs[:, None, None], (), self.period_graph.model.risk_exponent
        )


def post_decision(period_graph: Sample) -> PostDecision:
    """Return the cut that leaves the fewest draws out of a table, or else the one before all."""
    whole, model = PostDecision(period_graph), period_graph.model
    if len(whole.state) <= len(period_graph.axes):
        return whole
    for name, shock in sorted(model.space.shocks.items(), key=lambda pair: len(pair[1].values)):
        plain = (
            model.space.draws.get(name) == (name,)
            and has_fixed_probs(shock)
            and shock.values.dtype.kind == "f"
        )
        if (
            plain
            and whole.draws > len(shock.values)
            and (part := PostDecision(period_graph, name)).basis
        ):
            return part
    return whole


def _common(transform: Transform) -> Transform:
    """Return a transform like this one that is the same in every discrete state."""
    if not isinstance(transform, CertaintyEquivalent):
        return transform
    largest = (float(np.max(x)) for x in (transform.annuity, transform.offset))
    return CertaintyEquivalent(transform.gamma, transform.shifted, *largest)
