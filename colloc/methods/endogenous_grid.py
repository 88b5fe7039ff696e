"""Carroll's endogenous grid method, and its upper envelope for non-concave models."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from colloc.basis.product import has_full_grid
from colloc.cuts.savings import may_split_cash
from colloc.errors import ModelError, one_of
from colloc.methods.method import Method, does_not_fit
from colloc.methods.time_iteration import marginal_start, needs_one_state, needs_values, sweep
from colloc.methods.warm_up import warm_up
from colloc.model.description import Description
from colloc.model.steering import steering_controls
from colloc.stages.endogenous_grid import InvertFirstOrder, UpperEnvelope
from colloc.stages.period import Period
from colloc.stages.step import Start, Step


@dataclass(frozen=True, kw_only=True, repr=False)
class EndogenousGrid(Method):
    """For each amount saved, find the state at which saving it is optimal.

    It fits a model in which some control splits cash between a concave reward and savings, once
    any other controls, such as hours or a durable good, are chosen. Other continuous states may
    stand beside cash. With one state and one control, a `CRRA` reward is inverted in closed form.
    Any other model has its condition solved at each state.

    Parameters
    ----------
    form
        "marginal" iterates on the marginal value, and needs a concave model. "value" iterates on
        the value, and takes the upper envelope of all solutions of the first-order condition
        (DC-EGM). "auto" takes the first unless the model plainly needs the second, as for a
        `Choice` or several continuous states.
    accelerate
        Whether to find the fixed point by Newton's method, instead of by plain sweeps.
    transform
        "auto" approximates, in a `CRRA` model, the consumption with the given marginal value, or
        with the given value (the CES variant). None approximates those themselves.

    Examples
    --------
    >>> EndogenousGrid(form="value", transform=None)
    EndogenousGrid(form='value', transform=None)
    """

    form: str = "auto"
    accelerate: bool = True
    transform: str | None = "auto"

    def __post_init__(self) -> None:
        one_of("form", self.form, ("auto", "marginal", "value"))
        one_of("accelerate", self.accelerate, (False, True))
        one_of("transform", self.transform, ("auto", None))

    @property
    def _max_iter(self) -> int:  # type: ignore[override]
        return 100 if self.accelerate else 300_000

    def _operator(self, model: Description) -> Period:
        states, controls = model.space.continuous, steering_controls(model)
        if not (states and model.intervals):
            raise does_not_fit(self, f"no continuous {'control' if states else 'states'}")
        if not controls:
            raise does_not_fit(self, "no continuous controls that affect tomorrow")
        if model.expectations:
            raise does_not_fit(self, "expectations")
        if not has_full_grid(model.space.basis):
            raise does_not_fit(self, "a basis that is no tensor product")
        feature = needs_one_state(model) or needs_values(model)
        feature = feature or "several controls that affect tomorrow" * (len(controls) > 1)
        feature = feature or "a shock that is seen before the choice" * bool(model.space.seen)
        if feature and self.form == "marginal":
            raise does_not_fit(self, f"{feature} in its marginal form", "form='value'")
        if len(controls) * len(states) > 1 and not may_split_cash(model):
            raise ModelError(
                "EndogenousGrid does not fit a model in which no control splits cash between a "
                "concave reward and savings, once the others are chosen. Collocation() does."
            )
        maximise = UpperEnvelope() if feature or self.form == "value" else InvertFirstOrder()
        return Period.of(model, maximise, uses_transform=self.transform is not None)

    def _start(self, period: Period) -> Start:
        return warm_up(period) if period.maximise.holds_values else marginal_start(period)

    def _iterate(self, start: Start, tol: float) -> Iterator[Step]:
        return sweep(start, tol, self.accelerate)
