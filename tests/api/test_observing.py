"""Looking into a run: observe, populations, inserted designs and extra data."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from tests.helpers import long, quick_for

SPACE = {"x": jaxde.Real(1e-2, 10, 3, log=True), "k": jaxde.Ordinal([0.5, 2, 8])}
DE = jaxde.de(population_size=10, f=0.75)


def cost(x):
    return ((x["x"] - 1) ** 2).sum(-1) + x["k"]


def summary(view):
    return {
        "best": view.fun.min(),
        "size": view.alive.sum(),
        "spent": view.evaluations,
        "f": view.f,
    }


def solve(objective=cost, **options):
    return jaxde.minimize(objective, SPACE, **{"algorithm": DE, "max_evaluations": 205} | options)


@pytest.mark.parametrize("size", [7, long(None)])
def test_what_is_observed_lines_up_with_the_history(size):
    result, plain = solve(observe=summary, history_size=size), solve(history_size=size)
    np.testing.assert_allclose(result.history, plain.history, 1e-5)
    assert len(result.history) == (size or 21)
    np.testing.assert_array_equal(result.observed["best"], result.history)
    ends = np.append(np.arange(10, 205, 10), 205)
    latest = ends[np.searchsorted(ends, result.history_evaluations, side="right") - 1]
    np.testing.assert_array_equal(result.observed["spent"], latest)
    assert (result.observed["f"] == 0.75).all()
    assert plain.observed is plain.population is plain.aux is None


@pytest.mark.long
def test_observing_under_jit_vmap_and_runs():
    def job(key):
        return solve(algorithm=jaxde.lshade(population_size=7), observe=summary, key=key, runs=2)

    mapped = jax.jit(jax.vmap(job))(jnp.arange(3))
    np.testing.assert_array_equal(mapped.observed["best"], mapped.history)
    assert mapped.observed["size"].shape == (3, 2, 30)
    assert (mapped.observed["size"][..., [0, -1]] == np.array([7, 4])).all()


@pytest.mark.parametrize(
    "name", quick_for(["sede", "ssde", "sade", "jade", "lsrtde", "auto"], "sede", "jade")
)
def test_each_algorithm_shows_its_figures(name):
    optimizer = jaxde.optimizer(SPACE, getattr(jaxde, name)())
    view = optimizer.population(optimizer.init(0))
    assert 0 < view.f <= 1 and 0 < view.cr <= 1 and not view.alive.any()
    if name in ("sede", "ssde", "sade", "auto"):
        assert view.strategy_shares.sum() == pytest.approx(1)
    with pytest.raises(AttributeError, match="figures are"):
        view.sigma  # noqa: B018


def test_a_population_has_designs_values_and_true_violations():
    problem = jaxde.Problem(cost, SPACE, constraints=lambda x: x["x"] - 0.1, maximize=True)
    result = jaxde.solve(problem, DE, max_evaluations=45, epsilon=True, keep_state=True)
    view = result.population
    assert view.alive.all() and view.evaluations == 45
    np.testing.assert_allclose(view.fun, cost(view.x), 1e-5)
    np.testing.assert_allclose(view.violation, np.maximum(view.x["x"] - 0.1, 0).sum(1), 1e-5)


@pytest.mark.parametrize(
    "algorithm", [DE, long(jaxde.lshade(population_size=7)), long(jaxde.auto())]
)
@pytest.mark.parametrize("generations", [0, 3])
def test_inserted_designs_replace_the_worst_and_stay(algorithm, generations):
    optimizer = jaxde.optimizer(SPACE, algorithm, max_evaluations=20_000)

    def step(state):
        return optimizer.tell(state, cost(optimizer.ask(state)[0]))

    state = optimizer.init(0)
    for _ in range(generations):
        state = step(state)
    before, x = optimizer.population(state), {"x": np.ones((2, 3)), "k": np.array([2, 0.5])}
    joined = optimizer.insert(state, x, cost(x))
    after = optimizer.population(joined)
    expected = sorted(
        [2, 0.5, *np.sort(before.fun[before.alive])[: len(after.fun[after.alive]) - 2]]
    )
    np.testing.assert_array_equal(np.sort(after.fun[after.alive]), expected)
    assert joined.evaluations == state.evaluations
    jax.tree.map(np.testing.assert_array_equal, optimizer.ask(joined)[0], optimizer.ask(state)[0])
    assert optimizer.result(step(joined)).fun == optimizer.population(step(joined)).fun.min() == 0.5


def test_inserting_one_design_and_bad_ones():
    optimizer = jaxde.optimizer(SPACE, DE, target=1)
    state, x = optimizer.init(0), {"x": np.ones(3), "k": 0.5}
    assert optimizer.done(optimizer.insert(state, x, 0.5))
    assert not optimizer.done(optimizer.insert(state, x, 0.5, constraints=1.0))
    with pytest.raises(ValueError, match="variable 'k'"):
        optimizer.insert(state, x | {"k": 3}, 0.5)
    with pytest.raises(ValueError, match="each of 1 designs"):
        optimizer.insert(state, x, [1, 2])


class Extra(NamedTuple):
    doubled: jax.Array
    large: jax.Array


def cost_and_extra(x):
    return cost(x), Extra(2 * x["x"], x["k"] > 1)


@pytest.mark.parametrize(
    "options",
    [{"polish": True}, {"runs": 3}, {"objective": jaxde.host(cost_and_extra), "runs": 2}],
    ids=lambda options: " ".join(options),
)
def test_extra_data_is_that_of_the_best_design(options, tmp_path):
    options = {"objective": cost_and_extra, "has_aux": True} | options
    result = solve(**options)
    np.testing.assert_allclose(result.aux.doubled, 2 * result.x["x"], 1e-6)
    np.testing.assert_array_equal(result.aux.large, result.x["k"] > 1, strict=True)
    solve(checkpoint=tmp_path / "job", callback=lambda news: news.fraction > 0.4, **options)
    resumed = solve(checkpoint=tmp_path / "job", **options)
    np.testing.assert_array_equal(jax.tree.leaves(resumed.aux)[0], result.aux.doubled)


@pytest.mark.long
def test_extra_data_has_the_gradient_of_the_optimum():
    def doubled(centre):
        def objective(x):
            return (x - centre) ** 2, 2 * x + centre

        return jaxde.minimize(objective, jaxde.Real(-3, 3), algorithm=DE, has_aux=True).aux

    assert jax.grad(doubled)(1.0) == pytest.approx(3, 1e-3)


def test_mistakes_with_extra_data_and_observe():
    with pytest.raises(ValueError, match="has_aux=True"):
        solve(cost_and_extra)
    with pytest.raises(TypeError, match="pair"):
        solve(has_aux=True)
    with pytest.raises(TypeError, match="function of one View"):
        solve(observe=True)
