"""What the check may cost, counted in max steps and nodes, and the ways to ask for less of it."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

import colloc as cl
from colloc import gallery
from colloc.cuts.maximiser import Maximiser
from colloc.stages.period import Period


def growth(basis, **changes):
    """Return a model whose consumption is (1 - 0.4 * beta) * k**0.4."""
    return cl.Model(
        states={"k": basis},
        controls={"c": cl.Interval(0, lambda k: k**0.4)},
        reward=lambda c: np.log(c),
        transitions={"k": lambda k, c: k**0.4 - c},
        discount="beta",
        params={"beta": 0.95},
    ).replace(**changes)


def error_of(solution):
    k = np.linspace(0.15, 0.8, 200)
    t = {"t": 0} if solution.model.horizon else {}
    return np.abs(solution.policy("c", k=k, **t) / (0.62 * k**0.4) - 1).max()


@pytest.fixture
def problems(monkeypatch):
    """Return a function that solves, and counts the problems that max steps were asked."""
    sizes, decide = [], Period.decide
    monkeypatch.setattr(Period, "decide", lambda *x: sizes.append(x[1].size) or decide(*x))
    at_nodes = Maximiser.at_nodes
    monkeypatch.setattr(Maximiser, "at_nodes", lambda *x: sizes.append(len(x[3])) or at_nodes(*x))

    def count(*arguments, **options):
        sizes.clear()
        return cl.solve(*arguments, **options), sum(sizes)

    return count


@pytest.mark.parametrize("method", [cl.Collocation(), cl.EndogenousGrid()], ids=repr)
@pytest.mark.parametrize("make", [gallery.income_fluctuation, gallery.buffer_stock])
def test_a_sound_answer_takes_at_most_twice_the_max_steps(make, method, problems):
    (solution, checked), (_, plain) = (problems(make(), method, check=c) for c in ("mend", None))
    assert solution.safer_path is None
    assert plain < checked <= 2 * plain


@pytest.mark.parametrize("horizon", [None, 30])
@pytest.mark.parametrize("basis", [cl.Spline(0.05, 1, n) for n in (12, 25, 60)], ids=repr)
def test_the_error_is_at_most_twice_its_estimate(basis, horizon):
    solution = cl.solve(growth(basis, horizon=horizon))
    assert error_of(solution) < 2 * solution.estimated_error < 0.016


@pytest.mark.parametrize(
    "basis", [cl.Spline(0.02, 1, 7), cl.Linear(0.02, 1, 15), cl.Chebyshev(0.02, 1, 5)], ids=repr
)
def test_a_coarse_answer_is_mended_or_warned_of_or_left_alone_as_asked(basis):
    model = growth(basis)
    mended, plain = cl.solve(model), cl.solve(model, check=None)
    with pytest.warns(cl.CollocWarning, match="too coarse.*would do"):
        warned = cl.solve(model, check="warn")
    assert error_of(mended) < 0.005 < 0.02 < error_of(plain) == error_of(warned)
    assert len(mended.value.coefficients) == len(mended.value.basis.nodes) <= 20 * basis.n
    assert warned.value.basis is plain.value.basis is basis
    assert warned.estimated_error == pytest.approx(error_of(plain), rel=1.5)
    assert (plain.estimated_error, plain.status) == (None, "converged, but not checked")
    assert plain.converged


def test_a_spent_budget_gives_the_best_answer_with_a_warning_and_the_size_that_would_do():
    model = cl.Model(
        states={"x": cl.Spline(0, 1, 20)},
        controls={"u": cl.Interval(0, 1)},
        reward=lambda x, u: 3 + np.sin(700 * x) - u**2,
        transitions={"x": lambda x: 0.25 + x / 2},
        discount=0.5,
    )
    with pytest.warns(cl.CollocWarning, match="budget ends") as caught:
        solution = cl.solve(model)
    enough = int(re.search(r"about ([\d,]+) would do", str(caught[0].message))[1].replace(",", ""))
    assert 20 < len(solution.value.coefficients) <= 20 * 20 < enough
    assert solution.estimated_error > 0.01


def test_a_solve_from_a_confirmed_answer_is_not_confirmed_again(problems):
    model = growth(cl.Linear(0.05, 1, 150))
    first = cl.solve(model)
    near = model.with_params(beta=0.951)
    (_, cold), (_, plain) = (
        problems(near, initial=cl.solve(model, check=None)),
        problems(near, initial=first, check=None),
    )
    solution, warm = problems(near, initial=first)
    assert plain < warm < cold
    assert solution.estimated_error == pytest.approx(first.estimated_error, rel=1)


@pytest.mark.parametrize("check", ["mend", None])
def test_the_estimate_and_the_status_are_saved_and_pickled(check, tmp_path):
    model = growth(cl.Spline(0.05, 1, 25))
    solution = cl.solve(model, check=check)
    cl.save(solution, tmp_path / "growth.npz")
    for copy in (cl.load(tmp_path / "growth.npz", model), pickle.loads(pickle.dumps(solution))):
        assert (copy.estimated_error, copy.status) == (solution.estimated_error, solution.status)
        assert copy.converged


COARSE = growth(cl.Spline(0.02, 1, 7))


def eaten(solution):
    return solution.policy("c", k=0.3)


def by_sweep(check):
    return cl.sweep(COARSE, [{"beta": 0.95}], lambda solution: solution, check=check)[0]


def by_calibration(check):
    gap = lambda solution: solution.model.params["beta"] - 0.95
    return cl.calibrate(COARSE, {"beta": (0.8, 0.99)}, gap, check=check)


@pytest.mark.parametrize("solved", [by_sweep, by_calibration])
def test_whatever_solves_takes_the_same_checks(solved):
    assert solved("mend").safer_path
    assert solved(None).status == "converged, but not checked"
    with pytest.warns(cl.CollocWarning, match="too coarse"):
        assert solved("warn").value.basis is COARSE.states["k"]
    with pytest.raises(cl.ModelError, match="check must be one of 'mend', 'warn', None"):
        solved(False)


def test_moments_take_the_same_checks():
    def distance(check):
        return cl.Moments(
            COARSE, lambda d: [d.mean("k")], [0.38 ** (1 / 0.6)], "beta", check=check
        )([0.95])

    assert distance("mend") < 1e-4 < distance(None)


def test_a_likelihood_takes_the_same_checks():
    model = growth(
        cl.Spline(0.02, 1, 7),
        controls={"c": cl.Interval(0, lambda k: k**0.4), "rest": cl.Choice([0, 1], taste_scale=1)},
        reward=lambda c, rest: np.log(c) + 0.1 * rest,
    )
    data = pd.DataFrame({"k": [0.2, 0.3], "rest": [0, 1]})
    assert np.isfinite(cl.Likelihood(model, data, "beta", check=None)([0.95]))
    with pytest.warns(cl.CollocWarning, match="too coarse"):
        cl.Likelihood(model, data, "beta", check="warn")([0.95])


def test_an_equilibrium_reports_the_check_of_its_household():
    bonds = cl.Economy(
        gallery.huggett(n=40),
        aggregates={"B": "savings"},
        definitions={"r": "last_rate"},
        unknowns={"rate": (-0.05, 0.04)},
        targets={"bonds": "B"},
    )
    checked, plain = (cl.equilibrium(bonds, check=check).solution for check in ("mend", None))
    assert checked.status == "converged"
    assert checked.estimated_error < 0.01
    assert (plain.status, plain.estimated_error) == ("converged, but not checked", None)


def test_a_checkpoint_is_for_one_kind_of_check(tmp_path):
    cl.sweep(COARSE, [{"beta": 0.9}], eaten, checkpoint=tmp_path / "run", check=None)
    with pytest.raises(cl.ModelError, match="it was check=None"):
        cl.sweep(COARSE, [{"beta": 0.9}], eaten, checkpoint=tmp_path / "run")


@pytest.mark.parametrize("horizon", [None, 6])
def test_a_solve_from_a_mended_answer_keeps_its_basis_while_that_serves(horizon):
    model = growth(cl.Spline(0.02, 1, 9), horizon=horizon)
    first = cl.solve(model)
    near = cl.solve(model.with_params(beta=0.955), initial=first)
    assert first.safer_path
    assert np.array_equal(near.value.basis.nodes, first.value.basis.nodes)
    own = cl.solve(model.with_params(beta=0.955))
    state = {"k": np.linspace(0.15, 0.8, 9)} | ({"t": 0} if horizon else {})
    assert near.policy("c", **state) == pytest.approx(own.policy("c", **state), rel=5e-3)
