"""The compiled steps of a search: jaxde's generation, with SciPy's stopping rule."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric
from jaxde.compiling import jit
from jaxde.evaluation.evaluator import Evaluated
from jaxde.evaluation.outputs import total_violation
from jaxde.pytree import Pytree
from jaxde.scipy._algorithm import Designs, Memory
from jaxde.scipy._constraints import Limits
from jaxde.scipy._objective import calls_for, compiled_values
from jaxde.scipy._program import Batched
from jaxde.search.generation import tell
from jaxde.search.search import Search
from jaxde.search.state import State


class Run(NamedTuple):
    """The engine's state, the designs that it asks for, and SciPy's view of the members."""

    state: State
    asked: jax.Array
    energies: jax.Array
    converged: jax.Array

    def with_memory(self, memory: Memory) -> "Run":
        population = self.state.strategy._replace(memory=memory)
        return self._replace(state=self.state.replace(strategy=population))


class Stepper(Pytree):
    search: Search
    tol: Numeric
    atol: Numeric

    @jit
    def begin(self, key: jax.Array, genes: jax.Array) -> Run:
        state = self.search.init(key)
        state = state.replace(strategy=state.strategy._replace(genes=(genes,)), unfinished=None)
        return self.substitute(Run(state, genes, jnp.zeros(len(genes)), jnp.bool(False)), genes)

    @jit
    def substitute(self, run: Run, genes: jax.Array) -> Run:
        """The run with other trials than those that the algorithm proposed."""
        state = run.state.replace(trials=(genes,))
        return run._replace(state=state, asked=self.search.designs(state))

    @jit
    def tell(self, run: Run, values: jax.Array, excess: jax.Array) -> Run:
        memory = Memory(run.state.strategy.memory.members, Designs(run.asked, excess))
        # Only `maxiter` limits the search, so the engine's budget must never run out.
        state = run.with_memory(memory).state.replace(evaluations=jnp.int32(0))
        values = jnp.where(excess.any(axis=1), 0, values)
        state = tell(self.search, state, Evaluated(values, total_violation(excess, len(values))))
        fitness = state.strategy.fitness
        energies = jnp.where(fitness.violation == 0, fitness.value, jnp.inf)
        # An infinite energy makes the spread NaN, which fails the comparison.
        close = jnp.std(energies) <= self.atol + self.tol * jnp.abs(jnp.mean(energies))
        return Run(state, self.search.designs(state), energies, close & (state.generations > 1))

    @jit
    def advance(
        self, run: Run, objective: Batched, constraints: list[Limits], generations: Numeric
    ) -> tuple[Run, jax.Array]:
        """The run after so many generations or convergence, and the calls that were made."""
        until = run.state.generations + generations

        def going(carry: tuple[Run, jax.Array]) -> jax.Array:
            return ~carry[0].converged & (carry[0].state.generations < until)

        def generation(carry: tuple[Run, jax.Array]) -> tuple[Run, jax.Array]:
            run, calls = carry
            x = run.asked
            excess = jnp.hstack([x[:, :0], *(limits.excess(x) for limits in constraints)])
            feasible = ~excess.any(axis=1)
            values = compiled_values(objective, x, feasible if constraints else None)
            return self.tell(run, values, excess), calls + calls_for(feasible, objective.vectorized)

        return jax.lax.while_loop(going, generation, (run, jnp.zeros((), int)))
