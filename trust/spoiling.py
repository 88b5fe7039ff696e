"""Cases on bases that a careless user might choose, so that the checks have errors to find."""

from dataclasses import replace

import numpy as np

import colloc as cl
from colloc.accuracy.rebase import with_axes, with_bases
from colloc.basis.base import Axis
from colloc.basis.bsplines import BSplines
from colloc.basis.polynomials import Polynomials
from colloc.basis.sparse_grid import SparseGrid
from colloc.model.model import described
from trust.case import Case, Target
from trust.sampler import Sampler

MARGIN = (
    0.15  # As in the families, test states keep this part of the width from an end that is cut.
)


def coarse(case: Case) -> Case | None:
    """Return the case with between a half and a twelfth of the nodes, if it has any."""
    sampler, axes = Sampler(f"{case.family} coarse", case.seed), _axes(case.model)
    if not axes:
        return None
    factor = sampler.log_uniform(2, 12) ** (1 / len(axes))
    model = _rebased(case.model, {k: axis.upper for k, axis in enumerate(axes)}, factor)
    spoilt = replace(case, model=model, description=f"nodes/{factor:.1f} {case.description}")
    spoilt.reference = case.reference
    return spoilt


def narrow(case: Case) -> Case | None:
    """Return the case with the domain of one state cut off, and scored well inside what is left."""
    sampler, axes = Sampler(f"{case.family} narrow", case.seed), _axes(case.model)
    if not axes or described(case.model).by_age:
        return None
    k = sampler.integer(0, len(axes) - 1)
    name, axis = described(case.model).space.continuous[k], axes[k]
    x = case.states[name]
    upper = x.min() + np.ptp(x) * sampler.log_uniform(0.15, 0.9)
    try:
        model = _rebased(case.model, {k: upper}, 1)
    except cl.ModelError:
        return None  # No such model can be written, as where entrants would start outside.
    inside = x <= upper - MARGIN * (upper - axis.lower)
    if not inside.any():
        return None
    # A question outside the domain would draw a warning of its own, and hide a silent error.
    states = case.states | {name: np.minimum(x, x[inside].max())}
    description = f"{name}<{upper:.4g} {case.description}"
    spoilt = replace(case, model=model, states=states, description=description)
    spoilt.reference = {
        what: Target(np.where(inside, target.values, np.nan), target.scale)
        for what, target in case.reference.items()
        if what not in case.questions
    }
    return spoilt


SPOILERS = {"coarse": coarse, "narrow": narrow}


def _axes(model: cl.Model) -> tuple[Axis, ...]:
    return described(model).space.basis.axes


def _rebased(model: cl.Model, uppers: dict[int, float], fewer: float) -> cl.Model:
    """Return the model with new upper ends on some axes, and `fewer` times fewer nodes on those."""
    space, axes = described(model).space, _axes(model)
    if isinstance(grid := space.basis, SparseGrid):
        upper = np.array([uppers.get(k, axis.upper) for k, axis in enumerate(axes)])
        sparser = type(grid)(grid.lower, upper, max(round(grid.level / fewer), 1))
        return with_bases(model, dict.fromkeys(space.bases, sparser))
    changed = {k: _on(axes[k], axes[k].lower, upper, fewer) for k, upper in uppers.items()}
    return with_axes(model, changed)


def _on(axis: Axis, lower: float, upper: float, fewer: float) -> Axis:
    """Return an axis of the same kind, with other ends and `fewer` times fewer nodes."""
    if not isinstance(axis, BSplines):
        return Polynomials(lower, upper, n := max(round(axis.n / fewer), 3), n)
    breaks = axis.grid(max(round(len(axis.breaks) / fewer), 3))
    return type(axis)(np.interp(breaks, breaks[[0, -1]], [lower, upper]), degree=axis.degree)
