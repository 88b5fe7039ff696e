"""Impulse responses: paths as changes from where they were at rest."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.plots.text import literal
from colloc.support.arrays import Array


class Responses(Mapping[str, Array]):
    """Paths by name, in levels, that `plot` can draw.

    Attributes
    ----------
    before
        Each one's level at rest.
    usual
        The names to draw by default.
    """

    before: Mapping[str, Any]
    usual: list[str]


def draw_response(ax: Any, paths: Responses, name: str) -> None:
    """Draw one name's change by date."""
    ax.axhline(0, color="0.7", linewidth=0.8)
    ax.plot(np.arange(len(paths[name])), paths[name] - paths.before[name])
    ax.set(xlabel="date", ylabel=literal(f"change in {name}"))
