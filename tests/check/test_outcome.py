"""What `solve` makes of an answer: it returns it, replaces it, or says what is wrong with it."""

import pickle
import re
import warnings

import numpy as np
import pytest
from scipy.interpolate import interp1d

import colloc as cl
import trust
from colloc import gallery
from tests.slow import slow

ALPHA, BETA = 0.3, 0.95
STEADY = (ALPHA * BETA) ** (1 / (1 - ALPHA))


def log_growth(basis):
    return cl.Model(
        states={"k": basis},
        controls={"saved": cl.Interval(0, lambda k: k**ALPHA)},
        reward=cl.CRRA(lambda k, saved: k**ALPHA - saved, 1),
        transitions={"k": "saved"},
        discount=BETA,
    )


def put(beta=0.99):
    return cl.Model(
        states={"price": cl.Spline(0, 40, 150, power=2)},
        controls={"sell": cl.Choice([0, 1])},
        shocks={"move": cl.Shock([1.12, 0.9], [0.5, 0.5])},
        reward=lambda price, sell: sell * (1 - price),
        transitions={"price": lambda price, move: price * move},
        discount=lambda sell, beta: beta * (1 - sell),
        params={"beta": beta},
    )


def put_by_iteration(at, beta=0.99):
    price, value = np.geomspace(0.05, 500, 3000), np.zeros(3000)
    for _ in range(2500):
        later = np.interp(np.outer([1.12, 0.9], price), price, value).mean(axis=0)
        value = np.maximum(1 - price, beta * later)
    return np.interp(at, price, value)


@pytest.fixture(scope="module")
def safer():
    return cl.solve(put())


def test_a_sound_answer_is_the_methods_own():
    model = log_growth(cl.Spline(0.5 * STEADY, 2 * STEADY, 15))
    solution = cl.solve(model)
    assert solution.safer_path is None
    assert solution.value.basis is model.states["k"]


def test_a_perpetual_put_is_worth_what_waiting_earns(safer):
    prices = np.array([0.7, 1, 1.5])
    assert safer.value(price=prices) == pytest.approx(put_by_iteration(prices), abs=2e-3)


def test_the_safer_path_is_recorded_and_its_basis_describes_the_value(safer):
    assert re.search("value was off by .*%.* at price=.*Spline", safer.safer_path)
    assert safer.safer_path in repr(safer)
    prices = np.linspace(0.1, 5, 7)
    from_coefficients = safer.value.basis.evaluate(safer.value.coefficients, prices)
    assert from_coefficients == pytest.approx(safer.value(price=prices), abs=1e-5)


def test_a_safer_answer_is_saved_and_pickled_whole(safer, tmp_path):
    cl.save(safer, tmp_path / "put.npz")
    prices = np.linspace(0.1, 5, 7)
    for copy in (cl.load(tmp_path / "put.npz", put()), pickle.loads(pickle.dumps(safer))):
        assert copy.safer_path == safer.safer_path
        assert np.array_equal(copy.value(price=prices), safer.value(price=prices))
        assert np.array_equal(copy.policy("sell", price=prices), safer.policy("sell", price=prices))


def test_a_safer_answer_has_derivatives(safer):
    above, below = (put_by_iteration(1, 0.99 + h) for h in (2e-4, -2e-4))
    slope = cl.sensitivity(safer, "beta").value("beta", price=1)
    assert slope == pytest.approx((above - below) / 4e-4, rel=0.05)


@pytest.mark.parametrize("beta", [0.9, 0.99])
def test_a_warm_start_is_checked_as_a_cold_one_is(beta, safer):
    warm = cl.solve(put(), initial=safer if beta == 0.99 else cl.solve(put(beta)))
    assert warm.value(price=1) == pytest.approx(safer.value(price=1), rel=5e-3)


def test_a_fixed_point_that_rests_on_a_bulge_is_replaced():
    settings = {"gamma": 10, "r": 0.03042, "n_income": 5}
    solution = cl.solve(
        gallery.income_fluctuation(n=20, **settings), cl.Collocation(transform=None)
    )
    truth = cl.solve(gallery.income_fluctuation(n=200, **settings), cl.EndogenousGrid())
    state = {"a": np.linspace(0, 100, 50), "y": 1.0}
    assert solution.safer_path
    assert solution.policy("c", **state) == pytest.approx(truth.policy("c", **state), rel=5e-3)


def test_a_true_peak_between_nodes_is_accepted():
    model = cl.Model(
        states={"x": cl.Spline(-1, 1.3, 4)},
        controls={"u": cl.Interval(-1, 1.3)},
        reward=lambda x, u: -100 * x**2 - (u - x) ** 2,
        transitions={"x": "u"},
        discount=0.99,
    )
    solution = cl.solve(model)
    assert solution.safer_path is None
    assert solution.policy("u", x=0.0) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("horizon", [None, 20])
def test_a_coarse_basis_is_kept_with_a_warning_that_gives_the_size_of_the_error(horizon):
    model = log_growth(cl.Linear(0.5 * STEADY, 2 * STEADY, 8)).replace(horizon=horizon)
    with pytest.warns(cl.CollocWarning, match="too coarse.*most at k=.*Use more nodes") as caught:
        solution = cl.solve(model, cl.Collocation(search="brent"), check="warn")  # With no cuts.
    k = STEADY * np.linspace(0.7, 1.8, 100)
    saved = solution.policy("saved", k=k, **{"t": 0} if horizon else {})
    error = 100 * np.abs(saved / (ALPHA * BETA * k**ALPHA) - 1).max()
    said = float(re.search(r"about ([\d.]+)%", str(caught[0].message))[1])
    assert error / 2 < said < 2 * error
    assert solution.value.basis is model.states["k"]


@pytest.mark.parametrize("method", [cl.Collocation(), cl.ValueIteration(howard=20)], ids=repr)
def test_a_domain_that_misses_the_steady_state_is_widened(method):
    solution = cl.solve(log_growth(cl.Spline(0.1 * STEADY, 0.3 * STEADY, 40)), method)
    k = STEADY * np.linspace(0.12, 0.3, 5)
    assert solution.policy("saved", k=k) == pytest.approx(ALPHA * BETA * k**ALPHA, rel=2e-3)
    assert solution.value.basis.upper > STEADY


@pytest.mark.parametrize(
    ("method", "check"), [(cl.ValueIteration(), "warn"), (cl.GridSearch(howard=20), "mend")]
)
def test_a_domain_that_misses_the_steady_state_is_named_as_the_cause(method, check):
    model = log_growth(cl.Spline(0.1 * STEADY, 0.3 * STEADY, 40))
    with pytest.warns(cl.CollocWarning, match="leave the domain.*%.*Widen"):
        cl.solve(model, method, check=check)


def test_an_edge_that_only_unvisited_states_cross_is_no_reason_to_warn():
    model = cl.Model(
        states={"k": cl.Spline(0.6 * STEADY, 1.5 * STEADY, 12), "z": cl.Spline(-1.2, 1.2, 9)},
        controls={"saved": cl.Interval(0, "output")},
        shocks={"e": cl.normal(3, sd=0.02)},
        definitions={"output": lambda k, z: np.exp(z) * k**ALPHA},
        reward=cl.CRRA(lambda output, saved: output - saved, 1),
        transitions={"k": "saved", "z": lambda z, e: 0.8 * z + e},
        discount=BETA,
    )
    solution = cl.solve(model)
    assert solution.overshoot["k"] > 0.5 * STEADY
    assert solution.policy("saved", k=STEADY, z=0) == pytest.approx(STEADY, rel=2e-3)


def test_a_limit_on_iterations_is_not_worked_around():
    with pytest.raises(cl.ConvergenceError, match="max_iter"):
        cl.solve(gallery.income_fluctuation(), cl.ValueIteration(), max_iter=3)


@pytest.mark.parametrize("method", [cl.Collocation(), cl.TimeIteration()], ids=repr)
@pytest.mark.parametrize(("lowest", "growth"), [(0.01, 1.0), (0.5, 1.15)])
def test_a_path_that_leaves_for_good_is_solved_rightly_or_warned_about(method, lowest, growth):
    model = cl.Model(
        states={"k": cl.Spline(lowest, 2, 40, power=2)},
        controls={"c": cl.Interval(0, lambda k: growth * k)},
        reward=lambda c: np.log(c),
        transitions={"k": lambda k, c: growth * k - c},
        discount=0.94,
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        c = cl.solve(model, method).policy("c", k=1)
    warned = any("leave the domain" in str(warning.message) for warning in caught)
    assert warned != (c == pytest.approx(0.06 * growth, rel=0.01))


def test_a_start_from_a_function_is_checked_too(safer):
    assert cl.solve(put(), initial=lambda price: 1 - price).value(price=1) == pytest.approx(
        safer.value(price=1), rel=5e-3
    )


def test_a_model_that_is_undefined_outside_its_domain_is_not_refused_by_the_check():
    table = np.linspace(-0.1, 0.1, 50)
    productivity = interp1d(table, np.exp(table))
    model = cl.Model(
        states={"k": cl.Spline(0.5 * STEADY, 2 * STEADY, 12), "z": cl.Spline(-0.1, 0.1, 5)},
        controls={"saved": cl.Interval(0, "output")},
        shocks={"e": cl.normal(3, sd=0.008)},
        definitions={"output": lambda k, z: productivity(z) * k**ALPHA},
        reward=cl.CRRA(lambda output, saved: output - saved, 1),
        transitions={"k": "saved", "z": lambda z, e: 0.88 * z + e},
        discount=BETA,
    )
    assert cl.solve(model).policy("saved", k=STEADY, z=0) == pytest.approx(STEADY, rel=1e-3)


EULER_METHODS = [cl.TimeIteration(), cl.EndogenousGrid()]


def log_value(k, beta):
    """Return the value of `log_growth`. Its marginal value is a power, which any basis holds."""
    saved = ALPHA * beta
    level = (np.log(1 - saved) + saved / (1 - saved) * np.log(saved)) / (1 - beta)
    return level + ALPHA / (1 - saved) * np.log(k)


def written_growth(basis, shift):
    reward = lambda k, saved: np.log(k**ALPHA - saved) + shift
    return log_growth(basis).replace(reward=reward, discount=0.99)


@pytest.mark.parametrize("method", EULER_METHODS)
def test_the_value_of_an_euler_method_is_mended_where_its_errors_add_up(method):
    model, k = written_growth(cl.Linear(0.05, 0.5, 12), 0.9), np.linspace(0.12, 0.4, 5)
    solution, right = cl.solve(model, method), log_value(k, 0.99) + 90
    assert cl.solve(model, method, check=None).value(k=k) != pytest.approx(right, rel=0.02)
    assert solution.value(k=k) == pytest.approx(right, rel=0.01)
    assert solution.value.basis is model.states["k"]


@pytest.mark.parametrize("method", EULER_METHODS)
def test_a_basis_that_holds_the_marginal_value_alone_is_warned_of_when_the_value_is_asked(method):
    solution = cl.solve(written_growth(cl.Linear(0.02, 1, 8), 0.85), method)
    assert solution.policy("saved", k=0.3) == pytest.approx(ALPHA * 0.99 * 0.3**ALPHA)
    with pytest.warns(cl.CollocWarning, match="too coarse for the value"):
        solution.value(k=0.3)


def stock_with_one_odd_year(extra, basis):
    """A stock that soon decays, so that what happens in year 14 leaves no trace a few years off."""
    return cl.Model(
        states={"x": basis},
        controls={"added": cl.Interval(0.4, 4)},
        reward=lambda x, added, t: 2 * np.sqrt(x) - added**2 / 4 + (t == 14) * extra(x),
        transitions={"x": lambda x, added: 0.3 * x + added},
        discount=0.95,
        horizon=40,
    )


def kink(x):
    return -0.4 * np.maximum(x - 2.1, 0)


def jump(x):
    return 0.1 * (x < 2.3)


@pytest.mark.parametrize(
    ("extra", "method"),
    [
        (kink, cl.Collocation()),
        (jump, cl.Collocation()),
        (kink, cl.TimeIteration()),
        slow(kink, cl.EndogenousGrid()),
        *(slow(jump, method) for method in EULER_METHODS),
    ],
)
def test_a_kink_or_a_jump_in_a_single_period_is_mended_or_warned_of(extra, method):
    x, added = np.linspace(0.5, 6, 551)[:, None], np.linspace(0.4, 4, 721)
    value = np.zeros(len(x))
    for t in range(20, 12, -1):
        later = np.interp(0.3 * x + added, x[:, 0], value)
        worth = 2 * np.sqrt(x) - added**2 / 4 + (t == 14) * extra(x) + 0.95 * later
        value = worth.max(axis=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = cl.solve(stock_with_one_odd_year(extra, cl.Spline(0.5, 6, 30)), method)
    found = solution.policy("added", x=x[100:300:25, 0], t=13)
    right = found == pytest.approx(added[worth.argmax(axis=1)][100:300:25], rel=0.01)
    assert right or any("t=13" in str(warning.message) for warning in caught)


def saver_with_no_name_for_consumption(basis):
    return cl.Model(
        states={"a": basis, "y": cl.MarkovChain([0.5, 1.5], [[0.8, 0.2], [0.2, 0.8]])},
        controls={"saved": cl.Interval(0, "cash")},
        definitions={"cash": lambda a, y: 1.02 * a + y},
        reward=lambda cash, saved: -5 * (cash - saved) ** -0.2,
        transitions={"a": "saved"},
        discount=BETA,
    )


@pytest.mark.parametrize("basis", [cl.Chebyshev(0, 20, 12), cl.Spline(0, 20, 30)], ids=repr)
def test_consumption_is_judged_though_only_the_graph_knows_it(basis):
    a, y = np.linspace(0, 3, 13)[:, None], np.array([0.5, 1.5])
    fine = saver_with_no_name_for_consumption(cl.Spline(0, 50, 300, power=3))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = cl.solve(saver_with_no_name_for_consumption(basis))
    ours, theirs = (
        1.02 * a + y - solution.policy("saved", a=a, y=y)
        for solution in (found, cl.solve(fine, cl.EndogenousGrid()))
    )
    warned = any("consumption may be off" in str(warning.message) for warning in caught)
    assert warned or ours == pytest.approx(theirs, rel=0.01)


@pytest.mark.parametrize(
    ("level", "width", "wrong"), [(1, 0.3, True), (2, 0.6, True), (3, 0.6, False)]
)
def test_a_sparse_grid_is_checked_against_a_finer_basis(level, width, wrong):
    basis = cl.Smolyak([STEADY * (1 - width), -0.2], [STEADY * (1 + width), 0.2], level)
    model = cl.Model(
        states={("k", "z"): basis},
        controls={"saved": cl.Interval(0, "output")},
        shocks={"e": cl.normal(3, mean=0, sd=0.02)},
        definitions={"output": lambda k, z: np.exp(z) * k**ALPHA},
        reward=lambda output, saved: np.log(output - saved),
        transitions={"k": "saved", "z": lambda z, e: 0.8 * z + e},
        discount=BETA,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = cl.solve(model, check="warn")
    k = STEADY * (1 + width * np.linspace(-0.6, 0.6, 7))
    error = np.abs(solution.policy("saved", k=k, z=0) / (ALPHA * BETA * k**ALPHA) - 1).max()
    assert (error > 0.01) == bool(caught) == wrong


@pytest.mark.parametrize(
    "method", [cl.Collocation(), slow(cl.TimeIteration()), cl.EndogenousGrid()]
)
def test_a_choice_is_checked_where_the_value_is_a_tiny_part_of_its_range(method):
    # With exponential utility, no risk and beta * R = 1, the saver consumes income and interest.
    model = cl.Model(
        states={"a": cl.Spline(0, 800, 40, power=3)},
        controls={"saved": cl.Interval(0, "cash")},
        definitions={"cash": lambda a: 1.08 * a + 1, "c": lambda cash, saved: cash - saved},
        reward=lambda c: -np.exp(-2 * c),
        transitions={"a": "saved"},
        discount=1 / 1.08,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = cl.solve(model, method)
    a = np.linspace(10, 500, 30)
    assert caught or solution.policy("c", a=a) == pytest.approx(1 + 0.08 * a, rel=0.01)


def test_written_out_consumption_that_falls_to_zero_is_still_measured_against_itself():
    case = trust.draw("resource", 998184609)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        solution = cl.solve(case.model)
    assert heard or case.reference["c"].error(solution.policy("c", **case.states)) < 0.01
