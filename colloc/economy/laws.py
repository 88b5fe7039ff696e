"""The population that draws from the continuous laws which its shocks' few points stand for."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from colloc.core import solve_shortest, solved
from colloc.economy.population import TIGHT, Population, populate
from colloc.economy.stability import by_values
from colloc.model.keys import transition_of
from colloc.population.following import Memory
from colloc.shocks.quadrature import Shock, law_of

_POINTS = 61  # Even normal scores, a sixth apart: closer than a window is wide.
_NODES = 200  # The most combinations of all shocks that are worth a solve.


def under_laws(population: Population) -> Population | None:
    """Return it with many points for the shocks that move continuous states, if any has a law."""
    own = solved(population.solution)
    model, space = own.model, own.model.space
    moves = [*map(transition_of, space.continuous)]
    coarse = [
        n for n, shock in space.shocks.items() if law_of(shock) and model.wiring.uses(moves, [n])
    ]
    others = model.shock_nodes.count / np.prod([len(space.shocks[name].values) for name in coarse])
    points = min(_POINTS, int((_NODES / others) ** (1 / max(len(coarse), 1))))
    if points < _POINTS:  # Several shocks fill one another's gaps, so a few more gain little.
        coarse = [name for name in coarse if 2 * len(space.shocks[name].values) <= points]
    shocks, entrants = (dict(model.declared.get(key) or {}) for key in ("shocks", "entrants"))
    built = entrants | {name: own(model.constants) for name, own in model.wiring.entrants.items()}
    entering = [n for n in space.continuous if isinstance(built.get(n), Shock) and law_of(built[n])]
    if not (coarse or entering):
        return None
    finer = model.public.replace(
        shocks=shocks | {name: _finer(shocks[name], points) for name in coarse},
        entrants=entrants | {name: _finer(entrants[name], _POINTS) for name in entering} or None,
    )
    solution = population.solution
    solution = solve_shortest(finer, solution.method, tol=TIGHT, initial=solution, check=own.check)
    return populate(by_values(solution), population.settings, Memory())


def _finer(given: Any, points: int) -> Any:
    """Return a shock on more points of its law, or the function that builds such a one."""
    if callable(given):
        return functools.wraps(given)(lambda *args, **named: _finer(given(*args, **named), points))
    if not (isinstance(given, Shock) and (law := law_of(given))):
        return given
    scores = np.linspace(-5, 5, points)
    density = np.exp(-(scores**2) / 2)
    return Shock(law.at(scores), density / density.sum())
