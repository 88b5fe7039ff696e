"""The two sides of each applied race solve the same model."""

import numpy as np
import pytest

from benchmarks.peers import applied, applied_with_colloc, with_grid_search


@pytest.mark.parametrize("states", [2, 3, 64, 65, 100])
def test_bisection_finds_the_best_of_all_choices(states):
    random = np.random.default_rng(states)
    cash, costs = np.sort(random.uniform(-0.5, 3, states)), np.sort(random.uniform(0, 2, 200))
    c, later = cash[:, None] - costs, costs + random.random(200)
    value, _ = with_grid_search._search_borrower(cash, costs, later, (-1.0,))
    np.testing.assert_allclose(value, (np.where(c > 0, -1 / c, -np.inf) + later).max(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "n"),
    [
        ("health", 120),
        ("housing", 300),
        ("bankruptcy", 120),
        ("investment", 400),
        ("participation", 400),
    ],
)
def test_colloc_and_a_fine_grid_search_agree_to_the_accuracy_of_the_race(name, n):
    ours = {"power": 2, "tol": 1e-6} if name == "investment" else {"power": 2}
    theirs = {"howard": 20, "tol": 1e-8} if name == "investment" else {"power": 2}
    error = applied.error_against(getattr(with_grid_search, name)(20_000, **theirs))
    np.testing.assert_array_less(
        error(getattr(applied_with_colloc, name)(n, **ours)), applied.TARGETS
    )
