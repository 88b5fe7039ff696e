"""Small versions of the gallery's heavy models, for the tests that run through all of it."""

import functools
import typing

import colloc as cl
from colloc import gallery

# The other functions of the gallery return economies.
MODELS = [
    name
    for name in gallery.__all__
    if typing.get_type_hints(getattr(gallery, name))["return"] is cl.Model
]
SMALL = {
    "buffer_stock": {"horizon": 3, "n_shocks": 3},
    "durables": {"horizon": 1, "n": (4, 12, 16), "n_shocks": 2},
    "hopenhayn": {"n_shocks": 30},
    "keane_wolpin": {"horizon": 4, "n": 16},
    "sovereign_default": {"n": 9, "n_income": 3, "on_grid": True},
    "sudden_stops": {"n_income": 3},
    "two_assets": {"n_income": 2},
}
# Models that are quick to solve once, but that several tools and methods go through.
SMALLER = {
    "aiyagari": {"n_labour": 3, "rho": 0.6, "a_max": 40},
    "ben_porath": {"horizon": 5},
    "bus_engine": {"beta": 0.95},
    "huggett": {"n_income": 3},
    "income_fluctuation": {"n_income": 3},
    "life_cycle_portfolio": {"horizon": 3},
    "multi_country": {"countries": 2},
    "retirement": {"horizon": 3},
    "stochastic_growth": {"n_productivity": 3},
    "two_capitals": {"n": 10, "n_productivity": 2},
}


def small(name, **changes):
    return getattr(gallery, name)(**SMALL.get(name, {}) | changes)


def smaller(name, **changes):
    return small(name, **SMALLER.get(name, {}) | changes)


@functools.cache
def collocated(name, **changes):
    return cl.solve(smaller(name, **changes))


def reachable(name):
    """Return a state that is solved, in a model where most are not."""
    start = {"schooling": 10, "x_a": 0, "x_b": 0, "enrolled": 1, "t": 0}
    draws = {"e_a": [-0.3, 0, 0.3], "e_b": 0.1, "e_school": [2000, 0, -2000], "e_home": 0}
    return start | draws if name == "keane_wolpin" else None
