"""How a population's means respond to the whole path of a parameter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.core import Solution, solved
from colloc.economy.checking import complaints, wanted
from colloc.economy.economy import checked_growth
from colloc.economy.households import Households
from colloc.economy.news import news_of
from colloc.economy.outputs import Output, check_output
from colloc.economy.population import Population, Settings, populate
from colloc.economy.stability import by_values
from colloc.errors import ModelError, held_warnings, warn
from colloc.estimation.sensitivity import parameter_names
from colloc.model.model import Model
from colloc.population.agents import check_solution
from colloc.population.following import Memory
from colloc.support.arrays import Array, whole


def jacobians(
    solution: Solution,
    inputs: str | Sequence[str],
    outputs: str | Sequence[str],
    periods: int = 300,
    *,
    n: Any = None,
    accuracy: float | None = None,
    initial: Any = None,
    growth: float | None = None,
    progress: bool = False,
    check: str | None = "warn",
) -> dict[tuple[str, str], Array]:
    """Return ``J[output, input][t, s]``, the derivative of a mean at date t in a parameter at s.

    The population starts at rest, and learns of the change at date 0. With a finite horizon it is
    one of overlapping generations. A parameter at s moves the chains' step from s to s + 1.

    Parameters
    ----------
    inputs, outputs
        Parameters; and states, controls or definitions.
    periods
        The number of dates.
    n, accuracy, initial
        As for `stationary`. The solution of an `equilibrium` brings its own distribution.
    growth
        The rate by which each cohort is larger than the last.
    progress
        Whether to draw a progress bar.
    check
        "warn" if a small nonlinear step disagrees by over 3%, or None to save that time.

    Examples
    --------
    >>> import colloc as cl
    >>> J = jacobians(cl.solve(cl.gallery.huggett(n=40)), "r", ["savings", "c"], periods=50)
    >>> bool(J["c", "r"][0, 1] < 0 < J["savings", "r"][0, 1])
    True
    """
    from tqdm.auto import tqdm

    check_solution(solution, "jacobians")
    inputs, checks = input_names(solution.model, inputs), wanted(check)
    outputs, periods = (
        [outputs] if isinstance(outputs, str) else [*outputs],
        whole(periods, "periods", 1),
    )
    for name in outputs or [""]:
        check_output(solved(solution).model, name)
    with np.errstate(all="ignore"):
        population = population_of(solution, n, accuracy, initial, growth)
        bar = tqdm(total=len(population.masses), desc="colloc", unit=" ages") if progress else None
        with held_warnings() as said:
            named = {name: Output.named(name) for name in outputs}
            news = news_of(Households(population, inputs), named, periods, bar=bar)
            said += complaints(news, checks)
    if bar is not None:
        bar.close()
    for message in dict.fromkeys(said):
        warn(message)
    found = news.jacobians
    return {(y, x): found[i, k] for i, y in enumerate(named) for k, x in enumerate(inputs)}


def input_names(model: Model, names: Any) -> list[str]:
    """Return parameters that can have a path."""
    listed = parameter_names(model, names)
    for name in listed:
        if np.ndim(model.params[name]):
            raise ModelError(
                f"'{name}' is an array, but a path gives one number for each date. Scale the array "
                "by a parameter in a definition, and change that."
            )
    return listed


def population_of(
    solution: Solution, n: Any, accuracy: float | None, initial: Any, growth: float | None
) -> Population:
    """Return the population that an equilibrium has given a solution, unless told otherwise."""
    known = solved(solution).population
    if known is not None and all(given is None for given in (n, accuracy, initial, growth)):
        return known
    usual = known.settings if known else Settings()
    if n is None and accuracy is None:
        n, accuracy = usual.n, usual.accuracy
    growth = checked_growth([solution.model], usual.growth if growth is None else growth)
    settings = Settings(n, accuracy, usual.initial if initial is None else initial, growth)
    return populate(by_values(solution), settings, Memory())
