"""The derivatives of simulated moments, which need not be smooth in the parameters.

With fixed draws a mean is smooth, and its exact slope is the one to use. A share is a staircase,
whose exact slope is zero, and a quantile follows whichever agent holds that rank. Their
expectations are smooth, and a difference that many agents cross estimates the slope of those.
No look at the user's function tells which kind a moment is, so both slopes are taken.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from colloc.core import Solution, solve_like, solved
from colloc.derivatives.parts import Derivatives
from colloc.derivatives.steps import Direction, directions_of, first_step, on_both_sides
from colloc.errors import ConvergenceError, ModelError, held_warnings
from colloc.model.keys import SURVIVAL
from colloc.model.model import described
from colloc.population.paths import Paths
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array

_NARROWEST, _WIDEST = 0.02, 0.25  # The steps, as parts of a parameter's own scale.
_NARROW = 0.01  # Of the wide step. It stands clear of the precision of a longer chain's searches.
_AGREEMENT = 0.01  # A relative gap between two slopes that no standard error would show.


class Side(NamedTuple):
    """A simulation at one value of a parameter."""

    place: float
    paths: Paths
    moments: Array


class SimulatedSlopes:
    """Differentiates ``measure(simulate(solution))``, whose paths at the solution are given."""

    def __init__(
        self,
        solution: Solution,
        paths: Paths,
        simulate: Callable[[Solution], Paths],
        measure: Callable[[Paths], Array],
    ) -> None:
        self._solution, self._paths = solution, paths
        self._simulate, self._measure, self._moments = simulate, measure, measure(paths)

    def __call__(self, free: Sequence[str], steps: Array | None = None) -> tuple[Array, Array]:
        """Return the Jacobian, and each direction's step: zero if all its slopes are exact.

        Given the `steps`, it takes just those differences, and leaves the other columns at zero.
        """
        directions = directions_of(self._solution.model.params, free)
        # What is doubtful at the parameters next door is not about the user's own.
        with held_warnings():
            if steps is not None:
                pairs = zip(directions, steps, strict=True)
                wide = [
                    self._column(*pair, None)[0] if pair[1] else 0 * self._moments for pair in pairs
                ]
                return np.column_stack(wide), steps
            smooth = [
                n
                for n in free
                if not any(_tips_draws(self._solution, d) for d in directions if d.name == n)
            ]
            widths = {direction: self._bandwidth(direction) for direction in directions}
            exact = self._narrow(smooth, widths) if smooth else {}
            found = [self._column(own, step, exact.get(own)) for own, step in widths.items()]
        return np.column_stack([column for column, _ in found]), np.array(
            [step for _, step in found]
        )

    def _narrow(self, names: list[str], widths: dict[Direction, float]) -> dict[Direction, Array]:
        """Return the slopes with the draws held: along the tangent, or between two quick solves."""
        directions = directions_of(self._solution.model.params, names)
        if not solved(self._solution).is_cut:
            moments = lambda near: self._measure(self._simulate(near))
            slopes = Derivatives(self._solution, names)(lambda part: part.of_solution(moments))
            return dict(zip(directions, slopes.T, strict=True))
        return {own: self._column(own, _NARROW * widths[own], None)[0] for own in directions}

    def _column(
        self, direction: Direction, step: float, exact: Array | None
    ) -> tuple[Array, float]:
        value, side = (
            direction.value(self._solution.model.params),
            functools.partial(self._side, direction),
        )
        above, below, width = on_both_sides(str(direction), value, step, side)
        wide = (above.moments - below.moments) / width
        if exact is None:
            return wide, step
        # A smooth function's slope lies midway between those of its chords on either side, but
        # for a term that is small beside their gap, or else beside the slope itself.
        chords = [
            (side.moments - self._moments) / (side.place - value)
            for side in (above, below)
            if side.place != value
        ]
        slack = np.abs(chords[0] - chords[-1]) / 4 + _AGREEMENT * np.abs(exact)
        smooth = (np.abs(exact - wide) <= slack) & ((exact != 0) | (wide == 0))
        return np.where(smooth, exact, wide), 0.0 if smooth.all() else step

    def _bandwidth(self, direction: Direction) -> float:
        """Return the step that moves n observations by ``n ** -0.2`` of their spread.

        As for a density, that balances the noise from few who cross against the bias of a chord.
        """
        value = direction.value(self._solution.model.params)
        scale = min(value, 1 - value) if 0 < value < 1 else abs(value) or 1.0
        step, wanted = _NARROWEST * scale, self._paths.alive.sum() ** -0.2
        while True:
            try:
                effect = _shift(self._side(direction, value + step).paths, self._paths) / step
            except ModelError:
                return _NARROWEST * scale  # At the edge of what can be solved, stay close.
            # A parameter near zero may be small beside what it acts on, as r is in 1 + r.
            faint = effect * scale < wanted / 10 and abs(value) < 0.5
            best = min(wanted / effect if effect else np.inf, _WIDEST * (0.5 if faint else scale))
            if best < 30 * step:
                return max(best, _NARROWEST * scale)
            step *= 30

    def _side(self, direction: Direction, place: float) -> Side:
        model = solved(self._solution).model.public
        if place == direction.value(model.params):
            return Side(place, self._paths, self._moments)
        try:
            near = solve_like(
                self._solution, model.with_params(**direction.moved(model.params, place))
            )
        except ConvergenceError as error:
            raise ModelError(str(error)) from error  # The other side may do alone.
        paths = self._simulate(near)
        return Side(place, paths, self._measure(paths))


def _shift(above: Paths, below: Paths) -> float:
    """Return the mean distance between two simulations, in units of their own spread.

    That is for the state or control that moves most. For labels it is the share that change.
    """
    model, both = described(above.model), above.alive & below.alive
    shifts = [np.mean(above.alive != below.alive)]
    for name in [*model.space.names, *model.controls]:
        a, b = above[name][both], below[name][both]
        if a.dtype.kind != "f":
            shifts.append(np.mean(a != b))
        elif spread := np.abs(a - a.mean()).mean() + np.abs(b - b.mean()).mean():
            shifts.append(2 * np.abs(a - b).mean() / spread)
    return float(max(shifts))


def _tips_draws(solution: Solution, direction: Direction) -> bool:
    """Return whether the parameter can change a discrete outcome of the same random draws."""
    model, first = solved(solution).model, solved(solution).periods[0]
    name, is_cut = direction.name, solved(solution).is_cut
    jumps = model.choices or first.multimodal or (not is_cut and first.best.problem.has_kinks)
    if jumps or not all(has_fixed_probs(shock) for shock in model.space.shocks.values()):
        return True
    if model.mortal and model.wiring.uses([SURVIVAL], [name, *model.space.names, *model.controls]):
        return True
    if name not in model.building_params and not model.entrants:
        return False

    def chances(place: float) -> Array:
        moved = described(model.public.with_params(**direction.moved(model.params, place)))
        parts = [entry.probs for entry in moved.entrants]
        for t in range(moved.horizon or 1 if moved.by_age else 1):
            space = moved.at(t).space
            parts += [chain.matrix for chain in space.chains.values()]
            parts += [part.shares for part in space.parts if part.shares is not None]
            parts += [s.probs for s in space.shocks.values()]
            parts += [] if space.seen_probs is None else [space.seen_probs]
        return np.concatenate([np.zeros(0), *map(np.ravel, parts)])

    value = direction.value(model.params)
    above, below, _ = on_both_sides(name, value, first_step(value), chances)
    return not np.allclose(above, below, rtol=1e-12, atol=1e-15)
