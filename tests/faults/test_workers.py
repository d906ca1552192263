"""Workers see what their caller sees, and end with it."""

import functools
import importlib
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import psutil
import pytest

import jaxde
from jaxde.scipy import differential_evolution
from tests.helpers import long

SPACE = jaxde.Real(-5, 5, 2)
solve = functools.partial(jaxde.minimize, space=SPACE, algorithm=jaxde.de(), max_evaluations=20)


def by_minimize(function):
    return solve(jaxde.host(function, workers=2)).fun


def by_the_drop_in(function):
    options = {"workers": 2, "updating": "deferred", "maxiter": 1, "polish": False}
    return differential_evolution(function, [(0, 1)], **options).fun


@pytest.mark.parametrize("door", [by_minimize, long(by_the_drop_in)])
def test_workers_follow_the_folder_and_the_environment(tmp_path, monkeypatch, door):
    def objective(x):
        return float(Path("value").read_text()) + float(os.environ.get("OFFSET", 0))

    for value in (1, 2):
        (folder := tmp_path / str(value)).mkdir()
        (folder / "value").write_text(str(value))
        monkeypatch.chdir(folder)
        assert door(objective) == value
    monkeypatch.setenv("OFFSET", "10")
    assert door(objective) == 12


@pytest.mark.long
def test_workers_follow_the_path_and_an_edited_module(tmp_path, monkeypatch):
    assert by_minimize(lambda x: 0) == 0
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "a_simulation", raising=False)
    for value in (1, 22):
        (tmp_path / "a_simulation.py").write_text(f"def cost(x):\n    return {value}\n")
        importlib.invalidate_caches()
        module = importlib.reload(importlib.import_module("a_simulation"))
        assert by_minimize(module.cost) == value
    del sys.modules["a_simulation"]


@pytest.mark.long
@pytest.mark.parametrize("way", ["workers", "timeout", "asynchronous", "threads"])
def test_jax_code_in_a_worker_has_the_callers_precision(way):
    with ThreadPoolExecutor(2) as pool:
        options = {
            "workers": {"workers": 2},
            "timeout": {"timeout": 60},
            "asynchronous": {"workers": 2, "asynchronous": True},
            "threads": {"workers": pool},
        }[way]
        for x64 in (True, False):
            with jax.enable_x64(x64):
                third = jnp.asarray(1 / 3)
                objective = jaxde.host(lambda x, c=third: float(jnp.ones(()) / 3 + c), **options)
                assert solve(objective).fun == float(2 * third)


def test_workers_share_the_cores_unless_told_otherwise(monkeypatch):
    def threads(x):
        return float(os.environ["OMP_NUM_THREADS"])

    for name in [name for name in os.environ if name.endswith("_THREADS")]:
        monkeypatch.delenv(name)
    assert by_minimize(threads) == max(jaxde.machine.core_count() // 2, 1)
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    assert by_minimize(threads) == 7


@pytest.mark.long
def test_a_worker_may_load_a_large_model():
    model = []

    def objective(x):
        if not model:
            model.append(np.ones(50_000_000))
        time.sleep(0.1)
        return float(os.getpid())

    result = solve(jaxde.host(objective, timeout=60, record=True), max_evaluations=30)
    assert len({*result.evaluated.fun}) == 1


STUCK = """
import os, re, subprocess, sys, jaxde
def stuck(x):
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    os.write(1, f"{os.getpid()} {child.pid}\\n".encode())
    re.match("(a+)+b", "a" * 99)  # It never lets another thread run.
jaxde.minimize(jaxde.host(stuck, workers=2, timeout=500), jaxde.Real(0, 1), algorithm=jaxde.de())
"""


@pytest.mark.long
@pytest.mark.parametrize("sent", [signal.SIGTERM, signal.SIGKILL])
def test_workers_and_their_programs_end_with_the_job(sent):
    with subprocess.Popen([sys.executable, "-c", STUCK], stdout=subprocess.PIPE) as job:
        left = [psutil.Process(int(n)) for _ in range(2) for n in job.stdout.readline().split()]
        job.send_signal(sent)

    def lives(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    assert len(left) == 4
    deadline = time.monotonic() + 30
    while (left := [*filter(lives, left)]) and time.monotonic() < deadline:
        time.sleep(0.1)
    for process in left:
        process.kill()
    assert not left


@pytest.mark.parametrize("workers", [1, long(2)])
def test_a_simulation_that_exits_is_skipped(workers):
    def objective(x):
        return sys.exit(3) if x[0] < 0 else x[0]

    result = solve(jaxde.host(objective, workers=workers, on_error="skip"))
    assert result.evaluations == 20
    assert 0 < result.failures < 20
    assert "SystemExit" in result.message


def test_an_exit_from_a_signals_handler_ends_the_job():
    objective = jaxde.host(lambda x: signal.raise_signal(signal.SIGUSR1), on_error="skip")
    before = signal.signal(signal.SIGUSR1, lambda *_: sys.exit(1))
    try:
        with pytest.raises(SystemExit) as caught:
            solve(objective)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert "skip" not in "".join(caught.value.__notes__)


def test_what_cannot_be_pickled_is_explained():
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"workers or a timeout.*another process.*lock"):
        solve(jaxde.host(lambda x: lock.locked(), timeout=60, on_error="skip"))
