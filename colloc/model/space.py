"""The states and shocks of a model, laid out as arrays.

A *cell* is one combination of the discrete states' values. A *branch* is one combination of
what is drawn between today and tomorrow and enters a transition. Arrays over the state space
have shape ``(nodes, cells)``.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.product import join
from colloc.basis.public import PublicBasis, numerics
from colloc.errors import ModelError
from colloc.linear.mixing import Mixing
from colloc.model.variables import Discrete
from colloc.shocks.chain import MarkovChain
from colloc.shocks.quadrature import Shock, has_fixed_probs
from colloc.support.arrays import Array, product
from colloc.support.runtime import check_size


class Space:
    """The continuous states with their joint basis, and the discrete states with their cells."""

    def __init__(self, states: Mapping[Any, Any], shocks: Mapping[str, Any]) -> None:
        self.names: list[str] = []
        self.continuous: list[str] = []
        self.discrete: dict[str, Array] = {}
        self.chains: dict[str, MarkovChain] = {}
        self.bases: dict[Any, Basis] = {}
        for key, state in states.items():
            self._add(key, state)
        for name, shock in shocks.items():
            if not isinstance(shock, Shock):
                raise ModelError(
                    f"the shock '{name}' must be a Shock(values, probs), or a function of "
                    f"parameters that returns one, not {shock!r}. A MarkovChain is a state."
                )
        self.shocks: dict[str, Shock] = dict(shocks)
        self.shape = tuple(len(values) for values in self.discrete.values())
        self.cells = math.prod(self.shape)
        nodes = math.prod(basis.node_count for basis in self.bases.values())
        check_size(nodes * self.cells, "this model")
        self.basis = join(list(self.bases.values()))
        self.scale = min((max(-a.lower, a.upper) for a in self.basis.axes), default=0.0)
        self.strides = {n: math.prod(self.shape[k + 1 :]) for k, n in enumerate(self.discrete)}
        # For each discrete state, the position of its value in each cell.
        self.digits = dict(zip(self.discrete, product(*map(np.arange, self.shape)), strict=True))

    def _add(self, key: Any, state: Any) -> None:
        names = key if isinstance(key, tuple) else (key,)
        self.names += names
        if isinstance(state, PublicBasis | Basis):
            state = numerics(state)
            if len(state.axes) != len(names):
                raise ModelError(
                    f"the basis for {key!r} has {len(state.axes)} dimensions. Give it a tuple "
                    "of as many names, as in states={('k', 'h'): basis}."
                )
            self.continuous += names
            self.bases[key] = state
        elif isinstance(state, MarkovChain | Discrete) and isinstance(key, str):
            self.discrete[key] = state.values
            if isinstance(state, MarkovChain):
                self.chains[key] = state
        else:
            raise ModelError(
                f"the state {key!r} must be a basis such as Spline(lower, upper, n), a "
                f"MarkovChain, a Discrete, or a function of parameters that returns one, not "
                f"{state!r}. Linear.from_breaks(grid) makes a basis from a grid."
            )

    def values_in(self, cells: Array) -> dict[str, Array]:
        """Return the value of each discrete state in each of the `cells`."""
        return {name: values[self.digits[name][cells]] for name, values in self.discrete.items()}

    def mixing(self, chains: Collection[str]) -> Mixing:
        """Return the matrix Π over cells by which the named chains move and the rest stay."""
        if len(chains) == len(self.discrete) == 1:
            matrix = self.chains[next(iter(chains))].matrix
            rows, places = matrix.nonzero()
            starts = rows.searchsorted(np.arange(self.cells + 1))
            return Mixing(starts, np.ascontiguousarray(places), matrix[rows, places])
        columns, entries = np.arange(self.cells)[:, None], np.ones((self.cells, 1))
        for name in chains:
            digit, matrix = self.digits[name], self.chains[name].matrix
            jumps = (np.arange(len(matrix)) - digit[:, None]) * self.strides[name]
            columns = (columns[:, :, None] + jumps[:, None]).reshape(self.cells, -1)
            entries = (entries[:, :, None] * matrix[digit][:, None]).reshape(self.cells, -1)
        possible = entries > 0
        starts = np.concatenate([[0], possible.sum(axis=1).cumsum()])
        return Mixing(starts, columns[possible], entries[possible])


class Branches:
    """The shocks, and the chains whose `next_` value a transition reads, in all combinations.

    The other chains need no branch: they are integrated out once, in the coefficients.
    Arrays over branches have shape ``(count, 1, 1)``, to broadcast against trials and points.
    """

    def __init__(self, space: Space, chains: list[str], without: str | None = None) -> None:
        self.chains, shocks = chains, {n: s for n, s in space.shocks.items() if n != without}
        draws = {name: shock.values for name, shock in shocks.items()}
        draws |= {f"next_{name}": space.discrete[name] for name in chains}
        self.count = math.prod(map(len, draws.values()))
        check_size(self.count, "the product of these shocks")
        picks = product(*(np.arange(len(values)) for values in draws.values()))
        self.digits = {n: pick.reshape(-1, 1, 1) for n, pick in zip(draws, picks, strict=True)}
        self.values = {name: values[self.digits[name]] for name, values in draws.items()}
        self.fixed = np.ones((self.count, 1, 1))
        for name, shock in shocks.items():
            if has_fixed_probs(shock):
                self.fixed = self.fixed * shock.probs[self.digits[name]]
        self.possible = bool(self.fixed.all())  # Whether no fixed chance is zero.


def locate(values: Array, wanted: Any) -> tuple[Array, Array]:
    """Return the position of each of `wanted` in `values`, and whether it is there at all."""
    wanted = np.asarray(wanted)
    if wanted.dtype.kind == "O":  # As in a column of a data frame.
        wanted = np.array(wanted.tolist())
    if wanted.dtype.kind not in ("UO" if values.dtype.kind == "U" else "biuf"):
        return np.zeros(wanted.shape, dtype=np.int64), np.zeros(wanted.shape, dtype=bool)
    order = np.argsort(values, kind="stable")
    if values.dtype.kind == "U":
        wanted = wanted.astype(str)
        at = order[np.minimum(np.searchsorted(values[order], wanted), len(values) - 1)]
        return at, values[at] == wanted
    numbers, target = values.astype(float), wanted.astype(float)
    ranked = numbers[order]
    at = order[np.searchsorted((ranked[1:] + ranked[:-1]) / 2, target)]
    size = np.abs(numbers).max()
    # Allow for rounding, that of single precision included.
    slack = 2e-7 * np.abs(target) + min(1e-8, 1e-3 * size or 1e-8)
    return at, np.abs(numbers[at] - target) <= np.minimum(slack, 1e-3 * size or 1e-8)
