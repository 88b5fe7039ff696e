"""sequence-jacobian's tasks on economies. For Krusell and Smith the steady state is found first."""

import functools

import numpy as np
from scipy.optimize import brentq
from sequence_jacobian import create_model, grids, simple
from sequence_jacobian.hetblocks import hh_labor, hh_sim

from benchmarks.peers.grids import asset_grid

DATES = np.arange(300)


def states(a_max, n, spacing):
    """Return the grids as data. As `hetinputs` they would be made again at every date."""
    e_grid, _, Pi = grids.markov_rouwenhorst(0.966, 0.5, 7)
    return {"e_grid": e_grid, "Pi": Pi, "a_grid": asset_grid(0, a_max, n, spacing)}


def earnings(w, e_grid):
    y = w * e_grid
    return y


def pay(w, transfer, e_grid):
    we, T = w * e_grid, transfer * e_grid
    return we, T


def effective(n, e_grid):
    ne = e_grid[:, None] * n
    return ne


@simple
def firms(K, Z):
    Y = Z * K(-1) ** 0.11
    r, w = 0.11 * Y / K(-1) - 0.025, 0.89 * Y
    return Y, r, w


@simple
def capital_market(A, K):
    capital = A - K
    return capital


@simple
def prices(Y, Z, w, pi, r_star):
    L, x = Y / Z, (1 + pi).apply(np.log)
    r = (1 + r_star(-1) + 1.5 * pi(-1)) / (1 + pi) - 1
    transfer = Y - w * L - 30 * x**2 * Y - 5.6 * r
    return L, x, r, transfer


@simple
def conditions(A, NE, L, x, w, Z, Y, r):
    assets, labour = A - 5.6, NE - L
    phillips = 0.1 * (w / Z - 1 / 1.2) + Y(1) / Y * x(1) / (1 + r(1)) - x
    return assets, labour, phillips


@functools.cache
def calibrated(n, spacing):
    household = hh_sim.hh.add_hetinputs([earnings])
    model = create_model([household, firms, capital_market])
    given = {"K": 22 / 7, "Z": (22 / 7) ** -0.11, "eis": 1.0} | states(200, n, spacing)
    at_rest = lambda beta: model.steady_state(given | {"beta": beta})
    return (
        household,
        model,
        at_rest(brentq(lambda b: at_rest(b)["capital"], 0.981, 0.983, xtol=1e-10)),
    )


def jacobians(n, spacing):
    household, _, steady = calibrated(n, spacing)

    def work():
        found = household.jacobian(steady, ["r", "w"], ["A", "C"], len(DATES))
        return np.array([found[y][x][::3, ::3] for y in "AC" for x in "rw"])

    return work


def transition(n, spacing, tol):
    _, model, steady = calibrated(n, spacing)

    def work():
        shock = {"Z": steady["Z"] * 0.01 * 0.8**DATES}
        path = model.solve_impulse_nonlinear(
            steady, ["K"], ["capital"], shock, tol=tol, verbose=False
        )
        return np.array([path[name] for name in "KCr"])

    return work


def hank(n, spacing, tol, root_tol, twosided=False):
    household = hh_labor.hh.add_hetinputs([pay]).add_hetoutputs([effective])
    model = create_model([household, prices, conditions])
    given = {
        "Y": 1.0,
        "Z": 1.0,
        "pi": 0.0,
        "w": 1 / 1.2,
        "r_star": 0.005,
        "eis": 0.5,
        "frisch": 0.5,
    }
    options = {household.name: {"backward_tol": tol, "forward_tol": tol / 100}}
    steady = model.solve_steady_state(
        given | states(150, n, spacing),
        {"beta": 0.986, "vphi": 0.8},
        ["assets", "labour"],
        options=options,
        solver="broyden_custom",
        ttol=root_tol,
    )
    unknowns, targets = ["w", "Y", "pi"], ["assets", "labour", "phillips"]
    differences = {household.name: {"twosided": twosided}}
    slopes = model.solve_jacobian(
        steady,
        unknowns,
        targets,
        ["r_star", "Z"],
        ["Y", "pi", "r", "w"],
        len(DATES),
        options=differences,
    )
    monetary = [slopes[name]["r_star"] @ (-0.0025 * 0.61**DATES) for name in ("Y", "pi", "r", "w")]
    return np.array(monetary + [slopes[name]["Z"] @ (0.01 * 0.8**DATES) for name in ("Y", "pi")])
