import jax
import numpy as np
import pytest

from jaxde_problems.files import tsplib_library


@pytest.fixture(autouse=True)
def offline_and_strict(monkeypatch, tmp_path):
    """No test reaches the real mirror or the user's folders, and none broadcasts across ranks."""
    monkeypatch.setattr(tsplib_library, "MIRROR", "nowhere://")
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.delenv("JAXDE_DATA_DIR", raising=False)
    with jax.numpy_rank_promotion("raise"):
        yield


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def call():
    """One of a problem's functions, compiled, at a design or with `many` at a stack of them."""

    def run(problem, x, role="objective", many=False, **key):
        def one(x, args):
            return getattr(problem, role)(x, *args, **key)

        return np.asarray(jax.jit(jax.vmap(one, (0, None)) if many else one)(x, problem.args))

    return run
