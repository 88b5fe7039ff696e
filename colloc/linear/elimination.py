"""The time that a Markov chain spends in each state, with no subtraction to round.

Grassmann, Taksar and Heyman take each pivot as the sum of the chances of leaving a state, and not
as one less the chance of staying. Every result then has nearly all of its digits, however rarely
the chain moves between its parts.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.support.arrays import Array
from colloc.support.runtime import kernel

_MOST_ENTRIES, _MOST_WORK = 6e7, 3e10
# A chance of ending that no model's own can be mistaken for. It makes every sum finite.
_ENDING = 1e-200


def time_spent(chances: Any, exits: Array, start: Array) -> Array | None:
    """Return the long-run share of time in each state, or None if the band is too wide.

    Parameters
    ----------
    chances
        The transition matrix, as a SciPy CSR array.
    exits, start
        The chance that each row leaves out, and where the chain starts again after that.
    """
    parts = chances.indptr.astype(np.int64), chances.indices.astype(np.int64), chances.data
    first, last = _band(*parts)
    rows, widths = np.arange(len(first)), last - first + 1
    if widths.sum() > _MOST_ENTRIES or (rows - first) @ (last - rows + 1.0) > _MOST_WORK:
        return None
    offsets, times = widths.cumsum() - widths - first, start / start.sum()
    _eliminate(*parts, first, last, offsets, np.zeros(widths.sum()), exits + _ENDING, times)
    return times / times.sum()


@kernel
def _band(starts: Array, columns: Array, entries: Array) -> tuple[Array, Array]:
    """Return the first and the last column of each row that elimination can fill."""
    size, reach = len(starts) - 1, 0
    first, last = np.arange(size), np.arange(size)
    for row in range(size):
        for k in range(starts[row], starts[row + 1]):
            if entries[k] > 0:
                first[row], reach = min(first[row], columns[k]), max(reach, columns[k])
        last[row] = max(row, reach)
    return first, last


@kernel
def _eliminate(
    starts: Array,
    columns: Array,
    entries: Array,
    first: Array,
    last: Array,
    offsets: Array,
    data: Array,
    exits: Array,
    times: Array,
) -> None:
    """Turn `times` from the start into the expected visits. Entry (r, j) is at offsets[r] + j."""
    pivots = np.empty(len(first))
    for row in range(len(first)):
        mine = offsets[row]
        for k in range(starts[row], starts[row + 1]):
            if entries[k] > 0:
                data[mine + columns[k]] += entries[k]
        for k in range(first[row], row):
            chance = data[mine + k]
            if chance > 0:
                exits[row] += chance * exits[k]
                target, source = np.uint64(mine + k + 1), np.uint64(offsets[k] + k + 1)
                for j in range(np.uint64(last[k] - k)):
                    data[target + j] += chance * data[source + j]
        pivots[row] = exits[row] + data[mine + row + 1 : mine + last[row] + 1].sum()
        # From here on the row says where the chain goes once it does move on.
        exits[row] /= pivots[row]
        for j in range(row + 1, last[row] + 1):
            data[mine + j] /= pivots[row]
            times[j] += times[row] * data[mine + j]
    for row in range(len(first) - 1, -1, -1):
        times[row] /= pivots[row]
        for k in range(first[row], row):
            times[k] += times[row] * data[offsets[row] + k]
