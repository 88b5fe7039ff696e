"""The collocation scheme step by step, on a growth model whose answer is known.

    V(k, z) = max over k' of log(z k^alpha - k') + beta Ve(k', z)
    Ve(k, z) = sum over z' of Pi(z, z') V(k, z')

Both functions are cubic splines in k for each z: V has the coefficients c, and Ve has ce.
Asking that both equations hold at the nodes gives as many equations as coefficients.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import colloc as cl

alpha, beta = 0.36, 0.96
capital = cl.Spline(0.1, 0.35, 30)
productivity = cl.rouwenhorst(5, rho=0.9, stationary_sd=0.05).map(np.exp)
model = cl.Model(
    states={"k": capital, "z": productivity},
    controls={"savings": cl.Interval(capital.lower, capital.upper)},
    reward=lambda k, z, savings: np.log(z * k**alpha - savings),
    transitions={"k": "savings"},
    discount=beta,
)
k, z = np.meshgrid(capital.nodes, productivity.values)  # A row of nodes for each z.

# 1. Two matrices never change, so they are made once. At the nodes, V is phi @ c, and its
#    expectation is expected_phi @ c, where expected_phi is the Kronecker product (Pi x I) phi.
fixed = cl.matrices(model)
phi, expected_phi = fixed.phi, fixed.expected_phi
for name, matrix in {"phi": phi, "expected_phi": expected_phi}.items():
    print(f"{name:13} {matrix.shape[0]} x {matrix.shape[1]}, {matrix.count_nonzero()} nonzeros")


# 2. The max step: one golden-section search, at all the nodes together.
def phi_at(savings):
    """Return the basis functions at tomorrow's capital, in one block for each of today's z."""
    return sparse.block_diag([capital.matrix(row) for row in savings], format="csr")


def maximise(ce):
    """Return the best savings at the nodes, and the right-hand side of the Bellman equation."""

    def objective(savings):
        return np.log(z * k**alpha - savings) + beta * (phi_at(savings) @ ce).reshape(k.shape)

    savings, value = cl.golden_max(objective, np.full(k.shape, capital.lower), capital.upper)
    return savings, value.ravel()


# 3. Bellman steps are slow but sure. A few bring a guess of zero within reach of Newton's method.
print("\nBellman step   largest change in V")
fit = splu(phi.tocsc()).solve  # From values at the nodes to coefficients.
c = ce = np.zeros(k.size)
for step in range(1, 4):
    _, value = maximise(ce)
    print(f"{step:12}   {np.abs(value - phi @ c).max():.1e}")
    c = fit(value)
    ce = fit(expected_phi @ c)

# 4. Newton steps, in c and ce together. By the envelope theorem the response of savings drops
#    out of the derivative, so only the block phi_at(savings) is new at each step.
print("\n Newton step   largest residual")
for step in range(1, 21):
    savings, value = maximise(ce)
    residual = np.r_[phi @ c - value, phi @ ce - expected_phi @ c]
    print(f"{step:12}   {np.abs(residual).max():.1e}")
    if np.abs(residual).max() < 1e-10:
        break
    blocks = [[phi, -beta * phi_at(savings)], [-expected_phi, phi]]
    jacobian = sparse.block_array(blocks, format="csc")
    c, ce = np.split(np.r_[c, ce] - splu(jacobian).solve(residual), 2)
print(f"Newton's matrix is {2 * k.size} x {2 * k.size}, {jacobian.count_nonzero()} nonzeros")

# 5. Collocation.classic() is this scheme for any model. Its coefficients have a column for each z.
solution = cl.solve(model, cl.Collocation.classic())
print(f"\nCollocation.classic() takes {solution.iterations} iterations after its warm-up")
for name, own, table in [("c", c, solution.value), ("ce", ce, solution.expected_value)]:
    print(f"  its {name} is within {np.abs(table.coefficients.T.ravel() - own).max():.0e} of ours")
error = solution.policy("savings", k=k, z=z) / (alpha * beta * z * k**alpha) - 1
print(f"  its savings are within {np.abs(error).max():.0e} of alpha * beta * output")
