"""Noisy objectives, against their true values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxde
from experiments.benchmarks.noise import minibatch_loss, network_loss
from jaxde import Binary, Real, Status
from jaxde.strategies.noise.draws import Draws

BOX = Real(-5, 5, 3)


def bowl(x):
    return ((x - 1) ** 2).sum(-1)


def noisy_bowl(x, deviation, key):
    return bowl(x) + deviation * jax.random.normal(key)


def solve(deviation, **options):
    options = {"noisy": True, "runs": 32, "max_evaluations": 8000} | options
    return jaxde.minimize(noisy_bowl, BOX, args=(float(deviation),), **options)


def assert_honest(result, true):
    scores = np.asarray((result.fun - true) / result.standard_error)
    assert abs(scores.mean()) < 3.5 / len(scores) ** 0.5 and 0.6 < scores.std() < 1.6


def test_joined_draws_have_the_mean_and_error_of_all_that_are_finite():
    values = np.random.default_rng(0).normal(1e3, 2, 30).astype(np.float32)
    groups = np.split(np.append(values, [np.inf] * 10).astype(np.float32), [7, 33])
    first, second, failed = (Draws.of(jnp.asarray(group)) for group in groups)
    draws = failed.joined(first).joined(second).joined(failed)
    assert draws.count == 30 and draws.mean == pytest.approx(values.mean())
    assert draws.standard_error == pytest.approx(stats.sem(values), rel=1e-3)


@pytest.mark.long
def test_the_default_gets_far_below_the_noise_and_says_so():
    result = solve(1)
    assert_honest(result, bowl(result.x))
    assert np.median(bowl(result.x)) < 0.02 and (result.evaluations == 8000).all()
    np.testing.assert_array_equal(result.history[:, -1], result.fun)
    assert "standard error" in repr(result)


@pytest.mark.long
def test_an_objective_that_turns_out_to_have_no_noise_is_solved_exactly():
    result = solve(0)
    assert result.fun.max() < 1e-8 and (result.standard_error == 0).all()


@pytest.mark.parametrize("budget", [1, 25])
@pytest.mark.long
def test_a_tiny_budget_is_kept_and_one_draw_has_no_standard_error(budget):
    result = solve(1, max_evaluations=budget)
    assert (result.evaluations == budget).all() and np.isfinite(result.fun).all()
    assert (np.isfinite(result.standard_error) == (budget > 1)).all()


@pytest.mark.long
def test_a_lucky_draw_reaches_no_target():
    assert (solve(30, target=-40).status == Status.BUDGET_SPENT).all()
    result = solve(1, target=2)
    assert (result.status == Status.TARGET_REACHED).all() and bowl(result.x).max() < 3


@pytest.mark.long
def test_whole_values_are_averaged_and_bits_are_found_when_maximising():
    def score(x, key):
        return x.sum() + jax.random.randint(key, (), -4, 5)

    problem = jaxde.Problem(score, Binary(30), noisy=True, maximize=True)
    result = jaxde.solve(problem, runs=16, max_evaluations=30_000)
    assert_honest(result, result.x.sum(1))
    assert result.x.mean() > 0.995


@pytest.mark.long
def test_constraints_are_met_and_failed_draws_are_passed_over():
    def failing(x, key):
        draw = jax.random.normal(key)
        return jnp.where(jnp.abs(draw) < 0.05, jnp.nan, bowl(x) + 0.3 * draw)

    options = {"noisy": True, "runs": 16, "max_evaluations": 8000}
    result = jaxde.minimize(failing, BOX, constraints=lambda x: 2 - x[0], **options)
    assert_honest(result, bowl(result.x))
    assert (result.x[:, 0] >= 2).all() and np.median(bowl(result.x)) < 1.1


@pytest.mark.parametrize("algorithm", [jaxde.de(), jaxde.lshade(population_size=8)])
@pytest.mark.long
def test_a_named_algorithm_averages_if_asked(algorithm):
    result = solve(1, algorithm=algorithm, averaging=True)
    assert_honest(result, bowl(result.x))


def test_without_averaging_a_result_says_that_it_is_luck():
    result = solve(1, algorithm=jaxde.de())
    assert result.standard_error is None and "luckiest" in repr(result)


@pytest.mark.long
def test_ask_and_tell_average_a_function_that_has_its_own_randomness():
    rng = np.random.default_rng(0)
    optimizer = jaxde.optimizer(BOX, averaging=True, max_evaluations=3000)
    state = optimizer.init(0)
    while not optimizer.done(state):
        x = np.asarray(optimizer.ask(state)[0])
        state = optimizer.tell(state, bowl(x) + rng.normal(size=len(x)))
    result = optimizer.result(state)
    assert abs(result.fun - bowl(result.x)) < 4 * result.standard_error < 0.5


@pytest.mark.long
def test_a_saved_result_keeps_its_error_and_goes_on(tmp_path):
    first = solve(1, keep_state=True)
    jaxde.study.save(tmp_path / "noisy.npz", first)
    loaded = jaxde.study.load(tmp_path / "noisy.npz")
    np.testing.assert_array_equal(loaded.standard_error, first.standard_error)
    more = solve(1, resume=loaded, max_evaluations=40_000)
    assert_honest(more, bowl(more.x))
    assert np.median(bowl(more.x)) < np.median(bowl(first.x)) / 2


def test_a_finished_checkpoint_goes_on_with_a_larger_budget(tmp_path):
    solve(1, checkpoint=tmp_path / "noisy.npz")
    more = solve(1, checkpoint=tmp_path / "noisy.npz", max_evaluations=16_000)
    assert_honest(more, bowl(more.x))
    assert np.median(bowl(more.x)) < 0.05


@pytest.mark.long
def test_a_network_is_trained_on_minibatches():
    options = {"noisy": True, "max_evaluations": 50_000, "runs": 4}
    result = jaxde.minimize(minibatch_loss, Real(-2, 2, 337), **options)
    true = jax.vmap(network_loss)(result.x)
    assert true.max() < 0.03 and (abs(result.fun - true) < 4 * result.standard_error).all()
