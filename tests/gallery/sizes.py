"""Small versions of the gallery's heavy models, for the tests that run through all of it."""

from colloc import gallery

SMALL = {
    "buffer_stock": {"horizon": 3, "n_shocks": 3},
    "durables": {"horizon": 1, "n": (4, 12, 16), "n_shocks": 2},
    "hopenhayn": {"n_shocks": 30},
    "keane_wolpin": {"horizon": 4, "n": 16},
    "sovereign_default": {"n": 9, "n_income": 3, "on_grid": True},
    "sudden_stops": {"n_income": 3},
    "two_assets": {"n_income": 2},
}


def small(name, **changes):
    return getattr(gallery, name)(**SMALL.get(name, {}) | changes)


def reachable(name):
    """Return a state that is solved, in a model where most are not."""
    start = {"schooling": 10, "x_a": 0, "x_b": 0, "enrolled": 1, "t": 0}
    draws = {"e_a": [-0.3, 0, 0.3], "e_b": 0.1, "e_school": [2000, 0, -2000], "e_home": 0}
    return start | draws if name == "keane_wolpin" else None
