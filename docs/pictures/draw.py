"""Draw the pictures of the README and the gallery: ``python docs/pictures/draw.py [NAME ...]``."""

import contextlib
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import colloc as cl
from colloc import gallery

FOLDER = Path(__file__).resolve().parent

# What to pass to `plot` where the value and the first control would say little.
VIEWS: dict[str, dict[str, Any]] = {
    "adjustment_costs": {"what": ["rate", "q"]},
    "aiyagari": {"what": ["c", "saving"], "a": np.linspace(0, 30, 200)},
    "buffer_stock": {"what": ["value", "c"], "m": np.linspace(0.3, 8, 200), "t": [0, 30, 36, 38]},
    "costly_equity": {"what": ["k", "dividend"]},
    "durables": {"what": ["c", "d"], "p": 1, "m": [1, 2, 4], "t": 0},
    "growth_with_leisure": {"what": ["value", "savings"]},
    "habit_formation": {"what": ["c", "saving"]},
    "hopenhayn": {"z": np.linspace(0, 2.5, 400)},
    "huggett": {"what": ["c", "saving"], "a": np.linspace(-2, 10, 200)},
    "income_fluctuation": {"what": ["c", "saving"], "a": np.linspace(0, 30, 200)},
    "life_cycle_portfolio": {"what": ["c", "share"], "t": [0, 15, 30, 40]},
    "quasi_geometric_growth": {"what": ["c", "saving"]},
    "retirement": {"what": ["c", "work"], "retired": 0, "t": [0, 3, 6]},
    "sovereign_default": {"what": ["value", "default"], "excluded": 0},
    "sudden_stops": {"what": ["c", "saving"]},
    "two_assets": {"what": ["c", "deposit"], "a": 10},
}

FADING = 0.8 ** np.arange(300)
# For an economy: its keywords, the points of its distribution, a change, and the names to draw.
SHOCKS: dict[str, tuple[Any, ...]] = {
    "free_entry": ({}, None, {"entry_cost": np.full(60, 42.0)}, ["price", "M", "firms"]),
    "krusell_smith": ({}, None, {"Z": 0.881646098 * (1 + 0.01 * FADING)}, ["Y", "C", "K"]),
    "menu_costs": ({}, 500, {"money": np.r_[0.012, np.full(39, 0.002)]}, ["Y", "inflation"]),
    "one_asset_hank": ({}, None, {"r_star": 0.005 - 0.0025 * FADING}, ["Y", "pi", "r"]),
    "pension": ({"years": 5}, None, {"tau": np.full(60, 0.05)}, ["K", "C", "r"]),
    "two_asset_hank": (
        {"deferral": 0.9},
        (60, 200),
        {"G": 0.2 + 0.01 * FADING},
        ["Y", "C", "debt"],
    ),
}


def write(figure: Figure, name: str, dpi: int) -> None:
    """Save a figure with a small palette, which makes the file a third of the size."""
    path = FOLDER / f"{name}.png"
    figure.savefig(path, dpi=dpi)
    plt.close(figure)
    with Image.open(path) as picture:
        small = picture.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)


def draw_readme() -> None:
    """Run the README's own code, so that its picture cannot drift from it."""
    text = (FOLDER.parents[1] / "README.md").read_text(encoding="utf-8")
    exec(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0], {})
    write(plt.gcf(), "readme", dpi=90)


def draw_model(name: str) -> None:
    """Draw the value and the first control of a model in the gallery, unless `VIEWS` has it."""
    model = getattr(gallery, name)()
    view = {"what": ["value", next(iter(model.controls))], **VIEWS.get(name, {})}
    write(cl.plot(cl.solve(model), **view), name, dpi=75)


def draw_careers(name: str) -> None:
    """Draw the share of a simulated cohort that makes each choice."""
    model = getattr(gallery, name)()
    ((control, choice),) = model.controls.items()
    chosen = cl.simulate(cl.solve(model), model.horizon, agents=5000, seed=0)[control]
    figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
    for option in choice.values:
        ax.plot(16 + np.arange(model.horizon), (chosen == option).mean(axis=1), label=option)
    ax.set(xlabel="age", title="share of the cohort")
    ax.legend()
    write(figure, name, dpi=75)


def draw_economy(name: str) -> None:
    """Draw the first dates of an economy's linear responses."""
    keywords, n, changes, names = SHOCKS[name]
    steady = cl.equilibrium(getattr(gallery, name)(**keywords), n=n)
    figure = cl.plot(cl.transition(steady, changes, linear=True), names)
    for ax in figure.axes:
        ax.set_xlim(-0.5, 30)
    write(figure, name, dpi=75)


if __name__ == "__main__":
    special = {"keane_wolpin": draw_careers} | dict.fromkeys(SHOCKS, draw_economy)
    for name in sys.argv[1:] or ["readme", *gallery.__all__]:
        if name == "readme":
            with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
                draw_readme()
        else:
            special.get(name, draw_model)(name)
