"""What a likelihood takes to be observed, and what not, checked against the model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from colloc.core import check_name
from colloc.errors import ModelError, suggest, warn
from colloc.model.by_type import TypedChain
from colloc.model.description import Description
from colloc.model.keys import SURVIVAL, probs_of, transition_of
from colloc.model.lookup import names_in
from colloc.model.space import Part, Space
from colloc.observed.measured import Measured
from colloc.shocks.quadrature import has_fixed_probs


class Design(NamedTuple):
    """The options of a `Likelihood`, sorted by what they concern.

    Attributes
    ----------
    shocks, seen
        The shocks in the data: those that follow the choice, and those that are seen first.
    hidden
        The first name of each of the `Types` and chains that are not in the data.
    integrated
        The shock that is seen first and taken under its continuous law, if there is one.
    measured
        By column.
    """

    shocks: tuple[str, ...] = ()
    seen: tuple[str, ...] = ()
    hidden: tuple[str, ...] = ()
    integrated: str | None = None
    measured: Mapping[str, Measured] = {}
    moves: bool = False

    def hidden_in(self, space: Space) -> list[Part]:
        """Return the discrete states that are not in the data, the last varying fastest."""
        return [part for part in space.parts if part.names[0] in self.hidden]


def design_of(
    model: Description, shocks: Any, unobserved: Any, observed: Any, moves: bool, has_panel: bool
) -> Design:
    """Return the design that a user's options describe."""
    space, (shocks, unobserved) = model.space, (_listed(x) for x in (shocks, unobserved))
    for name in (name for name in shocks if name not in [*space.shock_names, *space.seen]):
        hint = "`moves=True` counts a chain's moves." if name in space.chains else None
        hint = hint or suggest(name, [*space.shock_names, *space.seen])
        raise ModelError(f"the model has no shock '{name}'. {hint}")
    for name in (name for name in unobserved if name not in [*space.chains, *space.seen]):
        raise ModelError(
            f"'{name}' is not one of the model's Types, Markov states or shocks that are seen "
            f"first. {suggest(name, [*space.chains, *space.seen])}"
        )
    for name in {*shocks} & {*unobserved}:
        raise ModelError(f"'{name}' is both in `shocks` and `unobserved`. Drop it from one.")
    design = Design(
        tuple(name for name in shocks if name not in space.seen),
        tuple(name for name in space.seen if name in shocks),
        tuple(part.names[0] for part in space.parts if {*part.names} & {*unobserved}),
        next((name for name in unobserved if name in space.laws), None),
        _measured(model, observed),
        bool(moves),
    )
    if (design.hidden or moves) and not has_panel:
        raise ModelError(
            f"{'`unobserved`' if design.hidden else '`moves`'} links an individual's rows, so it "
            "needs `panel`: the column that tells whose row it is. In a simulation that is 'agent'."
        )
    if moves and not (
        model.mortal or any(p.shares is None and p.names[0] in space.chains for p in space.parts)
    ):
        raise ModelError(
            "`moves` counts the moves of Markov chains, and survival, and this model has neither. "
            "For a shock that moves a state, name it in `shocks`."
        )
    _check_shocks(model, design)
    _check_choices(model, design)
    _check_hidden(model, design, {*unobserved})
    return design


def _listed(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _measured(model: Description, observed: Any) -> dict[str, Measured]:
    given = {} if observed is None else observed
    if not isinstance(given, Mapping) or not all(isinstance(x, Measured) for x in given.values()):
        raise ModelError(
            "observed must say what each column measures, as in "
            f"{{'pay': Measured('wage', sd='error')}}, not {observed!r}."
        )
    params = model.params.keys()
    constants = [n for n in [*params, *model.definitions] if model.wiring.depends[n] <= params]
    for column, (name, sd) in ((column, (x.name, x.sd)) for column, x in given.items()):
        check_name(model, name)
        if name in model.choices:
            raise ModelError(f"'{name}' is a Choice, which is observed exactly, in its own column.")
        if isinstance(sd, str) and sd not in constants:
            raise ModelError(
                f"the sd of '{column}' is '{sd}', which is no parameter. {suggest(sd, constants)}"
            )
    return dict(given)


def _check_shocks(model: Description, design: Design) -> None:
    space = model.space
    keys = [names_in(key) for key in [*model.declared["states"], *model.declared["shocks"]]]
    for names in (names for names in keys if len(names) > 1):
        apart = 0 < len({*names} & {*design.seen}) < len(names)
        if apart or {*names} & {*design.shocks}:
            raise ModelError(
                f"{list(names)} are drawn together. `shocks` must name all of those that are seen "
                "first or none, and no other that is drawn together with another."
            )
    others = [name for name in space.seen if name not in (*design.seen, design.integrated)]
    if design.integrated and others:
        raise ModelError(
            f"only one shock can be integrated under its continuous law, but {others} are seen "
            f"first and not in the data, as '{design.integrated}' is. Name them in `shocks`; or "
            "name none in `unobserved`, for a mean over their points."
        )


def _check_choices(model: Description, design: Design) -> None:
    smooth = all(model.scales) or (design.integrated and not any(model.scales))
    if not smooth or not (model.choices or design.measured or design.moves):
        hint = [name for name in model.space.laws if name not in design.seen]
        raise ModelError(
            "Likelihood needs a model whose every Choice has a positive taste_scale: without "
            "one, all but the best choice have probability zero. Add one, "
            + (f"give unobserved={hint[:1]} and none, " if hint and model.choices else "")
            + "say what is `observed` with an error, " * (not model.choices)
            + "or use Moments."
        )


def _check_hidden(model: Description, design: Design, named: set[str]) -> None:
    space = model.space
    hidden = [{*part.names} for part in design.hidden_in(space)]
    for together in [*(part.names for part in space.parts), *(e.values for e in model.entrants)]:
        own = [names for names in hidden if names & {*together}]
        if own and (own != [{*together}] or not own[0] <= named):
            raise ModelError(
                f"{list(together)} are drawn together, but an unobserved type or chain must be "
                "independent of the other states. Name all of its traits, and give it an entry of "
                "its own."
            )
    causes = set().union(*hidden, [design.integrated] if design.integrated else [])
    if causes and (telling := _telling(model, design, causes)):
        warn(
            f"{telling} depends on the unobserved {', '.join(sorted(causes))}, and the likelihood "
            "leaves out what that tells, so the estimates may be biased. Let it act on the states "
            "only through choices, through the probabilities of shocks that `shocks` names, and "
            "through what `moves` counts."
        )


def _telling(model: Description, design: Design, hidden: set[str]) -> str:
    """Name something in the data, beside what the likelihood counts, that depends on the hidden."""
    space, wiring = model.space, model.wiring
    causes = [*hidden, *model.intervals]
    for name, shock in space.shocks.items():
        counted = {*(space.typed[name].values if name in space.typed else [name])} <= {
            *design.shocks
        }
        if not (counted or has_fixed_probs(shock)):
            causes += [name] * bool(wiring.uses([probs_of(name)], causes))
    for name in (name for name in space.names if name not in hidden):
        if name not in space.chains and wiring.uses([transition_of(name)], causes):
            return f"the transition of '{name}'"
        chain = space.chains.get(name)
        if isinstance(chain, TypedChain) and not design.moves and hidden & chain.read_by(name):
            return f"the chain of '{name}'"
    lasts = model.mortal and not design.moves and design.hidden
    return "survival" if lasts and wiring.uses([SURVIVAL], causes) else ""
