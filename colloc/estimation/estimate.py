"""Minimising a likelihood or a distance, and the uncertainty of the result."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from colloc.errors import ConvergenceError, ModelError, held_warnings, warn
from colloc.estimation.descent import Descent, descend
from colloc.estimation.fit import Estimate, Search
from colloc.estimation.identification import FLAT, identified_inverse
from colloc.estimation.minimand import Minimand
from colloc.estimation.moment_trial import MomentTrial
from colloc.estimation.parcel import Parcel
from colloc.estimation.sweep import as_executor
from colloc.support.arrays import Array, whole
from colloc.support.runtime import check_size

_REFINEMENTS = 3  # How often a search may go on with a finer basis or grid.


def estimate(
    objective: Minimand[Any],
    *,
    start: Any = None,
    bounds: Any = None,
    starts: int = 1,
    seed: int = 0,
    errors: str | None = None,
    progress: bool = False,
    executor: Any = None,
) -> Estimate:
    """Minimise a `Likelihood`, `Moments` or the likelihood of `fluctuations`, with its errors.

    It warns if the search fails, if a bound binds, or if parameters are not identified. It
    checks the solution at the estimate, and goes on with a finer basis or grid if it must.

    Parameters
    ----------
    start
        The first values, by name or in order. The default is the model's own.
    bounds
        ``(lower, upper)`` by name, where None is no bound; or a frame of them. An array's ends
        are numbers or arrays.
    starts, seed
        The number of searches. All but the first begin at points spread over the bounds.
    errors
        For a likelihood "outer" (the outer product of the scores, the default), "hessian" or
        "sandwich" (the default with weights, and the only one with clusters). Moments always
        take the sandwich, which needs their `covariance`. The likelihood of `fluctuations` also
        takes "fisher" (the expected Hessian), which is its default.
    progress
        Whether to draw a progress bar.
    executor
        One of `concurrent.futures` or a Dask client, on which the searches run, as for `sweep`.

    Examples
    --------
    >>> import colloc as cl
    >>> model = cl.gallery.bus_engine()
    >>> data = cl.simulate(cl.solve(model), 200, agents=100, seed=0)
    >>> estimate(cl.Likelihood(model, data, free=["replacement_cost", "theta"])).converged
    True
    """
    from tqdm.auto import tqdm

    if not isinstance(objective, Minimand):
        raise ModelError(f"estimate needs a Likelihood or Moments, not {type(objective).__name__}.")
    free, executor = objective._free, as_executor(executor)
    box = free.box({} if bounds is None else bounds)
    check_size(starts := whole(starts, "starts", 1), "this search", "starts")
    points = _starting_points(objective, start, box, starts, seed)
    with tqdm(
        desc="colloc", unit=" searches" if executor else " solves", disable=not progress
    ) as bar:
        searcher = objective._apart()
        found = (
            _on(executor, searcher, points, box, bar.update)
            if executor
            else _in_turn(searcher, points, box, bar.update)
        )
        best, later = min(found, key=lambda own: own.value), list[Descent]()
        for _ in range(_REFINEMENTS * (best.value < np.inf)):
            with held_warnings(), searcher._lock:
                finer = searcher._finer(best.x)
            if finer is None:
                break
            later.append(descend(finer := finer._apart(), best.x, box, bar.update))
            searcher, best = (finer, later[-1]) if later[-1].value < np.inf else (searcher, best)
    failed = [own for own in found + later if own.failures]
    objective.failures += (failures := sum(own.failures for own in failed))
    objective.last_failure = failed[-1].last_failure if failed else objective.last_failure
    if best.value == np.inf:
        raise ConvergenceError(f"the objective fails at every start, last {objective.last_failure}")
    with searcher._lock, np.errstate(all="ignore"):
        trial = searcher._trial(best.x)
        with held_warnings():
            bread, meat = trial.covariance(errors)
            moments = trial.report() if isinstance(trial, MomentTrial) else None
        converged = best.converged and _is_a_minimum(bread, (box == best.x).any(axis=0))
        covariance = _sandwich(free.labels, bread, meat)
        solution = trial.conclude(deviations := np.sqrt(np.diag(covariance)))
    if not converged:
        where = "the objective still curves down" if best.converged else "the gradient is not zero"
        why = f" The last failure was {objective.last_failure}" * bool(failed)
        warn(f"estimate stopped where {where}. Try other starts, or bounds.{why}")
    for name, x, ends in zip(free.labels, best.x, box.T, strict=True):
        if x in ends:
            warn(f"'{name}' ends at its bound {x:g}, so its standard error means little.")
    pairs = zip(points, found, strict=True)
    searches = [
        Search(free.by_name(x), free.by_name(own.x), own.value, own.converged) for x, own in pairs
    ]
    by_name = free.by_name(best.x), free.by_name(deviations)
    return Estimate(
        *by_name, covariance, best.value, converged, failures, solution, moments, tuple(searches)
    )


def _in_turn(objective: Minimand[Any], points: Array, box: Array, tick: Any) -> list[Descent]:
    found = []
    for x in points:
        objective.failures = 0
        found.append(descend(objective, x, box, tick))
    return found


class _Errand(NamedTuple):
    """An objective for a worker, which in another process brings the settings that it reads."""

    objective: Minimand[Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Errand, (Parcel(self.objective),)

    def run(self, x: Array, box: Array) -> Descent:
        return descend(self.objective, x, box)


def _on(
    executor: Any, objective: Minimand[Any], points: Array, box: Array, tick: Any
) -> list[Descent]:
    futures, found = [executor.submit(_Errand(objective._apart()).run, x, box) for x in points], []
    try:
        for future in futures:
            found.append(future.result())
            tick()
    finally:
        for future in futures:
            future.cancel()
    return found


def _starting_points(
    objective: Minimand[Any], start: Any, box: Array, count: int, seed: int
) -> Array:
    first = objective.start if start is None else objective._free.read(start, objective.start)
    points = np.array([first]).clip(*box)
    if count == 1:
        return points
    if not np.isfinite(box).all():
        raise ModelError(
            "several starts need finite bounds on every free parameter, to spread over."
        )
    # A Latin hypercube: each parameter's range is covered evenly.
    rng = np.random.default_rng(seed)
    positions = np.array([(rng.permutation(count - 1) + 0.5) / (count - 1) for _ in box.T]).T
    return np.vstack([points, box[0] + positions * (box[1] - box[0])])


def _is_a_minimum(hessian: Array, bound: Array) -> bool:
    """Return whether a Hessian curves down nowhere, but along parameters that are at a `bound`."""
    inside, scale = hessian[~bound][:, ~bound], np.sqrt(np.abs(np.diag(hessian)[~bound]))
    scale[~(scale > 0)] = 1.0
    return bool((np.linalg.eigvalsh(inside / np.outer(scale, scale)) > -np.sqrt(FLAT)).all())


def _sandwich(names: list[str], bread: Array, meat: Array) -> Array:
    """Return the covariance, with infinite variance for what the data do not determine."""
    inverse, lost = identified_inverse(bread)
    covariance = inverse @ meat @ inverse
    if lost.any():
        listed = ", ".join(f"'{name}'" for name, flag in zip(names, lost, strict=True) if flag)
        warn(
            f"the parameters {listed} are not identified: the objective is flat along some "
            "combination of them, but for noise. Fix one, or add data that tell them apart."
        )
        covariance[lost], covariance[:, lost] = np.nan, np.nan
        covariance[lost, lost] = np.inf
    return covariance
