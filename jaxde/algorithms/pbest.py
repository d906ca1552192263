"""DE/current-to-pbest/1 with an archive and learnt F and CR: the frame of JADE and SHADE.

Members are kept from best to worst.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms.adaptation import overwrite
from jaxde.algorithms.archive import Archive
from jaxde.algorithms.base import Algorithm, Population, Trials
from jaxde.arrays import Numeric, default_float, take
from jaxde.checks import require_count, require_range
from jaxde.encodings.base import Genes
from jaxde.operators.bits import below
from jaxde.operators.rates import clipped_normal, positive_cauchy
from jaxde.operators.selection import improvement
from jaxde.pytree import static


class Memory(NamedTuple):
    mean_f: jax.Array
    mean_cr: jax.Array
    slot: jax.Array
    archive: Archive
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
        return f, draw_pbest(key, self.p, population)

    def init(self, population: Population) -> Memory:
        return Memory(
            mean_f=jnp.full(self.memory_size, self.f, default_float()),
            mean_cr=jnp.full(self.memory_size, self.cr, default_float()),
            slot=jnp.int32(0),
            archive=Archive.empty(population, self.archive_rate),
            f=jnp.zeros(population.rows),
            cr=jnp.zeros(population.rows),
        )

    def propose(
        self, key: jax.Array, population: Population, memory: Memory
    ) -> tuple[Genes, Memory]:
        keys = jax.random.split(key, 4)
        f, cr = self.draw_rates(keys[0], population, memory)
        *donors, choosing = jax.random.split(keys[1], 3)
        archive, base, differences = memory.archive.current_to_pbest(
            donors, population, self.archive_rate, self.to_pbest(choosing, population, f), f
        )
        mask = self.mask(keys[2], cr, population)
        trials = population.breed(keys[3], base, differences, mask, archive.pool)
        return trials, memory._replace(f=f, cr=cr, archive=archive)

    def survive(
        self, key: jax.Array, population: Population, trials: Trials, memory: Memory
    ) -> tuple[Population, Memory]:
        weights = improvement(population.fitness, trials.fitness)
        beaten = weights > 0
        learnt = beaten.any()
        mean_f, mean_cr = self.learn(memory, weights)
        memory = memory._replace(
            archive=memory.archive.add(key, population, self.archive_rate, beaten),
            mean_f=overwrite(memory.mean_f, memory.slot, mean_f, learnt),
            mean_cr=overwrite(memory.mean_cr, memory.slot, mean_cr, learnt),
            slot=(memory.slot + learnt.astype(jnp.int32)) % self.memory_size,
        )
        return population.select(trials).sorted(), memory

    def figures(self, population: Population, memory: Memory) -> dict[str, Numeric]:
        return {"f": memory.mean_f.mean(), "cr": jnp.maximum(memory.mean_cr, 0).mean()}


def draw_pbest(key: jax.Array, share: Numeric, population: Population) -> jax.Array:
    """For each trial, one of the best `share` of a sorted population."""
    return below(key, count_best(share, population), population.shape[:1])


def count_best(share: Numeric, population: Population) -> jax.Array:
    """How many members make up the best `share`: at least two."""
    size = jnp.asarray(population.size).astype(default_float())
    return jnp.maximum(2, jnp.round(share * size)).astype(jnp.int32)
