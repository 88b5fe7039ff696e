"""A checkpoint knows its function in a later process, and a worker sees what its parent saw."""

import importlib
import json
import multiprocessing
import random
import sys
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pytest
from scipy import sparse, stats

import colloc as cl
from colloc.estimation.digest import deep_digests

CAKE, SETS = cl.gallery.cake_eating(gamma=1), [{"beta": 0.9}]
HOUSEHOLD = """
import threading, types
import numpy as np

SURVIVAL, ARRAY, OPTIONS = 1.0, np.ones(1), types.SimpleNamespace(survival=1.0)
LOCK, GUARDED = threading.Lock(), {"lock": threading.Lock(), "survival": 1.0}

class Settings:
    survival = 1.0

def helper(survival=1.0):
    return survival

def other_helper():
    return 0.8

def discount(beta):
    return SURVIVAL * beta

def seen(solution):
    import colloc_test_rates as rates
    with LOCK:
        return ARRAY[0] * OPTIONS.survival * Settings.survival * helper() * rates.SURVIVAL

def eaten(distribution):
    return [SURVIVAL * distribution.mean("c")[0]]

def guarded(solution):
    return GUARDED["survival"]
"""
CHANGES = {
    "array": lambda module: module.ARRAY.fill(0.8),
    "object": lambda module: setattr(module.OPTIONS, "survival", 0.8),
    "class": lambda module: setattr(module.Settings, "survival", 0.8),
    "default": lambda module: setattr(module.helper, "__defaults__", (0.8,)),
    "function": lambda module: setattr(module, "helper", module.other_helper),
    "import": lambda _: setattr(importlib.import_module("colloc_test_rates"), "SURVIVAL", 0.8),
}


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    folder = tmp_path_factory.mktemp("modules")
    (folder / "colloc_test_household.py").write_text(HOUSEHOLD)
    (folder / "colloc_test_rates.py").write_text("SURVIVAL = 1.0\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
            yield pool


@pytest.fixture
def household(pool):
    yield importlib.import_module("colloc_test_household")
    for name in ("colloc_test_household", "colloc_test_rates"):
        sys.modules.pop(name, None)


@pytest.mark.slow
def test_a_worker_solves_the_model_that_its_parent_has(household, pool):
    for household.SURVIVAL in (0.8, 0.5):
        model = CAKE.replace(discount=household.discount)
        eaten = cl.sweep(model, SETS, lambda s: s.policy("c", w=1), executor=pool)
        assert eaten == pytest.approx([1 - household.SURVIVAL * 0.9])


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_worker_sees_a_change_made_after_it_began(change, household, pool):
    assert cl.sweep(CAKE, SETS, household.seen, executor=pool) == [1.0]
    change(household)
    assert cl.sweep(CAKE, SETS, household.seen, executor=pool) == [0.8]


@pytest.mark.slow
def test_a_change_that_cannot_travel_is_named(household, pool):
    assert cl.sweep(CAKE, SETS, household.guarded, executor=pool) == [1.0]
    household.GUARDED["survival"] = 0.8
    with pytest.warns(cl.CollocWarning, match="'GUARDED' in 'colloc_test_household' differs"):
        assert cl.sweep(CAKE, SETS, household.guarded, executor=pool).failures


@pytest.mark.slow
def test_the_starts_of_an_estimate_see_a_changed_setting(household, pool):
    household.SURVIVAL = 0.5
    cake = cl.gallery.cake_eating(gamma=1).replace(horizon=2, entrants={"w": 0.5})
    objective = cl.Moments(cake, household.eaten, [0.25 / 1.8], free=["beta"], n=20)
    fit = cl.estimate(objective, bounds={"beta": (0.5, 0.99)}, starts=2, executor=pool)
    assert fit.params["beta"] == pytest.approx(0.8, rel=1e-4)


def holding(thing):
    return lambda solution: thing and solution.iterations


USES = {
    "frozen": (lambda: stats.lognorm(0.5), lambda x: x.rvs()),
    "family": (lambda: stats.norm, lambda x: x.rvs()),
    "joint": (lambda: stats.multivariate_normal([0, 0]), lambda x: x.rvs()),
    "shock": (lambda: cl.equiprobable(3, stats.norm()), lambda _: stats.norm.rvs()),
    "random": (lambda: random.gauss, lambda x: x(0, 1)),
    "sparse": (lambda: sparse.csr_array(np.eye(2)), lambda x: x.sum()),
    "ufunc": (lambda: numba.vectorize(lambda x: x + 1), lambda x: x(1.0)),
    "lock": (multiprocessing.Lock, id),
}


@pytest.mark.parametrize(("make", "use"), USES.values(), ids=USES)
def test_a_sweep_resumes_whatever_was_drawn_or_cached_since(make, use, tmp_path, monkeypatch):
    thing = make()
    first = cl.sweep(CAKE, SETS, holding([thing]), checkpoint=tmp_path)
    use(thing)
    monkeypatch.setattr("colloc.estimation.worker.solve", None)
    assert cl.sweep(CAKE, SETS, holding([thing]), checkpoint=tmp_path) == first


@pytest.mark.parametrize(
    ("was", "now"),
    [
        (stats.lognorm(0.5), stats.lognorm(0.6)),
        (stats.norm(1), stats.expon(1)),
        (np.random.default_rng(0), np.random.default_rng(1)),
        (sparse.csr_array(np.eye(2)), sparse.csr_array(np.eye(2)[::-1])),
    ],
)
def test_another_distribution_seed_or_matrix_is_still_refused(was, now, tmp_path):
    cl.sweep(CAKE, SETS, holding([was]), checkpoint=tmp_path)
    with pytest.raises(cl.ModelError, match="another function"):
        cl.sweep(CAKE, SETS, holding([now]), checkpoint=tmp_path)


def test_a_folder_with_the_released_hashes_resumes(tmp_path):
    function = holding([stats.lognorm(0.5)])
    first = cl.sweep(CAKE, SETS, function, checkpoint=tmp_path)
    header = json.loads((tmp_path / "sweep.json").read_text())
    del header["digests"]
    for key, code in (("function code", True), ("function data", False)):
        header[key] = deep_digests(function, code=code, released=True)[0]
    (tmp_path / "sweep.json").write_text(json.dumps(header))
    assert cl.sweep(CAKE, SETS, function, checkpoint=tmp_path) == first
