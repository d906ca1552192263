"""What a generation costs on an A100, as compiled. Run alone, it checks the budgets."""

import sys

import jax
import numpy as np

import jaxde
import jaxde_problems
from experiments.benchmarks import a100, peer_de
from experiments.benchmarks.report import table

RUNS, GENERATIONS = 1024, 300
LAUNCH_SECONDS, FLAG_SECONDS = 4e-6, 20e-6
NAMED = "de sede bede sde demv ssde sade jade shade lshade jso lsrtde".split()  # noqa: SIM905


def total(x):
    return sum((leaf * leaf).sum() for leaf in jax.tree.leaves(x))


def by_place(x):
    return (x * x * np.arange(len(x))).sum()


_POINTS = np.random.default_rng(0).uniform(0, 1000, (100, 2))
_DISTANCES = np.hypot(*(_POINTS[:, None] - _POINTS[None]).T)
_STEPPED = jaxde.Real(0, 1, 15, step=0.05), jaxde.Integer(1, 4096, 15, log=True)
_MIX = jaxde.Real(-5, 5, 10), jaxde.Integer(0, 9, 10), jaxde.Categorical(5, 5), jaxde.Binary(5)
PROBLEMS = {
    "30 reals": jaxde.Problem(total, jaxde.Real(-5, 5, 30)),
    "10 reals": jaxde.Problem(total, jaxde.Real(-5, 5, 10)),
    "30 integers": jaxde.Problem(total, jaxde.Integer(-50, 50, 30)),
    "30 ordinals": jaxde.Problem(total, jaxde.Ordinal([0.5, 1, 2, 4], 30)),
    "30 categories": jaxde.Problem(total, jaxde.Categorical(5, 30)),
    "30 bits": jaxde.Problem(total, jaxde.Binary(30)),
    "a constrained mix of 30": jaxde.Problem(total, _MIX, constraints=lambda x: 1 - x[0].sum()),
    "a route through 100": jaxde_problems.tsp(_DISTANCES, start=0, closed=False),
    "a permutation of 20": jaxde.Problem(by_place, jaxde.Permutation(20)),
    "8 of 100 items": jaxde.Problem(by_place, jaxde.Subset(100, 8)),
    "20 shares": jaxde.Problem(by_place, jaxde.Simplex(20)),
    "5 of 20 shares": jaxde.Problem(by_place, jaxde.Simplex(20, most=5)),
    "steps and log integers": jaxde.Problem(total, _STEPPED),
    "100 cities": jaxde_problems.tsp(_DISTANCES),
    "2 objectives": jaxde_problems.load("zdt1"),
    "3 objectives": jaxde_problems.load("dtlz2"),
}
# The most kernels, and megabytes for 1,024 runs, in a generation.
BUDGETS = {
    ("de", "30 reals"): (14, 150),
    ("auto", "10 reals"): (82, 240),
    ("sde", "100 cities"): (300, 3300),
    ("auto", "100 cities"): (400, 26_000),
    ("auto", "a route through 100"): (410, 16_000),
    ("auto", "2 objectives"): (105, 400),
}


def costs(algorithm, problem, in_jit=False):
    """From Python and if wanted inside `jit`, and then the trials in a generation."""
    job = PROBLEMS[problem], getattr(jaxde, algorithm)(), 100 * GENERATIONS
    text, trials = a100.from_python(*job, RUNS)
    texts = text, *([a100.inside_jit(*job, RUNS)] if in_jit else [])
    return *(a100.generation_cost(text, job[2] // trials) for text in texts), trials


def gpu(options):
    cases = [(name, "30 reals") for name in NAMED] + [("auto", name) for name in PROBLEMS]
    cases += [("sde", "100 cities"), ("gde3", "2 objectives"), ("moead", "2 objectives")]
    rows = [_row(f"`{a}`, {p}", *costs(a, p)) for a, p in cases[: 1 if options.quick else None]]
    evosax = a100.compiled(jax.jit(peer_de.with_evosax(30, GENERATIONS, RUNS)[0]), 0)
    theirs = a100.generation_cost(evosax, GENERATIONS - 1)
    rows.insert(1, _row("evosax's DE, 30 reals", theirs, peer_de.MEMBERS))
    yield table(["", "Trials", "Kernels", "Flags", "MB", "Model: 1 run", "1,024"], rows)


def _row(name, cost, trials):
    kernels = cost["kernels"] + cost["library"]

    def model(runs):
        waiting = kernels * LAUNCH_SECONDS + cost["flags"] * FLAG_SECONDS
        return runs * trials / (waiting + cost["bytes"] * runs / RUNS / a100.BANDWIDTH) / 1e6

    figures = kernels, cost["flags"], cost["bytes"] / 1e6, model(1), model(RUNS)
    return [name, trials, *map(_figure, figures)]


def _figure(number):
    return f"{number:,.2f}" if 0 < number < 1 else f"{number:,.0f}"


def over_budget():
    for case, (kernels, megabytes) in BUDGETS.items():
        limits = {"kernels": kernels, "bytes": 1e6 * megabytes, "flags": 1 / 16, "library": 0}
        for cost in costs(*case, in_jit=True)[:2]:
            print(*case, cost, flush=True)
            yield from (f"{case}: {n} over {most}" for n, most in limits.items() if cost[n] > most)


if __name__ == "__main__":
    sys.exit("\n".join(over_budget()) or None)
