"""Sweeps in turn, on threads, on processes and on a Dask cluster, and their checkpoints."""

import functools
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import colloc as cl
from colloc.estimation.sweep import sweep
from tests.slow import slow

ROOT = Path(__file__).parents[2]
SETS = [{"beta": beta} for beta in (0.9, 0.6, 0.8, 0.7)]
SHARES = pytest.approx([0.1, 0.4, 0.2, 0.3], abs=1e-6)  # With log utility, 1 - beta.
CAKE = cl.Model(
    states={"w": cl.Spline(0, 1, 10)},
    controls={"c": cl.Interval(0, "w")},
    reward=cl.CRRA("c", "gamma"),
    transitions={"w": lambda w, c: w - c},
    discount="beta",
    params={"beta": 0.9, "gamma": 1.0},
)
eaten = lambda s: s.policy("c", w=1)


def processes(count):
    return ProcessPoolExecutor(count, mp_context=multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module")
def client():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(
    scope="module", params=["serial", "threads", "processes", slow("two processes"), "dask"]
)
def executor(request):
    if workers := {"threads": 3, "processes": 1, "two processes": 2}.get(request.param):
        with (ThreadPoolExecutor if request.param == "threads" else processes)(workers) as pool:
            yield pool
    else:
        yield request.getfixturevalue("client").get_executor() if request.param == "dask" else None


@pytest.fixture(autouse=True)
def as_in_a_script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")  # So that a worker has threads to give up.
    # Workers cannot import a test file, so its functions travel whole, as a script's do.
    monkeypatch.delitem(sys.modules, __name__, raising=False)


def logging_to(folder, stop):
    """Return a function that notes its calls, and fails at 0.8 while the file 'stop' exists."""

    def function(solution):
        beta = solution.model.params["beta"]
        if beta == 0.8 and (folder / "stop").exists():
            raise stop
        with (folder / "calls").open("a") as file:
            print(beta, file=file)
        return eaten(solution)

    return function


def dying_at(beta):
    parent = os.getpid()

    def function(solution):
        if solution.model.params["beta"] == beta and os.getpid() != parent:
            os.kill(os.getpid(), 9)
        return eaten(solution)

    return function


def test_results_come_in_order_and_equal_plain_solves_to_the_bit(executor):
    results = sweep(CAKE, SETS, eaten, executor=executor)
    assert results == SHARES
    assert results == [eaten(cl.solve(CAKE.with_params(**params))) for params in SETS]


def test_failures_keep_their_places_and_give_one_warning(executor):
    sets = [{"beta": 0.9}, {"gamma": -1}, {"beta": 0.5}, {"beta": 0.8}]
    function = lambda s: eaten(s) + 0 / (s.model.params["beta"] - 0.5)
    with pytest.warns(cl.CollocWarning, match="2 of 4") as caught:
        results = sweep(CAKE, sets, function, executor=executor)
    assert len(caught) == 1
    assert [bool(result) for result in results] == [True, False, False, True]
    assert [failure.params for failure in results.failures] == sets[1:3]
    assert "gamma >= 0" in results[1].reason
    assert "ZeroDivisionError" in results[2].reason


def test_warnings_reach_the_caller_with_their_parameters(executor):
    function = lambda s: warnings.warn(f"saw {s.model.params['beta']}", FutureWarning, stacklevel=1)
    with pytest.warns(FutureWarning) as caught:
        sweep(CAKE, SETS, function, executor=executor)
    assert [str(w.message) for w in caught] == [f"at {p}: saw {p['beta']}" for p in SETS]
    assert {w.filename for w in caught} == {__file__}


def test_workers_use_one_thread_and_the_callers_settings_come_back(executor):
    def threads(_):
        from colloc.support.runtime import in_chunks

        blas = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
        used = set(in_chunks(lambda part: threading.get_ident(), 8, 1))
        return blas, used == {threading.get_ident()}

    with threadpool_limits(2, user_api="blas"):
        before = threadpool_info(), list(warnings.filters), warnings.showwarning
        results = sweep(CAKE, SETS, threads, executor=executor)
        assert (threadpool_info(), warnings.filters, warnings.showwarning) == before
    assert all(blas == {1} and (alone or executor is None) for blas, alone in results)


def test_a_killed_process_loses_no_finished_result_and_the_sweep_resumes(tmp_path):
    function = dying_at(0.8)
    with processes(1) as pool, pytest.warns(cl.CollocWarning, match="BrokenProcessPool") as caught:
        results = sweep(CAKE, SETS, function, executor=pool, checkpoint=tmp_path)
    assert len(caught) == 1
    assert results[:2] == pytest.approx([0.1, 0.4])
    assert [failure.params for failure in results.failures] == SETS[2:]
    assert len(list(tmp_path.glob("*.pkl"))) == 2
    assert sweep(CAKE, SETS, function, checkpoint=tmp_path) == SHARES


def test_a_killed_dask_worker_leaves_a_record_and_the_cluster_goes_on(client):
    with pytest.warns(cl.CollocWarning, match="KilledWorker"):
        results = sweep(CAKE, [{"beta": 0.5}], dying_at(0.5), executor=client)
    assert results[0].params == {"beta": 0.5}
    assert sweep(CAKE, SETS, eaten, executor=client) == SHARES


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame.convert_dtypes(),
        lambda frame: [row for _, row in frame.iterrows()],
        lambda frame: frame.itertuples(index=False),
        lambda frame: frame.to_records(index=False),
        lambda frame: pl.DataFrame(frame.to_dict("list")),
        lambda frame: pl.LazyFrame(frame.to_dict("list")),
        pa.Table.from_pandas,
    ],
)
def test_labelled_sets_are_read_by_label_and_a_bar_counts_them(convert, capsys):
    given = convert(pd.DataFrame({"gamma": [1, 2], "beta": [0.9, 0.81]}))
    # The share eaten is 1 - beta**(1 / gamma).
    assert sweep(CAKE, given, eaten, progress=True) == pytest.approx([0.1, 0.1], abs=1e-6)
    assert "2/2" in capsys.readouterr().err


def test_an_interrupted_sweep_solves_only_what_is_missing(tmp_path):
    function = logging_to(tmp_path, KeyboardInterrupt)
    (tmp_path / "stop").touch()
    with pytest.raises(KeyboardInterrupt):
        sweep(CAKE, SETS, function, checkpoint=tmp_path / "run")
    (tmp_path / "stop").unlink()
    resumed = sweep(CAKE, SETS[::-1], function, checkpoint=tmp_path / "run")
    assert (tmp_path / "calls").read_text().split() == ["0.9", "0.6", "0.7", "0.8"]
    assert resumed == sweep(CAKE, SETS[::-1], eaten)


def test_a_damaged_result_is_solved_again(tmp_path):
    sweep(CAKE, SETS, eaten, checkpoint=tmp_path)
    next(tmp_path.glob("*.pkl")).write_bytes(b"\x80")
    with pytest.warns(cl.CollocWarning, match="1 unreadable"):
        assert sweep(CAKE, SETS, eaten, checkpoint=tmp_path) == SHARES


def test_a_resumed_sweep_repeats_its_warnings(tmp_path):
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="and 3 more: divide by zero"):
            sweep(CAKE, SETS, lambda s: np.log(0.0), checkpoint=tmp_path)


def test_a_script_resumes_in_a_new_process(tmp_path, capsys):
    script = f"""
import pandas as pd, colloc as cl
from colloc.estimation.sweep import sweep
data, names = pd.DataFrame({{"w": [0.5, 1.0]}}), {{"c", "d", "e"}}
def function(s):
    print("solved")
    return s.policy(min(names), w=data.w.to_numpy())
sweep(cl.gallery.cake_eating(), [{{"beta": 0.9}}], function, checkpoint={str(tmp_path)!r})
"""
    exec(script, {"__name__": "__main__"})
    assert capsys.readouterr().out == "solved\n"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True) == ""


def at(w):
    return lambda s: s.policy("c", w=w)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": CAKE.with_params(gamma=2)}, "another model:\n  the parameter 'gamma'"),
        ({"model": CAKE.replace(states={"w": cl.Spline(0, 1, 12)})}, "basis for 'w'"),
        ({"model": CAKE.replace(transitions={"w": lambda w, c: 0.9 * (w - c)})}, "another model"),
        ({"method": cl.Collocation(search="golden")}, "another method"),
        ({"function": at(0.5)}, "another function"),
        ({"function": (lambda w: lambda s: -s.policy("c", w=w))(1)}, "another function"),
        ({"function": functools.partial(eaten)}, "another function"),
    ],
)
def test_the_folder_of_another_sweep_is_refused(change, message, tmp_path):
    call = {"model": CAKE, "parameter_sets": SETS[:1], "function": at(1), "checkpoint": tmp_path}
    sweep(**call)
    with pytest.raises(cl.ModelError, match=message):
        sweep(**call | change)


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("notes.txt", "", "not a checkpoint"),
        ("sweep.json", "{", "damaged"),
        ("sweep.json", json.dumps({"format": "colloc sweep", "version": 3}), "Upgrade"),
    ],
)
def test_a_foreign_damaged_or_newer_folder_is_refused(file, text, message, tmp_path):
    (tmp_path / file).write_text(text)
    with pytest.raises(cl.ModelError, match=message):
        sweep(CAKE, SETS, eaten, checkpoint=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [file]


@pytest.mark.filterwarnings("ignore:.*code of the function cannot be compared")
@pytest.mark.parametrize("version", [1, 2])
def test_a_folder_of_each_format_resumes_and_grows(version, tmp_path, monkeypatch):
    folder = shutil.copytree(ROOT / f"tests/fixtures/format{version}_sweep", tmp_path / "run")
    assert sweep(CAKE, [{"beta": 0.5}], eaten, checkpoint=folder) == pytest.approx([0.5])
    monkeypatch.setattr("colloc.estimation.worker.solve", None)
    results = sweep(CAKE, [*SETS, {"beta": 0.5}], eaten, checkpoint=folder)
    assert results == pytest.approx([0.1, 0.4, 0.2, 0.3, 0.5], abs=1e-6)
    with pytest.raises(cl.ModelError, match="another function"):
        sweep(CAKE, SETS, at(0.5), checkpoint=folder)


TAXED = CAKE.replace(
    params={**CAKE.params, "r": 0.0}, transitions={"w": lambda w, c, r: (1 - r) * (w - c)}
)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": {"w": lambda w, c, r: (1 - r / 2) * (w - c)}}, "transition of 'w'"),
        (
            {"transitions": {"w": lambda w, c, r: (0.7 if r > 0.1 else 1 - r) * (w - c)}},
            "transition of 'w'",
        ),
        (
            {"transitions": {"w": lambda w, c, r: (1 - r) * (w - c) + r * (abs(w - 0.3) < 1e-7)}},
            "another formula",
        ),
        ({"transitions": {"w": lambda w, c, r: np.vectorize(float)(w - c)}}, "transition of 'w'"),
        ({"discount": lambda beta, r: beta - r}, "the discount"),
        ({"states": {"w": lambda r: cl.Spline(0, 1 + r, 10)}}, "basis for 'w'"),
    ],
)
def test_a_model_that_differs_only_at_the_swept_values_is_refused(changes, message, tmp_path):
    sweep(TAXED, [{"r": 0.0}, {"r": 0.2}], eaten, checkpoint=tmp_path)
    changed = TAXED.replace(**changes)
    assert sweep(changed, [{"r": 0.0}], eaten, checkpoint=tmp_path) == pytest.approx([0.1])
    with pytest.raises(cl.ModelError, match=rf"another model at {{'r': 0.2}}:\n.*{message}"):
        sweep(changed, [{"r": 0.2}], eaten, checkpoint=tmp_path)


def test_a_rewritten_model_resumes(tmp_path, monkeypatch):
    first = sweep(TAXED, [{"r": 0.2}], eaten, checkpoint=tmp_path)
    monkeypatch.setattr("colloc.estimation.worker.solve", None)
    rewritten = TAXED.replace(
        transitions={"w": lambda r, c, w: w - c + (c * r - r * w if r else 0)}
    )
    assert sweep(rewritten, [{"r": 0.2}], eaten, checkpoint=tmp_path) == first


SETTINGS = """
import functools, time
import colloc as cl

WEALTH, STARTED, INCOME = {wealth}, time.time_ns(), cl.rouwenhorst(2, rho=0.5, stationary_sd=1)

def wealth():
    return WEALTH

@functools.cache
def literal():
    return {wealth}

class Options:
    table = {{"wealth": {wealth}}}

class Methods:
    @staticmethod
    def wealth():
        return {wealth}
"""


@pytest.mark.parametrize(
    "reading",
    [
        "study.inner.settings.WEALTH",
        "settings.wealth()",
        "settings.literal()",
        "settings.Options.table['wealth']",
        "settings.Methods.wealth()",
        "modules[0].WEALTH * modules[0].INCOME.stationary.sum()",
        "getattr(settings, 'wealth'.upper())",
        "imported()",
    ],
)
def test_a_changed_setting_in_the_users_module_is_refused(reading, tmp_path, monkeypatch):
    (tmp_path / "study/inner").mkdir(parents=True)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    script = f"""
def imported():
    from study.inner import settings
    return settings.WEALTH
if {reading != "imported()"}:
    import study.inner.settings
    modules = [settings := study.inner.settings]
function = lambda s: s.policy("c", w={reading})
"""

    def run(wealth, times=1):
        source = SETTINGS.format(wealth=wealth)
        source = source.replace("time.time_ns()", "0") if "getattr" in reading else source
        (tmp_path / "study/inner/settings.py").write_text(source)
        exec(script, scope := {"__name__": "__main__"})
        try:
            for _ in range(times):
                results = sweep(CAKE, SETS[:1], scope["function"], checkpoint=tmp_path / "run")
            return results
        finally:
            for name in ("study", "study.inner", "study.inner.settings"):
                del sys.modules[name]

    assert run(0.5, times=2) == run(0.5) == pytest.approx([0.05])
    with pytest.raises(cl.ModelError, match=r"another function:\n  study.inner.settings.\w+ has"):
        run(1.0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameter_sets": {"beta": [0.8, 0.9]}}, "list of dictionaries"),
        ({"parameter_sets": [0.8]}, "set 0 must be a dictionary"),
        ({"parameter_sets": [{}, {"betta": 0.8}]}, "set 1 has 'betta'.*Did you mean 'beta'"),
        ({"parameter_sets": pd.DataFrame([[1, 2]], columns=["beta"] * 2)}, "twice"),
        ({"parameter_sets": [pd.Series([1, 2], ["beta"] * 2)]}, "twice"),
        ({"parameter_sets": pd.DataFrame([[0.9]])}, "set 0 has '0'"),
        ({"function": "c"}, "call sweep"),
        ({"method": "egm"}, "method must be"),
        ({"executor": 4}, "executor must be"),
        ({"executor": ProcessPoolExecutor}, "executor must be"),
        ({"checkpoint": True}, "name of a folder"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(cl.ModelError, match=message):
        sweep(**{"model": CAKE, "parameter_sets": SETS, "function": eaten} | change)
