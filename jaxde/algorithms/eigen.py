"""The recipe behind `auto()`: SHADE that also crosses in the population's eigenbasis.

Some trials are *turned*: their crossover mask picks principal axes of the best members rather
than coordinates, which suits correlated variables. Turned trials have their own history of CR,
and their share follows their success. After a restart the search is greedy, to visit many basins.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms.adaptation import lehmer_mean, overwrite, weighted_mean
from jaxde.algorithms.base import Population, Trials
from jaxde.algorithms.geometry import Frame, Shape
from jaxde.algorithms.pbest import Memory as ShadeMemory
from jaxde.algorithms.pbest import PBest
from jaxde.algorithms.reduction import Stepped
from jaxde.encodings.base import Genes
from jaxde.operators.bits import coin
from jaxde.operators.kernels import stored
from jaxde.operators.selection import improvement
from jaxde.pytree import choose, default_float, take

_PULL = 1.4
_GREEDY_CR = 0.9
_SUCCESS_DECAY = 0.9


class Memory(NamedTuple):
    """`successes` and `attempts` are fading counts, of plain trials and then of turned ones."""

    shade: ShadeMemory
    turned_cr: jax.Array
    turned: jax.Array
    shape: Shape | None
    successes: jax.Array
    attempts: jax.Array


class EigenSHADE(PBest, Stepped):
    thorough = True

    def init(self, population: Population) -> Any:
        frame = Frame.of(population.layout)
        return Memory(
            shade=super().init(population),
            turned_cr=jnp.full(self.memory_size, 0.8, default_float()),
            turned=jnp.zeros(population.rows, bool),
            shape=frame and frame.first_shape(),
            successes=jnp.ones(2),
            attempts=5 * jnp.ones(2),
        )

    def to_pbest(
        self, key: jax.Array, population: Population, f: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        f, pbest = super().to_pbest(key, population, f)
        greedy = _is_greedy(population)
        return jnp.where(greedy, 1, _PULL * f), jnp.where(greedy, 0, pbest)

    def propose(self, key: jax.Array, population: Population, memory: Any) -> tuple[Genes, Any]:
        keys, layout, greedy = jax.random.split(key, 8), population.layout, _is_greedy(population)
        frame = Frame.of(layout)
        odds = (memory.successes / memory.attempts) ** 2 + 1e-12
        share = jnp.clip(odds[1] / odds.sum(), 0.05, 0.5) if frame else 0
        turned = coin(keys[0], share, (population.rows,))
        f, cr = self.draw_rates(keys[1], population, memory.shade)
        _, turned_cr = self.draw_rates(
            keys[1], population, memory.shade._replace(mean_cr=memory.turned_cr)
        )
        cr = jnp.maximum(jnp.where(turned, turned_cr, cr), jnp.where(greedy, _GREEDY_CR, 0))
        # Half are drawn towards the elite's centre, which averages out a rugged surface.
        centred = coin(keys[5], 0.5, f.shape) & ~greedy
        f, cr, turned, centring = stored((f, cr, turned, jnp.where(centred, f, 0)))

        pool, base, differences = self.mutation(keys[2], population, memory.shade, f)
        mutants = list(layout.mutate(keys[3], pool, base, differences))
        masks = layout.columns(self.mask(keys[4], cr, population))
        if frame:
            box = frame.block
            genes, (pbest, r2) = (
                population.genes[box],
                take(pool[box], jnp.stack([differences[0].plus, differences[1].minus])),
            )
            centre, shape = frame.follow(genes, memory.shape, population.generation)
            steps = mutants[box] - genes + centring[:, None] * (centre - pbest)
            steps = frame.along_axes(steps, masks[box], shape.axes)
            if frame.counts is not None:
                # A whole difference needs no rounding, which would throw it out of a narrow valley.
                leaps = frame.snapped(pbest) - frame.snapped(r2)
                steps = choose(coin(keys[7], 0.4, f.shape), leaps, steps)
            mutants[box] = choose(turned, genes + steps, mutants[box])
            masks[box] |= turned[:, None]
            memory = memory._replace(shape=shape)
        trials = layout.cross(keys[6], population.genes, mutants, jnp.concatenate(masks, axis=1))
        shade = memory.shade._replace(f=f, cr=cr, archive=pool)
        return trials, memory._replace(shade=shade, turned=turned)

    def learn(self, memory: ShadeMemory, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Only F: `survive` keeps the two histories of CR."""
        return lehmer_mean(memory.f, weights), memory.mean_cr[memory.slot]

    def survive(
        self, key: jax.Array, population: Population, trials: Trials, memory: Any
    ) -> tuple[Population, Any]:
        survivors, shade = super().survive(key, population, trials, memory.shade)
        kinds = jnp.stack([~memory.turned, memory.turned])
        weights = jnp.where(kinds, improvement(population.fitness, trials.fitness)[None], 0)
        mean_cr, turned_cr = (
            overwrite(means, memory.shade.slot, weighted_mean(shade.cr, own), own.any())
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


def _is_greedy(population: Population) -> jax.Array:
    # Now and then a restart is as patient as the first run, for budgets that allow many.
    # Greed jams against constraints, so with them it is the other way round.
    if population.fitness.true_violation is not None:
        return population.restarts % 4 == 3
    return population.restarts % 16 > 0
