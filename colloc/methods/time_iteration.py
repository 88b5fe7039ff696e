"""Time iteration: Coleman's iteration on the Euler equation."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from colloc.basis.bsplines import BSplines
from colloc.bellman.max_step import Search
from colloc.bellman.operator import Bellman
from colloc.bellman.step import Step
from colloc.euler.concavity import check_concave, not_concave
from colloc.euler.operator import Euler
from colloc.methods.method import Method, does_not_fit, one_of
from colloc.methods.newton import newton
from colloc.methods.start import Start, transfer
from colloc.methods.warm_up import rough_solution, smooth_solution, solve_roughly
from colloc.model.description import Description
from colloc.solution.stage import interpolate_shares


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

    def _operator(self, model: Description) -> Bellman:
        feature = needs_one_state(model) or needs_values(model)
        if feature:
            raise does_not_fit(self, feature)
        return Euler(model, Search(), self.transform is not None)

    def _iterate(self, bellman: Bellman, start: Start | None) -> Iterator[Step]:
        assert isinstance(bellman, Euler)
        return sweep(bellman, start or marginal_start(bellman), self.accelerate)


def sweep(bellman: Bellman, start: Start, accelerate: bool) -> Iterator[Step]:
    """Iterate on an operator, by Newton's method or plainly."""
    steps = newton(bellman, start)
    step = next(steps)
    if isinstance(bellman, Euler):
        check_concave(step.best, jumps_only=True)
        if step.error == math.inf:
            bellman.check_marginals(step.best)
    while True:
        yield step
        if accelerate:
            step = next(steps)
        else:
            step = bellman.step(bellman.after(step, bellman.fit(step.target)), step.best.shares)


def marginal_start(bellman: Euler) -> Start:
    """Take the marginal value of the safe warm-up, and improve it on a smaller basis if it pays."""
    twin = Bellman(bellman.model, bellman.search, True, bellman.grid)
    value, shares, _ = rough_solution(twin)
    if twin.multimodal and len(bellman.model.intervals) == 1:
        raise not_concave()
    bellman.multimodal |= twin.multimodal
    # The same function, released from the warm-up's confinement.
    assert isinstance(value.basis, BSplines)
    smooth = Bellman(twin.model, twin.search, twin.transform, BSplines(value.basis.breaks))
    value, axis, rung = smooth.extend(value.coefficients), bellman.basis.axes[0], bellman
    if not value.units.positive:
        # Unlike a certainty equivalent, a plain value is too curved for rough slopes to do.
        value, shares, _ = smooth_solution(twin, Start(value, shares))
    assert shares is not None
    if axis.n > 200:
        coarse = BSplines(axis.grid(80))
        rung = Euler(bellman.model, bellman.search, bellman.transform, coarse)
    shares = interpolate_shares(value.basis, shares, rung.basis.coordinates)
    start = Start(*rung.marginal_of(value, shares))
    bellman.origin = start.value
    return start if rung is bellman else transfer(solve_roughly(rung, start, 1e-5), bellman)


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
    discrete = [f":next:{name}" for name in space.discrete]
    features = {
        "a discrete Choice": bool(model.choices),
        "EpsteinZin preferences": model.recursive,
        "constraints beside its bounds": model.constrained,
        "expectations": bool(model.expectations),
        "present bias": model.bias != 1,
        "a discount that depends on continuous variables": uses([":discount", ":kernel"], moving),
        "probabilities that depend on continuous variables": uses(
            [f":probs:{n}" for n in space.shocks], moving
        ),
        "a Discrete state that depends on continuous variables": uses(discrete, moving),
    }
    return next((feature for feature, present in features.items() if present), None)
