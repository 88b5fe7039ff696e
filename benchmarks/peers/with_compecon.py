"""CompEcon's task, with the derivatives by hand that it needs."""

import numpy as np
from compecon import BasisChebyshev, DPmodel, qnwlogn


def bounds(s, i, j):
    return np.zeros_like(s), 0.99 * s


def reward(s, k, i, j):
    c = s - k
    return c**0.8 / 0.8, -(c**-0.2), -0.2 * c**-1.2


def transition(s, k, i, j, following, e):
    return 0.9 * k + e * k**0.5, 0.9 + 0.5 * e * k**-0.5, -0.25 * e * k**-1.5


def growth(wealth, n, tol, algorithm):
    basis = BasisChebyshev(n, 5, 10, labels=["wealth"])
    e, w = qnwlogn(5, -0.005, 0.1**2)
    model = DPmodel(basis, reward, transition, bounds, x=["k"], discount=0.9, e=e, w=w)
    # The first guess is the expansion around the steady state without risk.
    k = (0.5 / (1 / 0.9 - 0.9)) ** 2
    s = 0.9 * k + k**0.5
    value = (s - k) ** 0.8 / 0.8 / (1 - 0.9) + (s - k) ** -0.2 * (basis.nodes - s)
    model.solve(value, k / s * basis.nodes, nr=None, show=False, tol=tol, algorithm=algorithm)
    return np.ravel(model.Policy(wealth))
