"""The names that files, pickles and checkpoints have for modules and for a model's functions."""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType

from colloc.model.keys import CONSUMPTION, FLOW, OF_TERMINAL, Name, Role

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
    "colloc.estimation.nudge.Nudge": "colloc.derivatives.finite_difference.FiniteDifference",
    "colloc.storage.files.save": "colloc.economy.saving.save",
    "colloc.storage.files.load": "colloc.economy.saving.load",
    "colloc.estimation.mixture.Mixture": "types.SimpleNamespace",
    "colloc.analysis.distribution.stationary": "colloc.population.stationary.stationary",
}
_RELEASED = {new: old for old, new in _MOVED.items()}
_RELEASED["colloc.population.stationary"] = "colloc.analysis.distribution"
_ROLES = {role: role.name.lower() for role in Role} | {
    Role.TRANSITION: "next",
    Role.INTEGRAND: "expect",
}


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


def saved_name(key: Name) -> str:
    """Return the name by which files and checkpoints know a function, such as ":next:a"."""
    if isinstance(key, str):
        return key
    if key is FLOW:
        return ":reward"
    name = "c" if key in (CONSUMPTION, OF_TERMINAL.consumption) else key.name
    return f":{_ROLES[key.role]}" + ("" if name is None else f":{name}")
