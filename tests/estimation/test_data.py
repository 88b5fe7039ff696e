"""The same observations give the same likelihood in any container, and labels set the order."""

import collections

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import colloc as cl

MODEL = cl.Model(
    states={"wear": cl.Discrete(range(4)), "wet": cl.Discrete([False, True])},
    controls={"action": cl.Choice(["run", "mend"], taste_scale=1.0)},
    reward=lambda wear, wet, action, cost, rust: (action == "mend") * (wear + rust * wet - cost),
    transitions={"wear": "wear", "wet": "wet"},
    discount=0.5,
    params={"cost": 2.0, "rust": 0.5},
)
FREE = ["cost", "rust"]
COLUMNS = {
    "wear": [0, 3, 2, 1, 3, 1, 1],
    "wet": [False, True, False, True, False, False, True],
    "action": ["run", "mend", "run", "run", "mend", "mend", "mend"],
}
GAIN = np.array(COLUMNS["wear"]) + 0.5 * np.array(COLUMNS["wet"]) - 2
LOGS = GAIN * (np.array(COLUMNS["action"]) == "mend") - np.logaddexp(0, GAIN)


def frame(columns):
    return pd.DataFrame(columns)


NULLABLE = {
    "lists": dict,
    "pandas": frame,
    "objects": lambda c: frame(c).astype(object),
    "nullable": lambda c: frame(c).convert_dtypes(),
    "arrow-backed": lambda c: frame(c).convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda c: frame(c).astype("category"),
    "multi-index": lambda c: frame(c).set_index(["wear", "wet"]),
    "series": lambda c: {n: x.iloc[:: (-1) ** k] for k, (n, x) in enumerate(frame(c).items())},
    "pandas arrays": lambda c: {name: pd.array(x) for name, x in c.items()},
    "lists with NA": lambda c: {name: list(pd.array(x)) for name, x in c.items()},
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "enum": lambda c: pl.DataFrame(c).cast({"action": pl.Enum(["mend", "run"]), "wear": pl.UInt8}),
    "polars series": lambda c: pl.DataFrame(c).to_dict(),
    "arrow": pa.table,
    "batch": pa.RecordBatch.from_pydict,
    "dictionary": lambda c: pa.table({n: pa.array(x).dictionary_encode() for n, x in c.items()}),
    "records": lambda c: frame(c).to_records(),
}
FULL = {
    "bytes": lambda c: np.array(
        [*zip(*c.values(), strict=True)], [*zip(c, ["f4", "?", "S4"], strict=True)]
    ),
    "sparse": lambda c: frame(c).astype({"wear": "Sparse[int]"}),
    "confusing names": lambda c: frame(c).assign(states=1, index=2, keys=3, iloc=4),
}


@pytest.fixture(scope="module")
def likelihood():
    return cl.Likelihood(MODEL, COLUMNS, FREE)


@pytest.mark.parametrize("container", NULLABLE | FULL)
def test_each_container_gives_the_logit_formula(container):
    f = cl.Likelihood(MODEL, (NULLABLE | FULL)[container](COLUMNS), FREE)
    assert f.contributions(f.start) == pytest.approx(LOGS)


@pytest.mark.parametrize("name", COLUMNS)
@pytest.mark.parametrize("container", NULLABLE)
def test_a_missing_entry_is_named_with_its_row(container, name):
    holed = COLUMNS | {name: [*COLUMNS[name][:4], None, *COLUMNS[name][5:]]}
    with pytest.raises(cl.ModelError, match=f"'{name}'.*row 4.*missing"):
        cl.Likelihood(MODEL, NULLABLE[container](holed), FREE)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (frame(COLUMNS).astype({"wear": "datetime64[s]"}), "not a real number"),
        (frame(COLUMNS)[["wear", "wet", "action", "wear"]], "2 columns named 'wear'"),
        (COLUMNS | {"wear": np.ma.masked_equal(COLUMNS["wear"], 2)}, "row 2.*missing"),
    ],
)
def test_a_column_that_only_looks_like_numbers_is_refused(data, message):
    with pytest.raises(cl.ModelError, match=message):
        cl.Likelihood(MODEL, data, FREE)


BACKWARDS = {"rust": 0.5, "cost": 2.0}


@pytest.mark.parametrize(
    "params",
    [
        pd.Series(BACKWARDS),
        pd.DataFrame([BACKWARDS]),
        pd.Series(BACKWARDS).to_frame("estimate"),
        pl.DataFrame([BACKWARDS]),
        pa.Table.from_pylist([BACKWARDS]),
        pd.DataFrame([BACKWARDS]).to_records(index=False)[0],
    ],
    ids=lambda params: type(params).__name__,
)
def test_parameters_and_their_gradient_go_by_label(likelihood, params):
    assert likelihood(params) == pytest.approx(-LOGS.sum())
    slopes = likelihood.gradient(params)
    assert [slopes[name] for name in FREE] == pytest.approx(likelihood.gradient([2, 0.5]))


def test_a_named_tuple_goes_by_label_and_a_bare_series_by_position(likelihood):
    point = collections.namedtuple("Point", BACKWARDS)(**BACKWARDS)
    assert likelihood(point) == likelihood(pd.Series([2, 0.5])) == pytest.approx(-LOGS.sum())
    assert likelihood.gradient(point) == pytest.approx(likelihood.gradient([2, 0.5])[::-1])


def test_other_labels_are_warned_of_or_refused(likelihood):
    with pytest.warns(cl.CollocWarning, match="read by position"):
        assert likelihood(pd.Series({"c": 2, "r": 0.5})) == pytest.approx(-LOGS.sum())
    for params in (pd.Series({"rust": 0.5, "cots": 2}), {"c": 2, "r": 0.5}, pd.Series({"cost": 2})):
        with pytest.raises(cl.ModelError, match="lack"):
            likelihood(params)


LIMITS = {"rust": (None, 0.25), "cost": (-5, 5)}


@pytest.mark.parametrize(
    "bounds",
    [
        pd.Series(LIMITS),
        pd.DataFrame(LIMITS),
        pd.DataFrame(LIMITS, index=["lower", "upper"]).T[["upper", "lower"]],
        pl.DataFrame(LIMITS),
    ],
)
def test_bounds_and_starts_go_by_label(likelihood, bounds):
    with pytest.warns(cl.CollocWarning, match="'rust' ends at its bound 0.25"):
        fit = cl.estimate(likelihood, start=pd.Series({"rust": 0.0}), bounds=bounds)
    assert likelihood.gradient(fit.params)["cost"] == pytest.approx(0, abs=1e-4)
