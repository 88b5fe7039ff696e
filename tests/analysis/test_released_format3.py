"""What the release of format 3 saved or pickled gives the answers that it gave then."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

import colloc as cl
from colloc.check.refined import most_accurate
from colloc.core import solve_shortest, solved
from colloc.methods.run import Run
from tests.fixtures.format3_models import SOLVES, answers, newton_product
from tests.fixtures.format3_results import RESULTS

FOLDER = Path(__file__).parents[1] / "fixtures" / "format3"
# Small bases keep the files small, so a tool that judges one may well complain of it.
MAY_WARN = pytest.mark.filterwarnings("ignore::colloc.CollocWarning")
INFINITE = [name for name, solve in SOLVES.items() if solve.model.horizon is None]
# These have no fixed point, or none that is right, for another solve to agree with.
UNSETTLED = {"confined", "widened", "unconverged"}
# And these are over 1% off somewhere, by a coarse basis or by rounding to the nodes.
WRONG = UNSETTLED | {
    "no_income",
    "choice",
    "choice_egm_finite",
    "grid",
    "grid_monotone",
    "grid_finite",
}
# Agents have not come to rest after sixty periods, or where they do depends on the start.
RESTLESS = {"from_zero", "not_concave"}
QUICK = {
    "collocation",
    "collocation_finite",
    "egm_marginal",
    "grid",
    "chebyshev",
    "choice_tastes",
    "epstein_zin",
    "constraint",
    "expectations",
    "seen_shock",
    "basis_by_age",
    "discrete",
    "safer_path",
}


def for_each(names, but=()):
    """Run a test on these solutions, of which all but a few count as slow."""
    cases = [
        pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in names if n not in but
    ]
    return pytest.mark.parametrize("name", cases)


def recorded(folder, name):
    return json.loads((FOLDER / folder / f"{name}.json").read_text(encoding="utf-8"))


def loaded(name):
    return cl.load(FOLDER / "solutions" / f"{name}.npz", SOLVES[name].model)


def unpickled(name, folder="solutions"):
    return pickle.loads((FOLDER / folder / f"{name}.pickle").read_bytes())


def assert_same(found, expected, tolerance):
    """Compare words exactly, and numbers against their own size and that of their neighbours."""
    for question, answer in found.items():
        wanted = np.array(expected[question])
        assert np.shape(answer) == wanted.shape, question
        if wanted.dtype.kind == "f":
            size = np.abs(wanted[np.isfinite(wanted)]).max(initial=0.1)
            np.testing.assert_allclose(
                answer, wanted, rtol=tolerance, atol=tolerance * size / 10, err_msg=question
            )
        else:
            np.testing.assert_array_equal(answer, wanted, err_msg=question)


def assert_as_recorded(solution, name):
    found, expected = answers(solution, SOLVES[name].state), recorded("solutions", name)
    assert found.keys() == expected.keys() - {"newton product"}
    assert_same(found, expected, 1e-6)
    assert solution.method == SOLVES[name].method


@pytest.mark.parametrize("name", SOLVES)
def test_a_file_gives_its_answers_and_keeps_them_when_saved_again(name, tmp_path):
    solution = loaded(name)
    assert_as_recorded(solution, name)
    cl.save(solution, tmp_path / "again.npz")
    assert_as_recorded(cl.load(tmp_path / "again.npz", SOLVES[name].model), name)


@pytest.mark.parametrize("name", SOLVES)
def test_a_pickled_solution_gives_its_answers_and_keeps_them_when_pickled_again(name):
    solution = unpickled(name)
    assert_as_recorded(solution, name)
    assert_as_recorded(pickle.loads(pickle.dumps(solution)), name)


@pytest.mark.parametrize("name", INFINITE)
def test_a_file_gives_its_newton_matrix(name):
    found = {"newton product": newton_product(loaded(name))}
    assert_same(found, recorded("solutions", name), 1e-5)


@pytest.mark.parametrize("name", ["collocation", "discrete", "smolyak", "expectations"])
def test_a_file_refuses_another_model(name):
    with pytest.raises(cl.ModelError, match="another model"):
        cl.load(FOLDER / "solutions" / f"{name}.npz", SOLVES[name].model.with_params(beta=0.7))


@MAY_WARN
@pytest.mark.parametrize("name", RESULTS)
def test_a_pickled_result_gives_its_answers_and_keeps_them_when_pickled_again(name):
    if name in ("lambdas", "mixture") and sys.version_info[:2] != (3, 11):
        pytest.skip("it holds the bytecode of Python 3.11")
    result, ask, expected = unpickled(name, "results"), RESULTS[name][1], recorded("results", name)
    for own in (result, pickle.loads(pickle.dumps(result))):
        found = ask(own)
        assert found.keys() == expected.keys()
        # Many of these answers take new solves, or differences of them.
        assert_same(found, expected, 1e-4)


@MAY_WARN
@for_each(SOLVES, but=UNSETTLED | RESTLESS)
def test_a_panel_from_a_file_has_the_means_of_its_distribution(name):
    solution = loaded(name)
    model, state = solution.model, next(iter(SOLVES[name].state))
    paths = cl.simulate(solution, model.horizon or 60, agents=1000, seed=0)
    distribution = cl.stationary(solution, n=150)
    if model.horizon:
        simulated, mean = paths[state][-1][paths.alive[-1]], distribution.mean(state)[-1]
    else:
        simulated, mean = paths[state][30:][paths.alive[30:]], distribution.mean(state)
    allowed = 3 * simulated.std() / np.sqrt(1000) + 0.01 * np.ptp(SOLVES[name].state[state])
    assert simulated.mean() == pytest.approx(mean, abs=allowed)


def solved_alike(solution, beta):
    """Solve anew on a file's chain and basis: beside a jump, a derivative depends on those."""
    model = solution.model.with_params(beta=beta)
    new = solve_shortest(model, solution.method, check=None)
    if not solution.safer_path:
        return new
    run = Run(solved(new).periods, new.status, new.history, None)
    run = most_accurate(run, solved(solution).periods[0].plain_grid, 1e-8)
    return cl.Solution(model, solution.method, run.periods, run.status, run.history, {})


@MAY_WARN
@for_each(SOLVES, but=UNSETTLED)
def test_a_file_has_the_derivative_of_new_solves(name):
    solution, solve = loaded(name), SOLVES[name]
    beta = solve.model.params["beta"]
    above, below = (
        solved_alike(solution, beta + step).value(**solve.state) for step in (1e-4, -1e-4)
    )
    expected = (above - below) / 2e-4
    slope = cl.sensitivity(solution, "beta").value("beta", **solve.state)
    assert slope == pytest.approx(expected, abs=0.02 * np.abs(expected).max())


@MAY_WARN
@for_each(INFINITE, but=UNSETTLED)
def test_a_solve_that_starts_from_a_file_arrives_at_its_value(name):
    solution, solve = loaded(name), SOLVES[name]
    again = cl.solve(solution.model, solve.method, initial=solution)
    assert_same({"value": again.value(**solve.state)}, recorded("solutions", name), 0.01)


@for_each(SOLVES)
def test_a_file_passes_its_diagnosis_unless_it_is_wrong(name):
    report = cl.diagnose(loaded(name))
    assert report.ok == (name not in WRONG), report.problems
