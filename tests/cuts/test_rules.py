"""The algebra and the rules of shape by which cuts are found, against plain arithmetic."""

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from colloc.cuts.curvature import direction, is_concave, is_nonnegative, poles
from colloc.cuts.expressions import Graph, evaluated

X = np.linspace(0.1, 3, 59)
PLAIN = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "power": np.power,
    "exp": np.exp,
    "log": np.log,
}
BINARY = st.sampled_from([*PLAIN][:6])
EXPONENTS = st.sampled_from([-2.0, -1.0, -0.5, 0.3, 0.5, 1.0, 2.0, 3.0])
TREES = st.recursive(
    st.sampled_from(["x", "x", "z", -1.5, 0.5, 1.0, 2.0]),
    lambda tree: (
        st.tuples(BINARY, tree, tree)
        | st.tuples(st.just("power"), tree, EXPONENTS)
        | st.tuples(st.sampled_from(["exp", "log"]), tree)
    ),
    max_leaves=7,
)
MANY = settings(max_examples=400)


def plainly(tree):
    """Return a formula's values along x, with nan wherever any step of it is not finite."""
    if not isinstance(tree, tuple):
        return {"x": X, "z": 0.7}.get(tree, tree) + 0 * X
    args = [*map(plainly, tree[1:])]
    with np.errstate(all="ignore"):
        values = PLAIN[tree[0]](*args)
    return np.where(np.abs(values) + np.abs(sum(args)) < 1e6, values, np.nan)


def built(graph, tree):
    if not isinstance(tree, tuple):
        return graph.variable(tree) if isinstance(tree, str) else graph.of(tree)
    with np.errstate(all="ignore"):
        return graph(tree[0], *(built(graph, part) for part in tree[1:]))


def along_x(y):
    known = {y.graph.variable("x"): X, y.graph.variable("z"): 0.7}
    with np.errstate(all="ignore"):
        return evaluated([y], known)[0] + 0 * X


@MANY
@given(TREES)
def test_simplifying_a_formula_keeps_its_values(tree):
    right = plainly(tree)
    defined = np.isfinite(right)
    found = along_x(built(Graph(1), tree))
    np.testing.assert_allclose(found[defined], right[defined], rtol=1e-7, atol=1e-7)


@MANY
@given(TREES)
@example(("power", ("add", "x", -1.5), -1.0))
def test_what_the_rules_say_of_a_shape_is_so(tree):
    graph = Graph(1)
    y, x = built(graph, tree), graph.variable("x")
    values = np.where(np.isfinite(plainly(tree)), along_x(y), np.nan)
    noise = 1e-9 * np.nanmax(np.r_[np.abs(values), 1.0])
    if is_nonnegative(y):
        assert not (values < -noise).any()
    if (way := direction(y, x)) is not None:
        steps = np.diff(values)
        assert not (way * steps < -noise if way else np.abs(steps) > noise).any()
    for base in poles([y]):
        values = np.where(along_x(base) > 0, values, np.nan)
    for weight in (1.0, -1.0) if y.op != "sum" and y.reads(x) else ():
        if is_concave(y, weight, x):
            assert not (weight * np.diff(values, 2) > noise).any()


def test_the_rules_know_the_usual_utilities():
    graph = Graph(1)
    c = graph.variable("c")
    bundle = graph("power", c, 0.6) * graph("power", graph.variable("d"), 0.4)
    assert is_concave(graph("log", c), 1.0, c)
    assert is_concave(graph("power", c, -1.5), -1.0, c)
    assert not is_concave(graph("power", c, 2.0), 1.0, c)
    assert direction(bundle, c) == 1
