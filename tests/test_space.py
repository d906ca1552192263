import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import Binary, Categorical, Integer, Ordinal, Real, Tour


@pytest.mark.parametrize(
    ("variable", "cause"),
    [
        (Real(0, -np.inf), "high bound is -inf"),
        (Real([0, np.nan], 1), "low bound is nan"),
        (Real(2, 1), "low 2 is above high 1"),
        (Real(0, 1, log=True), "positive"),
        (Real([0, 0], 1, shape=3), "shape"),
        (Real("a", "b"), "not a real number"),
        (Real(-3e38, 3e38), "overflows float32"),
        (Integer(3, 2), "above"),
        (Integer(0.5, 2), "whole"),
        (Integer(0, 10**9), "jax_enable_x64"),
        (Integer(2**40, 2**40 + 1), "overflow"),
        (Ordinal([]), "at least one"),
        (Ordinal(["s", "m"]), "Choice"),
        (Categorical([]), "no categories"),
        (Binary(0), "no values"),
        (Tour(0), "at least one city"),
        (Tour(np.ones((2, 3))), "square"),
        (Tour([[0, np.nan], [1, 0]]), "distance is nan"),
    ],
)
def test_an_unsound_variable_is_named_with_the_cause(variable, cause):
    with pytest.raises(ValueError, match=f"'gear.teeth'.*{cause}"):
        jaxde.minimize(lambda x: 0.0, {"fine": Binary(1), "gear": {"teeth": variable}})


def test_what_is_not_a_space():
    with pytest.raises(TypeError, match=r"jaxde\.Real\(low, high\)"):
        jaxde.minimize(jnp.sum, {"width": (0, 1)})
    with pytest.raises(ValueError, match="no variables"):
        jaxde.minimize(jnp.sum, {})


@pytest.mark.parametrize(
    ("variable", "value", "cause"),
    [
        (Real(0, 1), 1.5, "outside the bounds"),
        (Real(0, 1), np.nan, "outside the bounds"),
        (Real(0, 1, 3), [0, 0], "shape"),
        (Integer(0, 3), 1.5, "not whole"),
        (Ordinal([1, 2]), 3, "listed"),
        (Categorical(["a", "b"]), 2, "index"),
        (Categorical(["a", "b"]), "a", "by its index"),
        (Binary(2), [0, 2], "0 or 1"),
        (Tour(3), [0, 1, 1], "each city"),
    ],
)
def test_x0_outside_the_domain(variable, value, cause):
    with pytest.raises(ValueError, match=f"x0 for variable 'v'.*{cause}"):
        jaxde.optimizer({"v": variable}, x0={"v": value})


def test_a_space_like_some_parameters():
    space = jaxde.space_like({"w": jnp.ones((2, 3)), "b": [1.0]}, Integer(-1, 1))
    optimizer = jaxde.optimizer(space, jaxde.de(population_size=5))
    x, _ = optimizer.ask(optimizer.init(0))
    assert jax.tree.map(jnp.shape, x) == {"w": (5, 2, 3), "b": [(5,)]}


def test_a_design_is_described_with_its_labels():
    problem = jaxde.Problem(jnp.sum, {"c": Categorical(["a", "b"], shape=2), "r": Real(0, 1)})
    assert problem.describe({"c": jnp.array([1, 0]), "r": 0.5}) == {"c": ["b", "a"], "r": 0.5}
