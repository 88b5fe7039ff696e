"""A faulty model is refused, with a message that names the fault."""

import numpy as np
import pytest

import colloc as cl

INCOME = cl.MarkovChain([1.0, 2.0], [[0.75, 0.25], [0.5, 0.5]])
NOISE = {"e": cl.Shock([0.9, 1.1], [0.5, 0.5])}


def saver(**changes):
    clean = {
        "states": {"a": cl.Spline(0, 10, 15), "y": INCOME},
        "controls": {"s": cl.Interval(0, lambda a, y: a + y)},
        "definitions": {"c": lambda a, y, s: a + y - s},
        "reward": lambda c: np.log(c),
        "transitions": {"a": "s"},
        "discount": "beta",
        "params": {"beta": 0.9, "wage": [1.0, 2.0, 3.0]},
    }
    return cl.Model(**clean | changes)


FAULTS = {
    "misspelt argument": ({"discount": lambda betta: betta}, "the discount.*'betta'.*'beta'"),
    "misspelt name": ({"discount": "bet"}, "the discount.*'bet'.*Did you mean 'beta'"),
    "misspelt state": ({"transitions": {"aa": "s"}}, "'aa'.*Did you mean 'a'"),
    "name used twice": ({"params": {"beta": 0.9, "y": 1}}, "'y' is both a state and a parameter"),
    "cycle": ({"definitions": {"c": "d", "d": "c"}}, "cycle: c -> d -> c"),
    "no transition": ({"transitions": {}}, "'a' has no transition"),
    "transition of a chain": ({"transitions": {"a": "s", "y": "y"}}, "'y' is a MarkovChain"),
    "shock in reward": ({"shocks": NOISE, "reward": lambda c, e: c * e}, "reward uses 'e'"),
    "shock in a definition": (
        {"shocks": NOISE, "definitions": {"c": lambda s, e: e - s}},
        r"reward uses 'e' \(through 'c'\)",
    ),
    "tomorrow in reward": ({"reward": lambda next_y: next_y}, "reward uses 'next_y'"),
    "next of a basis": ({"transitions": {"a": "next_a"}}, "'next_a'.*Markov"),
    "t for ever": ({"reward": lambda c, t: c}, "'t'.*horizon"),
    "wrong shape": ({"reward": lambda c: np.ones(7)}, r"the reward.*shape \(7,\)"),
    "array not indexed": ({"reward": lambda c, wage: c * wage}, "the reward.*wage"),
    "array as discount": ({"discount": "wage"}, "the discount must be one number"),
    "nameless": ({"reward": lambda *args: 0}, "the reward has no argument names"),
    "no return": ({"reward": lambda c: None}, "the reward returned None"),
    "no reward": ({"reward": None}, "the reward"),
    "no discount": ({"discount": None}, "the discount"),
    "nan discount": ({"discount": np.nan}, "the discount.*nan"),
    "discount nan somewhere": (
        {"discount": lambda y: 0.9 * np.sqrt(y - 1.5)},
        "the discount is nan at a=0, y=1",
    ),
    "a tuple returned": ({"reward": lambda c: (np.log(c),)}, "the reward"),
    "text returned": ({"reward": lambda c: "c"}, "the reward"),
    "complex": ({"reward": lambda c: np.emath.sqrt(c - 1)}, "the reward.*complex"),
    "raises": ({"reward": lambda c, wage: wage[5] * c}, "the reward raised IndexError"),
    "float index": ({"reward": lambda c, y, wage: wage[y] * c}, "the reward raised IndexError"),
    "ufunc": ({"reward": np.log}, "the reward"),
    "discount of one": ({"discount": 1}, "discount is at least 1.*horizon"),
    "discount above one": ({"discount": lambda y: y + 0.5}, "discount is at least 1.5"),
    "negative discount": ({"discount": -0.5}, "discount is -0.5.*negative"),
    "negative gamma": ({"reward": cl.CRRA("c", -2)}, "gamma.*-2"),
    "gamma negative somewhere": ({"reward": cl.CRRA("c", lambda y: 1.5 - y)}, "gamma.*-0.5"),
    "text as a next state": ({"transitions": {"a": lambda s: "s"}}, "of 'a' must return real"),
    "nan parameter": ({"params": {"beta": np.nan}}, "parameter 'beta'.*nan"),
    "grid as a state": ({"states": {"a": np.arange(5.0), "y": INCOME}}, "'a'.*from_breaks"),
    "tuple as a control": ({"controls": {"s": (0, 1)}}, "'s' must be an Interval"),
    "chain as a shock": ({"shocks": {"e": INCOME}}, "'e'.*MarkovChain is a state"),
    "domain from a state": (
        {"states": {"a": lambda y: cl.Spline(0, y, 9), "y": INCOME}},
        "makes 'a' uses 'y'",
    ),
    "bounds crossed": (
        {"states": {"a": cl.Spline(-1.5, 10, 15), "y": INCOME}},
        "'s' has lower bound 0 above upper bound -0.5 at a=-1.5, y=1.*Raise",
    ),
    "nan bound": (
        {"controls": {"s": cl.Interval(0, lambda a: np.sqrt(a - 1))}},
        "upper bound of 's' is nan at a=0, y=1",
    ),
    "nan transition": ({"transitions": {"a": lambda s: np.nan * s}}, "of 'a' is nan at a=0, y=1"),
    "nothing feasible": ({"reward": lambda c: np.log(c - 1.5)}, "no feasible choice at a=0, y=1"),
    "log of nothing": (
        {"states": {"a": cl.Spline(-1, 10, 15), "y": INCOME}},
        "a=-1, y=1.*Raise the lower bound of the basis for 'a'",
    ),
    "pole": (
        {"controls": {"s": cl.Interval(0, 10)}, "reward": lambda c: c ** (1 - 2) / (1 - 2)},
        "pole inside the interval of 's'.*a=0, y=1.*CRRA",
    ),
    "pole close to a bound": (
        {
            "controls": {"s": cl.Interval(0, lambda a, y: 1.01 * (a + y))},
            "reward": lambda c: c**-3.0 / -3,
        },
        "pole inside the interval of 's'",
    ),
    "pole of even power": (
        {"controls": {"s": cl.Interval(0, 10)}, "reward": lambda c: c**-2.0 / -2},
        "pole inside the interval of 's'",
    ),
    "pole in an infinite interval": (
        {"controls": {"s": cl.Interval(0, np.inf)}, "reward": lambda c: -1 / c},
        "pole inside the interval of 's'",
    ),
    "discrete state lands nowhere": (
        {
            "states": {"a": cl.Spline(0, 10, 15), "y": cl.Discrete([1, 2])},
            "transitions": {"a": "s", "y": lambda y: y + 1},
        },
        "transition of 'y' gives 3 at a=.*y=2",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_message_names_the_fault(fault):
    changes, message = FAULTS[fault]
    with pytest.raises(cl.ModelError, match=message):
        cl.solve(saver(**changes))


def test_a_misspelt_change_gets_a_suggestion():
    with pytest.raises(cl.ModelError, match=r"'betta'.*'beta'"):
        saver().with_params(betta=0.5)
    with pytest.raises(cl.ModelError, match=r"'rewards'.*'reward'"):
        saver().replace(rewards=0)


def test_a_model_cannot_be_changed_in_place():
    model = saver()
    with pytest.raises(AttributeError, match="with_params"):
        model.discount = 0.5
    with pytest.raises(ValueError, match="read-only"):
        model.params["wage"][0] = 0


def test_a_huge_model_is_refused_before_it_is_allocated():
    axis = cl.Spline(0, 1, 3000)
    with pytest.raises(cl.ModelError, match=r"54,000,000,000.*COLLOC_MAX_NODES"):
        saver(states={"a": axis, "b": axis, "d": axis, "y": INCOME})


def test_next_states_outside_the_domain_are_reported():
    model = saver(states={"a": cl.Spline(0, 0.5, 8), "y": INCOME}, discount=0.99)
    with pytest.warns(cl.CollocWarning, match=r"'a' reaches .*\[0, 0.5\].*Widen"):
        solution = cl.solve(model, check="warn")
    assert solution.overshoot["a"] == pytest.approx(solution.policy("s", a=0.5, y=2) - 0.5)
