"""A naive agent plans as a patient one does, and acts with a bias."""

import pickle

import numpy as np
import pytest

import colloc as cl

W = np.array([0.2, 0.5, 0.9])


def eater(gamma=1.0, **changes):
    return cl.Model(
        states={"w": cl.Spline(0, 1, 20)},
        controls={"c": cl.Interval(0, "w")},
        reward=cl.CRRA("c", gamma),
        transitions={"w": lambda w, c: w - c},
        discount="beta",
        present_bias="bias",
        naive=True,
        params={"beta": 0.9, "bias": 0.6},
    ).replace(**changes)


def share(gamma, beta=0.9, bias=0.6, left=np.inf):
    """The share eaten by one who expects `left` more periods, and to be patient in them."""
    g = beta ** (1 / gamma)
    return 1 / (1 + bias ** (1 / gamma) * g * (1 - g**left) / (1 - g))


@pytest.mark.parametrize("gamma", [0.5, 1.0, 3.0])
@pytest.mark.parametrize("method", [cl.Collocation(), cl.ValueIteration()])
def test_the_share_that_is_eaten_has_its_closed_form(gamma, method):
    assert cl.solve(eater(gamma), method).policy("c", w=W) == pytest.approx(
        share(gamma) * W, rel=1e-6
    )
    finite = cl.solve(eater(gamma, horizon=4), method)
    assert finite.policy("c", w=W, t=0) == pytest.approx(share(gamma, left=3) * W, rel=1e-6)


def test_it_differs_from_foreseen_bias_and_believes_in_the_patient_value():
    naive, patient = cl.solve(eater(3.0)), cl.solve(eater(3.0, present_bias=1.0))
    foreseen = cl.solve(eater(3.0, naive=False))
    assert naive.policy("c", w=0.5) != pytest.approx(foreseen.policy("c", w=0.5), rel=0.01)
    assert naive.value(w=W) == pytest.approx(patient.value(w=W))
    assert np.abs(cl.bellman_residuals(naive, w=W)).max() < 1e-7
    assert np.abs(cl.euler_errors(naive, w=W)).max() < 1e-5


def test_panels_cohorts_and_files_follow_what_is_done(tmp_path):
    solution = cl.solve(eater(2.0, horizon=4))
    left = np.cumprod([1, *(1 - share(2.0, left=k) for k in (3, 2, 1))])
    cl.save(solution, tmp_path / "s.npz")
    for own in (
        solution,
        cl.load(tmp_path / "s.npz", solution.model),
        pickle.loads(pickle.dumps(solution)),
    ):
        assert cl.simulate(own, 4, agents=3000, initial={"w": 1.0})["w"][:, 0] == pytest.approx(
            left, rel=1e-6
        )
    assert cl.stationary(solution, initial={"w": 0.99}).mean("w") == pytest.approx(
        0.99 * left, rel=1e-4
    )
    with pytest.raises(cl.ModelError, match="naive"):
        cl.load(tmp_path / "s.npz", solution.model.replace(naive=False))


@pytest.mark.parametrize("bias", [0.6, 1.0])
def test_its_derivatives_are_those_of_the_closed_form(bias):
    slopes = cl.sensitivity(cl.solve(eater(2.0).with_params(bias=bias)), ["beta", "bias"])
    for name, value in {"beta": 0.9, "bias": bias}.items():
        above, below = (share(2.0, **{"bias": bias, name: value + h}) for h in (1e-6, -1e-6))
        assert slopes.policy("c", name, w=W) == pytest.approx((above - below) / 2e-6 * W, rel=1e-6)
    assert slopes.value("bias", w=W) == pytest.approx(0, abs=1e-9)
    assert slopes.differenced == ()


def test_a_naive_procrastinator_has_the_logit_of_the_biased_values():
    model = cl.Model(
        states={"done": cl.Discrete([0, 1])},
        controls={"act": cl.Choice([0, 1], taste_scale=1.0)},
        reward=lambda done, act: np.where(done, 1.0 - 50 * act, -2.0 * act),
        transitions={"done": lambda done, act: np.maximum(done, act)},
        discount=0.9,
        present_bias="bias",
        naive=True,
        params={"bias": 0.5},
    )
    waiting = 0.0
    for _ in range(500):
        waiting = np.logaddexp(0.9 * waiting, -2 + 0.9 * 10)
    chance = lambda bias: 1 / (1 + np.exp(2 - bias * 0.9 * (10 - waiting)))
    assert cl.solve(model).probabilities("act", done=0)[1] == pytest.approx(chance(0.5))
    f = cl.Likelihood(model, {"done": [0, 0], "act": [1, 0]}, ["bias"])
    by_hand = lambda bias: -np.log(chance(bias) * (1 - chance(bias)))
    assert f([0.7]) == pytest.approx(by_hand(0.7))
    assert f.gradient([0.7])[0] == pytest.approx(
        (by_hand(0.7001) - by_hand(0.6999)) / 2e-4, rel=1e-6
    )


def test_misuse_is_refused():
    with pytest.raises(cl.ModelError, match="The bias is `present_bias`"):
        eater(naive=0.6)
    with pytest.raises(cl.ModelError, match="present bias"):
        cl.solve(eater(), cl.TimeIteration())
