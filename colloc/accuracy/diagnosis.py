"""A close look at a solution, in plain words."""

from __future__ import annotations

import dataclasses
import textwrap
from typing import Any

import numpy as np

from colloc.accuracy.spot_checks import Spots, missed_peak, wiggles
from colloc.accuracy.whereabouts import cut_off, population, with_agents
from colloc.core import Review, Solution, solved
from colloc.errors import ConvergenceError, ModelError, held_warnings
from colloc.population.agents import starting_states
from colloc.population.distribution import Distribution
from colloc.support.display import Printable

_MORE_NODES = "Use more nodes, crowd them there with `power`, or let `refine` choose."
_WIDEN = "Optimal next states leave the domain: widen it, bound the controls, or use `refine`."
_RESIDUAL, _EULER, _MOMENTS = 1e-3, 1e-2, 2e-2  # The largest of each measure that passes.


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
    """Check a solution where agents go, against a solve on a finer and wider basis.

    It compares the policy, the value and the moments, and looks for missed peaks and for mass at
    the edge of the domain. That takes a few times as long as solving.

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
    if not isinstance(initial, Distribution):
        starting_states(solved(solution).model, initial)
    if not solution.converged:
        return Report((f"The solution did not converge: {solution.status}",), {})
    with held_warnings(), np.errstate(all="ignore"):
        exam = _Examination(solution, initial)
        exam.check_equations()
        exam.check_maxima()
        exam.check_domain()
        exam.check_against_better()
    return Report(tuple(p[0].upper() + p[1:] for p in exam.problems), exam.measures)


class _Examination:
    def __init__(self, solution: Solution, initial: Any) -> None:
        self.solution, self.initial, self.model = solution, initial, solved(solution).model
        self.problems: list[str] = []
        self.measures: dict[str, float] = {}
        self.review = Review(solution)
        self.better, self.agents = self.review.better, self._population(solution)
        self.places = with_agents(self.review.places, self.model, self.agents, initial)
        self.spots = Spots(solution, self.places)

    def check_equations(self) -> None:
        """Measure them. They look one period ahead, so they judge only if nothing better can."""
        for name, equation, found, limit in [
            ("mean Bellman residual", "Bellman", self.spots.residuals(), _RESIDUAL),
            ("mean Euler error", "Euler", self.spots.euler_errors(), _EULER),
        ]:
            if found is None:
                continue
            self.measures[name], where = found
            if self.better is None and self.measures[name] > limit:
                mend = _MORE_NODES if self.model.space.continuous else "Solve with a smaller `tol`."
                self.problems.append(
                    f"the {equation} equation fails, by {self.measures[name]:.1e} on average, "
                    f"where {limit:g} passes, and most at {where}. {mend}"
                )

    def check_maxima(self) -> None:
        if where := missed_peak(self.spots, self.review):
            self.problems.append(
                f"a finer search finds a better choice at {where}. "
                f"Solve with Collocation(scan={Review.scan})."
            )

    def check_domain(self) -> None:
        self.problems += cut_off(self.agents, self.model) if self.agents else []
        if wider := self.review.further_out():
            gap, _ = self.review.compare(wider, self.places)
            if gap.size > Review.tolerance:
                self.problems.append(
                    f"better states lie beyond the domain of '{self.model.space.continuous[0]}': "
                    f"on {solved(wider).periods[0].grid}, {gap.what} moves by {gap.percent}, "
                    f"most at {gap.where}. Widen the basis."
                )

    def check_against_better(self) -> None:
        if self.better is None:
            found = self.review.estimate
            if found and found.error.size > Review.tolerance:
                self.problems.append(
                    f"{found.error.what} may be off by {found.error.percent}, and the model "
                    f"cannot be solved on a finer basis, to compare. {self._mend()}"
                )
            return
        gap, mean = self.review.compare(self.better, self.places)
        self.measures["policy change on a finer basis"] = mean
        self.measures["largest change on a finer basis"] = gap.size
        if gap.size > Review.tolerance:
            self.problems.append(
                f"{gap.what} moves by {gap.percent} on a finer basis, most at {gap.where}. "
                + self._mend()
            )
        periods = solved(self.solution).periods
        shapes = wiggles(periods, solved(self.better).periods, self.places)
        self.problems += [f"{wiggle} {_MORE_NODES}" for wiggle in shapes]
        # A search among nodes has its distribution on those, which may be very many.
        like = self.agents if periods[0].interpolates else None
        if self.agents and (others := self._population(self.better, like)):
            self._check_moments(self.agents, others)

    def _mend(self) -> str:
        if self.solution.error_bound > Review.tolerance:
            return "Solve with a smaller `tol`."
        names = " and ".join(f"'{name}'" for name in self.review.narrow)
        return f"The cause is the domain of {names}. {_WIDEN}" if names else _MORE_NODES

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
        if worst[0] > _MOMENTS:
            self.problems.append(f"{worst[1]} on a finer basis. Use more nodes, or `refine`.")

    def _population(
        self, solution: Solution, like: Distribution | None = None
    ) -> Distribution | None:
        try:
            return population(solution, self.initial, like)
        except (ConvergenceError, ModelError) as error:
            self.problems.append(f"the distribution of agents cannot be checked: {error}")
            return None
