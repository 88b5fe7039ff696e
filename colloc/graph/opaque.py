"""A function that cannot be traced: it is called back on batches of points, and differenced."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from colloc.graph.nodes import Foreign, decode, encode, taylor_rows
from colloc.graph.traced import Quantity, Traced, as_node, call, is_traced
from colloc.support.arrays import Array
from colloc.support.routines import called_back


def opaque(
    function: Callable[[list[Any]], Any],
    args: Sequence[Quantity],
    varying: Sequence[bool],
    kind: str,
    confirm: Callable[[], None] | None = None,
) -> Traced:
    """Return the node for ``function(args)``, a result of that `kind` at each point.

    An argument that is not `varying` is the same at every point, and is passed on as it is, or as
    one number if it is traced. Before each batch, `confirm` may raise if the function has changed.
    """
    kinds = {k: as_node(arg).kind for k, arg in enumerate(args) if varying[k] or is_traced(arg)}
    moving = [k for k in kinds if is_traced(args[k]) and kinds[k] == kind == "f"]
    order = moving + [k for k in kinds if k not in moving]
    fixed = [None if k in kinds else arg for k, arg in enumerate(args)]

    def at(inputs: Array) -> Array:
        given = list(fixed)
        for k, row in zip(order, inputs, strict=True):
            given[k] = decode(row, kinds[k]) if varying[k] else decode(row[:1], kinds[k]).item()
        return np.broadcast_to(encode(np.asarray(function(given))), inputs.shape[1:])

    def write(_: Array, inputs: Array, out: Array) -> None:
        if confirm is not None:
            confirm()
        out[:] = at(inputs) if len(out) == 1 else _differences(at, inputs, len(moving))

    routine = called_back(write, len(order), taylor_rows(len(moving)))
    return call(Foreign(routine, len(moving)), kind, [args[k] for k in order])


def _differences(f: Callable[[Array], Array], inputs: Array, count: int) -> list[Array]:
    """Return the value, then the gradient and the Hessian's upper triangle in the first rows."""
    steps = [_step(row) for row in inputs[:count]]

    def moved(sign: int, *rows: int) -> Array:
        shifted = inputs.copy()
        for k in rows:
            shifted[k] += sign * steps[k]
        return f(shifted)

    centre = f(inputs)
    up, down = ([moved(sign, k) for k in range(count)] for sign in (1, -1))
    rows = [centre]
    for k in range(count):
        ahead, behind = (up[k] - centre) / steps[k], (centre - down[k]) / steps[k]
        one_sided = np.where(np.isfinite(ahead), ahead, behind)
        rows.append(np.where(np.isfinite(ahead + behind), (ahead + behind) / 2, one_sided))
    for k in range(count):
        rows.append((up[k] - 2 * centre + down[k]) / steps[k] ** 2)
        for m in range(k + 1, count):
            bend = moved(1, k, m) + moved(-1, k, m) - up[k] - down[k] - up[m] - down[m] + 2 * centre
            rows.append(bend / (2 * steps[k] * steps[m]))
    return rows


def _step(x: Array) -> Array:
    size = np.abs(x)
    typical = np.mean(size, where=np.isfinite(size)) if np.any(size > 0) else 1.0
    return 6e-6 * np.maximum(size, 1e-3 * typical)
