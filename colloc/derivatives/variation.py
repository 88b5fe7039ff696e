"""A model whose parameters are variables of the graph.

Each direction has a variable, whose value is zero. Whatever has a known derivative, be it a
parameter, a chain's matrix or the coefficients, enters the graph as a line in those variables.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from colloc.core import Problem
from colloc.derivatives.built import SEEN_PROBS, Arrays, built_slopes
from colloc.derivatives.steps import Direction
from colloc.errors import ModelError
from colloc.graph.parameters import parameter, plain
from colloc.graph.program import expand
from colloc.graph.traced import Quantity, Traced, apply, is_traced
from colloc.linear.transition_matrix import TransitionMatrix
from colloc.model.description import Description
from colloc.model.keys import (
    BIAS,
    DISCOUNT,
    GAMMA,
    OF_BEQUEST,
    OF_REWARD,
    OF_TERMINAL,
    RISK_AVERSION,
    SHIFTED,
    TYPED,
    scale_of,
)
from colloc.model.preferences import mixture
from colloc.model.space import ShockNodes, Space
from colloc.model.wiring import Scope
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array
from colloc.support.caching import cached_property


class Variation:
    """The changes of one period of a model. Derivatives have a first axis of directions.

    Attributes
    ----------
    steps
        The variable of each direction, which all periods share.
    """

    def __init__(
        self, model: Description, directions: Sequence[Direction], steps: list[Traced] | None = None
    ) -> None:
        self.model, self.directions = model, directions
        self.steps = steps or [parameter() for _ in directions]
        self._built = self._built_arrays()
        self._periods = {model.period: self}
        self._constants = constants = Scope(model.wiring, self._params(), model.constants)
        if TYPED in model.constants:
            constants[TYPED] = lambda t: self.at(t).traced.space.typed
        self._shift_logarithms()

    def at(self, t: int | None) -> Variation:
        """Return the changes of another period. The first or the last stands for any beyond."""
        if t is None or not self.model.by_age:
            return self
        t = min(max(t, 0), (self.model.horizon or 1) - 1)
        if t not in self._periods:
            self._periods[t] = other = copy.copy(self)
            vars(other).pop("traced", None)
            other.model = model = self.model.at(t)
            other._built = [
                built_slopes(model, direction) if direction.name in model.aging_params else known
                for direction, known in zip(self.directions, self._built, strict=True)
            ]
        return self._periods[t]

    @property
    def earlier(self) -> Variation:
        """The changes of the period before, whose chains move to this one."""
        return self.at((self.model.period or 0) - 1)

    @property
    def later(self) -> Variation:
        """Those of the next period, in whose domain tomorrow's states lie."""
        return self.at((self.model.period or 0) + 1)

    @cached_property
    def traced(self) -> Description:
        """A description that a `Problem` can read, in which all that moves is traced."""
        model, constants = self.model, self._constants
        traced = copy.copy(model)
        traced.constants = constants
        if any(self._built) or any(self.later._built):
            traced.space, traced.shock_nodes = self._space(), self._shock_nodes()
        traced.scales = [constants[scale_of(name)] for name in model.choices]
        traced.risk_exponent = 1 - constants[RISK_AVERSION] if model.recursive else 0.0
        traced.gamma = None if model.gamma is None else constants[GAMMA]
        traced.shifted = constants.get(SHIFTED, model.shifted)
        return traced

    def moves(self, name: str, part: str) -> bool:
        """Return whether any direction moves one of the arrays that functions build."""
        return any((name, part) in slopes for slopes in self._built)

    def built(self, name: str, part: str, like: Array) -> Array:
        """Return the derivatives of such an array."""
        return np.array([slopes.get((name, part), np.zeros(like.shape)) for slopes in self._built])

    def line(self, value: Quantity, slopes: Sequence[Quantity | None] | Array) -> Quantity:
        """Return the quantity with this value and these derivatives, where None is zero."""
        for step, slope in zip(self.steps, slopes, strict=True):
            if slope is not None:
                value = value + apply("weigh", "f", step, slope)
        return value

    def slopes(self, quantities: Sequence[Quantity], shape: tuple[int, ...]) -> list[Array]:
        """Return the derivatives of quantities that broadcast to `shape`."""
        moving = [x for x in quantities if is_traced(x)]
        found = iter(expand(moving, self.steps, 1) if moving and all(shape) else [])
        slopes = [np.zeros((len(self.steps), *shape)) for _ in quantities]
        for x, slope in zip(quantities, slopes, strict=True):
            if is_traced(x) and all(shape):
                rows = next(found).gradient
                slope[:] = rows.reshape(len(rows), *[1] * (slope.ndim - rows.ndim), *rows.shape[1:])
        return slopes

    def drift(self, name: str, x: Quantity) -> Quantity:
        """Return how far a point moves that keeps its relative place in a state's domain."""
        if not self.moves(name, "ends"):
            return 0.0
        axis = self.model.space.basis.axes[self.model.space.continuous.index(name)]
        lower, upper = self._array(name, "ends", np.zeros(2))
        return lower + (upper - lower) * ((x - axis.lower) / (axis.upper - axis.lower))

    def carried(self, points: Sequence[Quantity], sign: int = 1) -> list[Quantity]:
        """Return points that move with the domain or, for the sign -1, as seen from the domain."""
        pairs = zip(self.model.space.continuous, points, strict=True)
        return [x + sign * self.drift(n, x) if self.moves(n, "ends") else x for n, x in pairs]

    def twin(
        self, original: Problem, moved: Mapping[str, Quantity], expected: Mapping[str, Any]
    ) -> Problem:
        """Return the traced twin of some problems, with some states `moved`, and expectations.

        It knows no constraint: rounding could put a choice that rests on one beyond it.
        """
        model, given = copy.copy(self.traced), dict(original.given)
        model.constraints, model.expected = [], dict(expected)
        model.bias = 1.0 if original.model.naive else model.constants[BIAS]
        if any(self.moves(name, "values") for name in self.model.space.discrete):
            given |= model.space.values_in(original.discrete)
        problem = Problem(model, {**given, **moved}, original.discrete, original.t)
        problem.kinks = original.kinks
        return problem

    def transition_slopes(self, chains: Collection[str]) -> list[TransitionMatrix | None]:
        """Return the derivatives of the matrix Π of these chains; None where that is zero."""
        space, found = self.model.space, list[TransitionMatrix | None]()
        for slopes in self._built:
            if not (moving := [n for n in space.leaders(chains) if (n, "matrix") in slopes]):
                found.append(None)
                continue
            transition = space.transition_matrix(chains)
            growth = np.zeros(len(transition.entries))
            rows = np.arange(space.discrete_count).repeat(np.diff(transition.starts))
            for name in moving:
                at = space.digits[name][rows], space.digits[name][transition.columns]
                growth += slopes[name, "matrix"][at] / space.chains[name].matrix[at]
            found.append(
                TransitionMatrix(transition.starts, transition.columns, transition.entries * growth)
            )
        return found

    @property
    def mixed(self) -> list[str]:
        """The chains that have no shock node, and so make the model's own Π."""
        first = self.model.space.leaders(self.model.space.chains)
        return [name for name in first if name not in self.model.shock_nodes.chains]

    def expected(self, chains: Collection[str], values: Array, slopes: Array) -> Array:
        """Return the derivatives of the mean under some chains of values by discrete state."""
        if not chains:
            return slopes
        if self.model.recursive:
            terms, discrete = [], np.arange(values.size) % values.shape[1]
            for targets, chances in zip(*self._padded(chains), strict=True):
                moving = slopes[:, :, targets].reshape(len(slopes), -1)
                terms.append((chances[discrete], self.line(values[:, targets].ravel(), moving)))
            (found,) = self.slopes([mixture(terms, self.traced.risk_exponent)], (values.size,))
            return found.reshape(slopes.shape)
        found = self.model.space.transition_matrix(chains).apply(
            slopes.reshape(-1, values.shape[1])
        )
        found = found.reshape(slopes.shape)
        for slope, transition in zip(found, self.transition_slopes(chains), strict=True):
            slope += 0.0 if transition is None else transition.apply(values)
        return found

    def _built_arrays(self) -> list[Arrays]:
        return [built_slopes(self.model, direction) for direction in self.directions]

    def _params(self) -> dict[str, Quantity]:
        params: dict[str, Quantity] = {}
        for step, (name, element) in zip(self.steps, self.directions, strict=True):
            value = self.model.params[name]
            if element:
                unit = np.zeros(value.shape)
                unit[element] = 1.0
                step = step * unit
            params[name] = step + params.get(name, value * 1.0)
        return params

    def _array(self, name: str, part: str, value: Any) -> Quantity:
        return self.line(value, [slopes.get((name, part)) for slopes in self._built])

    def _padded(self, chains: Collection[str]) -> tuple[Array, Quantity]:
        targets, chances = self.model.space.transition_matrix(chains).padded()
        return targets, self.line(
            chances, [m and m.padded()[1] for m in self.transition_slopes(chains)]
        )

    def _space(self) -> Space:
        """Return the states with traced values and matrices, wherever a `Problem` reads those."""
        own = self.model.space
        space: Any = copy.copy(own)
        values = {name: self._array(name, "values", x) for name, x in own.discrete.items()}
        space.values_in = lambda discrete: {
            n: x[own.digits[n][discrete]] for n, x in values.items()
        }
        space.transition_matrix = lambda chains: SimpleNamespace(
            padded=lambda: self._padded(chains)
        )
        space.chains = {
            name: SimpleNamespace(matrix=self._array(name, "matrix", own.chains[name].matrix))
            for name in own.leaders(own.chains)
        }
        space.chains |= {name: None for name in own.chains if name not in space.chains}
        space.seen = {name: self._array(name, "values", x) for name, x in own.seen.items()}
        space.seen_probs = self._array(*SEEN_PROBS, own.seen_probs)
        space.typed = {
            node: shock._replace(
                values={name: self._array(name, "values", x) for name, x in shock.values.items()},
                probs=self._array(node, "probs", shock.probs),
            )
            for node, shock in own.typed.items()
        }
        return space

    def _shock_nodes(self) -> ShockNodes:
        space, nodes = self.model.space, copy.copy(self.model.shock_nodes)

        def drawn(key: str, part: str, value: Array) -> Quantity:
            own, name = (self, key) if key in space.shocks else (self.later, key[len("next_") :])
            slopes = (built.get((name, part)) for built in own._built)
            return self.line(value, [x if x is None else x[nodes.digits[key]] for x in slopes])

        nodes.values = {key: drawn(key, "values", x) for key, x in nodes.values.items()}
        fixed = [name for name in space.draws if has_fixed_probs(space.shocks[name])]
        if any(self.moves(name, "probs") for name in fixed):
            nodes.fixed, nodes.possible = np.ones(nodes.fixed.shape), False
            for name in fixed:
                probs = space.shocks[name].probs[nodes.digits[name]]
                nodes.fixed = nodes.fixed * drawn(name, "probs", probs)
        return nodes

    def _shift_logarithms(self) -> None:
        """At gamma = 1, take the form of CRRA utility that is smooth in gamma."""
        model, constants = self.model, self._constants
        for keys in (OF_REWARD, OF_TERMINAL, OF_BEQUEST):
            uses = model.wiring.depends.get(keys.gamma)
            if uses is None or not uses <= model.params.keys():
                continue
            if is_traced(gamma := constants[keys.gamma]) and plain(gamma) == 1:
                own = {*model.space.names, *model.controls} - model.space.chains.keys()
                if model.wiring.uses([keys.weight, DISCOUNT], own):
                    raise ModelError(
                        "CRRA utility jumps by a constant at gamma = 1, and here choices change "
                        "the weight of that constant, so there is no derivative in gamma."
                    )
                constants[keys.shifted] = True
