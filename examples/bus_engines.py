"""Estimate Rust's (1987) model of bus engine replacement, from simulated data or a CSV file.

The file has a row for each bus and month, and these columns among any others:

    period      the month, from 0. Month 0 has no usage, so it is left out.
    state       the mileage since the last replacement, in bins 0 to 89
    usage       the bins travelled since the month before: 0, 1 or 2
    decision    1 if the engine is replaced, and else 0
"""

import argparse
import codecs
import csv
import io
import re
import sys
from pathlib import Path

import numpy as np

import colloc as cl

LARGEST = {"period": np.inf, "state": 89, "usage": 2, "decision": 1}
# A mark before exactly three digits may group thousands, so 1.000 and 1,000 are refused.
NUMBER = re.compile(r"\+?\d+([.,](?!\d{3}$)\d*)?(e[+-]?\d+)?")


def decode(raw: bytes) -> str:
    """Return the text of a file in UTF-16, UTF-8 or a one-byte code page."""
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook or an archive. Save the sheet as CSV.")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    # The cells that matter are ASCII, which every code page spells alike.
    return raw.decode("utf-8-sig", errors="replace")


def records(text: str) -> list[tuple[int, dict[str, str]]]:
    """Return the line number and the cells of each row below the header that is not empty."""
    absent = list(LARGEST)
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        rows = [(reader.line_num, [cell.strip().lower() for cell in row]) for row in reader]
        for at, (_, header) in enumerate(rows):
            absent = min(absent, [name for name in LARGEST if name not in header], key=len)
            if not absent:
                return [(n, cells(header, row, n)) for n, row in rows[at + 1 :] if any(row)]
    raise ValueError(f"it has no header with the columns {list(LARGEST)}; it lacks {absent}.")


def cells(header: list[str], row: list[str], line: int) -> dict[str, str]:
    """Return the cells of a row that the model needs, by name."""
    if any(header.count(name) > 1 for name in LARGEST):
        raise ValueError(f"its header must name each of {list(LARGEST)} only once.")
    if any(row[len(header) :]) or len(row) <= max(map(header.index, LARGEST)):
        raise ValueError(f"line {line} has {len(row)} cells, but the header has {len(header)}.")
    return {name: row[header.index(name)] for name in LARGEST}


def number(row: dict[str, str], name: str, line: int) -> int:
    """Return a cell as a whole number in the range of its column."""
    value = float(row[name].replace(",", ".")) if NUMBER.fullmatch(row[name]) else np.nan
    if not value.is_integer() or value > LARGEST[name]:
        span = "from 0 up" if name == "period" else f"from 0 to {LARGEST[name]}"
        raise ValueError(
            f"line {line} has {row[name]!r} for '{name}'. Write a plain whole number {span}."
        )
    return int(value)


def read_buses(path: Path) -> dict[str, np.ndarray]:
    """Return the observations in a file, under the model's names."""
    table = [
        [number(row, name, line) for name in ("state", "usage", "decision")]
        for line, row in records(decode(path.read_bytes()))
        if number(row, "period", line) > 0
    ]
    if not table:
        raise ValueError("it has no observations after period 0.")
    return dict(zip(("mileage", "increment", "replace"), np.array(table).T, strict=True))


def main() -> None:
    """Print the estimates, and the chances of replacement that they imply."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("path", nargs="?", type=Path, help="a CSV file (default: simulate)")
    path = parser.parse_args().path

    model = cl.gallery.bus_engine()
    free = ["replacement_cost", "theta", "p0", "p1"]
    if path is None:
        data = cl.simulate(cl.solve(model), 200, agents=100, seed=0)
        print("Simulated with", ", ".join(f"{name} = {model.params[name]:.5g}" for name in free))
    else:
        try:
            data = read_buses(path)
        except (OSError, ValueError, csv.Error) as error:
            sys.exit(f"Cannot read {path}: {error}")
    months, replaced = data["replace"].size, int(data["replace"].sum())
    print(f"{months} bus-months, {replaced} replacements\n")

    likelihood = cl.Likelihood(model, data, free=free, shocks=["increment"])
    fit = cl.estimate(likelihood, start=[5, 1, 0.35, 0.6])
    print(fit, "\n\nChance of replacement within the month")
    for mileage in (20, 40, 60, 80):
        chance = fit.solution.probabilities("replace", mileage=mileage)[1]
        print(f"  at {5000 * mileage:7,} miles  {chance:.4f}")


if __name__ == "__main__":
    main()
