"""What a solution is worth, and what each alternative is worth in it, against closed forms."""

import numpy as np
import pytest

import colloc as cl

W = np.array([1.0, 3.0, 6.0])


def eater(**changes):
    return cl.Model(
        states={"w": cl.Spline(0, 12, 40, power=2)},
        controls={"savings": cl.Interval(0, "w")},
        definitions={"c": lambda w, savings: w - savings},
        reward=cl.CRRA("c", 2),
        transitions={"w": lambda w, c, gross: gross * (w - c)},
        discount=0.9,
        params={"gross": 1.0},
    ).replace(**changes)


def both(model, **changes):
    return cl.solve(model), cl.solve(model.with_params(**changes))


def rise(gamma, left, gross=1.05):
    """The value is the sum of some weights to the power gamma, times u(w)."""
    if gamma == 1:
        years = np.arange(left)
        return gross ** (years @ 0.9**years / (0.9**years).sum()) - 1
    sums = [((0.9 * g ** (1 - gamma)) ** (np.arange(left) / gamma)).sum() for g in (gross, 1)]
    return (sums[0] / sums[1]) ** (gamma / (1 - gamma)) - 1


@pytest.mark.parametrize("gamma", [0.5, 1, 1.0001, 2])
@pytest.mark.parametrize("horizon", [5, None])
@pytest.mark.parametrize("of", ["c", "w"])
def test_a_higher_return_is_worth_its_closed_form(gamma, horizon, of):
    pair, when = (
        both(eater(reward=cl.CRRA("c", gamma), horizon=horizon), gross=1.02),
        {"t": 1} if horizon else {},
    )
    right = rise(gamma, 4 if horizon else 2000, 1.02) * (W if of == "w" else np.ones(3))
    assert cl.welfare(*pair, of=of, w=W, **when) == pytest.approx(right, rel=1e-5)
    assert cl.welfare(*pair[::-1], w=1.0, **when) == pytest.approx(1 / (1 + right[0]) - 1, rel=1e-5)


def test_other_rewards_that_rank_alike_give_the_same():
    written = eater(reward=lambda c: -1 / c, horizon=3, states={"w": cl.Spline(0, 12, 80, power=3)})
    assert cl.welfare(*both(written, gross=1.05), w=W, t=0) == pytest.approx(rise(2, 3), rel=1e-3)
    recursive = eater(reward=cl.EpsteinZin("c", 5, 0.5))
    assert cl.welfare(*both(recursive, gross=1.05), w=W) == pytest.approx(rise(2, 2000), rel=1e-5)


def worker():
    return cl.Model(
        states={"y": cl.MarkovChain([1.0, 3.0], [[0.75, 0.25], [0.5, 0.5]])},
        controls={"work": cl.Choice([0, 1], taste_scale=0.5)},
        definitions={"c": lambda work, y, benefit: np.where(work, y, benefit)},
        reward=lambda c, work: np.sqrt(c) - 0.4 * work,
        discount=0.8,
        params={"benefit": 0.5},
    )


def test_choices_are_held_under_any_reward_and_gains_are_averaged_over_a_distribution():
    def flows(benefit):
        values = np.array([np.full(2, np.sqrt(benefit)), np.sqrt([1, 3]) - 0.4])
        best = 0.5 * np.logaddexp(*values / 0.5)
        return best, (np.exp((values - best) / 0.5) * (values + np.array([[0], [0.4]]))).sum(axis=0)

    present = np.linalg.inv(np.eye(2) - 0.8 * np.array([[0.75, 0.25], [0.5, 0.5]]))
    right = (1 + present @ (flows(2.0)[0] - flows(0.5)[0]) / (present @ flows(0.5)[1])) ** 2 - 1
    pair = both(worker(), benefit=2.0)
    assert cl.welfare(*pair, y=[1, 3]) == pytest.approx(right)
    assert cl.welfare(*pair, over=cl.stationary(pair[0])) == pytest.approx(right @ [2 / 3, 1 / 3])


def test_a_cohort_has_a_mean_gain_at_each_age_and_a_bequest_is_not_consumption():
    pair = both(eater(horizon=3), gross=1.05)
    cohort = cl.stationary(pair[0], initial={"w": 6.0})
    assert cl.welfare(*pair, over=cohort) == pytest.approx(
        [rise(2, k) for k in (3, 2, 1)], abs=1e-6
    )
    glow = both(eater(horizon=1, reward=cl.CRRA("c", 1), bequest=cl.CRRA("next_w", 1)), gross=1.05)
    assert cl.welfare(*glow, w=2.0, t=0) == pytest.approx(1.05**0.9 - 1)


def test_a_naive_agent_is_judged_by_what_is_done():
    model = eater(
        reward=cl.CRRA("c", 1), present_bias="bias", naive=True, params={"gross": 1.0, "bias": 0.5}
    )
    value = lambda share: np.log(share) / 0.1 + 0.9 * np.log(1 - share) / 0.01
    right = np.exp(0.1 * (value(0.1) - value(0.1 / (0.1 + 0.45)))) - 1
    assert cl.welfare(*both(model, bias=1.0), w=W) == pytest.approx(right, rel=1e-5)


def test_misuse_is_refused_and_a_gain_beyond_the_domain_is_warned_of():
    pair = both(eater(), gross=1.05)
    with pytest.raises(cl.ModelError, match="names to choose from are: c, savings, w"):
        cl.welfare(*pair, of="gross", w=1.0)
    with pytest.raises(cl.ModelError, match="`over`"):
        cl.welfare(*pair, over=[1.0])
    with pytest.warns(cl.CollocWarning, match="Widen the basis"):
        assert cl.welfare(*pair, of="w", w=11.0) == np.inf


def test_choice_values_are_the_rewards_and_futures_and_their_logit_is_the_probabilities():
    solution = cl.solve(worker())
    ahead = 0.8 * solution.expected_value(y=[1, 3])
    right = np.c_[np.sqrt(0.5) + ahead, np.sqrt([1, 3]) - 0.4 + ahead]
    assert solution.choice_values("work", y=[1, 3]) == pytest.approx(right)
    with pytest.raises(cl.ModelError, match="Did you mean 'work'"):
        solution.choice_values("works", y=1)


def test_choice_values_leave_the_other_controls_and_the_draws_to_the_best():
    model = eater(
        states={"w": cl.Spline(0, 12, 20), "taste": cl.Shock([0.0, 1.0], [0.75, 0.25])},
        controls={
            "go": cl.Choice(["no", "yes", "never"], 1.0),
            "how": cl.Choice([0, 1], 0.5),
            "savings": cl.Interval(0, "w"),
        },
        reward=lambda c, go, how, taste: np.where(
            go == "never", -np.inf, np.log(c) + (go == "yes") * (taste + how)
        ),
        horizon=1,
    )
    solution, inner = cl.solve(model), 0.5 * np.logaddexp(0, [0, 2])
    found = solution.choice_values("go", w=W, taste=1.0, t=0)
    assert found == pytest.approx(np.log(W)[:, None] + [inner[0], 1 + inner[1], -np.inf])
    assert solution.choice_values("go", w=1.0, t=0)[1] == pytest.approx(0.25 + inner[1])
