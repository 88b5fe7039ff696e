"""Figures of solutions, simulated paths and distributions."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from colloc.core import Solution, solved
from colloc.errors import ModelError, suggest
from colloc.model.description import Description
from colloc.model.model import described
from colloc.plots import panels
from colloc.plots.responses import Responses, draw_response
from colloc.plots.slices import Slices, own_names
from colloc.population.distribution import Distribution, is_cohort, periods_of
from colloc.population.paths import Paths

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The names that can be drawn, those drawn by default, and how to draw one on given axes.
Painter = tuple[list[str], list[str], Callable[[Any, str], None]]

_MOST_PANELS = 6


def plot(
    result: Solution | Paths | Distribution | Responses,
    /,
    what: str | Sequence[str] | None = None,
    *,
    ax: Any = None,
    log: str | None = None,
    **state: Any,
) -> Figure:
    """Draw a panel for each name in `what`, and return the Matplotlib figure.

    Parameters
    ----------
    result
        What `solve`, `simulate`, `stationary` or `transition` returned. A transition is drawn as
        changes from the steady state.
    what
        A state, a control or a definition, or a list of them. A solution also has "value",
        "saving" (the expected change in the state), "residuals", "euler_errors" and
        "convergence".
    ax
        Axes to draw on, one for each panel. The default is a new figure.
    log
        Which axes are logarithmic: "x", "y" or "xy".
    **state
        For a solution, a value fixes a state or ``t``, and a list gives a curve for each entry.
        The first state that is not fixed runs along the horizontal axis; a list for that one
        gives the points. For the distribution of a finite horizon, ``t`` picks a period.
    """
    if log not in (None, "x", "y", "xy"):
        raise ModelError(f"log must be 'x', 'y' or 'xy', not {log!r}.")
    log = log or ""
    if isinstance(result, Solution):
        known, usual, draw = _of_solution(result, state, "x" in log)
    elif isinstance(result, Paths):
        known, usual, draw = _of_paths(result, state)
    elif isinstance(result, Distribution):
        known, usual, draw = _of_distribution(result, state)
    elif isinstance(result, Responses):
        known, usual, draw = _of_responses(result, state)
    else:
        raise ModelError(
            "plot needs what solve, simulate or stationary returns, or a transition, not a "
            f"{type(result).__name__}."
        )
    names = usual[:_MOST_PANELS] if what is None else np.ravel(what).tolist()
    for name in names or [""]:
        if name not in known:
            raise ModelError(f"there is no '{name}' to plot. {suggest(name, known)}")
    axes = _new_axes(len(names)) if ax is None else _given_axes(ax, names)
    try:
        for own, name in zip(axes, names, strict=True):
            own.set(**{f"{letter}scale": "log" for letter in log})
            draw(own, name)
            heights = [line.get_ydata() for line in own.lines]
            if "y" in log and heights and not any(map(_has_positive, heights)):
                raise ModelError(f"'{name}' is never positive. Leave 'y' out of `log`.")
    except ModelError:
        if ax is None:
            _pyplot().close(axes[0].figure)
        raise
    return axes[0].figure.figure


def _of_solution(solution: Solution, state: Mapping[str, Any], log_x: bool) -> Painter:
    model = solved(solution).model
    slices, own = Slices(model, state, log_x), own_names(model)
    usual = ["value", *_decisions(model)]
    # Where a discrete choice stops or resets the state, its expected change says little.
    if slices.continuous and model.horizon is None and not model.choices:
        usual += ["saving"] * ("saving" not in own)
    if state.keys() & model.choices.keys():
        usual = [name for name in model.controls if name not in state]

    def draw(ax: Any, name: str) -> None:
        if name == "convergence" and name not in own:
            panels.convergence(ax, solution)
        else:
            panels.curves(ax, solution, name, slices)

    return [*own, "value", "saving", "residuals", "euler_errors", "convergence"], usual, draw


def _of_responses(paths: Responses, state: Mapping[str, Any]) -> Painter:
    for name in state:
        raise ModelError(f"a transition is drawn whole, so '{name}' cannot be fixed. Leave it out.")
    return list(paths), paths.usual, lambda ax, name: draw_response(ax, paths, name)


def _of_paths(paths: Paths, state: Mapping[str, Any]) -> Painter:
    for name in state:
        raise ModelError(f"paths are drawn whole, so '{name}' cannot be fixed. Leave it out.")
    model = described(paths.model)
    usual = [*model.space.names, *_decisions(model)]
    return list(paths), usual, lambda ax, name: panels.paths(ax, name, np.asarray(paths[name]))


def _of_distribution(distribution: Distribution, state: Mapping[str, Any]) -> Painter:
    model = described(distribution.model)
    periods = periods_of(distribution)
    for name in state.keys() - ({"t"} if model.horizon else set()):
        raise ModelError(f"'{name}' cannot be fixed in a distribution. Only a horizon's t can.")

    def draw(ax: Any, name: str) -> None:
        values, weights = distribution.values(name, **state)
        if not is_cohort(distribution) or state:
            panels.histogram(ax, name, values, weights)
            if state:
                ax.set_title(f"t = {state['t']}", fontsize="small")
        elif values.dtype.kind == "U":
            panels.shares(ax, name, periods, [distribution.values(name, int(t)) for t in periods])
        else:
            low, high = (distribution.quantile(name, q) for q in (0.1, 0.9))
            panels.band(ax, name, periods, distribution.mean(name), low, high)

    space = model.space
    usual = [name for name in space.names if name not in space.chains] + _decisions(model)
    return own_names(model), usual, draw


def _decisions(model: Description) -> list[str]:
    """Return the controls, after consumption where the reward names a definition as that."""
    consumption = getattr(model.reward, "consumption", None)
    named = isinstance(consumption, str) and consumption in model.definitions
    return [str(consumption)] * named + [*model.controls]


def _has_positive(values: Any) -> bool:
    array = np.asarray(values)
    return array.dtype.kind in "biuf" and bool((array > 0).any())


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "plot needs Matplotlib. Install colloc's `plot` extra, or run: pip install matplotlib"
        ) from error
    return pyplot


def _new_axes(count: int) -> list[Any]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = _pyplot().figure(figsize=(0.8 + 3.8 * columns, 3.3 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _given_axes(ax: Any, names: list[str]) -> list[Any]:
    axes = list(np.ravel(ax))
    if not all(isinstance(own, _pyplot().Axes) for own in axes):
        raise ModelError(f"ax must be Matplotlib axes, or a list of them, not {ax!r}.")
    if len(axes) != len(names):
        raise ModelError(
            f"ax has {len(axes)} axes for {len(names)} panels: {', '.join(names)}. Give as many "
            "axes, or name the panels in `what`."
        )
    return axes
