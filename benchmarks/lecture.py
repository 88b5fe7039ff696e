"""Default collocation against the scheme of Gregory's lecture in plain SciPy, on 200 x 11 nodes.

The plain scheme takes three Bellman steps and then Newton steps on the 2N block system. Its
golden-section search is vectorised, and builds one basis matrix at each step. Whatever the
lecture computes once is computed once. Both sides use the same splines and stopping tolerance.
"""

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

import colloc as cl
from benchmarks._measure import best_times
from colloc import gallery

GOLDEN = (np.sqrt(5) - 1) / 2


def golden_section(objective, low, high, tol=1e-8):
    left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
    f_left, f_right = objective(left), objective(right)
    for _ in range(int(np.ceil(np.log(tol) / np.log(GOLDEN)))):
        up = f_right > f_left
        low, high = np.where(up, left, low), np.where(up, high, right)
        trial = np.where(up, low + GOLDEN * (high - low), high - GOLDEN * (high - low))
        f_trial = objective(trial)
        left, right = np.where(up, right, trial), np.where(up, trial, left)
        f_left, f_right = np.where(up, f_right, f_trial), np.where(up, f_trial, f_left)
    return (low + high) / 2


def plain_scheme(model, tol=1e-8):
    """Return consumption at the nodes, a row for each income, and the number of Newton steps."""
    beta, gamma, r = (model.params[name] for name in ("beta", "gamma", "r"))
    basis, income = model.states["a"], model.states["y"]
    n, size = basis.n, basis.n * len(income.values)
    knots = np.pad(basis.breaks, 3, mode="edge")
    cash = ((1 + r) * basis.nodes + income.values[:, None]).ravel()
    low, high = np.full(size, basis.lower), np.minimum(cash, basis.upper)
    offsets = np.repeat(np.arange(0, size, n), 4 * n)

    def basis_matrix(a):
        # The row-wise Kronecker product with the indicators of income only shifts the columns.
        rows = BSpline.design_matrix(a, knots, 3)
        return sparse.csr_array((rows.data, rows.indices + offsets, rows.indptr), (size, size))

    def utility(savings):
        return (cash - savings) ** (1 - gamma) / (1 - gamma)

    def maximise(c_e):
        return golden_section(lambda a: utility(a) + beta * (basis_matrix(a) @ c_e), low, high)

    phi = basis_matrix(np.tile(basis.nodes, len(income.values)))
    expected_phi = sparse.kron(income.matrix, sparse.eye_array(n), format="csr") @ phi
    fit = splu(phi.tocsc()).solve
    # Start from the value of keeping assets where they are.
    c = fit(utility(np.tile(basis.nodes, len(income.values))) / (1 - beta))
    c_e = fit(expected_phi @ c)
    for _ in range(3):
        savings = maximise(c_e)
        c = fit(utility(savings) + beta * (basis_matrix(savings) @ c_e))
        c_e = fit(expected_phi @ c)
    for steps in range(50):
        savings = maximise(c_e)
        phi_next, value = basis_matrix(savings), phi @ c
        residual = np.r_[
            value - utility(savings) - beta * (phi_next @ c_e), phi @ c_e - expected_phi @ c
        ]
        if np.abs(residual).max() < tol * (1 - beta) * np.abs(value).max():
            return (cash - savings).reshape(-1, n), steps
        jacobian = sparse.block_array([[phi, -beta * phi_next], [-expected_phi, phi]], format="csc")
        c, c_e = np.split(np.r_[c, c_e] - splu(jacobian).solve(residual), 2)
    raise RuntimeError("the plain scheme did not converge")


def main():
    model = gallery.income_fluctuation(n=200)
    theirs, steps = plain_scheme(model)
    solution = cl.solve(model)
    ours = solution.policy("c", a=model.states["a"].nodes, y=model.states["y"].values[:, None])
    gap = np.abs(theirs / ours - 1).mean()
    if not gap < 1e-3:
        raise RuntimeError(f"consumption differs by {gap:.1e}, so the times cannot be compared")
    slow, fast = best_times(lambda: plain_scheme(model), lambda: cl.solve(model))
    print(f"  plain SciPy {1e3 * slow:8.1f} ms, {steps} Newton steps")
    print(f"  colloc      {1e3 * fast:8.1f} ms")
    print(
        f"  colloc is {slow / fast:.1f} times as fast; consumption differs by {gap:.1e} on average"
    )
