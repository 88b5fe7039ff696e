"""What users hold: a basis that checks its arguments, and leaves the numerics to a `Basis`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from colloc.basis.base import Axis, Basis
from colloc.errors import ModelError
from colloc.support.arrays import Array, floats, read_only, whole
from colloc.support.caching import cached_property

if TYPE_CHECKING:
    from scipy import sparse

_FACES: dict[type[Basis], type[PublicBasis]] = {}


class PublicBasis:
    """A finite family of functions, and the nodes at which their sum is fitted.

    Outside its domain a basis continues along its tangent.
    """

    _kind: ClassVar[Any]
    _basis: Any

    def __init_subclass__(cls, kind: type[Basis] | None = None) -> None:
        if kind is not None:
            cls._kind, _FACES[kind] = kind, cls

    @property
    def nodes(self) -> Array:
        """The nodes: shape ``(n,)`` in one dimension, ``(n, d)`` in several."""
        if isinstance(self._basis, Axis):
            return read_only(self._basis.coordinates[0])
        return read_only(np.stack(self._basis.coordinates, axis=-1))

    def matrix(self, x: ArrayLike, derivative: int | Sequence[int] = 0) -> sparse.csr_array:
        """Return the sparse matrix with a row for each point and a column for each function.

        Parameters
        ----------
        x
            Points. In several dimensions the last axis holds their coordinates.
        derivative
            The order of the derivative; in several dimensions, one order for each.
        """
        return self._basis.matrix(self._points(x)[0], self._orders(derivative))

    def fit(self, values: ArrayLike) -> Array:
        """Return the coefficients that match `values`, whose first axis runs over the nodes."""
        array = floats(values, "values")
        if array.shape[:1] != (self._basis.node_count,):
            raise ModelError(
                f"values have shape {array.shape}, but the basis has {self._basis.node_count} "
                "nodes. Give one value for each node along the first axis."
            )
        if not np.isfinite(array).all():
            at = np.argwhere(~np.isfinite(array))[0]
            raise ModelError(
                f"cannot fit the value {array[tuple(at)]} at the node {self.nodes[at[0]]}. "
                "Move the bounds of the basis to where the function is finite."
            )
        return self._basis.fit(array.reshape(len(array), -1)).reshape(
            self._basis.size, *array.shape[1:]
        )

    def evaluate(
        self, coefficients: ArrayLike, x: ArrayLike, derivative: int | Sequence[int] = 0
    ) -> Any:
        """Return ``matrix(x, derivative) @ coefficients`` in the shape of `x`."""
        array = floats(coefficients, "coefficients")
        if array.shape[:1] != (self._basis.size,):
            raise ModelError(
                f"coefficients have shape {array.shape}, but the basis has {self._basis.size} "
                "functions. Pass the result of `fit`."
            )
        points, shape = self._points(x)
        values = self._basis.matrix(points, self._orders(derivative)) @ array.reshape(
            self._basis.size, -1
        )
        values = values.reshape(shape + array.shape[1:])
        return values if values.ndim else float(values)

    def _points(self, x: ArrayLike) -> tuple[list[Array], tuple[int, ...]]:
        array = floats(x, "x")
        if isinstance(self._basis, Axis):
            return [array.ravel()], array.shape
        d = len(self._basis.axes)
        if array.size == 0 and array.ndim == 1:
            array = array.reshape(0, d)
        if array.shape[-1:] != (d,):
            raise ModelError(f"x has shape {array.shape}; its last axis must hold {d} coordinates.")
        return [array[..., k].flatten() for k in range(d)], array.shape[:-1]

    def _orders(self, derivative: Any) -> list[int]:
        d = len(self._basis.axes)
        orders = [whole(order, "derivative", 0) for order in np.ravel(derivative).tolist()]
        if orders == [0]:
            return orders * d
        if len(orders) != d:
            raise ModelError(f"derivative={derivative!r} must give an order for each of {d} axes.")
        return orders

    def _stand_for(self, basis: Basis) -> None:
        self._basis, basis.face = basis, self

    def __repr__(self) -> str:
        return repr(self._basis)

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields, under the names that pickles and checkpoints have always had."""
        fields = {n: v for n, v in vars(self._basis).items() if self._is_field(n)}
        return {f"_{n}": _each(public, v) if n in _NESTED else v for n, v in fields.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._stand_for(object.__new__(self._kind))
        fields = {n[1:]: v for n, v in state.items() if self._is_field(n[1:])}
        vars(self._basis).update(
            {n: _each(numerics, v) if n in _NESTED else v for n, v in fields.items()}
        )

    def _is_field(self, name: str) -> bool:
        return name != "face" and type(getattr(self._kind, name, None)) is not cached_property


class PublicAxis(PublicBasis):
    """A basis in one dimension."""

    @property
    def lower(self) -> float:
        """The lower end of the domain."""
        return self._basis.lower

    @property
    def upper(self) -> float:
        """The upper end of the domain."""
        return self._basis.upper

    @property
    def n(self) -> int:
        """The number of basis functions."""
        return self._basis.size


def numerics(basis: PublicBasis | Basis) -> Basis:
    """Return what the later layers read of a basis."""
    return basis if isinstance(basis, Basis) else basis._basis


def public(basis: Basis) -> Any:
    """Return the object that stands for a basis before users."""
    if basis.face is None:
        object.__new__(_FACES.get(type(basis), PublicAxis))._stand_for(basis)
    return basis.face


_NESTED = ("axes", "bases")


def _each(convert: Any, bases: Any) -> tuple[Any, ...]:
    return tuple(map(convert, bases))
