"""Linear-quadratic regulators, whose answers come from the Riccati equation."""

import inspect
from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_discrete_are

import colloc as cl
from trust.case import CONCAVE, GENERAL, Array, Case, Target, Targets
from trust.sampler import Sampler


def regulator(sampler: Sampler) -> Case:
    """One to three states and one or two controls, with or without an additive shock."""
    states = ["x", "y", "z"][: sampler.pick(1, 2, 2, 3)]
    controls = ["u", "v"][: sampler.note("controls", sampler.pick(1, 1, 2))]
    unit, beta = sampler.unit(), sampler.note("beta", sampler.uniform(0.9, 0.99))
    noisy = sampler.note("noisy", sampler.chance(0.5))
    shock, size = cl.normal(sampler.pick(3, 5), sd=1), len(states)

    # The manual asks that optimal next states stay in the domain, even from its corners.
    while True:
        normal = sampler.random.normal
        dynamics = np.diag(sampler.random.uniform(0.3, 1.1, size)) + normal(0, 0.15, (size, size))
        effects = normal(0, 0.8, (size, len(controls)))
        loadings = noisy * sampler.random.uniform(0.01, 0.08, size)
        root = normal(0, 0.6, (size, size))
        state_costs = root @ root.T + 0.2 * np.eye(size)
        control_costs = np.diag([sampler.log_uniform(0.05, 2) for _ in controls])
        riccati = solve_discrete_are(
            beta**0.5 * dynamics, beta**0.5 * effects, state_costs, control_costs
        )
        feedback = np.linalg.solve(
            control_costs + beta * effects.T @ riccati @ effects,
            beta * effects.T @ riccati @ dynamics,
        )
        reach = np.abs(dynamics - effects @ feedback).sum(axis=1) + loadings * shock.values.max()
        if reach.max() < 1:
            break

    bounds = {}
    for name, largest in zip(controls, unit * np.abs(feedback).sum(axis=1), strict=True):
        bound = sampler.upper_bound(name, largest * sampler.uniform(1.1, 4), unit)
        bounds[name] = cl.Interval(-bound, bound)
    splines, linear = {1: ((6, 30), (500, 1000)), 2: ((5, 12), None), 3: ((4, 7), None)}[size]
    costs = np.zeros((size + len(controls),) * 2)
    costs[:size, :size], costs[size:, size:] = state_costs, control_costs
    rows = np.hstack([dynamics, effects, unit * loadings[:, None]])
    arguments = states + controls + ["e"] * noisy
    model = cl.Model(
        states={
            name: sampler.basis(-unit, unit, splines, linear=linear, polynomials=(3, 6))
            for name in states
        },
        controls=bounds,
        shocks={"e": shock} if noisy else {},
        reward=_quadratic(states + controls, -costs),
        transitions={name: _linear(arguments, row) for name, row in zip(states, rows, strict=True)},
        discount=beta,
    )
    points = unit * sampler.random.uniform(-0.8, 0.8, (size, 30))

    def reference(_: int) -> Targets:
        risk = beta / (1 - beta) * unit**2 * loadings @ riccati @ loadings
        policy = -feedback @ points
        # One scale for both controls, since either may be of almost no use.
        targets = {
            name: Target(row, np.ptp(policy)) for name, row in zip(controls, policy, strict=True)
        }
        return targets | {"value": Target.absolute(-(points * (riccati @ points)).sum(0) - risk)}

    methods = GENERAL if size > 1 else CONCAVE if len(controls) == 1 else GENERAL | {"time"}
    return Case(model, dict(zip(states, points, strict=True)), reference, methods)


def _linear(names: list[str], weights: Array) -> Callable[..., Array]:
    return _named(names, lambda values: sum(w * x for w, x in zip(weights, values, strict=False)))


def _quadratic(names: list[str], matrix: Array) -> Callable[..., Array]:
    pairs = np.argwhere(matrix)
    return _named(names, lambda values: sum(matrix[i, j] * values[i] * values[j] for i, j in pairs))


def _named(names: list[str], function: Callable[[list[Array]], Array]) -> Callable[..., Array]:
    """Give a function of a list the argument names by which a model wires it."""
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD

    def named(*positional: Array, **keywords: Array) -> Array:
        return function([*positional, *(keywords[name] for name in names[len(positional) :])])

    named.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in names])
    return named
