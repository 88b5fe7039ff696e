"""Whether a model is a savings problem, once its other controls are chosen."""

from __future__ import annotations

import numpy as np

from colloc.cuts.expressions import Graph, NoCutError
from colloc.cuts.layout import Layout
from colloc.cuts.maximands import meets_in_sums
from colloc.cuts.reading import Reader
from colloc.model.description import Description
from colloc.model.keys import transition_of
from colloc.model.steering import steering_controls


def may_split_cash(model: Description) -> bool:
    """Return whether a control meets a state only as cash less savings. What is opaque may."""
    controls = steering_controls(model)
    if not all(model.wiring.uses([model.flow], [name]) for name in controls):
        return False  # A portfolio is chosen after savings.
    try:
        with np.errstate(all="ignore"):
            layout = Layout(model)
            read = Reader(model, layout, graph := Graph(layout.ndim))
            roots = [
                read(model.flow),
                *(read(transition_of(name)) for name in model.space.continuous),
            ]
    except NoCutError:
        return True
    whole = graph.sum([(graph.as_written("exp", y), 1.0) for y in roots[1:]]) + roots[0]
    states = [*map(graph.variable, model.space.continuous)]
    saved = [x for x in map(graph.variable, controls) if sum(y.reads(x) for y in roots[1:]) <= 1]
    return any(meets_in_sums(whole, x, y) for x in saved for y in states)
