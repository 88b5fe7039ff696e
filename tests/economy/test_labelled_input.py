"""Every entry point reads labels and dates alike, in pandas, polars, Arrow and dictionaries."""

import datetime
import functools
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import colloc as cl

SIZE = 6
GOOD = cl.MarkovChain([0, 1], [[0.7, 0.3], [0.4, 0.6]])
STOCK = cl.Model(
    states={"x": cl.Spline(0, 10, 8), "good": GOOD},
    controls={"c": cl.Interval(0, 1)},
    reward=lambda c, aim: -((c - aim) ** 2),
    transitions={"x": lambda x, good, c, gift: 0.5 * x + good + c + gift},
    discount=0.5,
    params={"aim": 0.5, "gift": 0.25},
)
MENDING = cl.Model(
    states={"good": lambda stay: cl.MarkovChain([0, 1], [[stay, 1 - stay], [0.4, 0.6]])},
    controls={"act": cl.Choice([0, 1], taste_scale=1.0)},
    reward=lambda good, act: good * act,
    discount=0.5,
    params={"stay": 0.7},
)
AR1 = {"rho": 0.5, "innovation_sd": 0.1}


@functools.cache
def solution():
    return cl.solve(STOCK)


@functools.cache
def steady():
    economy = cl.Economy(
        None,
        unknowns={"Y": (-5, 5)},
        targets={"law": lambda Y, last_Y, Z, G: Y - 0.5 * last_Y - Z - 2 * G},
        params={"Z": 0.0, "G": 0.0, "rho": 0.9},  # A frame of shocks has this name too.
    )
    return cl.equilibrium(economy)


def cycle(shocks=None, **options):
    return cl.fluctuations(
        steady(), {"Z": AR1} if shocks is None else shocks, periods=40, **options
    )


def second_row(frame):
    x = np.asarray(frame["x"], float)
    return [x.mean(), (x**2).mean()]


def from_data(data, **options):
    options = {
        "panel": "id",
        "given": ["good"],
        "copies": 1,
        "draws": 2,
        "weights": [1, 1],
    } | options
    return cl.Moments.from_data(STOCK, second_row, data, ["aim"], **options)


GOODS, IDS = [1, 1, 0, 1, 0, 0], [7] * SIZE
# By entry point: some columns in order of date, and what it makes of them.
SERIES = {
    "transition": (
        {"Z": [0.3, 0.1, 0.2, 0.0, 0.0, 0.0], "G": [0.0, 0.1, 0.0, 0.4, 0.0, 0.0]},
        lambda data: cl.transition(steady(), data, periods=30)["Y"],
    ),
    "evolve": ({"good": GOODS}, lambda data: cl.evolve(solution(), data, n=9)["x"]),
    "simulate": ({"good": GOODS}, lambda data: cl.simulate(solution(), SIZE, given=data)["x"]),
    "Moments": (
        {"good": GOODS},
        lambda data: cl.Moments(
            STOCK, lambda paths: paths["x"], np.zeros(SIZE), ["aim"], periods=SIZE, given=data
        ).values([0.5]),
    ),
    "likelihood": (
        {"Y": [0.3, 0.1, -0.2, 0.5, 0.0, 0.2]},
        lambda data: cycle().likelihood(data, "Y", free="G")([0.0]),
    ),
}
PANELS = {
    "Likelihood": (
        {"id": IDS, "good": GOODS, "act": [0, 1, 1, 0, 0, 1]},
        lambda data: cl.Likelihood(MENDING, data, ["stay"], panel="id", moves=True)([0.8]),
    ),
    "from_data": (
        {"id": IDS, "good": GOODS, "x": [1.0, 2.0, 4.0, 3.0, 5.0, 6.0]},
        lambda data: from_data(data).values([0.5]),
    ),
}
ENTRIES = SERIES | PANELS
QUARTERS = pd.period_range("2019Q3", periods=SIZE + 1, freq="Q")
CALENDARS = {
    "counts": list(range(SIZE + 1)),
    "years": [1990 + 5 * k for k in range(SIZE + 1)],
    "fractions": [2019.5 + k / 4 for k in range(SIZE + 1)],
    "days": [datetime.date(2020, 2, 26) + datetime.timedelta(k) for k in range(SIZE + 1)],
    "month ends": list(
        pd.date_range("2019-11-30", periods=SIZE + 1, freq=pd.offsets.MonthEnd()).to_pydatetime()
    ),
    "quarters": [str(quarter) for quarter in QUARTERS],
    "quarters first": [f"Q{quarter.quarter} {quarter.year}" for quarter in QUARTERS],
    "iso": [str(quarter.start_time.date()) for quarter in QUARTERS],
    "working days": list(pd.bdate_range("2020-01-01", periods=SIZE + 1).date),
    "coded months": [201910, 201911, 201912, 202001, 202002, 202003, 202004],
}
SPELLINGS = {
    "lists": dict,
    "pandas": pd.DataFrame,
    "index": lambda c: pd.DataFrame(c).set_index("date"),
    "series": lambda c: dict(pd.DataFrame(c).set_index("date").items()),
    "records": lambda c: pd.DataFrame(c).to_records(index=False),
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "polars columns": lambda c: pl.DataFrame(c).to_dict(),
    "arrow": pa.table,
    "batch": pa.RecordBatch.from_pydict,
}
calendars, spellings = st.sampled_from([*CALENDARS]), st.sampled_from([*SPELLINGS])
orders = st.permutations(range(SIZE))


def written(entry, dates, spelling, order):
    columns = {"date": dates} | ENTRIES[entry][0]
    return SPELLINGS[spelling]({name: [x[k] for k in order] for name, x in columns.items()})


@functools.cache
def plain(entry):
    columns, run = ENTRIES[entry]
    return run(columns)


@pytest.mark.parametrize("entry", ENTRIES)
@given(calendars, spellings, orders)
def test_dated_rows_in_any_order_and_library_give_what_plain_lists_do(
    entry, calendar, spelling, order
):
    found = ENTRIES[entry][1](written(entry, CALENDARS[calendar], spelling, order))
    assert found == pytest.approx(plain(entry))


@pytest.mark.parametrize("entry", ENTRIES)
@given(calendars, spellings, orders)
def test_a_repeated_date_is_refused(entry, calendar, spelling, order):
    dates = [CALENDARS[calendar][k] for k in (0, 1, 2, 2, 3, 4)]
    with pytest.raises(cl.ModelError, match=r"repeat|another row"):
        ENTRIES[entry][1](written(entry, dates, spelling, order))


@pytest.mark.parametrize("entry", SERIES)
@given(calendars, spellings, orders)
def test_a_date_that_is_left_out_is_refused(entry, calendar, spelling, order):
    dates = [CALENDARS[calendar][k] for k in (0, 1, 2, 4, 5, 6)]
    with pytest.raises(cl.ModelError, match="follows"):
        ENTRIES[entry][1](written(entry, dates, spelling, order))


@pytest.mark.parametrize("entry", ENTRIES)
@settings(max_examples=10)
@given(calendars, st.sampled_from(["lists", "pandas", "index", "polars", "arrow"]))
def test_a_blank_date_is_refused(entry, calendar, spelling):
    dates = [None if k == 2 else date for k, date in enumerate(CALENDARS[calendar])]
    with pytest.raises(cl.ModelError, match="missing in row 2"):
        ENTRIES[entry][1](written(entry, dates, spelling, range(SIZE)))


def test_the_plain_answers_are_those_by_hand():
    columns = SERIES["transition"][0]
    push = np.add(columns["Z"], 2 * np.array(columns["G"]))
    assert plain("transition")[:SIZE] == pytest.approx(np.convolve(push, 0.5 ** np.arange(6))[:6])
    x = plain("simulate")[:, 0]
    assert x[1:] == pytest.approx(0.5 * x[:-1] + GOODS[:-1] + 0.75)


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize(
    "dated",
    [
        lambda x: x.set_axis(QUARTERS[:SIZE]),
        lambda x: x.set_axis(QUARTERS[:SIZE].to_timestamp().date),
        lambda x: x.assign(when=QUARTERS[:SIZE]),
        lambda x: x.assign(observed_on=QUARTERS[:SIZE].to_timestamp().tz_localize("UTC")),
        lambda x: x.assign(Year=QUARTERS.year[:SIZE] * 1.0, Quarter=QUARTERS.quarter[:SIZE]),
        lambda x: x.set_axis([QUARTERS.year[:SIZE], QUARTERS.quarter[:SIZE]]).rename_axis(
            ["year", "quarter"]
        ),
    ],
)
def test_dates_are_found_wherever_pandas_holds_them(entry, dated):
    columns, run = ENTRIES[entry]
    assert run(dated(pd.DataFrame(columns)).iloc[[3, 0, 5, 1, 4, 2]]) == pytest.approx(plain(entry))


def test_a_gap_in_a_panels_dates_is_one_in_its_periods():
    columns, run = PANELS["Likelihood"]
    kept = [0, 1, 2, 4, 5, 6]
    assert run(columns | {"year": [1990 + 2 * k for k in kept]}) == run(columns | {"t": kept})
    assert run(columns | {"born": [datetime.date(1950, 1, 1)] * SIZE}) == plain("Likelihood")


Z = pd.Series([0.3, 0.1, 0.0], QUARTERS[:3])


@pytest.mark.parametrize(
    "changes",
    [
        {"Z": Z[::-1], "G": 0.0},
        {"Z": Z, "G": 0 * Z[:2]},
        {"Z": Z, "G": [0, 0]},
        {"Z": Z[::-1].to_dict()},
        {"Z": Z[::-1].to_frame()},
        {"Z": Z.set_axis(pd.period_range("2020", periods=3, freq="Y"))[::-1]},
        {"Z": Z.set_axis(pd.date_range("2020", periods=3, freq="28D"))[::-1]},
        {"Z": Z.set_axis(pd.to_timedelta([0, 1, 2], "D"))[::-1]},
        {"Z": pl.DataFrame({"date": [2, 0, 1], "level": [0.0, 0.3, 0.1]})},
        {"date": [2, 0, 1], "Z": [0.0, 0.3, 0.1], "G": 0.0},
        Z[::-1].rename("Z"),
        pd.DataFrame({"Z": Z.tolist(), "G": 0.0}).set_index("Z"),
        pa.Table.from_pandas(Z.to_timestamp()[::-1].to_frame("Z")),
    ],
)
def test_one_path_may_be_written_in_many_ways(changes):
    found = cl.transition(steady(), changes, periods=30)["Y"]
    assert found[:3] == pytest.approx([0.3, 0.25, 0.125])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"Z": Z, "G": Z[1:]}, "not aligned: 'G' has 2019Q4 where 'Z' has 2019Q3"),
        ({"Z": pd.Series([0.1, 0, 0]), "G": pd.Series([0.1, 0], [1, 2])}, "not aligned"),
        ({"date": ["2019Q3", "2019Q4", "2020Q1"], "Z": Z[::-1]}, "not aligned"),
        ({"Z": Z[::-1], "G": [0.1, 0, 0]}, "'G' has none"),
        ({"Z": Z.iloc[[0, 0, 1]]}, "repeat 2019Q3"),
        ({"Z": pd.Series([0.1, 0, 0], [2, 0, 1])}, "0 follows 2. Sort them"),
        ({"Z": Z.where(Z != 0.1)}, "nan at date 2019Q4"),
        ({"Z": np.ma.masked_equal([0.3, 9, 0], 9)}, "nan at date 1"),
        (pd.Series([0.1, 0.2], ["Z", "Z"]), "'Z' twice"),
        ({"date": [0, 1], "Z": [[1], [1, 2]]}, "ragged"),
        (pd.DataFrame([[0.1, 0.2]], columns=["Z", "Z"]), "2 columns named 'Z'"),
        (pa.table([[0.1], [0.2]], ["Z", "Z"]), "twice"),
    ],
)
def test_paths_that_contradict_their_labels_are_refused(changes, words):
    with pytest.raises(cl.ModelError, match=words):
        cl.transition(steady(), changes, periods=30)


@pytest.mark.parametrize(
    ("labels", "words"),
    [([4, 5], "labelled from 4"), ([0, 10], "from 0 to 10"), (["boom", "bust"], "cannot be read")],
)
def test_labels_that_a_path_does_not_follow_are_reported(labels, words):
    with pytest.warns(cl.CollocWarning, match=words):
        cl.transition(steady(), {"Z": pd.Series([0.1, 0.0], labels)}, periods=30)


@pytest.mark.parametrize(
    "shocks",
    [
        {"Z": pd.Series(AR1)[::-1]},
        {"Z": pl.DataFrame([AR1])},
        {"Z": lambda G: pd.Series(AR1)},
        pd.DataFrame({"Z": AR1}),
        pd.DataFrame({"Z": AR1}).T,
        pd.DataFrame({"Z": AR1, "G": {"rho": 0.1, "stationary_sd": 0.0}}),
        pl.DataFrame([{"shock": "Z"} | AR1]),
        pd.DataFrame([AR1 | {"shock": "Z"}]),
        pa.table({"term": [*AR1], "Z": [*AR1.values()]}),
        {"Z": pd.Series(0.1 * 0.5 ** np.arange(40))},
        pl.DataFrame({"lag": range(40), "Z": 0.1 * 0.5 ** np.arange(40)}).reverse(),
    ],
)
def test_a_shock_is_read_by_its_labels(shocks):
    assert cycle(shocks).weights("Z")[:, 0] == pytest.approx(0.1 * 0.5 ** np.arange(40))


@pytest.mark.parametrize(
    ("process", "words"),
    [
        (pd.Series({"persistence": 0.5, "sigma": 0.1}), "needs 'rho'"),
        (pd.Series([0.5, 0.1], ["rho", "rho"]), "twice"),
        (pd.Series([0.5, 0.1], [1, 0]), "0 follows 1"),
        (pd.Series([0.5, 0.1], [2, 3]), "start at 2"),
    ],
)
def test_a_shock_whose_labels_say_something_else_is_refused(process, words):
    with pytest.raises(cl.ModelError, match=words):
        cycle({"Z": process})


NAMED = {
    "series": pd.Series,
    "row": lambda x: pd.DataFrame([x]),
    "column": lambda x: pd.Series(x).to_frame("value"),
    "polars row": lambda x: pl.DataFrame([x]),
    "polars column": lambda x: pl.DataFrame({"name": [*x], "value": [*x.values()]}),
    "arrow": lambda x: pa.Table.from_pylist([x]),
}


@pytest.mark.parametrize("form", NAMED.values(), ids=NAMED)
def test_numbers_by_name_come_in_any_container(form):
    path = cl.transition(steady(), {}, periods=30, last=form({"last_Y": 0.0, "Y": 1.0}))
    assert path["Y"][:2] == pytest.approx([0.5, 0.25])
    shocks = {"Z": {"rho": "r", "innovation_sd": "s"}}
    found = cycle(shocks, params=form({"s": 0.1, "r": 0.5}), noise=form({"Y": 0.2, "G": 0.3}))
    assert (found.std("Z"), found.noise("Y")) == pytest.approx((0.1 / 0.75**0.5, 0.2))
    f = found.likelihood({"Y": [0.1, 0.3]}, "Y", free=["r", "s"])
    assert f(form({"s": 0.2, "r": 0.4})) == f([0.4, 0.2])


SETS = pd.DataFrame({"gift": [0.0, 1.0], "aim": [0.2, 0.7]})


def aims(sets):
    return cl.sweep(STOCK, sets, lambda s: s.policy("c", x=1, good=0) + s.model.params["gift"])


@pytest.mark.parametrize(
    "sets",
    [
        SETS.to_dict("records"),
        SETS.set_index("aim"),
        SETS.set_index(["aim", "gift"]),
        SETS.set_index("aim", drop=False),
        SETS.set_axis(pd.Index(["low", "high"], name="scenario")),
        pa.Table.from_pandas(SETS.set_index("aim")),
        pa.Table.from_pandas(SETS.set_axis([9, 4])),
        pa.RecordBatch.from_pandas(SETS),
        pl.DataFrame(SETS.to_dict("list")),
    ],
)
def test_a_sweep_finds_its_parameters_in_columns_and_in_the_index(sets):
    assert aims(sets) == pytest.approx([0.2, 1.7])


def test_an_index_that_a_sweep_cannot_use_is_reported():
    with pytest.warns(cl.CollocWarning, match="Did you mean 'aim'"):
        aims(SETS.set_index("aim").rename_axis("aims"))
    with pytest.raises(cl.ModelError, match="'aim' twice"):
        aims(SETS.set_index("aim").assign(aim=0.5))


def test_agents_are_matched_by_their_labels():
    first = pd.DataFrame({"x": [1.0, 2.0], "good": [0, 1]}, ["ann", "bob"])
    history = pd.DataFrame({"bob": [1, 1, 0], "ann": [0, 0, 1]})
    apart = {"x": first.x, "good": first.good[::-1]}
    for initial in (first, apart):
        paths = cl.simulate(solution(), 3, agents=2, initial=initial, given={"good": history})
        assert paths["x"][0].tolist() == [1, 2]
        assert paths["good"].T.tolist() == [[0, 0, 1], [1, 1, 0]]
    with pytest.raises(cl.ModelError, match="same labels"):
        cl.simulate(solution(), 3, initial=first, given={"good": history.add_prefix("mr ")})


def test_a_history_starts_when_its_agents_do():
    lives, history = cl.solve(STOCK.replace(horizon=5), check=None), pd.Series([1, 0], [2, 3])
    paths = cl.simulate(lives, 2, initial={"t": 2}, given={"good": history})
    assert paths["good"].ravel().tolist() == [1, 0]
    with pytest.raises(cl.ModelError, match="starts at 2"):
        cl.simulate(lives, 2, given={"good": history})


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_population_evolves_from_the_rows_of_a_frame(frame):
    first = frame({"name": ["ann", "bob"], "x": [1.0, 3.0]})
    assert cl.evolve(solution(), {"good": GOODS}, initial=first)["x"][0] == pytest.approx(2)


def fit():
    data = cl.simulate(cl.solve(MENDING), 20, agents=5, seed=0)
    return cl.estimate(cl.Likelihood(MENDING, data, ["stay"], panel="agent", moves=True))


PANEL, ROWS = PANELS["from_data"][0], pd.DataFrame({"x": [1.0, 2.0]})
COUNTS = {
    "simulated periods": lambda n: cl.simulate(solution(), n),
    "agents": lambda n: cl.simulate(solution(), 2, agents=n),
    "agents from a frame": lambda n: cl.simulate(solution(), 2, agents=n, initial=ROWS),
    "first states": lambda n: cl.simulate(solution(), 2, initial={"x": range(n)}),
    "history": lambda n: cl.simulate(solution(), 2, given={"good": range(n)}),
    "stationary points": lambda n: cl.stationary(solution(), n=n),
    "evolved points": lambda n: cl.evolve(solution(), {"good": GOODS}, n=n),
    "evolved dates": lambda n: cl.evolve(solution(), {"good": range(n)}),
    "jacobians": lambda n: cl.jacobians(solution(), "aim", "x", n),
    "given prices": lambda n: cl.transition(solution(), {"aim": [0.6, 0.5]}, periods=n),
    "transition": lambda n: cl.transition(steady(), {"Z": [0.1, 0]}, periods=n),
    "path": lambda n: cl.transition(steady(), {"Z": range(n)}),
    "fluctuations": lambda n: cl.fluctuations(steady(), {"Z": AR1}, periods=n),
    "weights": lambda n: cycle({"Z": range(n)}),
    "simulated dates": lambda n: cycle().simulate(n),
    "observed dates": lambda n: cycle().likelihood({"Y": range(n)}, "Y", free="G"),
    "moments": lambda n: cl.Moments(STOCK, second_row, [0, 0], ["aim"], periods=2, agents=n),
    "copies": lambda n: from_data(PANEL, copies=n),
    "resamples": lambda n: from_data(PANEL, draws=n),
    "span": lambda n: from_data(PANEL | {"t": [0, 1, 2, 3, 4, min(n, 10**300)]}),
    "band": lambda n: fit().band(lambda s: s.value(good=0), draws=n),
    "sweep": lambda n: cl.sweep(STOCK, range(n), len),
}


@pytest.mark.parametrize("count", [10**10, 10**30, 10**400], ids=["1e10", "1e30", "1e400"])
@pytest.mark.parametrize("what", COUNTS)
def test_an_absurd_count_is_refused(what, count):
    with pytest.raises(cl.ModelError, match=r"size limit|finite number|too large"):
        COUNTS[what](count)


@pytest.mark.parametrize("what", ["given prices", "transition", "fluctuations", "jacobians"])
def test_dates_are_counted_with_what_each_holds_before_that_is_allocated(what, monkeypatch):
    monkeypatch.setenv("COLLOC_MAX_NODES", "100000")
    COUNTS[what](40)
    tracemalloc.start()
    try:
        with pytest.raises(cl.ModelError, match="size limit"):
            COUNTS[what](200_000)
        assert tracemalloc.get_traced_memory()[1] < 3e7
    finally:
        tracemalloc.stop()
