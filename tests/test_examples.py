"""Every script in examples/ runs, in a directory of its own."""

import csv
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture(autouse=True)
def empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["example"])
    yield
    plt.close("all")


# These have tests of their own below.
SCRIPTS = [
    p
    for p in EXAMPLES.glob("*.py")
    if p.stem not in ("income_fluctuation", "life_cycle_estimation")
]


@pytest.mark.parametrize("script", sorted(SCRIPTS), ids=lambda path: path.stem)
def test_an_example_runs_and_prints_its_results(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    words = capsys.readouterr().out.split()
    assert words
    assert "nan" not in words


def test_the_first_example_prints_the_reference_consumption_and_writes_a_figure(capsys):
    runpy.run_path(str(EXAMPLES / "income_fluctuation.py"), run_name="__main__")
    assert "1.2739" in capsys.readouterr().out
    assert plt.imread("output/income_fluctuation.png").std() > 0


def test_the_life_cycle_is_recovered_from_its_file_and_drawn(life_cycle, capsys):
    life_cycle["main"]()
    table = {row[0]: row[1:] for row in map(str.split, capsys.readouterr().out.splitlines()) if row}
    for name, truth in {"beta": 0.96, "gamma": 3}.items():
        estimate, error = map(float, table[name][:2])
        assert abs(estimate - truth) < 3 * error < truth / 2
    assert table["over-identification:"][0] == "chi-squared(6)"
    assert plt.imread("output/life_cycle_fit.png").std() > 0


@pytest.fixture(scope="module")
def life_cycle():
    return runpy.run_path(str(EXAMPLES / "life_cycle_estimation.py"))


def panel_file(first, delimiter=",", encoding="utf-8"):
    """Write two households at four ages, below a title and a `first` row, which is line 3."""
    rest = [[0, who, age, 10] for who in "ab" for age in (30, 40, 50, 60)]
    rows = [["Ménages"], [" Wealth", "HOUSEHOLD", "age ", "income"], first, [], *rest, ["# end"]]
    with open("panel.csv", "w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
    return Path("panel.csv")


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
def test_the_panel_reader_takes_an_amount_as_people_write_it(life_cycle, cell, delimiter, encoding):
    panel, gaps = life_cycle["read_panel"](panel_file([cell, "c", 33, 7], delimiter, encoding))
    assert ([x[0] for x in panel.values()], len(panel["age"]), gaps) == (
        [33, 7, -1234.5, "c"],
        9,
        [],
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["1.234", "c", 33, 7], "line 3 .* two ways"),
        (["much", "c", 33, 7], "line 3 .* no number"),
        ([1, "c", 1987, 7], "line 3 .* no age"),
        ([1, "c", 33], "line 3 has 3 cells"),
        ([1, "a", 30, 7], "lines 3 and 5 are both"),
    ],
)
def test_the_panel_reader_names_a_line_that_it_cannot_read(life_cycle, row, message):
    with pytest.raises(ValueError, match=message):
        life_cycle["read_panel"](panel_file(row, ";"))


def test_the_panel_reader_takes_a_decimal_mark_and_reports_gaps(life_cycle):
    assert (
        life_cycle["read_panel"](panel_file(["1.234", "c", 33, 7], ";"), ",")[0]["wealth"][0]
        == 1234
    )
    assert life_cycle["read_panel"](panel_file(["NA", "c", 33, 7]))[1] == [3]
