"""All that happens to simulated agents whatever they choose: where they start, and their draws."""

from __future__ import annotations

import functools
import zlib
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.model.model import described
from colloc.population.agents import starting_states
from colloc.population.dynamics import Record, pick, run_chain
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array, whole
from colloc.support.runtime import in_chunks

AGENTS_AT_A_TIME = 50_000


class Luck:
    """Fills in a record's first states and all that is exogenous, and replaces those who leave.

    Attributes
    ----------
    first
        The first period.
    seen
        By period and agent, which draw of the shocks that are seen first has come up.
    """

    seen: Array | None = None

    def __init__(self, record: Record, initial: Any, seed: Any) -> None:
        self.record, self.model, self._initial = record, described(record.model), initial
        (periods, agents), model = record.luck.shape, self.model
        if isinstance(seed, np.random.Generator):
            seed = seed.integers(2**53)
        self._entropy = np.random.SeedSequence(
            None if seed is None else whole(seed, "seed", 0)
        ).entropy
        self._chains = {
            n: self._uniforms(n, periods + 1) for n in model.space.leaders(model.space.chains)
        }
        self.first, record.points[:, 0], record.cells[0] = self._entering(0)
        if model.horizon is not None and self.first + periods > model.horizon:
            raise ModelError(
                f"{periods} periods from t={self.first} go past the horizon of {model.horizon}. "
                f"Ask for at most {model.horizon - self.first}."
            )
        self._set_digits(0, slice(None))
        spans = [slice(t, t + 1) for t in range(periods)] if model.by_age else [slice(0, periods)]
        self._draw_shocks(spans)
        for span in spans:
            in_chunks(functools.partial(self._walk, span), agents, AGENTS_AT_A_TIME)
        if any(model.scales) or not all(map(has_fixed_probs, model.space.shocks.values())):
            record.luck = self._uniforms(":luck", periods)
        if model.mortal:
            self._fates = self._uniforms(":survival", periods)
            record.alive = np.ones((periods + 1, agents), dtype=bool)
            record.ages = np.arange(periods + 1)[:, None] + np.full(agents, self.first)

    def thin(self, t: int, survival: Array) -> None:
        """Take out those who do not survive row `t`. Without a horizon, entrants replace them."""
        record, gone = self.record, self._fates[t] >= survival
        assert record.alive is not None
        assert record.ages is not None
        if self.model.horizon is not None:
            record.alive[t + 1] = record.alive[t] & ~gone
            return
        record.ages[t + 1] = np.where(gone, 0, record.ages[t] + 1)
        if gone.any():
            _, points, discrete = self._entering(t + 1)
            record.points[:, t + 1, gone], record.cells[t + 1, gone] = (
                points[:, gone],
                discrete[gone],
            )
            self._set_digits(t + 1, gone)
        self._walk(slice(t + 1, t + 2), slice(0, len(gone)))

    def _uniforms(self, name: str, rows: int) -> Array:
        # Each name has its own stream, which no other part of the model can shift.
        # The names seed the streams, and ours start with a colon so as to be none of the user's.
        stream = np.random.SeedSequence(self._entropy, spawn_key=(zlib.crc32(name.encode()),))
        return np.random.default_rng(stream).random((rows, self.record.luck.shape[1]))

    def _entering(self, row: int) -> tuple[int, Array, Array]:
        """Return the period, and the states in which each agent would enter in a row."""
        agents, initial, tag = self.record.luck.shape[1], self._initial, f":{row}" * bool(row)
        if hasattr(initial, "_draw"):
            # A distribution describes the first agents. Those who replace them are entrants.
            initial = None if row else initial._draw(self._uniforms(":initial", 1)[0])
        elif row and self.model.entrants and initial is not None:
            entered = {name for entry in self.model.entrants for name in entry.values}
            initial = {name: x for name, x in initial.items() if name not in entered}
        if initial is not None and hasattr(initial, "items"):
            count = len(starting_states(self.model, initial, lambda _: np.zeros(1)).shares)
            if count not in (1, agents):
                raise ModelError(
                    f"initial has {count} states for agents={agents}. Give as many, or one."
                )
        start = starting_states(
            self.model, initial, lambda n: self._uniforms(f":entry:{n}{tag}", 1)[0]
        )
        space, states = self.model.at(start.period).space, start.states
        discrete = states.discrete + np.zeros(agents, dtype=np.int64)
        for name in start.undrawn:
            luck = self._uniforms(f":entry:{name}{tag}", 1) if row else self._chains[name]
            ends = space.starting_shares(name).cumsum()[:-1]
            discrete += space.strides[name] * np.searchsorted(ends, luck[0], side="right")
        points = np.reshape(states.points, (-1, len(states.discrete))) + np.zeros(agents)
        return start.period, points, discrete

    def _set_digits(self, row: int, who: Any) -> None:
        space = self.model.space
        for name in space.chains:
            self.record.digits[name][row, who] = space.digits[name][self.record.cells[row, who]]

    def _walk(self, span: slice, who: slice) -> None:
        space, rows = self.model.at(self.first + span.start).space, slice(span.start, span.stop + 1)
        for first, luck in self._chains.items():
            digits = self.record.digits[first][rows]
            ends = space.chains[first].matrix.cumsum(axis=1)
            run_chain(ends, luck[rows][1:], digits, who.start, who.stop)
            for name in space.groups[first][1:]:
                self.record.digits[name][rows, who] = digits[:, who]

    def _draw_shocks(self, spans: list[slice]) -> None:
        record, space = self.record, self.model.space
        fixed = [first for first in space.draws if has_fixed_probs(space.shocks[first])]
        luck = {
            n: self._uniforms(n, len(record.luck)) for n in fixed + [":seen"] * bool(space.seen)
        }
        seen: dict[str, list[Array]] = {name: [] for name in space.seen}
        self.seen = np.empty(record.luck.shape, np.int32) if space.seen else None
        for span in spans:
            own = self.model.at(self.first + span.start).space
            for first in fixed:
                picks = record.digits[first][span]
                pick(_starts(own.shocks[first].probs), luck[first][span], picks)
                for name in own.draws[first][1:]:
                    record.digits[name][span] = picks
            if own.seen_probs is not None and self.seen is not None:
                pick(_starts(own.seen_probs), luck[":seen"][span], self.seen[span])
                for name, values in own.seen.items():
                    seen[name].append(values[self.seen[span]])
        record.levels |= {name: np.concatenate(parts) for name, parts in seen.items()}


def _starts(probs: Any) -> Array:
    return np.concatenate([[0.0], probs.cumsum()[:-1]])
