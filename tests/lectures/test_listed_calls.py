"""Calls that docs/coverage.md lists, on problems whose answers are known."""

import numpy as np
import pytest

import colloc as cl


def test_the_endogenous_grid_method_with_labour_supply_finds_constant_hours():
    model = cl.Model(
        states={"k": cl.Spline(0.03, 0.15, 30)},
        controls={"hours": cl.Interval(0.01, 0.99), "savings": cl.Interval(0, "output")},
        definitions={"output": lambda k, hours: k**0.36 * hours**0.64},
        reward=lambda output, savings, hours: np.log(output - savings) + 2 * np.log(1 - hours),
        transitions={"k": "savings"},
        discount=0.96,
    )
    hours = 0.64 / (0.64 + 2 * (1 - 0.36 * 0.96))
    found = cl.solve(model, cl.EndogenousGrid()).policy("hours", k=[0.05, 0.1])
    assert found == pytest.approx(hours, rel=1e-4)


@pytest.mark.parametrize(
    "method",
    [
        cl.Collocation(transform=None, warmup=3),
        cl.ValueIteration(howard="rising"),
        cl.ValueIteration(stop="policy"),
        cl.TimeIteration(accelerate=False),
        cl.EndogenousGrid(accelerate=False),
        cl.EndogenousGrid(form="value", transform=None),
    ],
    ids=repr,
)
def test_the_classic_form_of_each_method_saves_the_share_alpha_beta(method):
    savings = cl.solve(cl.gallery.growth(), method).policy("savings", k=0.2)
    assert savings == pytest.approx(0.36 * 0.96 * 0.2**0.36, rel=1e-4)
