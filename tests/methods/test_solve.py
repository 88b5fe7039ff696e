"""`solve` and `Collocation`, on growth models whose answers are known in closed form."""

import numpy as np
import pytest

import colloc as cl

ALPHA, BETA = 0.3, 0.9
K = np.linspace(0.1, 0.4, 9)
Z = cl.MarkovChain([0.9, 1.1], [[0.8, 0.2], [0.4, 0.6]])
X = cl.MarkovChain([0.95, 1, 1.05], [[0.5, 0.5, 0], [0.1, 0.6, 0.3], [0, 0.2, 0.8]])


def growth(basis=None, **changes):
    """With log utility and full depreciation, the share alpha * beta of output is saved."""
    clean = {
        "states": {"k": basis or cl.Chebyshev(0.1, 0.4, 16), "z": Z},
        "controls": {"s": cl.Interval(0.11, lambda y: np.minimum(y, 0.35))},
        "definitions": {"y": lambda k, z: z * k**ALPHA, "c": lambda y, s: y - s},
        "reward": cl.CRRA("c", 1),
        "transitions": {"k": "s"},
        "discount": BETA,
    }
    return cl.Model(**clean | changes)


def assert_saves_alpha_beta(solution, rel=1e-6):
    assert solution.policy("s", k=K, z=1.1) == pytest.approx(ALPHA * BETA * 1.1 * K**ALPHA, rel=rel)


@pytest.mark.parametrize("transform", ["auto", None])
@pytest.mark.parametrize("warmup", ["monotone", 3])
@pytest.mark.parametrize("search", ["polish", "golden", "brent"])
def test_every_option_finds_the_closed_form(search, warmup, transform):
    method = cl.Collocation(search=search, warmup=warmup, transform=transform)
    assert_saves_alpha_beta(cl.solve(growth(), method))


@pytest.mark.parametrize("other", [cl.Chebyshev(0.5, 1.5, 12), cl.Spline(0.5, 1.5, 25)])
def test_a_second_continuous_state_adds_its_own_value(other):
    model = growth(
        states={"h": other, "z": Z, "k": cl.Chebyshev(0.1, 0.4, 16)},
        definitions={"y": lambda k, z, h: z * h**0.2 * k**ALPHA, "c": lambda y, s: y - s},
        transitions={"k": "s", "h": lambda h: h**0.5},
    )
    solution = cl.solve(model)
    assert solution.policy("s", k=K, z=1.1, h=1) == pytest.approx(0.297 * K**ALPHA, rel=1e-5)
    gain = solution.value(k=0.2, z=0.9, h=1.4) - solution.value(k=0.2, z=0.9, h=1)
    assert gain == pytest.approx(0.2 * np.log(1.4) / (1 - ALPHA * BETA) / (1 - BETA / 2), rel=1e-4)


@pytest.mark.parametrize("reward", [cl.CRRA("c", 1), lambda c: np.log(c)])
def test_two_chains_two_shocks_and_a_next_value_give_the_closed_form_value(reward):
    e, u = cl.Shock([0.98, 1.05], [0.3, 0.7]), cl.Shock([0.99, 1, 1.03], [0.2, 0.3, 0.5])
    model = growth(
        states={"z": Z, "k": cl.Chebyshev(0.1, 0.4, 16), "x": X},
        shocks={"e": e, "u": u},
        definitions={"y": lambda k, z, x: z * x * k**ALPHA, "c": lambda y, s: y - s},
        transitions={"k": lambda s, e, u, next_x: s * e * u * next_x},
        reward=reward,
    )
    pi, ab = np.kron(Z.matrix, X.matrix), ALPHA * BETA
    slope, x = ALPHA / (1 - ab), np.tile(X.values, 2)
    luck = e.probs @ np.log(e.values) + u.probs @ np.log(u.values) + pi @ np.log(x)
    flow = np.log(1 - ab) + np.log(np.kron(Z.values, X.values)) / (1 - ab)
    level = np.linalg.solve(np.eye(6) - BETA * pi, flow + BETA * slope * (np.log(ab) + luck))
    solution, state = cl.solve(model), {"k": 0.2, "z": Z.values.repeat(3), "x": x}
    assert solution.value(**state) == pytest.approx(level + slope * np.log(0.2))
    assert solution.expected_value(**state) == pytest.approx(pi @ level + slope * np.log(0.2))


def test_a_start_at_the_solution_needs_one_iteration():
    assert cl.solve(growth(), initial=cl.solve(growth())).iterations == 1


STARTS = {
    "zero": lambda: 0,
    "function": lambda: lambda k: np.log(k) - 10,
    "function of a definition": lambda: lambda y: np.log(y) / (1 - BETA),
    "wrong slope": lambda: lambda k, z: -100 * k * z,
    "nan": lambda: lambda k: np.log(k - 0.2),
    "spline": lambda: cl.solve(growth(cl.Spline(0.1, 0.4, 7))),
    "narrower": lambda: cl.solve(growth(cl.Linear(0.11, 0.35, 200))),
    "other units": lambda: cl.solve(growth(), cl.Collocation(transform=None)),
    "other gamma": lambda: cl.solve(growth(reward=cl.CRRA("c", 5))),
    "other chain": lambda: cl.solve(growth(states={"k": cl.Spline(0.1, 0.4, 7), "z": X})),
    "value function": lambda: cl.solve(growth(cl.Spline(0.1, 0.4, 7))).value,
}


@pytest.mark.parametrize("start", STARTS)
def test_the_start_does_not_change_the_answer(start):
    assert_saves_alpha_beta(cl.solve(growth(), initial=STARTS[start]()))


def test_running_out_of_iterations_raises_unless_asked_not_to():
    method = cl.Collocation(warmup=0)
    with pytest.raises(cl.ConvergenceError, match=r"error bound.*max_iter=1") as caught:
        cl.solve(growth(), method, max_iter=1)
    solution = cl.solve(growth(), method, max_iter=1, throw=False)
    assert not solution.converged
    assert solution.error_bound == caught.value.solution.error_bound > 1e-8
    assert "max_iter" in repr(solution)


def test_the_bar_is_drawn_only_on_request(capsys):
    cl.solve(growth())
    assert "error bound" not in capsys.readouterr().err
    cl.solve(growth(), progress=True)
    assert "error bound" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 0}, "tol must be positive"),
        ({"max_iter": 0}, "max_iter"),
        ({"method": "newton"}, r"Collocation\(\), not 'newton'"),
        ({"initial": np.zeros(3)}, "initial must be a Solution"),
        ({"initial": lambda kk: kk}, "initial uses 'kk'.*'k'"),
    ],
)
def test_a_wrong_argument_is_named(options, message):
    with pytest.raises(cl.ModelError, match=message):
        cl.solve(growth(), **options)


@pytest.mark.parametrize("option", ["search", "warmup", "transform", "scan"])
def test_a_wrong_option_is_named(option):
    with pytest.raises(cl.ModelError, match=f"{option}.*'best'"):
        cl.Collocation(**{option: "best"})


def test_one_thread_and_two_give_identical_results(monkeypatch):
    model, results = growth(cl.Spline(0.1, 0.4, 17000)), []
    for threads in "12":
        monkeypatch.setenv("COLLOC_THREADS", threads)
        results.append(cl.solve(model))
    assert np.array_equal(results[0].value.coefficients, results[1].value.coefficients)
    assert_saves_alpha_beta(results[1])


def test_iterates_that_cycle_are_reported_as_such():
    # Each self undoes what the next one would do, so the best responses never settle.
    model = cl.gallery.income_fluctuation(n_income=3).replace(present_bias=0.6)
    with pytest.raises(cl.ConvergenceError, match=r"cycle or diverge.*present bias"):
        cl.solve(model, max_iter=19)


def test_a_large_constant_in_the_reward_does_not_change_the_policy():
    model = cl.gallery.income_fluctuation(n=40, n_income=3).replace(reward=lambda c: np.log(c))
    shifted = model.replace(reward=lambda c: np.log(c) + 1e6)
    plain, raised = (cl.solve(m).policy("c", a=5, y=1) for m in (model, shifted))
    assert raised == pytest.approx(plain, rel=1e-5)
