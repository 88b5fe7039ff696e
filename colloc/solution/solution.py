"""What every method returns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.basis.public import PublicBasis, public
from colloc.errors import ModelError, suggest
from colloc.model.description import Description
from colloc.model.model import Model, described, original, traced
from colloc.solution.migration import from_format_1
from colloc.solution.multipliers import multiplier
from colloc.solution.packing import pack, unpack
from colloc.solution.query import Query
from colloc.solution.solved import Solved, operator_for
from colloc.solution.solved_period import SolvedPeriod
from colloc.solution.summary import Stages, stages_of
from colloc.stages import audit
from colloc.stages.decision import Decision
from colloc.stages.step import Step
from colloc.support.arrays import Array, read_only
from colloc.support.display import Printable
from colloc.tables.table import Table

UNCHECKED = "converged, but not checked"


class ValueFunction:
    """A value function: call it with the states by name.

    Attributes
    ----------
    basis
        The basis of the continuous states. Where a discrete choice puts a kink in the value, a
        call follows that kink, by knots or by a max step, and agrees with the `coefficients` only
        at the nodes.
    """

    def __init__(self, solution: Solution, kind: str) -> None:
        self._model, self._periods = solved(solution).model, solved(solution).periods
        self._solution, self._kind = solution, kind
        self._grid = self._periods[0].plain_grid
        self.basis: PublicBasis = public(self._grid)

    @property
    def coefficients(self) -> Array:
        """The coefficients, with axes: period (if finite), basis function, each discrete state.

        States that move together position an axis. Those that entrants cannot reach hold nan.
        """
        stacked = np.array([self._on_basis(self._in(t)) for t in range(len(self._periods))])
        for own, discrete in zip(stacked, self._model.reachable or (), strict=False):
            own[:, np.setdiff1d(np.arange(own.shape[1]), discrete)] = np.nan
        stacked = stacked.reshape(*stacked.shape[:2], *self._model.space.shape)
        return read_only(stacked if self._model.horizon else stacked[0])

    @property
    def bases(self) -> tuple[PublicBasis, ...]:
        """The basis of each period, where that changes with age. The first is `basis`."""
        grids = (period.plain_grid for period in self._periods)
        return tuple(public(grid) if self._model.by_age else self.basis for grid in grids)

    @property
    def transform(self) -> str | None:
        """What the coefficients approximate: "certainty_equivalent", or None for the value."""
        transformed = self._periods[0].value_transform.positive and not self._model.recursive
        return "certainty_equivalent" if transformed else None

    def __call__(self, /, **state: Any) -> Any:
        """Evaluate the function. Arguments broadcast, and discrete states are given by value.

        Leave out the shocks that are seen first, for the value before they are drawn.
        """
        return self._solution._solved.value(Query(self._model, state), self._kind)

    def __repr__(self) -> str:
        names = self._model.space.names + ["t"] * (self._model.horizon is not None)
        return f"<{self._kind.replace('_', ' ')} function of {', '.join(names)} on {self.basis}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return ValueFunction, (self._solution, self._kind)

    def _in(self, t: int) -> Table:
        return getattr(self._periods[t], self._kind)

    def _on_basis(self, function: Table) -> Array:
        if function.basis.size == self._grid.size:
            return function.coefficients
        return self._grid.fit(function.on_grid(self._grid.coordinates))


class Solution(Printable):
    """A solved model. `solve` makes it.

    Attributes
    ----------
    model, method
        What was solved, and how.
    converged
        Whether the answer can be used. It is False only after ``solve(..., throw=False)``.
    status
        "converged"; "converged, but not checked", after ``check=None``; or why it did not.
    estimated_error
        The largest relative error in the value or the policy that the check found, which is more
        often too large than too small. None if there was no check.
    history
        The error bound at each iteration after the warm-up.
    overshoot
        For each continuous state, how far optimal next states from the nodes leave its domain.
    safer_path
        None if this is the method's own answer on the model's own basis. Else what was wrong
        with that answer, and on which basis this one was found.
    differenced
        The functions whose derivatives are finite differences, since they accept only arrays.
    accuracy
        The estimated mean relative error of the policy, if `refine` made this; else None.
    """

    def __init__(
        self,
        model: Model,
        method: Any,
        periods: list[SolvedPeriod],
        status: str,
        history: Any,
        overshoot: Mapping[str, float],
        last_step: Step | None = None,
    ) -> None:
        self.model, self.method, self.status = original(model), method, status
        self.converged = status in ("converged", UNCHECKED)
        self.history = read_only(np.array(history, dtype=float))
        self.overshoot = dict(overshoot)
        functions = described(model).wiring.functions.values()
        self.differenced = tuple(f.label for f in functions if f.differenced)
        self.accuracy: float | None = None
        self.estimated_error: float | None = None
        self.safer_path: str | None = None
        self._solved = Solved(periods, last_step)

    @property
    def iterations(self) -> int:
        """The number of iterations after the warm-up, or of periods."""
        return len(self.history)

    @property
    def error_bound(self) -> float:
        """The relative distance from the exact solution of the equations *on this basis*.

        It says nothing of how well the basis fits the true function: `estimated_error` does.
        """
        return float(self.history[-1])

    @property
    def stages(self) -> Stages:
        """A line for each stage of a period, which shows why a model is fast or slow."""
        return stages_of(self._solved)

    @property
    def value(self) -> ValueFunction:
        """The value function."""
        return ValueFunction(self, "value")

    @property
    def expected_value(self) -> ValueFunction:
        """The value at given continuous states, in expectation over the chains' next step."""
        return ValueFunction(self, "expected_value")

    def policy(self, name: str, /, **state: Any) -> Any:
        """Return a control or a definition at the optimum, maximising anew at each state.

        Arguments broadcast; discrete states are given by value; a finite horizon needs ``t``.
        Under taste shocks the most likely discrete choice is taken. Name a `Choice` among the
        states, as in ``policy("c", m=3, work=0)``, for the policy given that choice.
        """
        check_name(self._solved.model, name)

        def answer(best: Decision, fixed: dict[str, Array]) -> Array:
            picked = best.given(fixed)
            if fixed:
                audit.check_query(picked)
            values = picked.quantity(name)
            return (
                values
                if name in self._solved.model.choices or values.dtype.kind == "U"
                else values * 1.0
            )

        return self._solved.ask(answer, Query(self._solved.model, state, choices=True), name)

    def probabilities(self, name: str, /, **state: Any) -> Array:
        """Return the probability of each value of a `Choice`, along a last axis.

        Leave out the shocks that are seen first, to average over them.
        """
        if name not in self._solved.model.choices:
            raise ModelError(
                f"'{name}' is not a Choice. {suggest(name, self._solved.model.choices)}"
            )
        return self._solved.ask(
            lambda best, _: best.marginal(name), Query(self._solved.model, state)
        )

    def choice_values(self, name: str, /, **state: Any) -> Array:
        """Return the value of each alternative of a `Choice`, along a last axis.

        It is before that choice's taste shock, with all other controls chosen for the best, and
        ``-inf`` where it is infeasible. Leave out the shocks that are seen first, for the mean.
        """
        own = self._solved
        if name not in own.model.choices:
            raise ModelError(f"'{name}' is not a Choice. {suggest(name, own.model.choices)}")

        def answer(t: int, points: list[Array], discrete: Array, _: Any) -> Array:
            values = own.decide(t, points, discrete).of_alternatives(name)
            if own.model.recursive:
                return np.exp(values)
            return values + own.left_out(t, discrete, own.model.acting.bias)[:, None]

        with np.errstate(all="ignore"):
            return Query(own.model, state).collect(answer)

    def multiplier(self, name: str, /, **state: Any) -> Any:
        """Return the rise in the value for a unit of slack in a constraint, or a control's bounds.

        It is zero where that does not bind. Arguments are as for `policy`.
        """
        model = self._solved.model
        known = [*model.declared["constraints"], *model.intervals]
        if name not in known:
            raise ModelError(f"'{name}' is no constraint or Interval. {suggest(name, known)}")
        if not self._solved.periods[0].interpolates:
            raise ModelError(
                "GridSearch stops at a node, short of a constraint, so it has no multipliers. "
                "Collocation() does."
            )
        return self._solved.ask(
            lambda best, fixed: multiplier(best.given(fixed), name),
            Query(model, state, choices=True),
            "t",
        )

    def expectation(self, name: str, /, **state: Any) -> Any:
        """Return one of the model's `expectations`, were any state to be chosen for tomorrow.

        Continuous and `Discrete` states are tomorrow's. Markov states and ``t`` are today's.
        """
        model = self._solved.model
        if name not in model.expectations:
            raise ModelError(f"'{name}' is no expectation. {suggest(name, model.expectations)}")

        def answer(t: int, points: list[Array], discrete: Array, _: Any) -> Array:
            own = self._solved.periods[t].model
            if name not in own.expected:
                return np.zeros(len(discrete))
            known = own.expected[name]
            coefficients = own.space.transition_matrix(own.shock_nodes.chains).apply(
                known.coefficients
            )
            mean = Table(known.basis, coefficients, known.transform, known.extrapolation)
            return mean.transformed(points[: len(known.basis.axes)], discrete, discrete.shape)

        return Query(model, state).collect(answer)

    def newton_matrix(self) -> Any:
        """Return the derivative of the collocation equations here, as a SciPy sparse array.

        It is ``Φ ⊗ I - D (I ⊗ Π) B`` on the solver's own basis, where B is the discounted basis
        matrix at the next states and the diagonal D is the slope of any transform. Rows and
        columns run over the discrete states fastest.
        """
        if self.model.horizon is not None:
            raise ModelError("a finite horizon is solved backwards, so it has no Newton matrix.")
        with np.errstate(all="ignore"):
            return self._solved.final_step().jacobian.to_sparse()

    def __repr__(self) -> str:
        space, horizon = self._solved.model.space, self.model.horizon
        progress = f"{horizon} periods"
        if horizon is None:
            progress = f"{self.iterations} iterations, error bound {self.error_bound:.1e}"
        nodes = f"{space.basis.node_count} x {space.discrete_count} nodes"
        lines = [
            f"Solution: {self.status} ({progress})",
            f"  method    {self.method}",
            f"  states    {', '.join([*space.names, *space.seen])} on {nodes}",
            f"  policies  {', '.join([*self.model.controls, *self.model.definitions])}",
        ]
        lines += [
            f"  '{n}' leaves its domain by up to {d:.3g}" for n, d in self.overshoot.items() if d
        ]
        if self.estimated_error is not None:
            lines += [f"  error     {self.estimated_error:.1e}, estimated"]
        lines += [f"  safer     {self.safer_path}"] if self.safer_path else []
        lines += [f"  accuracy  {self.accuracy:.1e}"] if self.accuracy is not None else []
        lines += [f"  finite differences for {label}" for label in self.differenced]
        return "\n".join(lines)

    def __reduce__(self) -> tuple[Any, ...]:
        parts = (
            self._solved.model.public,
            self.method,
            arrays_of(self),
            self.status,
            self.overshoot,
            self.safer_path,
        )
        kept = ("differenced", "accuracy", "estimated_error")
        return restore, parts, {name: getattr(self, name) for name in kept}


def solved(solution: Solution) -> Solved:
    """Return what the later layers read of a solution."""
    return solution._solved


def arrays_of(solution: Solution) -> dict[str, Array]:
    """Return all that `restore` needs beside the model and the method."""
    return pack(solved(solution).periods) | {"history": solution.history}


def restore(
    model: Model,
    method: Any,
    arrays: Mapping[str, Array],
    status: str,
    overshoot: Any,
    safer_path: str | None = None,
) -> Solution:
    """Rebuild a solution from what `arrays_of` gave. Pickles name this function."""
    model = traced(model)
    with np.errstate(all="ignore"):
        operator = operator_for(described(model), method, bool(safer_path))
        periods = unpack(operator, arrays if "drops" in arrays else from_format_1(operator, arrays))
    solution = Solution(model, method, periods, status, arrays["history"], overshoot)
    solution.safer_path = safer_path
    solved(solution).check = None if status == UNCHECKED else "mend"
    return solution


def check_name(model: Description, name: str) -> None:
    """Make sure that `name` is a state, a control or a definition that is known today."""
    known = [
        *model.controls,
        *model.definitions,
        *model.expectations,
        *model.space.names,
        *model.space.seen,
    ]
    if name not in known:
        raise ModelError(f"'{name}' is no control, definition or state. {suggest(name, known)}")
    for draw in sorted(model.wiring.depends[name] & model.wiring.varying - set(known)):
        raise ModelError(f"'{name}' depends on '{draw}', which is not known until tomorrow.")
