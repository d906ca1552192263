"""The recipe behind `auto()`: SHADE that also crosses in the population's eigenbasis.

Some trials are *rotated*: their crossover mask picks principal axes of the best members rather
than coordinates, which suits correlated variables. Rotated trials have their own history of CR,
and their share follows their success. After a restart the search is greedy, to visit many basins.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms.adaptation import overwrite
from jaxde.algorithms.archive import Archive
from jaxde.algorithms.base import Population, Trials
from jaxde.algorithms.covariance import Covariance, Scales, first_covariance, update_covariance
from jaxde.algorithms.pbest import PBest, draw_pbest
from jaxde.algorithms.schedules import Schedule, Steps
from jaxde.encodings.base import Genes
from jaxde.operators.bits import below, coin
from jaxde.operators.eigenbasis import along_axes, column
from jaxde.operators.rates import clipped_normal, positive_cauchy
from jaxde.operators.selection import improvement
from jaxde.pytree import Numeric, default_float, static, take

_PULL = 1.4
_GREEDY_CR = 0.9
_SUCCESS_DECAY = 0.9


class Memory(NamedTuple):
    """`means` are the histories of F, of plain trials' CR and of rotated ones'.

    `outcomes` are fading counts: successes, then attempts, each of plain and of rotated trials.
    """

    means: jax.Array
    slot: jax.Array
    archive: Archive
    f: jax.Array
    cr: jax.Array
    rotated: jax.Array
    covariance: Covariance | None
    outcomes: jax.Array


class EigenSHADE(PBest, kw_only=True):
    """The population falls in `steps`, as `schedules.Steps` takes them, within `population_size`.

    With a `batch`, each generation breeds for that many members, so one program serves all steps.
    """

    batch: int | None = static(default=None)
    steps: Numeric

    def schedule(self, budget: int) -> Schedule:
        assert self.population_size is not None
        return Steps.of(self.steps, budget, self.population_size, self.batch)

    def init(self, population: Population) -> Any:
        scales, trials, dtype = Scales.of(population.layout), population.shape[0], default_float()
        first = jnp.array([self.f, self.cr, 0.8], dtype)[:, None]
        return Memory(
            means=jnp.repeat(first, self.memory_size, axis=1),
            slot=jnp.int32(0),
            archive=Archive.empty(population, self.archive_rate),
            f=jnp.zeros(trials),
            cr=jnp.zeros(trials),
            rotated=jnp.zeros(trials, bool),
            covariance=scales and first_covariance(scales.span.size),
            outcomes=jnp.array([[1, 1], [5, 5]], dtype),
        )

    def propose(self, key: jax.Array, population: Population, memory: Any) -> tuple[Genes, Any]:
        keys, layout, trials = jax.random.split(key, 12), population.layout, population.shape[0]
        scales, greedy = Scales.of(layout), _is_greedy(population)
        rotated = coin(keys[0], _rotated_share(memory), (trials,))
        slots = below(keys[1], self.memory_size, (trials,))
        f = positive_cauchy(keys[2], memory.means[0], slots)
        mean_cr = jnp.where(rotated, take(memory.means[2], slots), take(memory.means[1], slots))
        cr = clipped_normal(keys[3], mean_cr, 0.1, trials)
        cr = jnp.maximum(cr, jnp.where(greedy, _GREEDY_CR, 0))

        pbest = jnp.where(greedy, 0, draw_pbest(keys[4], self.p, population))
        pull = jnp.where(greedy, 1, _PULL * f)
        archive, base, differences = memory.archive.current_to_pbest(
            keys[5:7], population, self.archive_rate, (pull, pbest), f
        )
        mutants = list(layout.mutate(keys[7], archive.pool, base, differences))
        masks, parents = layout.columns(self.mask(keys[8], cr, population)), population.parents[0]
        if scales:
            box, span = scales.block, scales.span
            centre, covariance = update_covariance(memory.covariance, population, scales)
            best, other = (
                take(archive.pool[box], rows)
                for rows in (differences[0].plus, differences[1].minus)
            )
            # Half are drawn towards the elite's centre, which averages out a rugged surface.
            centring = column(jnp.where(coin(keys[9], 0.5, f.shape) & ~greedy, f, 0))
            steps = mutants[box] - parents[box] + centring * (centre - best)
            steps = along_axes(steps / span, masks[box], covariance.axes) * span
            if scales.counts is not None:
                # A whole difference needs no rounding, which would throw it out of a narrow valley.
                leaps = scales.snapped(best) - scales.snapped(other)
                steps = jnp.where(column(coin(keys[10], 0.4, f.shape)), leaps, steps)
            mutants[box] = jnp.where(column(rotated), parents[box] + steps, mutants[box])
            masks[box] |= column(rotated)
            memory = memory._replace(covariance=covariance)
        genes = layout.cross(keys[11], parents, mutants, jnp.concatenate(masks, axis=1))
        return genes, memory._replace(archive=archive, f=f, cr=cr, rotated=rotated)

    def survive(
        self, key: jax.Array, population: Population, trials: Trials, memory: Any
    ) -> tuple[Population, Any]:
        gains = improvement(population.parents[1], trials.fitness)
        kinds = jnp.stack([~memory.rotated, memory.rotated])
        # F takes the Lehmer mean, and each CR the arithmetic one, of its successes by their gains.
        weights = jnp.vstack([gains * memory.f, jnp.where(kinds, gains[None], 0)])
        rates = jnp.stack([memory.f, memory.cr, memory.cr])
        events = jnp.vstack([weights[1:] > 0, kinds & trials.counted[None]]).astype(gains.dtype)
        sums, totals, counts = jnp.split(
            jnp.vstack([weights * rates, weights, events]).sum(1), [3, 6]
        )
        means = sums / jnp.where(totals > 0, totals, 1)
        decay = _SUCCESS_DECAY ** (len(gains) / jnp.asarray(population.size).astype(gains.dtype))
        return population.select(trials).sorted(), memory._replace(
            means=jax.vmap(overwrite, (0, None, 0, 0))(
                memory.means, memory.slot, means, totals > 0
            ),
            slot=(memory.slot + (totals[0] > 0).astype(jnp.int32)) % self.memory_size,
            archive=memory.archive.add(key, population, self.archive_rate, gains > 0),
            outcomes=decay * memory.outcomes + counts.reshape(2, 2) + jnp.array([[0], [1e-3]]),
        )

    def figures(self, population: Population, memory: Any) -> dict[str, Numeric]:
        (f, cr, rotated_cr), share = memory.means.mean(1), _rotated_share(memory)
        shares = jnp.array([1 - share, share], default_float())
        return {"f": f, "cr": cr, "rotated_cr": rotated_cr, "strategy_shares": shares}


def _rotated_share(memory: Memory) -> Numeric:
    odds = (memory.outcomes[0] / memory.outcomes[1]) ** 2 + 1e-12
    return jnp.clip(odds[1] / (odds[0] + odds[1]), 0.05, 0.5) if memory.covariance else 0


def _is_greedy(population: Population) -> jax.Array:
    # Now and then a restart is as patient as the first run, for budgets that allow many.
    # Greed jams against constraints, so with them it is the other way round.
    if population.fitness.true_violation is not None:
        return population.restarts % 4 == 3
    return population.restarts % 16 > 0
