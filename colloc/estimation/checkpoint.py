"""The folder in which a sweep keeps its results.

``sweep.json`` has the format's version and describes the model, the method and the function.
``colloc-model.npz`` has the arrays of the model's record. Each result is a pickled dictionary with
the keys "params", "result", "warnings" and "model". Its file is named after a hash of the
parameters and the number of equal sets before it, so a sweep may grow or change its order.

Two models that agree at their own parameters may differ at others. So "model" is the record of the
model at the result's parameters, less the arrays that the folder has already.
"""

from __future__ import annotations

import dataclasses
import io
import json
import os
import pickle
import sys
import zipfile
import zlib
from collections import ChainMap, Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from colloc.errors import ModelError, held_warnings, warn
from colloc.estimation.digest import deep_digests, digest
from colloc.estimation.worker import Failure, Job, Outcome, failed
from colloc.model.description import Description
from colloc.model.model import described
from colloc.storage.record import Record, basis_change
from colloc.storage.writing import write_whole
from colloc.support.arrays import Array
from colloc.support.portable import pickled

_FORMAT, _VERSION = "colloc sweep", 2
_DAMAGE = (EOFError, FileNotFoundError, KeyError, TypeError, ValueError)


class Checkpoint:
    """A folder that is new, or is known to belong to this model, method and function."""

    def __init__(self, path: Any, job: Job, sets: list[dict[str, Any]]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ModelError(f"checkpoint must be the name of a folder, not {path!r}.")
        self._path, self._sets, self._files = Path(path), sets, list[Path]()
        self._model, self._arrays = job.model, dict[str, Any]()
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
            if not file.exists():
                continue
            try:
                saved = pickle.loads(file.read_bytes())
                outcomes[i] = Outcome(saved["result"], saved["warnings"])
            except Exception as error:  # A damaged pickle can raise anything.
                unreadable.append(f"'{file}' ({type(error).__name__}: {error})")
                continue
            if "model" in saved:  # Format 1 has none.
                outline, bases, arrays = saved["model"]
                record = Record(outline, bases, ChainMap(arrays, self._arrays))
                with held_warnings():  # The result has them already.
                    self._compare(record, self._at(i), f"model at {self._sets[i]}")
        if unreadable:
            warn(f"solving again for {len(unreadable)} unreadable results, as {unreadable[0]}.")
        return outcomes

    def write(self, i: int, outcome: Outcome) -> Outcome:
        """Save an outcome and return it. A failure is not saved, so that it is tried again."""
        if isinstance(outcome.result, Failure):
            return outcome
        saved = {"params": self._sets[i], "result": outcome.result, "warnings": outcome.said}
        try:
            with held_warnings():
                outline, bases, arrays = Record.of(self._at(i))
            own = {key: x for key, x in arrays.items() if not _same(x, self._arrays.get(key))}
            saved["model"] = outline, bases, own
            content = pickled(saved)
        except Exception as error:  # An object's own pickling can raise anything.
            return failed(self._sets[i], error, "a result that cannot be saved. ")
        _write(self._files[i], content)
        return outcome

    def _create(self, job: Job) -> None:
        path = self._path
        # sweep.json comes last, so a start that was cut short leaves at most the arrays.
        names = {file.name for file in path.glob("[!.]*")} - {"colloc-model.npz"}
        if path.is_file() or names:
            raise ModelError(f"'{path}' is in use, and is not a checkpoint. Name a new folder.")
        record, arrays = Record.of(described(job.model)), io.BytesIO()
        header = _header(job, _VERSION, released=False) | {
            "outline": record.outline,
            "bases": record.bases,
        }
        self._arrays = dict(record.arrays)
        np.savez_compressed(arrays, **self._arrays)
        path.mkdir(parents=True, exist_ok=True)
        _write(path / "colloc-model.npz", arrays.getvalue())
        _write(path / "sweep.json", json.dumps(header, indent=1).encode() + b"\n")

    def _at(self, i: int) -> Description:
        return described(self._model.with_params(**self._sets[i]))

    def _compare(self, record: Record, model: Description, what: str) -> None:
        self._refuse(what, record.changed_declarations(model, "folder"))
        other = record.other_bases(model)
        self._refuse(what, (basis_change(key, old, model) for key, old in other.items()))
        self._refuse(what, record.changed_functions(model))

    def _check(self, job: Job) -> None:
        was, now, self._arrays = self._open(job)
        record = Record(was["outline"], was["bases"], self._arrays)
        self._compare(record, described(job.model), "model")
        # Options that colloc has gained since are left out.
        options = was["options"].items() <= now["options"].items()
        if was["method"] != now["method"] or not options:
            self._refuse("method", [f"it was {was['method']} with {was['options']}"])
        if was["check"] != now["check"]:
            self._refuse("check", [f"it was check={was['check']!r}"])
        self._refuse("function", _changed(was, now, "settings"))
        if was["function data"] != now["function data"]:
            self._refuse("function", ["the variables that it uses, or their values, differ"])
        if was["python"] != now["python"]:
            warn(
                f"'{self._path}' was written by {was['python']}, so the code of the function "
                "cannot be compared. If you have changed it, use a new folder."
            )
            return
        self._refuse("function", _changed(was, now, "code in modules"))
        if was["function code"] != now["function code"]:
            self._refuse("function", ["its code differs, or that of a function that it calls"])

    def _open(self, job: Job) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        """Return the folder's header, the one that its format gives this job, and its arrays."""
        damaged = ModelError(f"the checkpoint '{self._path}' is damaged. Name a new folder.")
        try:
            header = json.loads((self._path / "sweep.json").read_bytes())
            kind, version = header["format"], int(header["version"])
            header.setdefault("check", "mend")  # Earlier releases had no other.
        except _DAMAGE as error:
            raise damaged from error
        if kind != _FORMAT:
            raise damaged
        if version > _VERSION:
            raise ModelError(
                f"'{self._path}' has format {version}, and this colloc reads up to format "
                f"{_VERSION}. Upgrade colloc."
            )
        now = _header(job, version, released="digests" not in header)
        try:
            with np.load(io.BytesIO((self._path / "colloc-model.npz").read_bytes())) as arrays:
                return {key: header[key] for key in [*now, "outline", "bases"]}, now, dict(arrays)
        except (*_DAMAGE, zipfile.BadZipFile, zlib.error) as error:
            raise damaged from error

    def _refuse(self, what: str, differences: Iterable[str]) -> None:
        if lines := "".join(f"\n  {line}" for line in differences):
            raise ModelError(
                f"'{self._path}' holds a sweep of another {what}:{lines}\n"
                "Name a new folder, or delete this one to start afresh."
            )


def _header(job: Job, version: int, *, released: bool) -> dict[str, Any]:
    """Describe a job, with the hashes of earlier releases if the folder is theirs."""
    method: Any = job.method
    header = {
        "format": _FORMAT,
        "version": version,
        "method": type(method).__name__,
        "options": dataclasses.asdict(method),
        "check": job.check,
        "python": sys.implementation.cache_tag,
    }
    if version == 1:
        code, data = digest(job.function), digest(job.function, code=False)
    else:
        code, functions = deep_digests(job.function, code=True, released=released)
        data, header["settings"] = deep_digests(job.function, code=False, released=released)
        header["code in modules"] = functions
    header |= {"function code": code, "function data": data} | ({} if released else {"digests": 2})
    return json.loads(json.dumps(header, default=lambda number: number.item()))


def _changed(was: dict[str, Any], now: dict[str, Any], part: str) -> Iterator[str]:
    """Name what differs in the user's modules. One that has not been loaded yet is left out."""
    old, new = was.get(part, {}), now.get(part, {})
    return (f"{name} has changed" for name in old if old[name] != new.get(name, old[name]))


def _same(array: Array, other: Array | None) -> bool:
    if other is None or (array.shape, array.dtype) != (other.shape, other.dtype):
        return False
    return array.tobytes() == other.tobytes()


def _plain(value: Any) -> Any:
    """Give a list and an array of the same numbers the same name."""
    return value.tolist() if hasattr(value, "tolist") else value


def _write(path: Path, content: bytes) -> None:
    write_whole(path, lambda file: file.write(content))
