"""A saved model is known by its graphs: the same if rewritten, another if changed anywhere."""

import json
import math
import random
from collections import defaultdict

import numba
import numpy as np
import pytest
from scipy import special

import colloc as cl
from colloc.graph.listing import listed, placeholder
from colloc.graph.meaning import Meaning, Reader
from colloc.model.model import described
from colloc.storage.record import Record
from tests.gallery.sizes import MODELS, small

pytestmark = pytest.mark.filterwarnings("ignore:.*only works on scalars")
RATES = np.array([0.1, 0.2, 0.4])


def household(reward="c", **changes):
    model = cl.Model(
        states={
            "a": cl.Spline(0, 50, 100),
            "b": cl.Linear(-1, 1, 3),
            "z": cl.MarkovChain([0, 1, 2], np.full((3, 3), 1 / 3)),
        },
        controls={"c": cl.Interval(0, "cash"), "job": cl.Choice(["home", "work"])},
        definitions={"cash": lambda a, z, r: (1 + r) * a + z + 1},
        reward="c",
        transitions={"a": lambda cash, c: cash - c, "b": "b"},
        discount=0.9,
        params={"r": 0.03},
    )
    return model.replace(reward=reward, **changes)


def differences(old, new):
    return "\n".join(Record.of(described(old)).changed_functions(described(new)))


def in_place(c, a):
    result = np.zeros(c.shape)
    result[a > 1] = c[a > 1]
    return result


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (lambda a, c: a * c + 1, lambda c, a: 1 + c * a),
        (lambda cash, c: np.log(cash - c), lambda a, z, c, r: np.log(a + 1 - c + r * a + z)),
        (lambda c: 0.3 * c / 3, lambda c: c * (0.1 * 3) * 0.333333333333),
        (lambda a, b: (a - b) ** 2, lambda a, b: a * a - 2 * a * b + np.square(b)),
        (lambda a, c: np.log(a**0.3 * c), lambda a, c: 0.3 * np.log(a) + np.log(c)),
        (lambda c: -1 / c + np.sqrt(4 * c), lambda c: c**-1.0 / -1 + 2 * c**0.5),
        (lambda a, b: np.exp(a / 9 + b + 1), lambda a, b: np.e * np.exp(b) * np.exp(a) ** (1 / 9)),
        (lambda a, c: np.maximum(a, c), lambda a, c: np.where(c >= a, c, a)),
        (lambda b: np.abs(b), lambda b: b * np.sign(b)),
        (lambda a: np.maximum(a, 0), lambda a: a),
        (lambda a, c: c * (a > 1), in_place),
        (
            lambda c: np.where(c > 1, np.log(c), -np.inf),
            lambda c: np.where(c <= 1, -np.inf, np.log(c)),
        ),
        (lambda z, c: RATES[z] * c, lambda z, c: 0.1 * 2.0**z * c),
        (lambda job, c: c - (job == "work"), lambda job, c: np.where(job == "home", c, c - 1)),
        (lambda c: special.gammaln(c + 1) * 2, lambda c: special.gammaln(1 + c) / 0.5),
        (lambda c: np.log1p(c), lambda c: math.log(1 + c)),
        (lambda c: math.log(1 + c), lambda c: np.log1p(c)),
        (lambda a: 0 * a + 2, 2.0),
    ],
)
def test_a_rewritten_function_is_the_same(old, new):
    assert differences(household(old), household(new)) == ""


def spike(a):
    """Return what no sample and no node meets."""
    return np.abs(a - 7.123) < 1e-7


def banded(last):
    edges, rates = np.array([7.123, 7.1230001]), np.array([0.0, last, 0.0])
    return lambda a, c: c + rates[np.searchsorted(edges, a)]


def penalised(bonus):
    return lambda a, c: np.where(spike(a), np.where(c > 1, c + bonus, -1e18), c)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("c", lambda a, c: c + spike(a)),
        ("c", lambda a, c: c + np.exp(-1e12 * (a - 7.123) ** 2)),
        ("c", lambda a, c: c + 0 * np.log(np.abs(a - 7.123) - 1e-7)),
        (lambda a: 1.0 * (a < 7.123), lambda a: 1.0 * (a <= 7.123)),
        (lambda a, b: spike(a) * b, lambda a, b: spike(a) * np.sqrt(b**2)),
        (lambda a, z: spike(a) * (z > 0), lambda a, z: spike(a) * (z > 1)),
        (lambda a, job: spike(a) * (job == "home"), lambda a, job: spike(a) * (job == "work")),
        (banded(0.1), banded(0.2)),
        (penalised(0.1), penalised(0.2)),
        (1.0, lambda a: 1.0 + spike(a)),
        ("c", numba.njit(lambda a, c: c + (np.abs(a - 7.123) < 1e-7))),
    ],
)
def test_a_change_that_no_sample_meets_is_refused(old, new):
    assert differences(household(old), household(new)).startswith("the reward is another formula")


def benefit(size):
    """Return a reward that cannot be traced, and that differs at one node of 1,800."""
    return lambda a, b, z, job, c: c + size if (a, b, z, job) == (0, 1, 0, "home") else c


@pytest.mark.parametrize(
    ("old", "new"), [("c", benefit(1)), (benefit(0), benefit(1)), (benefit(1), "c")]
)
def test_an_opaque_function_is_compared_at_the_nodes(old, new):
    assert differences(household(old), household(new)).startswith("the reward at ")


def with_cash(cash):
    return {"definitions": {"cash": cash}}


def with_odds(odds):
    return {"shocks": {"e": cl.Shock([0, 1], lambda a: [odds(a), 1 - odds(a)])}}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda x: with_cash(lambda a: 1 + a + x * spike(a)), "the definition 'cash' is"),
        (lambda x: with_odds(lambda a: 0.5 + x * spike(a)), "the probabilities of 'e' is"),
        (lambda x: {"constraints": {"cap": lambda a, c: c - x * spike(a)}}, "the constraint 'cap'"),
        (lambda x: {"expectations": {"m": lambda a: x * spike(a)}}, "the expectation 'm'"),
        (lambda x: {"survival": lambda a: 1 - x * spike(a)}, "survival is"),
        (
            lambda x: {"horizon": 4, "reward": lambda a, t: a + (x * spike(a) if t == 2 else 0)},
            "the reward at t=2 is",
        ),
        (
            lambda x: (
                {"horizon": 2, "terminal": "cash"}
                | with_cash(lambda a, t: 1 + a + x * (t == 2) * spike(a))
            ),
            "the terminal value at t=2 is",
        ),
        # Only next states are ever below the domain.
        (lambda x: {"horizon": 2, "terminal": lambda a: a + x * np.minimum(a, 0)}, "the terminal"),
    ],
)
def test_the_function_that_differs_is_named_and_no_other(make, message):
    found = differences(household(**make(0.1)), household(**make(0.2)))
    assert found.startswith(message)
    assert "\n" not in found


def test_load_shows_a_node_where_the_models_differ(tmp_path):
    income = cl.MarkovChain(np.linspace(0.5, 1.5, 9), np.full((9, 9), 1 / 9))

    def saver(grant):
        return cl.Model(
            states={"a": cl.Spline(0, 20, 30, power=2), "y": income},
            controls={"c": cl.Interval(0, "cash")},
            definitions={"cash": lambda a, y: a + y + grant * (a == 0) * (y == 0.625)},
            reward=cl.CRRA("c", 2),
            transitions={"a": lambda cash, c: cash - c},
            discount=0.9,
            horizon=1,
        )

    cl.save(cl.solve(saver(0.0)), tmp_path / "file")
    with pytest.raises(cl.ModelError, match=r"'cash' at .*y=0.625.*was 0.625, and is now 0.875"):
        cl.load(tmp_path / "file", saver(0.25))


@pytest.mark.parametrize("name", MODELS)
def test_every_function_in_the_gallery_has_a_graph(name):
    graphs = json.loads(Record.of(described(small(name))).arrays["graphs"].item())
    assert [key for key, periods in graphs.items() if periods[0] is None] == []


UNARY = ["np.log({})", "np.exp({})", "np.sqrt({})", "abs({})", "np.sign({})", "-{}", "np.floor({})"]
UNARY += ["{} ** 2", "{} ** 3", "{} ** -1.0", "{} ** -2.0", "{} ** 1.5", "{} ** (1 / 3)"]
BINARY = [f"{{}} {op} {{}}" for op in "+-*/"] + ["np.maximum({}, {})", "np.minimum({}, {})"]
TERNARY = [f"np.where({{}} {op} {{}}, {{}}, {{}})" for op in ("<", "<=", ">", "==", "!=")]


def expression(rng, depth):
    if not depth or rng.random() < 0.2:
        return rng.choice(["x", "y", "p", "x", "y", "p", "(0 * p + 2)", "(0 * p - 1)"])
    pattern = rng.choice(rng.choice([UNARY, UNARY, BINARY, BINARY, TERNARY]))
    return f"({pattern.format(*(expression(rng, depth - 1) for _ in range(4)))})"


def test_expressions_with_one_meaning_have_the_same_values_and_the_same_nans():
    rng, reader, groups = random.Random(0), Reader({}), defaultdict(set)
    line = np.array([-2.0, -1.0, -0.5, 0.25, 1.0, 2.0, 4.0])
    points = dict(zip("xyp", map(np.ravel, np.meshgrid(line, line, line[line > 0])), strict=True))
    variables = {name: placeholder(x) for name, x in points.items()}
    names = {x.node.serial: name for name, x in variables.items()}
    atom = lambda name: Meaning(reader.algebra.atom(name, nonnegative=name == "p"))
    for text in sorted({expression(rng, rng.choice([2, 2, 3])) for _ in range(1500)}):
        groups[reader.read(listed(eval(text, {"np": np}, variables), names, {}), atom)].add(text)
    shared = [sorted(group) for group in groups.values() if len(group) > 1]
    assert len(shared) > 50
    for group in shared:
        results = []
        for text in group:
            try:
                with np.errstate(divide="raise", over="raise", invalid="ignore"):
                    results.append(eval(text, {"np": np}, points))
            except FloatingPointError:  # The rules are not about poles.
                continue
        for result in results[1:]:
            assert result == pytest.approx(results[0], rel=1e-9, abs=1e-9, nan_ok=True), group
