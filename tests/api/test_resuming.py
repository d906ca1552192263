"""A run goes on with a larger budget, from a result, a checkpoint or an ask/tell state."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import Status, study
from tests.helpers import long, quick_for

SPACE = {"n": jaxde.Integer(-999, 999, 6), "c": jaxde.Categorical(5)}
DE = jaxde.de(population_size=30)  # Neither budget is a whole number of generations.


def cost(x, centre=7):
    return abs(x["n"] - centre).sum(-1) + x["c"]


def even(x):
    return x | {"n": x["n"] // 2 * 2 - 2 * (x["n"] > 500)}


def noisy(x, key):
    return cost(x) + jax.random.randint(key, (), 0, 3)


def solve(budget, objective=cost, space=SPACE, **options):
    return jaxde.minimize(objective, space, max_evaluations=budget, **options)


def assert_same_end(first, second):
    ends = (r.replace(history=None, history_evaluations=None, state=None) for r in (first, second))
    jax.tree.map(np.testing.assert_array_equal, *ends)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"runs": 3},
        long({"algorithm": jaxde.shade(population_size=30), "restarts": True}),
        long({"repair": even}),
        long({"objective": noisy, "noisy": True}),
    ],
    ids=lambda options: " ".join(options),
)
def test_two_halves_equal_the_whole(options):
    options = {"algorithm": DE, "keep_state": True} | options
    half, whole = solve(400, **options), solve(800, **options)
    problem = {name: options[name] for name in options.keys() & {"objective", "noisy", "repair"}}
    more = solve(800, resume=half, keep_state=True, **problem)
    assert_same_end(more, whole)
    assert (half.evaluations == 400).all() and (more.fun < half.fun).all()
    later = whole.history_evaluations >= 420
    np.testing.assert_array_equal(more.history[later], whole.history[later])
    assert (np.diff(more.history) <= 0).all()
    assert more.settings["algorithm"] == whole.settings["algorithm"]


def test_a_host_function_is_asked_nothing_twice():
    seen = []
    objective = jaxde.host(lambda x: seen.append(x["n"].tolist()) or cost(x))
    whole = solve(200, objective, algorithm=DE, keep_state=True)
    at_once, result = seen[:], None
    seen.clear()
    for budget in (7, 20, 100, 105, 200):
        result = solve(budget, objective, algorithm=DE, resume=result, keep_state=True)
        assert len(seen) == budget
        assert result.population.alive.sum() == min(budget, 30)
    assert seen == at_once
    assert_same_end(result, whole)


@pytest.mark.long
def test_runs_that_reached_a_target_go_on_as_if_they_had_not_stopped():
    options = {"algorithm": DE, "runs": 6, "chunk_size": 3, "keep_state": True}
    early = solve(2000, target=300, **options)
    assert (early.status == Status.TARGET_REACHED).all() and len(
        set(early.evaluations.tolist())
    ) > 1
    assert_same_end(solve(2000, resume=early, **options), solve(2000, **options))


def test_resuming_under_jit_and_after_saving(tmp_path):
    half = solve(400, algorithm=DE, runs=3, keep_state=True)
    whole = solve(800, algorithm=DE, runs=3)
    assert_same_end(jax.jit(lambda result: solve(800, resume=result))(half), whole)
    study.save(tmp_path / "half.npz", half)
    loaded = study.load(tmp_path / "half.npz")
    jax.tree.map(np.testing.assert_array_equal, loaded, half)
    assert_same_end(solve(800, resume=loaded), whole)
    assert_same_end(solve(800, resume=half.run(2)), whole.run(2))


@pytest.mark.parametrize(
    "algorithm", [None, jaxde.lshade(population_size=12)], ids=["auto", "lshade"]
)
@pytest.mark.long
def test_a_shrinking_population_goes_on_and_does_not_regrow(algorithm):
    def objective(x):
        return (x**2).sum()

    space = jaxde.Real(-5, 5, 4)
    half = solve(600, objective, space, algorithm=algorithm, runs=2, keep_state=True)
    more = solve(3000, objective, space, resume=half, keep_state=True)
    members, generations = half.population.alive.sum(1), more.generations - half.generations
    assert (more.fun <= half.fun).all()
    assert (more.evaluations - half.evaluations <= members * (generations + 1)).all()
    assert ((more.evaluations > 2800) & (more.evaluations <= 3000)).all()
    assert (more.population.alive.sum(1) <= members).all()


class Own(jaxde.Algorithm):
    def propose(self, key, population, memory):
        return population.genes, memory


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"budget": 399}, "may only grow"),
        ({"runs": 2}, "runs=None"),
        ({"algorithm": jaxde.de(population_size=30, f=0.6)}, "algorithm"),
        ({"space": SPACE | {"c": jaxde.Categorical(4)}}, "space"),
        ({"args": (100,)}, "objective or args"),
        ({"constraints": cost}, "constraints"),
        ({"restarts": True}, "restarts"),
        ({"checkpoint": "never-written.npz"}, "not both"),
    ],
)
def test_another_job_is_refused(change, message):
    half = solve(400, algorithm=DE, keep_state=True)
    with pytest.raises(ValueError, match=message):
        solve(**{"budget": 800, "resume": half} | change)


def test_what_cannot_be_resumed_says_why():
    with pytest.raises(ValueError, match="keep_state=True"):
        solve(800, resume=solve(400, algorithm=DE))
    own = solve(50, algorithm=Own(), keep_state=True)
    with pytest.raises(ValueError, match="algorithm= again"):
        solve(80, resume=own)
    assert solve(80, resume=own, algorithm=Own()).evaluations == 80


@pytest.mark.parametrize("stop", quick_for([0.3, 0.7, 2], 0.7))
def test_a_checkpoint_takes_a_larger_budget(stop, tmp_path):
    options = {"algorithm": DE, "runs": 70, "chunk_size": 1}
    saving = options | {"checkpoint": tmp_path / "job.npz"}
    solve(400, callback=lambda news: news.fraction >= stop, **saving)
    solve(600, callback=lambda news: news.fraction >= 0.2, **saving)
    assert_same_end(solve(800, **saving), solve(800, **options))


@pytest.mark.long
def test_a_checkpoint_too_large_for_populations_goes_on_from_its_best(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxde.execution.driver._MOST_KEPT_BYTES", 0)
    options = {"algorithm": DE, "runs": 3, "checkpoint": tmp_path / "job.npz"}
    half, more = solve(400, **options), solve(2000, **options)
    assert (more.evaluations == 2000).all() and (more.fun < half.fun).all()
    assert (half.fun >= more.history[more.history_evaluations >= 400].reshape(3, -1).T).all()


def test_a_saved_state_takes_a_larger_budget(tmp_path):
    def run(budget, state=None):
        optimizer = jaxde.optimizer(SPACE, DE, max_evaluations=budget, dtype=int)
        state = jaxde.load_state(tmp_path / "state", optimizer) if state else optimizer.init(0)
        while not optimizer.done(state):
            state = optimizer.tell(state, cost(optimizer.ask(state)[0])[: optimizer.pending(state)])
        jaxde.save_state(tmp_path / "state", optimizer, state)
        return optimizer.result(state)

    assert_same_end(run(800, run(400)), solve(800, algorithm=DE))
    with pytest.raises(jaxde.StorageError, match="may only grow"):
        run(500, True)


@pytest.mark.long
def test_a_file_outlives_a_change_to_the_default(tmp_path, monkeypatch):
    def job(**options):
        return solve(900, lambda x: jnp.abs(x).sum(), jaxde.Real(-1, 1, 3), polish=False, **options)

    whole = job()
    job(checkpoint=tmp_path / "job.npz", callback=lambda news: news.fraction > 0.5)
    monkeypatch.setattr(type(jaxde.auto()), "configure", lambda *_: DE)
    assert_same_end(job(checkpoint=tmp_path / "job.npz"), whole)
