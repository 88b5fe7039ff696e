"""Read a panel from a CSV file as people save them, for `retirees.py` and `participation.py`.

A script describes its columns by a dictionary. The first tells whose row it is, and the second
is the age. A `range` stands for whole numbers, and `Amount` for any others.
"""

import argparse
import codecs
import csv
import io
import re
import sys
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

OUTPUT = Path("output")
MISSING = {"", ".", "na", "n/a", "#n/a", "nan", "null"}


class Amount(NamedTuple):
    """A column of numbers from `least` to `most`. If `optional`, a row may do without one."""

    least: float
    most: float
    optional: bool = False


def panel_of_command_line(description, columns, simulate):
    """Return the panel in the file that the user names, or else one that is simulated."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("path", nargs="?", type=Path, help="a CSV file (default: simulate)")
    parser.add_argument("--decimal", choices=[".", ","], help="the file's decimal mark")
    options = parser.parse_args()
    OUTPUT.mkdir(exist_ok=True)
    path = options.path or OUTPUT / f"{simulate.__name__}.csv"
    if options.path is None:
        simulate(seed=0)[list(columns)].to_csv(path, index=False, float_format="%.2f")
        print(f"The panel is simulated, and is in {path}")
    try:
        panel, gaps = read_panel(path, columns, options.decimal)
    except (OSError, ValueError, csv.Error) as error:
        sys.exit(f"Cannot read {path}: {error}")
    print(f"{panel.iloc[:, 0].nunique()} people in {len(panel)} rows")
    if gaps:
        print(f"Left out for a missing entry: {len(gaps)} rows, the first on line {gaps[0]}")
    return panel


def read_panel(path, columns, decimal=None):
    """Return a frame by person and age, and the lines that were left out for a missing entry."""
    who, age, *_ = names = list(columns)
    delimiter, rows = records(decode(path.read_bytes()), names)
    cells = pd.DataFrame.from_dict(rows, "index", columns=names)
    cells = cells.mask(cells.map(str.lower).isin(MISSING))
    needed = [name for name in names if not getattr(columns[name], "optional", False)]
    complete = cells.dropna(subset=needed)
    if complete.empty:
        empty = [name for name in needed if rows and cells[name].isna().all()]
        raise ValueError(f"its columns {empty} are empty." if empty else "it has no complete row.")
    numbers = complete[names[1:]]
    # Where commas part the cells, a number such as 1.234 has a decimal point.
    plain = delimiter == "," and not numbers.map(lambda cell: "," in str(cell)).any(axis=None)
    panel = amounts(numbers, decimal or ("." if plain else ".,"))
    for name in panel:
        if isinstance(kind := columns[name], range):
            steps = f", in steps of {kind.step}" * (kind.step > 1)
            fault = f"is no whole number from {kind[0]} to {kind[-1]}{steps}. Mend or delete it"
            refuse(numbers, ~panel[[name]].isin(kind), fault)
            panel[name] = panel[name].astype(int)
        else:
            fault = f"is not from {kind.least:,} to {kind.most:,}. Check its units, or delete it"
            refuse(numbers, (panel[[name]] < kind.least) | (panel[[name]] > kind.most), fault)
    panel.insert(0, who, complete[who])
    for (person, years), same in panel[panel.duplicated([who, age], False)].groupby([who, age]):
        first, second = same.index[:2]
        raise ValueError(f"lines {first} and {second} are both {person} at {years}. Keep one.")
    gaps = cells.index.difference(complete.index).tolist()
    return panel.sort_values([who, age], ignore_index=True), gaps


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


def records(text, names):
    """Return the delimiter, and the wanted cells by line number, below the header."""
    absent = names
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        for row in reader:
            header = [cell.strip().lower() for cell in row]
            absent = min(absent, [name for name in names if name not in header], key=len)
            if absent:
                continue
            if any(header.count(name) > 1 for name in names):
                raise ValueError(f"its header must name each of {names} only once.")
            places, found = [header.index(name) for name in names], {}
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
    raise ValueError(f"it has no header with the columns {names}; it lacks {absent}.")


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


def amounts(cells, marks):
    """Return the numbers in the cells, under the one decimal mark that makes sense of them all."""
    readings = [cells.map(number, "ignore", decimal=mark).astype(float) for mark in marks]
    first, *others = sorted(readings, key=lambda reading: reading.isna().sum().sum())
    refuse(cells, first.isna() & cells.notna(), "is no number. Mend it, or leave it empty")
    if others and others[0].isna().equals(first.isna()):
        fault = "can be read two ways. Give --decimal . or --decimal ,"
        refuse(cells, (others[0] != first) & cells.notna(), fault)
    return first


def refuse(cells, wrong, fault):
    """Raise an error that names the first of the cells that is wrong, if any is."""
    for row, column in np.argwhere(wrong.to_numpy())[:1]:
        line, name = wrong.index[row], wrong.columns[column]
        raise ValueError(f"line {line} has '{cells.loc[line, name]}' for {name}, which {fault}")
