"""Every script in examples/ runs, in a directory of its own."""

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


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_runs_and_prints_its_results(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    words = capsys.readouterr().out.split()
    assert words
    assert "nan" not in words


def test_the_first_example_prints_the_reference_consumption_and_writes_a_figure(capsys):
    runpy.run_path(str(EXAMPLES / "income_fluctuation.py"), run_name="__main__")
    assert "1.2739" in capsys.readouterr().out
    assert plt.imread("output/income_fluctuation.png").std() > 0
