"""Growth in several countries at once, on a sparse grid."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

import colloc as cl


def multi_country(
    *,
    beta: float = 0.95,
    gamma: float = 1.0,
    alpha: float = 0.36,
    delta: float = 1.0,
    rho: float = 0.8,
    innovation_sd: float = 0.01,
    countries: int = 3,
    level: int = 2,
) -> cl.Model:
    """Return the problem of a planner for countries j = 1, 2, ..., each with its own good.

    ::

        V(k1, ..., log_z1, ...) = max u(c) + beta E[V(savings1, ..., log_z1', ...)]
        c = (c1 c2 ...)^(1 / countries)
        cj + savingsj = resourcesj = zj kj^alpha + (1 - delta) kj
        log_zj' = rho log_zj + ej

    With log utility and full depreciation, each saves the share ``alpha * beta`` of its output.
    At any other `gamma`, what one country saves depends on the states of all.

    Parameters
    ----------
    beta, gamma
        The discount factor and relative risk aversion.
    alpha, delta
        Capital's share of output, and its rate of depreciation.
    rho, innovation_sd
        The autocorrelation of log productivity, and the deviation of its innovations, which
        are normal and independent.
    countries, level
        The number of countries, each with two states and a control, and the Smolyak level.

    Examples
    --------
    >>> solution = cl.solve(multi_country(countries=2))
    >>> round(solution.policy("savings1", k1=0.2, k2=0.18, log_z1=0, log_z2=0), 2)
    0.19
    """
    if not 1 <= countries <= 100:
        raise cl.ModelError(f"countries must be from 1 to 100, not {countries}.")
    labels = range(1, countries + 1)

    def basis(
        alpha: float, beta: float, delta: float, rho: float, innovation_sd: float
    ) -> cl.Smolyak:
        k_star = (alpha / (1 / beta - 1 + delta)) ** (1 / (1 - alpha))
        reach = 2 * innovation_sd / (1 - abs(rho))
        # Beyond where capital would settle if productivity stayed at an end, and further where
        # it is durable, since countries then build it up to smooth one another's consumption.
        spread = np.exp((3 - 1.8 * delta) * reach / (1 - alpha))
        lower, upper = [k_star / spread, -reach], [k_star * spread, reach]
        return cl.Smolyak(np.repeat(lower, countries), np.repeat(upper, countries), level)

    def resources(k: Any, log_z: Any, alpha: float, delta: float) -> Any:
        return np.exp(log_z) * k**alpha + (1 - delta) * k

    definitions = {
        "c": _reading([f"c{j}" for j in labels], lambda *c: math.prod(c) ** (1 / len(c)))
    }
    transitions: dict[str, Any] = {}
    for j in labels:
        definitions[f"resources{j}"] = _reading([f"k{j}", f"log_z{j}", "alpha", "delta"], resources)
        definitions[f"c{j}"] = _reading([f"resources{j}", f"savings{j}"], lambda x, s: x - s)
        transitions[f"k{j}"] = f"savings{j}"
        transitions[f"log_z{j}"] = _reading(
            ["rho", f"log_z{j}", f"e{j}"], lambda rho, x, e: rho * x + e
        )

    return cl.Model(
        states={tuple(f"{name}{j}" for name in ("k", "log_z") for j in labels): basis},
        controls={f"savings{j}": cl.Interval(0, f"resources{j}") for j in labels},
        shocks={f"e{j}": lambda innovation_sd: cl.normal(2, sd=innovation_sd) for j in labels},
        definitions=definitions,
        reward=cl.CRRA("c", "gamma"),
        transitions=transitions,
        discount="beta",
        params={
            "beta": beta,
            "gamma": gamma,
            "alpha": alpha,
            "delta": delta,
            "rho": rho,
            "innovation_sd": innovation_sd,
        },
    )


def _reading(names: list[str], rule: Callable[..., Any]) -> Callable[..., Any]:
    """Return `rule` with its arguments renamed, since a model wires functions by those names."""

    def function(*values: Any) -> Any:
        return rule(*values)

    arguments = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in names]
    vars(function)["__signature__"] = inspect.Signature(arguments)
    return function
