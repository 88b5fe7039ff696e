"""Every script in examples/ runs, in a directory of its own."""

import csv
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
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
    if p.stem
    not in ("collocation_scheme", "income_fluctuation", "krusell_smith", "life_cycle_estimation")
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


def test_the_scheme_written_out_agrees_with_the_classic_method_and_the_closed_form(capsys):
    runpy.run_path(str(EXAMPLES / "collocation_scheme.py"), run_name="__main__")
    out = capsys.readouterr().out
    sizes = re.findall(r"(\d+) x \1, (\d+) nonzeros", out)
    (n, phi), (same, expected), (both, _) = np.array(sizes, dtype=int)
    # At most four cubic splines meet at a node, and each of five levels leads to all five.
    assert (n, same, both, expected) == (150, 150, 300, 5 * phi)
    assert n < phi <= 4 * n
    assert re.search(r"takes [2-5] iterations", out)
    c, ce, savings = map(float, re.findall(r"within (\S+)", out))
    assert max(c, ce) < 1e-6
    assert savings < 1e-4


def test_the_life_cycle_is_recovered_from_its_file_and_drawn(life_cycle, capsys):
    life_cycle["main"]()
    table = {row[0]: row[1:] for row in map(str.split, capsys.readouterr().out.splitlines()) if row}
    for name, truth in {"beta": 0.96, "gamma": 3}.items():
        estimate, error = map(float, table[name][:2])
        assert abs(estimate - truth) < 3 * error < truth / 2
    assert table["over-identification:"][0] == "chi-squared(6)"
    assert plt.imread("output/life_cycle_fit.png").std() > 0


def test_krusell_and_smiths_rule_is_near_that_of_an_independent_solver(capsys):
    main = runpy.run_path(str(EXAMPLES / "krusell_smith.py"))["main"]
    solution, _ = main(dates=4000, dropped=1000, n=60, accuracy=1e-3, tol=2e-6)
    a, b = solution.model.params["a"], solution.model.params["b"]
    # By an endogenous grid of 1,000 points and a histogram of 2,000, over 11,000 dates.
    assert np.exp(a) * 39**b == pytest.approx([38.9093, 39.1202], abs=2e-3)
    assert b == pytest.approx([0.96528, 0.96313], abs=5e-4)
    c = solution.policy("c", k=[0, 5, 39], K=39, good=0, employed=[[0], [1]])
    assert c.ravel() == pytest.approx([0.35538, 1.8528, 2.7906, 1.8771, 2.2715, 2.8392], abs=2e-3)
    worst, mean = map(float, re.findall(r"([\d.]+)%", capsys.readouterr().out))
    assert 0.02 < mean < 0.07 < worst < 0.25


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
