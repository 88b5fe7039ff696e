"""What may change with age, and what may not."""

from __future__ import annotations

from typing import Any

from colloc.errors import ModelError
from colloc.model.space import Space
from colloc.shocks.chain import Types
from colloc.shocks.quadrature import has_fixed_probs


def check_alike(first: Space, other: Space, t: int) -> None:
    """Refuse states whose kinds or sizes change with age. Shocks may have more or fewer values."""

    def outline(space: Space) -> dict[Any, Any]:
        free = {n: s.probs for n, s in space.shocks.items() if not has_fixed_probs(s)}
        shocks = {name: free.get(name, "a Shock") for name in space.shocks}
        if first.bases is other.bases:  # They share their states.
            return shocks
        found: dict[Any, Any] = dict.fromkeys(space.seen, "a Shock")
        for key, basis in space.bases.items():
            found[key] = f"{basis.family} with {basis.size} functions"
        for name, values in space.discrete.items():
            chain = space.chains.get(name)
            ages = chain is not None and not isinstance(chain, Types)
            found[name] = (
                f"a chain of {len(values)} values" if ages else f"one of {values.tolist()}"
            )
        return found | shocks

    before, now = outline(first), outline(other)
    for key in (key for key in before if before[key] != now.get(key)):
        raise ModelError(
            f"{key!r} is {before[key]} at t=0, but {now.get(key, 'of another kind')} at t={t}. "
            "With age, a basis may move and a chain may change its values and matrix, but each "
            "keeps its kind and size. A shock that changes needs probabilities that are numbers."
        )
