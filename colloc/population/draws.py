"""All that happens to simulated agents whatever they choose: where they start, and their draws."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from colloc.errors import ModelError
from colloc.model.by_type import same_type
from colloc.model.lookup import locate
from colloc.model.model import described
from colloc.model.space import Space
from colloc.population.agents import Newcomers, starting_states
from colloc.population.dynamics import Record, draw, pick, run_chain
from colloc.population.histories import Histories
from colloc.shocks.distribution import brief
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array, whole
from colloc.support.runtime import in_chunks

AGENTS_AT_A_TIME = 50_000


class Plan(NamedTuple):
    """When agents are followed, and what is imposed on them.

    Attributes
    ----------
    first, delays
        The period of a record's first row, and the row in which each agent or all of them start.
    periods
        For how long each is followed.
    """

    first: int
    delays: Array
    periods: int
    given: Histories


class Draws:
    """Fills in a record's first states and all that is exogenous, and replaces those who leave.

    Attributes
    ----------
    first
        The first period.
    seen
        By period and agent, which draw of the shocks that are seen first has come up.
    """

    seen: Array | None = None

    def __init__(self, record: Record, initial: Any, seed: Any, plan: Plan) -> None:
        self.record, self.model, self._initial = record, described(record.model), initial
        (periods, agents), model = record.luck.shape, self.model
        self.first, self._plan, self._delays = plan.first, plan, plan.delays + np.zeros(agents, int)
        if isinstance(seed, np.random.Generator):
            seed = seed.integers(2**53)
        self._entropy = np.random.SeedSequence(
            None if seed is None else whole(seed, "seed", 0)
        ).entropy
        self._chains = {
            n: self._uniforms(n, periods + 1) for n in model.space.leaders(model.space.chains)
        }
        self._start = self._entering(0)
        record.points[:, 0], record.cells[0] = self._start
        self._set_digits(0, record.cells[0], slice(None))
        apart = model.by_age or plan.given or plan.delays.any()
        spans = [slice(t, t + 1) for t in range(periods)] if apart else [slice(0, periods)]
        self._draw_shocks(spans)
        for span in spans:
            in_chunks(functools.partial(self._walk, span), agents, AGENTS_AT_A_TIME)
        if any(model.scales) or not all(map(has_fixed_probs, model.space.shocks.values())):
            record.luck = self._uniforms(":luck", periods)
        self._watched = "alive" in plan.given and "alive" not in model.space.chains
        if model.mortal or self._watched:
            self._fates = self._uniforms(":survival", periods)
            record.alive = np.ones((periods + 1, agents), dtype=bool)
            record.ages = np.arange(periods + 1)[:, None] + np.full(agents, self.first)

    def begin(self, t: int) -> Array | None:
        """Put in those who start in row `t`, and return who is followed there; None if all are.

        The others take the place of one who is, so that every state makes sense.
        """
        if not self._plan.delays.any():
            return None
        record, new = self.record, self._delays == t
        record.points[:, t, new], record.cells[t, new] = (x[..., new] for x in self._start)
        followed = (self._delays <= t) & (t < self._delays + self._plan.periods)
        for states in (record.points[:, t], record.cells[t]):
            states[..., ~followed] = states[..., followed.argmax(), None]
        return followed

    def thin(self, t: int, survival: Array) -> None:
        """Take out those who do not survive row `t`. Without a horizon, entrants replace them."""
        record, gone = self.record, (self._fates[t] >= survival) & (self._delays <= t)
        assert record.alive is not None
        assert record.ages is not None
        if self._watched:
            alive, known = self._imposed("alive", t + 1, slice(None))
            gone = np.where(known, alive == 0, gone)
        if self.model.horizon is not None or self._watched:
            record.alive[t + 1] = record.alive[t] & ~gone
            return
        record.ages[t + 1] = np.where(gone, 0, record.ages[t] + 1)
        if gone.any():
            points, discrete = self._entering(t + 1)
            record.points[:, t + 1, gone], record.cells[t + 1, gone] = (
                points[:, gone],
                discrete[gone],
            )
            self._set_digits(t + 1, discrete, gone)
        self._walk(slice(t + 1, t + 2), slice(0, len(gone)))

    def _uniforms(self, name: str, rows: int) -> Array:
        # Each name has its own stream, which no other part of the model can shift.
        # The names seed the streams, and ours start with a colon so as to be none of the user's.
        stream = np.random.SeedSequence(self._entropy, spawn_key=(zlib.crc32(name.encode()),))
        return np.random.default_rng(stream).random((rows, self.record.luck.shape[1]))

    def _entering(self, row: int) -> tuple[Array, Array]:
        """Return the states in which each agent would start, or enter in a later row."""
        agents, initial, model = self.record.luck.shape[1], self._initial, self.model
        if hasattr(initial, "_draw"):
            # A distribution describes the first agents. Those who replace them are entrants.
            initial = None if row else initial._draw(self._uniforms(":initial", 1)[0])
        elif row and model.entrants and initial is not None:
            entered = {name for entry in model.entrants for name in entry.values}
            initial = {name: x for name, x in initial.items() if name not in entered}
        uniforms = functools.cache(
            lambda n: self._uniforms(f":entry:{n}" + f":{row}" * bool(row), 1)[0]
        )
        points, discrete = (
            np.empty((len(model.space.continuous), agents)),
            np.empty(agents, np.int64),
        )
        for delay in np.unique(self._plan.delays).tolist():
            who = self._delays == delay if self._plan.delays.any() else slice(None)
            start = self._newcomers(initial, who, uniforms)
            space, states = model.at(start.period).space, start.states
            points[:, who], discrete[who] = (
                np.reshape(states.points, (-1, len(states.discrete))),
                states.discrete,
            )
            for name in start.undrawn:
                own = uniforms(name) if row else self._chains[name][0]
                ends = space.starting_shares(name).cumsum()[:-1]
                discrete[who] += space.strides[name] * np.searchsorted(ends, own[who], side="right")
            if not row:
                discrete[who] = self._as_imposed(space, discrete[who], delay, who)
        return points, discrete

    def _newcomers(self, initial: Any, who: Any, uniforms: Callable[[str], Array]) -> Newcomers:
        agents = self.record.luck.shape[1]
        if initial is not None and hasattr(initial, "items"):
            for count in {np.size(x) for _, x in initial.items()} - {0, 1, agents}:
                if (
                    self._plan.delays.any()
                    or np.broadcast(*dict(initial.items()).values(), 0).size != agents
                ):
                    raise ModelError(
                        f"initial has {count} states for agents={agents}. Give as many, or one."
                    )
            if self._plan.delays.any():
                initial = {n: np.ravel(x)[who] if np.size(x) > 1 else x for n, x in initial.items()}
        return starting_states(self.model, initial, lambda name: uniforms(name)[who])

    def _as_imposed(self, space: Space, discrete: Array, row: int, who: Any) -> Array:
        """Return first states that agree with the histories, and otherwise change least."""
        for first, names in space.groups.items():
            if (fits := self._fitting(space, names, row, who)) is None:
                continue
            digit = space.digits[first][discrete]
            named = dict(self._initial.items()) if hasattr(self._initial, "items") else {}
            same = {n: space.discrete[n][digit, None] == space.discrete[n] for n in names}
            for name in named.keys() & same.keys():
                if not (fits := fits & same[name]).any(axis=1).all():
                    raise ModelError(
                        f"`initial` and row 0 of `given` disagree on '{name}'. Row 0 is each "
                        "agent's own first period."
                    )
            best = (fits * (1 + sum(same.values()))).argmax(axis=1)
            discrete = discrete + space.strides[first] * (best - digit)
        return discrete

    def _imposed(self, name: str, row: int, who: Any) -> tuple[Array, Array]:
        """Return a history's entries for some agents in a row, and whether each is known."""
        (values, known), own = self._plan.given[name], row - self._delays[who]
        at = own.clip(0, len(values) - 1), np.arange(len(self._delays))[who]
        return values[at], known[at] & (at[0] == own)

    def _fitting(self, space: Space, names: tuple[str, ...], row: int, who: Any) -> Array | None:
        """Return, by agent, the states of a chain that its histories allow; None if it has none."""
        fits = None
        for name in (name for name in names if name in self._plan.given):
            (values, known), own = self._imposed(name, row, who), space.discrete[name]
            at, found = locate(own, values)
            for value in values[known & ~found][:1]:
                raise ModelError(
                    f"the history of '{name}' has {value}, which is not among {brief(own)}."
                )
            fits = ((own[at, None] == own) | ~known[:, None]) & (True if fits is None else fits)
        return fits

    def _set_digits(self, row: int, discrete: Array, who: Any) -> None:
        space = self.model.space
        for name in space.chains:
            self.record.digits[name][row, who] = space.digits[name][discrete[who]]

    def _walk(self, span: slice, who: slice) -> None:
        space, rows = self.model.at(self.first + span.start).space, slice(span.start, span.stop + 1)
        for first, uniforms in self._chains.items():
            digits, matrix = self.record.digits[first][rows], space.chains[first].matrix
            run_chain(matrix.cumsum(axis=1), uniforms[rows][1:], digits, who.start, who.stop)
            if self._plan.given and span.stop < len(self.record.luck):
                later = self.model.at(self.first + span.stop).space
                if (fits := self._fitting(later, space.groups[first], span.stop, who)) is not None:
                    # What the model holds impossible is imposed all the same.
                    odds = fits * (matrix + 1e-300 * same_type(space.chains[first]))[digits[0, who]]
                    imposed = ~fits.all(axis=1) & (self._delays[who] < span.stop)
                    if not odds[imposed].any(axis=1).all():
                        raise ModelError(
                            f"an agent's type rules out its history of {space.groups[first]}."
                        )
                    digits[1, who][imposed] = draw(
                        odds[imposed], uniforms[span.stop, who][imposed]
                    )[0]
            if self._plan.delays.any():
                new = self._delays[who] == span.stop
                digits[1, who][new] = space.digits[first][self._start[1][who][new]]
            for name in space.groups[first][1:]:
                self.record.digits[name][rows, who] = digits[:, who]

    def _draw_shocks(self, spans: list[slice]) -> None:
        record, space = self.record, self.model.space
        fixed = [first for first in space.draws if has_fixed_probs(space.shocks[first])]
        uniforms = {
            n: self._uniforms(n, len(record.luck)) for n in fixed + [":seen"] * bool(space.seen)
        }
        seen: dict[str, list[Array]] = {name: [] for name in space.seen}
        self.seen = np.empty(record.luck.shape, np.int32) if space.seen else None
        for span in spans:
            own = self.model.at(self.first + span.start).space
            for first in fixed:
                picks = record.digits[first][span]
                pick(_starts(own.shocks[first].probs), uniforms[first][span], picks)
                for name in own.draws[first][1:]:
                    record.digits[name][span] = picks
            if own.seen_probs is not None and self.seen is not None:
                pick(_starts(own.seen_probs), uniforms[":seen"][span], self.seen[span])
                for name, values in own.seen.items():
                    seen[name].append(values[self.seen[span]])
        record.levels |= {name: np.concatenate(parts) for name, parts in seen.items()}


def _starts(probs: Any) -> Array:
    return np.concatenate([[0.0], probs.cumsum()[:-1]])
