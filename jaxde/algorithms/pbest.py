"""DE/current-to-pbest/1 with an archive and learnt F and CR: the frame of JADE and SHADE.

Members are kept from best to worst.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.algorithms.adaptation import clipped_normal, overwrite, positive_cauchy
from jaxde.algorithms.base import Algorithm, Population, Trials
from jaxde.checks import require_count, require_range
from jaxde.encodings.base import Genes
from jaxde.operators.bits import below
from jaxde.operators.donors import draw_other
from jaxde.operators.mutation import Difference
from jaxde.operators.selection import improvement
from jaxde.pytree import Numeric, default_float, static, take


class Memory(NamedTuple):
    """`archive` ends with room for the population, so that joining the two copies little."""

    mean_f: jax.Array
    mean_cr: jax.Array
    slot: jax.Array
    archive: Genes
    archived: jax.Array
    f: jax.Array
    cr: jax.Array


class PBest(Algorithm, kw_only=True):
    """`f` and `cr` are the first means; `p` is the share of members that count as best."""

    boundary: str = static(default="midpoint")
    f: Numeric = 0.5
    cr: Numeric = 0.5
    p: Numeric
    memory_size: int = static()
    archive_rate: float = static()

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("f", "cr", "p"):
            require_range(name, getattr(self, name), 0, 1)
        require_range("archive_rate", self.archive_rate, 0, 100)
        require_count("memory_size", self.memory_size, 1)

    def learn(self, memory: Memory, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The next slot's means of F and CR, given each trial's improvement."""
        raise NotImplementedError

    def draw_rates(
        self, key: jax.Array, population: Population, memory: Memory
    ) -> tuple[jax.Array, jax.Array]:
        """F and CR for each row. A negative mean of CR is terminal, and gives 0."""
        choosing, scaling, crossing = jax.random.split(key, 3)
        slots = below(choosing, self.memory_size, (population.rows,))
        mean_cr = take(memory.mean_cr, slots)
        cr = jnp.where(mean_cr < 0, 0, clipped_normal(crossing, mean_cr, 0.1, population.rows))
        return positive_cauchy(scaling, memory.mean_f, slots), cr

    def to_pbest(
        self, key: jax.Array, population: Population, f: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """For each row, the scale of its pull to a best member, and that member."""
        return f, below(key, count_best(self.p, population), f.shape)

    def init(self, population: Population) -> Memory:
        rows = self._room(population) + population.rows
        return Memory(
            mean_f=jnp.full(self.memory_size, self.f, default_float()),
            mean_cr=jnp.full(self.memory_size, self.cr, default_float()),
            slot=jnp.int32(0),
            archive=take(population.genes, jnp.zeros(rows, jnp.int32)),
            archived=jnp.int32(0),
            f=jnp.zeros(population.rows),
            cr=jnp.zeros(population.rows),
        )

    def mutation(
        self, key: jax.Array, population: Population, memory: Memory, f: jax.Array
    ) -> tuple[Genes, jax.Array, list[Difference]]:
        """The pool, base and differences of `x + F (x_pbest - x) + F (x_r1 - x_r2)`."""
        keys, size = jax.random.split(key, 3), population.size
        current = jnp.arange(population.rows, dtype=jnp.int32)
        r1 = draw_other(keys[0], size, [current])
        archived = jnp.minimum(memory.archived, self._capacity(population))
        r2 = draw_other(keys[1], size + archived, [current, r1])
        first = self._room(population)
        pool = jax.tree.map(
            lambda room, genes: lax.dynamic_update_slice_in_dim(room, genes, first, 0),
            memory.archive,
            population.genes,
        )
        pull, pbest = self.to_pbest(keys[2], population, f)
        return (
            pool,
            first + current,
            [
                Difference(pull, first + pbest, first + current),
                Difference(f, first + r1, jnp.where(r2 < size, first + r2, r2 - size)),
            ],
        )

    def propose(
        self, key: jax.Array, population: Population, memory: Memory
    ) -> tuple[Genes, Memory]:
        keys = jax.random.split(key, 4)
        f, cr = self.draw_rates(keys[0], population, memory)
        pool, base, differences = self.mutation(keys[1], population, memory, f)
        mask = self.mask(keys[2], cr, population)
        trials = population.breed(keys[3], base, differences, mask, pool)
        return trials, memory._replace(f=f, cr=cr, archive=pool)

    def survive(
        self, key: jax.Array, population: Population, trials: Trials, memory: Memory
    ) -> tuple[Population, Memory]:
        weights = improvement(population.fitness, trials.fitness)
        beaten = weights > 0
        learnt = beaten.any()
        mean_f, mean_cr = self.learn(memory, weights)
        memory = self._archive(key, population, beaten, memory)._replace(
            mean_f=overwrite(memory.mean_f, memory.slot, mean_f, learnt),
            mean_cr=overwrite(memory.mean_cr, memory.slot, mean_cr, learnt),
            slot=(memory.slot + learnt.astype(jnp.int32)) % self.memory_size,
        )
        survivors, _ = super().survive(key, population, trials, None)
        return survivors.sorted(), memory

    def _room(self, population: Population) -> int:
        """The first row after the archive."""
        return math.ceil(self.archive_rate * population.rows)

    def _capacity(self, population: Population) -> jax.Array:
        size = jnp.asarray(population.size).astype(jnp.float32)
        return jnp.round(self.archive_rate * size).astype(jnp.int32)

    def _archive(
        self, key: jax.Array, population: Population, beaten: jax.Array, memory: Memory
    ) -> Memory:
        """Append the beaten members. Once it is full they overwrite a stretch at a random place."""
        capacity = self._capacity(population)
        place = jnp.cumsum(beaten, dtype=jnp.int32) - 1
        first = jnp.where(memory.archived < capacity, memory.archived, below(key, capacity, ()))
        rows = jnp.where(first + place < capacity, first + place, first + place - capacity)
        # The others land in the room for the population, which is written over before its next use.
        spare = self._room(population) + jnp.arange(population.rows, dtype=jnp.int32)
        rows = jnp.where(beaten & (place < capacity), rows, spare)
        archive = jax.tree.map(
            lambda kept, genes: kept.at[rows].set(
                genes, unique_indices=True, mode="promise_in_bounds"
            ),
            memory.archive,
            population.genes,
        )
        archived = jnp.minimum(memory.archived + place[-1] + 1, capacity)
        return memory._replace(archive=archive, archived=archived)


def count_best(share: Numeric, population: Population) -> jax.Array:
    """How many members make up the best `share`: at least two."""
    size = jnp.asarray(population.size).astype(default_float())
    return jnp.maximum(2, jnp.round(share * size)).astype(jnp.int32)
