"""The default on random orders, routes, subsets and shares, whose optima exact methods give."""

import itertools

import jax.numpy as jnp
import numpy as np

import jaxde
import jaxde_problems
from experiments.benchmarks.report import table

INSTANCES, RUNS = 8, 16


def completion(order, times, weights):
    return (weights[order] * jnp.cumsum(times[order])).sum()


def length(tour, distances):
    return distances[tour, jnp.roll(tour, -1)].sum()


def late_pickups(tour, distances):
    places = jnp.argsort(tour)
    return places[1:8] - places[8:]


def unexplained(mask, gram, moments):
    (chosen,) = jnp.nonzero(mask, size=8)
    return 1 - moments[chosen] @ jnp.linalg.solve(gram[chosen][:, chosen], moments[chosen])


def variance(shares, covariance):
    return shares @ covariance @ shares


def jobs(space):
    def make(random):
        times, weights = random.integers(1, 100, (2, 30))
        best = completion(np.argsort(times / weights), times, weights)  # Smith's rule.
        return jaxde.Problem(completion, space, args=(times, weights), optimum=int(best))

    return make


def hidden_tour(random):
    distances = _distances(random, 30)
    return jaxde.Problem(length, jaxde.Tour(30), args=(distances,), optimum=_shortest(distances))


def open_path(start, end):
    def make(random):
        distances = _distances(random, 30)
        closed, cities = np.pad(distances, (0, 1)), np.arange(30)
        closed[-1, :-1] = 0 if start is None else 10**5 * (cities != start)
        closed[:-1, -1] = 0 if end is None else 10**5 * (cities != end)
        ends = {"start": start, "end": end, "closed": False}
        return jaxde_problems.tsp(distances, **ends, optimum=_shortest(closed))

    return make


def deliveries(random):
    distances, costs = _distances(random, 15), {(frozenset(), 0): 0}
    for _ in range(14):
        costs, earlier = {}, costs
        for ((seen, last), cost), stop in itertools.product(earlier.items(), range(1, 15)):
            if stop not in seen and (stop < 8 or stop - 7 in seen):
                state = seen | {stop}, stop
                costs[state] = min(costs.get(state, np.inf), cost + distances[last, stop])
    best = int(min(cost + distances[last, 0] for (_, last), cost in costs.items()))
    space = jaxde.Tour(distances, start=0)
    return jaxde.Problem(length, space, args=(distances,), constraints=late_pickups, optimum=best)


def features(random):
    lags = abs(np.subtract.outer(np.arange(100), np.arange(100)))
    data = random.multivariate_normal(np.zeros(100), random.uniform(0.5, 0.95) ** lags, 200)
    true = random.permutation(100) < 8
    y = data @ (true * random.choice([-1, 1], 100)) + 0.3 * random.normal(size=200)
    args = data.T @ data / (y @ y), data.T @ y / (y @ y)
    best = float(unexplained(true, *args))
    return jaxde.Problem(unexplained, jaxde.Subset(100, 8), args=args, optimum=best)


def portfolio(random):
    factors = random.normal([0.1, 0, 0], 0.1, (20, 3))
    covariance, best = factors @ factors.T + np.diag(random.uniform(0.01, 0.06, 20)), np.inf
    for count in range(1, 6):
        held = np.array([*itertools.combinations(range(20), count)])
        blocks = covariance[held[:, :, None], held[:, None]]
        weights = np.linalg.solve(blocks, np.ones((len(held), count, 1)))[..., 0]
        best = (1 / weights.sum(1))[(weights >= 0).all(1)].min(initial=best)
    return jaxde.Problem(variance, jaxde.Simplex(20, most=5), args=(covariance,), optimum=best)


def correlated_items(random):
    weights = random.integers(1, 1001, 400)
    capacity = int(weights.sum() * random.uniform(0.1, 0.6))
    best = np.zeros(capacity + 1, int)
    for weight in weights:
        best[weight:] = np.maximum(best[weight:], best[:-weight] + weight + 100)
    return jaxde_problems.knapsack(weights + 100, weights, capacity, optimum=int(best[-1]))


# Each with its budget, if that is not the default.
KINDS = {
    "30 jobs by weighted completion time, `Permutation`": (jobs(jaxde.Permutation(30)), None),
    "the same as a `Tour(30)`": (jobs(jaxde.Tour(30)), None),
    "a round trip of 30 cities, `Tour(30)` without distances": (hidden_tour, None),
    "an open path through 30 cities": (open_path(None, None), None),
    "the same with fixed ends": (open_path(0, 1), None),
    "15 stops, 7 pickups before their deliveries": (deliveries, None),
    "the true 8 of 100 correlated features": (features, 10_000),
    "least variance of at most 5 of 20 assets": (portfolio, None),
    "400 items, each profit its weight plus 100": (correlated_items, 50_000),
}


def decisions(options):
    rows = []
    for name, (make, budget) in KINDS.items():
        gaps = []
        for seed in range(1 if options.quick else INSTANCES):
            problem = make(np.random.default_rng(seed))
            result = jaxde.solve(problem, max_evaluations=budget, runs=RUNS, precision="double")
            excess = (result.fun / problem.optimum - 1) * (-1 if problem.maximize else 1)
            gaps.append(np.where(result.feasible, excess, np.inf))
        solved = np.array(gaps) <= (1e-4 if make is features else 1e-7)
        figures = solved.mean(), solved.mean(1).min()
        spent = f"{result.settings['max_evaluations']:,}"
        rows.append([name, spent, *(f"{f:.0%}" for f in figures), f"{abs(np.mean(gaps)):.3%}"])
    yield table(["", "Evaluations", "Optimal", "On the worst instance", "Mean gap"], rows)


def _distances(random, cities):
    points = random.uniform(0, 1000, (cities, 2))
    return np.rint(np.hypot(*(points[:, None] - points[None]).T)).astype(int)


def _shortest(distances):
    """By LKH, which is exact in practice at this size."""
    import elkai

    tour = elkai.DistanceMatrix(distances.tolist()).solve_tsp()
    return int(distances[tour[:-1], tour[1:]].sum())
