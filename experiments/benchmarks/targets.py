"""Seconds until many runs have reached a target, where speed and quality meet."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import jaxde
import jaxde_problems
from experiments.benchmarks.report import table
from experiments.benchmarks.solvers import SOLVERS, Budgeted, least_values
from experiments.benchmarks.timing import time_in_turns

SIZE, TARGET = 10, 1e-6
FUNCTIONS = {8: "Rosenbrock", 10: "rotated ellipsoid", 3: "Rastrigin", 21: "Gallagher's 101 peaks"}


def with_jaxde(algorithm, number, runs, budget):
    problem = _problem(number)
    options = {"max_evaluations": budget, "runs": runs, "target": TARGET}
    return lambda seed: jaxde.solve(problem, algorithm, key=seed, **options).fun


def with_evosax(name, number, runs, budget):
    """Its DE has the 100 members of `de()`, and its CMA-ES the usual 10. Neither has bounds."""
    from evosax import algorithms

    problem, members = _problem(number), 10 if name == "CMA_ES" else 100
    evaluate = jax.vmap(lambda x: problem.objective(x, *problem.args))
    solver = getattr(algorithms, name)(members, np.zeros(SIZE))
    params = solver.default_params.replace(**({"std_init": 2.0} if name == "CMA_ES" else {}))

    def one(key):
        drawing, starting, key = jax.random.split(key, 3)
        x = jax.random.uniform(drawing, (members, SIZE), minval=-5, maxval=5)
        start = (0.8 * x[0],) if name == "CMA_ES" else (x, evaluate(x))

        def generation(carry):
            state, spent, best = carry
            asking, telling = jax.random.split(jax.random.fold_in(key, spent))
            x, state = solver.ask(asking, state, params)
            values = evaluate(x)
            state, _ = solver.tell(telling, x, values, state, params)
            return state, spent + members, jnp.fmin(best, values.min())

        carry = solver.init(starting, *start, params), members, jnp.inf
        return jax.lax.while_loop(lambda c: (c[1] < budget) & (c[2] > TARGET), generation, carry)[2]

    return jax.jit(lambda seed: jax.vmap(one)(jax.random.split(jax.random.key(seed), runs)))


def with_minionpy(name, number, runs, budget):
    import ioh

    problem = ioh.get_problem(number, 1, SIZE)
    optimum = problem.optimum.y

    def run(seed):
        objectives = [
            Budgeted(problem, [(-5, 5)] * SIZE, budget, lambda best: best - optimum <= TARGET)
            for _ in range(runs)
        ]
        seeds = range(seed * runs, (seed + 1) * runs)
        return np.array(least_values(SOLVERS[name], objectives, seeds)) - optimum

    return run


MAKERS = {
    "jaxde `auto`": functools.partial(with_jaxde, jaxde.auto()),
    "jaxde `de`": functools.partial(with_jaxde, jaxde.de()),
    "evosax DE": functools.partial(with_evosax, "DifferentialEvolution"),
    "evosax CMA-ES": functools.partial(with_evosax, "CMA_ES"),
    "minionpy L-SHADE": functools.partial(with_minionpy, "L-SHADE"),
}


def _problem(number):
    return jaxde_problems.load(f"bbob-f{number}", dimension=SIZE, bias=False)


def targets(options):
    runs, budget = (2, 2_000) if options.quick else (64, 50_000)
    rows = []
    for number, name in list(FUNCTIONS.items())[: 1 if options.quick else None]:
        reached = {}

        def noting(solver, run, seed, reached=reached):
            reached[solver] = int((np.asarray(run(seed)) <= TARGET).sum())

        with jax.enable_x64():
            made = [
                functools.partial(noting, s, make(number, runs, budget))
                for s, make in MAKERS.items()
            ]
            least, _ = time_in_turns(made, 1)
        cells = (f"{s:.2f} ({n})" for s, n in zip(least, reached.values(), strict=True))
        rows.append([name, *cells])
    yield table([f"Seconds for {runs} runs (how many arrive)", *MAKERS], rows)
