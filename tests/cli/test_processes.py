"""What only a process of its own can show."""

import json
import os
import signal
import socket
import sys
import time
from pathlib import Path

import jax
import pytest

from jaxde.cli.runtime import configure_jax

JOB = ["--algorithm", "de", "--runs", "4", "--max-evaluations", "600", "--json"]
# JAX's CPU collectives would listen on the address of the machine's name.
ON_LOOPBACK = """
import functools, sys
from jaxlib import _jax
_jax.make_gloo_tcp_collectives = functools.partial(
    _jax.make_gloo_tcp_collectives, hostname="127.0.0.1"
)
from jaxde.cli import main
sys.exit(main())
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's folders or gloo")


def test_help_does_not_load_jax(python):
    code = (
        "import sys; from jaxde.cli import main\n"
        "for line in ('', '--help', '--version', 'run --help', 'compare -h', 'report -h'):\n"
        "    assert main(line.split()) == 0\n"
        "print({'jax', 'numpy', 'matplotlib'} & set(sys.modules))"
    )
    out, err = python("-c", code).communicate(timeout=60)
    assert (out.split()[-1], err) == ("set()", "")
    assert "compare" in out


@pytest.mark.long
def test_a_second_job_compiles_nothing(python, model, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "compiled")
    job = ("-m", "jaxde.cli", "run", f"{model}:bar", *JOB)
    first = python(*job).communicate(timeout=120)
    kept = {path: path.stat().st_mtime_ns for path in Path("compiled").glob("*-cache")}
    assert python(*job).communicate(timeout=120) == first
    assert first[1] == "loading the model\n"
    assert any("advance" in path.name for path in kept)
    assert kept == {path: path.stat().st_mtime_ns for path in Path("compiled").glob("*-cache")}


@linux
def test_the_cache_is_in_the_users_folder_if_that_can_be_written(monkeypatch, tmp_path):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    (tmp_path / "file").touch()
    for home, expected in [("home", str(tmp_path / "home/jaxde/compiled")), ("file", None)]:
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / home))
        configure_jax()
        assert jax.config.jax_compilation_cache_dir == expected


@posix
@pytest.mark.long
def test_ctrl_c_prints_the_best_so_far(python):
    runs, budget = 400 * (os.cpu_count() or 1), 10**9
    job = f"run sphere:200 -a de --runs {runs} --max-evaluations {budget} --checkpoint c.npz --json"
    process = python("-m", "jaxde.cli", *job.split())
    deadline = time.monotonic() + 120
    while not Path("c.npz").exists() and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=120)
    assert (process.returncode, err) == (130, "")
    data = json.loads(out)
    begun = [v for v, spent in zip(data["values"], data["evaluations"], strict=True) if spent]
    assert 0 < len(begun) < runs == len(data["values"])
    assert data["summary"]["mean"] == pytest.approx(sum(begun) / len(begun))
    assert data["best"]["value"] == pytest.approx(sum(x * x for x in data["best"]["x"]))


def in_two_processes(python, *arguments):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    shared = ("-c", ON_LOOPBACK, *arguments, "--coordinator", address, "--processes", "2")
    processes = [python(*shared, "--process-id", str(i), "--save", f"{i}/r.npz") for i in range(2)]
    return [(*process.communicate(timeout=120), process.returncode) for process in processes]


@linux
@pytest.mark.long
def test_two_processes_give_the_result_of_one(python, command, model):
    Path("0").mkdir()
    leader, other = in_two_processes(python, "run", f"{model}:bar", *JOB)
    assert (leader[2], other[2], other[0]) == (0, 0, ""), leader[1] + other[1]
    shared, alone = json.loads(leader[0]), command("run", [f"{model}:bar"], JOB).data
    assert shared["values"] == pytest.approx(alone["values"], rel=1e-12)
    assert shared["best"]["run"] == alone["best"]["run"]
    assert Path("0/r.npz").exists()


@linux
@pytest.mark.long
def test_a_mistake_in_one_process_stops_the_other(python):
    leader, other = in_two_processes(python, "run", "sphere")
    assert (leader[2], other[2]) == (1, 1)
    assert "folder does not exist" in leader[1] and "process 0 could not start" in other[1]
