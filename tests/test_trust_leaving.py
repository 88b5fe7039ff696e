"""The families of `trust` whose paths leave the domain have right references, and do leave it."""

import dataclasses
import re

import numpy as np
import pytest

import colloc as cl
import trust
from trust.spoiling import SPOILERS

# Four seeds take in both kinds of horizon and of risk, a bequest, and each basis in two states.
CASES = [(family, seed) for family in trust.LEAVING for seed in range(1, 5)]


def on_a_wide_domain(case):
    """Return the case with a basis that holds its paths, and the form that is linear in wealth."""
    model = case.model
    key, basis = next(iter(model.states.items()))
    if case.family == "narrow_put":
        wide = cl.Linear.from_breaks(np.geomspace(basis.lower / 20, basis.upper * 20, 4000))
        return dataclasses.replace(case, model=model.replace(states={key: wide}))

    drawn = re.search(r"gamma=(\S+)", case.description)
    reward = cl.CRRA("c", float(drawn[1]) if drawn else 1)
    if case.family == "distant_in_two_states":
        k, z = case.states["k"], case.states["z"]
        capital = cl.Spline.from_breaks(np.geomspace(k.min() / 5, k.max() * 5, 30))
        states = {"k": capital, "z": cl.Spline(4 * z.min(), 4 * z.max(), 5)}
    elif case.family == "distant_steady_state" or model.terminal:
        breaks = np.geomspace(basis.lower / 100, basis.upper * 100, 150)
        states = {**model.states, key: cl.Spline.from_breaks(breaks)}
    elif case.family == "riskless_income":
        limit = model.definitions["limit"]
        # The state is what was saved a period ago, under that period's limit.
        wide = lambda t: cl.Spline(limit(t - 1), 100 * basis.upper, 20)
        states = {key: wide if model.horizon else cl.Spline(limit, 100 * basis.upper, 20)}
    else:
        states = {**model.states, key: cl.Spline(0, 100 * basis.upper, 20)}
    return dataclasses.replace(case, model=model.replace(states=states, reward=reward))


@pytest.mark.parametrize(("family", "seed"), CASES)
def test_a_closed_form_agrees_with_a_solve_on_a_wide_domain(family, seed):
    case = trust.draw(family, seed)
    assert trust.judge(on_a_wide_domain(case), check=False).error < 1e-3, case.description


@pytest.mark.parametrize(
    ("family", "seed", "end"),
    [
        ("cake", 1, "lower"),
        ("falling_wealth", 3, "lower"),
        ("rising_wealth", 1, "upper"),
        ("riskless_income", 2, "lower"),
        ("distant_steady_state", 6, "upper"),
    ],
)
def test_a_path_from_the_middle_leaves_by_the_end_that_is_scored(family, seed, end):
    case = trust.draw(family, seed)
    ((name, basis),) = case.model.states.items()
    solution = cl.solve(on_a_wide_domain(case).model)
    start = {name: (basis.lower + basis.upper) / 2}
    last = cl.simulate(solution, 60, initial=start)[name][-1, 0]
    assert basis.lower > 0
    assert last < basis.lower if end == "lower" else last > basis.upper
    assert getattr(basis, end) in case.states[name]


@pytest.mark.parametrize("seed", [1, 3])
def test_a_sparse_grid_is_spoilt_within_its_family(seed):
    case = trust.draw("distant_in_two_states", seed)
    drawn = case.model.states["k", "z"]
    coarse, narrow = (spoil(case).model.states["k", "z"] for spoil in SPOILERS.values())
    assert type(coarse) is type(narrow) is type(drawn) is not cl.Tensor
    assert len(coarse.nodes) < len(narrow.nodes) == len(drawn.nodes)
    assert (narrow.upper < drawn.upper).sum() == 1
