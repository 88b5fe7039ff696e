"""One period of a model as a graph in its continuous states and controls.

It is traced once, at a sample of states and choices that covers every discrete state and choice.
Any other batch of problems gets its graph by substitution, and the sample shows where the
quantities inside the graph range.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from colloc.basis.base import Basis
from colloc.graph.cuts import depends_on
from colloc.graph.program import expand
from colloc.graph.rewriting import substituted
from colloc.graph.traced import Quantity, Traced, variable
from colloc.model.description import Description
from colloc.model.keys import transition_of
from colloc.model.space import locate
from colloc.model.wiring import Scope
from colloc.problems.problem import Problem
from colloc.support.arrays import Array, spread

_PIECES = 1024  # The most along one axis of a table, which is far more than any scan has trials.
_FEWEST = 32  # Feasible points of the sample, without which it shows nothing.


class Sample:
    """The sample, and variables for its states and for the levels of its controls.

    Attributes
    ----------
    kinds
        The number of combinations of a discrete state and the discrete choices. The sample begins
        with one problem of each.
    is_typical
        Whether most feasible choices stay near the domain. Where bounds are generous they do not,
        and a table would be spent on choices that make no sense.
    """

    def __init__(self, model: Description, basis: Basis, t: int | None) -> None:
        self.model, self.axes, discrete_count = model, basis.axes, model.space.discrete_count
        fineness = 2 if len(self.axes) == 1 else 1
        self._pieces = [min(axis.node_count * fineness, _PIECES) for axis in self.axes]
        count = max(4 * max(self._pieces), 512, 4 * discrete_count)
        self.draw = draw = np.random.default_rng(0)
        ranks = [np.arange(axis.node_count) for axis in self.axes]
        points = [
            np.interp(draw.uniform(0, rank[-1], count), rank, axis.nodes)
            for rank, axis in zip(ranks, self.axes, strict=True)
        ]
        if model.space.seen:
            picks = draw.integers(len(next(iter(model.space.seen.values()))), size=count)
            points += [x[picks] for x in model.space.seen.values()]
        self.sample = sample = Problem.at(
            model, points, model.as_reachable(np.arange(count) % discrete_count, t), t
        )
        self.kinds = discrete_count * model.options

        # Some trials lie on the bounds, so that a table reaches them.
        chosen = sample.choose(
            draw.uniform(-0.03, 1.03, (len(sample.free), sample.size)).clip(0, 1)
        )
        self.feasible = spread(sample.combine(chosen, None), (sample.size,)) > -np.inf
        sensible = np.count_nonzero(self.feasible & self._stays_near(chosen))
        self.is_typical = sensible >= max(0.9 * self.feasible.sum(), _FEWEST)
        self.states = {
            name: variable(sample.given[name])
            for name in [*model.space.continuous, *model.space.seen]
        }
        self.levels = {n: variable(spread(chosen[n], (sample.size,))) for n in sample.free}
        self.variables = [*self.states.values(), *self.levels.values()]
        self.scope = self.scope_of(sample)

    def scope_of(self, sample: Problem, /, **more: Traced) -> Scope:
        """Return the scope in which the sample's states and controls are the variables."""
        scope = Scope(self.model.wiring, self.states | self.levels | more, sample.scope)
        scope.shape = (sample.size,)
        return scope

    def kind(self, problem: Problem) -> Array:
        """Return the place in the sample of each problem's discrete state and discrete choices."""
        kind = problem.discrete
        for name, values in self.model.choices.items():
            kind = kind * len(values) + locate(values, problem.given[name])[0]
        return kind

    def at(self, outputs: Sequence[Quantity], problem: Problem, chosen: Scope) -> list[Quantity]:
        """Return what the outputs are for other problems, after the choice in `chosen`."""
        new = [*(problem.given[n] for n in self.states), *(chosen[n] for n in self.levels)]
        return substituted(outputs, self.variables, new, self.kind(problem))

    def breaks(self, cut: Sequence[Traced]) -> list[Array] | None:
        """Return quantiles of each quantity, as fine as the nodes of the state it stands for."""
        tomorrow, found = self.sample.outcomes(self.scope).points, []
        for x, taken in zip(cut, expand(cut, [], 0), strict=True):
            by_axis = list(zip(self._pieces, self.states.values(), tomorrow, strict=False))
            sources = [n for n, state, _ in by_axis if depends_on(x, state)]
            roots = [v for v in self.variables if depends_on(x, v)]
            fed = [n for n, _, later in by_axis if any(depends_on(later, v) for v in roots)]
            pieces = max(sources) if sources else min(fed or self._pieces)
            ranked = np.sort(taken.value[self.feasible])
            breaks = ranked[np.linspace(0, len(ranked) - 1, pieces + 1).astype(int)]
            breaks = breaks[np.diff(breaks, prepend=-np.inf) > 1e-9 * (breaks[-1] - breaks[0])]
            if len(breaks) < 2 or not np.isfinite(ranked[[0, -1]]).all():
                return None
            found.append(breaks)
        return found

    def _stays_near(self, chosen: Scope) -> Array:
        """Return where the likeliest draw leads to within one width of the domain."""
        shock_nodes, near = self.model.shock_nodes, np.ones(self.sample.size, dtype=bool)
        draws = {name: x[shock_nodes.fixed.argmax(), 0] for name, x in shock_nodes.values.items()}
        drawn = Scope(self.model.wiring, draws, chosen)
        for name, axis in zip(self.model.space.continuous, self.axes, strict=True):
            middle, width = (axis.lower + axis.upper) / 2, axis.upper - axis.lower
            near &= np.abs(drawn[transition_of(name)] - middle) <= 1.5 * width
        return near
