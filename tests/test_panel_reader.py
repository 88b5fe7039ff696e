"""The examples' reader takes a file as people save it, or names the line that it cannot read."""

import csv

import numpy as np
import pytest
from panel_reader import Amount, read_panel

COLUMNS = {
    "household": str,
    "age": range(30, 65),
    "income": Amount(0, 100, optional=True),
    "wealth": Amount(-1e6, 1e6),
}


@pytest.fixture
def read(tmp_path):
    def read(first, delimiter=",", encoding="utf-8", decimal=None):
        """Read two households at four ages, below a title and a `first` row, which is line 3."""
        rest = [[0, who, age, 10] for who in "cb" for age in (30, 40, 60, 50)]
        header = [" Wealth", "HOUSEHOLD", "age ", "income"]
        with open(tmp_path / "panel.csv", "w", encoding=encoding, newline="") as file:
            rows = [["Ménages"], header, first, [], *rest, ["# end"]]
            csv.writer(file, delimiter=delimiter).writerows(rows)
        return read_panel(tmp_path / "panel.csv", COLUMNS, decimal)

    return read


@pytest.mark.parametrize(
    ("cell", "delimiter", "encoding"),
    [
        ("-1234.5", ",", "utf-8-sig"),
        ("-$1,234.50", ",", "utf-8"),
        ("(1,234.5)", "\t", "utf-16"),
        ("-1.234,50 €", ";", "cp1252"),
        ("\u22121\u00a0234,5", "|", "utf-16-be"),
        ("-1,2345E+03", ";", "utf-8"),
    ],
)
def test_an_amount_is_read_as_people_write_it(read, cell, delimiter, encoding):
    panel, gaps = read([cell, "a", 33, 7], delimiter, encoding)
    assert (panel.iloc[0].tolist(), gaps) == (["a", 33, 7, -1234.5], [])
    assert panel.age.tolist() == [33, *[30, 40, 50, 60] * 2]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["1.234", "a", 33, 7], "line 3 .* two ways"),
        (["much", "a", 33, 7], "line 3 .* no number"),
        ([1, "a", 1987, 7], "line 3 .* for age, .* from 30 to 64"),
        ([1, "a", 33, 700], "line 3 .* for income, .* units"),
        ([1, "a", 33], "line 3 has 3 cells"),
        ([1, "c", 30, 7], "lines 3 and 5 are both"),
    ],
)
def test_a_line_that_cannot_be_read_is_named(read, row, message):
    with pytest.raises(ValueError, match=message):
        read(row, ";")


def test_a_decimal_mark_settles_a_doubt(read):
    assert read(["1.234", "a", 33, 7], ";", decimal=",")[0].wealth[0] == 1234


def test_a_row_is_left_out_only_for_an_entry_that_it_needs(read):
    assert read(["NA", "a", 33, 7])[1] == [3]
    panel, gaps = read([1, "a", 33, "NA"])
    assert (np.isnan(panel.income[0]), gaps) == (True, [])
