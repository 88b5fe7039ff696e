import warnings

import numpy as np
import pytest

import colloc as cl
from colloc import gallery
from tests.gallery.sizes import small

METHODS = [cl.Collocation(), cl.ValueIteration(), cl.TimeIteration(), cl.EndogenousGrid()]


def complaints(model, *method, **options):
    """Return what `diagnose` says to a user who ignored all that `solve` said."""
    with warnings.catch_warnings(action="ignore", category=cl.CollocWarning):
        solution = cl.solve(model, *method, throw=False, **options)
    report = cl.diagnose(solution)
    assert not report.ok
    return " ".join(report.problems)


@pytest.mark.parametrize("name", gallery.__all__)
def test_every_gallery_model_passes(name):
    model = small(name, **{"horizon": 8} if name == "retirement" else {})
    assert cl.diagnose(cl.solve(model)).problems == ()


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_each_methods_solution_passes(method):
    assert cl.diagnose(cl.solve(gallery.income_fluctuation(n_income=3), method)).problems == ()


def test_the_textbooks_false_solution_fails():
    model = gallery.income_fluctuation(rho=0.98, beta=0.99, gamma=2, r=0.0094)
    assets = cl.Linear(model.states["a"].lower, 500, 20, power=3)
    model = model.replace(states={"a": assets, "y": model.states["y"]})
    found = complaints(model, cl.Collocation(transform=None))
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
    assert "top of the domain" in complaints(model, cl.ValueIteration())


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
