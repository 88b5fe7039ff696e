"""The likelihood of individuals whose type is not observed: a finite mixture.

Individual i has the likelihood ``L_i = Σ_k share_k Π_t P(row it | type k)``. Its score is the mean
of the types' scores, weighted by their posterior probabilities, plus the effect of the shares.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from colloc.errors import ModelError, suggest, warn
from colloc.estimation.sample import Sample
from colloc.estimation.steps import central_difference
from colloc.model.description import Description
from colloc.model.keys import SURVIVAL, probs_of, transition_of
from colloc.model.model import Model, described
from colloc.model.space import locate_together
from colloc.shocks.chain import Types
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array


class Mixture:
    """Combines the log-likelihoods of kinds of rows into those of individuals.

    Parameters
    ----------
    hidden
        The unobserved `Types`. With none, there is one type.
    kinds
        The kind of each row if it is of each type, with shape ``(types, rows)``.
    """

    def __init__(self, hidden: list[str], kinds: Array, sample: Sample) -> None:
        from scipy import sparse

        self._hidden, self._names, self.types = hidden, sample.names, len(kinds)
        owners = np.arange(self.types)[:, None] * len(sample.names) + np.asarray(sample.individuals)
        self._tally = sparse.csr_array((np.ones(kinds.size), (owners.ravel(), kinds.ravel())))

    def logs(self, model: Model, logs: Array) -> Array:
        """Return each individual's log-likelihood."""
        joint = self._by_type(logs) + np.log(self._shares(model))[:, None]
        found = np.logaddexp.reduce(joint)
        for name in self._names[found == -np.inf][:1]:
            raise ModelError(
                f"the rows of individual {name} have probability zero together, whatever the "
                "type. Check that they belong to one individual."
            )
        return found

    def scores(self, model: Model, free: Sequence[str], logs: Array, scores: Array) -> Array:
        """Return the gradient of each individual's log-likelihood."""
        ratios = np.exp(self._by_type(logs) - self.logs(model, logs))
        # What is impossible for a type has no slope, and no weight either.
        own = self._by_type(np.where((logs == -np.inf)[:, None], 0.0, scores))
        found = np.einsum("k,ki,kip->ip", self._shares(model), ratios, own)
        for column, name in zip(found.T, free, strict=True):
            if self._hidden:
                moved = functools.partial(self._shares_at, model, name)
                column += central_difference(name, float(model.params[name]), moved) @ ratios
        return found

    def _by_type(self, values: Array) -> Array:
        return (self._tally @ values).reshape(self.types, -1, *values.shape[1:])

    def _shares_at(self, model: Model, name: str, place: float) -> Array:
        return self._shares(model.with_params(**{name: place}))

    def _shares(self, model: Model) -> Array:
        """Return the share of each combination of types among those who enter."""
        own, shares = described(model), np.ones(1)
        for first in self._hidden:
            part = own.space.chains[first].stationary
            for values, probs in (entry for entry in own.entrants if first in entry.values):
                known = [own.space.discrete[name] for name in values]
                part = np.bincount(locate_together(known, [*values.values()])[0], probs, len(part))
            shares = np.outer(shares, part).ravel()
        return shares


def hidden_types(
    model: Description, unobserved: Sequence[str], shocks: list[str], has_panel: bool
) -> list[str]:
    """Return the first name of each of the `Types` that are unobserved, checked."""
    space, named = model.space, {unobserved} if isinstance(unobserved, str) else set(unobserved)
    types = [name for name, chain in space.chains.items() if isinstance(chain, Types)]
    for name in named - set(types):
        raise ModelError(f"'{name}' is not one of the model's Types. {suggest(name, types)}")
    if named and not has_panel:
        raise ModelError(
            "a type lasts for life, so `unobserved` needs `panel`: the column that tells whose "
            "row it is. In a simulation that is 'agent'."
        )
    hidden = [first for first, names in space.groups.items() if named & set(names)]
    for together in [*space.groups.values(), *(entry.values for entry in model.entrants)]:
        own = [
            set(space.groups[first]) for first in hidden if set(space.groups[first]) & {*together}
        ]
        if own and (own != [set(together)] or not own[0] <= named):
            raise ModelError(
                f"{list(together)} are drawn together, but an unobserved type must be independent "
                "of the other states. Name all of its traits, and give it an entry of its own."
            )
    if hidden and (telling := _telling(model, named, shocks)):
        warn(
            f"{telling} depends on the unobserved type, and the likelihood leaves out what that "
            "tells about it, so the estimates may be biased. Let the type act on the states only "
            "through choices, and through the probabilities of shocks that `shocks` names."
        )
    return hidden


def type_offsets(model: Description, hidden: list[str]) -> Array:
    """Return what each combination of the hidden types adds to a discrete state, as a column."""
    space, offsets = model.space, np.zeros(1, dtype=np.int64)
    for first in hidden:
        own = space.strides[first] * np.arange(len(space.discrete[first]))
        offsets = np.add.outer(offsets, own).ravel()
    return offsets[:, None]


def _telling(model: Description, types: set[str], shocks: list[str]) -> str:
    """Name something in the data, beside what the likelihood counts, that depends on the type."""
    space, wiring = model.space, model.wiring
    causes = [*types, *model.intervals]
    for name, shock in space.shocks.items():
        if name not in shocks and not has_fixed_probs(shock):
            causes += [name] * bool(wiring.uses([probs_of(name)], causes))
    for name in space.names:
        if name not in space.chains and wiring.uses([transition_of(name)], causes):
            return f"the transition of '{name}'"
    return "survival" if model.mortal and wiring.uses([SURVIVAL], causes) else ""
