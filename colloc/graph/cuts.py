"""The narrowest place in a graph between what moves and what has branches."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from colloc.graph.nodes import ancestors
from colloc.graph.rewriting import has_branches, nodes_of
from colloc.graph.traced import Quantity, Traced

_JUMPS = {"floor", "rint", "trunc", "floor_divide", "sign", "call"}


def narrowest_cut(
    outputs: Sequence[Quantity], sources: Sequence[Traced], after: Sequence[Traced] = ()
) -> list[Traced]:
    """Return the fewest numbers without branches that carry all that the sources do to the outputs.

    None of them waits for the variables `after`. Of several such cuts, it is the one nearest the
    outputs.

    Examples
    --------
    >>> from colloc.graph.traced import variable
    >>> x, y, draws = variable([4.0]), variable([3.0]), np.ones((2, 1, 1))
    >>> gap = x - y
    >>> (cut,) = narrowest_cut([0.9 * gap + draws * np.sqrt(gap)], [x, y])
    >>> cut.node is gap.node
    True
    """
    roots, moving = nodes_of(outputs), nodes_of(sources)
    places, wide = {part.serial: k for k, part in enumerate(moving)}, {x.node.serial for x in after}
    links: list[tuple[bool, tuple[int, ...]]] = [(True, ())] * len(moving)
    for part in ancestors(roots, beyond=moving):
        if has_branches(part) or any(a.serial in wide for a in part.args):
            wide.add(part.serial)
        if parents := tuple(places[a.serial] for a in part.args if a.serial in places):
            places[part.serial] = len(moving)
            moving.append(part)
            links.append((part.kind == "f" and part.serial not in wide, parents))
    ends = tuple(places[root.serial] for root in roots if root.serial in places)
    return [Traced(moving[k]) for k in _minimum_cut(tuple(links), ends)]


def is_continuous(outputs: Sequence[Quantity], cut: Sequence[Traced]) -> bool:
    """Return whether the outputs surely have no jump as functions of the `cut`."""
    moving = {x.node.serial for x in cut}
    for part in ancestors(nodes_of(outputs), beyond=nodes_of(cut)):
        if any(a.serial in moving for a in part.args):
            if part.kind != "f" or part.op in _JUMPS:
                return False
            moving.add(part.serial)
    return True


def depends_on(output: Quantity, x: Traced) -> bool:
    """Return whether `x` goes into the output."""
    return any(part is x.node for part in ancestors(nodes_of([output])))


@functools.lru_cache(maxsize=256)
def _minimum_cut(
    links: tuple[tuple[bool, tuple[int, ...]], ...], ends: tuple[int, ...]
) -> list[int]:
    """Send a maximum flow to the `ends`, of which a node that may be cut lets one unit through."""
    from scipy.sparse import csgraph, csr_array

    count = len(links)  # Flow enters node k at k, and leaves it at count + k.
    source, sink, ample = 2 * count, 2 * count + 1, count + 1
    edges = {(count + k, sink): ample for k in ends}
    for k, (may_be_cut, parents) in enumerate(links):
        edges[k, count + k] = 1 if may_be_cut else ample
        edges |= {(origin, k): ample for origin in [count + j for j in parents] or [source]}
    indices = np.array([*edges], dtype=np.int32).T
    capacity = csr_array(([*edges.values()], (*indices,)), (sink + 1, sink + 1), np.int32)
    spare = capacity - csgraph.maximum_flow(capacity, source, sink).flow
    beyond = csgraph.breadth_first_order((spare > 0).T, sink, return_predecessors=False)
    return [k for k in range(count) if count + k in beyond and k not in beyond]
