"""A model whose parameters are variables of the graph.

Each direction has a variable, whose value is zero. Whatever has a known derivative, be it a
parameter, a chain's matrix or the coefficients, enters the graph as a line in those variables.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from colloc.core import Problem
from colloc.errors import ModelError
from colloc.estimation.built import built_slopes
from colloc.estimation.steps import Direction
from colloc.graph.parameters import parameter, plain
from colloc.graph.program import expand
from colloc.graph.traced import Quantity, apply, is_traced
from colloc.linear.transition_matrix import TransitionMatrix
from colloc.model.description import Description
from colloc.model.keys import (
    BIAS,
    DISCOUNT,
    GAMMA,
    OF_REWARD,
    OF_TERMINAL,
    RISK_AVERSION,
    SHIFTED,
    scale_of,
)
from colloc.model.preferences import mixture
from colloc.model.space import ShockNodes, Space
from colloc.model.wiring import Scope
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array


class Variation:
    """The changes of a model in some directions. Derivatives have a first axis of those.

    Attributes
    ----------
    steps
        The variable of each direction.
    traced
        A description that a `Problem` can read, in which all that moves is traced.
    """

    def __init__(self, model: Description, directions: Sequence[Direction]) -> None:
        self.model, self.directions = model, directions
        self.steps = [parameter() for _ in directions]
        self._built = [built_slopes(model, direction) for direction in directions]
        self._moving = {key for slopes in self._built for key in slopes}
        self._latest: tuple[Problem, bool, Problem] | None = None
        self.traced = traced = object.__new__(Description)
        vars(traced).update(vars(model))
        traced.constants = constants = Scope(model.wiring, self._params(), model.constants)
        if self._moving:
            traced.space, traced.shock_nodes = self._space(), self._shock_nodes()
        traced.scales = [constants[scale_of(name)] for name in model.choices]
        traced.bias = constants[BIAS]
        traced.risk_exponent = 1 - constants[RISK_AVERSION] if model.recursive else 0.0
        traced.gamma = None if model.gamma is None else constants[GAMMA]
        self._shift_logarithms()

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
        if (name, "ends") not in self._moving:
            return 0.0
        axis = self.model.space.basis.axes[self.model.space.continuous.index(name)]
        lower, upper = self._array(name, "ends", np.zeros(2))
        return lower + (upper - lower) * ((x - axis.lower) / (axis.upper - axis.lower))

    def carried(self, points: Sequence[Quantity], sign: int = 1) -> list[Quantity]:
        """Return points that move with the domain or, for the sign -1, as seen from the domain."""
        pairs = zip(self.model.space.continuous, points, strict=True)
        return [x + sign * self.drift(n, x) if (n, "ends") in self._moving else x for n, x in pairs]

    def problem(self, original: Problem, at_nodes: bool) -> Problem:
        """Return the traced twin of some problems, whose states move with the domain `at_nodes`."""
        space, given = self.model.space, dict(original.given)
        at_nodes &= any(part == "ends" for _, part in self._moving)
        if (latest := self._latest) is not None and latest[:2] == (original, at_nodes):
            return latest[2]
        if any((name, "values") in self._moving for name in space.discrete):
            given |= self.traced.space.values_in(original.discrete)
        if at_nodes:
            points = self.carried([given[name] for name in space.continuous])
            given |= dict(zip(space.continuous, points, strict=True))
        problem = Problem(self.traced, given, original.discrete, original.t)
        problem.kinks, self._latest = original.kinks, (original, at_nodes, problem)
        return problem

    def transition_slopes(self, chains: Collection[str]) -> list[TransitionMatrix | None]:
        """Return the derivatives of the matrix Π of these chains; None where that is zero."""
        space, found = self.model.space, list[TransitionMatrix | None]()
        for slopes in self._built:
            if not (moving := [name for name in chains if (name, "matrix") in slopes]):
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
        return [
            name for name in self.model.space.chains if name not in self.model.shock_nodes.chains
        ]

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

    def log_probs(self, name: str) -> Array:
        """Return the derivatives of the logarithms of a shock's fixed probabilities."""
        probs = self.model.space.shocks[name].probs
        return np.array([slopes.get((name, "probs"), 0 * probs) for slopes in self._built]) / probs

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

    def _array(self, name: str, part: str, value: Array) -> Quantity:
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
            name: SimpleNamespace(matrix=self._array(name, "matrix", chain.matrix))
            for name, chain in own.chains.items()
        }
        return space

    def _shock_nodes(self) -> ShockNodes:
        space, shock_nodes = self.model.space, copy.copy(self.model.shock_nodes)
        sources = {name: name for name in space.shocks} | {
            f"next_{n}": n for n in shock_nodes.chains
        }

        def drawn(key: str, part: str, value: Array) -> Quantity:
            slopes = (own.get((sources[key], part)) for own in self._built)
            return self.line(
                value, [x if x is None else x[shock_nodes.digits[key]] for x in slopes]
            )

        shock_nodes.values = {key: drawn(key, "values", x) for key, x in shock_nodes.values.items()}
        if any(part == "probs" for _, part in self._moving):
            shock_nodes.fixed, shock_nodes.possible = np.ones(shock_nodes.fixed.shape), False
            for name, shock in space.shocks.items():
                if has_fixed_probs(shock):
                    probs = shock.probs[shock_nodes.digits[name]]
                    shock_nodes.fixed = shock_nodes.fixed * drawn(name, "probs", probs)
        return shock_nodes

    def _shift_logarithms(self) -> None:
        """At gamma = 1, take the form of CRRA utility that is smooth in gamma."""
        model, constants = self.model, self.traced.constants
        for keys in (OF_REWARD, OF_TERMINAL):
            uses = model.wiring.depends.get(keys.gamma)
            if uses is None or not uses <= model.params.keys():
                continue
            if is_traced(gamma := constants[keys.gamma]) and plain(gamma) == 1:
                endogenous = model.wiring.varying - model.space.chains.keys()
                if model.wiring.uses([keys.weight, DISCOUNT], endogenous):
                    raise ModelError(
                        "CRRA utility jumps by a constant at gamma = 1, and here choices change "
                        "the weight of that constant, so there is no derivative in gamma."
                    )
                constants[keys.shifted] = True
        self.traced.shifted = constants.get(SHIFTED, model.shifted)
