"""Bases as JSON can hold them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import BSplines, Hats
from colloc.basis.polynomials import Polynomials
from colloc.basis.product import Product
from colloc.basis.sparse_grid import SparseGrid, TotalDegree
from colloc.errors import ModelError
from colloc.storage.fingerprint import agree


def recipe(basis: Any) -> dict[str, Any]:
    """Return what `build` needs to make the same basis, as JSON can hold it."""
    kind = type(basis)
    if kind is Product:
        parts: dict[str, Any] = {"bases": [recipe(factor) for factor in basis.bases]}
    elif kind in (BSplines, Hats):
        parts = {"breaks": basis.breaks.tolist(), "degree": basis.degree}
    elif kind is Polynomials:
        parts = {"ends": [basis.lower, basis.upper], "n": basis.n, "n_nodes": basis.node_count}
    elif kind in (SparseGrid, TotalDegree):
        parts = {"ends": [basis.lower.tolist(), basis.upper.tolist()], "level": basis.level}
    else:
        raise ModelError(f"a file can hold only colloc's own bases, not a {kind.__name__}.")
    return {"kind": basis.family} | parts


def build(parts: Mapping[str, Any]) -> Basis:
    """Return the basis that a `recipe` describes."""
    kind = parts["kind"]
    if kind == "Tensor":
        return Product(*map(build, parts["bases"]))
    if kind in ("Spline", "Linear"):
        family = BSplines if kind == "Spline" else Hats
        return family(parts["breaks"], degree=parts["degree"])
    lower, upper = parts["ends"]
    if kind == "Chebyshev":
        return Polynomials(lower, upper, parts["n"], parts["n_nodes"])
    return (SparseGrid if kind == "Smolyak" else TotalDegree)(lower, upper, parts["level"])


def covers(old: Basis, new: Basis) -> bool:
    """Return whether the domain of the first basis contains that of the second."""
    was, now = (np.array([(a.lower, a.upper) for a in basis.axes]) for basis in (old, new))
    return agree(was, np.c_[np.minimum(was, now)[:, 0], np.maximum(was, now)[:, 1]])


def same_basis(old: Basis, new: Basis) -> bool:
    """Return whether the same coefficients mean the same function on both."""
    if isinstance(old, Product) and isinstance(new, Product):
        return len(old.bases) == len(new.bases) and all(map(same_basis, old.bases, new.bases))
    was, now = recipe(old), recipe(new)
    return was["kind"] == now["kind"] and all(agree(was[part], now[part]) for part in was)
