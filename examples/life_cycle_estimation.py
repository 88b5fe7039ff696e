"""Estimate patience and risk aversion from a panel of households, by simulated moments.

Both make households save, but only risk aversion does so most among the young and the poor. So
wealth by age, and the small buffers that households keep, tell the two apart.

The file has a row for each household and year, and these columns among any others:

    household   an identifier
    age         in whole years. Rows outside 30 to 64 are left out.
    income      a year's income after tax, without interest
    wealth      net worth, in the same currency

Without a file, a panel is simulated, written to output/households.csv and read back.
"""

import argparse
import codecs
import contextlib
import csv
import functools
import io
import itertools
import re
import sys
import unicodedata
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import colloc as cl

# A period is five years. Its age is the middle of those that it stands for in the data.
YEARS, FIRST_AGE, WORKING, PERIODS = 5, 27, 8, 11
GROUPS = [(30, 34), (35, 44), (45, 54), (55, 64)]
# The title of each kind of moment, and how many of the age groups it is taken in.
KINDS = {
    "wealth": ("Wealth, in years of income", 4),
    "buffer": ("Wealth up to a year's income", 3),
    "poor": ("Share below half a year's", 1),
}
NAMES = [f"{kind} {a}-{b}" for kind, (_, count) in KINDS.items() for a, b in GROUPS[:count]]
BOUNDS = {"beta": (0.85, 1.02), "gamma": (1.1, 8.0)}
HOUSEHOLDS = 1000  # In a simulated panel.
COLUMNS, MISSING = (
    ("household", "age", "income", "wealth"),
    {"", ".", "na", "n/a", "#n/a", "nan", "null"},
)


def income(t, z, pension):
    """A hump over the working life, times a persistent shock; and then a flat pension."""
    return np.exp(z + 0.15 * t - 0.014 * t**2) if t < WORKING else pension


MODEL = cl.Model(
    states={"a": cl.Spline(0, 10, 20, power=3), "z": cl.rouwenhorst(5, rho=0.7, innovation_sd=0.3)},
    controls={"savings": cl.Interval(0, "cash")},
    definitions={
        "income": income,
        "cash": lambda a, income, r: (1 + r) ** YEARS * a + income,
        "c": lambda cash, savings: cash - savings,
    },
    reward=cl.CRRA("c", "gamma"),
    transitions={"a": "savings"},
    discount=lambda beta: beta**YEARS,
    horizon=PERIODS,
    params={"beta": 0.96, "gamma": 3.0, "r": 0.02, "pension": 0.7},
)


def draws(households, seed):
    """Return the arguments of `simulate`. Households start with some months of income."""
    wealth = np.random.default_rng(seed).gamma(2, 0.04, households)
    return {"periods": WORKING, "agents": households, "initial": {"a": wealth}, "seed": seed}


def as_panel(paths):
    """Return simulated paths as the columns of a file, with wealth in years of income."""
    return {
        "household": np.indices(paths["a"].shape)[1].ravel(),
        "age": FIRST_AGE + YEARS * paths.ages.ravel(),
        "income": paths["income"].ravel(),
        "wealth": YEARS * paths["a"].ravel(),
    }


def terms(panel):
    """Yield the rows that each moment uses, and the terms of its numerator and denominator."""
    age, earned, wealth = panel["age"], panel["income"], panel["wealth"]
    groups = [np.flatnonzero((first <= age) & (age <= last)) for first, last in GROUPS]
    for rows in groups:
        yield rows, wealth[rows], earned[rows]
    for rows in (rows[earned[rows] > 0] for rows in groups[:3]):
        yield rows, np.clip(wealth[rows] / earned[rows], 0, 1), np.ones(len(rows))
    # Later, those who ran out of money bunch on a few levels of wealth, as income has only five.
    # A share then jumps however many are simulated, and has no slope for a standard error.
    yield groups[0], wealth[groups[0]] < earned[groups[0]] / 2, np.ones(len(groups[0]))


def moments(panel):
    """Return the moments by name. Each is a ratio of two sums."""
    return dict(zip(NAMES, (x.sum() / y.sum() for _, x, y in terms(panel)), strict=True))


def covariance(panel):
    """Return the moments' covariance by the delta method, with each household as one draw."""
    households, who = np.unique(panel["household"], return_inverse=True)
    influence = [
        np.bincount(who[rows], (x - y * x.sum() / y.sum()) / y.sum(), len(households))
        for rows, x, y in terms(panel)
    ]
    return np.inner(influence, influence)


def simulated_moments(solution):
    return moments(as_panel(cl.simulate(solution, **draws(HOUSEHOLDS, 0))))


def scan(executor):
    """Return a coarse grid of parameters with their moments, from which to pick a start."""
    pairs = itertools.product([0.9, 0.93, 0.95, 0.98], [1.5, 2.5, 4, 6])
    grid = [{"beta": beta, "gamma": gamma} for beta, gamma in pairs]
    found = cl.sweep(MODEL, grid, simulated_moments, executor=executor)
    return [(params, [*own.values()]) for params, own in zip(grid, found, strict=True) if own]


def fit_to(panel, grid, seed):
    """Estimate the parameters, from the point of the grid whose moments are nearest."""
    targets, noise = moments(panel), covariance(panel)
    gap = lambda point: np.subtract(point[1], [*targets.values()])
    start = min(grid, key=lambda point: gap(point) @ np.linalg.pinv(noise) @ gap(point))[0]
    model = MODEL.with_params(**start)
    simulation = draws(2 * max(len(set(panel["household"])), HOUSEHOLDS), seed)
    distance = cl.Moments(
        model,
        lambda paths: moments(as_panel(paths)),
        targets,
        free=list(BOUNDS),
        # The simulation is a sample too, so it adds noise of its own.
        covariance=noise + covariance(as_panel(cl.simulate(cl.solve(model), **simulation))),
        **simulation,
    )
    return cl.estimate(distance, bounds=BOUNDS)


def decode(raw):
    """Return the text of a file in UTF-16, UTF-8 or Windows' code page."""
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("it is a workbook or an archive. Save the sheet as CSV.")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def records(text):
    """Return the delimiter, and the wanted cells by line number, below the header."""
    absent = list(COLUMNS)
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        for row in reader:
            header = [cell.strip().lower() for cell in row]
            absent = min(absent, [name for name in COLUMNS if name not in header], key=len)
            if absent:
                continue
            if any(header.count(name) > 1 for name in COLUMNS):
                raise ValueError(f"its header must name each of {list(COLUMNS)} only once.")
            places, found = [header.index(name) for name in COLUMNS], {}
            for cells in ([cell.strip() for cell in row] for row in reader):
                remark = not any(cells[1:]) and "".join(cells).startswith(("#", "```"))
                if remark or not any(cells) or [cell.lower() for cell in cells] == header:
                    continue
                if any(cells[len(header) :]) or len(cells) <= max(places):
                    raise ValueError(
                        f"line {reader.line_num} has {len(cells)} cells, but the header has "
                        f"{len(header)}. Mend or delete it."
                    )
                found[reader.line_num] = [cells[k] for k in places]
            return delimiter, found
    raise ValueError(f"it has no header with the columns {list(COLUMNS)}; it lacks {absent}.")


def number(cell, decimal):
    """Return an amount such as 1234.5, $1,234.50 or (1 234.50), or nan if it is none."""
    cell = unicodedata.normalize("NFKC", cell)
    text = "".join(
        c for c in cell.replace("\u2212", "-") if unicodedata.category(c) != "Sc"
    ).strip()
    text = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text)
    groups = "[,'\u2019\\s]" if decimal == "." else "[.'\u2019\\s]"
    whole = rf"(\d*|[1-9]\d{{0,2}}({groups}\d{{2,3}})*{groups}\d{{3}})"
    if not re.fullmatch(rf"[+-]?\s?(?=.?\d){whole}([{decimal}]\d*)?([eE][+-]?\d{{1,2}})?", text):
        return np.nan
    return float(re.sub(groups, "", text).replace(",", "."))


def amounts(rows, marks):
    """Return the numbers in the rows, under the one decimal mark that makes sense of them all."""
    cells = np.array([row[1:] for row in rows.values()])
    readings = [np.vectorize(number, otypes=[float])(cells, mark) for mark in marks]
    fewest = min(np.isnan(reading).sum() for reading in readings)
    first, *others = (reading for reading in readings if np.isnan(reading).sum() == fewest)
    faults = {"is no number. Mend it, or leave it empty": np.isnan(first)}
    if others:
        faults["can be read two ways. Give --decimal . or --decimal ,"] = others[0] != first
    whole_years = (first == first.round()) & (first >= 0) & (first < 130)
    faults["is no age in whole years. Mend it"] = ~whole_years & [True, False, False]
    for fault, wrong in faults.items():
        for row, k in np.argwhere(wrong)[:1]:
            raise ValueError(
                f"line {[*rows][row]} has '{cells[row, k]}' for {COLUMNS[k + 1]}, which {fault}"
            )
    return first


def read_panel(path, decimal=None):
    """Return the columns of a file, and the lines that were left out for a missing entry."""
    delimiter, rows = records(decode(path.read_bytes()))
    gaps = [line for line, row in rows.items() if MISSING & {cell.lower() for cell in row}]
    for k, name in enumerate(COLUMNS):
        if rows and all(row[k].lower() in MISSING for row in rows.values()):
            raise ValueError(f"its column '{name}' is empty.")
    for line in gaps:
        del rows[line]
    if not rows:
        raise ValueError("it has no complete row below its header.")
    # Where commas part the cells, a number such as 1.234 has a decimal point.
    plain = delimiter == "," and not any("," in cell for row in rows.values() for cell in row[1:])
    panel = dict(
        zip(COLUMNS[1:], amounts(rows, decimal or ("." if plain else ".,")).T, strict=True)
    )
    panel["household"], seen = np.array([row[0] for row in rows.values()]), {}
    for line, who, age in zip(rows, panel["household"], panel["age"], strict=True):
        if (first := seen.setdefault((who, age), line)) != line:
            raise ValueError(
                f"lines {first} and {line} are both household {who} at {age:g}. Keep one."
            )
    for name, (used, _, below) in zip(NAMES, terms(panel), strict=True):
        if len(set(panel["household"][used])) < 2 or below.sum() <= 0:
            raise ValueError(f"'{name}' needs several households of those ages, with income.")
    return panel, gaps


def write_panel(path, panel):
    """Write a simulated panel in dollars."""
    table = np.column_stack([panel[name] for name in COLUMNS]) * [1, 1, 40_000, 40_000]
    np.savetxt(
        path, table, ["%d", "%d", "%.2f", "%.2f"], ",", header=",".join(COLUMNS), comments=""
    )


def draw_fit(found, path):
    """Draw each moment in the data and in the model, with the 95% range of their gap."""
    figure, axes = plt.subplots(
        1, 3, figsize=(11, 3.6), width_ratios=[4, 3, 2.5], layout="constrained"
    )
    for ax, (kind, (title, _)) in zip(axes, KINDS.items(), strict=True):
        part = [k for k, name in enumerate(found.names) if name.startswith(kind)]
        ages, reach = [found.names[k].split()[1] for k in part], 1.96 * found.standard_errors[part]
        ax.errorbar(ages, found.targets[part], reach, fmt="o", capsize=4, label="data")
        ax.plot(ages, found.values[part], "x-", label="model")
        ax.set(title=title, xlabel="age", xmargin=0.2, ylim=(0, 1.1 * ax.get_ylim()[1]))
    axes[0].legend()
    figure.savefig(path, dpi=120)


def simulated_panel(seed):
    return as_panel(cl.simulate(cl.solve(MODEL), **draws(HOUSEHOLDS, seed)))


def replicate(grid, k):
    """Return the estimate from the k-th simulated panel, whose draws no other run shares."""
    fit = fit_to(simulated_panel(2 * k + 1), grid, 2 * k + 2)
    return fit.params, fit.standard_errors, fit.converged, fit.moments.p_value


def print_coverage(results):
    """Print how often the 95% intervals hold the truth, and the test rejects the true model."""
    params, errors, converged, p_values = zip(*results, strict=True)
    print(f"{len(params)} panels of {HOUSEHOLDS} households; {sum(converged)} converged")
    print(f"{'parameter':<10}{'truth':>9}{'mean':>9}{'sd':>9}{'mean s.e.':>11}{'coverage':>10}")
    for name in BOUNDS:
        x, error = (np.array([row[name] for row in rows]) for rows in (params, errors))
        truth = MODEL.params[name]
        covered = np.mean(np.abs(x - truth) <= 1.959964 * error)
        print(
            f"{name:<10}{truth:9.4f}{x.mean():9.4f}{x.std():9.4f}{error.mean():11.4f}{covered:10.1%}"
        )
    print(f"The test of over-identification rejects {np.mean(np.less(p_values, 0.05)):.1%} at 5%.")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    source = parser.add_mutually_exclusive_group()
    source.add_argument("path", nargs="?", type=Path, help="a CSV file (default: simulate)")
    source.add_argument(
        "--coverage", type=int, metavar="N", help="check the intervals on N simulated panels"
    )
    parser.add_argument("--decimal", choices=[".", ","], help="the file's decimal mark")
    parser.add_argument(
        "--dask", action="store_true", help="run the scan and the panels on a local cluster"
    )
    options, output = parser.parse_args(), Path("output")
    if options.coverage is not None and options.coverage < 1:
        parser.error("--coverage needs at least one panel")

    with contextlib.ExitStack() as stack:
        executor = None
        if options.dask:
            from dask.distributed import Client

            client = Client(threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
            executor = stack.enter_context(client).get_executor()
        if options.coverage:
            each = functools.partial(replicate, scan(executor))
            return print_coverage(
                (executor.map if executor else map)(each, range(options.coverage))
            )

        output.mkdir(exist_ok=True)
        path = options.path or output / "households.csv"
        if options.path is None:
            write_panel(path, simulated_panel(1))
            print("Simulated with", ", ".join(f"{name} = {MODEL.params[name]}" for name in BOUNDS))
        try:
            panel, gaps = read_panel(path, options.decimal)
        except (OSError, ValueError, csv.Error) as error:
            sys.exit(f"Cannot read {path}: {error}")
        print(f"{len(set(panel['household']))} households in {len(panel['age'])} rows")
        if gaps:
            print(f"Left out for a missing entry: {len(gaps)} rows, the first on line {gaps[0]}")
        fit = fit_to(panel, scan(executor), 2)
    draw_fit(fit.moments, output / "life_cycle_fit.png")
    print(f"\n{fit}\n\nThe figure of the fit is {output / 'life_cycle_fit.png'}")


if __name__ == "__main__":
    main()
