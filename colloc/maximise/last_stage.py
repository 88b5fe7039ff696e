"""The last stage of a choice: one control, given the few numbers that all before it leave behind.

Whoever has chosen hours saves out of cash, whatever gave that cash; whoever has bought a house
saves as one who kept it. So that control is solved once, on a grid over those numbers, and the
other controls are searched with its policy in place.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from colloc.basis.bsplines import Averager
from colloc.basis.product import join
from colloc.graph.cuts import depends_on, is_continuous, narrowest_cut
from colloc.graph.program import expand
from colloc.graph.rewriting import alike_points, merged, split_sums, substituted
from colloc.graph.traced import Quantity, Traced, variable
from colloc.maximise.post_decision import PostDecision
from colloc.model.keys import DISCOUNT, ELASTICITY, REWARD, bounds_of
from colloc.model.preferences import utility, weighted
from colloc.problems.span import Span
from colloc.support.arrays import Array, spread
from colloc.support.caching import cached_property


class Savings(NamedTuple):
    """What makes a stage a savings problem: one of its states is cash, to be spent or saved.

    Attributes
    ----------
    cash
        Which state that is.
    saved, spent
        By class, the rise in the control with cash that keeps tomorrow, or today, as it is.
    thrifty
        Whether a higher control saves more.
    """

    cash: int
    saved: Array
    spent: Array
    thrifty: bool


class LastStage:
    """The part of the objective that `control` moves, and the narrowest cut before it.

    Attributes
    ----------
    state
        That cut.
    now, discount, post_decision
        The part of today's reward, the discount and the post-decision state, made from the cut.
    """

    def __init__(self, after: PostDecision, control: str) -> None:
        self.after, self.control, self.period_graph = after, control, after.period_graph
        scope, model = self.period_graph.scope, self.period_graph.model
        self.level = self.period_graph.levels[control]
        reward, discount = scope[REWARD], weighted(model.bias, scope[DISCOUNT])
        if model.recursive:
            # An increasing function of the value is a sum.
            reward = (1 - discount) * utility(reward, 1 / model.constants[ELASTICITY])
        bounds = [scope[key] for key in bounds_of(control)]
        parts, late = split_sums(merged([reward, *bounds, discount, *after.state]), [self.level])
        self.now, (self._lower, self._upper, self.discount, *self.post_decision) = (
            late[0],
            parts[1:],
        )
        self.steers = any(depends_on(x, self.level) for x in parts[3:])
        self._outputs = [self.now, *parts[1 : None if self.steers else 3]]
        others = [x for x in self.period_graph.variables if x is not self.level]
        self.state = narrowest_cut(self._outputs, others, [self.level])

    @cached_property
    def breaks(self) -> list[Array] | None:
        """A grid over the state, if that is no wider than the model's own."""
        narrow = 0 < len(self.state) <= len(self.period_graph.axes)
        return self.period_graph.breaks(self.state) if narrow else None

    @cached_property
    def grid(self) -> Averager:
        """Multilinear interpolation on that grid."""
        return join([Averager(x, 1) for x in self.breaks or ()])  # type: ignore[return-value]

    @cached_property
    def classes(self) -> list[Array]:
        """One kind of problem for each class whose stages are alike, and each kind's class."""
        later = [self.after.classes[1]] * self.steers
        return alike_points(self._outputs + later, self.state, self.period_graph.kinds)

    def later(self, expected: Quantity) -> Quantity:
        """Return what is added to `now`, given the expected value at `post_decision`."""
        model = self.period_graph.model
        if model.recursive:
            expected = utility(np.exp(expected), 1 / model.constants[ELASTICITY])
        return weighted(self.discount, expected) if self.steers else 0.0

    def at(self, output: Quantity, state: Sequence[Array], level: Quantity, kinds: Array) -> Traced:
        """Return what an output is at other states and levels of the control."""
        return substituted([output], [*self.state, self.level], [*state, level], kinds)[0]

    def span(self, state: Sequence[Array], kinds: Array) -> Span:
        """Return the control's interval at some states."""
        bounds = substituted([self._lower, self._upper], self.state, state, kinds)
        lower, upper = (spread(y.value, kinds.shape) for y in expand(bounds, [], 0))
        return Span(lower, upper, self.period_graph.model.space.scale)

    @cached_property
    def savings(self) -> Savings | None:
        """The savings problem that this is throughout the sample, with a concave reward."""
        outputs = [self.now, self.discount, *self.post_decision]
        smooth = self.after.is_smooth and is_continuous(outputs, [self.level])
        if not (self.steers and self.breaks and smooth):
            return None
        free = [variable(y.value) for y in expand([*self.state, self.level], [], 0)]
        outputs = substituted(outputs, [*self.state, self.level], free)
        (now, *later), live = expand(outputs, free), self.period_graph.feasible
        live = live & np.isfinite(now.gradient).all(axis=0)
        slope, curvature = now.gradient[-1][live], now.hessian[-1, -1][live]
        if not (live.any() and curvature.max() < 0 and (slope.max() < 0 or slope.min() > 0)):
            return None

        # Every row of derivatives in tomorrow's, by variable, and then by point.
        rows = np.hstack([y.gradient.reshape(len(free), -1, len(live)) for y in later])[..., live]
        classes = np.resize(self.classes[1], len(live))[live]
        for k in range(len(self.state)):
            saved = self._offsetting(rows[k], rows[-1], classes)
            spent = self._offsetting(now.gradient[k, None][:, live], slope[None], classes)
            # Cash that is not saved has to add to today's reward.
            if saved is not None and spent is not None and ((spent - saved) * slope[0] < 0).all():
                return Savings(k, saved, spent, bool(slope[0] < 0))
        return None

    def _offsetting(self, by_state: Array, by_level: Array, classes: Array) -> Array | None:
        """Return the rate, by class, at which the control undoes all effects of a state, if any."""
        rates = -(by_state * by_level).sum(axis=0) / (by_level**2).sum(axis=0)
        known = np.isfinite(rates)
        if not known.any():
            return None
        rate = np.full(len(self.classes[0]), rates[known][0])
        rate[classes[known]] = rates[known]
        left = np.abs(by_state + rate[classes] * by_level) - 1e-6 * np.abs(by_state)
        return None if (left[:, known] > 0).any() else rate


def last_stage(after: PostDecision) -> LastStage | None:
    """Return a stage that fits on a grid: a savings problem if there is one."""
    model, stages = after.period_graph.model, []
    bounds = [key for name in model.intervals for key in bounds_of(name)]
    for name in reversed(model.intervals):
        if not model.wiring.uses(bounds, [name]) and (stage := LastStage(after, name)).breaks:
            if stage.savings:
                return stage
            stages.append(stage)
    return stages[0] if stages and len(model.intervals) > 1 else None
