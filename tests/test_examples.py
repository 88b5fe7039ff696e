"""Every script in examples/ runs, in a directory of its own."""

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


# These have tests of their own.
APART = """collocation_scheme income_fluctuation krusell_smith own_method_and_basis
retirees participation panel_reader"""
SCRIPTS = [path for path in EXAMPLES.glob("*.py") if path.stem not in APART.split()]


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


def test_a_contributors_method_and_basis_find_the_closed_form(capsys):
    runpy.run_path(str(EXAMPLES / "own_method_and_basis.py"), run_name="__main__")
    right, *found = map(float, re.findall(r"  (0\.\d+)", capsys.readouterr().out))
    assert found == pytest.approx([right, right], rel=1e-3)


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


@pytest.mark.parametrize(
    ("name", "truths"),
    [
        ("retirees", {"gamma": 3.5, "estate": 7}),
        ("participation", {"returns": 0.03, "error": 0.15, "home[1]": 42, "share": 0.4}),
    ],
)
def test_the_truth_is_recovered_from_a_file_with_a_band_and_a_figure(name, truths, capsys):
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    out = capsys.readouterr().out
    table = {row[0]: row[1:] for row in map(str.split, out.splitlines()) if row}
    for parameter, truth in truths.items():
        estimate, error = map(float, table[parameter][:2])
        assert abs(estimate - truth) < 3 * error < truth / 2
    bands = re.findall(r"([\d.]+) +\(95% band (\S+) to (\S+)\)", out.replace(",", ""))
    value, lower, upper = np.array(bands, dtype=float).T
    assert ((lower > 0) & (lower < value) & (value < upper)).all()
    assert plt.imread(f"output/{name}.png").std() > 0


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
