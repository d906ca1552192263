"""What a user's strategy gets without asking, and what it is told when it slips."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import strategies
from tests.helpers import assert_same

SPACE = {"a": jaxde.Real(-5, 5, (2, 2)), "b": jaxde.Real(1e-2, 1e2, log=True)}


def cost(x):
    return ((x["a"] - 1) ** 2).sum() + jnp.log(x["b"]) ** 2


class Normal(NamedTuple):
    mean: jax.Array
    scale: jax.Array


class Shrinking(jaxde.Strategy):
    population_size: int = jaxde.static(default=20)

    def init(self, key, context):
        return Normal(context.reals(context.sample(key, 1))[0], 3.0)

    def ask(self, key, state, context):
        noise = jax.random.normal(key, (context.batch_size, len(context.low)))
        return context.with_reals(state.mean + state.scale * noise), state

    def tell(self, key, state, batch, context):
        elite = context.reals(batch.genes)[jaxde.operators.ranking(batch.fitness)[:5]]
        return state._replace(mean=elite.mean(0), scale=0.85 * state.scale)

    def insert(self, state, batch, context):
        return state._replace(mean=context.reals(batch.best.genes))

    def summary(self, state, context):
        return strategies.Summary(figures={"scale": state.scale})


def solve(algorithm, **options):
    return jaxde.minimize(cost, SPACE, algorithm=algorithm, **{"max_evaluations": 4010} | options)


@pytest.mark.long
def test_runs_devices_constraints_restarts_and_views():
    options = {"runs": 4, "devices": jax.devices()[:2], "restarts": True, "epsilon": True}
    options |= {"observe": lambda view: view.scale, "max_evaluations": 12_000}
    result = solve(Shrinking(), constraints=lambda x: 2 - x["a"][0, 0], **options)
    assert result.feasible.all() and (result.restarts > 0).all()
    np.testing.assert_allclose(result.fun, 1, atol=0.2)
    assert (np.diff(result.observed).max(1) > 0.1).all()


@pytest.mark.long
def test_x0_is_evaluated_exactly_and_a_tolerance_ends_the_run():
    x0 = {"a": np.ones((2, 2)), "b": 1.0}
    result = solve(Shrinking(), x0=x0, tolerance=1e-3)
    assert result.fun == 0 and result.status == jaxde.Status.CONVERGED


@pytest.mark.parametrize("budget", [200, 203])
def test_a_recommendation_is_evaluated_within_the_budget(budget):
    class Knowing(Shrinking):
        def summary(self, state, context):
            return strategies.Summary(recommendation=context.with_reals(jnp.array([1, 1, 1, 1, 0])))

    optimizer = jaxde.optimizer(SPACE, Knowing(), max_evaluations=budget)
    state = optimizer.init(0)
    while not optimizer.done(state):
        assert optimizer.result(state).fun > 0
        state = optimizer.tell(state, jax.vmap(cost)(optimizer.ask(state)[0]))
    assert optimizer.result(state).fun == 0 and state.evaluations == budget


def test_it_is_told_of_inserted_designs():
    optimizer = jaxde.optimizer(SPACE, Shrinking())
    x = {"a": np.arange(30.0)[:, None, None] * np.full((2, 2), 0.1), "b": np.ones(30)}
    state = optimizer.insert(optimizer.init(0), x, jax.vmap(cost)(x))
    np.testing.assert_allclose(state.strategy.mean, [1, 1, 1, 1, 0], atol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("wrap", [lambda f: f, jaxde.host])
def test_it_sees_designs_and_their_extra_data(wrap):
    class Checking(Shrinking):
        def tell(self, key, state, batch, context):
            agree = jnp.isclose(batch.aux["twice"], 2 * batch.x["b"]) | ~batch.counted
            return state._replace(scale=state.scale + agree.all() * batch.count)

    options = {"has_aux": True, "max_evaluations": 70, "keep_state": True}
    objective = wrap(lambda x: (cost(x), {"twice": 2 * x["b"]}))
    result = jaxde.minimize(objective, SPACE, algorithm=Checking(), **options)
    assert result.population.scale == 3 + 70


@pytest.mark.long
def test_it_can_search_any_space_and_a_front():
    class Random(jaxde.Strategy):
        for_fronts = True

        def init(self, key, context):
            return None

        def ask(self, key, state, context):
            x = context.decode(context.sample(key, context.batch_size))
            return context.encode(x), state

    space = {"order": jaxde.Permutation(4), "kind": jaxde.Choice(["a", None])}

    def both(x):
        return x["order"][0], 3 - x["order"][0] + (x["kind"] is None)

    front = jaxde.pareto(both, space, algorithm=Random(), max_evaluations=300)
    assert front.points().tolist() == [[0, 3], [1, 2], [2, 1], [3, 0]]


@pytest.mark.long
def test_a_wrapper_around_the_default_loses_nothing():
    class Passing(strategies.Wrapper):
        pass

    wrapped, plain = solve(Passing(jaxde.auto())), solve(None)
    np.testing.assert_allclose(wrapped.history, plain.history, 1e-3, 1e-6)
    assert isinstance(wrapped.algorithm.part("es"), strategies.ES)


class Counted(NamedTuple):
    mean: jax.Array
    scale: jax.Array
    count: jax.Array


def later(**members):
    """The class as a later version of a user's program has it."""
    return type("Shrinking", (Shrinking,), members)()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path, optimizer = (
        tmp_path_factory.mktemp("own") / "state.npz",
        jaxde.optimizer(SPACE, Shrinking()),
    )
    state = optimizer.init(0)
    state = optimizer.tell(state, jax.vmap(cost)(optimizer.ask(state)[0]))
    jaxde.save_state(path, optimizer, state)
    return path, state.strategy


def test_a_new_field_needs_no_migration(saved):
    grown = later(init=lambda *given: Counted(*Shrinking.init(*given), 7))
    state = jaxde.load_state(saved[0], jaxde.optimizer(SPACE, grown))
    assert_same(state.strategy, Counted(*saved[1], 7))


def test_a_new_version_upgrades_its_arrays_or_is_refused(saved):
    def upgrade(self, version, arrays):
        return arrays | {".scale": arrays[".scale"] * 10**version}

    state = jaxde.load_state(saved[0], jaxde.optimizer(SPACE, later(version=2, upgrade=upgrade)))
    assert_same(state.strategy, Normal(saved[1].mean, 10 * saved[1].scale))
    with pytest.raises(jaxde.StorageError, match="version 1, not 2; give Shrinking a method upgr"):
        jaxde.load_state(saved[0], jaxde.optimizer(SPACE, later(version=2)))
    with pytest.raises(jaxde.StorageError, match="newer code"):
        jaxde.load_state(saved[0], jaxde.optimizer(SPACE, later(version=0)))
    wider = later(init=lambda *given: Normal(Shrinking.init(*given).mean, jnp.ones(5)))
    with pytest.raises(
        jaxde.StorageError, match=r"shrinking\.scale has the shape \(\), not \(5,\)"
    ):
        jaxde.load_state(saved[0], jaxde.optimizer(SPACE, wider))


@pytest.mark.long
def test_a_checkpoint_resumes_exactly(tmp_path):
    options = {"runs": 3, "restarts": True, "checkpoint": tmp_path / "job.npz"}
    algorithm = jaxde.alternate(jaxde.de(population_size=20), Shrinking())
    half = solve(algorithm, callback=lambda news: news.fraction > 0.5, **options)
    assert (half.evaluations < 4000).all()
    assert_same(solve(algorithm, **options), solve(algorithm, runs=3, restarts=True))


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"ask": lambda s, key, state, context: (jnp.zeros((20, 5)), state)}, "context.with_reals"),
        ({"ask": lambda s, key, state, context: (context.sample(key, 3), state)}, "batch_size"),
        ({"tell": lambda s, key, state, batch, context: None}, "tell must return a state"),
        ({"tell": lambda s, k, state, b, c: state._replace(scale=jnp.ones(2))}, r"state\.scale"),
        ({"summary": lambda s, state, context: {}}, "must return a jaxde.strategies.Summary"),
        ({"init": lambda s, key, context: key}, "cannot hold a key"),
        ({"__annotations__": {"mode": str}, "mode": "fast"}, "mode is no number"),
    ],
)
def test_a_slip_is_named(members, words):
    with pytest.raises((TypeError, ValueError), match=words):
        solve(later(**members))
