"""Whose turn it is, among strategies that take turns."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import Numeric, default_float, take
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
    """

    shares: Any = static()
    until_stalled: str | None = static(default=None)
    at_most: Numeric | None = None
    begins: Numeric | None = None
    rewarded: str | None = static(default=None)
    refining: bool = static(default=False)
    shared: Numeric | None = None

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
        return {*self.shares, self.until_stalled, self.rewarded} - {None}

    def among(self, names: Sequence[str]) -> "Stage | None":
        """For these strategies alone. None if it has no turn for them, or waits for another."""
        shares = {name: share for name, share in self.shares.items() if name in names}
        if not any(shares.values()) or self.until_stalled not in (None, *names):
            return None
        rewarded = self.rewarded if self.rewarded in names else None
        return self.replace(shares=_Shares(shares), rewarded=rewarded)


class _Shares(dict[str, int]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def setting(stages: Sequence[Stage], name: str, number: jax.Array) -> Numeric:
    """A flag of the stage of this number."""
    flags = [getattr(stage, name) for stage in stages]
    if all(flag is False or flag is None for flag in flags):
        return np.False_
    return _column(stages, name, 0).astype(bool)[number]


def place(stages: Sequence[Stage], name: str, names: Sequence[str]) -> np.ndarray:
    """For each stage, the number of the strategy that a field names, or -1."""
    named = (getattr(stage, name) for stage in stages)
    return np.array([-1 if own is None else names.index(own) for own in named], np.int32)


def next_stage(
    stages: Sequence[Stage],
    names: Sequence[str],
    now: jax.Array,
    spent: jax.Array,
    progress: jax.Array,
    stalled: jax.Array,
) -> jax.Array:
    """`spent` is this stage's share of the budget. `stalled` is a strategy's number or -2."""
    numbers = jnp.arange(len(stages), dtype=jnp.int32)
    over = (numbers < now) | (place(stages, "until_stalled", names) == stalled)
    over |= (numbers == now) & (spent >= _column(stages, "at_most", np.inf))
    due = jnp.where(progress >= _column(stages, "begins", np.inf), numbers, 0).max()
    return jnp.where(due > now, due, jnp.where(over, len(stages) - 1, numbers).min())


def turn_in(
    stages: Sequence[Stage], names: Sequence[str], number: jax.Array, generation: jax.Array
) -> jax.Array:
    """By the run's count of generations, so that runs in one stage agree, and share their work."""
    table = [[stage.shares.get(name, 0) for name in names] for stage in stages]
    ends = take(np.cumsum(table, 1, np.int32), number)
    return (generation % ends[-1] >= ends).sum(dtype=jnp.int32)


def _column(stages: Sequence[Stage], name: str, default: float) -> jax.Array:
    values = (getattr(stage, name) for stage in stages)
    return jnp.stack([jnp.asarray(default if v is None else v, default_float()) for v in values])
