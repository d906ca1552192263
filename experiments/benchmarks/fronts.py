"""Several objectives, beside pymoo's NSGA-II and SMS-EMOA."""

import functools

import moocore
import numpy as np

import jaxde
import jaxde_problems
from experiments.benchmarks.cache import saved
from experiments.benchmarks.peer_fronts import PEERS, by_pymoo, for_pymoo, hosted
from experiments.benchmarks.report import table
from experiments.benchmarks.timing import time_in_turns

BUDGET, SEEDS, RUNS = 25_000, 20, 64
CATALOGUE = [entry.name for entry in jaxde_problems.catalogue() if entry.group == "fronts"]
MANY = (("dtlz2", 4), ("dtlz2", 5), ("dtlz1", 5))
TIMED = ("zdt1", "dtlz2", "welded-beam-front", "knapsack-front")
ALGORITHMS = {f"`{name}()`": getattr(jaxde, name)() for name in ("auto", "gde3", "moead")}
# None of these was run before the default's rules were fixed.
UNSEEN = ("bnh", "srn", "tnk", "osy", "truss2d", "carside", "c2dtlz2", "c3dtlz4", "ctp2", "ctp6")


def _theirs(peer, name, objectives, seeds, budget):
    def front(seed):
        def measure():
            return by_pymoo(peer, for_pymoo(name, objectives), seed, budget)

        return np.array(saved(peer, ("front", name, objectives, seed, budget), measure))

    return [front(seed) for seed in range(seeds)]


def _sizes(options):
    return (2, 1000) if options.quick else (SEEDS, BUDGET)


def _row(title, problem, fronts, skipped=0):
    """Median hypervolumes, as shares of the best of them if the problem has no reference."""
    reference = problem.reference
    if reference is None:
        best = moocore.filter_dominated(np.vstack([f for own in fronts for f in own if len(f)]))
        reference = best.max(0) + 0.1 * np.ptp(best, axis=0)
    measure = functools.partial(moocore.hypervolume, ref=reference, maximise=problem.maximize)
    medians = np.array([np.median([measure(f) if len(f) else 0 for f in own]) for own in fronts])
    medians = medians if problem.reference else medians / medians.max()
    texts = (f"{median:,.0f}" if median > 1000 else f"{median:#.4g}" for median in medians)
    cells = [f"**{t}**" if m == medians.max() else t for m, t in zip(medians, texts, strict=True)]
    return [title, *cells, *[""] * skipped]


def _ours(problem, algorithm, seeds, budget):
    front = jaxde.pareto(problem, algorithm=algorithm, runs=seeds, max_evaluations=budget)
    return [front.points(run) for run in range(seeds)]


def fronts(options):
    sizes, rows = _sizes(options), []
    cases = [*((name, None) for name in CATALOGUE), *MANY]
    for name, count in cases[:2] if options.quick else cases:
        problem, peers = jaxde_problems.load(name, objectives=count), [*PEERS][: 1 if count else 2]
        found = [_ours(problem, algorithm, *sizes) for algorithm in ALGORITHMS.values()]
        found += [_theirs(peer, name, count, *sizes) for peer in peers]
        rows.append(_row(problem.name, problem, found, len(PEERS) - len(peers)))
    yield table(["Median hypervolume", *ALGORITHMS, *PEERS], rows)


def front_constraints(options):
    sizes, rows = _sizes(options), []
    for name in UNSEEN[: 1 if options.quick else None]:
        problem = hosted(name)
        found = [_ours(problem, None, *sizes), *(_theirs(p, name, None, *sizes) for p in PEERS)]
        rows.append(_row(name, problem, found))
    yield table(["Median hypervolume, as a share of the best", "`auto()`", *PEERS], rows)


def front_speed(options):
    budget, rows = _sizes(options)[1], []
    for name in TIMED[:1] if options.quick else TIMED:
        problem, theirs = jaxde_problems.load(name), for_pymoo(name)

        def ours(algorithm, seed, problem=problem):
            job = {"runs": RUNS, "max_evaluations": budget, "key": seed}
            return jaxde.pareto(problem, algorithm=algorithm, **job).fun

        solvers = [functools.partial(ours, a) for a in ALGORITHMS.values()]
        solvers.append(functools.partial(by_pymoo, "NSGA-II", theirs, budget=budget))
        (*seconds, peer), compiling = time_in_turns(solvers, 2)
        cells = [f"{RUNS / own:.0f} ({RUNS * peer / own:.0f}x)" for own in seconds]
        rows.append([name, *cells, f"{1 / peer:.2f}", f"{compiling[0]:.1f}"])
    yield table(["Runs a second", *ALGORITHMS, "NSGA-II", "Compiling `auto()`, s"], rows)
