"""What the first release saved or pickled gives the answers that it gave then."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import colloc as cl
from colloc.estimation.digest import digest
from tests.released import SAVERS, SOLVES, answers

FOLDER = Path(__file__).parents[1] / "fixtures" / "format1"
RECORDED = json.loads((FOLDER / "answers.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads((FOLDER / "results.pickle").read_bytes())


def assert_as_recorded(solution, name):
    got = answers(solution, SOLVES[name][2])
    assert got == pytest.approx(np.array(RECORDED[name]), rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("name", SOLVES)
def test_a_file_gives_its_answers_and_keeps_them_when_saved_again(name, tmp_path):
    model = SOLVES[name][0]
    solution = cl.load(FOLDER / f"{name}.npz", model)
    assert_as_recorded(solution, name)
    cl.save(solution, tmp_path / "again.npz")
    assert_as_recorded(cl.load(tmp_path / "again.npz", model), name)


@pytest.mark.parametrize("name", SOLVES)
def test_a_pickled_solution_gives_its_answers(name, pickled):
    assert_as_recorded(pickled[name], name)
    assert pickled[name].safer_path is None


def test_pickled_paths_and_value_functions_open_whole(pickled):
    assert pickled["paths"]["c"] == pytest.approx(np.array(RECORDED["paths"]), rel=1e-8)
    assert pickled["value"](**SAVERS) == pytest.approx(RECORDED["written_out"][0], rel=1e-8)


def test_a_loaded_solution_starts_a_new_solve():
    model, method, state = SOLVES["no_income"]
    policies = []
    for initial in (cl.load(FOLDER / "no_income.npz", model), None):
        # Thirty nodes miss the consumption of a jobless saver with next to nothing by 6% or more.
        with pytest.warns(cl.CollocWarning, match="too coarse: consumption"):
            solution = cl.solve(model, method, initial=initial, check="warn")
        policies.append(solution.policy("c", **state))
    assert policies[0] == pytest.approx(policies[1], rel=1e-6)


def test_a_pickle_finds_each_public_name_in_the_module_that_first_held_it():
    for module, names in {
        "analysis.accuracy": "bellman_residuals den_haan_marcet euler_errors",
        "analysis.diagnosis": "diagnose",
        "analysis.distribution": "stationary",
        "analysis.plot": "plot",
        "analysis.refinement": "refine",
        "analysis.simulation": "simulate",
        "analysis.storage": "load save",
        "bellman.matrices": "matrices",
        "bellman.search.golden": "golden_max",
        "bellman.solution": "Solution",
    }.items():
        for name in names.split():
            assert pickle.loads(f"ccolloc.{module}\n{name}\n.".encode()) is getattr(cl, name)


def test_a_checkpoint_knows_a_moved_function_as_the_first_release_did():
    assert digest([cl.simulate, cl.Solution]) == "4e6ec6328ff6ee50e7f06646eeb2ca21"
