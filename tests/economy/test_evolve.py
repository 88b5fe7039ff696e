"""A population along a path of common shocks, against recursions by hand and a simulated panel."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import colloc as cl

KS = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "krusell_smith.py"))
GOOD = np.random.default_rng(0).integers(2, size=40)
TIMES = cl.MarkovChain([0, 1], [[0.8, 0.2], [0.4, 0.6]])


def stock(transition, states=None, transitions=None, **keywords):
    """Solve a model with no choice, in which x follows a given law."""
    model = cl.Model(
        states={"x": cl.Spline(0, 10, 6), **(states or {"good": TIMES})},
        reward="x",
        transitions={"x": transition, **(transitions or {})},
        discount=0.5,
        **keywords,
    )
    return cl.solve(model)


def recursion(step, first, dates=40):
    path = [first]
    for date in range(dates - 1):
        path.append(step(path[-1], date))
    return np.array(path)


@pytest.fixture(scope="module")
def savers():
    return cl.solve(KS["household"](40).with_params(a=[0.125, 0.138], b=[0.9653, 0.9631]))


def test_capital_and_consumption_follow_those_of_a_simulated_panel(savers):
    rng, agents, stay = np.random.default_rng(1), 1000, [[0.6, 0.25], [0.75, 1 / 3]]
    jobless = (1000 * KS["JOBLESS"]).astype(int)
    k, employed, rows = np.full(agents, 39.0), np.arange(agents) >= jobless[GOOD[0]], []
    for today, tomorrow in zip(GOOD, [*GOOD[1:], 0], strict=True):
        states = {"k": k, "K": k.mean(), "good": today, "employed": 1 * employed}
        rows.append([k.mean(), savers.policy("c", **states).mean(), (k**2).mean()])
        k = savers.policy("savings", **states)
        # The right numbers lose and find jobs, so that only who they are is left to chance.
        kept = round(stay[today][tomorrow] * jobless[today])
        idle = rng.choice(np.flatnonzero(~employed), kept, replace=False)
        fired = rng.choice(np.flatnonzero(employed), jobless[tomorrow] - kept, replace=False)
        employed = ~np.isin(np.arange(agents), [*idle, *fired])
    found = cl.evolve(savers, {"good": GOOD}, means={"K": "k"}, initial={"k": 39}, accuracy=1e-4)
    capital, consumption, squares = np.transpose(rows)
    assert np.ptp(capital) > 0.5
    assert found["K"] == pytest.approx(capital, abs=3e-3)
    assert found["c"] == pytest.approx(consumption, abs=3e-4)
    assert found["employed"] == pytest.approx(1 - KS["JOBLESS"][GOOD], abs=1e-12)
    variance = found.mass.sum(axis=1) @ found.grid["k"] ** 2 - found["K"][-1] ** 2
    assert variance == pytest.approx(squares[-1] - capital[-1] ** 2, rel=0.15)


def test_the_reported_accuracy_covers_the_error_of_a_coarse_table(savers):
    given = {"means": {"K": "k"}, "outputs": ["c"], "initial": {"k": 39}}
    paths = {"good": KS["draw_times"](300)}
    coarse = cl.evolve(savers, paths, n=65, **given)
    fine = cl.evolve(savers, paths, accuracy=3e-5, **given)
    error = np.abs(coarse["K"] / fine["K"] - 1).max()
    assert fine.accuracy < 3e-5 < error < coarse.accuracy < 10 * error


def test_a_chain_that_a_transition_reads_takes_its_given_move_and_shocks_average_out():
    solution = stock(
        lambda x, next_good, e: (0.5 + 0.2 * next_good) * x + e,
        shocks={"e": cl.Shock([0.5, 2.0], [0.8, 0.2])},
    )
    found = cl.evolve(solution, pd.DataFrame({"good": GOOD}), initial={"x": 3})
    assert found["x"] == pytest.approx(
        recursion(lambda x, t: (0.5 + 0.2 * GOOD[t + 1]) * x + 0.8, 3)
    )


def test_a_given_continuous_path_is_followed_to_the_accuracy_asked():
    z = np.random.default_rng(2).uniform(-1, 1, 40)
    solution = stock(
        lambda x, z, good: 0.5 * x + np.exp(z) + good,
        {"z": cl.Chebyshev(-1, 1, 5), "good": TIMES},
        {"z": lambda z: 0.5 * z},
    )
    found = cl.evolve(solution, {"z": z}, initial={"x": 3}, accuracy=1e-4)
    exact = recursion(lambda x, t: 0.5 * x + np.exp(z[t]) + 1 / 3, 3)
    assert 0 < np.abs(found["x"] - exact).max() / exact.max() < found.accuracy < 1e-4


def test_a_price_that_depends_on_what_is_bought_at_it_clears_at_each_date():
    solution = stock(
        lambda x, good: 0.5 * x + 1 + good,
        {"p": cl.Chebyshev(0.5, 3, 3), "good": TIMES},
        {"p": "p"},
        definitions={"demand": lambda x, p: x / p**2},
    )
    found = cl.evolve(solution, {"good": GOOD}, means={"p": "demand"}, initial={"x": 3})
    exact = recursion(lambda x, t: 0.5 * x + 1 + GOOD[t], 3) ** (1 / 3)
    assert found["p"] == pytest.approx(exact, rel=1e-3)


def test_two_means_feed_back_on_two_states_of_the_agents_own():
    line = cl.Chebyshev(0, 9, 3)
    solution = stock(
        lambda x, Y, good: 0.5 * x + 0.2 * Y + good,
        {"X": line, "y": line, "Y": line, "good": TIMES},
        {"y": lambda y, X: 0.3 * y + 0.4 * X, "X": "X", "Y": "Y"},
    )
    found = cl.evolve(
        solution, {"good": GOOD}, means={"Y": "y", "X": "x"}, initial={"x": 2, "y": 3}
    )
    exact = recursion(lambda v, t: np.dot([[0.5, 0.2], [0.4, 0.3]], v) + np.r_[GOOD[t], 0], [2, 3])
    assert np.transpose([found["X"], found["Y"]]) == pytest.approx(exact)


def test_entrants_replace_those_whom_bad_times_drive_out():
    solution = stock(
        lambda x: 0.5 * x + 2, survival=lambda good: 0.7 + 0.2 * good, entrants={"x": 1}
    )
    stay = 0.7 + 0.2 * GOOD
    exact = recursion(lambda x, t: stay[t] * (0.5 * x + 2) + 1 - stay[t], 3)
    assert cl.evolve(solution, {"good": GOOD}, initial={"x": 3})["x"] == pytest.approx(exact)


def test_overlapping_cohorts_each_carry_the_history_of_their_own_lives():
    solution = stock(lambda x, good, t: x + good + t, horizon=3, survival=0.9, entrants={"x": 1})
    found = cl.evolve(solution, {"good": GOOD}, growth=0.2)
    past, shares = np.pad(GOOD, (2, 0), "edge"), (0.9 / 1.2) ** np.arange(3)
    by_age = [np.ones(40), 1 + past[1:-1], 2 + past[1:-1] + past[:-2]]
    assert found["x"] == pytest.approx(shares @ by_age / shares.sum())
    assert found.mass.sum(axis=(1, 2)) == pytest.approx(shares / shares.sum())


def test_logit_choices_move_a_discrete_state_by_their_probabilities():
    solution = cl.solve(
        cl.Model(
            states={
                "open": cl.Discrete([0, 1]),
                "times": cl.MarkovChain(["bad", "good"], TIMES.matrix),
            },
            controls={"stay": cl.Choice([0, 1], taste_scale=0.5)},
            reward=lambda open, stay, times: stay * ((times == "good") - 0.5 - (1 - open)),
            transitions={"open": "stay"},
            discount=0.9,
        )
    )
    times = np.array(["bad", "good"])[GOOD]
    chance = lambda was, t: solution.probabilities("stay", open=was, times=times[t])[1]
    exact = recursion(lambda x, t: x * chance(1, t) + (1 - x) * chance(0, t), 0.0)
    found = cl.evolve(solution, {"times": list(times)})
    assert found["open"] == pytest.approx(exact)
    frame = pickle.loads(pickle.dumps(found)).to_frame()
    assert (list(frame["times"]), list(frame["open"])) == (list(times), list(found["open"]))


@pytest.mark.filterwarnings("ignore:the basis is too coarse")
@pytest.mark.parametrize("method", [cl.Collocation(), cl.GridSearch()], ids=["spline", "grid"])
def test_a_stationary_distribution_stays_where_the_common_state_does_nothing(method):
    plain = cl.Model(
        states={"a": cl.Spline(0, 8, 60, power=2), "y": cl.MarkovChain([0.3, 1.7], TIMES.matrix)},
        controls={"savings": cl.Interval(0, lambda a, y: a + y)},
        reward=lambda a, y, savings: np.log(a + y - savings),
        transitions={"a": "savings"},
        discount=0.8,
    )
    rest = cl.stationary(cl.solve(plain, method))
    solution = cl.solve(plain.replace(states={**plain.states, "good": TIMES}), method)
    found = cl.evolve(solution, {"good": GOOD}, initial=rest, outputs="a")
    assert found["a"] == pytest.approx(rest.mean("a"), rel=2e-3)


@pytest.mark.parametrize(
    ("paths", "keywords", "message"),
    [
        ({"god": GOOD}, {}, "Did you mean 'good'"),
        ({"good": [0, 2]}, {}, "2 at date 1, which is none of"),
        ({"good": [0, 1], "K": [39]}, {}, "equally long"),
        ({"good": [0, 1], "K": [39, np.nan]}, {}, "nan at date 1, which is outside"),
        ({"employed": [0, 1]}, {}, "its chances of moving differ"),
        ({"good": [0], "k": [1]}, {}, "transition uses 'savings'"),
        ({"K": [39]}, {}, "transition uses 'good'"),
        ({"good": [0]}, {"means": {"good": "k"}}, "a mean can set a continuous state"),
        ({"good": [0]}, {"means": {"K": "k"}, "initial": {"k": 5}}, "'K' is 5 at date 0"),
        ({"good": [0]}, {"means": {"K": "k"}, "initial": {"good": 1}}, "nobody can start"),
        ({"good": [0]}, {"growth": 0.01}, "finite horizon"),
    ],
)
def test_what_cannot_be_common_is_refused(savers, paths, keywords, message):
    with pytest.raises(cl.ModelError, match=message):
        cl.evolve(savers, paths, **keywords)


def test_a_move_that_has_no_chance_is_refused():
    solution = stock("x", {"good": cl.MarkovChain([0, 1], [[0.5, 0.5], [0, 1]])})
    with pytest.raises(cl.ModelError, match="good=1 to good=0 after date 1"):
        cl.evolve(solution, {"good": [0, 1, 0]})


def test_a_shock_that_moves_both_kinds_of_state_is_refused():
    shocks = {"e": cl.Shock([0.0, 1.0], [0.5, 0.5])}
    solution = stock("e", {"z": cl.Chebyshev(0, 1, 3)}, {"z": "e"}, shocks=shocks)
    with pytest.raises(cl.ModelError, match="moves both the common 'z'"):
        cl.evolve(solution, {"z": [0, 1]})


def test_mass_at_the_top_and_a_table_that_stays_coarse_are_reported():
    with pytest.warns(cl.CollocWarning, match="100.00% of the mass reaches the top"):
        cl.evolve(stock(lambda x: np.minimum(x + 1, 10)), {"good": GOOD})
    solution = stock(lambda z: z**2, {"z": cl.Chebyshev(0, 1, 3)}, {"z": "z"})
    with pytest.warns(cl.CollocWarning, match="still move with the nodes"):
        cl.evolve(solution, {"z": [0.3, 0.7]}, accuracy=1e-9)
