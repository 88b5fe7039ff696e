"""sequence-jacobian's tasks. They call its iterations directly, to skip work that is not asked."""

import numpy as np
from scipy.optimize import brentq
from sequence_jacobian import grids, interpolate
from sequence_jacobian.hetblocks import hh_labor, hh_twoasset
from sequence_jacobian.hetblocks.hh_sim import hh

from benchmarks.peers.economies_with_sequence_jacobian import hank, jacobians, transition  # noqa: F401
from benchmarks.peers.grids import asset_grid

LIMIT = 1_000_000


def first_guess(a_grid, y, Pi, r, beta, eis):
    """Return the marginal value of one who ignores risk but heeds the debt limit."""
    cash = (1 + r) * a_grid + y[:, None]
    future = np.linalg.solve((1 + r) * np.eye(len(y)) - Pi, Pi @ y)
    share = 1 - (beta * (1 + r)) ** eis / (1 + r)
    c = np.minimum(share * (cash + future[:, None]), cash - a_grid[0])
    return (1 + r) * c ** (-1 / eis)


def income(rho, beta, gamma, r, n, a_max, spacing, tol):
    y, _, Pi = grids.markov_rouwenhorst(rho, 0.2, 11)
    y = y / y[5]  # The package scales the mean to one, and the benchmark the median.
    a_grid = asset_grid(-0.6 * y[0] / r, a_max, n, spacing)
    inputs = {"a_grid": a_grid, "y": y, "Pi": Pi, "r": r, "beta": beta, "eis": 1 / gamma}
    solved = hh.backward_steady_state(inputs | {"Va": first_guess(**inputs)}, tol, LIMIT)
    a = a_grid[0] + (150 - a_grid[0]) * (np.arange(1, 1501) / 1500) ** 2
    return np.transpose([np.interp(a, a_grid, c) for c in solved["c"]])


def distribution(a_grid, savings, matrix, tol):
    _, mass = hh.forward_steady_state({"a_grid": a_grid, "a": savings, "Pi": matrix}, tol, LIMIT)
    return mass.T


def aiyagari(beta, gamma, alpha, delta, rho, sd, bracket, n, a_max, spacing, tol, mass_tol, r_tol):
    _, shares, Pi = grids.markov_tauchen(rho, sd, 7)
    labour = np.exp(sd * np.linspace(-3, 3, 7))  # The package would rescale Tauchen's points.
    labour /= shares @ labour
    a_grid, last = asset_grid(0, a_max, n, spacing), {}

    def excess(r):
        capital = (alpha / (r + delta)) ** (1 / (1 - alpha))
        y = (1 - alpha) * capital**alpha * labour
        inputs = {"a_grid": a_grid, "y": y, "Pi": Pi, "r": r, "beta": beta, "eis": 1 / gamma}
        # Both iterations start from where they ended at the last rate.
        start = last or {"Va": first_guess(**inputs)}
        solved = hh.backward_steady_state(inputs | start, tol, LIMIT)
        last["Dbeg"], mass = hh.forward_steady_state(solved, mass_tol, LIMIT)
        last["Va"] = solved["Va"]
        # The reciprocal is nearly linear in r, which saves the root-finder steps.
        return 1 - capital / np.vdot(mass, solved["a"])

    r = brentq(excess, *bracket, xtol=r_tol)
    return r


def two_assets(b, a, n_b, n_a, b_max, a_max, tol, mass_tol=None):
    """Return consumption and, given `mass_tol`, the stationary means of both assets."""
    e, _, Pi = grids.markov_rouwenhorst(0.966, 0.92, 3)
    b_grid, a_grid = grids.agrid(b_max, n_b), grids.agrid(a_max, n_a)
    inputs = {"Pi": Pi, "e_grid": e, "z_grid": 0.425 * e, "beta": 0.9762739, "eis": 0.5}
    inputs |= {"ra": 0.0125, "rb": 0.0075, "chi0": 0.25, "chi1": 6.41642, "chi2": 2}
    inputs |= {"b_grid": b_grid, "a_grid": a_grid, "k_grid": grids.agrid(1, n_b)[::-1].copy()}
    block = hh_twoasset.hh
    block.update_with_hetinputs(inputs)
    block.initialize_backward(inputs)
    solved = block.backward_steady_state(inputs, tol, LIMIT)
    c = interpolate.interpolate_y(a_grid, a, solved["c"]).swapaxes(1, 2)
    answer = {"c": interpolate.interpolate_y(b_grid, b, c).swapaxes(1, 2)}
    if mass_tol:
        _, mass = block.forward_steady_state(solved, mass_tol, LIMIT)
        answer["means"] = [np.vdot(mass, solved[name]) for name in "ab"]
    return answer


def labour(a, n, a_max, spacing, tol):
    e, _, Pi = grids.markov_rouwenhorst(0.966, 0.5, 7)
    a_grid, r, beta = asset_grid(0, a_max, n, spacing), 0.005, 0.982
    inputs = {"a_grid": a_grid, "Pi": Pi, "r": r, "beta": beta, "eis": 0.5}
    wage, transfer = e / 1.2, (1 / 6 - 0.028) * e
    guess = first_guess(y=wage + transfer, **inputs)
    inputs |= {"we": wage, "T": transfer, "frisch": 0.5, "vphi": 0.78, "Va": guess}
    solved = hh_labor.hh.backward_steady_state(inputs, tol, LIMIT)
    return interpolate.interpolate_y(a_grid, a, solved["c"])
