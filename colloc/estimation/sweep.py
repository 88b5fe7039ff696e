"""Solving a model at many sets of parameters, in turn or on an executor."""

from __future__ import annotations

import os
import pickle
import queue
import uuid
import warnings
from collections.abc import Callable, Iterable, Mapping, Sized
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

from colloc.core import DEFAULT_METHOD, Method, Solution, known_check
from colloc.errors import ModelError, suggest, warn
from colloc.estimation.checkpoint import Checkpoint
from colloc.estimation.worker import Failure, Job, Outcome, failed, process_settings, run_pickled
from colloc.model.model import Model, traced
from colloc.support.named import by_name, rows_by_name
from colloc.support.runtime import check_length, check_size


class Results(list[Any]):
    """The results of a sweep, in the order of its parameter sets."""

    @property
    def failures(self) -> list[Failure]:
        """The records of the sets that failed. A result of zero is false too, but is not here."""
        return [result for result in self if isinstance(result, Failure)]


def sweep(
    model: Model,
    parameter_sets: Iterable[Mapping[str, Any]],
    function: Callable[[Solution], Any],
    *,
    method: Method = DEFAULT_METHOD,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    check: str | None = "mend",
) -> Results:
    """Return ``function(solve(model.with_params(**params)))`` for each set of parameters.

    A set that fails leaves a false record with `params`, `reason` and `traceback` in its place,
    and one warning tells of them all. The list that is returned has these in `failures` too.

    Parameters
    ----------
    parameter_sets
        Dictionaries or Series of parameters, or a data frame with a row for each set. They are
        read by name, from a frame's index too.
    function
        Takes a solution. It should keep no state between calls, such as a random generator.
    method, check
        As for `solve`.
    executor
        A `concurrent.futures` executor or a Dask client, which is left open. The default is to
        solve one set after another.
    checkpoint
        A folder that keeps each result as it arrives. Another call solves only the sets that are
        missing or failed. Results are pickles, so use only a folder that you trust.
    progress
        Whether to draw a progress bar.

    Examples
    --------
    >>> import colloc as cl
    >>> cake = cl.gallery.cake_eating(gamma=1)
    >>> sweep(cake, [{"beta": 0.8}, {"beta": 0.9}], lambda s: round(s.policy("c", w=1), 6))
    [0.2, 0.1]
    """
    from tqdm.auto import tqdm

    if not isinstance(model, Model) or not callable(function):
        raise ModelError("call sweep(model, [{name: value}, ...], function of the solution).")
    if not isinstance(method, Method):
        raise ModelError(f"method must be an object such as Collocation(), not {method!r}.")
    sets, job = (
        _listed(model, parameter_sets),
        Job(traced(model), method, function, known_check(check)),
    )
    executor = as_executor(executor)
    folder = None if checkpoint is None else Checkpoint(checkpoint, job, sets)
    outcomes = folder.read() if folder else {}
    waiting = {i: params for i, params in enumerate(sets) if i not in outcomes}

    def keep(i: int, outcome: Outcome) -> None:
        outcomes[i] = folder.write(i, outcome) if folder else outcome
        if bar is not None:
            bar.update()

    with ExitStack() as stack:
        bar = None
        if progress:
            bar = stack.enter_context(tqdm(total=len(sets), initial=len(outcomes), desc="colloc"))
        if executor is None or isinstance(executor, ThreadPoolExecutor):
            # Serial solves too, since the last digits of BLAS depend on its number of threads.
            stack.enter_context(process_settings.held())
        if executor is None:
            for i, params in waiting.items():
                keep(i, job.run(params))
        else:
            _farm_out(executor, job, waiting, keep)
    return _report(sets, [outcomes[i] for i in range(len(sets))], folder is not None)


def _listed(model: Model, given: Any) -> list[dict[str, Any]]:
    """Return the sets as dictionaries. A wrong name is a slip, so it stops the sweep at once."""
    check_length(given, "this sweep", "solves")
    if isinstance(given, Sized):
        check_size(len(given), "this sweep", "solves")
    if (rows := rows_by_name(given, "parameter_sets", model.params)) is not None:
        given = rows
    if isinstance(given, Mapping | str) or not isinstance(given, Iterable):
        raise ModelError(
            "parameter_sets must be a list of dictionaries or a DataFrame, "
            f"not a {type(given).__name__}."
        )
    sets = []
    for i, params in enumerate(given):
        check_size(i + 1, "this sweep", "solves")  # A generator may have no end.
        if params is None:
            raise ModelError(f"parameter set {i} must be a dictionary by name, not None.")
        sets.append(by_name(params, f"parameter set {i}", model.params))
        for name in sets[-1].keys() - model.params.keys():
            raise ModelError(
                f"parameter set {i} has '{name}', which the model does not. "
                f"{suggest(name, model.params)}"
            )
    return sets


def _farm_out(
    executor: Any,
    job: Job,
    waiting: Mapping[int, dict[str, Any]],
    keep: Callable[[int, Outcome], None],
) -> None:
    """Submit every set, and keep each outcome as soon as it arrives."""
    parcel = None if isinstance(executor, ThreadPoolExecutor) else _pickled(job)
    pending: dict[Future[Any], int] = {}
    # Unlike `as_completed`, callbacks also hear of futures that a shutdown cancels.
    arrived: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def collect() -> None:
        future = arrived.get()
        i = pending.pop(future)
        keep(i, _outcome(future, waiting[i]))

    try:
        for i, params in waiting.items():
            try:
                if parcel is None:
                    future = executor.submit(job.run_among_others, params)
                else:
                    future = executor.submit(run_pickled, parcel, params, uuid.uuid4().hex)
            except BrokenExecutor as error:
                keep(i, failed(params, error))
            else:
                pending[future] = i
                future.add_done_callback(arrived.put)
        while pending:
            collect()
    finally:
        # After an interruption, leave no work queued, and save what has already come back.
        finished = [future for future in pending if not future.cancel() and future.done()]
        for future in finished:
            if future.exception() is None:
                keep(pending[future], _outcome(future, waiting[pending[future]]))


def _pickled(job: Job) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(job)
    except (pickle.PicklingError, TypeError) as error:
        raise ModelError(
            f"the model or the function cannot be sent to another process: {error}. "
            "Make that object inside the function, or use threads."
        ) from error


def _outcome(future: Future[Any], params: dict[str, Any]) -> Outcome:
    if future.cancelled():
        return failed(params, CancelledError("the executor dropped this set."))
    try:
        answer = future.result()
        return pickle.loads(answer) if isinstance(answer, bytes) else answer
    except Exception as error:  # A dead worker, or a result that could not travel.
        return failed(params, error)


def _report(sets: list[dict[str, Any]], outcomes: list[Outcome], saved: bool) -> Results:
    """Warn in the order of the sets, and only now, when a filter that raises can stop no solve."""
    results = Results(outcome.result for outcome in outcomes)
    places: dict[tuple[type[Warning], str], list[int]] = {}
    for i, outcome in enumerate(outcomes):
        for warning in outcome.said:
            places.setdefault(warning, []).append(i)
    for (category, text), (first, *others) in places.items():
        more = f" and {len(others)} more" * bool(others)
        warnings.warn(f"at {sets[first]}{more}: {text}", category, stacklevel=3)
    if failures := results.failures:
        retry = " Call sweep again, with a new executor if a worker died, to retry them." * saved
        warn(
            f"{len(failures)} of {len(sets)} parameter sets failed; the results list them in "
            f"`failures`.{retry} The first is {failures[0].params}, with {failures[0].reason}"
        )
    return results


def as_executor(given: Any) -> Any:
    """Return what submits work to an executor or a Dask client, or None if none is given."""
    executor = given.get_executor() if hasattr(given, "get_executor") else given
    if isinstance(executor, type) or not (executor is None or hasattr(executor, "submit")):
        raise ModelError(
            f"executor must be an object such as ProcessPoolExecutor(4), not {executor!r}."
        )
    return executor
