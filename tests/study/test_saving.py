from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pytest

import jaxde
from jaxde.storage import files as storage
from jaxde.study import Study, load, records, save

SAMPLES = Path(__file__).parent / "samples"


class Beam(NamedTuple):
    width: Any
    depth: Any


def assert_same(first, second):
    assert jax.tree.structure(first) == jax.tree.structure(second)
    assert first.settings == second.settings
    for a, b in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        np.testing.assert_array_equal(a, b, strict=True)


def test_any_nesting_comes_back_at_full_precision(made, tmp_path):
    third, bits = np.array([1 / 3, 2 / 3]), np.eye(2, dtype=np.int8)
    x = {"a": [third, (bits, None)], "b": {3: third + 1, 10: third + 2}, "c": {(1, "k"): bits}}
    result = made([np.nan, 1e-300], x=x, maximize=True, settings={"key": 7})
    save(tmp_path / "result", result)
    assert_same(load(tmp_path / "result"), result)
    save(tmp_path / "result", result.run(1))
    assert_same(load(tmp_path / "result"), result.run(1))


def test_other_nodes_become_dicts_unless_the_space_is_given(made, tmp_path):
    result, path = made([1.0], x=[Beam(np.array([2.0]), np.array([3.0]))]), tmp_path / "r.npz"
    space = [Beam(jaxde.Real(0, 5), jaxde.Real(0, 5))]
    save(path, result)
    assert load(path).x == [{"width": 2, "depth": 3}]
    assert_same(load(path, like=space), result)
    with pytest.raises(ValueError, match="like has the variables"):
        load(path, like={"width": jaxde.Real(0, 5)})
    save(path, Study({"p": {"a": result}}))
    assert_same(load(path, like={"p": space}).results["p"]["a"], result)


def test_a_study_keeps_its_names_order_and_goals(hostile, tmp_path):
    (problem,) = hostile.problems
    stopped = jaxde.Status.INTERRUPTED
    study = Study(hostile.results, targets={problem: 2}, success_gap=0.1, stopped=stopped)
    save(tmp_path / "s.npz", study)
    loaded = load(tmp_path / "s.npz")
    assert (repr(loaded), records(loaded)) == (repr(study), records(study))
    assert loaded.success_gap == 0.1 and loaded.stopped is stopped


def test_files_of_version_1_open_whole():
    """Three runs that maximise `price[metal] - sum((size - 1) ** 2)`, by de with seed 5."""
    study, result = load(SAMPLES / "study-1.npz"), load(SAMPLES / "result-1.npz")
    assert (study.problems, study.algorithms) == (["bar"], ["slow", "fast"])
    assert (study.targets, study.success_gap, study.stopped) == ({"bar": 2.9}, 1e-6, None)
    assert_same(study.results["bar"]["fast"], result)
    (size,), metal = result.x["shape"], result.x["metal"]
    assert type(result.x["shape"]) is tuple and result.maximize
    expected = np.array([1.0, 3.0])[metal] - ((size - 1) ** 2).sum(axis=1)
    np.testing.assert_allclose(result.fun, expected, rtol=1e-14)
    np.testing.assert_array_equal(result.history[:, -1], result.fun)
    assert result.history_evaluations.tolist() == [[20, 110, 200]] * 3
    settings = result.settings
    assert (settings["key"], settings["algorithm"]["f"]) == (5, 0.5)
    assert settings["versions"]["jaxde"] == "0.1.0"
    row = records(result)[0]
    assert [row[k] for k in ("x.metal", "evaluations", "generations")] == ["brass", 200, 10]
    assert [row[k] for k in ("violation", "restarts", "moves")] == [0, 0, 0]
    assert (row["status"], row["outcome"]) == ("budget_spent", "feasible")


def test_other_files_are_refused_by_name(tmp_path, monkeypatch, made):
    path = tmp_path / "r.npz"
    path.write_bytes((SAMPLES / "result-1.npz").read_bytes()[:-200])
    with pytest.raises(jaxde.StorageError, match=r"r\.npz is damaged"):
        load(path)
    for kind, message in [("checkpoint", "is a jaxde checkpoint"), ("result", "it lacks")]:
        storage.write_arrays(path, kind, {}, {})
        with pytest.raises(jaxde.StorageError, match=message):
            load(path)
    with monkeypatch.context() as patch:
        patch.setattr(storage, "VERSION", storage.VERSION + 1)
        save(path, made([1.0]))
    with pytest.raises(jaxde.StorageError, match="upgrade jaxde"):
        load(path)
