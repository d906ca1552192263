"""What the adaptive algorithms share: learning from successes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, default_float
from jaxde.operators.mutation import Difference


def weighted_mean(values: jax.Array, weights: jax.Array) -> jax.Array:
    """0 if there is no weight."""
    total = weights.sum()
    return (weights * values).sum() / jnp.where(total > 0, total, 1)


def lehmer_mean(values: jax.Array, weights: jax.Array) -> jax.Array:
    return weighted_mean(values, weights * values)


def overwrite(slots: jax.Array, slot: jax.Array, value: jax.Array, wanted: Numeric) -> jax.Array:
    """`slots` with `value` at `slot`, if that is `wanted`."""
    at = (jnp.arange(len(slots), dtype=jnp.int32) == slot) & wanted
    return jnp.where(at.reshape(-1, *(1,) * value.ndim), value[None], slots)


class Window(NamedTuple):
    """Counts from each of the last few generations, and their sum."""

    counts: jax.Array
    total: jax.Array

    @classmethod
    def empty(cls, generations: int, *shape: int) -> "Window":
        return cls(jnp.zeros((generations, *shape), jnp.int32), jnp.zeros(shape, jnp.int32))

    def add(self, generation: jax.Array, counts: jax.Array) -> "Window":
        slot = generation % len(self.counts)
        return Window(self.counts.at[slot].set(counts), self.total + counts - self.counts[slot])


def tally(strategy: jax.Array, strategies: int, *flags: jax.Array) -> jax.Array:
    """For each of `flags`, how often it is set among the rows of each strategy."""
    used = jnp.arange(strategies, dtype=jnp.int32)[:, None] == strategy[None]
    return jnp.stack([(used & flag[None]).sum(1, jnp.int32) for flag in flags])


def strategy_odds(outcomes: Window, age: jax.Array) -> jax.Array:
    """Even during the learning period, then the success rates. The 0.01 keeps each one alive.

    `outcomes` counts successes and attempts.
    """
    successes, attempts = outcomes.total.astype(jnp.float32)
    return jnp.where(age > len(outcomes.counts), successes / jnp.maximum(attempts, 1) + 0.01, 1)


def strategy_shares(outcomes: Window, age: jax.Array) -> jax.Array:
    odds = strategy_odds(outcomes, age).astype(default_float())
    return odds / odds.sum()


def draw_strategies(key: jax.Array, outcomes: Window, age: jax.Array, rows: int) -> jax.Array:
    odds = strategy_odds(outcomes, age)
    draws = jax.random.uniform(key, (rows,), jnp.float32) * odds.sum()
    limits = [odds[:count].sum() for count in range(1, len(odds))]
    return sum(((draws >= limit).astype(jnp.int32) for limit in limits), jnp.zeros(rows, jnp.int32))


def blend(
    strategy: jax.Array, mutations: list[tuple[jax.Array, list[Difference]]]
) -> tuple[jax.Array, list[Difference]]:
    """For each row, the base and differences of its own strategy. Missing terms get an F of 0."""
    terms = max(len(differences) for _, differences in mutations)
    padded = [
        (base, own + [own[0]._replace(f=jnp.zeros_like(own[0].f))] * (terms - len(own)))
        for base, own in mutations
    ]
    return jax.tree.map(lambda *options: jax.lax.select_n(strategy, *options), *padded)
