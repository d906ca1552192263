import json
import subprocess
import sys
from typing import NamedTuple

import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache

from jaxde.cli import main

GLOBAL_SETTINGS = (
    "jax_enable_x64",
    "jax_compilation_cache_dir",
    "jax_persistent_cache_min_compile_time_secs",
)
MODEL = """
import jax.numpy as jnp
import jaxde

print("loading the model")


def cost(x):
    return jnp.array([3.0, 1.0])[x["metal"]] + (x["size"] - 2) ** 2


def broken(x):
    return x["colour"]


space = {"metal": jaxde.Categorical(["[red]steel", "\\x1b[2Jbrass"]), "size": jaxde.Real(0, 5)}
bar = jaxde.Problem(cost, space, constraints=lambda x: 3 - x["size"], optimum=2)
impossible = bar.replace(constraints=lambda x: 6 - x["size"])
mistyped = jaxde.Problem(broken, space)
quitting = jaxde.Problem(lambda x: __import__("sys").exit(0), space)
"""


class Completed(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def data(self):
        assert self.status in (0, 130), self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture(scope="session")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.py"
    path.write_text(MODEL)
    return path


@pytest.fixture(autouse=True)
def surroundings(monkeypatch, tmp_path, cache):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(cache))
    monkeypatch.setenv("JAXDE_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.delenv("JAXDE_TRACEBACK", raising=False)
    before = {name: getattr(jax.config, name) for name in GLOBAL_SETTINGS}
    compilation_cache.reset_cache()
    yield
    for name, value in before.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


@pytest.fixture
def command(capfd):
    """Runs `jaxde` in this process. Strings are split at spaces, and lists are taken whole."""

    def run(*parts):
        words = [
            word for part in parts for word in (part.split() if isinstance(part, str) else part)
        ]
        capfd.readouterr()
        return Completed(main(words), *capfd.readouterr())

    return run


@pytest.fixture
def python():
    """Starts Python processes, and ends any that a failing test leaves behind."""
    started = []

    def start(*arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([sys.executable, *arguments], **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
