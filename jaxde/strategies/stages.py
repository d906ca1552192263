"""Whose turn it is, among strategies that take turns."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.arrays import Numeric
from jaxde.checks import require_count, require_range
from jaxde.pytree import Pytree, static


class Stage(Pytree):
    """A part of a run in which strategies have fixed shares of the generations.

    Attributes:
        shares: Generations on end, by the name of the strategy, as in `{"de": 3, "es": 1}`.
        until_stalled: The stage ends when the strategy of this name stalls.
        at_most: It also ends once it has taken this share of the budget.
        begins: When this share of the budget is spent, all earlier stages are over.
        rewarded: This strategy has every other turn for a while after it finds a new best design.
        refining: Whether strategies are to work from the best design.
        shared: Whether strategies are told of each other's designs.
        until_converged: It also ends once the strategy of this name has converged.
    """

    shares: Any = static()
    until_stalled: str | None = static(default=None)
    at_most: Numeric | None = None
    begins: Numeric | None = None
    rewarded: str | None = static(default=None)
    refining: bool = static(default=False)
    shared: Numeric | None = None
    until_converged: str | None = static(default=None)

    def __post_init__(self) -> None:
        if not isinstance(self.shares, Mapping):
            raise TypeError(f'shares must be a dict such as {{"de": 3}}, not {self.shares!r}')
        shares = {name: require_count("a share", n, 0) for name, n in self.shares.items()}
        if not any(shares.values()):
            raise ValueError("at least one strategy must have a share above 0")
        vars(self).update(shares=_Shares(shares))
        for name in ("at_most", "begins"):
            if getattr(self, name) is not None:
                require_range(name, getattr(self, name), 0)

    @property
    def names(self) -> set[str]:
        """Of all the strategies that it mentions."""
        mentioned = *self.shares, self.until_stalled, self.rewarded, self.until_converged
        return {name for name in mentioned if name}

    def among(self, names: Sequence[str]) -> "Stage | None":
        """For these strategies alone. None if it has no turn for them, or waits for another."""
        shares = {name: share for name, share in self.shares.items() if name in names}
        if not any(shares.values()) or self.until_stalled not in (None, *names):
            return None
        gone = [
            field for field in ("rewarded", "until_converged") if vars(self)[field] not in names
        ]
        return self.replace(shares=_Shares(shares), **dict.fromkeys(gone))


class _Shares(dict[str, int]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


# The rules below go stage by stage. On arrays, each would take an accelerator a kernel of its own.


def pick(values: Sequence[Numeric], number: jax.Array) -> Numeric:
    """The value at a place that is known only as the run goes."""
    picked = values[0]
    for place, (last, value) in enumerate(itertools.pairwise(values), 1):
        if value is not last:
            picked = jnp.where(number >= place, value, picked)
    return picked


def flag(stages: Sequence[Stage], name: str, number: jax.Array) -> Numeric:
    """A flag of the stage of this number. It is `np.False_` if no stage can have it."""
    flags = [getattr(stage, name) for stage in stages]
    return pick([np.False_ if own is None or own is False else own for own in flags], number)


def rewarded(stages: Sequence[Stage], names: Sequence[str], number: jax.Array) -> Numeric:
    """The place of the strategy, or -1."""
    return pick([names.index(own.rewarded) if own.rewarded else -1 for own in stages], number)


def next_stage(
    stages: Sequence[Stage],
    now: jax.Array,
    spent: jax.Array,
    progress: jax.Array,
    stalled: Mapping[str, Numeric],
    converged: Mapping[str, Numeric],
) -> jax.Array:
    """`spent` is this stage's share of the budget. `stalled` is for the latest turn alone."""
    following = now
    for number, stage in enumerate(stages[:-1]):
        over = stalled[stage.until_stalled] if stage.until_stalled else np.False_
        if stage.until_converged:
            over |= converged[stage.until_converged]
        if stage.at_most is not None:
            over |= (now == number) & (spent >= stage.at_most)
        following = jnp.where(over & (following == number), number + 1, following)
    for number, stage in enumerate(stages):
        if stage.begins is not None:
            following = jnp.where((progress >= stage.begins) & (now < number), number, following)
    return following


def turn_in(
    stages: Sequence[Stage], names: Sequence[str], number: jax.Array, generation: jax.Array
) -> jax.Array:
    """By the run's count of generations, so that runs in one stage agree, and share their work."""
    table = [[stage.shares.get(name, 0) for name in names] for stage in stages]
    *ends, period = (pick(column, number) for column in np.cumsum(table, 1).T.tolist())
    place = lax.rem(generation, jnp.asarray(period, jnp.int32))
    return sum((place >= end).astype(jnp.int32) for end in ends)  # type: ignore[return-value]
