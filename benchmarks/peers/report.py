"""The comparison's tables and picture."""

import os
import platform

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

LEGEND = (
    "Each figure is the median of three separate runs, with their range. The ratio is the peer's "
    "time over colloc's. Several cases give their geometric mean."
)


def digits(number):
    return np.format_float_positional(number, precision=3, fractional=False, trim="-")


def spread(runs, unit):
    """Return the median and the range of the runs."""
    if np.isnan(runs).any():
        return "no answer"
    return f"{digits(np.median(runs))}{unit} ({digits(min(runs))} to {digits(max(runs))})"


def duration(runs):
    return spread(1000 * runs, " ms") if np.median(runs) < 1 else spread(runs, " s")


def scientific(errors):
    return ", ".join(f"{error:.1e}" for error in np.atleast_1d(errors))


def listed(settings):
    return ", ".join(f"{name}={value}" for name, value in settings.items()) or "defaults"


def markdown(header, lines):
    return "\n".join(f"| {' | '.join(line)} |" for line in [header, ["---"] * len(header), *lines])


def worst_errors(race, side):
    return np.max([errors[side] for errors in race.errors], axis=0)


def ratio(races, peer):
    """Return the ratio of the times or, since that needs equal accuracy, who falls short of it."""
    for side, name in enumerate(["colloc", peer]):
        for race in races:
            errors = worst_errors(race, side)
            if race.entries[side].goal.excess(errors) > 1:
                return f"none: {name} does not reach the accuracy (error {scientific(errors)})"
    ratios = np.array([[theirs / ours for ours, theirs in race.seconds] for race in races])
    least = f", least {digits(np.median(ratios, axis=1).min())}×" if len(races) > 1 else ""
    return spread(geometric_mean(ratios), "×") + least


def geometric_mean(cases):
    return np.exp(np.log(cases).mean(axis=0))


def table(rows):
    """Return a line for each row."""
    lines = []
    for row in rows:
        times = map(duration, geometric_mean([race.seconds for race in row.races]).T)
        lines.append([row.work, row.accuracy, row.peer, *times, ratio(row.races, row.peer)])
    header = ["work", "accuracy", "against", "colloc", "peer", "ratio"]
    return f"{markdown(header, lines)}\n\n{LEGEND}"


def details(row):
    """Return the time, error and settings of both sides in each race of a row."""
    lines = []
    for race in row.races:
        line = [race.label, ratio([race], row.peer)]
        for side, entry in enumerate(race.entries):
            line.append(duration(np.array(race.seconds)[:, side]))
            line += [scientific(worst_errors(race, side)), listed(entry.chosen.settings)]
        lines.append(line)
    header = ["case", "ratio", "colloc", "error", "settings", row.peer, "error", "settings"]
    return f"### {row.work}\n\nAccuracy: {row.accuracy}.\n\n{markdown(header, lines)}\n"


def settings(row):
    """Return what the search chose for a row."""
    lines = [f"{row.work}: {row.accuracy}"]
    for race in row.races:
        for name, entry in zip(["colloc", row.peer], race.entries, strict=True):
            chosen, seconds, errors = entry.chosen
            short = ", short of the accuracy" if entry.goal.excess(errors) > 1 else ""
            result = f"about {seconds:.2g} s, error {scientific(errors)}{short}"
            lines.append(f"  {race.label}, {name}: {listed(chosen)}; {result}")
    return "\n".join(lines)


def picture(rows):
    """Return a panel of error against time for each row's first race, with all that was tried."""
    rows = [row for row in rows if row.races[0].ours.trials] or rows
    columns = min(len(rows), 4)
    lines = -(-len(rows) // columns)
    figure = Figure(figsize=(4 * columns, 3.4 * lines), layout="constrained")
    for k, row in enumerate(rows):
        axes, race = figure.add_subplot(lines, columns, k + 1), row.races[0]
        for side, (name, entry) in enumerate(zip(["colloc", row.peer], race.entries, strict=True)):
            colour, excess = f"C{side}", entry.goal.excess
            # The first trial may include compilation.
            tried = [(1000 * trial.seconds, excess(trial.errors)) for trial in entry.trials[1:]]
            axes.loglog(*np.reshape(tried, (-1, 2)).T, ".", color=colour, alpha=0.35)
            timed = 1000 * np.median(race.seconds, axis=0)[side], excess(worst_errors(race, side))
            axes.loglog(*timed, "*", color=colour, markersize=13, label=name)
        axes.axhline(1, color="grey", linewidth=0.5)
        axes.set_title(f"{row.work.replace('`', '')}\n{race.label}", fontsize=10)
        axes.set(xlabel="milliseconds", ylabel="error over the error allowed")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.legend(fontsize=8)
    return figure


def write(rows, folder):
    """Write peers.md and peers.png."""
    folder.mkdir(parents=True, exist_ok=True)
    picture(rows).savefig(folder / "peers.png", dpi=110)
    machine = f"{platform.system()} on {platform.machine()}, one of {os.cpu_count()} cores"
    parts = [
        table(rows) + "\n",
        f"{machine}, Python {platform.python_version()}.\n",
        "![Error against time. Dots are trials, and stars the chosen settings.](peers.png)\n",
        *map(details, rows),
    ]
    (folder / "peers.md").write_text("\n".join(parts), encoding="utf-8")
