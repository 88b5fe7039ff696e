"""Each model of the gallery is solved once, and then diagnosed, saved and drawn."""

import matplotlib.pyplot as plt
import pytest

import colloc as cl
from tests.analysis.answers import assert_same_answers
from tests.gallery.sizes import MODELS, SMALLER, collocated, reachable, small, smaller
from tests.slow import slow

# Each choice under costly equity is a long search. `benchmarks.diagnosis` runs that model.
QUICK = [name for name in MODELS if name != "costly_equity"]
SHORTER = {"retirement": {"horizon": 4}, "life_cycle_portfolio": {"horizon": 8}}


def assert_labelled(figure):
    plt.close(figure)
    assert len(figure.axes) > 1
    assert all(ax.get_xlabel() and ax.get_ylabel() and ax.lines for ax in figure.axes)


@pytest.mark.parametrize("name", QUICK)
def test_a_gallery_model_passes_its_diagnosis(name):
    assert cl.diagnose(collocated(name)).problems == ()


@pytest.mark.parametrize("name", MODELS)
def test_a_gallery_model_comes_back_from_a_file_to_the_bit(name, tmp_path):
    cl.save(collocated(name), tmp_path / "file")
    loaded = cl.load(tmp_path / "file", smaller(name))
    assert_same_answers(collocated(name), loaded, reachable(name))
    assert [file.name for file in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize("name", [*QUICK, slow("costly_equity")])
def test_a_gallery_model_has_a_labelled_figure(name):
    assert_labelled(cl.plot(collocated(name)))


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALLER)
def test_a_gallery_model_passes_its_diagnosis_at_a_larger_size(name):
    assert cl.diagnose(cl.solve(small(name, **SHORTER.get(name, {})))).problems == ()


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALLER)
def test_a_gallery_model_is_saved_and_drawn_at_its_own_size(name, tmp_path):
    solution = cl.solve(small(name))
    cl.save(solution, tmp_path / "file")
    assert_same_answers(solution, cl.load(tmp_path / "file", small(name)))
    assert_labelled(cl.plot(solution))
