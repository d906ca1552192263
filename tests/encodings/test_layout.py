import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxde

SPACE = {
    "real": jaxde.Real(0.1, 0.2, 2),
    "scale": jaxde.Real(1e-6, 1e3, log=True),
    "integer": jaxde.Integer(0, 3),
    "ordinal": jaxde.Ordinal([8, 0.1, 3]),
    "categorical": jaxde.Categorical(5),
    "binary": jaxde.Binary(2),
    "tour": jaxde.Tour(4),
}
X0 = {
    "real": [0.1, 0.1875],
    "scale": 0.37,
    "integer": 3,
    "ordinal": 0.1,
    "categorical": 4,
    "binary": [1, 0],
    "tour": [2, 0, 3, 1],
}


@pytest.mark.parametrize(
    "encodings", [{}, {"ordinal": "set", "categorical": "unit", "binary": "set"}]
)
def test_the_first_population_is_x0_and_then_uniform(encodings):
    optimizer = jaxde.optimizer(SPACE, jaxde.de(population_size=4000, **encodings), x0=X0)
    state = optimizer.init(0)
    x = jax.device_get(optimizer.ask(state)[0])
    genes = optimizer._search.layout.decode(state.trials)
    for name, value in X0.items():
        np.testing.assert_array_equal(x[name][0], np.asarray(value, x[name].dtype))
        np.testing.assert_allclose(genes[name][0], value, rtol=1e-5)
    for name, count in {
        "integer": 4,
        "ordinal": 3,
        "categorical": 5,
        "binary": 4,
        "tour": 24,
    }.items():
        _, counts = np.unique(x[name], axis=0, return_counts=True)
        assert len(counts) == count
        assert stats.chisquare(counts).pvalue > 1e-4
    assert stats.kstest(np.log10(x["scale"]), "uniform", (-6, 9)).pvalue > 1e-4


def test_scalars_merge_into_one_block_and_keep_their_own_bounds():
    space = [jaxde.Real(i, i + 1) if i % 2 else jaxde.Integer(i, i + 1) for i in range(30)]
    optimizer = jaxde.optimizer(space, jaxde.de())
    x = np.array(optimizer.ask(optimizer.init(0))[0], float) - np.arange(30)[:, None]
    assert len(optimizer._search.layout.blocks) == 1
    assert x.min() == 0
    assert x.max() == 1


def test_a_lost_category_returns_only_by_redrawing():
    def solve(redraw):
        algorithm = jaxde.demv(population_size=5, redraw=redraw)
        return jaxde.minimize(
            lambda c: c,
            jaxde.Categorical(9),
            algorithm=algorithm,
            x0=np.full(5, 8),
            max_evaluations=2000,
        )

    assert (solve(0.0).fun, solve(0.1).fun) == (8, 0)


@pytest.mark.long
def test_the_accelerator_form_of_tours_gives_the_same_run():
    distances = np.random.default_rng(0).integers(1, 50, (25, 25))

    def length(tour):
        return jnp.asarray(distances)[tour, jnp.roll(tour, -1)].sum()

    masked, scalar = (
        jaxde.minimize(
            length,
            jaxde.Tour(distances),
            algorithm=jaxde.sde(tour_form=form),
            max_evaluations=2000,
            runs=2,
        )
        for form in ("masked", "scalar")
    )
    jax.tree.map(np.testing.assert_array_equal, masked, scalar)


@pytest.mark.long
def test_a_tour_without_distances_can_end_in_any_order():
    wanted = np.array([3, 5, 0, 6, 2, 1, 4])
    result = jaxde.minimize(lambda tour: abs(tour - wanted).sum(), jaxde.Tour(7), runs=4)
    assert (result.x == wanted).all()
