"""What is cut, what `stages` says of it, and that a cut changes no answer."""

import tracemalloc

import numpy as np
import pytest

import colloc as cl
import colloc.cuts.chain
from colloc.core import solve_shortest, solved
from colloc.support.runtime import single_threaded
from tests.cuts.models import CASH, KINDS, borrower, investor, owner, saver, two_risks, worker

EACH_KIND = pytest.mark.parametrize("kind", KINDS)


def answers(solution, state):
    state = {"m": CASH, "t": np.c_[:3]} | state
    return np.array([solution.policy("c", **state), solution.value(**state)])


def lines(model):
    return str(cl.solve(model, check=None).stages).splitlines()


@EACH_KIND
def test_a_longer_chain_answers_as_the_shortest_does(kind):
    make, state = KINDS[kind]
    cut = cl.solve(make())
    assert solved(cut).is_cut
    right = answers(solve_shortest(make(), cl.Collocation(), check="mend"), state)
    assert answers(cut, state) == pytest.approx(right, rel=6e-3, abs=1e-3)


@pytest.mark.parametrize("reward", [cl.CRRA("c", 4), lambda c: -(c**-3)])
def test_a_portfolio_is_chosen_after_savings_on_a_table_of_its_own(reward):
    model = investor().replace(reward=reward, states={"m": cl.Spline(0, 14, 60, power=2)})
    savings, share, *_ = lines(model)
    assert "certainty equivalents" in share
    assert savings.startswith("maximise over savings by bisection")
    assert share.startswith("maximise over share")


@pytest.mark.parametrize("kind", ["two_risks", "two_added_risks"])
def test_independent_shocks_are_integrated_one_at_a_time(kind):
    taken = [line.split(",")[0] for line in lines(KINDS[kind][0]()) if line.startswith("expect")]
    assert taken == ["expect over R", "expect over y"]


def test_a_generous_bound_that_utility_narrows_twice_over_keeps_the_cuts():
    model = owner().replace(
        controls={"house": cl.Interval(0.2, 4), "savings": cl.Interval(0, 1000)},
        reward=cl.CRRA(lambda c, house: c**0.8 * house**0.2, 2.5),
    )
    assert any(line.startswith("maximise over savings by bisection") for line in lines(model))


def test_a_written_out_power_is_held_as_a_certainty_equivalent():
    assert all("certainty equivalents" in line for line in lines(KINDS["written_out"][0]()))
    assert all(" values" in line for line in lines(KINDS["exponential"][0]()))


def test_priced_loans_are_searched_in_order_of_what_they_raise():
    assert "by bisection in order of cost" in " ".join(lines(borrower()))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"states": {"m": cl.Chebyshev(0.3, 14, 12)}}, "its basis"),
        ({"present_bias": 0.8}, "not a discounted sum"),
        ({"horizon": None}, "infinite"),
    ],
)
def test_a_model_that_is_not_cut_says_why(changes, reason):
    assert reason in lines(saver(**changes))[-1]


@EACH_KIND
def test_a_file_and_a_pickle_keep_the_stages_and_every_digit(kind, tmp_path):
    make, state = KINDS[kind]
    solution = cl.solve(make())
    cl.save(solution, tmp_path / "cut.npz")
    loaded = cl.load(tmp_path / "cut.npz", make())
    assert str(loaded.stages) == str(solution.stages)
    assert answers(loaded, state) == pytest.approx(answers(solution, state), rel=1e-12)


def test_a_file_outlives_a_change_in_the_stages_that_are_found(tmp_path, monkeypatch):
    solution = cl.solve(investor())
    cl.save(solution, tmp_path / "cut.npz")
    arrays = colloc.cuts.chain.Chain.arrays
    monkeypatch.setattr(colloc.cuts.chain.Chain, "arrays", lambda x: arrays(x) | {"stage_9": 0})
    loaded = cl.load(tmp_path / "cut.npz", investor())
    assert not solved(loaded).is_cut
    assert answers(loaded, {}) == pytest.approx(answers(solution, {}), rel=5e-3)


@pytest.mark.parametrize("kind", ["portfolio", "priced", "durable"])
def test_threads_share_a_stages_lines_and_change_no_digit(kind, monkeypatch):
    make, state = KINDS[kind]
    monkeypatch.setattr(colloc.cuts.chain, "_CHUNK", 25)
    shared = answers(cl.solve(make(), check=None), state)
    with single_threaded():
        assert np.array_equal(answers(cl.solve(make(), check=None), state), shared)


def with_types(count):
    patience = cl.Types(np.linspace(0.9, 0.96, count), np.ones(count) / count)
    return saver(states={"beta": patience}, discount="beta")


def with_tenure(steps):
    return saver(
        states={"tenure": cl.Discrete(range(steps))},
        transitions={
            "tenure": lambda tenure: np.minimum(tenure + 1, steps - 1),
            "m": lambda savings, tenure, y: savings + y * (1 + tenure / steps),
        },
    )


def peak(model):
    cl.solve(model)
    tracemalloc.start()
    cl.solve(model)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


@pytest.mark.parametrize("make", [lambda n: saver(horizon=n), with_types, worker, with_tenure])
def test_ten_times_the_periods_types_or_choices_take_at_most_15_times_the_memory(make):
    assert peak(make(40)) < 15 * peak(make(4))


@pytest.mark.parametrize("horizon", [5, None])
def test_ten_times_the_points_of_two_shocks_take_at_most_15_times_the_memory(horizon):
    few, many = (two_risks(points=n).replace(horizon=horizon) for n in (8, 80))
    assert peak(many) < 15 * peak(few)


@pytest.mark.parametrize("make", [lambda: two_risks(points=15), worker])
def test_many_draws_or_a_choice_cut_an_infinite_horizon_to_newtons_answer(make):
    model = make().replace(horizon=None)
    cut, newton = cl.solve(model), cl.solve(model, cl.Collocation(linear="superlu"))
    assert solved(cut).is_cut > solved(newton).is_cut
    assert cut.policy("c", m=CASH) == pytest.approx(newton.policy("c", m=CASH), rel=3e-3)
    assert cut.value(m=CASH) == pytest.approx(newton.value(m=CASH), rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("n", [150, 423])
def test_lumpy_investment_settles_though_rival_peaks_are_close(n):
    model = cl.Model(
        states={
            "k": cl.Spline(0.05, 6, n, power=2),
            "z": cl.rouwenhorst(9, rho=0.88, stationary_sd=0.2),
        },
        controls={
            "adjust": cl.Choice([0, 1]),
            "capital": cl.Interval(
                lambda adjust, k: np.where(adjust, 0.05, 0.93 * k),
                lambda adjust, k: np.where(adjust, 6, 0.93 * k),
            ),
        },
        definitions={"i": lambda capital, k: capital - 0.93 * k},
        reward=lambda k, z, i, adjust: (
            0.2 * np.exp(z) * k**0.6
            - np.maximum(i, 0.85 * i)
            - 0.025 * i**2 / k
            - 0.02 * k * adjust
        ),
        transitions={"k": "capital"},
        discount=0.95,
    )
    assert solved(cl.solve(model, check=None)).is_cut
