"""Finite Markov chains."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from colloc.errors import ModelError
from colloc.shocks.distribution import brief, normalised, outcomes
from colloc.support.arrays import Array, floats, read_only
from colloc.support.caching import cached_property
from colloc.support.labels import column_labels, in_order_of
from colloc.support.runtime import check_size

_DENSE = "this transition matrix, which is held with its zeros,"


class MarkovChain:
    """An exogenous state that takes finitely many values.

    Parameters
    ----------
    values
        The value in each state, or a ``quantecon.MarkovChain``, which brings its matrix. Several
        states that move together have a column each, and a tuple of names in the model.
    matrix
        ``matrix[i, j]`` is the probability of state j tomorrow given state i today; dense or
        sparse. Rows that miss one by at most 0.01 are rescaled, with a warning.

    Examples
    --------
    >>> MarkovChain([0.5, 1.5], [[0.9, 0.1], [0.3, 0.7]]).stationary
    array([0.75, 0.25])
    """

    _columns: list[Any] | None = None  # The names of the values' columns, if they had any.

    def __init__(self, values: ArrayLike, matrix: Any = None) -> None:
        if matrix is None:
            if not is_foreign_chain(values):
                raise ModelError("MarkovChain needs both values and a transition matrix.")
            foreign: Any = values
            matrix, values = foreign.P, foreign.state_values
            values = np.arange(matrix.shape[0]) if values is None else values
        self._values = outcomes(values, "a Markov chain", joint=True)
        if names := column_labels(values):
            self._columns = names
        matrix = matrix.P if is_foreign_chain(matrix) else matrix
        if hasattr(matrix, "toarray"):
            check_size(math.prod(matrix.shape), _DENSE, "numbers")
            matrix = matrix.toarray()
        entries = floats(in_order_of(values, matrix, "the transition matrix"), "the matrix")
        n = len(self._values)
        if entries.ndim < self._values.ndim:
            raise ModelError(
                "give the values first, as a flat list or in rows, and then the matrix."
            )
        if entries.shape != (n, n):
            raise ModelError(
                f"the transition matrix has shape {entries.shape}, but {n} values need ({n}, {n})."
            )
        self._matrix = normalised(entries, "the transition matrix")

    @property
    def values(self) -> Array:
        """The value in each state."""
        return read_only(self._values)

    @property
    def matrix(self) -> Array:
        """The transition matrix, whose rows sum to one."""
        return read_only(self._matrix)

    @property
    def stationary(self) -> Array:
        """The stationary distribution. A chain that has several raises `ModelError`."""
        return read_only(self._stationary)

    def map(self, function: Callable[[Array], ArrayLike]) -> MarkovChain:
        """Return the chain with the same matrix and ``function(values)`` as its values."""
        return self._named(MarkovChain(function(self._values.copy()), self._matrix))

    def __repr__(self) -> str:
        return f"MarkovChain({len(self._values)} states: {brief(self._values)})"

    def _named(self, mapped: Any) -> Any:
        if self._columns and mapped.values.shape == self._values.shape:
            mapped._columns = self._columns
        return mapped

    @cached_property
    def _stationary(self) -> Array:
        members = np.arange(len(self._values))
        if not self._matrix.all():
            from scipy import sparse

            classes = closed_classes(sparse.csr_array(self._matrix))
            if len(classes) > 1:
                first, second = (brief(self._values[states]) for states in classes[:2])
                raise ModelError(
                    f"this chain has several stationary distributions: it never leaves {first}, "
                    f"nor {second}. Give it a chance of moving between them."
                )
            members = classes[0]
        mass = np.zeros(len(self._values))
        mass[members] = _irreducible_stationary(self._matrix[np.ix_(members, members)])
        return mass


class Types(MarkovChain):
    """A state that is drawn once, for life. Each type is solved as a problem of its own.

    Parameters
    ----------
    values
        The value for each type. Several traits have a column each, and a tuple of names.
    shares
        Each type's share of those who enter.

    Examples
    --------
    >>> Types([0.94, 0.98], [0.7, 0.3])
    Types([0.94, 0.98], shares=[0.7, 0.3])
    """

    def __init__(self, values: ArrayLike, shares: ArrayLike) -> None:
        count = len(outcomes(values, "Types", joint=True))
        check_size(count * count, f"the matrix that keeps {count:,} types apart", "numbers")
        super().__init__(values, np.eye(count))
        given = floats(in_order_of(values, shares, "shares"), "shares")
        if given.shape != (count,):
            raise ModelError(f"{count} types need as many shares, not the shape {given.shape}.")
        self._stationary = normalised(given, "shares")

    @property
    def shares(self) -> Array:
        """Each type's share."""
        return self.stationary

    def map(self, function: Callable[[Array], ArrayLike]) -> Types:
        """Return the types with the same shares and ``function(values)`` as their values."""
        return self._named(Types(function(self._values.copy()), self._stationary))

    def __repr__(self) -> str:
        return f"Types({brief(self._values)}, shares={brief(self._stationary)})"


def is_foreign_chain(candidate: Any) -> bool:
    """Recognise QuantEcon's chain without paying for its import."""
    return hasattr(candidate, "P") and hasattr(candidate, "state_values")


def closed_classes(graph: Any) -> list[Array]:
    """Return the sets of states that reach one another and nothing else."""
    from scipy.sparse.csgraph import connected_components

    graph.sum_duplicates()  # With an edge listed twice, SciPy's search never ends.
    count, labels = connected_components(graph, connection="strong")
    sources = labels.repeat(np.diff(graph.indptr))
    closed = np.ones(count, dtype=bool)
    closed[sources[sources != labels[graph.indices]]] = False
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(closed)[:2]]


def _irreducible_stationary(matrix: Array) -> Array:
    """Eliminate states as Grassmann, Taksar and Heyman do: with no subtraction to round."""
    n = len(matrix)
    for k in range(n - 1, 0, -1):
        matrix[:k, k] /= matrix[k, :k].sum()
        matrix[:k, :k] += np.outer(matrix[:k, k], matrix[k, :k])
    mass = np.ones(n)
    for k in range(1, n):
        mass[k] = mass[:k] @ matrix[:k, k]
        # Rescale on the way, as masses can differ by more than the range of a float.
        mass[: k + 1] /= mass[: k + 1].sum()
    return mass
