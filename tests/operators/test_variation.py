"""Donors, mutation, crossover, bounds and starts, against plain NumPy and the papers."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxde import operators as op

KEY = jax.random.key(0)


def many(function, count=4000):
    return np.asarray(jax.jit(jax.vmap(function))(jax.random.split(KEY, count)))


@pytest.mark.parametrize(("size", "count", "among"), [(4, 3, 4), (6, 2, 6), (7, 2, 4)])
def test_donors_are_uniform_over_the_allowed_tuples(size, count, among):
    drawn = many(lambda key: jnp.stack(op.sample_donors(key, size, count, among), 1))
    for row in range(size):
        tuples, counts = np.unique(drawn[:, row], axis=0, return_counts=True)
        allowed = itertools.permutations(set(range(among)) - {row}, count)
        assert set(map(tuple, tuples)) == set(allowed)
        assert stats.chisquare(counts).pvalue > 1e-4


def test_too_few_members_for_the_donors():
    with pytest.raises(ValueError, match="at least 4"):
        op.sample_donors(KEY, 3, 3)


FORMULAS = {
    "rand/1": (3, lambda x, best, f, r: r[0] + f * (r[1] - r[2])),
    "rand/2": (5, lambda x, best, f, r: r[0] + f * (r[1] - r[2] + r[3] - r[4])),
    "best/1": (2, lambda x, best, f, r: best + f * (r[0] - r[1])),
    "best/2": (4, lambda x, best, f, r: best + f * (r[0] - r[1] + r[2] - r[3])),
    "current-to-best/1": (2, lambda x, best, f, r: x + f * (best - x + r[0] - r[1])),
    "rand-to-best/1": (3, lambda x, best, f, r: r[0] + f * (best - r[0] + r[1] - r[2])),
}


@pytest.mark.parametrize("strategy", FORMULAS)
def test_mutation_follows_its_formula(strategy):
    rng, (count, formula) = np.random.default_rng(0), FORMULAS[strategy]
    x, f = rng.normal(size=(9, 4)).astype("f"), rng.random(9).astype("f")
    donors = [x[np.asarray(rows)] for rows in op.sample_donors(KEY, 9, count)]
    mutants = jax.jit(op.mutate, static_argnums=3)(KEY, x, f, strategy, 5)
    np.testing.assert_allclose(mutants, formula(x, x[5], f[:, None], donors), atol=1e-5)


def test_semi_probability_mutation_follows_table_1_of_bede():
    r1, r2, r3 = np.array(list(itertools.product((0, 1), repeat=3)), "i").T
    ones = many(lambda key: op.semi_probability_mutation(key, r1, [op.Difference(1, r2, r3)]))
    sigmoid = [1 / (1 + np.exp(-h)) for h in (-1, 2)]
    assert (ones[:, [0, 2, 3, 4, 5, 7]] == [0, 1, 0, 1, 0, 1]).all()
    np.testing.assert_allclose(ones[:, [1, 6]].mean(0), sigmoid, atol=0.025)


@pytest.mark.parametrize("cr", [0.0, 0.3, 1.0])
def test_binomial_crossover_takes_one_gene_and_each_other_by_chance(cr):
    taken = many(lambda key: op.binomial_crossover(key, jnp.zeros(8), jnp.ones(8), cr))
    assert taken.sum(1).min() >= 1
    np.testing.assert_allclose(taken.mean(0), 1 / 8 + 7 / 8 * cr, atol=0.03)


@pytest.mark.parametrize("cr", [0.0, 0.7, 1.0])
def test_exponential_crossover_takes_one_geometric_stretch(cr):
    taken = many(lambda key: op.exponential_crossover(key, jnp.zeros(8), jnp.ones(8), cr))
    assert (np.diff(taken, append=taken[:, :1]) > 0).sum(1).max() <= 1
    at_least = [(taken.sum(1) >= length).mean() for length in range(1, 9)]
    np.testing.assert_allclose(at_least, cr ** np.arange(8), atol=0.03)
    np.testing.assert_allclose(taken.mean(0), taken.mean(), atol=0.03)


def test_sbx_keeps_the_mean_and_has_its_spread():
    first, second = op.simulated_binary_crossover(KEY, jnp.ones(4000), -jnp.ones(4000), 2.0)
    np.testing.assert_allclose(first + second, 0, atol=1e-6)
    assert stats.kstest(first, lambda b: np.where(b <= 1, b**3 / 2, 1 - b**-3 / 2)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("clip", [0, 0.25, 1, 1]),
        ("reflect", [0.5, 0.25, 0.75, 0]),
        ("midpoint", [0.25, 0.25, 0.75, 0.75]),
    ],
)
def test_bounds(method, expected):
    x = jnp.array([-0.5, 0.25, 1.25, 7])
    assert op.enforce_bounds(KEY, x, jnp.full(4, 0.5), 0, 1, method).tolist() == expected


def test_redrawing_is_uniform_and_catches_nan():
    x = jnp.array([9, 2.5, jnp.nan])
    drawn = many(lambda key: op.enforce_bounds(key, x, x, 2, 3, "redraw"))
    assert (drawn[:, 1] == 2.5).all()
    assert stats.kstest(drawn[:, [0, 2]].ravel() - 2, "uniform").pvalue > 1e-3


def test_mapping_follows_table_1_of_sede():
    unit = jnp.array([0.4091, 0.0754, 0.4750, 0.5355, 0.7961, 0.2461, 0.9463, 0.0390, 0, 1])
    expected = [-18, -85, -5, 7, 60, -51, 90, -93, -100, 100]
    assert (op.unit_to_index(unit, 201) - 100).tolist() == expected


def test_mapping_round_trips_at_the_float32_limit():
    index = jnp.arange(2**22)
    assert (op.unit_to_index(op.index_to_unit(index, 2**22), 2**22) == index).all()


def test_latin_hypercube_fills_each_part_once():
    parts = np.floor(many(lambda key: op.latin_hypercube_start(key, (10, 3)), 20) * 10)
    assert (np.sort(parts, 1) == np.arange(10)[:, None]).all()
    assert (parts[..., 0] != parts[..., 1]).any(1).all()


def test_the_diversified_start_is_uniform_but_more_even_than_chance():
    points = many(lambda key: op.diversified_start(key, (100, 2)), 100)
    counts = (np.floor(points * 10)[..., None] == np.arange(10)).sum(1)
    assert stats.kstest(points.ravel(), "uniform").pvalue > 1e-3
    assert counts.var() < 0.6 * 100 * 0.1 * 0.9
