"""However a model is spelt, it has the answer of its clean form."""

import copy
import functools
import math
import pickle

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special

import colloc as cl

P = np.array([[0.75, 0.25], [0.5, 0.5]])
A, Y = np.linspace(0, 10, 7)[:, None], np.array([1.0, 2.0])


def saver(**changes):
    clean = {
        "states": {"a": cl.Spline(0.0, 10.0, 15), "y": cl.MarkovChain(Y, P)},
        "controls": {"s": cl.Interval(0.0, "cash")},
        "definitions": {"cash": lambda a, y, R: R * a + y, "c": lambda cash, s: cash - s},
        "reward": lambda c: np.log(c),
        "transitions": {"a": "s"},
        "discount": "beta",
        "params": {"beta": 0.875, "R": 1.0},
    }
    return cl.Model(**clean | changes)


def eats(model, y=Y):
    return cl.solve(model).policy("c", a=A, y=y)


@pytest.fixture(scope="module")
def clean():
    return eats(saver())


class Household:
    def utility(self, c):
        return np.log(c)

    def __call__(self, c):
        return np.log(c)


def writes_to_its_argument(c):
    c[c < 0] = 0
    return np.log(c)


def doubles_in_place(c):
    c *= 2
    return np.log(c)


def with_income(matrix, values=Y):
    return {"states": {"a": cl.Spline(0, 10, 15), "y": cl.MarkovChain(values, matrix)}}


SPELLINGS = {
    "integers": with_income(P.tolist(), (1, 2)) | {"params": {"beta": 0.875, "R": 1}},
    "float32": with_income(P.astype("f4"), Y.astype("f4"))
    | {"params": {"beta": np.float32(0.875), "R": np.float32(1)}},
    "pandas": with_income(pd.DataFrame(P), pd.Series(Y))
    | {"params": pd.Series({"beta": 0.875, "R": 1})},
    "fortran": with_income(np.asfortranarray(P)),
    "sparse": with_income(sparse.csr_array(P)),
    "scalar result": {"discount": lambda: 0.875},
    "ignored argument": {"discount": lambda a, s: 0.875},
    "default": {"reward": lambda c, scale=3: scale * np.log(c)},
    "keyword only": {"reward": lambda *, c: np.log(c)},
    "partial": {"reward": functools.partial(lambda k, c, R: k * np.log(R * c), 2, R=5)},
    "method": {"reward": Household().utility},
    "callable object": {"reward": Household()},
    "njit": {"reward": numba.njit(lambda c: np.log(c))},
    "vectorize": {"reward": np.vectorize(lambda c: np.log(c))},
    "where": {"reward": lambda c: np.where(c > 0, np.log(c), -np.inf)},
    "interp": {"transitions": {"a": lambda s: np.interp(s, [0, 100], [0, 100])}},
    "scipy": {"reward": lambda c: special.boxcox(c, 0)},
    "mask": {"reward": writes_to_its_argument},
    "in place": {"reward": doubles_in_place},
    "nan in part": {"controls": {"s": cl.Interval(0, 50)}},
    "infinite bound": {"controls": {"s": cl.Interval(0, np.inf)}},
    "a shock of one value": {
        "shocks": {"e": cl.Shock([1], [1])},
        "transitions": {"a": lambda s, e: s * e},
    },
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_spelling_changes_no_policy(clean, spelling):
    assert eats(saver(**SPELLINGS[spelling])) == pytest.approx(clean, rel=1e-6)


def test_a_function_that_writes_to_its_argument_spoils_it_for_no_other(clean):
    def cash(a, y):
        a += y
        return a

    def c(cash, s):
        cash -= s
        return cash

    assert eats(saver(definitions={"cash": cash, "c": c})) == pytest.approx(clean, rel=1e-6)


@pytest.mark.parametrize("wage", [[1, 2], (1.0, 2.0), pd.Series([1.0, 2.0], index=[7, 3])])
def test_an_integer_state_indexes_a_parameter_array(clean, wage):
    model = saver(
        **with_income(P, [0, 1]),
        definitions={"cash": lambda a, y, wage: a + wage[y], "c": lambda cash, s: cash - s},
        params={"beta": 0.875, "wage": wage},
    )
    assert eats(model, [0, 1]) == pytest.approx(clean, rel=1e-7)


@pytest.mark.parametrize(
    "changes",
    [
        {"reward": lambda c: math.log(c)},
        {"reward": lambda c: np.log(c) if c > 0 else -np.inf},
        {"reward": lambda c: np.log(np.max([c, 0 * c]))},
        {"transitions": {"a": lambda s: np.max([s, 0 * s])}},
    ],
)
def test_scalar_code_works_with_one_warning_that_shows_numpy(clean, changes):
    with pytest.warns(
        cl.CollocWarning, match=r"the (reward|transition).*np\.log.*np\.where"
    ) as caught:
        assert eats(saver(**changes)) == pytest.approx(clean, rel=1e-6)
    assert len(caught) == 1


@pytest.mark.parametrize("gamma", [1 - 1e-9, 1 + 1e-9])
def test_gamma_next_to_one_is_log_utility(gamma):
    log = eats(saver(reward=cl.CRRA("c", 1)))
    assert eats(saver(reward=cl.CRRA("c", gamma))) == pytest.approx(log, rel=1e-7)


@pytest.mark.parametrize("scale", [1e-5, 1e5])
@pytest.mark.parametrize("reward", [cl.CRRA("c", 1), cl.CRRA("c", 20), lambda c: -1 / c])
def test_consumption_scales_with_income(scale, reward):
    def scaled(k):
        states = {"a": cl.Spline(0, 40 * k, 30), "y": cl.MarkovChain(k * Y, P)}
        model = saver(states=states, reward=reward, discount=0.5)
        return cl.solve(model, check=None).policy("c", a=k * A, y=k * Y) / k

    assert scaled(scale) == pytest.approx(scaled(1), rel=1e-5)


@pytest.mark.parametrize("scale", [1e-5, 1e5])
def test_the_units_of_the_reward_change_no_policy(clean, scale):
    assert eats(saver(reward=lambda c: scale * np.log(c))) == pytest.approx(clean, rel=1e-6)


@pytest.mark.parametrize("beta", [0, 0.9, 0.9999])
@pytest.mark.parametrize("gamma", [0.5, 1, 2, 20])
def test_a_cake_that_may_be_empty_is_eaten_at_the_textbook_rate(beta, gamma):
    cake = cl.Model(
        states={"w": cl.Spline(0, 1, 10), "z": cl.MarkovChain([1], [[1]])},
        controls={"c": cl.Interval(0, "w")},
        reward=cl.CRRA("c", gamma),
        transitions={"w": lambda w, c: w - c},
        discount=beta,
    )
    w = np.array([0, 0.01, 0.5, 1])
    share = 1 - beta ** (1 / gamma)
    assert cl.solve(cake).policy("c", w=w) == pytest.approx(share * w, rel=1e-5)


@pytest.mark.parametrize("reward", [cl.CRRA("c", 2), lambda c: -1 / c])
def test_a_quantity_that_is_doubled_in_place_is_doubled_for_no_one_else(reward):
    def tomorrow(s):
        s *= 2
        return s / 2

    model = saver(reward=reward, transitions={"a": tomorrow})
    assert eats(model) == pytest.approx(eats(saver(reward=reward)), rel=1e-6)


def test_equal_bounds_give_the_value_of_that_policy():
    model = saver(controls={"s": cl.Interval("a", "a")})
    expected = np.linalg.solve(np.eye(2) - 0.875 * P, np.log(Y))
    assert cl.solve(model).value(a=3, y=Y) == pytest.approx(expected)


def test_a_quantecon_chain_is_a_state(clean):
    from quantecon import MarkovChain

    model = saver(states={"a": cl.Spline(0, 10, 15), "y": MarkovChain(P, Y)})
    assert eats(model) == pytest.approx(clean)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_model_of_lambdas_can_be_copied(clean, clone):
    assert np.array_equal(eats(clone(saver())), clean)


def test_changing_what_a_model_was_built_from_does_not_change_it(clean):
    floor, params = np.array(0.0), {"beta": 0.875, "R": np.array([1.0])}
    beta, controls = np.array(0.875), {"s": cl.Interval(floor, "cash")}
    model = saver(params=params, controls=controls, discount=beta)
    params["R"][0], floor[()], beta[()] = 0.5, 0.5, 0.5
    controls.clear()
    assert eats(model) == pytest.approx(clean)
    assert eats(model.replace()) == pytest.approx(clean)


def test_domains_chains_and_shocks_follow_their_parameters():
    def build(top, rho, sd):
        return saver(
            states={
                "a": lambda top: cl.Spline(0, top, 15),
                "y": lambda stay: cl.MarkovChain(Y, [[stay, 1 - stay], [0.5, 0.5]]),
            },
            shocks={"e": lambda sd: cl.Shock([1 - sd, 1 + sd], [0.5, 0.5])},
            definitions={
                "stay": lambda rho: (1 + rho) / 2,
                "cash": lambda a, y: a + y,
                "c": lambda cash, s: cash - s,
            },
            transitions={"a": lambda s, e: s * e},
            params={"beta": 0.875, "top": top, "rho": rho, "sd": sd},
        )

    before = build(10, 0.5, 0.01)
    after = before.with_params(top=12).with_params(rho=0.2, sd=0.05)
    assert (before.states["a"].upper, after.states["a"].upper) == (10, 12)
    assert after.shocks["e"].values == pytest.approx([0.95, 1.05])
    assert np.array_equal(eats(after), eats(build(12, 0.2, 0.05)))


def test_a_model_prints_its_parts():
    model = saver(reward=cl.CRRA("c", 2))
    for part in ["Spline(", "Interval(0.0, 'cash')", "CRRA('c', 2)", "f(a, y, R)", "beta: 0.875"]:
        assert part in repr(model)
    assert "CRRA(&#x27;c&#x27;, 2)" in model._repr_html_()
