"""Judge many cases, in one process or several."""

import multiprocessing
import pickle
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import numba
from threadpoolctl import threadpool_limits

from trust.case import Case
from trust.families import draw
from trust.records import AS_DRAWN, Record
from trust.sampler import Sampler
from trust.scoring import judge
from trust.spoiling import SPOILERS

BASES = (AS_DRAWN, *SPOILERS)


def plan(families: Sequence[str], models: int, first_seed: int) -> list[tuple[str, int]]:
    """Deal the models out to the families, each of which counts up from the first seed."""
    return [(families[i % len(families)], first_seed + i // len(families)) for i in range(models)]


def run(
    cases: Sequence[tuple[str, int]], methods: Sequence[str], *, jobs: int = 1, **options: Any
) -> Iterator[Record]:
    """Yield the records of `judge_case` for each case, in the order in which they are ready."""
    if jobs == 1:
        use_one_thread()
        for key in cases:
            yield from judge_case(key, methods, **options)
        return
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(jobs, context, initializer=use_one_thread)
    try:
        for done in as_completed([pool.submit(_listed, key, methods, options) for key in cases]):
            yield from done.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _listed(key: tuple[str, int], methods: Sequence[str], options: dict[str, Any]) -> list[Record]:
    return list(judge_case(key, methods, **options))


def use_one_thread() -> None:
    threadpool_limits(1)
    numba.set_num_threads(1)


def judge_case(
    key: tuple[str, int],
    methods: Sequence[str],
    *,
    bases: Sequence[str] = BASES,
    cache: Path | None = None,
    unfit: bool = False,
    diagnose: bool = True,
) -> Iterator[Record]:
    """Yield the records of one family and seed.

    As drawn, the case is solved by each method that fits it, or by every method if `unfit`. Each
    spoilt case is solved by one that fits, and once more without the check to try `diagnose`.
    """
    case = draw(*key)
    if cache is not None:
        _share_reference(case, cache)
    for method in methods if AS_DRAWN in bases else ():
        if unfit or case.fits(method):
            yield Record(*key, method, judge(case, method, diagnose=diagnose), case.description)
    # Grid search brings its own basis.
    fitting = [method for method in methods if case.fits(method) and method != "grid"]
    for name, spoil in SPOILERS.items():
        if name in bases and fitting and (spoilt := spoil(case)):
            method = Sampler(f"{case.family} {name} method", case.seed).pick(*fitting)
            yield Record(*key, method, judge(spoilt, method), spoilt.description, name)
            if diagnose:
                verdict = judge(spoilt, method, diagnose=True, check=False)
                yield Record(*key, method, verdict, spoilt.description, name, checked=False)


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
