"""A solution's stages in words."""

from __future__ import annotations

from colloc.cuts.summary import summary
from colloc.solution.cut_period import CutPeriod
from colloc.solution.solved import Solved


class Stages(tuple[str, ...]):
    """Lines of text, which print one below the other."""

    __slots__ = ()

    def __repr__(self) -> str:
        return "\n".join(self)


def stages_of(solved: Solved) -> Stages:
    """Return a line for each stage, in the order of events within a period."""
    first, model = solved.periods[0], solved.model
    if isinstance(first, CutPeriod):
        return Stages(summary(first.chain))
    space, lines = model.space, list[str]()
    if model.choices:
        lines.append(f"choose {', '.join(model.choices)}: the best of {model.options}")
    if model.intervals:
        how = "its first-order condition" if not first.holds_values else "a search"
        how = (
            "an endogenous grid" if first.inverts else how if first.interpolates else "trying nodes"
        )
        draws = model.shock_nodes.count
        mean = f", with the mean over {draws} draws in each trial" * (draws > 1)
        lines.append(f"maximise over {', '.join(model.intervals)} by {how}{mean}")
    held = "certainty equivalents" if first.fit.transform.positive else "values"
    held = held if first.holds_values else "marginal values"
    table = f"{first.grid.node_count} x {space.discrete_count} {held}"
    lines.append(
        f"expect over {', '.join(space.leaders(space.chains)) or 'no chain'}, into {table}"
    )
    endless = model.horizon is None and not model.expectations and first.grid.axes
    reason = solved.uncut or ("its horizon is infinite" if endless else "")
    return Stages(lines + [f"no further cuts, since {reason}"] * bool(reason))
