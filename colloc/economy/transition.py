"""The path of an economy, or of households at given prices, after a change that all foresee."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.core import Solution, solve_shortest, solved
from colloc.economy.clearing import Clearing
from colloc.economy.course import Course
from colloc.economy.economy import by_name
from colloc.economy.equations import check_output
from colloc.economy.equilibrium import Equilibrium, moved_equilibrium
from colloc.economy.households import Households
from colloc.economy.jacobians import input_names, population_of
from colloc.economy.linear import Linearised
from colloc.economy.news import fake_news
from colloc.economy.path import Transition
from colloc.economy.population import TIGHT, Population
from colloc.errors import ConvergenceError, ModelError, held_warnings, warn
from colloc.population.agents import check_solution
from colloc.support.arrays import Array, finite, floats, whole
from colloc.support.runtime import check_size

_PERIODS = 300
_OVER = 1e-6  # A change has passed once it is this fraction of its peak.
_SETTLED = 0.01  # The fraction of its peak by which a path may miss its steady state at the end.


def transition(
    steady: Equilibrium | Solution,
    changes: Mapping[str, Any],
    *,
    periods: int | None = None,
    linear: bool = False,
    tol: float = 1e-6,
    max_iter: int = 50,
    progress: bool = False,
    **population: Any,
) -> Transition:
    """Follow an economy from its steady state, along paths of parameters that it learns at date 0.

    Parameters
    ----------
    steady
        The result of `equilibrium`; or a `Solution`, for the means of households at given prices.
    changes
        Parameter to its level at each date, or to one number. The last value lasts for ever, so a
        permanent change ends in another steady state.
    periods
        The number of dates. The default is the longest path's, or 300 for numbers alone.
    linear
        Whether to give the first-order response.
    tol
        The error allowed in the unknowns, as a fraction of how far they move.
    max_iter
        The limit on quasi-Newton steps.
    progress
        Whether to draw a progress bar.
    **population
        For a `Solution`: `n`, `accuracy`, `initial` and `growth`, as for `jacobians`.

    Raises
    ------
    ConvergenceError
        If no path is found, or it has not settled by its end. Its `solution` is the last iterate.

    Examples
    --------
    >>> import colloc as cl
    >>> path = transition(cl.solve(cl.gallery.huggett(n=40)), {"r": [0.02, 0.03, 0.02]})
    >>> bool(path["c"][0] < path.before["c"])
    True
    """
    from tqdm.auto import tqdm

    allowed = () if isinstance(steady, Equilibrium) else ("n", "accuracy", "initial", "growth")
    for name in population.keys() - set(allowed):
        raise ModelError(
            f"transition takes no `{name}` here. With a Solution it takes n, accuracy, initial and "
            "growth; an economy has them from `equilibrium`."
        )
    if not 0 < finite(tol, "tol") < 1:
        raise ModelError(f"tol is a fraction of the response, between 0 and 1, not {tol}.")
    paths, limit = _paths(changes, periods), whole(max_iter, "max_iter", 1)
    bar = tqdm(desc="colloc", unit=" steps") if progress else None
    try:
        with np.errstate(all="ignore"), held_warnings() as said:
            if isinstance(steady, Equilibrium):
                return _of_economy(steady, paths, linear, tol, limit, bar)
            if not isinstance(steady, Solution):
                raise ModelError(
                    f"transition needs an equilibrium or a Solution, not {type(steady).__name__}."
                )
            check_solution(steady, "transition")
            own = population_of(steady, *(population.get(name) for name in allowed))
            return _at_given_prices(own, paths, linear, bar)
    finally:
        if bar is not None:
            bar.close()
        for message in dict.fromkeys(said):
            warn(message)


def _of_economy(
    steady: Equilibrium, paths: dict[str, Array], linear: bool, tol: float, limit: int, bar: Any
) -> Transition:
    economy, periods = steady.economy, len(next(iter(paths.values())))
    for name in paths:
        economy._equations.check_parameter(name)
        if np.ndim(steady[name]):
            raise ModelError(f"'{name}' is an array. Scale it by a number, and change that.")
    lasting = _lasting(paths, steady)
    usual = [*paths, *economy.unknowns, *economy.aggregates, *economy.definitions]
    if linear:
        # Near the end of its dates a linear path is drawn back to rest, so those are left out.
        padded = {
            n: np.pad(x - steady[n], (0, periods * bool(lasting)), "edge") for n, x in paths.items()
        }
        found = Linearised.of(steady, periods * (1 + bool(lasting)), paths).responses(padded)
        levels = {name: steady[name] + change[:periods] for name, change in found.items()}
        last = {name: steady[name] + x[periods * 5 // 4] for name, x in found.items() if lasting}
        ends = steady, dict(steady) | last if lasting else steady
        path = Transition(levels, ends, (steady._population,) * 2, usual)
    else:
        after = _new_steady_state(steady, lasting) if lasting else steady
        path = Clearing(steady, after, paths, usual, tol, bar).solve(limit)
    _check_settled(path, [*economy.unknowns, *economy.aggregates])
    return path


def _new_steady_state(steady: Equilibrium, lasting: dict[str, float]) -> Equilibrium:
    try:
        return moved_equilibrium(steady, lasting)
    except (ModelError, ConvergenceError) as error:
        error.args = (f"the change lasts, but there is no steady state at {lasting}: {error}",)
        raise


def _at_given_prices(
    before: Population, paths: dict[str, Array], linear: bool, bar: Any
) -> Transition:
    solution, model = before.solution, solved(before.solution).model
    inputs, outputs = input_names(solution.model, paths), _numbers_of(before)
    after, first = (
        before,
        {n: before.mean(n) for n in outputs} | {n: model.params[n] for n in inputs},
    )
    lasting, periods = _lasting(paths, first), len(paths[inputs[0]])
    if lasting:
        moved = model.public.with_params(**lasting)
        check = solved(solution).check
        after = before.like(
            solve_shortest(moved, solution.method, tol=TIGHT, initial=solution, check=check)
        )
    ends = first, first | lasting | {name: after.mean(name) for name in outputs}
    usual = [*inputs, *(name for name in outputs if name not in model.space.chains)]
    if linear:
        # A lasting change goes on beyond the last date, and households foresee that too.
        size = periods + _PERIODS * bool(lasting)
        slopes = fake_news(Households(before, inputs), outputs, size, bar).jacobians[:, :, :periods]
        changes = [
            np.pad(paths[name] - first[name], (0, size - periods), "edge") for name in inputs
        ]
        found = np.einsum("oits,is->ot", slopes, changes)
        means = {name: first[name] + change for name, change in zip(outputs, found, strict=True)}
        return Transition(paths | means, ends, (before, after), usual)
    course = Course(Households(after, inputs), before, paths)
    course.foresee(bar=bar)
    flows = course.flow(outputs, bar=bar)
    for complaint in course.complaints(flows):
        warn(complaint)
    path = Transition(
        paths | dict(zip(outputs, flows.means, strict=True)), ends, (before, after), usual
    )
    path._course = course
    return path


def _numbers_of(population: Population) -> list[str]:
    """Return the states, controls and definitions that have a mean."""
    model, found = solved(population.solution).model, []
    for name in [*model.controls, *model.space.names, *model.definitions, *model.expectations]:
        try:
            check_output(model, name)
            own = [lottery.best for lottery in population.lotteries.values()]
            values = [(np.asarray(best.scope[name]), best.chosen.size) for best in own]
        except ModelError:
            continue  # It is drawn tomorrow, takes labels, or is undefined at some age.
        varies = model.wiring.uses([name], model.wiring.varying)
        if all(x.dtype.kind in "biuf" and x.shape in ((), (size,) * varies) for x, size in values):
            found.append(name)
    return found


def _paths(changes: Any, periods: int | None) -> dict[str, Array]:
    given = {n: floats(x, f"the path of '{n}'") for n, x in by_name(changes, "changes").items()}
    if not given:
        raise ModelError("give the path of some parameter, as in {'Z': 1 + 0.01 * 0.8**dates}.")
    for name, path in given.items():
        if path.ndim > 1 or not path.size or not np.isfinite(path).all():
            raise ModelError(f"the path of '{name}' must be finite numbers, one for each date.")
    longest = max((len(path) for path in given.values() if path.ndim), default=0)
    size = (longest or _PERIODS) if periods is None else whole(periods, "periods", max(longest, 1))
    check_size(size, "this transition", "periods")
    return {name: np.pad(np.ravel(x), (0, size - x.size), "edge") for name, x in given.items()}


def _lasting(paths: dict[str, Array], before: Mapping[str, Any]) -> dict[str, float]:
    """Return the last values of the paths that do not come back."""
    gaps = {name: np.abs(path - before[name]) for name, path in paths.items()}
    return {
        name: float(paths[name][-1]) for name, gap in gaps.items() if gap[-1] > _OVER * gap.max()
    }


def _check_settled(path: Transition, names: list[str]) -> None:
    """Refuse a path whose end is far from the steady state that households are told follows it."""
    gaps = {name: np.abs(path[name] - path.after[name]) for name in names}
    sizes = {name: abs(path.after[name]) + abs(path.before[name]) for name in names}
    largest = max(
        (gaps[name].max() / size for name, size in sizes.items() if size > 1e-6), default=0.0
    )
    for name, gap in gaps.items():
        # An aggregate that a target holds in place moves by rounding alone.
        floor = max(1e-7, 1e-3 * largest) * (sizes[name] if sizes[name] > 1e-6 else 1.0)
        peak = max(gap.max(), abs(path.after[name] - path.before[name]))
        if gap[-1] > _SETTLED * peak and peak > floor:
            raise ConvergenceError(
                f"the path is too short to settle: at date {path.periods - 1}, '{name}' is still "
                f"{gap[-1] / peak:.1%} of its largest change away from its steady state. Give more "
                "`periods`.",
                path,
            )
