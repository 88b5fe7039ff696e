"""Files and checkpoints from when the Gaussian rules were QuantEcon's still open."""

import shutil
from pathlib import Path

import pytest

import colloc as cl
from tests.fixtures.quantecon_rules import models

FOLDER = Path(models.__file__).parent


@pytest.mark.parametrize("name", models.MODELS)
def test_a_solution_with_an_older_rule_loads(name):
    model = models.MODELS[name]
    saved, solved = cl.load(FOLDER / f"{name}.npz", model), cl.solve(model, check=None)
    assert saved.value(w=3) == pytest.approx(solved.value(w=3), rel=1e-6)


def test_another_rule_is_still_refused():
    with pytest.raises(cl.ModelError, match="the value of 'y'"):
        cl.load(FOLDER / "beta.npz", models.saver(cl.beta(5, a=2.500001, b=0.7, lower=0.5)))


def test_a_new_file_holds_its_probabilities_to_every_digit(tmp_path):
    cl.save(cl.solve(models.saver(cl.Shock([1, 2], [0.5, 0.5])), check=None), tmp_path / "new")
    with pytest.raises(cl.ModelError, match="the probability of 'y'"):
        cl.load(tmp_path / "new", models.saver(cl.Shock([1, 2], [0.5 - 1e-9, 0.5 + 1e-9])))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*code of the function cannot be compared")
def test_a_sweep_whose_function_holds_older_rules_resumes(tmp_path, monkeypatch):
    folder = shutil.copytree(FOLDER / "sweep", tmp_path / "run")
    monkeypatch.setattr("colloc.estimation.worker.solve", None)
    model = models.MODELS["beta"]
    (means,) = cl.sweep(model, models.SETS, models.means, checkpoint=folder, check=None)
    assert means[:3] == pytest.approx([0.890625, 1, 1])
