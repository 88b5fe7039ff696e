"""Steady states and paths in files: their populations' solutions and masses, and their values."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.core import Solution, solved
from colloc.economy.economy import Economy
from colloc.economy.equations import value_at_rest
from colloc.economy.equilibrium import Equilibrium, measured
from colloc.economy.flows import Crowd
from colloc.economy.groups import Group, GroupName
from colloc.economy.path import Side, Transition
from colloc.economy.population import Population, Settings
from colloc.errors import ModelError
from colloc.model.model import Model
from colloc.population.distribution import packed, unpacked
from colloc.population.following import Memory
from colloc.storage import files
from colloc.storage.nesting import flattened, nested

_AGREE = 1e-8  # Values that are worked out again may differ by so much, for rounding.


def save(solution: Solution | Equilibrium | Transition, path: str | os.PathLike[str]) -> None:
    """Write a solution, an equilibrium or a transition to a file, which `load` reads.

    A file that is already at `path` stays whole until the new one is complete.

    Parameters
    ----------
    solution
        What `solve`, `refine`, `equilibrium` or `transition` returned.
    path
        The name of the file, to which nothing is added. The usual ending is ``.npz``.
    """
    if isinstance(solution, Solution):
        files.write(path, *files.contents(solution))
        return
    if not isinstance(solution, Equilibrium | Transition):
        raise ModelError(
            f"save needs a Solution, then a path, not a {type(solution).__name__}. An equilibrium "
            "or a transition will do too."
        )
    is_path = isinstance(solution, Transition)
    tree, arrays = flattened(_of_path(solution) if is_path else _of_steady(solution))  # type: ignore[arg-type]
    files.write(path, {"holds": "transition" if is_path else "equilibrium", "tree": tree}, arrays)


def load(path: str | os.PathLike[str], model: Model | Economy) -> Any:
    """Read what `save` wrote. Its answers are those of the original.

    Parameters
    ----------
    path
        The name of the file.
    model
        The model or the economy that was solved, since the file holds no code. For a solution from
        `refine`, the model that was given to it will do: the saved bases replace its own. So do
        the saved values of parameters that `equilibrium` calibrated.

    Raises
    ------
    ModelError
        If the model differs from the one that was solved, or the file is damaged, of a newer
        format, or none of colloc's.
    """
    if not isinstance(model, Model | Economy):
        raise ModelError(
            f"load needs a path, then a Model or an Economy, not a {type(model).__name__}."
        )
    metadata, arrays = files.read(path)
    kind = metadata.get("holds", "solution")
    tree = {} if kind == "solution" else nested(metadata["tree"], arrays)
    needed = Economy if kind == "equilibrium" or "economy" in tree.get("before", ()) else Model
    if not isinstance(model, needed):
        raise ModelError(f"'{path}' holds a saved {kind}. Load it with its {needed.__name__}.")
    if kind == "solution":
        return files.solution_from(metadata, arrays, model, path)  # type: ignore[arg-type]
    return _steady(tree, model, path) if kind == "equilibrium" else _path(tree, model, path)  # type: ignore[arg-type]


def _of_population(population: Population) -> dict[str, Any]:
    return {
        "solution": files.contents(population.solution),
        "params": dict(population.solution.model.params),
        "distribution": packed(population.distribution),
        "settings": tuple(population.settings),
    }


def _of_steady(steady: Equilibrium) -> dict[str, Any]:
    return {
        "economy": _outline(steady.economy, steady),
        "values": dict(steady),
        "residuals": steady.residuals,
        "calibrated": steady._calibrated,
        "populations": {name: _of_population(own) for name, own in steady._populations.items()},
    }


def _of_path(path: Transition) -> dict[str, Any]:
    ends: dict[str, Any] = {}
    for key, end in {"before": path.before, "after": path.after}.items():
        if key == "after" and end is path.before:
            break
        if isinstance(end, Equilibrium):
            ends[key] = _of_steady(end)
            continue
        ends[key] = {"values": dict(end)}
        if not isinstance(path.before, Equilibrium):
            ends[key]["population"] = _of_population(getattr(path._sides[None], key))
    sides = {
        name: (side.inputs, side.entry, side.crowd and tuple(side.crowd))
        for name, side in path._sides.items()
    }
    own = ("periods", "usual", "residuals", "history", "_paths", "_past", "_linear")
    return ends | {"sides": sides} | {name: vars(path)[name] for name in own}


def _population(tree: dict[str, Any], model: Model, moved: Any, path: Any) -> Population:
    """Return a saved population. Its parameters that have been `moved` replace the model's."""
    model = model.with_params(
        **{n: x for n, x in tree["params"].items() if n in moved and n in model.params}
    )
    metadata, arrays = tree["solution"]
    solution = files.solution_from(metadata, arrays, model, path)
    solved(solution).check = "mend" if solution.estimated_error is not None else None
    distribution = unpacked(solution, tree["distribution"])
    return Population(solution, distribution, Settings(*tree["settings"]), Memory())


def _steady(tree: dict[str, Any], economy: Economy, path: Any, moved: Any = ()) -> Equilibrium:
    saved, values, equations = tree["economy"], tree["values"], economy._equations
    _refuse_other(path, {k: saved[k] for k in ("names", "groups")}, _outline(economy, None))
    found = [name for name in [*tree["calibrated"], *moved] if name in economy.params]
    economy = economy.with_params(**{name: values[name] for name in found})
    _refuse_other(path, {name: values[name] for name in economy.params}, economy.params)
    populations = {
        name: _population(tree["populations"][name], group.model, group.shared, path)
        for name, group in equations.groups.items()
    }

    def measure(group: Group, names: list[str], known: dict[str, Any], read: Any) -> Any:
        return measured(populations[group.name], group, names, known, read)

    equations = economy._equations
    given = {name: values[name] for name in equations.unknowns} | equations.anchors(values)
    with np.errstate(all="ignore"):
        _refuse_other(path, values, equations.at_rest(given, measure))
        _refuse_other(path, saved, _outline(economy, values))
    return Equilibrium(economy, values, tree["residuals"], populations, tree["calibrated"])


def _path(tree: dict[str, Any], model: Model | Economy, path: Any) -> Transition:
    ends: list[Any] = []
    populations: list[dict[GroupName, Population]] = []
    for end in (tree[key] for key in ("before", "after") if key in tree):
        if isinstance(model, Model):
            moved = tree["sides"][None][0] if ends else ()
            own: tuple[Any, Any] = (
                end["values"],
                {None: _population(end["population"], model, moved, path)},
            )
        elif "economy" in end:
            steady = _steady(
                end, ends[0].economy if ends else model, path, tree["usual"] * bool(ends)
            )
            own = steady, steady._populations
        else:
            own = end["values"], populations[0]
        ends.append(own[0])
        populations.append(own[1])
    sides = {
        name: Side(
            populations[0][name], populations[-1][name], inputs, entry, crowd and Crowd(*crowd)
        )
        for name, (inputs, entry, crowd) in tree["sides"].items()
    }
    parts = (tree[name] for name in ("usual", "_past", "_linear"))
    found = Transition(tree["_paths"], tree["periods"], (ends[0], ends[-1]), sides, *parts)
    found.residuals, found.history = tree["residuals"], tree["history"]
    return found


def _outline(economy: Economy, values: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return what tells an economy from others: its names, and its equations near some values."""
    equations = economy._equations
    found: dict[str, Any] = {
        "names": sorted([*equations.names, *equations.targets]),
        "groups": sorted(f"{group.name}: {group.entry}" for group in equations.groups.values()),
        "growth": economy.growth,
    }
    slopes = equations.slopes(values, equations.moved_by(equations.unknowns)) if values else {}
    for equation, own in slopes.items():
        found[equation.label] = [
            value_at_rest(equation, values or {}),
            *(x for a in sorted(own) for x in (a.shift, own[a])),
        ]
    return found


def _refuse_other(path: Any, saved: Mapping[str, Any], own: Mapping[str, Any]) -> None:
    def agrees(old: Any, new: Any) -> bool:
        if np.shape(old) != np.shape(new) or np.asarray(old).dtype.kind == "U":
            return bool(np.array_equal(old, new))
        return bool(
            np.allclose(
                old, new, _AGREE, 1e-13 + _AGREE * np.abs(old).max(initial=0.0) * np.ndim(old)
            )
        )

    for name in (name for name in saved if not agrees(saved[name], own.get(name))):
        raise ModelError(
            f"'{path}' is of another economy: {name} gave {saved[name]} in the file, and gives "
            f"{own.get(name)} here. Load it with the economy that was solved, or solve this one."
        )
