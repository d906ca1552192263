"""A `Choice` that holds variables."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import study

KERNEL = jaxde.Choice(["linear", {"name": "poly", "degree": jaxde.Integer(2, 4)}])
MODEL = jaxde.Choice(
    [
        {"kind": "svm", "c": jaxde.Real(0, 9), "kernel": KERNEL},
        {"kind": "tree", "order": jaxde.Permutation(3), "prune": None},
        None,
    ]
)
SPACE = {"model": MODEL, "rate": jaxde.Real(0, 1)}
JOB = {"algorithm": jaxde.de(population_size=20), "max_evaluations": 600}
BEST = {"model": {"kind": "svm", "c": 4.0, "kernel": {"name": "poly", "degree": 3}}, "rate": 0.0}


def cost(x):
    if (model := x["model"]) is None:
        return 9 + x["rate"]
    if model["kind"] == "tree":
        assert model.keys() == {"kind", "order", "prune"}
        return 5 + model["order"][0] + x["rate"]
    assert model.keys() == {"kind", "c", "kernel"}
    misfit = 1 if model["kernel"] == "linear" else abs(model["kernel"]["degree"] - 3)
    return abs(model["c"] - 4) / 4 + misfit + x["rate"]


@pytest.fixture(scope="module")
def result():
    return jaxde.minimize(jaxde.host(cost, record=True), SPACE, runs=2, **JOB)


def test_a_plain_function_gets_the_chosen_branch(result):
    best, rows = result.best(), result.evaluated
    assert best.fun == cost(best.x) < 0.05 and best.describe()["model"]["kernel"]["degree"] == 3
    designs = ({"model": model, "rate": rate} for model, rate in zip(*rows.x.values(), strict=True))
    assert [*map(cost, designs)] == rows.fun.tolist()
    assert "order" not in repr(best) and "degree" in repr(best)


def test_a_jax_function_does_too_and_a_repair_may_change_it():
    def repair(x):
        return x | {"model": BEST["model"]} if x["model"] is None else x

    result = jaxde.minimize(cost, SPACE, repair=repair, **JOB)
    assert result.x["model"] == BEST["model"] and result.fun < 0.05


def test_the_cache_ignores_the_other_branches():
    calls, space = [], jaxde.Choice([("a", jaxde.Integer(1, 3)), ("b", jaxde.Binary(2)), "c"])
    result = jaxde.minimize(
        jaxde.host(lambda x: calls.append(str(x)) or 1, cache=True), space, **JOB
    )
    assert len(calls) == len({*calls}) == 8 and result.status == jaxde.Status.EXHAUSTED


@pytest.mark.long
def test_a_start_is_one_design_or_a_list():
    for x0 in (BEST, [{"model": None, "rate": 1}, BEST]):
        assert jaxde.minimize(jaxde.host(cost), SPACE, x0=x0, **JOB).describe() == BEST
    with pytest.raises(ValueError, match="like none of the options"):
        jaxde.minimize(cost, SPACE, x0=BEST | {"model": {"kind": "net"}})
    with pytest.raises(ValueError, match=r"model\.svm\.c.*outside"):
        jaxde.minimize(cost, SPACE, x0=BEST | {"model": BEST["model"] | {"c": 10}})
    with pytest.raises(ValueError, match="cannot have a shape"):
        jaxde.minimize(cost, jaxde.Choice([jaxde.Real(0, 1), None], 2))


def test_files_keep_the_branches(result, tmp_path):
    study.save(file := tmp_path / "result.npz", result)
    for loaded in (study.load(file), study.load(file, like=SPACE)):
        assert loaded.describe() == result.describe() and repr(loaded.x) == repr(result.x)
    for row in study.records(result.evaluated):
        assert (row["x.model.svm.c"] is None) == (row["x.model.option"] != "svm")
    for suffix in ("json", "csv", "md"):
        study.export(tmp_path / f"result.{suffix}", result)
    assert "poly" in (tmp_path / "result.json").read_text()


@pytest.mark.long
def test_a_gradient_is_that_of_the_chosen_branch():
    space = jaxde.Choice([{"root": jaxde.Real(-9, -1)}, {"plain": jaxde.Real(-9, 9, 6)}])

    def smooth(x, centre):
        return (
            9 + jnp.nan_to_num(jnp.sqrt(x["root"]))
            if "root" in x
            else ((x["plain"] - centre) ** 2).sum()
        )

    least = jax.jit(
        lambda centre: jaxde.minimize(smooth, space, args=(centre,), max_evaluations=2000)
    )
    np.testing.assert_allclose(least(2.0).x["plain"], 2, atol=1e-4)
