import math
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde

SPACE = {"n": jaxde.Integer(-20, 20, 2), "c": jaxde.Categorical(3)}
OPTIONS = {"algorithm": jaxde.de(population_size=20), "max_evaluations": 303}


def plain(x):
    return float(math.fsum(x["n"] ** 2)) + [2, 0, 1][x["c"]]


def traceable(x):
    return (x["n"] ** 2).sum(-1) + jnp.array([2.0, 0, 1])[x["c"]]


@pytest.mark.parametrize(
    "objective",
    [
        jaxde.host(plain),
        jaxde.host(traceable, vectorized=True),
        jaxde.host(lambda x: plain(x), workers=2),
    ],
    ids=["plain", "vectorized", "workers"],
)
def test_a_host_function_gives_the_same_runs(objective):
    result = jaxde.minimize(objective, SPACE, runs=2, **OPTIONS)
    jax.tree.map(
        np.testing.assert_array_equal, result, jaxde.minimize(traceable, SPACE, runs=2, **OPTIONS)
    )


@pytest.mark.parametrize("traced", [False, True])
@pytest.mark.long
def test_no_call_on_a_padded_row_or_a_finished_run(traced):
    calls = []

    def solve():
        objective = jaxde.host(lambda x: calls.append(x) or plain(x))
        algorithm = jaxde.lshade(population_size=12)
        return jaxde.minimize(
            objective, SPACE, algorithm=algorithm, max_evaluations=203, target=1, runs=5
        )

    result = jax.block_until_ready(jax.jit(solve)() if traced else solve())
    assert len(set(result.evaluations.tolist())) > 1
    assert len(calls) == result.evaluations.sum()


def test_host_constraints_and_repair_beside_a_traced_objective():
    def repair(x, floor):
        x["c"] = 2
        return x

    result = jaxde.minimize(
        lambda x, floor: traceable(x),
        SPACE,
        args=(3,),
        constraints=jaxde.host(lambda x, floor: [floor - n for n in x["n"]]),
        repair=jaxde.host(repair),
        algorithm=jaxde.de(population_size=20),
        max_evaluations=1000,
    )
    assert (result.x["n"].tolist(), result.x["c"], result.fun) == ([3, 3], 2, 19)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_exception_reaches_the_caller_as_itself(workers):
    def failing(x):
        raise ZeroDivisionError(os.getpid())

    with pytest.raises(ZeroDivisionError) as caught:
        jaxde.minimize(jaxde.host(failing, workers=workers), SPACE, runs=2, **OPTIONS)
    assert (caught.value.args[0] == os.getpid()) == (workers == 1)


def test_ctrl_c_inside_the_function_keeps_the_best_of_whole_generations():
    values = []

    def interrupted(x):
        if len(values) == 130:
            raise KeyboardInterrupt
        values.append(plain(x))
        return values[-1]

    result = jaxde.minimize(jaxde.host(interrupted), SPACE, **OPTIONS)
    assert (result.status, result.evaluations) == (jaxde.Status.INTERRUPTED, 120)
    assert result.fun == min(values[:120])


def test_a_function_may_reuse_its_output_buffer():
    buffer = np.zeros(2)

    def floor(x):
        buffer[:] = 3 - x["n"]
        return buffer

    result = jaxde.minimize(jaxde.host(plain), SPACE, constraints=jaxde.host(floor), **OPTIONS)
    assert result.feasible
    assert (result.x["n"] >= 3).all()


def test_large_whole_values_stay_apart_unless_single_precision_is_asked_for():
    objective = jaxde.host(lambda x: 10**9 + 2 - int(x["c"]))
    assert jaxde.minimize(objective, SPACE, **OPTIONS).fun == 10**9
    with pytest.warns(UserWarning, match="float32 rounds"):
        jaxde.minimize(objective, SPACE, precision="single", **OPTIONS)
