"""Exact scores of a model whose states and choices are all discrete.

One trace with the parameters as variables gives each choice's own derivative. The value's follows
from the Newton matrix, by the implicit function theorem, and the logit formula does the rest.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from colloc.bellman.future import Approximant
from colloc.bellman.operator import Step
from colloc.bellman.units import Units
from colloc.graph.program import expand
from colloc.graph.traced import variable
from colloc.model.description import Description
from colloc.model.wiring import Scope
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array, spread


def is_in_the_graph(model: Description, name: str) -> bool:
    """Return whether a parameter acts through the model's functions alone, as one number.

    It does not if it makes a chain, a shock or a table, or sets the form of preferences.
    """
    wiring = model.wiring
    form = [":bias", ":reward:gamma", *(f":scale:{choice}" for choice in model.choices)]
    if model.bias != 1 or name in model.building_params or wiring.uses(form, [name]):
        return False
    own = [key for key in model.definitions if wiring.uses([key], [name])]
    uniform = [model.constants[key] for key in own if wiring.depends[key] <= model.params.keys()]
    return all(isinstance(value, float) for value in uniform)


def exact_scores(
    step: Step, names: Sequence[str], cells: Array, option: Array, draws: Mapping[str, Array]
) -> Array:
    """Return the gradient of the log probability of each choice and its draws, a row for each."""
    best, future, bellman = step.best, step.value, step.bellman
    problem, model = best.problem, bellman.model
    params = {name: variable(model.params[name]) for name in names}
    scope = Scope(model.wiring, params, problem.scope)
    scope.update({":empty": None, ":shape": (problem.size,)})
    chances = [
        (draws[name] == k, chance)
        for name in draws
        if not has_fixed_probs(model.space.shocks[name])
        for k, chance in enumerate(scope[f":probs:{name}"])
    ]
    outputs = [problem.worth(scope, future), *(np.log(chance) for _, chance in chances)]
    direct, *logs = (
        np.broadcast_to(y.gradient, (len(names), problem.size))
        for y in expand(outputs, [*params.values()], 1)
    )

    plain, outer = problem.choose([]), bellman.units.slope(step.target)
    inner = future.units.marginal(future.at_nodes, np.arange(bellman.cells)[None])
    slopes = np.where(best.worths > -np.inf, direct, 0.0)
    for slope in slopes:
        today = best.average(slope[best.index]).reshape(outer.shape)
        change = step.jacobian.solve(outer * model.mixing.apply(today), 1e-12)
        later = Approximant(future.basis, inner * change, Units())
        slope += spread(plain[":discount"] * problem.expect(plain, later), slope.shape)

    at = cells * (problem.size // bellman.cells) + option
    scores = best.log_chance_slopes(slopes)[:, at]
    for (drawn, _), log in zip(chances, logs, strict=True):
        scores += np.where(drawn, log[:, at], 0.0)
    return scores.T
