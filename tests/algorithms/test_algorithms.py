import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxde
import jaxde_problems
from jaxde.algorithms.adaptation import lehmer_mean
from jaxde.algorithms.sade import _median
from jaxde.operators.rates import normal, positive_cauchy
from tests.helpers import quick_for

SMALLEST = {
    "rand/1": 4,
    "rand/2": 6,
    "best/1": 3,
    "best/2": 5,
    "current-to-best/1": 3,
    "rand-to-best/1": 4,
}


def sphere(x):
    return (x**2).sum(-1)


@pytest.mark.parametrize(("strategy", "size"), SMALLEST.items())
def test_each_strategy_at_its_smallest_population_and_one_below(strategy, size):
    algorithm = jaxde.de(strategy, "exp", population_size=size, start="latin", boundary="reflect")
    result = jaxde.minimize(
        sphere, jaxde.Real(-5, 5, 2), algorithm=algorithm, max_evaluations=50 * size
    )
    assert result.fun < result.history[0]
    with pytest.raises(ValueError, match=f"population_size must be at least {size}"):
        jaxde.de(strategy, population_size=size - 1)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jaxde.de("rand/3"), "rand/1"),
        (lambda: jaxde.de(crossover="uniform"), "'bin', 'exp'"),
        (lambda: jaxde.de(cr=1.5), "cr must be from 0 to 1"),
        (lambda: jaxde.sede(f=np.nan), "f must be"),
        (lambda: jaxde.demv("X"), "form"),
        (lambda: jaxde.ssde(reference_size=3), "reference_size"),
        (lambda: jaxde.sade(population_size=5), "at least 6"),
        (lambda: jaxde.lshade(population_size=3), "at least 4"),
    ],
)
def test_bad_settings_are_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_classic_de_matches_a_plain_numpy_version_in_distribution():
    def plain(rng):
        x = rng.uniform(-5, 5, (15, 5))
        for _ in range(39):
            donors = np.argsort(rng.random((15, 15)) + np.eye(15), 1)[:, :3].T
            mutants = x[donors[0]] + 0.5 * (x[donors[1]] - x[donors[2]])
            mutants = np.where(abs(mutants) > 5, rng.uniform(-5, 5, x.shape), mutants)
            mask = (rng.random(x.shape) < 0.9) | (np.arange(5) == rng.integers(5, size=(15, 1)))
            trials = np.where(mask, mutants, x)
            x = np.where((sphere(trials) <= sphere(x))[:, None], trials, x)
        return sphere(x).min()

    ours = jaxde.minimize(
        sphere,
        jaxde.Real(-5, 5, 5),
        algorithm=jaxde.de(population_size=15),
        max_evaluations=600,
        runs=500,
    )
    assert (
        stats.ks_2samp(ours.fun, [plain(np.random.default_rng(seed)) for seed in range(500)]).pvalue
        > 0.01
    )


def test_rates_have_their_distributions():
    key, cauchy = jax.random.key(0), stats.cauchy(0.3, 0.1)
    f = np.asarray(positive_cauchy(key, jnp.array([0.3]), jnp.zeros(20_000, int)))
    for level in (0.05, 0.3, 0.6, 0.999):
        assert (f > level).mean() == pytest.approx(cauchy.sf(level) / cauchy.sf(0), abs=0.01)
    assert stats.kstest(normal(key, 2, 3, 20_000), stats.norm(2, 3).cdf).pvalue > 1e-3
    assert lehmer_mean(jnp.array([1.0, 3]), jnp.array([2.0, 1])) == pytest.approx(11 / 5)
    assert _median(jnp.array([[1, 0, 2, 1]])) == pytest.approx(2.5 / 4)


@pytest.mark.parametrize("budget", [1_003, 50_000, 2_000_000])
@pytest.mark.parametrize("size", [4, 18, 180, 1800])
def test_a_shrinking_population_evaluates_few_dead_rows(size, budget):
    schedule, spent, rows = jaxde.lshade(population_size=size).schedule(budget), 0, 0
    sizes = schedule.size_at(np.arange(budget))
    for stage_rows, end in zip(schedule.rows, schedule.ends, strict=True):
        while spent < end:
            assert sizes[spent] <= stage_rows
            spent, rows = spent + int(sizes[spent]), rows + stage_rows
    assert (sizes[0], spent >= budget) == (size, True)
    assert rows <= 1.5 * budget or budget < 10 * size


@pytest.mark.parametrize("name", quick_for(["de", "ssde", "lshade", "lsrtde"], "de"))
def test_nothing_grows_with_the_square_of_the_population(name):
    algorithm = getattr(jaxde, name)(population_size=10_000)
    program = jax.jit(
        lambda: jaxde.minimize(sphere, jaxde.Real(0, 1, 2), algorithm=algorithm).fun
    ).lower()
    assert "10000x2x" in program.as_text()
    assert "10000x10000" not in program.as_text()


def test_sede_solves_f1_in_every_run():
    result = jaxde.solve(
        jaxde_problems.load("sede-f1:10"),
        jaxde.sede(population_size=50),
        max_evaluations=50_000,
        target=0,
        runs=100,
    )
    assert not result.fun.any()
    assert result.generations.mean() == pytest.approx(86.86, rel=0.2)


@pytest.mark.parametrize(("name", "size", "generations"), [("kp1", 20, 50), ("kp2", 50, 200)])
@pytest.mark.long
def test_bede_finds_the_knapsack_optima(name, size, generations):
    problem = jaxde_problems.load(name)
    result = jaxde.solve(
        problem, jaxde.bede(population_size=size), max_evaluations=size * generations, runs=1000
    )
    assert result.best().fun == problem.optimum


@pytest.mark.parametrize(("name", "budget"), [("pressure-vessel", 22_000), ("welded-beam", 21_000)])
@pytest.mark.long
def test_demv_finds_the_engineering_optima(name, budget, x64):
    problem = jaxde_problems.load(name)
    result = jaxde.solve(problem, jaxde.demv(), max_evaluations=budget, runs=100)
    assert result.feasible.all()
    assert result.best().fun == pytest.approx(problem.optimum, rel=1e-8)


@pytest.mark.long
def test_sde_on_kroa100(public_data):
    problem = jaxde_problems.load(public_data / "tsplib" / "kroA100.tsp")
    result = jaxde.solve(problem, jaxde.sde(), max_evaluations=50_000, runs=20)
    assert result.fun.min() == 21282
    assert result.fun.mean() <= 21321.55


def test_ssde_reinitialisation_lifts_a_collapsed_population():
    def solve(patience):
        algorithm = jaxde.ssde(population_size=10, patience=patience)
        optimizer = jaxde.optimizer(jaxde.Real(0, 1, 4), algorithm)
        state = optimizer.tell(optimizer.init(0), np.arange(10.0))
        for _ in range(4):
            state = optimizer.tell(state, np.full(10, 50.0))
        return state.strategy.fitness.value.tolist(), state.evaluations

    assert solve(99) == (list(range(10)), 50)
    assert solve(3) == ([0, 1, 2, 3, 4, 50, 50, 50, 50, 50], 50)


@pytest.mark.long
def test_the_default_solves_a_long_one_max():
    assert jaxde.minimize(jnp.sum, jaxde.Binary(500), max_evaluations=30_000).fun == 0


def test_a_pair_for_f_is_drawn_from_once_a_generation():
    algorithm = jaxde.de("best/1", population_size=3, f=(0.5, 1), cr=1)
    optimizer = jaxde.optimizer(jaxde.Real(-99, 99), algorithm, x0=[0.0, 1, 2])

    def scales(key):
        state = optimizer.tell(optimizer.init(key), jnp.arange(3.0))
        return abs(optimizer.ask(state)[0]) / jnp.array([1, 2, 1])

    drawn = np.asarray(jax.vmap(scales)(jax.random.split(jax.random.key(0), 200)))
    assert np.ptp(drawn, axis=1).max() < 1e-6
    np.testing.assert_allclose(np.quantile(drawn, [0, 0.5, 1]), [0.5, 0.75, 1], atol=0.04)
    with pytest.raises(ValueError, match="to dither"):
        jaxde.optimizer(jaxde.Real(0, 1), jaxde.sede(f=(0.5, 1)))


def test_an_ordinary_key_can_be_made_from_the_engines():
    key = jaxde.operators.fast_key(jax.random.key(0))
    counts = jax.random.poisson(jax.random.key(jax.random.bits(key, (), "uint32")), 3, (2000,))
    assert counts.mean() == pytest.approx(3, abs=0.2)


class Lowering(jaxde.Algorithm):
    encoded: bool = jaxde.static()

    def propose(self, key, population, memory):
        x = {"real": population.x["real"] - 2, "word": population.x["word"]}
        return list(population.encode(x)) if self.encoded else x, memory


def test_a_variant_may_work_on_plain_designs():
    space = {"real": jaxde.Real(1, 8, log=True), "word": jaxde.Choice(["a", "b"])}
    x0 = {"real": [8, 4, 3, 1.5], "word": list("abba")}

    def trials(encoded):
        optimizer = jaxde.optimizer(space, Lowering(encoded, population_size=4), x0=x0)
        return optimizer.ask(optimizer.tell(optimizer.init(0), np.zeros(4)))[0]

    np.testing.assert_allclose(trials(True)["real"], [6, 2, 1, 1], 1e-6)
    assert trials(True)["word"].tolist() == x0["word"]
    with pytest.raises(TypeError, match=r"population\.encode"):
        trials(False)
