"""A function means what NumPy makes of it, and keeps exact derivatives and kinks where it can."""

import numba
import numpy as np
import pytest
from numpy import asarray
from scipy import special, stats

import colloc as cl
from colloc.core import solve_shortest, solved

RATES = np.array([0.0, 0.05])
STATE = {"a": np.linspace(0, 8, 9), "y": 1.5}


def saver(consumption, **changes):
    plain = {
        "states": {
            "a": cl.Spline(0, 20, 40, power=2),
            "y": cl.MarkovChain([0.5, 1.5], [[0.7, 0.3], [0.3, 0.7]]),
        },
        "controls": {"s": cl.Interval(0, lambda cash: cash / 1.2)},
        "definitions": {"cash": lambda a, y: 1.03 * a + y, "c": consumption},
        "reward": cl.CRRA("c", 2),
        "transitions": {"a": "s"},
        "discount": 0.95,
        "params": {"fee": 0.1, "weights": [0.5, 0.6]},
        "horizon": 4,
    }
    return cl.Model(**plain | changes)


def through_an_alias(cash, s, fee):
    c = cash - s
    net = c
    net -= fee * s
    return c


def from_its_argument(cash, s, fee):
    left = cash
    left -= s
    s *= fee
    return cash - s


def into_a_buffer(cash, s, fee):
    out = np.zeros(s.shape)
    np.subtract(cash, s, out=out)
    out[s >= 0] -= fee * s[s >= 0]
    return out


def helper(x):
    return np.asarray(x, dtype=float) * 1.1


def behind_a_buffer_that_is_not_seen(cash, s, fee):
    total = np.broadcast_to(cash, np.broadcast_shapes(np.shape(cash), np.shape(s))).copy()
    seen = total
    total -= (1 + fee) * s
    return seen


def of_another_kind(cash, s, fee):
    return cash - s - (fee * s if isinstance(s, np.ndarray | np.floating) else 0)


@numba.vectorize(["float64(float64, float64)"])
def subtract(x, y):
    return x - 1.1 * y


TRACED = {
    "alias": through_an_alias,
    "argument": from_its_argument,
    "buffer": into_a_buffer,
    "helper": lambda cash, s: cash - helper(s),
    "imported name": lambda cash, s: cash - 1.1 * asarray(s, float),
    "sum over parameters": lambda cash, s, weights: cash - sum(w * s for w in weights),
    "sum of a list": lambda cash, s: cash - np.sum([s, 0.1 * s], axis=0),
    "largest of a list": lambda cash, s: cash - np.max([s, 1.1 * s], axis=0),
    "branch on a parameter": lambda cash, s, fee: cash - (1.1 * s if fee > 0 else s),
    "table": lambda cash, s: cash - s * (1 + 2 * RATES[np.searchsorted([-1.0], s)]),
    "labels": lambda cash, s: cash - s * (1 + 0.1 * (np.where(s < 0, "in", "out") == "out")),
    "root of zero": lambda cash, s: cash - 1.1 * s - np.sqrt(np.maximum(s - 99, 0)) ** 3,
    "special": lambda cash, s: cash - 2.2 * s * special.ndtr(0 * s),
}
OPAQUE = {
    "njit": numba.njit(lambda cash, s: cash - 1.1 * s),
    "a ufunc named like one of NumPy's": lambda cash, s: subtract(cash, s),
    "a foreign library": lambda cash, s: cash - 2.2 * s * stats.norm.cdf(0 * s),
    "a hidden buffer": behind_a_buffer_that_is_not_seen,
    "a trace that disagrees": of_another_kind,
}


@pytest.fixture(scope="module")
def clean():
    return cl.solve(saver(lambda cash, s: cash - 1.1 * s)).policy("s", t=0, **STATE)


@pytest.fixture(scope="module")
def uncut():
    solution = solve_shortest(saver(lambda cash, s: cash - 1.1 * s), cl.Collocation(), check="mend")
    return solution.policy("s", t=0, **STATE)


@pytest.mark.parametrize("spelling", TRACED | OPAQUE)
def test_a_spelling_keeps_the_policy_and_is_differenced_only_if_it_must_be(clean, uncut, spelling):
    solution = cl.solve(saver((TRACED | OPAQUE)[spelling]))
    # A cost that is not linear leaves the table of savings a wider range, and so other nodes.
    expected, rel = (
        clean if solved(solution).is_cut else uncut,
        1e-4 if "root" in spelling else 1e-6,
    )
    assert solution.policy("s", t=0, **STATE) == pytest.approx(expected, rel=rel)
    assert solution.differenced == ("the definition 'c'",) * (spelling in OPAQUE)


def test_a_branch_on_a_parameter_follows_the_parameter(clean):
    model = saver(TRACED["branch on a parameter"])
    free = cl.solve(model.with_params(fee=0)).policy("s", t=0, **STATE)
    assert free == pytest.approx(
        cl.solve(saver(lambda cash, s: cash - s)).policy("s", t=0, **STATE)
    )
    assert cl.solve(model).policy("s", t=0, **STATE) == pytest.approx(clean)


def test_a_variable_that_changes_between_solves_is_read_again(clean):
    fee = [0.0]
    model = saver(lambda cash, s: cash - (1 + fee[0]) * s)
    cl.solve(model)
    fee[0] = 0.1
    assert cl.solve(model).policy("s", t=0, **STATE) == pytest.approx(clean)


@pytest.mark.parametrize("error", [KeyboardInterrupt, LookupError])
def test_an_error_inside_an_opaque_function_reaches_the_user(error):
    calls = []

    def consumption(cash, s):
        calls.append(s.tolist())
        if len(calls) > 12:
            raise error
        return cash - s

    with pytest.raises(error if error is KeyboardInterrupt else cl.ModelError):
        cl.solve(saver(consumption))


def by_mask(i):
    fee = np.full_like(i, 0.05)
    fee[i == 0] = 0
    return fee


@pytest.mark.parametrize(
    "fee",
    [
        by_mask,
        lambda i: np.where(np.asarray(i) != 0, 0.05, 0),
        lambda i: np.select([i > 0, i < 0], [0.05, 0.05]),
        lambda i: np.piecewise(i, [i == 0], [0, 0.05]),
        lambda i: 0.05 * np.abs(np.sign(i)),
        lambda i: 0.05 * i.astype(bool),
        numba.njit(lambda i: 0.05 * (i != 0)),
    ],
)
def test_a_fixed_cost_keeps_its_inaction_however_it_is_written(fee):
    firm = cl.Model(
        states={"k": cl.Spline(0.5, 12, 100)},
        controls={"new_k": cl.Interval(0.5, 12)},
        definitions={"i": lambda new_k, k: new_k - 0.9 * k, "fee": fee},
        reward=lambda k, i, fee: 0.45 * k**0.6 - i - fee,
        transitions={"k": "new_k"},
        discount=0.95,
    )
    investment = cl.solve(firm).policy("i", k=[1, 4, 5])
    assert investment[0] > 2
    assert investment[1:].tolist() == [0, 0]


def test_a_discrete_state_may_follow_a_continuous_control():
    model = cl.Model(
        states={"rank": cl.Discrete(["low", "high"])},
        controls={"effort": cl.Interval(0, 1)},
        reward=lambda rank, effort: 1.0 * (rank == "high") - effort,
        transitions={"rank": lambda effort: np.where(effort >= 0.3, "high", "low")},
        discount=0.5,
    )
    solution = cl.solve(model)
    assert solution.policy("effort", rank="low") == pytest.approx(0.3)
    assert solution.value(rank="high") == pytest.approx(0.7 / 0.5)
