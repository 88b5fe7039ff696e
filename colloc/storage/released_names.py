"""The modules that pickles and checkpoints of the first release name, and where they are now."""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType

_MOVED = {
    "colloc.analysis": "colloc.population",
    "colloc.analysis.accuracy": "colloc.accuracy.residuals",
    "colloc.analysis.diagnosis": "colloc.accuracy.diagnosis",
    "colloc.analysis.distribution": "colloc.population.distribution",
    "colloc.analysis.dynamics": "colloc.population.dynamics",
    "colloc.analysis.plot": "colloc.plots.plot",
    "colloc.analysis.rebase": "colloc.accuracy.rebase",
    "colloc.analysis.refinement": "colloc.accuracy.refinement",
    "colloc.analysis.simulation": "colloc.population.simulation",
    "colloc.analysis.storage": "colloc.storage.files",
    "colloc.bellman.matrices": "colloc.methods.matrices",
    "colloc.bellman.search.golden": "colloc.search.golden",
    "colloc.bellman.solution": "colloc.solution.solution",
}
# What has left its module, perhaps under another name.
_RENAMED = {
    "colloc.estimation.nudge.Nudge": "colloc.estimation.finite_difference.FiniteDifference",
    "colloc.analysis.distribution.stationary": "colloc.population.stationary.stationary",
}
_RELEASED = {new: old for old, new in _MOVED.items()}
_RELEASED["colloc.population.stationary"] = "colloc.analysis.distribution"


def answer_to_released_names() -> None:
    """Let `pickle` find each moved module and renamed class under its first name."""
    for old, new in _MOVED.items():
        sys.modules.setdefault(old, import_module(new))
    for old, new in _RENAMED.items():
        (old_module, old_name), (module, name) = old.rsplit(".", 1), new.rsplit(".", 1)
        stand_in = sys.modules.setdefault(old_module, ModuleType(old_module))
        setattr(stand_in, old_name, getattr(import_module(module), name))


def released_name(module: str) -> str:
    """Return the name by which checkpoints know a module."""
    return _RELEASED.get(module, module)
