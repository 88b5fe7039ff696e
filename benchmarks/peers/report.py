"""The comparison's tables and picture."""

import os
import platform
from statistics import geometric_mean

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter


def milliseconds(seconds):
    return f"{1000 * seconds:,.{1 if seconds < 0.1 else 0}f} ms"


def markdown(header, lines):
    return "\n".join(f"| {' | '.join(line)} |" for line in [header, ["---"] * len(header), *lines])


def table(rows):
    """Return a line for each row. Where it has several races, these are geometric means."""
    lines = []
    for row in rows:
        ours, theirs = (geometric_mean(race.seconds[k] for race in row.races) for k in (0, 1))
        least = min(race.ratio for race in row.races)
        ratio = f"{theirs / ours:.1f}×" + (f", least {least:.1f}×" if len(row.races) > 1 else "")
        goal = f"{row.goal}×" + (f", least {row.floor}×" if row.floor else "")
        holds = "yes" if theirs / ours >= row.goal and least >= row.floor else "no"
        lines.append([row.work, row.peer, *map(milliseconds, (ours, theirs)), ratio, goal, holds])
    return markdown(["work", "against", "colloc", "peer", "ratio", "target", "holds"], lines)


def details(row):
    """Return the time, error and settings of both sides in each race of a row."""
    lines = []
    for race in row.races:
        line = [race.label, f"{race.ratio:.1f}×"]
        for entry, seconds in zip(race.entries, race.seconds, strict=True):
            settings = ", ".join(f"{name}={value}" for name, value in entry.settings.items())
            line += [milliseconds(seconds), f"{entry.error:.1e}", settings or "defaults"]
        lines.append(line)
    header = ["case", "ratio", "colloc", "error", "settings", row.peer, "error", "settings"]
    return f"### {row.work}\n\nAccuracy: {row.accuracy}.\n\n{markdown(header, lines)}\n"


def picture(rows):
    """Return a panel of error against time for each row's first race, with all that was tried."""
    rows = [row for row in rows if row.races[0].entries[0].trials] or rows
    columns = min(len(rows), 4)
    lines = -(-len(rows) // columns)
    figure = Figure(figsize=(4 * columns, 3.4 * lines), layout="constrained")
    for k, row in enumerate(rows):
        axes, race = figure.add_subplot(lines, columns, k + 1), row.races[0]
        sides = zip(("colloc", row.peer), ("C0", "C1"), race.entries, race.seconds, strict=True)
        for name, colour, entry, seconds in sides:
            # The first trial may include compilation.
            times, errors = np.reshape(entry.trials[1:], (-1, 2)).T
            axes.loglog(1000 * times, errors, ".", color=colour, alpha=0.35)
            axes.loglog(1000 * seconds, entry.error, "*", color=colour, markersize=13, label=name)
        axes.set_title(f"{row.work.replace('`', '')}\n{race.label}", fontsize=10)
        axes.set(xlabel="milliseconds", ylabel="error")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.legend(fontsize=8)
    return figure


def write(rows, folder):
    """Write peers.md and peers.png."""
    folder.mkdir(parents=True, exist_ok=True)
    picture(rows).savefig(folder / "peers.png", dpi=110)
    machine = f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores"
    parts = [
        table(rows) + "\n",
        f"{machine}, Python {platform.python_version()}. Several cases give a geometric mean.\n",
        "![Error against time. Dots are trials, and stars the chosen settings.](peers.png)\n",
        *map(details, rows),
    ]
    (folder / "peers.md").write_text("\n".join(parts), encoding="utf-8")
