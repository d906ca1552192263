import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxde import operators
from jaxde.operators.bits import below, coin, mix, unit

RUNS, GENERATIONS, MEMBERS, GENES = 24, 24, 24, 16


@pytest.fixture(scope="module")
def draws():
    """Uniform numbers by run, generation, use, member and gene, keyed as the engine keys them."""

    def generation(run, number):
        key = operators.fast_key(jax.random.fold_in(jax.random.key(0), run))
        keys = jax.random.split(jax.random.fold_in(key, number), 3)
        return jax.vmap(lambda use: jax.random.uniform(use, (MEMBERS, GENES)))(keys)

    table = jax.vmap(jax.vmap(generation, (None, 0)), (0, None))
    return np.asarray(table(jnp.arange(RUNS), jnp.arange(GENERATIONS)), float)


def test_the_mixer_is_lowbias32():
    def reference(x):
        x = ((x ^ x >> 16) * 0x7FEB352D) % 2**32
        x = ((x ^ x >> 15) * 0x846CA68B) % 2**32
        return x ^ x >> 16

    words = [0, 1, 2, 12345, 2**31, 2**32 - 1]
    assert mix(jnp.array(words, jnp.uint32)).tolist() == [reference(word) for word in words]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_coins_and_units_are_jaxs_uniform_numbers(dtype, x64):
    key, shape = operators.fast_key(jax.random.key(1)), (50, 7)
    np.testing.assert_array_equal(unit(key, shape, dtype), jax.random.uniform(key, shape, dtype))
    draws = np.asarray(jax.random.uniform(key, shape, np.float32))
    for chance in (-1, 0, 0.3, 1, 2, np.nan, draws, np.nextafter(draws, 1)):
        np.testing.assert_array_equal(coin(key, chance, shape), draws < chance)


def test_draws_are_uniform(draws):
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("lag", [1, 2])
@pytest.mark.parametrize("axis", range(5), ids=["run", "generation", "use", "member", "gene"])
def test_neighbouring_draws_are_independent(draws, axis, lag):
    along = np.moveaxis(draws, axis, 0)
    table, *_ = np.histogram2d(along[:-lag].ravel(), along[lag:].ravel(), 16, [(0, 1), (0, 1)])
    assert stats.chi2_contingency(table).pvalue > 1e-4


def test_both_halves_of_a_double_are_random(x64):
    words = np.asarray(
        jax.random.bits(operators.fast_key(jax.random.key(1)), (50_000,), jnp.uint64)
    )
    table, *_ = np.histogram2d(words >> 60, words >> 28 & 15, 16)
    assert stats.chisquare(table.ravel()).pvalue > 1e-3


def test_below_is_uniform_and_coin_has_exact_ends():
    key = operators.fast_key(jax.random.key(2))
    counts = np.bincount(below(key, 7, (70_000,)))
    assert len(counts) == 7
    assert stats.chisquare(counts).pvalue > 1e-3
    assert not coin(key, 0.0, (10_000,)).any()
    assert coin(key, 1.0, (10_000,)).all()


def test_de_gives_the_same_distribution_as_with_threefry():
    def run(key):
        def generation(x, key):
            keys = jax.random.split(key, 3)
            mutants = operators.enforce_bounds(
                keys[0], operators.mutate(keys[1], x, 0.5), x, -5, 5, "redraw"
            )
            trials = operators.binomial_crossover(keys[2], x, mutants, 0.9)
            return jnp.where(((trials**2).sum(1) <= (x**2).sum(1))[:, None], trials, x), None

        keys = jax.random.split(key, 41)
        x = jax.lax.scan(generation, 10 * operators.uniform_start(keys[0], (20, 6)) - 5, keys[1:])[
            0
        ]
        return (x**2).sum(1).min()

    keys = jax.random.split(jax.random.key(3), 600)
    threefry = jax.jit(jax.vmap(run))(keys)
    hashed = jax.jit(jax.vmap(lambda key: run(operators.fast_key(key))))(keys)
    assert stats.ks_2samp(threefry, hashed).pvalue > 0.01
