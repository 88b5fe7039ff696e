"""One graph for all the periods of a model, specialised for each discrete option."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from colloc.cuts.expressions import Expression, Graph, NoCutError, ancestors
from colloc.cuts.layout import OPTION, TIME, Layout
from colloc.cuts.numbers import Number, is_exactly, tidy
from colloc.cuts.reading import Reader
from colloc.model import keys
from colloc.model.description import Description
from colloc.model.lookup import locate
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array

_JUMPS = {"less", "less_equal", "equal", "not_equal", "sign", "floor", "rint", "trunc"}
_JUMPS |= {"floor_divide", "where"}


class Option(NamedTuple):
    """What is left of a period once its discrete choices are made.

    Attributes
    ----------
    reward
        Its constant is ``-inf`` where the option is ruled out.
    bounds, pinned
        The interval of each control that is free, and the level of each that is not.
    next_states, next_discrete
        Tomorrow's continuous states, and the position of its discrete one.
    chances
        The probabilities of each shock, by its axis.
    kernel
        The random part of the discount.
    integrands
        That of which each of the model's `expectations` is tomorrow's mean.
    enjoyed
        What the reward takes a logarithm or a concave power of, such as consumption.
    """

    reward: Expression
    bounds: dict[str, tuple[Expression, Expression]]
    pinned: dict[str, Expression]
    discount: Number
    next_states: list[Expression]
    next_discrete: Number
    chances: dict[int, Number]
    kernel: Number
    integrands: dict[str, Expression]
    enjoyed: list[Expression]


class PeriodGraph:
    """A model as expressions.

    Attributes
    ----------
    states
        The variables of the continuous states.
    seen, seen_chances
        The variables of the shocks that are seen first, with their values; and their probabilities.
    terminal
        The terminal value, in those; None if there is none.
    matrices, moves
        Each chain's matrix in each period, by the axis of its next value; and those as a number.
    """

    def __init__(self, model: Description) -> None:
        _check_kind(model)
        self.model, self.layout = model, (layout := Layout(model))
        self.graph = graph = Graph(layout.ndim)
        self.states = [graph.variable(name) for name in model.space.continuous]
        self.seen: dict[Expression, Array] = {}
        if layout.seen is not None:
            for name in model.space.seen:
                rows = [space.seen[name] for space in layout.spaces]
                self.seen[graph.variable(name)] = layout.padded(layout.seen, rows)
            chances: Any = [space.seen_probs for space in layout.spaces]
            self.seen_chances = layout.padded(layout.seen, chances, chances=True)
        self.matrices = {
            axis: [space.chains[name].matrix for space in layout.spaces]
            for name, axis in layout.tomorrow.items()
            if layout.shape[axis] > 1
        }
        self.moves: dict[int, Array] = {}
        for axis, own in self.matrices.items():
            own = own[:1] if all(matrix is own[0] for matrix in own) else own
            self.moves[axis] = np.reshape(own, (-1, *layout.shape_of(3 << (axis - 1))[1:]))
        self.terminal = None
        if model.terminal is not None:
            self.terminal = Reader(model, layout, graph, after=True)(keys.TERMINAL)
            _check_continuous([self.terminal])
            self.terminal = None if self.terminal is graph.of(0.0) else self.terminal
        whole = self._read(Reader(model, layout, graph))
        self.options = [_specialised(graph, whole, k) for k in range(model.options)]

    @property
    def largest_discount(self) -> float:
        """The most by which any option may weigh tomorrow."""
        return max(float(np.max(option.discount * option.kernel)) for option in self.options)

    def tomorrow(self, discrete: Number) -> Callable[[Array], Number]:
        """Return what turns a number of today's into tomorrow's, in some `discrete` state."""
        layout, space = self.layout, self.model.space
        index: list[Any] = [0] * layout.ndim
        index[TIME] = layout.along(TIME, layout.dates(1))
        for name, axis in layout.today.items():
            digit = tidy(discrete // space.strides[name] % layout.shape[axis])
            index[axis] = np.asarray(digit, dtype=np.int64)
        return lambda x: x[tuple([i if n > 1 else 0 for i, n in zip(index, x.shape, strict=True)])]

    def before_seeing(self, y: Expression) -> Expression:
        """Return the mean of a function of today's states over the shocks that are seen first."""
        if self.layout.seen is None:
            return y
        drawn = {x: self.graph.of(values) for x, values in self.seen.items()}
        (y,) = self.graph.rewritten([y], drawn)
        return self.graph("mean", y * self.seen_chances, detail=1 << self.layout.seen)

    def before_moves(self, discrete: Number) -> Number:
        """Return tomorrow's discrete state with each chain at today's value, as Π's rows are."""
        layout, space = self.layout, self.model.space
        if self.model.shock_nodes.chains:
            raise NoCutError("an expectation meets a transition that reads a chain's next value")
        for name, axis in layout.tomorrow.items():
            step = layout.numbered(1 << axis) - layout.numbered(1 << layout.today[name])
            discrete = discrete - step * space.strides[name]
        return tidy(discrete)

    def _read(self, read: Reader) -> Option:
        model, layout = self.model, self.layout
        reward = read(model.flow)
        for key in model.constraints:
            reward += np.where(read.number(key) >= 0, 0.0, -np.inf)
        bounds: Any = {n: tuple(map(read, keys.bounds_of(n))) for n in model.intervals}
        integrands = {name: read(keys.integrand_of(name)) for name in model.expectations}
        allowed = np.asarray(reward.constant) > -np.inf
        if model.reachable is not None:
            reached = np.zeros((layout.periods, model.space.discrete_count), dtype=bool)
            for own, discrete in zip(reached, model.reachable, strict=True):
                own[discrete] = True
            allowed = allowed & reached.reshape(layout.shape_of(1 << TIME | layout.states))
        discount = read.number(keys.DISCOUNT)
        _require(discount >= 0, allowed, "the discount is negative")
        if model.mortal:
            alive = read.number(keys.SURVIVAL)
            _require((alive >= 0) & (alive <= 1 + 1e-12), allowed, "survival is no chance")
        dying = read.number(keys.DYING) if model.bequeaths else 0.0
        if model.horizon and self.terminal is None:
            read.last_matters = model.bequeaths
            discount = discount * layout.along(TIME, np.arange(model.horizon)[::-1] > 0)
        allowed = allowed & (discount != 0)
        kernel = read.number(keys.KERNEL) if model.has_kernel else 1.0
        _require(kernel >= 0, allowed, "the discount is negative")
        chances = {
            layout.shocks[name]: self._chances(read, name, allowed) for name in model.space.draws
        }
        enjoyed = self._enjoyed(read, reward)
        if model.bequeaths:
            reward += self._mean(read(keys.BEQUEST) * kernel, chances) * dying
            read.last_matters = self.terminal is not None or not model.horizon
        if layout.seen is not None:
            chances[layout.seen] = self.seen_chances[layout.dates(1)]
        next_states = [read(keys.transition_of(name)) for name in model.space.continuous]
        discrete = self._next_discrete(read, allowed, chances)
        parts = discount, next_states, discrete, chances, kernel, integrands, enjoyed
        return Option(reward, bounds, {}, *parts)

    def _mean(self, y: Expression, chances: dict[int, Number]) -> Expression:
        """Return the mean over the shocks and the chains' moves that an expression reads."""
        drawn = y.needs & (self.layout.draws | self.layout.moves)
        for axis, own in (chances | self.moves).items():
            y = y * own if drawn >> axis & 1 else y
        return self.graph("mean", y, detail=drawn) if drawn else y

    def _enjoyed(self, read: Reader, reward: Expression) -> list[Expression]:
        if keys.CONSUMPTION in self.model.wiring.functions:
            found = [read(keys.CONSUMPTION)]
        else:
            curves = [part for part in ancestors([reward]) if part.op in ("log", "power")]
            exponents = (part.args[-1].detail if part.op == "power" else 0.0 for part in curves)
            found = [
                part.args[0]
                for part, p in zip(curves, exponents, strict=True)
                if (part.args[-1].op == "number" and np.all(p < 1)) or part.op == "log"
            ]
        controls = sum(self.graph.variable(name).needs for name in self.model.intervals)
        return [x for x in dict.fromkeys(found) if x.needs & controls]

    def _chances(self, read: Reader, name: str, allowed: Array) -> Number:
        layout, axis = self.layout, self.layout.shocks[name]
        if has_fixed_probs(self.model.space.shocks[name]):
            return layout.padded(axis, [space.shocks[name].probs for space in layout.spaces], True)

        def joined(parts: list[Any]) -> Array:
            ones = np.ones((1,) * layout.ndim)
            return np.concatenate(np.broadcast_arrays(ones, *parts)[1:], axis)

        chances = read.number(keys.probs_of(name), joined) * np.ones(layout.shape_of(1 << axis))
        adds_up = np.abs(chances.sum(axis, keepdims=True) - 1) <= 1e-6
        _require(adds_up & (chances >= -1e-12), allowed, f"'{name}' has no probabilities")
        return chances

    def _next_discrete(self, read: Reader, allowed: Array, chances: dict[int, Number]) -> Number:
        layout, space, discrete = self.layout, self.model.space, 0.0
        for name, axis in layout.today.items():
            if name in space.chains:
                digit = layout.numbered(1 << layout.tomorrow.get(name, axis))
            else:

                def position(landing: Any, values: Array = space.discrete[name]) -> Array:
                    at, found = locate(values, landing)
                    return np.where(found, at, -1)

                digit = read.number(keys.transition_of(name), position)
                if np.min(digit) < 0:
                    for own in chances.values():
                        allowed = allowed & (own != 0)
                    _require(digit >= 0, allowed, f"'{name}' leaves its values")
            discrete = discrete + np.maximum(digit, 0.0) * space.strides[name]
        return discrete


def _specialised(graph: Graph, whole: Option, k: int) -> Option:
    def of_option(x: Number) -> Number:
        return x[:, k : k + 1] if np.ndim(x) and x.shape[OPTION] > 1 else x

    bounds, pinned, levels = {}, {}, dict[Expression, Expression]()
    for name, ends in whole.bounds.items():
        lower, upper = graph.rewritten(ends, levels, of_option)
        if lower is upper:
            levels[graph.variable(name)] = pinned[name] = lower
        else:
            bounds[name] = lower, upper
    roots = [whole.reward, *whole.next_states, *whole.integrands.values()]
    reward, *rest = graph.rewritten(roots, levels, of_option)
    next_states, integrands = rest[: len(whole.next_states)], rest[len(whole.next_states) :]
    readers = [reward, *rest, *(end for pair in bounds.values() for end in pair)]
    for name, (lower, upper) in [*bounds.items()]:
        idle = not any(y.reads(graph.variable(name)) for y in readers)
        plain = lower.op == upper.op == "number" and np.isfinite(lower.detail).all()
        if idle and plain and np.all(lower.detail <= upper.detail):
            pinned[name] = bounds.pop(name)[0]
    if not is_exactly(reward.constant, -np.inf):
        _check_continuous([*readers, *pinned.values()])
    return Option(
        reward,
        bounds,
        pinned,
        tidy(of_option(whole.discount)),
        next_states,
        tidy(of_option(whole.next_discrete)),
        {axis: of_option(x) for axis, x in whole.chances.items()},
        tidy(of_option(whole.kernel)),
        dict(zip(whole.integrands, integrands, strict=True)),
        graph.rewritten(whole.enjoyed, levels, of_option),
    )


def _check_kind(model: Description) -> None:
    if model.recursive or model.acting.bias != 1:
        raise NoCutError("its preferences are not a discounted sum")
    if any(values.dtype.kind != "f" for values in model.space.seen.values()):
        raise NoCutError("a shock that is seen before the choice has whole numbers or labels")


def _check_continuous(roots: list[Expression]) -> None:
    """Refuse a jump, which no table holds. A guard may only repeat where utility is defined."""
    parts = ancestors(roots)
    if any(part.op in _JUMPS for part in parts):
        raise NoCutError("a function jumps as a continuous state or control moves")
    bases = {part.args[0] for part in parts if part.op in ("log", "power")}
    if any(part.op == "guard" and part.args[0] not in bases for part in parts):
        raise NoCutError("the reward rules out some levels of a continuous state or control")


def _require(holds: Any, where: Array, fault: str) -> None:
    """Leave a faulty model to the shortest chain, which says where the fault is."""
    if holds is not True and np.any(where & ~np.asarray(holds)):
        raise NoCutError(fault)
