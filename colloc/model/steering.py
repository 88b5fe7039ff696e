"""Which states the controls move, and which controls move a state."""

from __future__ import annotations

from colloc.model.description import Description
from colloc.model.keys import AHEAD, transition_of


def steered_axes(model: Description) -> list[int]:
    """Return the continuous states that the controls move, today or by way of another state."""
    moved, depends = {*model.controls}, model.wiring.depends
    for _ in model.transitions:
        for name in model.transitions:
            if not moved.isdisjoint(depends[transition_of(name)]):
                moved.add(name)
    return [k for k, name in enumerate(model.space.continuous) if name in moved]


def steering_controls(model: Description) -> list[str]:
    """Return the continuous controls that affect tomorrow."""
    keys = model.wiring.with_role(*AHEAD)
    return [name for name in model.intervals if model.wiring.uses(keys, [name])]
