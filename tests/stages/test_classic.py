"""`Collocation.classic()` is the textbook's scheme, on the arrays that `matrices` returns."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse.linalg
from scipy import sparse
from scipy.special import logsumexp, softmax

import colloc as cl
import colloc.maximise.search
import colloc.stages.step
from colloc.solution.solution import solved
from colloc.stages.shape import averaged
from colloc.stages.step import Step

ALPHA, BETA, COST, GAIN, SCALE = 0.36, 0.96, 0.06, 0.05, 0.1
LEAST, MOST = 0.125, 0.3  # Bounds on savings that never bind, and keep output in the domain.
BASES = {"spline": cl.Spline(0.4, 0.8, 24), "chebyshev": cl.Chebyshev(0.4, 0.8, 11)}
CHAIN = cl.MarkovChain([0.95, 1.0, 1.05], [[0.8, 0.2, 0.0], [0.1, 0.6, 0.3], [0.0, 0.4, 0.6]])
SHOCK = cl.Shock([0.97, 1.03], [0.3, 0.7])
CLASSIC = cl.Collocation.classic()


class Growth(NamedTuple):
    """Log growth in output y, where y' = z * weather * (1 + GAIN * effort) * savings**ALPHA."""

    basis: object
    weather: np.ndarray
    chances: np.ndarray
    efforts: np.ndarray
    model: cl.Model

    @classmethod
    def of(cls, basis, kind):
        shock = cl.Shock([1.0], [1.0]) if kind == "chain" else SHOCK
        parts = {"controls": {"savings": cl.Interval(LEAST, MOST)}, "params": {}}
        if kind == "chain":
            parts["params"]["weather"] = 1.0
        else:
            parts["shocks"] = {"weather": shock}
        if kind == "choice":
            parts["controls"]["effort"] = cl.Choice([0, 1], taste_scale=SCALE)
        else:
            parts["params"]["effort"] = 0.0
        model = cl.Model(
            states={"y": basis, "z": CHAIN},
            reward=lambda y, savings, effort: np.log(y - savings) - COST * effort,
            transitions={
                "y": lambda z, weather, effort, savings: (
                    z * weather * (1 + GAIN * effort) * savings**ALPHA
                )
            },
            discount=BETA,
            **parts,
        )
        return cls(basis, shock.values, shock.probs, np.arange(1 + (kind == "choice")), model)

    def basis_tomorrow(self, savings, effort):
        """Return Φ(s'), averaged over the weather."""
        mean = CHAIN.values[:, None] * (1 + GAIN * effort) * savings**ALPHA
        return sum(
            chance * sparse.block_diag([self.basis.matrix(row) for row in weather * mean], "csr")
            for weather, chance in zip(self.weather, self.chances, strict=True)
        )

    def max_step(self, ce):
        """Return the value at the nodes, and its derivative in `ce`.

        Savings solve the first-order condition by bisection, so no search is shared with colloc.
        """
        y, values, slopes = self.basis.nodes, [], []
        by_z = ce.reshape(len(CHAIN.values), -1)
        for effort in self.efforts:
            low, high = np.full(by_z.shape, LEAST), np.full(by_z.shape, MOST)
            for _ in range(45):
                savings = (low + high) / 2
                mean = CHAIN.values[:, None] * (1 + GAIN * effort) * savings**ALPHA
                later = mean[..., None] * self.weather
                marginal = [self.basis.evaluate(*pair, 1) for pair in zip(by_z, later, strict=True)]
                gain = BETA * ALPHA / savings * ((later * marginal) @ self.chances)
                more = gain > 1 / (y - savings)
                low, high = np.where(more, savings, low), np.where(more, high, savings)
            slopes.append(BETA * self.basis_tomorrow(savings, effort))
            values.append(np.log(y - savings).ravel() - COST * effort + slopes[-1] @ ce)
        scaled = np.array(values) / SCALE
        pairs = zip(softmax(scaled, axis=0), slopes, strict=True)
        return SCALE * logsumexp(scaled, axis=0), sum(sparse.diags_array(p) @ m for p, m in pairs)

    def by_hand(self):
        """Yield c, cᵉ and Newton's matrix after the warm-up, and after each Newton step."""
        phi, _, expected_phi, _ = cl.matrices(self.model)
        fit = lambda values: np.linalg.solve(phi.toarray(), values)
        ce = np.zeros(phi.shape[1])
        for _ in range(1 + 3):  # The first guess is a step from zero.
            c = fit(self.max_step(ce)[0])
            ce = fit(expected_phi @ c)
        while True:
            value, slope = self.max_step(ce)
            matrix = sparse.block_array([[phi, -slope], [-expected_phi, phi]]).toarray()
            yield fit(value), ce, matrix
            residual = np.r_[phi @ c - value, phi @ ce - expected_phi @ c]
            c, ce = np.split(np.r_[c, ce] - np.linalg.solve(matrix, residual), 2)


@pytest.fixture(params=itertools.product(BASES, ["chain", "shock", "choice"]), ids="-".join)
def growth(request):
    basis, kind = request.param
    return Growth.of(BASES[basis], kind)


@pytest.fixture
def calls(monkeypatch):
    """Record the name and the first argument of each search, Bellman step and sparse LU."""
    record = []

    def spy(owner, name):
        real = getattr(owner, name)

        def recorded(first, *rest):
            record.append((name, first))
            return real(first, *rest)

        monkeypatch.setattr(owner, name, recorded)

    for name in ("golden", "brent", "polish"):
        spy(colloc.maximise.search, name)
    spy(Step, "bellman")
    spy(scipy.sparse.linalg, "splu")
    return record


def flat(function):
    return function.coefficients.T.ravel()


def stopped_after(iterations, model):
    """Return an iterate, which no check has seen since it has not converged."""
    solution = cl.solve(model, CLASSIC, tol=1e-14, max_iter=iterations, throw=False)
    assert not solution.converged
    return solution


def test_it_takes_three_bellman_steps_and_then_newton_steps_all_by_golden_section(growth, calls):
    stopped_after(2, growth.model)
    order = [name for name, _ in itertools.groupby(name for name, _ in calls)]
    assert order == ["golden", "bellman"] * 3 + ["golden", "splu", "golden"]


def test_sparse_lu_is_given_the_block_matrix_in_both_sets_of_coefficients(growth, calls):
    stopped_after(2, growth.model)
    (matrix,) = [given for name, given in calls if name == "splu"]
    phi, _, expected_phi, _ = cl.matrices(growth.model)
    n = growth.basis.n * len(CHAIN.values)
    assert sparse.issparse(matrix)
    assert matrix.shape == (2 * n, 2 * n)
    dense = matrix.toarray()
    assert np.array_equal(dense[:n, :n], phi.toarray())
    assert np.array_equal(dense[n:, n:], phi.toarray())
    assert np.array_equal(dense[n:, :n], -expected_phi.toarray())
    assert dense == pytest.approx(next(growth.by_hand())[2], abs=2e-5)


@pytest.mark.parametrize("iterations", [1, 2])
def test_each_iterate_is_that_of_the_scheme_written_out(growth, iterations):
    *_, (c, _, _) = itertools.islice(growth.by_hand(), iterations)
    assert flat(stopped_after(iterations, growth.model).value) == pytest.approx(c, abs=1e-6)


def test_both_sets_of_coefficients_are_those_of_the_scheme_written_out(growth):
    *_, (c, ce, _) = itertools.islice(growth.by_hand(), 5)
    solution = cl.solve(growth.model, CLASSIC, tol=1e-11)
    assert solution.value.transform is None
    assert flat(solution.value) == pytest.approx(c, abs=1e-8)
    assert flat(solution.expected_value) == pytest.approx(ce, abs=1e-8)


def test_it_finds_the_closed_form(growth):
    solution = cl.solve(growth.model, CLASSIC)
    y, z, saved = np.linspace(0.4, 0.8, 17), CHAIN.values[:, None], ALPHA * BETA
    # V = level(z) + slope * log(y), whatever the weather and the effort.
    slope = 1 / (1 - saved)
    efforts = BETA * slope * np.log1p(GAIN * growth.efforts) - COST * growth.efforts
    logs = ALPHA * np.log(saved) + np.log(z) + growth.chances @ np.log(growth.weather)
    flow = np.log(1 - saved) + BETA * slope * logs + SCALE * logsumexp(efforts / SCALE)
    level = np.linalg.solve(np.eye(3) - BETA * CHAIN.matrix, flow)
    assert solution.iterations <= 5
    assert solution.safer_path is None
    assert solution.value(y=y, z=z) == pytest.approx(level + slope * np.log(y), abs=1e-5)
    assert solution.policy("savings", y=y, z=z) / y == pytest.approx(saved, rel=1e-4)
    if len(efforts) > 1:
        chances = solution.probabilities("effort", y=0.6, z=1.0)
        assert chances == pytest.approx(softmax(efforts / SCALE), abs=1e-5)


@pytest.mark.parametrize("averages", [False, True])
def test_the_fixed_matrices_are_multiplied_out_once_for_all_newton_steps(averages, monkeypatch):
    used, real = [], colloc.stages.step.block_solver
    spy = lambda fixed, jacobian: used.append((fixed, jacobian.basis)) or real(fixed, jacobian)
    monkeypatch.setattr(colloc.stages.step, "block_solver", spy)
    stopped_after(6, cl.gallery.two_capitals() if averages else cl.gallery.income_fluctuation())
    fits = {id(basis) for _, basis in used}
    assert any(averaged(basis) for _, basis in used) == averages
    assert len({id(fixed) for fixed, _ in used}) == len(fits) < len(used)


@pytest.mark.parametrize(
    "method",
    [CLASSIC, cl.Collocation(), cl.ValueIteration(howard=20), cl.TimeIteration()],
    ids=repr,
)
@pytest.mark.parametrize("basis", BASES)
def test_every_method_holds_the_arrays_that_matrices_returns(method, basis):
    model = Growth.of(BASES[basis], "shock").model
    phi, (factor,), expected_phi, transition = cl.matrices(model)
    expect = solved(cl.solve(model, method)).periods[0].operator.expect
    at_nodes = BASES[basis].matrix(BASES[basis].nodes).toarray()
    for given, held, known in [
        (factor, expect.basis.phi, at_nodes),
        (transition, expect.transition.matrix, CHAIN.matrix),
        (phi, expect.matrices.phi, np.kron(np.eye(3), at_nodes)),
        (expected_phi, expect.matrices.expected_phi, np.kron(CHAIN.matrix, at_nodes)),
    ]:
        assert isinstance(given, sparse.csr_array)
        assert isinstance(held, sparse.csr_array)
        assert np.array_equal(given.toarray(), held.toarray())
        assert given.toarray() == pytest.approx(known, abs=1e-14)
    # What the kernels read is no copy of them.
    assert np.shares_memory(expect.basis.phi.data, expect.basis.node_rows[1])
    assert np.shares_memory(expect.transition.matrix.data, expect.transition.entries)


def test_a_chain_that_a_transition_reads_is_integrated_in_the_max_step(calls):
    model = Growth.of(BASES["spline"], "chain").model
    model = model.replace(transitions={"y": lambda next_z, savings: next_z * savings**ALPHA})
    solution = cl.solve(model, CLASSIC)
    phi, _, expected_phi, _ = cl.matrices(model)
    matrix, n = next(given for name, given in calls if name == "splu"), phi.shape[0]
    assert np.array_equal(matrix.toarray()[n:, :n], -phi.toarray())
    assert expected_phi @ flat(solution.value) == pytest.approx(phi @ flat(solution.expected_value))
    assert solution.policy("savings", y=0.6, z=1) == pytest.approx(ALPHA * BETA * 0.6, rel=1e-4)


def test_writing_on_the_matrices_changes_no_later_solve(growth):
    before = flat(cl.solve(growth.model, CLASSIC).value)
    phi, factors, expected_phi, transition = cl.matrices(growth.model)
    for matrix in (phi, *factors, expected_phi, transition):
        matrix.data[:], matrix.indices[:] = np.nan, 0
    assert np.array_equal(flat(cl.solve(growth.model, CLASSIC).value), before)
