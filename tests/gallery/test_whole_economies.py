"""The gallery's economies with two assets, menu costs and entry, against other solvers."""

import numpy as np
import pytest

import colloc as cl
from colloc import gallery
from tests.slow import slow
from trust.references.responses import adjusters

DATES = np.arange(300)
SHOWN = [0, 1, 2, 4, 8, 16, 32]
# In hundredths, from sequence-jacobian's two-asset example on 150 by 400 points.
HANK = {
    "r_star": {
        "Y": [0.5036, 0.3052, 0.1791, 0.05342, -0.009748, -0.01435, -0.009802],
        "C": [0.1775, 0.129, 0.08233, 0.03475, 0.008093, 0.001229, -0.002004],
        "pi": [0.07052, 0.03882, 0.02158, 0.007464, 0.002259, 0.000906, 0.0004184],
        "w": [0.05198, 0.02941, 0.02218, 0.0226, 0.02567, 0.01777, 0.00693],
    },
    "Z": {
        "Y": [1.019, 0.8273, 0.6657, 0.4352, 0.1964, 0.05792, 0.02217],
        "I": [0.6777, 0.5317, 0.4169, 0.2543, 0.08894, 0.0006491, -0.009795],
        "r": [0.2939, -0.2013, -0.1595, -0.1017, -0.04266, -0.0095, -0.002499],
    },
    "G": {
        "Y": [0.1603, 0.04926, -0.006705, -0.04562, -0.03675, -0.01188, -0.00363],
        "C": [-0.3171, -0.3172, -0.2795, -0.2101, -0.1171, -0.04826, -0.02018],
        "w": [0.03583, 0.116, 0.1402, 0.1153, 0.02082, -0.04889, -0.03846],
    },
}


def calibrated_on_a_small_grid():
    known = {"Y": 1, "K": 10, "w": 0.66, "r": 0.0125, "pi": 0, "equity": 11.2, "debt": 2.8}
    free = {"beta": (0.975, 0.979), "chi1": (6, 8), "disutility": (1.4, 1.9)}
    liquid = {"liquid": lambda cash_held: cash_held - 1.04}
    economy = gallery.two_asset_hank()
    return cl.equilibrium(economy, unknowns=known | free, targets=liquid, tol=1e-5, n=(80, 240))


@pytest.mark.parametrize(
    ("find", "tolerance"),
    [
        (calibrated_on_a_small_grid, 0.03),
        slow(lambda: cl.equilibrium(gallery.two_asset_hank()), 0.01),
    ],
)
def test_two_asset_hank_responds_as_in_sequence_jacobian(find, tolerance):
    steady = find()
    shocks = {"r_star": -0.0025 * 0.6**DATES, "Z": 0.01 * steady["Z"] * 0.8**DATES}
    for shock, change in (shocks | {"G": 0.01 * 0.8**DATES}).items():
        path = cl.transition(steady, {shock: steady[shock] + change}, linear=True)
        for name, right in HANK[shock].items():
            found = 100 * (path[name][SHOWN] - steady[name])
            assert found == pytest.approx(right, abs=tolerance * np.abs(right).max()), (shock, name)


def test_without_complementarity_output_is_the_money_that_prices_have_not_yet_taken_up():
    steady = cl.equilibrium(gallery.menu_costs(complementarity=0), n=500)
    path = cl.transition(steady, {"money": [0.003, 0.002]}, periods=30, linear=True)
    rest, x = {"m": 0.0, "cost": 0.02, "r": 1 / 0.98 - 1}, np.linspace(-0.4, 0.4, 601)
    price = {"p": lambda x, p, adjust: p}
    follow = adjusters(
        rest, x, -0.002, 0.04, lambda p, at: -((p - at["m"]) ** 2), np.zeros_like, price
    )
    above, below = (follow({"m": np.full(50, step)})["p"][:30] for step in (1e-5, -1e-5))
    assert (path["Y"] - steady["Y"]) / 0.001 == pytest.approx(1 - (above - below) / 2e-5, abs=0.015)


def test_dearer_entry_raises_the_price_at_once_and_thins_the_industry():
    """The steady state is that of quadrature on the continuous law."""
    steady = cl.equilibrium(gallery.free_entry())
    assert steady["price"] == pytest.approx(0.961211, abs=2e-6)
    found = [steady[name] for name in ("M", "firms", "size", "exit_rate")]
    assert found == pytest.approx([0.0011233, 0.00668736, 99.69052, 0.167973], rel=1e-3)
    path = cl.transition(steady, {"entry_cost": 42.0}, periods=40)
    assert path["price"] == pytest.approx(path.after["price"])
    stayed = np.r_[
        steady["firms"] * (1 - steady["exit_rate"]), path["firms"] * (1 - path["exit_rate"])
    ]
    assert path["firms"] == pytest.approx(stayed[:-1] + path["M"])
    assert path["M"][0] < path.after["M"] < steady["M"]
