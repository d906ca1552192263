"""The evolution strategy, annealing and the coordinate search, each beside a NumPy version."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxde
from jaxde.operators.bits import unit
from jaxde.strategies.metropolis import Chain, Point, step
from tests.helpers import assert_same, long

ROTATION = stats.ortho_group.rvs(5, random_state=0)
FLOWS, DISTANCES = np.random.default_rng(0).integers(0, 9, (2, 8, 8))


def ellipsoid(x):
    return ((np.logspace(0, 3, 5) * (ROTATION @ (x - 1))) ** 2).sum()


def assignment(order):
    return (FLOWS * jnp.asarray(DISTANCES)[order][:, order]).sum()


def numpy_es(mean, sigma, matrix, paths, normal, order):
    """A generation of MA-ES with mirrored samples and negative weights, in its matrix form."""
    z, (count, size) = np.vstack([normal, -normal])[order], (len(order), len(mean))
    raw = np.log((count + 1) / 2) - np.log(np.arange(1, count + 1))
    weights = np.where(raw > 0, raw / raw[raw > 0].sum(), raw / -raw[raw < 0].sum())
    good = np.maximum(weights, 0)
    mass = 1 / (good**2).sum()
    rates = (mass + 2) / (size + mass + 5), (4 + mass / size) / (size + 4 + 2 * mass / size)
    c1 = 3 / ((size + 1.3) ** 2 + mass)
    cmu = min(0.6, 3 * (mass - 1.75 + 1 / mass) / ((size + 2) ** 2 + mass))
    pushes = [np.sqrt(c * (2 - c) * mass) * (good @ z) for c in rates]
    step_path = (1 - rates[0]) * paths[0] + pushes[0]
    length = np.linalg.norm(step_path) / np.sqrt(size - 0.5 + 0.14 / size)
    paths = step_path, (1 - rates[1]) * paths[1] + (length <= 1.4 + 2 / (size + 1)) * pushes[1]
    weights = np.where(weights > 0, weights, weights / np.maximum((z**2).mean(1), 0.3))
    change = c1 * (np.outer(paths[1], paths[1]) - np.eye(size))
    for weight, row in zip(weights, z, strict=True):
        change += cmu * weight * (np.outer(row, row) - np.eye(size))
    growth = np.exp(min(rates[0] / (1 + rates[0]) * (length - 1), 1))
    return mean + sigma * matrix @ (good @ z), sigma * growth, matrix + matrix @ change / 2, paths


def test_the_evolution_strategy_asks_what_a_numpy_version_does(x64):
    algorithm = jaxde.es(population_size=12, scale=1e-3)
    optimizer = jaxde.optimizer(jaxde.Real(-500, 500, 5), algorithm, x0=np.full(5, 3.0))
    state, own = optimizer.init(0), (np.full(5, 3.0), 1.0, np.eye(5), np.zeros((2, 5)))
    for generation in range(200):
        x, normal = np.asarray(optimizer.ask(state)[0]), np.asarray(state.strategy.samples.normal)
        expected = own[0] + own[1] * np.vstack([normal, -normal]) @ own[2].T
        expected[0] = expected[0] if generation else 3  # x0 itself is evaluated.
        np.testing.assert_allclose(x, expected, atol=1e-8)
        values = np.array([ellipsoid(row) for row in x])
        state, own = optimizer.tell(state, values), numpy_es(*own, normal, np.argsort(values))
    assert optimizer.result(state).fun < 1e-8


def numpy_metropolis(value, temperature, values, draws):
    """The row that is next, or None: of those that pass, the one that passes best."""
    margins = values - value + temperature * np.log(draws)
    return np.argmin(margins) if margins.min() <= 0 else None


def test_annealing_accepts_what_a_numpy_version_does(x64):
    layout = jaxde.optimizer(jaxde.Permutation(8), jaxde.annealing())._search.layout
    rng, stayed = np.random.default_rng(0), 0
    start = Point((jnp.int32(-1),), jnp.float64(0), jnp.float64(0))
    chain = Chain.at(start, layout, 4)._replace(temperature=jnp.float64(0.7))
    stepped = jax.jit(lambda key, trials, phase: step(key, layout, chain, trials, phase, 0.01))
    for seed in range(300):
        key, values = jax.random.key(seed), rng.normal(2, 1, 4)
        trials = Point((jnp.arange(4, dtype=jnp.int32),), values, np.zeros(4))
        for phase, temperature in ((0.5, 0.7), (1.0, 0)):
            row = numpy_metropolis(0, temperature, values, 1 - unit(key, (4,), np.float64))
            assert stepped(key, trials, phase).current.genes[0] == (-1 if row is None else row)
            stayed += row is None
    assert 300 < stayed < 550


@pytest.mark.long
def test_annealing_solves_an_assignment_about_as_well_as_a_tuned_numpy_annealer():
    def value(order):
        return (FLOWS * DISTANCES[np.ix_(order, order)]).sum()

    def numpy_annealer(rng):
        order = rng.permutation(8)
        best = now = value(order)
        for temperature in np.geomspace(30, 2, 2000):
            trial, pair = order.copy(), rng.choice(8, 2, replace=False)
            trial[pair] = order[pair[::-1]]
            if (new := value(trial)) - now + temperature * np.log(rng.random()) <= 0:
                order, now, best = trial, new, min(best, new)
        return best

    options = {"algorithm": jaxde.annealing(), "max_evaluations": 2000, "runs": 16}
    found = jaxde.minimize(assignment, jaxde.Permutation(8), **options).fun
    assert found.min() == min(map(value, itertools.permutations(range(8))))
    theirs = [numpy_annealer(np.random.default_rng(seed)) for seed in range(16)]
    assert found.mean() <= 1.03 * np.mean(theirs)


def numpy_changes(rng, x, count):
    """`count` copies of a design in [-5, 5], each with one variable changed."""
    steps = 10 * rng.choice([-1, 1], count) * np.exp(rng.uniform(*np.log([0.0015, 0.5]), count))
    trials, columns = np.tile(x, (count, 1)), rng.integers(len(x), size=count)
    moved = np.clip(x[columns] + steps, -5, 5)
    redrawn = rng.random(count) < 0.3
    trials[np.arange(count), columns] = np.where(redrawn, rng.uniform(-5, 5, count), moved)
    return trials


def test_the_coordinate_search_changes_the_best_design_as_a_numpy_version_does():
    def rastrigin(x):
        return ((x - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1))).sum(-1)

    best, rng, ours, theirs = np.full(6, -2, np.float32), np.random.default_rng(0), [], []
    optimizer = jaxde.optimizer(jaxde.Real(-5, 5, 6), jaxde.coordinate_search(), x0=best)
    state = optimizer.init(0)
    for _ in range(300):
        x = np.asarray(optimizer.ask(state)[0])
        assert ((x != best).sum(1) <= 1).all()
        ours.append(x - best), theirs.append(numpy_changes(rng, best, len(x)) - best)
        state = optimizer.tell(state, rastrigin(x))
        best = min([best, *x], key=rastrigin)
    for column in np.stack([np.vstack(ours), np.vstack(theirs)]).transpose(2, 0, 1):
        assert stats.ks_2samp(*(own[abs(own) > 1e-5] for own in column)).pvalue > 1e-3
    assert optimizer.result(state).fun == rastrigin(best) < 0.1


@pytest.mark.parametrize(
    ("algorithm", "space", "words"),
    [
        (jaxde.es(), jaxde.Permutation(4), "ES cannot search variable .* a Permutation"),
        (jaxde.es(), {"a": jaxde.Real(0, 1), "b": jaxde.Categorical(3)}, "b.* a Categorical"),
        (jaxde.coordinate_search(), jaxde.Subset(5, 2), "a Subset; use auto"),
        (jaxde.alternate(jaxde.de(), jaxde.es()), jaxde.Binary(5), "ES can search none"),
        (jaxde.es(surrogate=True), jaxde.Real(0, 1, 101), "up to 100"),
    ],
)
def test_a_space_that_a_method_cannot_search_is_refused(algorithm, space, words):
    with pytest.raises(ValueError, match=words):
        jaxde.optimizer(space, algorithm)


@pytest.mark.parametrize("make", [jaxde.es, jaxde.annealing, jaxde.coordinate_search])
def test_fronts_and_bad_settings_are_refused(make):
    with pytest.raises(ValueError, match="is for one objective"):
        jaxde.pareto(lambda x: x, jaxde.Real(0, 1, 2), algorithm=make())
    with pytest.raises(ValueError, match="population_size"):
        make(population_size=0)


MIX = {
    "real": jaxde.Real(-5, 5, 3),
    "rate": jaxde.Real(1e-3, 10, log=True),
    "count": jaxde.Integer(-9, 9, 2),
    "shares": jaxde.Simplex(3),
}


def mixed(x):
    whole = ((x["count"] - 2) ** 2).sum() + (x["shares"][0] - 0.5) ** 2
    return (x["real"] ** 2).sum() + jnp.log(x["rate"]) ** 2 + whole


@pytest.mark.parametrize(
    "algorithm", [jaxde.es(), long(jaxde.es(surrogate=True)), long(jaxde.annealing())]
)
def test_a_constrained_mix(algorithm):
    options = {"constraints": lambda x: 1 - x["real"][0], "runs": 4, "restarts": True}
    result = jaxde.minimize(mixed, MIX, algorithm=algorithm, max_evaluations=12_000, **options)
    assert result.feasible.all() and (result.x["count"] == 2).all()
    np.testing.assert_allclose(result.fun, 1, atol=0.02)


@pytest.mark.long
@pytest.mark.parametrize("algorithm", [jaxde.es(), jaxde.annealing(), jaxde.coordinate_search()])
def test_every_front_door(algorithm, tmp_path):
    options = {"algorithm": algorithm, "max_evaluations": 1005, "key": 2}
    whole = jaxde.minimize(mixed, MIX, **options, keep_state=True)
    assert whole.evaluations == 1005 and whole.fun < 0.5 * whole.history[0]
    assert whole.population.alive.any() and whole.algorithm is not None
    traced = jax.jit(lambda: jaxde.minimize(mixed, MIX, **options).fun)()
    hosted = jaxde.minimize(jaxde.host(mixed), MIX, precision="single", **options).fun
    assert max(traced, hosted) < 0.5 * whole.history[0]

    path = tmp_path / "half.npz"
    jaxde.minimize(
        mixed, MIX, checkpoint=path, callback=lambda news: news.fraction > 0.5, **options
    )
    assert_same(jaxde.minimize(mixed, MIX, checkpoint=path, **options).x, whole.x)
    assert jaxde.minimize(mixed, MIX, resume=whole, max_evaluations=2000).fun <= whole.fun

    def noisy(x, key):
        return mixed(x) + jax.random.normal(key)

    options["max_evaluations"] = 20_000
    result = jaxde.minimize(noisy, MIX, noisy=True, averaging=True, **options)
    assert abs(result.fun - mixed(result.x)) < 4 * result.standard_error and mixed(result.x) < 2


@pytest.mark.long
@pytest.mark.parametrize("algorithm", [jaxde.es(scale=1e-3), jaxde.coordinate_search()])
def test_a_method_goes_on_from_an_inserted_design(algorithm):
    optimizer = jaxde.optimizer(jaxde.Real(-5, 5, 5), algorithm)
    state = optimizer.insert(optimizer.init(0), np.full(5, 4.0), -1.0)
    state = optimizer.tell(state, np.arange(optimizer.pending(state), dtype=float))
    assert np.median(abs(optimizer.ask(state)[0] - 4)) < 0.1
