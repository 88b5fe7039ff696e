"""What `Solution.stages` says of a longer chain."""

from __future__ import annotations

from colloc.cuts.chain import Chain
from colloc.cuts.expressions import Expression
from colloc.cuts.finding import Stage


def summary(chain: Chain) -> list[str]:
    """Return a line for each stage, in the order of events within a period."""
    cuts, model = chain.cuts, chain.cuts.model
    lines = []
    if model.choices:
        read = "tabulated" if cuts.tabulates_choice else "after reading each one's own table"
        lines.append(f"choose {_listed(list(model.choices))}: the best of {model.options}, {read}")
    return lines + [_line(chain, stage) for stage in cuts.stages[::-1] if stage.about]


def _line(chain: Chain, stage: Stage) -> str:
    cuts, tables = chain.cuts, chain.tables[stage]
    sizes = [spacing.size for spacing in tables.spacings] + [len(tables.coefficients[0])]
    held = "values" if cuts.equivalents is None else "certainty equivalents"
    table = f"{' x '.join(map(str, sizes))} {held}{', with exact slopes' * stage.has_slopes}"
    if stage.bounds is None:
        return f"expect over {_listed(stage.about)}, into {table}"
    how = (
        f"a scan of {chain.maximisers[stage].candidates.size} trials"
        if stage.order is None
        else "bisection"
    )
    how += " in order of cost" * isinstance(stage.order, Expression)
    drawn = cuts.layout.names(stage.draws)
    mean = f", with the mean over {_listed(drawn)} in each trial" if drawn else ""
    return f"maximise over {_listed(stage.about)} by {how}{mean}, into {table}"


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
