"""Classic DE beside its peers, beside the objective alone, and from a cold start."""

import functools
import tempfile
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats
from scipy.optimize import differential_evolution

import jaxde
from experiments.benchmarks import peer_de
from experiments.benchmarks.report import table
from experiments.benchmarks.timing import fresh_process, time_in_turns

BATCHED = {"jaxde": peer_de.with_jaxde, "evosax": peer_de.with_evosax, "mutax": peer_de.with_mutax}
SERIAL = {
    "SciPy, vectorized": peer_de.with_scipy,
    "pymoo": peer_de.with_pymoo,
    "minionpy": peer_de.with_minionpy,
}


def peers(options):
    cases = [(30, 300, 64), (30, 300, 1), (10, 300, 64), (10, 300, 1), (1000, 30, 8), (1000, 30, 1)]
    rows = []
    for size, generations, runs in [(30, 30, 4)] if options.quick else cases:
        # mutax needs 1,000 members at D = 1,000, and a second a run at any size.
        made = [
            make(size, generations, min(runs, 4) if name == "mutax" else runs)
            for name, make in BATCHED.items()
        ]
        made += [make(size, generations, 1) for make in SERIAL.values()]
        functions, evaluations = zip(*made, strict=True)
        least, compiling = time_in_turns(functions, 5 if (size, runs) == (30, 64) else 2)
        ours, *theirs = np.array(evaluations) / least
        beside = [f"{rate / 1e6:.3f} ({ours / rate:,.0f}x)" for rate in theirs]
        title = f"D = {size}, {runs} run{'s' * (runs > 1)}"
        waits = " / ".join(f"{s:.1f}" for s in compiling[: len(BATCHED)])
        rows.append([title, f"{ours / 1e6:.1f}", *beside, waits])
    yield table(["Million evaluations/s", *BATCHED, *SERIAL, "Compiling, s"], rows)

    runs = 8 if options.quick else 128
    bounded = functools.partial(peer_de.with_evosax, bounded=True)
    others = {"SciPy": peer_de.with_scipy, "evosax, with a redraw at the bounds": bounded}

    def best_values(make):
        run, _ = make(30, 300, runs)
        return np.asarray(run(9))

    ours = best_values(peer_de.with_jaxde)
    rows = [["jaxde", f"{np.median(ours):.4f}", ""]]
    for name, make in others.items():
        values = best_values(make)
        p_value = stats.ks_2samp(ours, values).pvalue
        rows.append([name, f"{np.median(values):.4f}", f"{p_value:.2f}"])
    yield table([f"Best of each of {runs} runs, D = 30", "Median", "Kolmogorov-Smirnov p"], rows)


def rastrigin(x):
    return (x * x + 10 - 10 * jnp.cos(2 * jnp.pi * x)).sum(-1)


def limit(options):
    runs, generations = (4, 30) if options.quick else (64, 1000)
    budget, space = 100 * generations, jaxde.Real(-5.12, 5.12, 30)

    @jax.jit
    def evaluate(x):
        # The tiny shift keeps XLA from evaluating once and reusing the values.
        return jax.lax.fori_loop(
            0, generations, lambda _, f: rastrigin(x + 1e-9 * f[..., None]), x[..., 0]
        )

    def alone(seed):
        x = jax.random.uniform(jax.random.key(seed), (runs, 100, 30), minval=-5.12, maxval=5.12)
        if jax.default_backend() != "cpu":
            return evaluate(x)
        with ThreadPoolExecutor() as pool:  # All cores, as jaxde has.
            parts = jnp.split(x, runs // 4)
            return list(pool.map(lambda part: evaluate(part).block_until_ready(), parts))

    def solve(objective, algorithm, seed):
        return jaxde.minimize(
            objective, space, algorithm=algorithm, max_evaluations=budget, runs=runs, key=seed
        ).fun

    algorithms = {name: getattr(jaxde, name)() for name in ("de", "demv", "ssde", "lshade", "auto")}
    rows = []
    for name, objective in {"Rastrigin": rastrigin, "sphere": peer_de.sphere}.items():
        functions = [functools.partial(solve, objective, a) for a in algorithms.values()]
        (bare, *least), _ = time_in_turns([alone, *functions], 3)
        cells = [f"{s / runs / budget * 1e9:.0f} ({s / least[0]:.1f}x)" for s in least]
        rows.append([name, *cells, f"{least[0] / bare:.2f}x" if objective is rastrigin else ""])
    names = (f"`{name}`" for name in algorithms)
    yield table(["ns an evaluation (times `de`)", *names, "`de` / objective alone"], rows)


COLD_START = """
import time
began = time.perf_counter()
{imports}
def f(x): return {formula}
for seed in range(2):
    called = time.perf_counter()
    value = {call}
    print(time.perf_counter() - (called if seed else began), time.perf_counter() - called, value)
"""
FIRST = """
import time
from jaxde import Real, de, host, minimize, pareto
space, began = Real(-5, 5, 10), time.perf_counter()
{call}
print(time.perf_counter() - began)
"""
FIRST_CALLS = {
    "`minimize`": "minimize(lambda x: x @ x, space)",
    "with `de()`": "minimize(lambda x: x @ x, space, algorithm=de())",
    "with constraints": "minimize(lambda x: x @ x, space, constraints=lambda x: 1 - x.sum())",
    "with models": "minimize(host(lambda x: x @ x), space, max_evaluations=100)",
    "`pareto`": "pareto(lambda x: (x @ x, (x - 1) @ (x - 1)), space)",
}
SOLVERS = {
    "jaxde": (
        "import jax, jax.numpy as xp; jax.config.update('jax_enable_x64', True); "
        "import jaxde; jaxde.solve",
        "jaxde.minimize(f, jaxde.Real(-5, 5, {size}), key=seed, target=1e-6).fun",
    ),
    "SciPy": (
        "import numpy as xp, scipy.optimize",
        "scipy.optimize.differential_evolution(f, [(-5, 5)] * {size}, rng=seed, "
        "callback=lambda intermediate_result: intermediate_result.fun <= 1e-6).fun",
    ),
}
FORMULAS = {
    "sphere": "((x - 1) ** 2).sum()",
    "Rosenbrock": "(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()",
    "Rastrigin": "(x * x + 10 - 10 * xp.cos(2 * xp.pi * x)).sum()",
}


def waiting(options):
    cases = [("sphere", 2), ("Rosenbrock", 10), ("Rastrigin", 30)]
    rows = []
    for name, size in cases[:1] if options.quick else cases:
        scripts = {
            solver: COLD_START.format(
                imports=imports, formula=FORMULAS[name], call=call.format(size=size)
            )
            for solver, (imports, call) in SOLVERS.items()
        }
        with tempfile.TemporaryDirectory() as cache:
            fresh_process(scripts["jaxde"], cache)
            turns = [(scripts["jaxde"], None), (scripts["jaxde"], cache), (scripts["SciPy"], None)]
            repeats = 1 if options.quick else 2
            times = [[fresh_process(*turn) for turn in turns] for _ in range(repeats)]
        cold, cached, theirs = np.min(times, axis=0).tolist()
        cells = [
            f"{run[0]:.1f}" + f" (ended at {run[2]:.1g})" * (run[2] > 1e-6)
            for run in (cold, cached, theirs)
        ]
        rows.append([f"{name}, D = {size}", *cells, f"{cold[3]:.3f}", f"{theirs[3]:.3f}"])
    starts = ["jaxde, new process", "the same, cached", "SciPy, new process"]
    yield table(["Seconds to 1e-6", *starts, "jaxde, second call", "SciPy, second call"], rows)

    repeats, calls = 1 if options.quick else 3, FIRST_CALLS.values()
    times = [[fresh_process(FIRST.format(call=own))[0] for own in calls] for _ in range(repeats)]
    row = ["Seconds", *(f"{s:.1f}" for s in np.min(times, axis=0))]
    yield table(["A first call on 10 reals", *FIRST_CALLS], [row])


def vectorized(options):
    """What the loop costs around a NumPy function that costs next to nothing."""
    bounds, budget = [(-5.12, 5.12)] * 10, 1500 if options.quick else 30_000

    def by_rows(x):
        return (x * x + 10 - 10 * np.cos(2 * np.pi * x)).sum(-1)

    objective, values = jaxde.host(by_rows, vectorized=True), {}

    def ours(algorithm, seed):
        job = {"algorithm": algorithm, "max_evaluations": budget, "key": seed}
        return jaxde.minimize(objective, bounds, **job).fun

    def theirs(seed):
        job = {"vectorized": True, "updating": "deferred", "tol": 0, "polish": False, "rng": seed}
        last = budget // 150 - 1
        return differential_evolution(lambda x: by_rows(x.T), bounds, maxiter=last, **job).fun

    def noting(name, solve, seed):
        values.setdefault(name, []).append(float(solve(seed)))

    solvers = {
        "`auto()`": functools.partial(ours, jaxde.auto()),
        "`auto(population_size=150)`": functools.partial(ours, jaxde.auto(population_size=150)),
        "`de()`": functools.partial(ours, jaxde.de()),
        "SciPy": theirs,
    }
    least, _ = time_in_turns([functools.partial(noting, *own) for own in solvers.items()], 8)
    rows = [["µs an evaluation", *(f"{s / budget * 1e6:.1f}" for s in least)]]
    rows.append(["Median error", *(f"{np.median(own):.2g}" for own in values.values())])
    yield table(["", *solvers], rows)
