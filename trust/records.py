"""Verdicts with their cases' names, and the JSON-lines files that keep them."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from trust.scoring import Diagnosis, Outcome, Verdict

AS_DRAWN = "as drawn"


@dataclass(frozen=True)
class Record:
    """A verdict, with what is needed to draw its case again.

    A solve that is not `checked` counts only towards the score of `diagnose`.
    """

    family: str
    seed: int
    method: str
    verdict: Verdict
    description: str
    basis: str = AS_DRAWN
    checked: bool = True


def append(record: Record, path: Path) -> None:
    """Add a line to the file, and close it, so that a run may be stopped at any time."""
    with path.open("a", encoding="utf-8") as file:
        file.write(json.dumps(asdict(record)) + "\n")


def read(paths: Iterable[Path]) -> list[Record]:
    """Return the records in these files. A solve that was repeated counts once, as it last went."""
    lines = (line for path in paths for line in path.read_text(encoding="utf-8").splitlines())
    records = (_record(**json.loads(line)) for line in lines)
    return list({(r.family, r.seed, r.method, r.basis, r.checked): r for r in records}.values())


def _record(verdict: dict[str, Any], **names: Any) -> Record:
    verdict["outcome"] = Outcome(verdict["outcome"])
    if said := verdict["diagnosis"]:
        verdict["diagnosis"] = Diagnosis(tuple(said["problems"]), said["failure"])
    return Record(verdict=Verdict(**verdict), **names)
