import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxde
import jaxde.execution.slices
import jaxde.storage.checkpoint
from jaxde.storage.files import replacing
from tests.helpers import assert_same, long

SAMPLES = Path(__file__).parent / "samples"
SPACE = {"n": jaxde.Integer(-99, 99, 3), "c": jaxde.Categorical(5), "t": jaxde.Tour(5)}
DE = jaxde.de(population_size=10)


def cost(x, centre=7):
    return abs(x["n"] - centre).sum(-1) + x["c"] + x["t"][..., 0]


def solve(objective=cost, space=SPACE, **options):
    settings = {"algorithm": DE, "max_evaluations": 1000, "runs": 5, "args": (7,), "chunk_size": 2}
    return jaxde.minimize(objective, space, **settings | options)


def past(fraction):
    return lambda news: news.fraction >= fraction


@pytest.mark.parametrize(
    "options",
    [long({}), {"runs": 70}, long({"runs": None, "algorithm": jaxde.lshade(population_size=12)})],
    ids=str,
)
def test_a_stopped_job_resumes_to_the_unbroken_result(options, tmp_path):
    path, news = tmp_path / "job.npz", []
    assert (
        solve(checkpoint=path, callback=past(0.4), **options).status.max() == jaxde.Status.STOPPED
    )
    devices = jax.devices() if not options else None
    assert_same(
        solve(checkpoint=path, callback=news.append, devices=devices, **options), solve(**options)
    )
    assert news[0].fraction > 0.4
    assert_same(solve(checkpoint=path, **options), solve(**options))


def other_cost():
    def cost(x, centre):
        return x["c"] - 1

    return cost


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"key": 1}, "seed"),
        ({"runs": 6}, "number of runs"),
        ({"args": (8,)}, "args"),
        ({"max_evaluations": 999}, "max_evaluations"),
        ({"algorithm": jaxde.de(population_size=10, f=0.6)}, "algorithm"),
        ({"space": SPACE | {"n": jaxde.Integer(-99, 98, 3)}}, "space"),
        ({"space": SPACE | {"c": jaxde.Categorical(2)}}, "space"),
        ({"objective": lambda x, centre: x["c"]}, "problem"),
        ({"objective": other_cost()}, "objective"),
    ],
)
def test_another_jobs_checkpoint_is_refused_and_kept(change, named, tmp_path):
    path = tmp_path / "job.npz"
    solve(checkpoint=path, callback=past(0.4))
    saved = path.read_bytes()
    with pytest.raises(jaxde.StorageError, match=f"job.npz belongs to another job.*{named}"):
        solve(checkpoint=path, **change)
    assert path.read_bytes() == saved


def test_damage_is_refused_or_harmless_and_the_file_is_kept(tmp_path):
    path, rng, refused = tmp_path / "job.npz", np.random.default_rng(0), 0
    solve(checkpoint=path, callback=past(0.4))
    whole = path.read_bytes()
    flips = [
        whole[:at] + bytes([whole[at] ^ 255]) + whole[at + 1 :]
        for at in rng.integers(len(whole), size=25)
    ]
    for damaged in (b"", b"my thesis", whole[: len(whole) // 2], *flips):
        path.write_bytes(damaged)
        try:
            assert_same(solve(checkpoint=path), solve())
        except jaxde.StorageError as error:
            assert "job.npz is damaged" in str(error)
            assert path.read_bytes() == damaged
            refused += 1
    assert refused > 15


def test_a_newer_format_and_a_missing_folder(tmp_path):
    header = json.dumps({"format": "jaxde checkpoint", "version": 99}).encode()
    np.savez(tmp_path / "job.npz", header=np.frombuffer(header, np.uint8))
    with pytest.raises(jaxde.StorageError, match="upgrade"):
        solve(checkpoint=tmp_path / "job.npz")
    with pytest.raises(FileNotFoundError, match="folder"):
        solve(checkpoint=tmp_path / "absent" / "job.npz")


def test_two_writers_of_one_path_each_write_a_whole_file(tmp_path):
    with replacing(tmp_path / "out") as first:
        first.write(b"the first writer")
        with replacing(tmp_path / "out") as second:
            second.write(b"second")
        assert (tmp_path / "out").read_bytes() == b"second"
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"the first writer"]


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    optimizer, pipe, copy = jaxde.optimizer(SPACE, DE), tmp_path / "pipe", tmp_path / "copy"
    os.mkfifo(pipe)
    with copy.open("wb") as file, subprocess.Popen(["cat", pipe], stdout=file):
        jaxde.save_state(pipe, optimizer, optimizer.init(0))
    assert pipe.is_fifo()
    assert_same(jaxde.load_state(copy, optimizer), optimizer.init(0))


def victim(path, cache):
    """Resume the job, and report each point that it has reached once that is saved."""
    jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

    jaxde.storage.checkpoint._PAUSE_FACTOR = 0
    synchronise = os.fsync
    os.fsync = lambda file: (time.sleep(0.03), synchronise(file))  # So that kills land in writes.
    jaxde.execution.slices._LEAST_REPORTS = 200
    solve(checkpoint=path, runs=2, callback=lambda news: print(news.evaluations, flush=True))


@pytest.mark.long
def test_twenty_kills_lose_nothing_that_was_saved(tmp_path):
    path, rng, reached, torn = tmp_path / "job.npz", np.random.default_rng(0), 0, 0
    script = f"import runpy, sys; runpy.run_path({__file__!r})['victim'](*sys.argv[1:])"
    for _ in range(20):
        command = [sys.executable, "-c", script, path, tmp_path / "cache"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            first = int(process.stdout.readline())
            assert first > reached
            time.sleep(rng.uniform(0, 0.06))
            process.send_signal(signal.SIGKILL)
            reached = max([first, *map(int, process.stdout)])
        torn += (tmp_path / ".job.npz.partial").exists()
    assert torn > 0
    assert_same(solve(checkpoint=path, runs=2), solve(runs=2))


def generations(optimizer, state, count):
    for _ in range(count):
        x, state = optimizer.ask(state)
        state = optimizer.tell(state, cost(x))
    return state


@pytest.mark.long
def test_forty_generations_here_and_sixty_in_another_process(tmp_path):
    optimizer, path = jaxde.optimizer(SPACE, DE), tmp_path / "state.npz"
    jaxde.save_state(path, optimizer, generations(optimizer, optimizer.init(0), 40))
    script = f"""
import jaxde, runpy
here = runpy.run_path({__file__!r})
optimizer, path = jaxde.optimizer(here["SPACE"], here["DE"]), {str(path)!r}
state = here["generations"](optimizer, jaxde.load_state(path, optimizer), 60)
jaxde.save_state(path, optimizer, state)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert_same(jaxde.load_state(path, optimizer), generations(optimizer, optimizer.init(0), 100))
    with pytest.raises(jaxde.StorageError, match="space"):
        jaxde.load_state(path, jaxde.optimizer(SPACE | {"n": jaxde.Integer(0, 9, 3)}, DE))


def test_version_1_samples_still_resume(tmp_path):
    news = []
    resumed = solve(
        checkpoint=shutil.copy(SAMPLES / "checkpoint-1.npz", tmp_path),
        runs=70,
        callback=news.append,
    )
    assert news[0].fraction > 0.95
    assert_same(resumed, solve(runs=70))
    optimizer = jaxde.optimizer(SPACE, DE)
    states = jaxde.load_state(SAMPLES / "state-1.npz", optimizer), optimizer.init(0)
    # The file has the best design, but not which of its possible genes the run met.
    states = states[0], generations(optimizer, states[1], 5)
    assert_same(*(state.replace(best=None, asked=None) for state in states))


def rich_job(**options):
    """The default algorithm with all that it stores: an archive, axes, epsilon levels and trust."""
    space = SPACE | {"t": jaxde.Tour(np.arange(25).reshape(5, 5) % 7), "r": jaxde.Real(0, 1)}
    settings = {"algorithm": None, "runs": None, "constraints": lambda x, _: 0.5 - x["r"]}
    return solve(space=space, **settings | options)


@pytest.mark.long
def test_the_version_1_sample_of_the_default_algorithm_still_resumes(tmp_path):
    news = []
    result = rich_job(
        checkpoint=shutil.copy(SAMPLES / "checkpoint-auto-1.npz", tmp_path), callback=news.append
    )
    assert news[0].evaluations > 500
    assert (result.evaluations, result.feasible) == (1000, True)
    assert result.fun == cost(result.x) <= news[0].best
