"""The recipe behind `auto()`: SHADE that also crosses in the population's eigenbasis.

Some trials are *turned*: their crossover mask picks principal axes of the best members rather
than coordinates, which suits correlated variables. Turned trials have their own history of CR,
and their share follows their success. After a restart the search is greedy, to visit many basins.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms import pbest
from jaxde.algorithms.adaptation import lehmer_mean, overwrite
from jaxde.algorithms.base import Population, Trials
from jaxde.algorithms.reduction import Stepped
from jaxde.encodings.base import Genes
from jaxde.encodings.layout import Layout
from jaxde.encodings.real import Box
from jaxde.operators.bits import coin
from jaxde.operators.selection import improvement
from jaxde.pytree import Numeric, choose, default_float, static, take

_MOST_TURNED_DIMENSIONS = 64
_ELITE = 0.25
_COVARIANCE_RATE = 0.2
_SUCCESS_DECAY = 0.9
_GREEDY = 0.9


class Memory(NamedTuple):
    """`successes` and `attempts` are fading counts, of plain trials and then of turned ones."""

    shade: pbest.Memory
    turned_cr: jax.Array
    turned: jax.Array
    covariance: jax.Array
    successes: jax.Array
    attempts: jax.Array


class EigenSHADE(pbest.PBest, Stepped, kw_only=True):
    greedy: bool = static()
    fw: Numeric = 1.0
    fr: Numeric = 0.9
    cen: Numeric = 0.5
    qmax: Numeric = 0.5
    wp: Numeric = 1.0

    thorough = True

    def init(self, population: Population) -> Memory:  # type: ignore[override]
        block = _turnable(population.layout)
        size = 0 if block is None else population.layout.blocks[block].size
        return Memory(
            shade=super().init(population),
            turned_cr=jnp.full(self.memory_size, 0.8, default_float()),
            turned=jnp.zeros(population.rows, bool),
            covariance=jnp.eye(size) / max(size, 1),
            successes=jnp.ones(2),
            attempts=5 * jnp.ones(2),
        )

    def to_pbest(
        self, key: jax.Array, population: Population, f: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        f = f * self.fw
        greedy = jnp.full_like(f, self.fr), jnp.zeros(f.shape, jnp.int32)
        return choose(self._is_greedy(population), greedy, super().to_pbest(key, population, f))

    def propose(  # type: ignore[override]
        self, key: jax.Array, population: Population, memory: Memory
    ) -> tuple[Genes, Memory]:
        keys, layout = jax.random.split(key, 7), population.layout
        block = _turnable(layout)
        odds = (memory.successes / memory.attempts) ** 2 + 1e-12
        share = 0 if block is None else jnp.clip(odds[1] / odds.sum(), 0.05, self.qmax)
        turned = coin(keys[0], share, (population.rows,))
        f, cr = self.draw_rates(keys[1], population, memory.shade)
        _, turned_cr = self.draw_rates(
            keys[1], population, memory.shade._replace(mean_cr=memory.turned_cr)
        )
        cr = jnp.maximum(
            jnp.where(turned, turned_cr, cr), jnp.where(self._is_greedy(population), _GREEDY, 0)
        )

        pool, base, differences = self.mutation(keys[2], population, memory.shade, f)
        mutants = list(layout.mutate(keys[3], pool, base, differences))
        masks = layout.columns(self.mask(keys[4], cr, population))
        covariance = memory.covariance
        if block is not None:
            genes, span = population.genes[block], _span(layout.blocks[block])
            centre, covariance = _elite_shape(genes, span, covariance)
            # Half are pulled to the elite's centre instead, which averages out a rugged surface.
            centred = coin(keys[5], self.cen, f.shape) & ~self._is_greedy(population)
            shift = jnp.where(centred, f, 0)[:, None] * (
                centre - take(pool[block], differences[0].plus)
            )
            axes = jnp.linalg.eigh(covariance, symmetrize_input=False)[1]
            steps = ((mutants[block] + shift - genes) / span) @ axes
            crossed = genes + (jnp.where(masks[block], steps, 0) @ axes.T) * span
            mutants[block] = choose(turned, crossed, mutants[block])
            masks[block] |= turned[:, None]
        trials = layout.cross(keys[6], population.genes, mutants, jnp.concatenate(masks, axis=1))
        shade = memory.shade._replace(f=f, cr=cr, archive=pool)
        return trials, memory._replace(shade=shade, turned=turned, covariance=covariance)

    def learn(self, memory: pbest.Memory, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        return lehmer_mean(memory.f, weights), memory.mean_cr[memory.slot]

    def survive(  # type: ignore[override]
        self, key: jax.Array, population: Population, trials: Trials, memory: Memory
    ) -> tuple[Population, Memory]:
        survivors, shade = super().survive(key, population, trials, memory.shade)
        kinds = jnp.stack([~memory.turned, memory.turned])
        weights = jnp.where(kinds, improvement(population.fitness, trials.fitness)[None], 0)
        mean_cr, turned_cr = (
            overwrite(
                means,
                memory.shade.slot,
                (
                    self.wp * lehmer_mean(shade.cr, own)
                    + (1 - self.wp) * (own * shade.cr).sum() / (own.sum() + 1e-30)
                ),
                own.any(),
            )
            for means, own in zip((shade.mean_cr, memory.turned_cr), weights, strict=True)
        )

        def fade(counts: jax.Array, flags: jax.Array) -> jax.Array:
            return _SUCCESS_DECAY * counts + flags.sum(1, counts.dtype)

        return survivors, memory._replace(
            shade=shade._replace(mean_cr=mean_cr),
            turned_cr=turned_cr,
            successes=fade(memory.successes, weights > 0),
            attempts=fade(memory.attempts, kinds & trials.counted[None]) + 1e-3,
        )

    def _is_greedy(self, population: Population) -> Numeric:
        # Every fourth restart is as patient as the first run, for budgets that allow many.
        return self.greedy & (population.restarts % 32 > 0)


def _turnable(layout: Layout) -> int | None:
    """The block of reals and unit-interval genes, if its eigenbasis is worth the cost."""
    for number, block in enumerate(layout.blocks):
        if isinstance(block, Box) and 1 < block.size <= _MOST_TURNED_DIMENSIONS:
            return number
    return None


def _span(box: Box) -> jax.Array:
    return jnp.where(box.high > box.low, box.high - box.low, 1)[None]


def _elite_shape(
    genes: jax.Array, span: jax.Array, covariance: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The centre of the best members, and the running covariance, kept to a trace of about 1."""
    elite = genes[: max(3, round(_ELITE * len(genes)))]
    centre = elite.mean(0, keepdims=True)
    tiny = jnp.finfo(genes.dtype).tiny
    offsets = (elite - centre) / span
    offsets /= jnp.abs(offsets).max() + tiny  # Or their squares would underflow.
    latest = offsets.T @ offsets
    return centre, covariance + _COVARIANCE_RATE * (
        latest / (jnp.trace(latest) + tiny) - covariance
    )
