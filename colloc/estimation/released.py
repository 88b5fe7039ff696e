"""The state of a `Likelihood` that an earlier release has pickled, as today's."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.model.model import described
from colloc.observed.design import Design
from colloc.observed.rows import Rows


def likelihood_state(old: dict[str, Any]) -> dict[str, Any]:
    """Spell out the rows, which were held as their distinct kinds and each one's kind."""
    space, shocks, mixture = described(old["model"]).space, old["_shocks"], old.get("_mixture")
    columns = np.hstack(old["_batches"])[:, old["_kind"]]
    columns = columns.reshape(len(columns), mixture.types if mixture else 1, -1)
    periods, discrete, option, *draws = columns[: 3 + len(shocks)].astype(np.int64)
    names = [*space.continuous, *space.seen]
    points = dict(zip(names, columns[3 + len(shocks) :, 0].astype(float), strict=False))
    seen = tuple(name for name in space.seen if name in points)
    points |= {name: points[name].astype(space.seen[name].dtype) for name in seen}
    design = Design(tuple(shocks), seen, tuple(vars(mixture)["_hidden"]) if mixture else ())
    rows = Rows(periods[0], discrete, option[0], dict(zip(shocks, draws, strict=True)), points, {})
    kept = ("model", "free", "penalty", "failures", "last_failure", "_method", "_check", "_sample")
    return {name: old[name] for name in kept if name in old} | {"_design": design, "_rows": rows}
