"""Every method on every gallery model and family of bases: it agrees, or says what would."""

import itertools

import numpy as np
import pytest

import colloc as cl
from tests.gallery.sizes import MODELS, collocated, reachable, smaller
from tests.slow import slow_unless

METHODS = {
    "value": cl.ValueIteration(howard=50),
    "grid": cl.GridSearch(howard=50),
    "time": cl.TimeIteration(),
    "egm": cl.EndogenousGrid(),
}
EULER, ALL_BUT_VALUE = {"time", "egm"}, {"grid", "time", "egm"}

# The methods that each model does not fit. All other pairs must work.
MISFITS = {
    "bus_engine": EULER,  # No continuous state.
    "job_search": EULER,
    "cake_stopping": ALL_BUT_VALUE,  # No continuous control.
    "entry_exit": ALL_BUT_VALUE,
    "timber": ALL_BUT_VALUE,
    "growth_with_leisure": {"grid", "time"},  # Several continuous states.
    "habit_formation": ALL_BUT_VALUE,  # The controls move several.
    "multi_country": ALL_BUT_VALUE,
    "two_capitals": {"grid", "time"},
    "adjustment_costs": {"grid", "egm"},  # Two controls, and a transition that is not linear.
    "life_cycle_portfolio": {"grid", "egm"},  # Two, and both affect tomorrow.
    "ben_porath": {"grid", "egm"},  # The transition is not linear in the control.
    "cake_endowment": {"grid"},  # Shocks miss the nodes.
    "quasi_geometric_growth": {"time", "grid"},  # Present bias.
    "retirement": {"grid", "time"},  # A floor in the transition, and a discrete choice.
    "buffer_stock": {"grid"},  # Shocks miss the nodes.
    "costly_equity": ALL_BUT_VALUE,  # Two controls, and both affect tomorrow.
    "durables": {"grid", "time"},  # Several continuous states.
    "two_assets": {"grid", "time"},
    "hopenhayn": ALL_BUT_VALUE,  # No continuous control.
    "keane_wolpin": EULER,  # No continuous state.
    "sovereign_default": EULER,  # Nor here, with debt on a grid.
    "sudden_stops": {"time"},  # A constraint.
}
# A cake on a grid is gone after finitely many slices, and nothing to eat is worth minus infinity
# from gamma = 1 up. Below that, the grid's problem has a solution.
ON_A_GRID = {
    name: {"gamma": 0.5, "beta": 0.8}
    for name in MODELS
    if name.startswith("cake") and "grid" not in MISFITS.get(name, ())
}
DISCRETE = {"bus_engine", "job_search", "keane_wolpin", "sovereign_default"}
PAIRS = list(itertools.product(MODELS, METHODS))
# Value iteration shares its max step with collocation, and this model's takes seconds.
QUICK = set(PAIRS) - {("costly_equity", "value")}


def inner_states(model):
    """Return seven states that lie off the nodes and take in each discrete value that they can."""
    shares, state = np.linspace(0.213, 0.787, 7), {}
    for name, held in model.states.items():
        if hasattr(held, "values"):
            state[name] = held.values[np.linspace(0, len(held.values) - 1, 7).round().astype(int)]
        elif isinstance(name, tuple):
            for part, low, high in zip(name, held.lower, held.upper, strict=True):
                state[part] = low + shares * (high - low)
        else:
            state[name] = held.lower + shares * (held.upper - held.lower)
    return state | ({} if model.horizon is None else {"t": 0})


def on_a_fine_grid(model, n=500):
    def refined(held):
        return held if hasattr(held, "values") else cl.Linear(held.lower, held.upper, n, power=2)

    return model.replace(states={name: refined(held) for name, held in model.states.items()})


@pytest.mark.parametrize(
    ("name", "method"),
    slow_unless(QUICK, [(n, m) for n, m in PAIRS if m not in MISFITS.get(n, ())]),
)
def test_a_method_agrees_with_collocation_on_a_model_that_it_fits(name, method):
    coarse = method == "grid" and name not in DISCRETE
    reference = collocated(name, **(ON_A_GRID.get(name, {}) if coarse else {}))
    model, state = reference.model, reachable(name) or inner_states(reference.model)
    # The limit makes a method that cycles fail at once.
    solution = cl.solve(on_a_fine_grid(model) if coarse else model, METHODS[method], max_iter=60)
    value = reference.value(**state)
    assert solution.value(**state) == pytest.approx(
        value, abs=(2e-3 if coarse else 1e-4) * np.abs(value).max()
    )
    for control in model.controls:
        chosen = reference.policy(control, **state)
        size = 0 if chosen.dtype.kind == "U" else np.abs(chosen).max()
        assert solution.policy(control, **state) == pytest.approx(
            chosen, abs=(2e-2 if coarse else 1e-3) * size
        )


@pytest.mark.parametrize(("name", "method"), [(n, m) for n, m in PAIRS if m in MISFITS.get(n, ())])
def test_a_method_that_does_not_fit_names_one_that_does(name, method):
    with pytest.raises(cl.ModelError, match=r"Collocation\(\)"):
        cl.solve(smaller(name), METHODS[method])
    assert collocated(name).converged


# Each basis, with the relative error in savings that it allows.
BASES = {
    "linear": (cl.Linear(0.05, 0.5, 300), 5e-3),
    "random": (cl.Linear.random(0.05, 0.5, 600, seed=0), 2e-2),
    "quadratic": (cl.Spline(0.05, 0.5, 60, degree=2), 1e-3),
    "cubic": (cl.Spline(0.05, 0.5, 40, power=2), 1e-4),
    "chebyshev": (cl.Chebyshev(0.05, 0.5, 25), 1e-6),
    "regression": (cl.Chebyshev(0.05, 0.5, 25, n_nodes=50), 1e-6),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", BASES)
@pytest.mark.parametrize("name", ["growth", "stochastic_growth"])
def test_every_method_finds_the_closed_form_of_growth_on_every_basis(name, family, method):
    (basis, error), model = BASES[family], smaller(name)
    model = model.replace(states={**model.states, "k": basis})
    state = inner_states(model)
    exact = 0.36 * 0.96 * state.get("z", 1) * state["k"] ** 0.36
    allowed = np.diff(basis.nodes).max() if method == "grid" else error * exact
    savings = cl.solve(model, METHODS[method]).policy("savings", **state)
    assert (np.abs(savings - exact) <= allowed).all()


def in_two_dimensions(basis):
    return cl.Model(
        states={("k", "log_z"): basis},
        controls={"savings": cl.Interval(0, "output")},
        definitions={"output": lambda k, log_z: np.exp(log_z) * k**0.36},
        shocks={"e": cl.normal(3, sd=0.01)},
        reward=lambda output, savings: np.log(output - savings),
        transitions={"k": "savings", "log_z": lambda log_z, e: 0.5 * log_z + e},
        discount=0.9,
    )


PLANES = {
    "tensor": cl.Tensor(cl.Chebyshev(0.1, 0.3, 12), cl.Spline(-0.1, 0.1, 5)),
    "smolyak": cl.Smolyak([0.1, -0.1], [0.3, 0.1], 4),
    "complete": cl.CompletePolynomial([0.1, -0.1], [0.3, 0.1], 8),
}


@pytest.mark.parametrize("family", PLANES)
def test_value_iteration_finds_the_closed_form_on_a_basis_of_two_dimensions(family):
    solution = cl.solve(in_two_dimensions(PLANES[family]), METHODS["value"])
    k, log_z = np.array([0.13, 0.2, 0.27]), np.array([0.05, 0, -0.04])
    exact = 0.36 * 0.9 * np.exp(log_z) * k**0.36
    assert solution.policy("savings", k=k, log_z=log_z) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("method", ["grid", "time"])
@pytest.mark.parametrize("family", PLANES)
def test_the_other_methods_refuse_a_basis_of_two_dimensions(family, method):
    with pytest.raises(cl.ModelError, match=r"2 continuous states.*Collocation\(\) does"):
        cl.solve(in_two_dimensions(PLANES[family]), METHODS[method])
