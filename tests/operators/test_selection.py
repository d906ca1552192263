import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxde import operators as op
from jaxde.operators.selection import improvement
from jaxde.operators.sorting import flagged_first

pytestmark = pytest.mark.optimised

NAN, INF = np.nan, np.inf


def fitness(pairs):
    return op.make_fitness(*jnp.array(pairs, float).T)


def test_selection_follows_the_feasibility_rules():
    cases = [  # Target, trial, and whether the trial survives.
        ((2, 0), (1, 0), True),
        ((1, 0), (2, 0), False),
        ((1, 0), (1, 0), True),
        ((9, 0), (1, 1), False),
        ((1, 2), (9, 1), True),
        ((NAN, 0), (9, 5), True),
        ((9, 5), (NAN, 0), False),
        ((9, 5), (1, NAN), False),
        ((9, 5), (INF, 0), False),
    ]
    targets, trials, expected = zip(*cases, strict=True)
    none, every = jnp.zeros(len(cases), bool), jnp.ones(len(cases), bool)
    survivors, _ = jax.jit(op.select)(none, every, fitness(targets), fitness(trials))
    assert survivors.tolist() == list(expected)


@pytest.mark.parametrize("size", [2, 4, 101, 1000])
def test_ranking_and_best_match_numpy(size):
    value, violation = np.random.default_rng(size).integers(0, 5, (2, 3, size))
    both = jax.vmap(op.make_fitness)(jnp.array(value), jnp.array(violation, float))
    expected = np.lexsort((value, violation))
    np.testing.assert_array_equal(jax.jit(jax.vmap(op.ranking))(both), expected)
    np.testing.assert_array_equal(jax.jit(jax.vmap(op.best_index))(both), expected[:, 0])


def test_flagged_first_is_a_stable_sort():
    flags = np.random.default_rng(0).random((9, 20)) < np.linspace(0, 1, 9)[:, None]
    np.testing.assert_array_equal(jax.vmap(flagged_first)(flags), np.argsort(~flags, stable=True))


def test_improvement_is_finite_whatever_the_values():
    old = op.make_fitness(jnp.array([INF, NAN, 5, 3, 3e38, 1, INF]))
    new = op.make_fitness(jnp.array([1, 1, 1, 1, -3e38, 2, INF]))
    assert improvement(old, new).tolist() == [1, 1, 1, 0.5, 1, 0, 0]
