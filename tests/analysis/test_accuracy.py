import numpy as np
import pytest

import colloc as cl
from colloc import gallery
from tests.oracles import rouwenhorst

METHODS = [cl.Collocation(), cl.ValueIteration(), cl.TimeIteration(), cl.EndogenousGrid()]
LOGS, MATRIX = rouwenhorst(3, 0.5, 0.4)
INCOMES = np.exp(LOGS)


def saver(n):
    return gallery.income_fluctuation(
        n=n, n_income=3, rho=0.5, sd=0.4, borrowing=0, r=0.03, a_max=40
    )


@pytest.fixture(scope="module")
def accurate():
    return cl.solve(saver(200))


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_euler_errors_are_those_of_the_equation_written_by_hand(method):
    solution = cl.solve(saver(12), method)
    state = {"a": np.linspace(1, 30, 41)[:, None], "y": INCOMES}
    c, savings = (solution.policy(name, **state) for name in ("c", "savings"))
    tomorrow = solution.policy("c", a=savings[..., None], y=INCOMES)
    by_hand = abs((0.95 * 1.03 * (MATRIX * tomorrow**-2).sum(axis=-1)) ** -0.5 / c - 1)
    assert by_hand.max() > 1e-5
    np.testing.assert_allclose(cl.euler_errors(solution, **state), by_hand, rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_binding_borrowing_limit_has_no_euler_error(method):
    solution, state = cl.solve(saver(40), method), {"a": [0, 0.01], "y": INCOMES[0]}
    assert not solution.policy("savings", **state).any()
    assert not cl.euler_errors(solution, **state).any()


def test_at_a_jump_in_marginal_value_the_error_is_the_distance_to_it():
    # Up to 4 units sell at 3 tomorrow, and cost 1 today, so the best order is 4.
    model = cl.Model(
        states={"stock": cl.Spline(0, 9, 200)},
        controls={"order": cl.Interval(0, 9)},
        reward=lambda stock, order: 3 * np.minimum(stock, 4) - order,
        transitions={"stock": "order"},
        discount=0.8,
    )
    solution = cl.solve(model, cl.Collocation(), check=None)
    distance = abs(solution.policy("order", stock=1) / 4 - 1)
    assert 1e-4 < 0.99 * distance < cl.euler_errors(solution, stock=1) < 2.1 * distance


def test_a_control_that_cancels_out_of_the_transition_adds_no_euler_error():
    model = cl.Model(
        states={"m": cl.Spline(1, 8, 20)},
        controls={"kept": cl.Interval(0, "m"), "part": cl.Interval(0, 1)},
        definitions={
            "tea": lambda m, kept, part: part * (m - kept),
            "cake": lambda m, kept, part: (1 - part) * (m - kept),
        },
        reward=lambda tea, cake: np.log(tea) + 2 * np.log(cake),
        transitions={"m": lambda m, tea, cake: m - tea - cake + 1},
        discount=0.9,
    )
    plain, m = model.replace(transitions={"m": lambda kept: kept + 1}), np.linspace(1.5, 7, 30)
    ours, theirs = (
        cl.euler_errors(cl.solve(own, cl.Collocation(), check=None), m=m) for own in (model, plain)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_euler_errors_do_not_depend_on_the_unit_of_money():
    def errors(unit):
        model = cl.Model(
            states={"m": cl.Spline(unit, 8 * unit, 8)},
            controls={"kept": cl.Interval(0, np.inf)},
            reward=cl.CRRA(lambda m, kept: m - kept, 6),
            transitions={"m": lambda kept: kept + unit},
            discount=0.9,
        )
        solution = cl.solve(model, cl.Collocation(), check=None)
        return cl.euler_errors(solution, m=unit * np.linspace(2, 7, 9))

    np.testing.assert_allclose(errors(1e-5), errors(1), rtol=0.01)


def test_euler_errors_along_a_simulation_are_small_and_have_its_shape(accurate):
    errors = cl.euler_errors(accurate, **cl.simulate(accurate, 50, agents=4, seed=0).states)
    assert errors.shape == (50, 4)
    assert 0 < errors.mean() < 1e-4


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_bellman_residuals_fall_on_a_finer_basis(method):
    solutions = (cl.solve(saver(n), method, check=None) for n in (20, 160))
    coarse, fine = (abs(cl.bellman_residuals(solution)).mean() for solution in solutions)
    assert fine < coarse / 20


def test_bellman_residuals_have_the_sign_of_the_equation_written_by_hand():
    solution, a = cl.solve(saver(8), check=None), np.linspace(0.1, 30, 40)
    c, savings = (solution.policy(name, a=a, y=1) for name in ("c", "savings"))
    wanted = -1 / c + 0.95 * solution.expected_value(a=savings, y=1)
    # With gamma = 2 the certainty equivalent is proportional to -1 / V.
    by_hand = 1 - wanted / solution.value(a=a, y=1)
    np.testing.assert_allclose(cl.bellman_residuals(solution, a=a, y=1), by_hand, rtol=0.01)


def rejections(solution, agents):
    paths = cl.simulate(solution, 2000, agents=agents, initial={"a": 1}, seed=0)
    return (cl.den_haan_marcet(solution, paths).p_value < 0.05).mean()


def test_den_haan_marcet_rejects_an_accurate_solution_at_about_its_nominal_rate(accurate):
    assert 0.015 <= rejections(accurate, 200) <= 0.1


def test_den_haan_marcet_nearly_always_rejects_a_spoiled_solution():
    model = saver(10)
    spoiled = model.replace(states={"a": cl.Linear(0, 40, 10), "y": model.states["y"]})
    assert rejections(cl.solve(spoiled, check=None), 40) >= 0.95


def test_den_haan_marcet_refuses_a_model_without_risk():
    solution = cl.solve(gallery.growth())
    with pytest.raises(cl.ModelError, match="no risk"):
        cl.den_haan_marcet(solution, cl.simulate(solution, 50))


def test_a_model_of_choices_alone_has_no_euler_errors():
    with pytest.raises(cl.ModelError, match="bellman_residuals"):
        cl.euler_errors(cl.solve(gallery.job_search()))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: cl.euler_errors(s.model), "needs a Solution"),
        (lambda s: cl.euler_errors(s, a=1), "'y'"),
        (lambda s: cl.bellman_residuals(s, a=1, y=1.01), "1.01"),
        (lambda s: cl.den_haan_marcet(s, {"a": [1, 2]}), "simulate"),
        (lambda s: cl.den_haan_marcet(s, cl.simulate(cl.solve(gallery.growth()), 50)), "model"),
    ],
)
def test_bad_arguments_are_named(accurate, call, message):
    with pytest.raises(cl.ModelError, match=message):
        call(accurate)
