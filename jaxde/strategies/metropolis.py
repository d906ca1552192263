"""Simulated annealing in batches, with kinds of move chosen by their success.

Each trial is one move away from the current design. With D the rise in value and T the
temperature, a trial passes if `D + T log(u) <= 0`, and the one that passes best is next. Nothing
depends on the objective's scale:

- T is steered so that a falling share of the uphill moves would pass.
- A kind of move is drawn by the square of its mean reward, `min(|D| / T, 3)^2 min(exp(-D / T), 1)`.
- A violation has a price, steered so that the current design is mostly feasible.
- Of a few candidates for each trial, one that was lately evaluated is the last choice.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms.coordinates import change_or_flag
from jaxde.arrays import Numeric, choose, default_float, repeated, take
from jaxde.encodings.base import Genes
from jaxde.encodings.layout import Layout
from jaxde.encodings.moving import Moving, Ordering
from jaxde.operators.bits import mix, unit
from jaxde.operators.selection import Fitness, best_index

# For 20 items, the share of uphill moves that pass at the start and at the end of a cycle.
_FIRST_PASSING, _LAST_PASSING = 0.035, 0.007
_COOLING = 60
_MEMORY = 4000
_LEAST_SHARE = 0.005
_FEASIBLE_SHARE = 0.6
_CANDIDATES, _GUIDED_CANDIDATES = 3, 8
_UNGUIDED_WORTH = 0.4
_RECENT = 768
# Added to the tallies, so that a kind of move that has long been idle is tried again.
_PRIOR = np.array([[1e-6], [1e-4]], np.float32)


class Point(NamedTuple):
    genes: Genes
    value: jax.Array
    violation: jax.Array


class Chain(NamedTuple):
    """`temperature` and `price` are 0 until the first trials have shown their scale.

    `kinds` are the trials' moves, or -1 for a change of another variable. `tallies` are each
    kind's fading sums of rewards and of trials. `recent` has the hashes of the latest trials.
    """

    current: Point
    temperature: jax.Array
    price: jax.Array
    kinds: jax.Array
    tallies: jax.Array
    recent: jax.Array

    @classmethod
    def at(cls, start: Point, layout: Layout, rows: int) -> "Chain":
        zero, kinds = jnp.zeros((), default_float()), len(_worths(layout))
        tallies = jnp.asarray(np.outer([1, 10], np.ones(kinds)), jnp.float32)
        recent = jnp.zeros(max(_RECENT, rows), jnp.uint32)
        return cls(start, zero, zero, jnp.zeros(rows, jnp.int32), tallies, recent)


def neighbours(key: jax.Array, layout: Layout, chain: Chain) -> tuple[Genes, Chain]:
    """The next trials. Each changes one block, which is drawn by its size."""
    blocks, rows, keys = layout.blocks_of(Moving), len(chain.kinds), [*jax.random.split(key, 4)]
    trials, moving = change_or_flag(keys[0], keys[1], layout, repeated(chain.current.genes, rows))
    kinds, hashes = jnp.full(rows, -1, jnp.int32), jnp.zeros(rows, jnp.uint32)
    firsts = itertools.accumulate((len(_own_worths(block)) for block in blocks.values()), initial=0)
    for (n, block), first in zip(blocks.items(), firsts, strict=False):
        rewards, counts = chain.tallies[:, first : first + len(_own_worths(block))]
        kind = _drawn(jax.random.fold_in(keys[2], n), rewards / counts, rows)
        moved, own = _best_candidates(jax.random.fold_in(keys[3], n), block, chain, n, kind)
        new, old = (moved, first + kind, own), (trials[n], kinds, hashes)
        trials[n], kinds, hashes = choose(moving[n], new, old)
    recent = jnp.concatenate([hashes, chain.recent[:-rows]])
    return tuple(trials), chain._replace(kinds=kinds, recent=recent)


def step(
    key: jax.Array, layout: Layout, chain: Chain, trials: Point, phase: Numeric, pace: Numeric
) -> Chain:
    """The chain after its trials. From `phase` 1 on it is greedy. `pace` is the step in phase."""
    current, dtype, blocks = chain.current, default_float(), layout.blocks_of(Moving).values()
    moves = (chain.kinds >= 0) | (not blocks)
    rise = trials.value.astype(dtype) - current.value.astype(dtype)
    rise = jnp.where(jnp.abs(rise) < 2**30, (trials.value - current.value).astype(dtype), rise)
    excess = trials.violation - current.violation
    temperature = jnp.where(chain.temperature > 0, chain.temperature, _smallest(rise))
    least_excess = _smallest(excess)
    first_price = jnp.where(least_excess > 0, 5 * temperature / least_excess, 0)
    price = jnp.where(chain.price > 0, chain.price, first_price)
    # In units of the temperature. Where the values are all equal, violations decide.
    scale = jnp.where(temperature > 0, temperature, 1)
    by_rule = (phase >= 1) | (price == 0) | ~jnp.isfinite(excess)
    penalty = jnp.where(by_rule, jnp.sign(excess) * jnp.inf, price * excess)
    uphill = (rise + jnp.where(excess == 0, 0, penalty)) / scale
    uphill = jnp.where(
        jnp.isnan(uphill), jnp.where(current.violation < jnp.inf, jnp.inf, 0), uphill
    )

    margins = uphill + jnp.where(phase < 1, jnp.log1p(-unit(key, rise.shape, dtype)), 0)
    best = best_index(Fitness(margins))
    current = choose(take(margins, best) <= 0, take(trials, best), current)

    passing, height = jnp.exp(-jnp.maximum(uphill, 0)), jnp.minimum(jnp.abs(uphill), 3)
    climbs = (moves & (uphill > 0)).astype(dtype)
    share = (climbs * passing * jnp.minimum(height, 1)).sum() / jnp.maximum(climbs.sum(), 1)
    items = sum(block.neighbours for block in blocks) or layout.size
    wanted = (
        _FIRST_PASSING * (_LAST_PASSING / _FIRST_PASSING) ** phase * (200 / max(items, 32)) ** 0.5
    )
    heating = jnp.minimum(_COOLING * pace, 0.3) * jnp.maximum(1 - share / wanted, -5)
    dearer = 0.1 * (_FEASIBLE_SHARE - (current.violation == 0).astype(dtype))

    worths = _worths(layout)
    mine = chain.kinds[:, None] == jnp.arange(len(worths), dtype=jnp.int32)[None]
    rewards = (passing * height**2).astype(jnp.float32)[:, None] * worths[None]
    news = jnp.where(mine[None], jnp.stack([rewards, jnp.ones_like(rewards)]), 0).sum(1)
    return chain._replace(
        current=current,
        temperature=_scaled(temperature, jnp.where(climbs.any(), heating, 0)),
        price=_scaled(price, jnp.where((trials.violation > 0).any(), dearer, 0)),
        tallies=chain.tallies * (1 - min(len(rise) / _MEMORY, 0.1)) + news + _PRIOR,
    )


def _best_candidates(
    key: jax.Array, block: Moving, chain: Chain, number: int, kinds: jax.Array
) -> tuple[Genes, jax.Array]:
    """Genes and their hashes. Where the block can guess values, short candidates are preferred."""
    moving, tossing = jax.random.split(key)
    items, rows = block.items(repeated(chain.current.genes[number], 1)), len(kinds)
    count = _GUIDED_CANDIDATES if block.guesses else _CANDIDATES
    kinds, own = jnp.repeat(kinds, count), len(block.move_worths)
    small = isinstance(block, Ordering) and block.size < 2**15  # Less to move in memory.
    starts = repeated(items[0].astype(jnp.int16 if small else items.dtype), rows * count)
    moved = block.move(moving, starts, jnp.where(kinds < own, kinds, kinds - own))
    factors = mix(jnp.arange(items.shape[1], dtype=jnp.uint32) + np.uint32(1 + (number << 20)))
    words = moved * 2**20 if jnp.issubdtype(moved.dtype, jnp.floating) else moved
    hashes = (words.astype(jnp.uint32) * factors[None]).sum(1, jnp.uint32)
    known = (hashes[:, None] == chain.recent[None]).any(1).astype(jnp.float32)
    scores = jnp.zeros(len(moved), jnp.float32)
    if (lengths := block.lengths(moved)) is not None:
        lengths = lengths.astype(jnp.float32)
        noise = jnp.log1p(-unit(tossing, lengths.shape, jnp.float32))
        scores = jnp.where(kinds < own, lengths + 0.1 * lengths.std() * noise, 0)
    candidates = Fitness(scores.reshape(rows, count), known.reshape(rows, count))
    picks = jax.vmap(best_index)(candidates) + count * jnp.arange(rows, dtype=jnp.int32)
    return block.from_items(take(moved, picks).astype(items.dtype)), take(hashes, picks)


def _drawn(key: jax.Array, rewards: jax.Array, rows: int) -> jax.Array:
    weights = (rewards / rewards.max()) ** 2
    weights = weights / weights.sum() + _LEAST_SHARE
    ends = (np.tri(len(weights), dtype=np.float32) * weights[None]).sum(1)
    draws = unit(key, (rows, 1), jnp.float32) * ends[-1]
    return (draws >= ends[None, :-1]).sum(1, jnp.int32)


def _worths(layout: Layout) -> np.ndarray:
    blocks = layout.blocks_of(Moving).values()
    return np.array([worth for block in blocks for worth in _own_worths(block)], np.float32)


def _own_worths(block: Moving) -> tuple[float, ...]:
    """A guess may mislead, so each kind of move competes with its unguided twin."""
    twins = (_UNGUIDED_WORTH * worth for worth in block.move_worths if block.guesses)
    return (*block.move_worths, *twins)


def _smallest(changes: jax.Array) -> jax.Array:
    """The least size above 0, or 0 if none is finite."""
    least = jnp.where(jnp.abs(changes) > 0, jnp.abs(changes), jnp.inf).min()
    return jnp.where(least < jnp.inf, least, 0)


def _scaled(value: jax.Array, logarithm: jax.Array) -> jax.Array:
    return jnp.minimum(value * jnp.exp(logarithm), float(jnp.finfo(value.dtype).max) / 1e6)
