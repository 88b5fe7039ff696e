"""Drawing one quantity on one set of Matplotlib axes."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.core import Solution
from colloc.errors import ModelError
from colloc.plots.slices import Slices, caption, heights
from colloc.plots.text import literal
from colloc.support.arrays import Array

_FEW_AGENTS, _FEW_VALUES, _BINS = 5, 25, 50


def curves(ax: Any, solution: Solution, what: str, slices: Slices) -> None:
    """Draw a function of the states."""
    style = {"marker": "o", "markersize": 4} if len(slices.x) <= _FEW_VALUES else {}
    drawn = []
    parts = [(curve, slices.solved_part(slices.state(curve))) for curve in slices.curves]
    shown = [(curve, state) for curve, state in parts if len(state[slices.name])]
    # If nothing is left, asking about a whole curve says why.
    for curve, state in shown or [(curve, slices.state(curve)) for curve in slices.curves]:
        label, y = heights(solution, what, slices.name, state)
        ax.plot(literal(state[slices.name]), literal(y), label=literal(caption(curve)), **style)
        drawn.append(y)
    ax.set(xlabel=literal(slices.name), ylabel=literal(label))
    if slices.fixed:
        ax.set_title(literal(caption(slices.fixed)), fontsize="small", wrap=True)
    if len(drawn) > 1:
        ax.legend(fontsize="small")
    if label.startswith(("expected change", "Bellman residual")):
        ax.axhline(0, color="0.4", linewidth=0.8, zorder=1)
    elif label == "absolute Euler error":
        ax.set_yscale("log", nonpositive="mask")
    elif what == "value" and slices.continuous and ax.get_xscale() == ax.get_yscale() == "linear":
        _crop_steep_end(ax, slices.x, np.array(drawn))


def convergence(ax: Any, solution: Solution) -> None:
    """Draw the error bound at each iteration."""
    if solution.model.horizon is not None:
        raise ModelError("a finite horizon is solved in one pass, so it has no 'convergence'.")
    count = solution.iterations
    ax.plot(np.arange(1, count + 1), solution.history, marker="o" if count <= 50 else "")
    ax.set(xlabel="iteration", ylabel="error bound")
    if (solution.history > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    _whole_ticks(ax)


def paths(ax: Any, name: str, values: Array) -> None:
    """Draw each of a few agents, or a summary of many."""
    t = np.arange(len(values))
    if values.shape[1] <= _FEW_AGENTS:
        for path in values.T:
            ax.plot(t, literal(path), linewidth=1)
        ax.set(xlabel="t", ylabel=literal(name))
    elif values.dtype.kind == "U":
        shares(ax, name, t, [(row, np.full(len(row), 1 / len(row))) for row in values])
    else:
        numbers = values.astype(float)
        low, high = np.nanquantile(numbers, [0.1, 0.9], axis=1)
        band(ax, name, t, np.nanmean(numbers, axis=1), low, high)
    _whole_ticks(ax)


def shares(ax: Any, name: str, t: Array, periods: list[tuple[Array, Array]]) -> None:
    """Draw the share of each label over time, from each period's labels and weights."""
    for label in np.unique(np.concatenate([values for values, _ in periods])):
        share = [weights[values == label].sum() for values, weights in periods]
        ax.plot(t, share, label=literal(label))
    ax.set(xlabel="t", ylabel=literal(f"share by {name}"))
    ax.legend(fontsize="small")


def band(ax: Any, name: str, t: Array, mean: Array, low: Array, high: Array) -> None:
    """Draw a mean over time, and the range of the middle four fifths."""
    (line,) = ax.plot(t, mean, label="mean")
    ax.fill_between(t, low, high, color=line.get_color(), alpha=0.2, lw=0, label="10% to 90%")
    ax.set(xlabel="t", ylabel=literal(name))
    ax.legend(fontsize="small")
    _whole_ticks(ax)


def histogram(ax: Any, name: str, values: Array, weights: Array) -> None:
    """Draw the mass at each of a few values, or else in each of many bins."""
    values, weights = values[weights > 0], weights[weights > 0]
    distinct, which = np.unique(values, return_inverse=True)
    ax.set(xlabel=literal(name), ylabel="probability")
    if values.dtype.kind == "U":
        ax.bar(literal(distinct), np.bincount(which, weights))
    elif len(distinct) <= _FEW_VALUES or values.dtype.kind in "iu":
        ax.vlines(distinct, 0, np.bincount(which, weights), linewidth=3)
    else:
        log = ax.get_xscale() == "log"
        # A thin tail can reach far enough to squeeze all the rest into one bin.
        below = np.bincount(which, weights).cumsum() / weights.sum()
        shown = distinct[below.searchsorted(1e-6) : below.searchsorted(1 - 1e-4) + 1]
        shown = shown if len(shown) > 1 else distinct
        shown = shown[shown > 0] if log else shown
        if len(shown) < 2:
            raise ModelError(f"'{name}' is not positive. Leave 'x' out of `log`.")
        edges = (np.geomspace if log else np.linspace)(shown[0], shown[-1], _BINS + 1)
        ax.stairs(np.histogram(values, edges, weights=weights)[0], edges, fill=True, alpha=0.8)
    if ax.get_yscale() == "linear":
        ax.set_ylim(bottom=0)


def _crop_steep_end(ax: Any, x: Array, y: Array) -> None:
    """Keep a value that falls towards -inf at the lower end from flattening all the rest."""
    inner = y[:, x > x.min() + 0.03 * np.ptp(x)]
    inner = inner[np.isfinite(inner)]
    if inner.size and 0 < 3 * np.ptp(inner) < inner.min() - np.nanmin(y):
        ax.set_ylim(inner.min() - 0.3 * np.ptp(inner), inner.max() + 0.05 * np.ptp(inner))


def _whole_ticks(ax: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
