"""Time iteration: Coleman's iteration on the Euler equation."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from colloc.basis.bsplines import BSplines
from colloc.errors import one_of
from colloc.methods.method import Method, does_not_fit
from colloc.methods.newton import newton
from colloc.methods.start import marginal_of, transfer
from colloc.methods.warm_up import rough_solution, smooth_solution, solve_roughly
from colloc.model.description import Description
from colloc.model.keys import DISCOUNT, KERNEL, probs_of, transition_of
from colloc.solution.solved_period import interpolate_positions
from colloc.stages.concavity import check_concave, not_concave
from colloc.stages.decision import Hint
from colloc.stages.first_order import SolveFirstOrder, check_marginals
from colloc.stages.period import Period
from colloc.stages.step import Start, Step, take_step


@dataclass(frozen=True, kw_only=True, repr=False)
class TimeIteration(Method):
    """Given tomorrow's marginal value, solve today's first-order conditions at each node.

    The conditions are derived from the model, and bounds that bind are complementarity
    conditions. It fits concave models with one continuous state and no `Choice`. The value
    function is found by policy evaluation when it is first asked for.

    Parameters
    ----------
    accelerate
        Whether to find the fixed point by Newton's method, instead of by plain sweeps.
    transform
        "auto" approximates the marginal value of a `CRRA` model by the consumption that has that
        marginal utility, and any other by its straightest power. None approximates it as it is.

    Examples
    --------
    >>> TimeIteration(accelerate=False)
    TimeIteration(accelerate=False)
    """

    accelerate: bool = True
    transform: str | None = "auto"

    def __post_init__(self) -> None:
        one_of("accelerate", self.accelerate, (False, True))
        one_of("transform", self.transform, ("auto", None))

    @property
    def _max_iter(self) -> int:  # type: ignore[override]
        return 100 if self.accelerate else 300_000

    def _operator(self, model: Description) -> Period:
        feature = needs_one_state(model) or needs_values(model)
        if feature:
            raise does_not_fit(self, feature)
        return Period.of(model, SolveFirstOrder(), uses_transform=self.transform is not None)

    def _start(self, period: Period) -> Start:
        return marginal_start(period)

    def _iterate(self, start: Start, tol: float) -> Iterator[Step]:
        return sweep(start, tol, self.accelerate)


def sweep(start: Start, tol: float, accelerate: bool) -> Iterator[Step]:
    """Iterate on a chain, by Newton's method or plainly."""
    steps = newton(start, tol)
    step = next(steps)
    if not start.period.maximise.holds_values:
        check_concave(step.best, jumps_only=True)
        if step.error == math.inf:
            check_marginals(step.best, step.guess.transform)
    while True:
        yield step
        if accelerate:
            step = next(steps)
        else:
            step = take_step(step.onwards(step.extrapolated(step.bellman())), tol)


def marginal_start(period: Period) -> Start:
    """Take the marginal value of the safe warm-up, and improve it on a smaller basis if it pays."""
    on_values, (axis,) = replace(period.on_values(), uses_transform=True), period.grid.axes
    start = rough_solution(on_values)
    multimodal, guess = start.hint.multimodal, start.guess
    if multimodal and len(period.model.intervals) == 1:
        raise not_concave()
    # The same function, no longer restricted to the domain.
    assert isinstance(guess.basis, BSplines)
    guess = on_values.extrapolated(
        BSplines(guess.basis.breaks), guess.coefficients, guess.transform
    )
    start = Start(on_values.on(guess.basis), guess, Hint(start.hint.positions))
    if not guess.transform.positive:
        # Unlike a certainty equivalent, a plain value is too curved for rough slopes to do.
        start = smooth_solution(on_values, start)
    assert start.hint.positions is not None
    smaller = period.on(BSplines(axis.grid(80))) if axis.n > 200 else period
    positions = interpolate_positions(
        start.guess.basis, start.hint.positions, smaller.grid.coordinates
    )
    start = marginal_of(start._replace(hint=Hint(positions)), smaller)
    origin = start.guess
    if smaller is not period:
        start = transfer(solve_roughly(start, 1e-5), period)
    return start._replace(hint=Hint(start.hint.positions, multimodal), origin=origin)


def needs_one_state(model: Description) -> str | None:
    """Return what keeps a model from having one continuous state and a continuous control."""
    count = len(model.space.continuous)
    if count != 1:
        return f"{count or 'no'} continuous states"
    return None if model.intervals else "no continuous control"


def needs_values(model: Description) -> str | None:
    """Return the feature, if any, for which the marginal value alone does not tell the choice."""
    space, uses = model.space, model.wiring.uses
    moving = [*space.continuous, *model.intervals]
    discrete = [*map(transition_of, space.discrete)]
    features = {
        "a discrete Choice": bool(model.choices),
        "EpsteinZin preferences": model.recursive,
        "constraints beside its bounds": model.constrained,
        "expectations": bool(model.expectations),
        "present bias": model.acting.bias != 1,
        "a discount that depends on continuous variables": uses([DISCOUNT, KERNEL], moving),
        "probabilities that depend on continuous variables": uses(
            [*map(probs_of, space.shocks)], moving
        ),
        "a Discrete state that depends on continuous variables": uses(discrete, moving),
    }
    return next((feature for feature, present in features.items() if present), None)
