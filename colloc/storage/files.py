"""Files: one ``.npz`` of plain arrays and JSON, with no code in it."""

from __future__ import annotations

import dataclasses
import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from colloc.accuracy.rebase import with_bases
from colloc.core import (
    Collocation,
    EndogenousGrid,
    GridSearch,
    Solution,
    TimeIteration,
    ValueIteration,
    arrays_of,
    restore,
    solved,
)
from colloc.errors import ModelError
from colloc.model.model import Model, described, traced
from colloc.storage.recipes import covers
from colloc.storage.record import Record, basis_change
from colloc.storage.writing import write_whole
from colloc.support.arrays import Array

_FORMAT, _VERSION = "colloc solution", 4
_METHODS = {
    kind.__name__: kind
    for kind in (Collocation, EndogenousGrid, GridSearch, TimeIteration, ValueIteration)
}
# What zipfile raises depends on which bytes are wrong.
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def contents(solution: Solution) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the metadata and the arrays that a file holds of a solution."""
    model, method = solved(solution).model, solution.method
    if type(method) not in _METHODS.values():
        raise ModelError(f"a file can hold only colloc's own methods, not {method!r}.")
    record = Record.of(model)
    arrays = {**arrays_of(solution), **record.arrays}
    metadata = {
        "method": type(method).__name__,
        "options": dataclasses.asdict(method),
        "status": solution.status,
        "overshoot": solution.overshoot,
        "safer_path": solution.safer_path,
        "accuracy": solution.accuracy,
        "estimated_error": solution.estimated_error,
        "differenced": solution.differenced,
        "outline": record.outline,
        "bases": record.bases,
    }
    return json.loads(_as_text(metadata)), arrays


def solution_from(
    metadata: Mapping[str, Any], arrays: dict[str, Array], model: Model, path: Any
) -> Solution:
    """Return the solution of a model whose `contents` these are."""
    model = _as_solved(traced(model), metadata, arrays, path)
    method = _METHODS[metadata["method"]](**metadata["options"])
    record = metadata["status"], metadata["overshoot"], metadata.get("safer_path")
    solution = restore(model, method, arrays, *record)
    solution.accuracy, solution.differenced = metadata["accuracy"], tuple(metadata["differenced"])
    solution.estimated_error = metadata.get("estimated_error")
    return solution


def _as_solved(
    model: Model, metadata: Mapping[str, Any], arrays: Mapping[str, Array], path: Any
) -> Model:
    """Return the model on the saved bases, or say how it differs: causes before effects."""

    def refuse(differences: Iterable[str]) -> None:
        if lines := "".join(f"\n  {line}" for line in differences):
            raise ModelError(
                f"'{path}' holds the solution of another model:{lines}\n"
                "Load it with the model that was solved, or solve this one."
            )

    record, own = Record(metadata["outline"], metadata["bases"], arrays), described(model)
    refuse(record.changed_declarations(own, "file"))
    other = record.other_bases(own)
    refuse(
        basis_change(key, old, own)
        for key, old in other.items()
        # `refine` may have changed the nodes, and widened the domain.
        if metadata["accuracy"] is None or not covers(old, own.space.bases[key])
    )
    model = with_bases(model, other) if other else model
    refuse(record.changed_functions(described(model)))
    return model


def _checked(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"path must be the name of a file, not a {type(path).__name__}.")
    return Path(path)


def _as_text(metadata: Mapping[str, Any]) -> str:
    return json.dumps(metadata, default=lambda number: number.item())


def write(path: Any, metadata: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Save the metadata and the arrays, or else leave what is at `path` as it was."""
    path, heading = _checked(path), {"format": _FORMAT, "version": _VERSION, "arrays": list(arrays)}
    arrays = {**arrays, "metadata": np.array(_as_text({**heading, **metadata}))}
    write_whole(path, lambda file: np.savez_compressed(file, **arrays))


def read(path: Any) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the metadata and the arrays in a file."""
    content = _checked(path).read_bytes()
    foreign = ModelError(f"'{path}' is not a solution. Give a file that `save` wrote.")
    damaged = ModelError(f"'{path}' is cut short or damaged. Restore a copy, or solve again.")
    if not b"PK".startswith(content[:2]):
        raise foreign
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # Reading a member to its end tests its checksum.
            members = {n.removesuffix(".npy"): archive.read(n) for n in archive.namelist()}
    except _UNREADABLE as error:
        raise damaged from error

    def array(name: str) -> Array:
        return np.lib.format.read_array(io.BytesIO(members[name]), allow_pickle=False)

    try:
        metadata = json.loads(str(array("metadata")))
        kind, version = metadata["format"], int(metadata["version"])
    except (KeyError, TypeError, ValueError) as error:
        raise foreign from error
    if kind != _FORMAT:
        raise foreign
    if version > _VERSION:
        raise ModelError(
            f"'{path}' has format {version}, and this colloc reads up to format {_VERSION}. "
            "Upgrade colloc."
        )
    try:
        return metadata, {name: array(name) for name in metadata["arrays"]}
    except (KeyError, ValueError) as error:
        raise damaged from error
