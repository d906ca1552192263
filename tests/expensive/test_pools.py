"""Executors, Dask, asynchronous workers, and calls that a kill does not lose."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent import futures
from pathlib import Path

import jax
import loky
import numpy as np
import pytest

import jaxde
from jaxde import Outcome
from tests.helpers import assert_same, long

SPACE = jaxde.Real(-2, 2, 2)
JOB = {"algorithm": jaxde.de(population_size=10), "max_evaluations": 60}
MODES = pytest.mark.parametrize("asynchronous", [False, True])


def cost(x):
    return float(((x - 1) ** 2).sum())


class Watched:
    """For threads: it cannot be pickled."""

    def __init__(self, function=cost, seconds=0.002):
        self.function, self.seconds, self.lock = function, seconds, threading.Lock()
        self.designs, self.running, self.most = [], 0, 0

    def __call__(self, x):
        with self.lock:
            self.designs.append(tuple(x))
            self.running += 1
            self.most = max(self.most, self.running)
        time.sleep(self.seconds)
        with self.lock:
            self.running -= 1
        return self.function(x)


def logging_to(file):
    """A function for workers, which notes there each time that it is unpickled."""

    def load():
        with open(file, "a") as stream:
            stream.write(f"{os.getpid()}\n")
        return lambda x: float(((x - 1) ** 2).sum())

    class Function:
        def __call__(self, x):
            raise AssertionError

        def __reduce__(self):
            return load, ()

    return Function()


@pytest.fixture
def threads():
    with futures.ThreadPoolExecutor(8) as pool:
        yield pool


@pytest.fixture(scope="module")
def plain():
    return jaxde.minimize(jaxde.host(cost), SPACE, **JOB)


def test_an_executor_gives_the_same_result_within_its_capacity(threads, plain):
    watched = Watched(seconds=0.02)
    assert_same(
        jaxde.minimize(jaxde.host(watched, workers=threads, capacity=3), SPACE, **JOB), plain
    )
    assert (len(watched.designs), watched.most) == (60, 3) and threads.submit(int).result() == 0


def test_each_process_loads_the_function_once(plain, tmp_path):
    with loky.ProcessPoolExecutor(2) as pool:
        objective = jaxde.host(logging_to(file := tmp_path / "loads"), workers=pool)
        assert_same(jaxde.minimize(objective, SPACE, **JOB), plain)
    assert len(loads := file.read_text().split()) == len({*loads})


@MODES
def test_a_broken_executor_ends_the_job_with_its_result(asynchronous):
    with loky.ProcessPoolExecutor(2) as pool, pytest.raises(futures.BrokenExecutor) as caught:
        options = {"workers": pool, "on_error": "skip", "asynchronous": asynchronous}
        jaxde.minimize(jaxde.host(lambda x: os._exit(1), **options), SPACE, **JOB)
    assert caught.value.result.status == jaxde.Status.FAILED


def test_a_slow_call_holds_up_no_other_worker(threads):
    released, watched = threading.Event(), Watched()

    def first_waits(x):
        if tuple(x) == watched.designs[0]:
            assert released.wait(60)
        elif len(watched.designs) == 60:
            released.set()
        return cost(x)

    watched.function = first_waits
    objective = jaxde.host(watched, workers=threads, asynchronous=True, record=True)
    result = jaxde.minimize(objective, SPACE, **JOB)
    assert sorted(map(tuple, result.evaluated.x)) == sorted(watched.designs)
    assert result.evaluations == 60 and result.fun == result.evaluated.fun.min() == cost(result.x)


def test_asynchronous_runs_take_outcomes_failures_and_a_repair(threads):
    watched = Watched(lambda x: 1 / 0 if x[1] < -1 else Outcome(cost(x), x[0] - 0.5, aux=x[1]))
    objective = jaxde.host(watched, workers=threads, asynchronous=True, on_error="skip")
    result = jaxde.minimize(objective, SPACE, runs=2, repair=lambda x: x.round(2), **JOB)
    assert len(watched.designs) == result.evaluations.sum() == 120
    assert result.failures.sum() == sum(x[1] < -1 for x in watched.designs) > 0
    assert (result.x[:, 0] <= 0.5).all() and (result.aux == result.x[:, 1]).all()
    np.testing.assert_allclose(np.round(watched.designs, 2), watched.designs)


@pytest.mark.long
def test_an_asynchronous_cache_calls_each_design_once(threads):
    objective = jaxde.host(watched := Watched(), workers=threads, asynchronous=True, cache=True)
    result = jaxde.minimize(objective, jaxde.Integer(0, 4, 2), **JOB)
    assert len(watched.designs) == len({*watched.designs}) == result.evaluations == 25
    assert (result.fun, result.status) == (0, jaxde.Status.EXHAUSTED)


def test_an_asynchronous_objective_is_spared_infeasible_designs(threads):
    limit = Watched(lambda x: x[0], 0)
    objective = jaxde.host(
        watched := Watched(), workers=threads, asynchronous=True, feasible_only=True
    )
    result = jaxde.minimize(objective, SPACE, constraints=jaxde.host(limit), **JOB)
    assert len(limit.designs) == 60 and result.feasible
    assert sorted(watched.designs) == sorted(x for x in limit.designs if x[0] <= 0)


@pytest.mark.parametrize("ending", ["error", "interrupt"])
def test_an_asynchronous_job_that_is_cut_short_goes_on(ending, threads):
    def thirtieth(x):
        if tuple(x) == (watched.designs[29:30] or [None])[0] and not ended:
            ended.append(x)
            return 1 / 0 if ending == "error" else os.kill(os.getpid(), signal.SIGINT) or cost(x)
        return cost(x)

    watched, ended = Watched(thirtieth, 0.01), []
    objective = jaxde.host(watched, workers=threads, capacity=3, asynchronous=True)
    try:
        so_far = jaxde.minimize(objective, SPACE, keep_state=True, **JOB)
    except ZeroDivisionError as error:
        so_far = error.result
    assert so_far.status == (jaxde.Status.FAILED if ending == "error" else jaxde.Status.INTERRUPTED)
    result = jaxde.minimize(objective, SPACE, resume=so_far)
    assert so_far.evaluations < 40 and result.evaluations == 60 and result.fun <= so_far.fun


def test_asynchronous_processes_are_ended_at_their_timeout():
    def hanging(x):
        time.sleep(60 * (x[0] == 0))
        return float(((x - 1) ** 2).sum())

    objective = jaxde.host(hanging, workers=2, asynchronous=True, timeout=0.5, on_error="skip")
    result = jaxde.minimize(objective, SPACE, x0=[0, 0], **JOB)
    assert result.evaluations == 60 and result.failures >= 1 and "0.5 s" in result.message


def test_what_cannot_work_is_refused_at_the_start(threads):
    def solve(options=None, **more):
        objective = jaxde.host(
            pytest.fail, **{"workers": threads, "asynchronous": True} | (options or {})
        )
        return jaxde.minimize(objective, SPACE, **more)

    for call, words in [
        (lambda: solve({"timeout": 1}), "timeout needs jaxde's own workers"),
        (lambda: solve({"vectorized": True}), "one design at a time"),
        (lambda: solve({"workers": futures.Executor()}), "capacity=16"),
        (lambda: solve({"workers": 2, "capacity": 2}), "capacity is for an executor"),
        (lambda: solve({"workers": map}), "workers must be a number, a"),
        (lambda: solve(averaging=True), "averaging=False"),
        (lambda: solve(algorithm=jaxde.basin_hopping()), "cannot be asynchronous"),
        (lambda: solve(constraints=jaxde.host(sum, workers=2)), "only the objective"),
        (jax.jit(solve), "inside jit"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            call()


@pytest.mark.parametrize("space", [jaxde.Real(-2, 2, 3), jaxde.Permutation(6)])
@pytest.mark.parametrize("budget", [long(96), long(3200)])
def test_the_default_fills_its_workers(space, budget):
    sizes = []

    def many(x):
        sizes.append(len(x))
        return ((x - 1.0) ** 2 * np.arange(1, 1 + x.shape[1])).sum(1)

    with futures.ThreadPoolExecutor(16) as pool:
        jaxde.minimize(
            jaxde.host(many, vectorized=True, workers=pool), space, max_evaluations=budget
        )
    assert sum(sizes) == budget and len({*sizes}) == 1 and len(sizes) % 16 == 0


@pytest.mark.long
@pytest.mark.parametrize("budget", [150, 3000])
def test_the_asynchronous_default_converges(budget, threads):
    objective = jaxde.host(Watched(), workers=threads, asynchronous=True)
    assert jaxde.minimize(objective, jaxde.Real(-2, 2, 4), max_evaluations=budget).fun < 1e-5


@MODES
def test_dask_gets_the_function_once_and_outlives_a_worker(asynchronous, client, plain, tmp_path):
    function = logging_to(loads := tmp_path / "loads")

    def killing(x, data):
        try:
            (tmp_path / "killed").touch(exist_ok=False)
        except FileExistsError:
            return function(x) * data[0]
        os.kill(os.getpid(), signal.SIGKILL)

    objective = jaxde.host(killing, workers=client, capacity=2, asynchronous=asynchronous)
    result = jaxde.minimize(objective, SPACE, args=(np.ones(10**5),), **JOB)
    assert result.evaluations == 60 and result.fun == cost(result.x)
    assert asynchronous or result.fun == plain.fun
    assert len(pids := loads.read_text().split()) == len({*pids}) >= 2


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        assert jaxde.host(cost, workers=client).workers == 2
        yield client


KILLED = """
import os, signal, sys, time
from concurrent.futures import ThreadPoolExecutor
import jaxde

folder, asynchronous, kill_at = sys.argv[1], sys.argv[2] == "True", int(sys.argv[3])
calls = []

def simulate(x):
    calls.append(x)
    if len(calls) >= kill_at:
        time.sleep(20 * (len(calls) > kill_at) + 3)
        os.kill(os.getpid(), signal.SIGKILL)
    with open(f"{folder}/calls", "a") as stream:
        stream.write(f"{x.tolist()}\\n")
    return jaxde.Outcome(float(((x - 1) ** 2).sum()), constraints=x[0] - 0.5, aux={"x": x})

objective = jaxde.host(simulate, workers=ThreadPoolExecutor(3), asynchronous=asynchronous)
options = {"algorithm": jaxde.shade(population_size=10), "max_evaluations": 60}
result = jaxde.minimize(objective, jaxde.Real(-2, 2, 2), checkpoint=f"{folder}/job.npz", **options)
print([int(result.evaluations), result.aux["x"].tolist()])
"""


@pytest.mark.long
@MODES
def test_after_a_kill_no_finished_call_is_made_again(asynchronous, tmp_path):
    def run(folder, kill_at):
        folder.mkdir(exist_ok=True)
        command = [sys.executable, "-c", KILLED, folder, str(asynchronous), str(kill_at)]
        return subprocess.run(command, capture_output=True, text=True, timeout=200)

    assert [run(tmp_path, at).returncode for at in (5, 22)] == [-signal.SIGKILL] * 2
    evaluations, x = json.loads(run(tmp_path, 999).stdout)
    assert evaluations == len((tmp_path / "calls").read_text().splitlines()) == 60
    assert asynchronous or json.loads(run(tmp_path / "whole", 999).stdout) == [60, x]


def test_the_sample_of_a_journal_opens_even_if_cut_short(plain, tmp_path):
    for name in ("job-3.npz", "job-3.npz.journal"):
        shutil.copy(Path(__file__).parent / "samples" / name, tmp_path)
    with open(tmp_path / "job-3.npz.journal", "ab") as stream:
        stream.write(b'[0, "objec')
    watched = Watched(seconds=0)
    result = jaxde.minimize(jaxde.host(watched), SPACE, checkpoint=tmp_path / "job-3.npz", **JOB)
    assert_same(result, plain)
    assert len(watched.designs) == 60 - 14 and [*tmp_path.iterdir()] == [tmp_path / "job-3.npz"]


@MODES
def test_an_executor_that_is_shut_down_leaves_the_best_so_far(asynchronous, threads):
    watched = Watched(lambda x: (len(watched.designs) > 20 and threads.shutdown(False)) or cost(x))
    with pytest.raises(futures.BrokenExecutor, match="no more calls") as caught:
        jaxde.minimize(
            jaxde.host(watched, workers=threads, asynchronous=asynchronous), SPACE, **JOB
        )
    assert caught.value.result.fun == cost(caught.value.result.x)


def test_an_asynchronous_job_can_be_stopped_after_any_result(threads):
    objective = jaxde.host(Watched(seconds=0.15), workers=threads, asynchronous=True)
    options = JOB | {"max_evaluations": 2000, "callback": lambda so_far: so_far.evaluations > 8}
    assert jaxde.minimize(objective, SPACE, **options).evaluations < 40
