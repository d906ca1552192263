"""DE/rand/1/bin with F = 0.5 and CR = 0.9 on the sphere, in each library.

Each maker returns a function from a seed to the runs' best values, and the evaluations it spends.
"""

import jax
import numpy as np
import scipy.optimize

import jaxde

MEMBERS, BOUND = 100, 5.0


def sphere(x):
    return (x * x).sum(-1)


def with_jaxde(size, generations, runs):
    algorithm, budget = jaxde.de(population_size=MEMBERS), MEMBERS * generations
    options = {"algorithm": algorithm, "max_evaluations": budget, "runs": runs}

    def run(seed):
        return jaxde.minimize(sphere, jaxde.Real(-BOUND, BOUND, size), key=seed, **options).fun

    return run, runs * MEMBERS * generations


def with_evosax(size, generations, runs, bounded=False):
    """evosax has no bounds. `bounded` adds a redraw, to compare results rather than speed."""
    from evosax.algorithms import DifferentialEvolution

    de = DifferentialEvolution(MEMBERS, np.zeros(size, np.float32))
    weights = {f"differential_weight{end}": 0.5 for end in ("", "_min", "_max")}
    params = de.default_params.replace(elitism=False, **weights)

    def generation(state, key):
        x, state = de.ask(key, state, params)
        if bounded:
            redrawing = jax.random.fold_in(key, 2**20)
            anew = jax.random.uniform(redrawing, x.shape, minval=-BOUND, maxval=BOUND)
            x = jax.numpy.where(abs(x) > BOUND, anew, x)
        return de.tell(key, x, sphere(x), state, params)[0], None

    def one(key):
        keys = jax.random.split(key, generations + 1)
        x = jax.random.uniform(keys[0], (MEMBERS, size), minval=-BOUND, maxval=BOUND)
        state = de.init(keys[1], x, sphere(x), params)
        return jax.lax.scan(generation, state, keys[2:])[0].fitness.min()

    return _batched(one, runs), runs * MEMBERS * generations


def with_mutax(size, generations, runs):
    import mutax

    multiple = -(-MEMBERS // size)  # Its population is a multiple of the dimension.
    settings = _scipy_settings(generations) | {"popsize": multiple}

    def one(key):
        bounds = jax.numpy.array([(-BOUND, BOUND)] * size)
        return mutax.differential_evolution(lambda x: sphere(x.T), bounds, key=key, **settings).fun

    return _batched(one, runs), runs * multiple * size * generations


def with_scipy(size, generations, runs):
    def one(seed):
        first = np.random.default_rng(seed).uniform(-BOUND, BOUND, (MEMBERS, size))
        return scipy.optimize.differential_evolution(
            lambda x: sphere(x.T),
            [(-BOUND, BOUND)] * size,
            init=first,
            rng=seed,
            **_scipy_settings(generations),
        ).fun

    return _one_by_one(one, runs), runs * MEMBERS * generations


def with_pymoo(size, generations, runs):
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Sphere(Problem):
        def _evaluate(self, x, out):
            out["F"] = sphere(x)

    def one(seed):
        de = DE(pop_size=MEMBERS, variant="DE/rand/1/bin", F=0.5, CR=0.9)
        problem = Sphere(n_var=size, xl=-BOUND, xu=BOUND)
        return minimize(problem, de, ("n_gen", generations), seed=seed).F[0]

    return _one_by_one(one, runs), runs * MEMBERS * generations


def with_minionpy(size, generations, runs):
    import minionpy

    options = {"population_size": MEMBERS, "mutation_rate": 0.5, "crossover_rate": 0.9}
    options |= {"mutation_strategy": "rand1bin", "x_tol": -1.0, "f_tol": -1.0}

    def one(seed):
        minimizer = minionpy.Minimizer(
            lambda rows: sphere(np.array(rows)).tolist(),
            [(-BOUND, BOUND)] * size,
            algo="DE",
            maxevals=MEMBERS * generations,
            seed=seed,
            options=options,
        )
        return minimizer.optimize().fun

    return _one_by_one(one, runs), runs * MEMBERS * generations


def _scipy_settings(generations):
    search = {"strategy": "rand1bin", "mutation": 0.5, "recombination": 0.9, "updating": "deferred"}
    return search | {"maxiter": generations - 1, "tol": 0, "polish": False, "vectorized": True}


def _batched(one, runs):
    compiled = jax.jit(jax.vmap(one))
    return lambda seed: compiled(jax.random.split(jax.random.key(seed), runs))


def _one_by_one(one, runs):
    return lambda seed: np.array([one(seed * runs + run) for run in range(runs)])
