"""A second opinion on a solution, in plain words."""

from __future__ import annotations

import dataclasses
import textwrap
from typing import Any

import numpy as np

from colloc.accuracy.comparison import distances, policies
from colloc.accuracy.rebase import finer_model
from colloc.accuracy.residuals import euler_errors_at, residuals_at
from colloc.bellman.extension import steering_controls
from colloc.bellman.operator import Bellman
from colloc.bellman.problem import show_state
from colloc.errors import ConvergenceError, ModelError, held_warnings
from colloc.methods.grid_operator import GridBellman
from colloc.methods.solve import solve
from colloc.population.agents import sample_states, spaced, starting_states
from colloc.population.distribution import Distribution
from colloc.population.stationary import distribute, edge_complaints
from colloc.solution.solution import Solution, solved
from colloc.support.arrays import Array
from colloc.support.display import Printable

_STATES = 1000
_MORE_NODES = "Use more nodes, crowd them there with `power`, or let `refine` choose."

# The largest value of each measure that passes.
_LIMITS = {
    "mean Bellman residual": 1e-3,
    "mean Euler error": 1e-2,
    "policy change on a finer basis": 5e-3,
    "moment change on a finer basis": 2e-2,
}


@dataclasses.dataclass(frozen=True, repr=False)
class Report(Printable):
    """What `diagnose` found.

    Attributes
    ----------
    problems
        Each problem in a few sentences, with its place and its mend.
    measures
        The figures behind them, by name.
    """

    problems: tuple[str, ...]
    measures: dict[str, float]

    @property
    def ok(self) -> bool:
        """Whether there is no problem."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        count = len(self.problems)
        lines = [f"Diagnosis: {count or 'no'} problem{'s' * (count != 1)}"]
        lines += [
            textwrap.fill(p, 96, initial_indent="- ", subsequent_indent="  ") for p in self.problems
        ]
        return "\n".join(
            lines + [f"  {name:<32}{value:.1e}" for name, value in self.measures.items()]
        )


def diagnose(solution: Solution, *, initial: Any = None) -> Report:
    """Check a solution in every way that needs no knowledge of the true one.

    It looks at the residuals and Euler errors off the nodes, missed peaks, next states and mass
    outside the domain, and what changes on a basis twice as fine: the policy, the moments and the
    shape of the value function. That takes several times as long as solving.

    Parameters
    ----------
    initial
        Where agents start, as for `simulate`; by default, at the middle node. With a finite
        horizon, the domain and the moments are judged by the cohort that starts there.

    Examples
    --------
    >>> import colloc as cl
    >>> diagnose(cl.solve(cl.gallery.income_fluctuation())).ok
    True
    """
    if not isinstance(solution, Solution):
        raise ModelError(f"diagnose needs a Solution, not {type(solution).__name__}. Call solve.")
    if not hasattr(initial, "_draw"):
        starting_states(solved(solution).model, initial)
    if not solution.converged:
        return Report((f"The solution did not converge: {solution.status}",), {})
    with (
        held_warnings(),
        np.errstate(all="ignore"),
    ):
        exam = _Examination(solution, initial)
        exam.check_equations()
        exam.check_maxima()
        exam.check_domain()
        exam.check_against_finer()
    return Report(tuple(exam.problems), exam.measures)


class _Examination:
    def __init__(self, solution: Solution, initial: Any) -> None:
        self.initial = {} if initial is None else initial
        self.solution, self.model = solution, solved(solution).model
        self.count = _STATES if len(self.model.space.continuous) <= 3 else _STATES // 10
        self.states = sample_states(self.model, self.count)
        self.problems: list[str] = []
        self.measures: dict[str, float] = {}
        self.distribution: Distribution | None = None

    def check_equations(self) -> None:
        residuals = np.abs(residuals_at(self.solution, self.states))
        self._grade(
            "mean Bellman residual", residuals, "The Bellman equation fails between the nodes"
        )
        if steering_controls(self.model) and not isinstance(
            solved(self.solution).stages[0].bellman, GridBellman
        ):
            errors = euler_errors_at(self.solution, self.states)
            # Beside a jump in tomorrow's policy the error is large, but rightly so.
            self._grade("mean Euler error", np.minimum(errors, 0.1), "The Euler equation fails")

    def check_maxima(self) -> None:
        if not self.model.intervals or isinstance(
            solved(self.solution).stages[0].bellman, GridBellman
        ):
            return
        few = sample_states(self.model, self.count // 5)

        def missed(t: int, points: list[Array], cells: Array, _: Any) -> Array:
            stage = solved(self.solution).stages[t]
            own, future = stage.decide(points, cells), solved(self.solution).value_future(t)
            plain = Bellman(
                stage.bellman.model,
                dataclasses.replace(stage.bellman.search, scan=600),
                stage.bellman.transform,
            )
            plain = plain.in_period(t) if self.model.horizon else plain
            problem = plain.problem_at(points, cells)
            local = plain.decide(problem, future, own.shares, False)
            best = plain.decide(problem, future, local.shares, True)
            return best.best - local.best > 1e-6 * np.abs(local.best) + 1e-12

        flags = few.collect(missed)
        if flags.any():
            self.problems.append(
                f"A finer search finds a better choice at {self._place(few, flags)}, and at "
                f"{flags.mean():.1%} of the states tried. Solve with Collocation(scan=600)."
            )

    def check_domain(self) -> None:
        self.distribution = self._distribute(self.solution)
        complaints = edge_complaints(self.distribution) if self.distribution else []
        self.problems += [complaint[0].upper() + complaint[1:] for complaint in complaints]

    def check_against_finer(self) -> None:
        solution, model = self.solution, self.model
        if not model.space.continuous:
            return
        try:
            finer = solve(finer_model(solution.model), solution.method, initial=solution)
        except (ConvergenceError, ModelError) as error:
            self.problems.append(
                f"The model cannot be solved on a finer basis, to compare: {error}"
            )
            return
        gaps = distances(solution, policies(solution, self.states), policies(finer, self.states))
        self._grade(
            "policy change on a finer basis",
            np.minimum(gaps, 1.0),
            "The policy moves on a finer basis",
        )
        self._check_shape(finer)
        other = self._distribute(finer) if self.distribution else None
        if self.distribution and other:
            self._check_moments(self.distribution, other)

    def _check_moments(self, ours: Distribution, theirs: Distribution) -> None:
        space, name, worst = self.model.space, "moment change on a finer basis", (0.0, "")
        for state, axis in zip(space.continuous, space.basis.axes, strict=True):
            # A mean may be near zero, and a deviation may be nothing but lotteries.
            size = np.maximum(np.abs(theirs.mean(state)), theirs.std(state))
            size = np.maximum(size, 1e-3 * (axis.upper - axis.lower))
            for moment in ("mean", "std"):
                old, new = (np.ravel(getattr(d, moment)(state)) for d in (ours, theirs))
                t = np.argmax(gaps := np.abs(old - new) / size)
                what = "mean" if moment == "mean" else "standard deviation"
                worst = max(
                    worst,
                    (gaps[t], f"The {what} of '{state}' moves from {old[t]:.4g} to {new[t]:.4g}"),
                )
        self.measures[name] = float(worst[0])
        if worst[0] > _LIMITS[name]:
            self.problems.append(
                f"{worst[1]} on a basis twice as fine. Use more nodes, or `refine`."
            )

    def _check_shape(self, finer: Solution) -> None:
        """Report wiggles that the finer solution lacks: a rightly bumpy value has them in both."""
        space = self.model.space
        for k, (name, axis) in enumerate(zip(space.continuous, space.basis.axes, strict=True)):
            x = spaced(axis, min(8 * axis.node_count, 2000))[1:-1]
            points = [
                x if j == k else np.full(len(x), a.grid(3)[1])
                for j, a in enumerate(space.basis.axes)
            ]
            points, cells = solved(self.solution).stages[0].bellman.every_cell(points)
            ours, theirs = (
                np.diff(
                    solved(s).stages[0].value(points, cells, cells.shape).reshape(len(x), -1),
                    axis=0,
                )
                / np.diff(x)[:, None]
                for s in (self.solution, finer)
            )
            size = np.abs(theirs) + np.nanquantile(np.abs(theirs), 0.75, axis=0)
            monotone = (theirs > 0).all(axis=0) | (theirs < 0).all(axis=0)
            concave = (theirs - np.minimum.accumulate(theirs) <= 0.02 * size).all(axis=0)
            rebound = ours - np.minimum.accumulate(ours)
            for lost, flags in [
                ("monotone", monotone & (ours * np.sign(theirs) < -0.1 * size)),
                ("concave", concave & (rebound > 0.1 * size)),
            ]:
                if flags.any():
                    place = x[flags.any(axis=1).argmax()]
                    self.problems.append(
                        f"The value function wiggles near {name}={place:.4g}: "
                        f"on a finer basis it is {lost}, but on this one it is not. {_MORE_NODES}"
                    )
                    break

    def _distribute(self, solution: Solution) -> Distribution | None:
        """Return a distribution from the default start, which exists even where there are many."""
        d = len(self.model.space.continuous)
        if not 0 < d <= 3:
            return None
        n = [1000, 40, 12][d - 1] // (3 if self.model.horizon else 1) + 4
        try:
            return distribute(solution, n, self.initial, self.distribution)
        except (ConvergenceError, ModelError) as error:
            self.problems.append(f"The distribution of agents cannot be checked: {error}")
            return None

    def _grade(self, name: str, errors: Array, headline: str) -> None:
        errors = np.nan_to_num(errors, nan=1.0)
        self.measures[name] = float(errors.mean())
        if self.measures[name] > _LIMITS[name]:
            self.problems.append(
                f"{headline}, by {errors.mean():.1e} on average, where {_LIMITS[name]:g} passes, "
                f"and most at {self._place(self.states, errors)}. {_MORE_NODES}"
            )

    def _place(self, states: Any, errors: Array) -> str:
        space, at = self.model.space, int(errors.argmax())
        state = {name: x[at] for name, x in zip(space.continuous, states.points, strict=True)}
        state |= {name: values[0] for name, values in space.values_in(states.cells[[at]]).items()}
        return show_state(state if states.periods is None else state | {"t": states.periods[at]})
