"""What is absurdly large is refused before it is allocated, and what is merely large is not."""

import re
import tracemalloc

import numpy as np
import pytest
from scipy import sparse, stats

import colloc as cl
from colloc.support.runtime import check_size

CAKE = cl.gallery.cake_eating()
MANY = 10**10


def having(**states):
    moves = {name: name for name, state in states.items() if not isinstance(state, cl.MarkovChain)}
    return cl.Model(states=states, reward=1.0, transitions=moves, discount=0.9)


def choosing(nodes, *counts):
    choices = {f"d{k}": cl.Choice(range(count)) for k, count in enumerate(counts)}
    return CAKE.replace(states={"w": cl.Linear(0, 1, nodes)}, controls={**CAKE.controls, **choices})


def chains(count, n):
    return {f"z{k}": cl.tauchen(n, rho=0.5, stationary_sd=1) for k in range(count)}


def pairs(n):
    plane = cl.solve(having(x=cl.Linear(0, 1, 2), y=cl.Linear(0, 1, 2)))
    return plane.value(x=np.linspace(0, 1, n)[:, None], y=np.linspace(0, 1, n))


ABSURD = {
    "discrete": lambda: cl.Discrete(range(10**9)),
    "discrete past the machine's integers": lambda: cl.Discrete(range(10**400)),
    "choice": lambda: cl.Choice(range(0, -MANY, -2)),
    "broadcast shock": lambda: cl.Shock(np.broadcast_to(1.0, MANY), 1.0),
    "many discrete states": lambda: having(**{f"x{k}": cl.Discrete([0, 1]) for k in range(70)}),
    "many choices": lambda: choosing(5, *[10] * 9),
    "choices times nodes": lambda: choosing(50_000, 50_000),
    "horizon": lambda: CAKE.replace(horizon=10**9),
    "horizon times nodes": lambda: CAKE.replace(states={"w": cl.Linear(0, 1, 10**4)}, horizon=1e6),
    "horizon by age": lambda: CAKE.replace(states={"w": lambda t: cl.Linear(0, 1, 5)}, horizon=1e9),
    "size from a parameter": lambda: CAKE.replace(
        states={"w": lambda n: cl.Linear(0, 1, n)},
        params={**CAKE.params, "n": 5},
        horizon=10**5,
    ).with_params(n=10**5),
    "parameter": lambda: CAKE.with_params(beta=range(MANY)),
    "breakpoints": lambda: cl.Linear.from_breaks(range(MANY)),
    "degree": lambda: cl.Spline(0, 1, 10**5, degree=10**4),
    "derivative": lambda: cl.Spline(0, 1, 5).matrix(0.5, derivative=MANY),
    "sparse chain": lambda: cl.MarkovChain(range(10**5), sparse.eye_array(10**5)),
    "types": lambda: cl.Types(range(10**5), np.full(10**5, 1e-5)),
    "uniform": lambda: cl.uniform(10**9),
    "beta": lambda: cl.beta(10**9, a=2, b=2),
    "gamma": lambda: cl.gamma(10**9, shape=2),
    "equiprobable": lambda: cl.equiprobable(10**9, stats.norm()),
    "sobol": lambda: cl.sobol(2**24, covariance=np.eye(200)),
    "scan": lambda: cl.solve(CAKE, cl.Collocation(scan=MANY)),
    "joint chain": lambda: cl.matrices(having(**chains(3, 50))),
    "matrices": lambda: cl.matrices(having(x=cl.Linear(0, 1, 20_000), **chains(1, 300))),
    "query": lambda: pairs(10**5),
    "sweep": lambda: cl.sweep(CAKE, range(MANY), print),
}


@pytest.mark.parametrize("name", ABSURD)
def test_the_absurd_is_refused_in_little_memory_with_the_limit_and_the_mend(name):
    if name == "query":
        pairs(2)  # Loading kernels takes memory too.
    tracemalloc.start()
    try:
        with pytest.raises(cl.ModelError, match=r"size limit of [\d,]+\..*COLLOC_MAX_NODES"):
            ABSURD[name]()
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("unit", ["nodes", "numbers", "periods"])
def test_the_setting_that_the_message_names_is_the_least_that_will_do(unit, monkeypatch):
    with pytest.raises(cl.ModelError) as caught:
        check_size(MANY + 1, "this", unit)
    enough = int(re.search(r"COLLOC_MAX_NODES to (\d+)", str(caught.value))[1])
    monkeypatch.setenv("COLLOC_MAX_NODES", str(enough))
    check_size(MANY + 1, "this", unit)
    monkeypatch.setenv("COLLOC_MAX_NODES", str(enough - 1))
    with pytest.raises(cl.ModelError):
        check_size(MANY + 1, "this", unit)


def test_long_horizons_on_small_grids_and_lives_on_large_ones_are_allowed(monkeypatch):
    assert CAKE.replace(horizon=10**6).horizon == 10**6
    assert CAKE.replace(states={"w": cl.Linear(0, 1, 10**6)}, horizon=100).horizon == 100
    monkeypatch.setenv("COLLOC_MAX_NODES", "1000")
    assert CAKE.replace(states={"w": cl.Linear(0, 1, 10)}, horizon=500).horizon == 500
