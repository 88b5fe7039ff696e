"""The machine's instructions on one point at a time, for a caller that has no batch.

A single series must know each state before the next. The machine would spend several times as long
on setting up its vectors as this spends in all.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.graph.machine import ARRAY, FIXED_POWER, NUMBER, POWER, STORE, VARIABLE, WIDE
from colloc.graph.operations import on_numbers
from colloc.graph.program import Program
from colloc.support.routines import Routine, compiled, floats_at, ints_at, moved


def pointwise(program: Program) -> Routine:
    """Return a routine for the program's values that suits a few points, on one thread."""
    routine, code = program.routine(0), program.code(0)
    ops, extents = code.instructions[:, 0], code.instructions[:, 5]
    if (ops > STORE).any() or (extents == WIDE).any():
        return routine  # Calls, tables and branches are left to the machine.
    registers = np.zeros(code.uniform + code.registers + 1)
    return _run(routine.rows, [*routine.handle[2:10].tolist(), registers], routine)


@compiled
def _run(
    context: Any, count: int, stride: int, rows: int, index: Any, inputs: Any, out: Any
) -> None:
    code, data, places = ints_at(context[0]), floats_at(context[1]), ints_at(context[2])
    lines, uniform, points, memory = context[3], context[4], context[7], floats_at(context[8])
    r, ready = moved(memory, uniform), context[9] - 1  # The last register says if uniforms are set.
    for p in range(count):
        trial = index[p] // points if points else 0
        for line in range(uniform if memory[ready] else 0, lines):
            own = moved(code, 6 * line)
            op = own[0]
            if op <= FIXED_POWER:
                on_numbers(POWER if op == FIXED_POWER else op, r, own[1], own[2], own[3], own[4])
            elif op == STORE:
                out[(own[2] + own[3]) * stride + p] = r[own[1]]
            elif op == VARIABLE:
                r[own[1]] = inputs[own[2] * stride + p]
            elif op == ARRAY:
                at = moved(places, 4 * own[2])
                r[own[1]] = data[at[0] + trial * at[2] + (index[p] - trial * points) * at[3]]
            elif op == NUMBER:
                r[own[1]] = data[own[2]]
        memory[ready] = 1.0
