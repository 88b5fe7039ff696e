import warnings

import numpy as np
import pytest

import colloc as cl
from colloc import gallery
from colloc.accuracy.rebase import with_axes
from colloc.basis.bsplines import BSplines
from tests.analysis.narrow import two_steady_states

METHODS = [cl.Collocation(), cl.ValueIteration(), cl.TimeIteration(), cl.EndogenousGrid()]


def complaints(model, *method, **options):
    """Return what `diagnose` says to a user who ignored all that `solve` said."""
    with warnings.catch_warnings(action="ignore", category=cl.CollocWarning):
        solution = cl.solve(model, *method, throw=False, **options)
    report = cl.diagnose(solution)
    assert not report.ok
    return " ".join(report.problems)


def unchecked(model, method=METHODS[0]):
    return cl.solve(model, method, check=None)


def log_growth(capital, **changes):
    """Return a model whose consumption is (1 - 0.36 * 0.96) * k**0.36."""
    return cl.Model(
        states={"k": capital},
        controls={"new_k": cl.Interval(0, lambda k: k**0.36)},
        definitions={"c": lambda k, new_k: k**0.36 - new_k},
        reward=cl.CRRA("c", 1),
        transitions={"k": "new_k"},
        discount=0.96,
    ).replace(**changes)


def put_option(top):
    return cl.Model(
        states={"p": cl.Linear(0, top, 100)},
        controls={"sell": cl.Choice([0, 1])},
        shocks={"move": cl.lognormal(5, mean_log=0.02 - 0.1**2 / 2, sd_log=0.1)},
        reward=lambda p, sell: sell * (1 - p),
        transitions={"p": lambda p, move: p * move},
        discount=lambda sell: np.exp(-0.02) * (1 - sell),
    )


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_each_methods_solution_passes(method):
    assert cl.diagnose(cl.solve(gallery.income_fluctuation(n_income=3), method)).problems == ()


def test_the_textbooks_false_solution_fails():
    model = gallery.income_fluctuation(rho=0.98, beta=0.99, gamma=2, r=0.0094)
    assets = cl.Linear(model.states["a"].lower, 500, 20, power=3)
    model = model.replace(states={"a": assets, "y": model.states["y"]})
    found = complaints(model, cl.Collocation(transform=None), check="warn")
    assert "The mean of 'a' moves" in found
    assert "refine" in found


def test_a_domain_cut_off_inside_the_ergodic_set_fails():
    assert "piles up at the top of the domain of 'a'" in complaints(
        gallery.income_fluctuation(a_max=15, n=40)
    )


def test_a_household_with_no_stationary_distribution_fails():
    found = complaints(gallery.income_fluctuation(r=0.055, n=40, n_income=3))
    assert "no stationary distribution" in found


def test_next_states_outside_the_domain_fail():
    model = cl.Model(
        states={"k": cl.Spline(0.01, 0.05, 20)},  # The steady state is 0.19.
        controls={"c": cl.Interval(0, lambda k: k**0.36)},
        reward=cl.CRRA("c", 1),
        transitions={"k": lambda k, c: k**0.36 - c},
        discount=0.96,
    )
    assert "domain" in complaints(model)


def test_the_reported_error_is_the_distance_from_the_closed_form():
    solution = unchecked(log_growth(cl.Linear(0.1, 0.3, 6)), cl.Collocation(transform=None))
    k = np.linspace(0.13, 0.27, 300)
    error = abs(solution.policy("c", k=k) / ((1 - 0.36 * 0.96) * k**0.36) - 1).max()
    report = cl.diagnose(solution)
    assert error > 0.01
    assert 0.9 * error < report.measures["largest change on a finer basis"] < 2 * error
    assert "Use more nodes" in report.problems[0]


@pytest.mark.parametrize(("n", "right"), [(25, False), (400, True)])
def test_the_rounding_of_a_grid_search_counts(n, right):
    solution = unchecked(log_growth(cl.Linear(0.05, 0.5, n)), cl.GridSearch(howard=50))
    k = np.linspace(0.12, 0.43, 500)
    error = abs(solution.policy("c", k=k) / ((1 - 0.36 * 0.96) * k**0.36) - 1).max()
    assert (error < 0.01) == cl.diagnose(solution).ok == right


def test_a_gap_that_more_nodes_would_not_close_is_blamed_on_the_domain():
    solution = unchecked(log_growth(cl.Linear(0.05, 0.1, 100)), cl.GridSearch(howard=50))
    assert "The cause is the domain of 'k'" in " ".join(cl.diagnose(solution).problems)


def test_a_false_value_that_stopping_everywhere_hides_fails():
    solution = unchecked(put_option(1.3), cl.ValueIteration(howard=50))
    # Never to exercise is worth zero, so an answer that is below it must not pass.
    assert solution.value(p=1.2) < -0.1
    assert "domain of 'p'" in " ".join(cl.diagnose(solution).problems)


def test_a_better_steady_state_beyond_the_domain_is_found():
    narrow, wide = (unchecked(two_steady_states(top)) for top in (0.9, 3))
    assert narrow.policy("savings", x=0.75) < 0.8 * wide.policy("savings", x=0.75)
    assert "Better states lie beyond" in " ".join(cl.diagnose(narrow).problems)


def test_the_thin_tails_of_an_exogenous_state_may_leave_the_domain():
    deviation = 0.02 / np.sqrt(1 - 0.8**2)
    model = log_growth(
        cl.Spline(0.1, 0.35, 12),
        states={"k": cl.Spline(0.1, 0.35, 12), "z": cl.Spline(-3 * deviation, 3 * deviation, 6)},
        controls={"new_k": cl.Interval(0, lambda k, z: np.exp(z) * k**0.36)},
        definitions={"c": lambda k, z, new_k: np.exp(z) * k**0.36 - new_k},
        shocks={"e": cl.normal(5, sd=0.02)},
        transitions={"k": "new_k", "z": lambda z, e: 0.8 * z + e},
    )
    solution = cl.solve(model)
    assert solution.overshoot["z"] > 0
    assert solution.policy("new_k", k=0.2, z=0) == pytest.approx(0.36 * 0.96 * 0.2**0.36, rel=1e-4)
    assert cl.diagnose(solution).problems == ()


def test_an_error_where_nobody_goes_passes():
    breaks = np.r_[0.0001, 0.02, np.linspace(0.04, 0.5, 40)]
    model = with_axes(log_growth(cl.Spline(0.0001, 0.5, 10)), {0: BSplines(breaks)})
    solution = unchecked(model)
    assert abs(solution.policy("c", k=2e-4) / ((1 - 0.36 * 0.96) * 2e-4**0.36) - 1) > 0.02
    assert cl.diagnose(solution).problems == ()


def test_an_iteration_cut_short_fails():
    model = gallery.income_fluctuation(n=20)
    assert "did not converge" in complaints(model, cl.ValueIteration(howard=0), max_iter=2)


def test_a_value_that_is_really_infinite_fails():
    model = cl.Model(
        states={"x": cl.Chebyshev(1, 2, 5)},
        controls={"u": cl.Choice([1, 2])},
        reward=lambda x, u: x * u,
        transitions={"x": lambda x: 30 * x},
        discount=0.9,
    )
    assert "leaves the domain of 'x'" in complaints(model, cl.ValueIteration())


def test_a_pole_inside_the_interval_is_reported():
    model = cl.Model(
        states={"k": cl.Spline(0.05, 0.5, 20)},
        controls={"saved": cl.Interval(0.05, 0.5)},
        reward=lambda k, saved: (k**0.36 - saved) ** -1.0 / -1.0,
        transitions={"k": "saved"},
        discount=0.96,
    )
    try:
        found = complaints(model)
    except cl.ModelError as error:
        found = str(error)
    assert "pole" in found


def test_a_narrow_peak_that_the_search_missed_fails():
    model = cl.Model(
        states={"x": cl.Spline(0, 1, 6)},
        controls={"u": cl.Interval(0, 1)},
        reward=lambda u: 1 - (u - 0.2) ** 2 + np.exp(-(((u - 0.7137) / 0.002) ** 2)),
        transitions={"x": lambda x: 0.25 + x / 2},
        discount=0.5,
    )
    assert "finer search finds a better choice" in complaints(model)


def test_a_report_prints_its_verdict_and_its_measures():
    report = cl.diagnose(cl.solve(gallery.growth()))
    assert report
    assert "no problems" in str(report)
    assert f"{report.measures['mean Euler error']:.1e}" in str(report)


def test_a_model_in_place_of_a_solution_is_refused():
    with pytest.raises(cl.ModelError, match="Call solve"):
        cl.diagnose(gallery.growth())


def test_a_life_cycle_is_judged_by_the_cohort_that_the_user_names():
    model = cl.Model(
        states={"h": cl.Spline(1, 9, 20)},
        controls={"study": cl.Interval(0, 1)},
        reward=lambda h, study: h - study**2,
        transitions={"h": lambda h, study: h + 0.5 + 0.1 * study},
        discount=0.9,
        horizon=10,
    )
    solution = cl.solve(model)
    assert any("`initial`" in problem for problem in cl.diagnose(solution).problems)
    assert cl.diagnose(solution, initial={"h": 1}).ok
