"""Discrete choices and states: labels, logit, stopping, and awkward or wrong inputs."""

import pickle

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import colloc as cl

PAY = np.array([[0.0, 1.0, -0.5], [0.7, 0.2, 0.9]])
CAKE = cl.gallery.cake_eating()


def machine(**changes):
    """A worn machine pays 0.2 and a good one 1. Use wears it, and mending takes a period."""
    return cl.Model(
        states={"shape": cl.Discrete(["worn", "good"])},
        controls={"act": cl.Choice(["use", "mend"])},
        reward=lambda shape, act: (act == "use") * np.where(shape == "good", 1.0, 0.2),
        transitions={"shape": lambda act: np.where(act == "mend", "good", "worn")},
        discount=0.9,
    ).replace(**changes)


def two_choices(first, second):
    return cl.Model(
        states={"s": cl.Discrete([0])},
        controls={"i": cl.Choice([0, 1], first), "j": cl.Choice([0, 1, 2], second)},
        reward=lambda i, j: PAY[i, j],
        transitions={"s": "s"},
        discount=0.5,
    )


def test_labels_serve_as_states_and_choices_and_survive_pickling():
    solution = pickle.loads(pickle.dumps(cl.solve(machine())))
    assert solution.policy("act", shape=["good", "worn"]).tolist() == ["use", "mend"]
    assert solution.value(shape=["good", "worn"]) == pytest.approx(np.array([1, 0.9]) / 0.19)
    assert solution.probabilities("act", shape="worn").tolist() == [0, 1]


def test_an_empty_query_gives_an_empty_answer():
    solution = cl.solve(two_choices(1, 1))
    assert solution.probabilities("j", s=[]).shape == (0, 3)
    assert solution.policy("j", s=[]).shape == (0,)


def test_the_first_of_tied_values_is_chosen():
    model = machine(reward=1.0, discount=0.0)
    assert cl.solve(model).policy("act", shape="worn") == "use"


def test_two_choices_are_made_jointly_and_either_can_be_fixed():
    solution = cl.solve(two_choices(0, 0))
    assert (solution.policy("i"), solution.policy("j")) == (0, 1)
    assert solution.policy("j", i=[0, 1]).tolist() == PAY.argmax(axis=1).tolist()
    assert solution.policy("i", j=[0, 1, 2]).tolist() == PAY.argmax(axis=0).tolist()


def test_two_choices_of_one_scale_are_a_joint_logit():
    solution, joint = cl.solve(two_choices(0.4, 0.4)), softmax(PAY / 0.4)
    assert solution.value() == pytest.approx(2 * 0.4 * logsumexp(PAY / 0.4))
    assert solution.probabilities("i") == pytest.approx(joint.sum(axis=1))
    assert solution.probabilities("j") == pytest.approx(joint.sum(axis=0))


def test_a_hard_choice_after_a_logit_one_is_the_best_given_it():
    solution, first = cl.solve(two_choices(0.4, 0)), softmax(PAY.max(axis=1) / 0.4)
    assert solution.probabilities("i") == pytest.approx(first)
    assert solution.probabilities("j") == pytest.approx([0, *first])


def test_a_continuous_control_is_the_best_given_the_choice():
    model = CAKE.replace(
        controls={"cap": cl.Choice([0.01, 1.0]), "c": cl.Interval(0, lambda w, cap: cap * w)}
    )
    c = cl.solve(model).policy("c", w=0.5, cap=[0.01, 1.0])
    assert c == pytest.approx([0.005, 0.5 * (1 - 0.95**0.5)], rel=1e-6)


def test_a_discount_of_zero_stops_and_one_of_one_may_go_with_it():
    model = cl.Model(
        states={"offer": cl.Discrete([0, 1, 2])},
        controls={"sell": cl.Choice([False, True])},
        shocks={"draw": cl.Shock([0, 1, 2], [0.5, 0.25, 0.25])},
        reward=lambda offer, sell: np.where(sell, offer, -0.1),
        transitions={"offer": "draw"},
        discount=lambda sell: np.where(sell, 0.0, 1.0),
    )
    # Waiting for the best offer takes four draws on average.
    assert cl.solve(model).value(offer=[0, 1, 2]) == pytest.approx([1.6, 1.6, 2])


def test_survival_that_depends_on_the_state_discounts_the_future():
    model = machine(discount=lambda shape: np.where(shape == "good", 0.9, 0.6))
    assert cl.solve(model).value(shape=["good", "worn"]) == pytest.approx(np.array([1, 0.6]) / 0.46)


@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_the_units_of_payoffs_and_shocks_do_not_change_probabilities(unit):
    bus = cl.gallery.bus_engine()
    scaled = bus.with_params(replacement_cost=10.075 * unit, theta=2.293 * unit, taste_scale=unit)
    ours, plain = (cl.solve(m).probabilities("replace", mileage=range(90)) for m in (scaled, bus))
    assert ours == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize("mark", [-np.inf, np.nan])
def test_an_infeasible_choice_may_lead_nowhere(mark):
    model = cl.Model(
        states={"k": cl.Discrete([0.1, 0.2, 0.3])},
        controls={"step": cl.Choice([0, 0.1])},
        reward=lambda k, step: np.where(k + step > 0.35, mark, k),
        transitions={"k": lambda k, step: k + step},
        discount=0.5,
    )
    assert cl.solve(model).value(k=[0.1, 0.2, 0.3]) == pytest.approx([0.35, 0.5, 0.6])


def test_a_function_for_scalars_gets_labels_and_one_warning():
    def reward(shape, act):
        return 0.0 if act == "mend" else {"good": 1.0, "worn": 0.2}[shape]

    with pytest.warns(cl.CollocWarning) as caught:
        value = cl.solve(machine(reward=reward)).value(shape="good")
    assert value == pytest.approx(1 / 0.19)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"transitions": {"shape": lambda act: np.where(act == "use", "old", "good")}},
            "gives old",
        ),
        ({"reward": lambda shape: np.where(shape == "worn", -np.inf, 0)}, "no feasible.*worn"),
        ({"discount": lambda act: np.where(act == "use", 1.0, 1.1)}, "discount is at least 1"),
        ({"discount": lambda act: np.where(act == "use", 0.9, -0.1)}, "discount.*-0.1"),
        ({"controls": {"act": cl.Choice(["use"], "s")}, "params": {"s": -1}}, "negative"),
        ({"controls": {"act": cl.Choice(["use"], lambda shape: 1)}}, "shape"),
    ],
)
def test_a_wrong_discrete_model_is_explained(changes, message):
    with pytest.raises(cl.ModelError, match=message):
        cl.solve(machine(**changes))


@pytest.mark.parametrize("probs", [[0.5, 0.2], [1.5, -0.5], [np.nan, 0.5], [0.2, 0.3, 0.5]])
def test_wrong_probabilities_from_a_function_name_their_shock(probs):
    with pytest.raises(cl.ModelError, match="luck"):
        cl.solve(
            machine(
                shocks={"luck": cl.Shock(["worn", "good"], lambda act: probs)},
                transitions={"shape": "luck"},
            )
        )


def test_a_value_without_limit_is_not_passed_as_fine():
    with pytest.raises((cl.ModelError, cl.ConvergenceError)):
        cl.solve(machine(discount=lambda act: np.where(act == "use", 1.05, 0.5)))


def test_wrong_questions_are_explained():
    solution = cl.solve(machine())
    with pytest.raises(cl.ModelError, match="not a Choice.*act"):
        solution.probabilities("akt", shape="good")
    with pytest.raises(cl.ModelError, match="shape=new is not one of"):
        solution.value(shape="new")
    with pytest.raises(cl.ModelError, match="act=1 is not one of"):
        solution.policy("act", shape="good", act=1)


def test_there_is_no_policy_given_an_infeasible_choice():
    solution = cl.solve(cl.gallery.retirement(horizon=2))
    with pytest.raises(cl.ModelError, match="feasible"):
        solution.policy("c", m=10, retired=1, t=0, work=1)
