"""Half-finished jobs that a release saved go on from where they were."""

import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxde
from tests.helpers import quick_for
from tests.release.jobs import HALF_DONE, OBSERVED, arrays_of, flattened, front_job

pytestmark = pytest.mark.usefixtures("x64")

SAMPLES = Path(__file__).parent / "samples"
VERSIONS = [1, 2]


def recorded(version, name, moment):
    prefix = f"[{name!r}][{moment!r}]"
    with np.load(SAMPLES / f"expected-{version}.npz") as file:
        return {path.removeprefix(prefix): file[path] for path in file if path.startswith(prefix)}


def field(arrays, name):
    return arrays[f"[{f'[{name!r}]'!r}]"]


def assert_matches(tree, expected):
    found = flattened(tree)
    assert found.keys() == expected.keys()
    for path, array in found.items():
        np.testing.assert_allclose(array, expected[path], 1e-4, 1e-6, err_msg=path)


def assert_went_on(job, result, half, whole):
    if job.algorithm is not None:
        return assert_matches(arrays_of(result), whole)
    past = field(half, "history_evaluations") < field(half, "evaluations")[..., None]
    np.testing.assert_array_equal(np.asarray(result.history)[past], field(half, "history")[past])
    assert (result.status == jaxde.Status.BUDGET_SPENT).all()
    assert (result.evaluations >= 0.97 * field(whole, "evaluations")).all()
    assert (result.generations > field(half, "generations")).all()
    assert (result.moves >= field(half, "moves")).all()
    assert (result.fun <= field(half, "fun")).all()
    np.testing.assert_allclose(result.fun, field(whole, "fun"), 0.02, 0.02)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", quick_for(HALF_DONE, "auto-reals", "host"))
def test_a_checkpoint_resumes(name, version, tmp_path):
    job, news = HALF_DONE[name], []
    path = shutil.copy(SAMPLES / f"checkpoint-{name}-{version}.npz", tmp_path)
    result, half = job.solve(checkpoint=path, callback=news.append), recorded(version, name, "half")
    assert news[0].evaluations > field(half, "evaluations").sum()
    assert_went_on(job, result, half, recorded(version, name, "whole"))


@pytest.mark.parametrize("version", VERSIONS)
def test_a_finished_checkpoint_gives_its_result(version, tmp_path):
    path = shutil.copy(SAMPLES / f"checkpoint-finished-{version}.npz", tmp_path)
    result = HALF_DONE["auto-reals"].solve(checkpoint=path)
    assert_matches(arrays_of(result), recorded(version, "auto-reals", "whole"))


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", ["finished", "auto-reals"])
@pytest.mark.long
def test_a_checkpoint_takes_a_larger_budget(name, version, tmp_path):
    path = shutil.copy(SAMPLES / f"checkpoint-{name}-{version}.npz", tmp_path)
    result = HALF_DONE["auto-reals"].solve(checkpoint=path, max_evaluations=9000)
    before = recorded(version, "auto-reals", "whole" if name == "finished" else "half")
    assert (result.fun <= field(before, "fun")).all() and (result.evaluations > 8700).all()


def test_a_saved_result_of_version_2_opens_whole_and_goes_on():
    result = jaxde.study.load(SAMPLES / "result-2.npz")
    np.testing.assert_array_equal(result.aux["twice"], 2 * result.x)
    np.testing.assert_array_equal(result.observed, result.history)
    np.testing.assert_array_equal(result.population.fun.min(1), result.fun)
    more = OBSERVED.solve(resume=result, max_evaluations=400)
    np.testing.assert_allclose(more.x, OBSERVED.solve(max_evaluations=400).x, 1e-6)
    study = jaxde.study.load(SAMPLES / "study-2.npz")
    jax.tree.map(np.testing.assert_array_equal, study.results["valley"]["de"], result)


@pytest.mark.long
def test_a_front_of_version_2_opens_whole_and_its_checkpoint_resumes(tmp_path):
    job, front = front_job(), jaxde.study.load(SAMPLES / "front-2.npz")
    assert front.names == ["one", "other"] and front.valid.any(1).all()
    values = jax.jit(jax.vmap(job.problem.objective))(front.designs())
    np.testing.assert_allclose(np.transpose(values), front.points())
    news, path = [], shutil.copy(SAMPLES / "checkpoint-front-2.npz", tmp_path)
    resumed = job.solve(checkpoint=path, callback=news.append)
    assert news[0].fraction > 0.55 and (resumed.evaluations == 405).all()
    np.testing.assert_array_equal(resumed.history[:, :20], front.history[:, :20])
    assert (job.solve(resume=front, max_evaluations=410).evaluations == 410).all()


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", quick_for(sorted(HALF_DONE.keys() - {"host"}), "shrinking"))
def test_a_state_opens_whole_and_goes_on(name, version):
    job = HALF_DONE[name]
    optimizer, told = job.optimizer(), recorded(version, name, "told")
    state = jaxde.load_state(SAMPLES / f"state-{name}-{version}.npz", optimizer)
    pending = int(optimizer.pending(state))
    asked = jax.tree.map(lambda x: x[:pending], optimizer.ask(state)[0])
    assert_matches(asked, recorded(version, name, "asked"))
    assert_matches(arrays_of(optimizer.result(state)), told)
    while not optimizer.done(state):
        state = job.step(optimizer, state)
    assert_went_on(job, optimizer.result(state), told, recorded(version, name, "all told"))
