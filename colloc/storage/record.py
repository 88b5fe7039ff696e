"""All that is kept of a model in order to know it again, and how another differs from that."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.model.description import Description
from colloc.storage import fingerprint, graphs, recipes
from colloc.support.arrays import Array


class Record(NamedTuple):
    """A model's names and bases, as JSON can hold them, and its data, samples and graphs.

    The comparisons go from causes to effects, and each needs those before it to find nothing.
    """

    outline: Mapping[str, Any]
    bases: list[dict[str, Any]]
    arrays: Mapping[str, Array]

    @classmethod
    def of(cls, model: Description) -> Record:
        """Return the record of a model. What has no graph is sampled at the nodes too."""
        for function in model.wiring.traced:
            function.confirm()
        samples = fingerprint.fingerprint(model)
        traced = graphs.traced(model, samples)
        if graphs.is_partly_opaque(traced):
            samples = fingerprint.fingerprint(model, at_nodes=True)
        bases = [recipes.recipe(basis) for basis in model.space.bases.values()]
        text = json.dumps([fingerprint.outline(model), bases], default=lambda number: number.item())
        outline, bases = json.loads(text)
        return cls(outline, bases, samples | traced | {fingerprint.EXACT_RULES: np.array(True)})

    def changed_declarations(self, model: Description, place: str) -> list[str]:
        """Say which names differ from those in the `place`, or else which data."""
        was, now = dict(self.outline), fingerprint.outline(model)
        return [
            f"the {what}: {was.get(what, 'none')} in the {place}, "
            f"{now.get(what, 'none')} in this model"
            for what in was | now
            if was.get(what) != now.get(what)
        ] or list(fingerprint.changed_data(model, self.arrays))

    def other_bases(self, model: Description) -> dict[Any, Any]:
        """Return the saved bases that are not the model's own."""
        pairs = zip(model.space.bases.items(), map(recipes.build, self.bases), strict=True)
        return {key: old for (key, new), old in pairs if not recipes.same_basis(old, new)}

    def changed_functions(self, model: Description) -> list[str]:
        """Say which functions differ. Files from before there were graphs have samples alone."""
        stages: list[Iterator[str]] = [
            fingerprint.changed_domains(model, self.arrays),
            fingerprint.changed_functions(model, self.arrays),
        ]
        stages += [graphs.changed_graphs(model, self.arrays)] * ("graphs" in self.arrays)
        return next(filter(None, map(list, stages)), [])


def basis_change(key: Any, old: Any, model: Description) -> str:
    """Say that a saved basis is not the model's."""
    new = model.space.bases[key]
    alike = repr(old) == repr(new)
    return f"the basis for {key!r} was {old}, and is now {new}" + " with other nodes" * alike
