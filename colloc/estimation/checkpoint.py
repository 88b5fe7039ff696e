"""The folder in which a sweep keeps its results.

``sweep.json`` has the format's version and describes the model, the method and the function.
``colloc-model.npz`` has the fingerprint. Each result is a pickled dictionary with the keys
"params", "result" and "warnings". Its file is named after a hash of the parameters and the number
of equal sets before it, so a sweep may grow or change its order.
"""

from __future__ import annotations

import dataclasses
import io
import json
import os
import pickle
import sys
import uuid
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from colloc.errors import ModelError, warn
from colloc.estimation.digest import digest
from colloc.estimation.worker import Failure, Job, Outcome, failed
from colloc.model.model import described
from colloc.storage import fingerprint

_FORMAT, _VERSION = "colloc sweep", 1
_DAMAGE = (EOFError, FileNotFoundError, KeyError, TypeError, ValueError)


class Checkpoint:
    """A folder that is new, or is known to belong to this model, method and function."""

    def __init__(self, path: Any, job: Job, sets: list[dict[str, Any]]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ModelError(f"checkpoint must be the name of a folder, not {path!r}.")
        self._path, self._sets, self._files = Path(path), sets, list[Path]()
        seen: Counter[str] = Counter()
        for params in sets:
            key = digest({name: _plain(params[name]) for name in sorted(params)})
            self._files.append(self._path / f"{key}-{seen[key]}.pkl")
            seen[key] += 1
        if (self._path / "sweep.json").is_file():
            self._check(job)
        else:
            self._create(job)

    def read(self) -> dict[int, Outcome]:
        """Return the outcomes that are already there, by their place in the sweep."""
        outcomes, unreadable = {}, []
        for i, file in enumerate(self._files):
            if file.exists():
                try:
                    saved = pickle.loads(file.read_bytes())
                    outcomes[i] = Outcome(saved["result"], saved["warnings"])
                except Exception as error:  # A damaged pickle can raise anything.
                    unreadable.append(f"'{file}' ({type(error).__name__}: {error})")
        if unreadable:
            warn(f"solving again for {len(unreadable)} unreadable results, as {unreadable[0]}.")
        return outcomes

    def write(self, i: int, outcome: Outcome) -> Outcome:
        """Save an outcome and return it. A failure is not saved, so that it is tried again."""
        import cloudpickle

        if isinstance(outcome.result, Failure):
            return outcome
        saved = {"params": self._sets[i], "result": outcome.result, "warnings": outcome.said}
        try:
            content = cloudpickle.dumps(saved)
        except Exception as error:  # An object's own pickling can raise anything.
            return failed(self._sets[i], error, "a result that cannot be saved. ")
        _write(self._files[i], content)
        return outcome

    def _create(self, job: Job) -> None:
        path = self._path
        # sweep.json comes last, so a start that was cut short leaves at most the fingerprint.
        names = {file.name for file in path.glob("[!.]*")} - {"colloc-model.npz"}
        if path.is_file() or names:
            raise ModelError(f"'{path}' is in use, and is not a checkpoint. Name a new folder.")
        header, arrays = _header(job), io.BytesIO()
        probes: dict[str, Any] = fingerprint.fingerprint(described(job.model))
        np.savez_compressed(arrays, **probes)
        path.mkdir(parents=True, exist_ok=True)
        _write(path / "colloc-model.npz", arrays.getvalue())
        _write(path / "sweep.json", json.dumps(header, indent=1).encode() + b"\n")

    def _check(self, job: Job) -> None:
        now, model = _header(job), described(job.model)
        was, arrays = self._open(now)
        self._refuse(
            "model",
            (
                f"the {what}: {old} in the folder, {now['outline'][what]} in this model"
                for what, old in was["outline"].items()
                if old != now["outline"][what]
            ),
        )
        self._refuse("model", fingerprint.changed_data(model, arrays))
        bases = zip(map(fingerprint.build, was["bases"]), model.space.bases.items(), strict=True)
        self._refuse(
            "model",
            (
                f"the basis for {key!r} has other nodes: it was {old}, and is now {new}"
                for old, (key, new) in bases
                if not fingerprint.same_basis(old, new)
            ),
        )
        self._refuse("model", fingerprint.changed_functions(model, arrays))
        # Options that colloc has gained since are left out.
        options = was["options"].items() <= now["options"].items()
        if was["method"] != now["method"] or not options:
            self._refuse("method", [f"it was {was['method']} with {was['options']}"])
        if was["function data"] != now["function data"]:
            self._refuse("function", ["the variables that it uses, or their values, differ"])
        if was["python"] != now["python"]:
            warn(
                f"'{self._path}' was written by {was['python']}, so the code of the function "
                "cannot be compared. If you have changed it, use a new folder."
            )
        elif was["function code"] != now["function code"]:
            self._refuse("function", ["its code differs, or that of a function that it calls"])

    def _open(self, keys: Iterable[str]) -> tuple[dict[str, Any], dict[str, Any]]:
        damaged = ModelError(f"the checkpoint '{self._path}' is damaged. Name a new folder.")
        try:
            header = json.loads((self._path / "sweep.json").read_bytes())
            kind, version = header["format"], int(header["version"])
        except _DAMAGE as error:
            raise damaged from error
        if kind != _FORMAT:
            raise damaged
        if version > _VERSION:
            raise ModelError(
                f"'{self._path}' has format {version}, and this colloc reads up to format "
                f"{_VERSION}. Upgrade colloc."
            )
        try:
            with np.load(io.BytesIO((self._path / "colloc-model.npz").read_bytes())) as arrays:
                return {key: header[key] for key in keys}, dict(arrays)
        except (*_DAMAGE, zipfile.BadZipFile, zlib.error) as error:
            raise damaged from error

    def _refuse(self, what: str, differences: Iterable[str]) -> None:
        if lines := "".join(f"\n  {line}" for line in differences):
            raise ModelError(
                f"'{self._path}' holds a sweep of another {what}:{lines}\n"
                "Name a new folder, or delete this one to start afresh."
            )


def _header(job: Job) -> dict[str, Any]:
    method: Any = job.method
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "method": type(method).__name__,
        "options": dataclasses.asdict(method),
        "python": sys.implementation.cache_tag,
        "function code": digest(job.function),
        "function data": digest(job.function, code=False),
        "outline": fingerprint.outline(described(job.model)),
        "bases": [fingerprint.recipe(basis) for basis in described(job.model).space.bases.values()],
    }
    return json.loads(json.dumps(header, default=lambda number: number.item()))


def _plain(value: Any) -> Any:
    """Give a list and an array of the same numbers the same name."""
    return value.tolist() if hasattr(value, "tolist") else value


def _write(path: Path, content: bytes) -> None:
    """Fill a hidden file and then rename it, which the system does in one step."""
    temporary = path.with_name(f".colloc-{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
