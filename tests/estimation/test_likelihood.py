"""The likelihood and its estimates, against Rust's table, SciPy and the binomial formulas."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import colloc as cl

ROOT = Path(__file__).parents[2]
RUST = ROOT.parent / "shared" / "data" / "rust_group4.csv"
MODEL, FREE = cl.gallery.bus_engine(), ["replacement_cost", "theta"]
read_buses = runpy.run_path(str(ROOT / "examples" / "bus_engines.py"))["read_buses"]


@pytest.fixture(scope="module")
def data():
    return cl.simulate(cl.solve(MODEL), 200, agents=100, seed=0)


@pytest.fixture
def likelihood(data):
    return cl.Likelihood(MODEL, data, FREE)


@pytest.mark.skipif(not RUST.exists(), reason="Rust's bus data are not part of the project")
def test_rusts_table_ix_is_reproduced_to_its_printed_digits():
    data = read_buses(RUST)
    full = cl.Likelihood(MODEL, data, [*FREE, "p0", "p1"], shocks=["increment"])
    fit = cl.estimate(full, start=[5, 1, 0.35, 0.6])
    assert [round(fit.params[name], 3) for name in FREE] == [10.075, 2.293]
    assert [round(fit.standard_errors[name], 3) for name in FREE] == [1.582, 0.639]
    assert round(fit.value, 3) == 3304.155
    assert round(cl.estimate(cl.Likelihood(MODEL, data, FREE), start=[5, 1]).value, 3) == 163.584


def test_known_parameters_are_recovered_and_scipy_agrees(likelihood):
    fit = cl.estimate(likelihood, start=[4, 1])
    for name in FREE:
        assert abs(fit.params[name] - MODEL.params[name]) < 3 * fit.standard_errors[name] < 2.5
    found = minimize(likelihood, [4, 1], jac=likelihood.gradient)
    assert found.x == pytest.approx(list(fit.params.values()), rel=1e-4)


def test_scores_are_the_slopes_of_the_contributions(likelihood):
    x, logs = np.array([9.0, 2.0]), likelihood.contributions
    slopes = np.column_stack([(logs(x + h) - logs(x - h)) / 2e-4 for h in 1e-4 * np.eye(2)])
    assert np.abs(likelihood.scores(x) - slopes).max() < 1e-4


@pytest.mark.parametrize("errors", ["outer", "hessian", "sandwich"])
def test_a_static_logit_has_its_textbook_standard_errors(errors):
    model = cl.Model(
        states={"x": cl.Discrete([1, 2, 3])},
        controls={"d": cl.Choice([0, 1], taste_scale=1.0)},
        reward=lambda x, d, b: b * x * d,
        transitions={"x": "x"},
        discount=0.5,
        params={"b": 0.1},
    )
    # No logit fits these shares, so the three formulas differ.
    x, d = np.repeat([1, 1, 2, 2, 3, 3], [5, 45, 10, 40, 25, 25]), np.zeros(150)
    d[np.r_[5:50, 60:100, 125:150]] = 1
    fit = cl.estimate(cl.Likelihood(model, {"x": x, "d": d}, ["b"]), errors=errors)
    p = 1 / (1 + np.exp(-fit.params["b"] * x))
    outer, hessian = ((d - p) ** 2 * x**2).sum(), (p * (1 - p) * x**2).sum()
    variance = {"outer": 1 / outer, "hessian": 1 / hessian, "sandwich": outer / hessian**2}
    assert (d - p) @ x == pytest.approx(0, abs=1e-3)
    assert fit.standard_errors["b"] == pytest.approx(variance[errors] ** 0.5, rel=1e-5)


def test_an_unsolvable_point_gets_the_penalty_once_and_the_run_goes_on(data):
    f = cl.Likelihood(MODEL, data, ["p0"], penalty=1e7)
    before = f(f.start)
    assert (f([0.9]), f.gradient([0.9])[0], f.failures) == (1e7, 0, 1)
    assert "0.9" in f.last_failure
    assert f(f.start) == pytest.approx(before, abs=1e-6)
    with pytest.raises(cl.ConvergenceError, match="every start"):
        cl.estimate(f, start=[0.9])


def test_more_starts_rescue_a_first_that_fails(data):
    f = cl.Likelihood(MODEL, data, ["p0"], shocks=["increment"])
    fit = cl.estimate(f, start=[0.9], bounds={"p0": (0.05, 0.95)}, starts=5)
    assert fit.failures > 0
    assert fit.params["p0"] == pytest.approx(MODEL.params["p0"], abs=0.005)


def test_a_bound_that_binds_is_kept_and_reported(likelihood):
    with pytest.warns(cl.CollocWarning, match="'theta' ends at its bound"):
        fit = cl.estimate(likelihood, bounds={"theta": (None, 1.5)})
    found = minimize(lambda x: likelihood([x[0], 1.5]), [8], method="Nelder-Mead")
    assert list(fit.params.values()) == pytest.approx([found.x[0], 1.5], rel=1e-4)


def test_the_scale_of_utility_is_not_identified(data):
    with pytest.warns(cl.CollocWarning, match="'taste_scale' are not identified"):
        fit = cl.estimate(cl.Likelihood(MODEL, data, [*FREE, "taste_scale"]))
    assert fit.standard_errors["taste_scale"] == np.inf


@pytest.mark.parametrize("container", [dict, pd.DataFrame])
@pytest.mark.parametrize("column", ["mileage", "replace", "increment"])
@pytest.mark.parametrize("entry", [np.nan, None, 90, -1, 0.5, np.inf, "many"])
def test_a_faulty_entry_is_named_with_its_column_and_row(container, column, entry):
    data = {"mileage": [0, 1, 2, 3], "replace": [0, 0, 0, 1], "increment": [1, 1, 1, 0]}
    data[column][2] = entry
    with pytest.raises(cl.ModelError, match=f"'{column}'.*row 2"):
        cl.Likelihood(MODEL, container(data), FREE, shocks=["increment"])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"mileage": [1]}, "no column 'replace'"),
        ({"mileage": [1], "replace": [0, 1]}, "'mileage' has 1 row"),
        ({"mileage": [], "replace": []}, "0 rows|no rows"),
        ([[1, 0]], "DataFrame"),
    ],
)
def test_a_faulty_table_is_explained(data, message):
    with pytest.raises(cl.ModelError, match=message):
        cl.Likelihood(MODEL, data, FREE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_example_reads_a_spreadsheets_file(tmp_path, encoding):
    text = "Büsse\r\n Period ;STATE;Usage;decision\r\n0;0;;0\r\n;;;\r\n\r\n1; 12,0 ;2,00;1\r\n"
    (path := tmp_path / "buses.csv").write_bytes(text.encode(encoding))
    found = {name: column.tolist() for name, column in read_buses(path).items()}
    assert found == {"mileage": [12], "increment": [2], "replace": [1]}


@pytest.mark.parametrize("row", ["1,2.5,1,0", "1,2,,0", "1,90,1,0", "1,2,1", "1,2,0,1,0"])
def test_the_example_names_a_line_that_it_cannot_read(tmp_path, row):
    (path := tmp_path / "buses.csv").write_text(f"period,state,usage,decision\n\n{row}\n")
    with pytest.raises(ValueError, match="line 3"):
        read_buses(path)


def stock_keeper(cost, **changes):
    """Nested choices, one that is infeasible, a chain, and chances that depend on the choice."""
    return cl.Model(
        states={"x": cl.Discrete(range(5)), "z": cl.MarkovChain([1, 2], [[0.8, 0.2], [0.3, 0.7]])},
        controls={"buy": cl.Choice([0, 1], taste_scale=1.0), "care": cl.Choice([0, 1], "scale")},
        shocks={"loss": cl.Shock([0, 1], lambda care, p: [1 - p / (1 + care), p / (1 + care)])},
        definitions={"cost": cost, "price": lambda a: 1 + a},
        reward=lambda x, z, buy, care, cost, price: np.where(
            x + buy > 4, -np.inf, z * np.sqrt(x) - cost - price * buy - 0.3 * care
        ),
        transitions={"x": lambda x, buy, loss: np.clip(x + buy - loss, 0, 4)},
        discount="beta",
        params={"a": 1e-12, "b": 0.4, "p": 0.6, "beta": 0.9, "scale": 0.5},
    ).replace(**changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"cost": lambda x, b: b * x},
        {"cost": lambda x, b: (b if b > 0 else 0.0) * x},
        {"cost": lambda x, b: (b * np.arange(5.0))[x]},
        {"cost": lambda x, b: b * x, "present_bias": 0.8},
        {
            "cost": lambda x, b: b * x,
            "reward": cl.CRRA(lambda x, z, buy, cost, price: 4 + z * x - cost - price * buy, 2),
        },
    ],
    ids=["traced", "branching", "table", "present bias", "crra"],
)
def test_scores_of_a_finite_model_are_the_slopes_of_its_contributions(changes):
    model = stock_keeper(**changes)
    data = cl.simulate(cl.solve(model), 50, agents=20, seed=1)
    f = cl.Likelihood(model, data, list(model.params), shocks=["loss"])
    logs = lambda h: f.contributions(f.start + h) - f.contributions(f.start - h)
    slopes = np.column_stack([(8 * logs(h) - logs(2 * h)) / 12e-3 for h in 1e-3 * np.eye(5)])
    np.testing.assert_allclose(f.scores(f.start), slopes, atol=2e-6)
