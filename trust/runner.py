"""Judge many cases, in one process or several."""

import multiprocessing
import pickle
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numba
from threadpoolctl import threadpool_limits

from trust.case import Case
from trust.families import draw
from trust.sampler import Sampler
from trust.scoring import Verdict, judge
from trust.spoiling import SPOILERS

AS_DRAWN = "as drawn"


@dataclass(frozen=True)
class Record:
    """A verdict, with what is needed to draw its case again."""

    family: str
    seed: int
    method: str
    verdict: Verdict
    description: str
    basis: str = AS_DRAWN


def plan(families: Sequence[str], models: int, first_seed: int) -> list[tuple[str, int]]:
    """Deal the models out to the families, each of which counts up from the first seed."""
    return [(families[i % len(families)], first_seed + i // len(families)) for i in range(models)]


def run(
    cases: Sequence[tuple[str, int]],
    methods: Sequence[str],
    *,
    jobs: int = 1,
    cache: Path | None = None,
    unfit: bool = False,
    diagnose: bool = True,
) -> Iterator[Record]:
    """Yield a record for each case and each method that fits it, or every method if `unfit`.

    To try `diagnose`, each case is also spoilt in each way, and solved by one of those methods.
    """
    work = partial(judge_case, methods=methods, cache=cache, unfit=unfit, diagnose=diagnose)
    if jobs == 1:
        _use_one_thread()
        for case in cases:
            yield from work(case)
        return
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(jobs, context, initializer=_use_one_thread) as pool:
        for records in pool.map(work, cases):
            yield from records


def _use_one_thread() -> None:
    threadpool_limits(1)
    numba.set_num_threads(1)


def judge_case(
    key: tuple[str, int], methods: Sequence[str], cache: Path | None, unfit: bool, diagnose: bool
) -> list[Record]:
    """Return the records that `run` yields for one family and seed."""
    case = draw(*key)
    if cache is not None:
        _share_reference(case, cache)
    records = [
        Record(*key, method, judge(case, method, diagnose=diagnose), case.description)
        for method in methods
        if unfit or case.fits(method)
    ]
    # Grid search brings its own basis.
    fitting = [method for method in methods if case.fits(method) and method != "grid"]
    for name, spoil in SPOILERS.items() if diagnose and fitting else ():
        if spoilt := spoil(case):
            method = Sampler(f"{case.family} {name} method", case.seed).pick(*fitting)
            verdict = judge(spoilt, method, diagnose=True, net=False)
            records.append(Record(*key, method, verdict, spoilt.description, name))
    return records


def _share_reference(case: Case, cache: Path) -> None:
    """Read the reference from the cache, or write it. A changed description marks it as stale."""
    path = cache / f"{case.family}-{case.seed}.pickle"
    if path.exists():
        description, reference = pickle.loads(path.read_bytes())
        if description == case.description:
            case.reference = reference
            return
    cache.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(f".{multiprocessing.current_process().pid}")
    unfinished.write_bytes(pickle.dumps((case.description, case.reference)))
    unfinished.replace(path)
