"""A saved job belongs to its data, and a failing disk loses no result."""

import dataclasses
import errno
import functools
import threading

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import jaxde
from jaxde.storage import journals

SPACE, table = jaxde.Real(-5, 5, 2), np.zeros(2)
solve = functools.partial(jaxde.minimize, space=SPACE, algorithm=jaxde.de(), max_evaluations=100)


@dataclasses.dataclass
class Model:
    centre: float

    def __call__(self, x):
        return ((x - self.centre) ** 2).sum()


def about(x, data):
    values = data.toarray() if scipy.sparse.issparse(data) else getattr(data, "centre", data)
    return ((x - np.mean(np.asarray(values))) ** 2).sum()


def about_the_table(x):
    return ((x - table) ** 2).sum()


def with_global(c):
    table[:] = c
    return about_the_table, ()


PROBLEMS = {
    "DataFrame": lambda c: (about, (pd.DataFrame({"a": [c, c], "b": [0.0, 1.0]}),)),
    "Series": lambda c: (about, (pd.Series([c, 2.0]),)),
    "sparse": lambda c: (about, (scipy.sparse.csr_array([[c, 1.0]]),)),
    "object": lambda c: (about, (Model(c),)),
    "attribute": lambda c: (Model(c), ()),
    "method": lambda c: (Model(c).__call__, ()),
    "closure": lambda c: (lambda x: about(x, c), ()),
    "whole": lambda c: (lambda x, own=int(c): about(x, own), ()),
    "partial": lambda c: (functools.partial(about, data=np.full(3, c)), ()),
    "global": with_global,
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_host_function_with_other_data_is_another_job(tmp_path, name):
    def job(c, **options):
        function, args = PROBLEMS[name](c)
        return solve(jaxde.host(function), args=args, **options)

    first = job(1.0, checkpoint=(path := tmp_path / "a.npz"), keep_state=True)
    before = path.read_bytes()
    with pytest.raises(jaxde.StorageError, match="another job"):
        job(3.0, checkpoint=path)
    with pytest.raises(ValueError, match="another job"):
        job(3.0, resume=first, max_evaluations=200)
    assert path.read_bytes() == before
    assert job(1.0, checkpoint=path).fun == first.fun


def counting(calls, centre=1.0, fail_at=None, pause=0.0):
    def objective(x):
        if len(calls) == fail_at:
            raise KeyError("the licence server is down")
        calls.append(pause)
        return ((x - centre) ** 2).sum()

    return jaxde.host(objective)


@pytest.mark.parametrize("fail_at", [5, 50])
def test_a_broken_job_goes_on_only_with_its_own_data(tmp_path, fail_at):
    calls, path = [], tmp_path / "a.npz"
    with pytest.raises(KeyError):
        solve(counting(calls, fail_at=fail_at), checkpoint=path)
    with pytest.raises(jaxde.StorageError, match="centre"):
        solve(counting([], centre=2.0), checkpoint=path)
    with pytest.warns(UserWarning, match="fail_at has changed"):
        result = solve(counting(calls), checkpoint=path)
    assert len(calls) == result.evaluations == 100


def test_a_change_that_does_not_matter_costs_one_call(tmp_path):
    calls, path = [], tmp_path / "a.npz"
    first = solve(counting(calls), checkpoint=path)
    assert (solve(counting(calls), checkpoint=path).fun, len(calls)) == (first.fun, 100)
    assert (solve(counting(calls, pause=0.5), checkpoint=path).fun, len(calls)) == (first.fun, 101)


@pytest.mark.long
@pytest.mark.parametrize("noisy", [False, True])
def test_a_jax_function_that_differs_only_near_its_optimum_is_another_job(tmp_path, noisy):
    def job(depth):
        def objective(x, key=None):
            noise = 0 if key is None else depth * jax.random.normal(key)
            return (x**2).sum() - depth * ((x**2).sum() < 0.01) + noise

        return solve(objective, checkpoint=tmp_path / "a.npz", max_evaluations=2000, noisy=noisy)

    assert job(1.0).fun == job(1.0).fun
    with pytest.raises(jaxde.StorageError, match="objective"):
        job(2.0)


@pytest.fixture
def disk(monkeypatch):
    """It is full once it has an entry."""
    full, save, line = [], np.savez, journals.line_of

    def unless_full(write, *arguments, **options):
        if full:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(*arguments, **options)

    monkeypatch.setattr(np, "savez", functools.partial(unless_full, save))
    monkeypatch.setattr(journals, "line_of", functools.partial(unless_full, line))
    return full


@pytest.mark.parametrize("failing", [False, True])
def test_a_full_disk_costs_neither_the_result_nor_the_functions_error(tmp_path, disk, failing):
    calls = []

    def objective(x):
        calls.append(x)
        if len(calls) == 45:
            disk.append(True)
        return 1 / (len(calls) != 70 * failing) * (x**2).sum()

    with pytest.warns(UserWarning, match=r"a\.npz: No space left"):
        try:
            result = solve(jaxde.host(objective), checkpoint=tmp_path / "a.npz")
        except ZeroDivisionError as error:
            result = error.result
    assert result.evaluations == (69 if failing else 100)
    disk.clear()
    spent = len(calls)
    assert solve(jaxde.host(objective), checkpoint=tmp_path / "a.npz").evaluations == 100
    assert len(calls) - spent <= 56


def test_a_full_disk_costs_a_compiled_job_nothing(tmp_path, disk):
    disk.append(True)
    with pytest.warns(UserWarning, match=r"a\.npz"):
        assert solve(Model(1.0), checkpoint=tmp_path / "a.npz").evaluations == 100
    assert not [*tmp_path.iterdir()]


def test_a_second_job_is_kept_off_a_checkpoint_in_use(tmp_path, monkeypatch):
    """Even before the first has saved anything."""
    path, waiting, going = tmp_path / "a.npz", threading.Event(), threading.Event()
    save = np.savez

    def slow_save(*arguments, **options):
        waiting.set()
        going.wait(60)
        save(*arguments, **options)

    monkeypatch.setattr(np, "savez", slow_save)
    first = threading.Thread(target=solve, args=(Model(1.0),), kwargs={"checkpoint": path})
    first.start()
    try:
        assert waiting.wait(60)
        with pytest.raises(jaxde.StorageError, match="in use by another job"):
            solve(Model(2.0), checkpoint=path)
    finally:
        going.set()
        first.join()
    assert solve(Model(1.0), checkpoint=path).fun == solve(Model(1.0)).fun
    assert [*tmp_path.iterdir()] == [path]
