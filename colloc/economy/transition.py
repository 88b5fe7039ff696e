"""The path of an economy, or of households at given prices, after a change that all foresee."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.core import Solution, solved
from colloc.economy.arguments import Spellings
from colloc.economy.checking import wanted
from colloc.economy.clearing import Clearing
from colloc.economy.equilibrium import Equilibrium, moved_equilibrium
from colloc.economy.given_prices import (
    FORESEEN,
    Question,
    in_full,
    in_the_end,
    lasting,
    to_first_order,
)
from colloc.economy.jacobians import input_names, population_of
from colloc.economy.linear import Linearised
from colloc.economy.outputs import Output, check_output
from colloc.economy.path import Side, Transition
from colloc.economy.population import Population
from colloc.economy.start import starting
from colloc.errors import ConvergenceError, ModelError, held_warnings, warn
from colloc.population.agents import check_solution
from colloc.support.arrays import Array, as_declared, finite, floats, whole
from colloc.support.dated import Path, paths_by_name
from colloc.support.named import by_name
from colloc.support.runtime import check_size

_SETTLED = 0.01  # The fraction of its peak by which a path may miss its steady state at the end.


class _Request(NamedTuple):
    paths: dict[str, Array]
    periods: int
    start: Any
    last: Any
    linear: bool
    check: bool


def transition(
    steady: Equilibrium | Solution,
    changes: Mapping[str, Any],
    *,
    periods: int | None = None,
    linear: bool = False,
    tol: float = 1e-6,
    max_iter: int = 50,
    progress: bool = False,
    start: Any = None,
    last: Mapping[str, float] | None = None,
    check: str | None = "warn",
    **population: Any,
) -> Transition:
    """Follow an economy from its steady state, along paths of parameters that it learns at date 0.

    Parameters
    ----------
    steady
        The result of `equilibrium`; or a `Solution`, for the means of households at given prices.
    changes
        Parameter to its level at each date, or to one number. The last value lasts for ever, so a
        permanent change ends in another steady state. Paths that have dates are read by them, and
        their first is date 0.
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
    start
        Where date 0 finds the economy, if not at rest: `at` some date of another path, for a second
        surprise; or a `Distribution`, or such by group. `changes` may then be empty.
    last
        The values before date 0 of names that were not at rest, as in ``{"K": 3.0}``.
    check
        For a `linear` path, "warn" if a small nonlinear step disagrees by over 3%; or None.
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
    if not isinstance(steady, Equilibrium | Solution):
        raise ModelError(
            f"transition needs an equilibrium or a Solution, not {type(steady).__name__}."
        )
    known = steady if isinstance(steady, Equilibrium) else steady.model.params
    last = None if last is None else by_name(last, "last", Spellings(known))
    given = paths_by_name(changes, "changes", known)
    paths, size = _padded(given, periods, start is not None or bool(last))
    request = _Request(paths, size, start, last, linear, wanted(check))
    limit = whole(max_iter, "max_iter", 1)
    bar = tqdm(desc="colloc", unit=" steps") if progress else None
    try:
        with np.errstate(all="ignore"), held_warnings() as said:
            if isinstance(steady, Equilibrium):
                return _of_economy(steady, request, tol, limit, bar)
            check_solution(steady, "transition")
            own = population_of(steady, *(population.get(name) for name in allowed))
            return _at_given_prices(own, request, bar)
    finally:
        if bar is not None:
            bar.close()
        for message in dict.fromkeys(said):
            warn(message)


def _of_economy(
    steady: Equilibrium, request: _Request, tol: float, limit: int, bar: Any
) -> Transition:
    (paths, periods, start, last, linear, check), economy = request, steady.economy
    equations = economy._equations
    for name in paths:
        equations.check_parameter(name)
        if np.ndim(steady[name]):
            raise ModelError(f"'{name}' is an array. Scale it by a number, and change that.")
    entries = {name: steady[g.entry] if g.entry else None for name, g in equations.groups.items()}
    crowds, past = starting(start, last, steady, steady._populations, entries)
    paths = _with_returns(paths, periods, past, {n: steady[n] for n in economy.params})
    lasts = lasting(paths, steady)
    if linear:
        # Near the end of its dates a linear path is drawn back to rest, so those are left out.
        more = periods * bool(lasts)
        padded = {name: np.pad(x - steady[name], (0, more), "edge") for name, x in paths.items()}
        if crowds or past:
            linearised = Linearised(steady, periods + more, paths, None, crowds, past)
        else:
            linearised = Linearised.of(steady, periods + more, paths)
        linearised.warn(check)
        found = linearised.responses(padded)
        levels = {name: steady[name] + change[:periods] for name, change in found.items()}
        later = {name: steady[name] + x[periods * 5 // 4] for name, x in found.items() if lasts}
        ends = steady, dict(steady) | later if lasts else steady
        path = Transition._of_economy(levels, periods, ends, crowds, past, linear=True)
    else:
        after = _new_steady_state(steady, lasts) if lasts else steady
        for name, x in paths.items():
            is_whole = all(type(as_declared(level, steady[name])) is int for level in np.unique(x))
            paths[name] = x.astype(int) if is_whole else x
        clearing = Clearing(steady, after, paths, periods, crowds, past, tol, bar)
        path, linearised = clearing.solve(limit), clearing.linear
    _check_settled(path, [*economy.unknowns, *economy.aggregates], linearised)
    return path


def _new_steady_state(steady: Equilibrium, lasts: dict[str, float]) -> Equilibrium:
    try:
        return moved_equilibrium(steady, lasts, is_first=True)
    except (ModelError, ConvergenceError) as error:
        error.args = (f"the change lasts, but there is no steady state at {lasts}: {error}",)
        raise


def _at_given_prices(before: Population, request: _Request, bar: Any) -> Transition:
    paths, periods, start, last, linear, check = request
    model, outputs = solved(before.solution).model, _numbers_of(before)
    if paths:
        input_names(before.solution.model, paths)
    crowds, past = starting(start, last, model.params, {None: before}, {None: None})
    paths = _with_returns(paths, periods, past, model.params)
    populations = before, in_the_end(before, paths)
    first, end = (
        {name: own.mean(name) for name in outputs}
        | {n: own.solution.model.params[n] for n in paths}
        for own in populations
    )
    usual = [*paths, *(name for name in outputs if name not in model.space.chains)]
    named = {name: Output.named(name) for name in outputs}
    question, course = Question(named, periods, paths, crowd=crowds.get(None)), None
    if linear:
        means = to_first_order(before, question, check, bar)
    else:
        means, course = in_full(populations, question, bar)
    found = paths | dict(zip(outputs, means, strict=True))
    side = Side(*populations, list(paths), None, question.crowd)
    path = Transition(found, periods, (first, end), {None: side}, usual, past, linear)
    if course is not None:
        path._courses = {None: course}
    return path


def _with_returns(
    paths: dict[str, Array], periods: int, past: Mapping[str, Array], params: Mapping[str, Any]
) -> dict[str, Array]:
    """Add the paths of the parameters that were away from rest, and return to it at date 0."""
    return {name: np.full(periods, 1.0 * params[name]) for name in past if name in params} | paths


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


def _padded(
    changes: Mapping[str, Path], periods: int | None, is_away: bool
) -> tuple[dict[str, Array], int]:
    """Return the paths at one length, each with its last value repeated; and that length."""
    given = {name: floats(x.values, f"the path of '{name}'") for name, x in changes.items()}
    if not (given or is_away):
        raise ModelError("give the path of some parameter, as in {'Z': 1 + 0.01 * 0.8**dates}.")
    for name, path in given.items():
        if path.ndim > 1 or not path.size:
            raise ModelError(f"the path of '{name}' must be finite numbers, one for each date.")
        for at in np.flatnonzero(~np.isfinite(path))[:1]:
            raise ModelError(
                f"the path of '{name}' must be finite numbers, one for each date, but has "
                f"{path.flat[at]} at date {changes[name].date(at)}. Fill it in."
            )
    for name, own in changes.items():
        if own.start:
            warn(
                f"the path of '{name}' is labelled from {own.start}, but its first value is taken "
                "for that of date 0. Give the earlier dates too, or drop the labels."
            )
    longest = max((len(path) for path in given.values() if path.ndim), default=0)
    size = (longest or FORESEEN) if periods is None else whole(periods, "periods", max(longest, 1))
    check_size(size, "this transition", "periods")
    return {
        name: np.pad(np.ravel(x), (0, size - x.size), "edge") for name, x in given.items()
    }, size


def _check_settled(path: Transition, names: list[str], linearised: Linearised) -> None:
    """Refuse a path whose end is far from the steady state that households are told follows it."""
    ends = {n: path[n][-1] if n in linearised.drifting else path.after[n] for n in names}
    gaps = {name: np.abs(path[name] - end) for name, end in ends.items()}
    sizes = {name: abs(path.after[name]) + abs(path.before[name]) for name in names}
    largest = max(
        (gaps[name].max() / size for name, size in sizes.items() if size > 1e-6), default=0.0
    )
    for name, gap in gaps.items():
        # An aggregate that a target holds in place moves by rounding alone.
        floor = max(1e-7, 1e-3 * largest) * (sizes[name] if sizes[name] > 1e-6 else 1.0)
        peak = max(gap.max(), abs(path.after[name] - path.before[name]))
        # Where the last date tells nothing, the last fifth of them must.
        told = name in linearised.drifting or linearised.ends_at_rest
        date = min(path.periods * 4 // 5, path.periods - 2) if told else path.periods - 1
        if (left := gap[date:].max()) > _SETTLED * peak and peak > floor:
            raise ConvergenceError(
                f"the path is too short to settle: at date {date}, '{name}' is still "
                f"{left / peak:.1%} of its largest change away from its steady state. Give more "
                "`periods`.",
                path,
            )
