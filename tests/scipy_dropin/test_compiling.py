"""Which functions are compiled, and that compiling never changes what a function means."""

import functools
import math
import random

import jax
import jax.monitoring
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde.scipy._function import Function

CENTRE = 0.5
COUNT = 0
DATA = np.array([0.25, 0.75])
GENERATOR = np.random.default_rng(0)
LOG = []


def bowl(x, centre):
    return jnp.sum((x - centre) ** 2) + 1


def global_bowl(x):
    return bowl(x, CENTRE)


def accumulating(x):
    total = 0
    for i in range(len(x)):
        total += math.pi * x[i]
    return total


def counting(x):
    global COUNT
    COUNT += 1
    return x[0]


def logging(x):
    LOG.append(x)
    return x[0]


def extending(x, log=LOG):
    log += [x]
    return x[0]


def guarded(x):
    try:
        return float(x[0])
    except TypeError:
        return x[1]


@functools.wraps(jnp.sum)
def disguised(x):
    return logging(x)


class Model:
    def __call__(self, x):
        return logging(x)


def is_compiled(function, *args):
    wrapped = Function(function, args)
    wrapped.compile_if_safe(np.linspace(-1, 1, 60).reshape(30, 2))
    return wrapped.program is not None


@pytest.mark.parametrize(
    "call",
    [
        (global_bowl,),
        (accumulating,),
        (functools.partial(bowl, centre=DATA),),
        (lambda x: np.sum((x - DATA) ** 2),),
        (lambda x: jnp.linalg.norm(jax.nn.relu(jnp.add(x, 1))),),
        (lambda x, n, name: sum(x[i] for i in range(n)) * len(name), 2, "ab"),
        (jax.jit(lambda x: np.random.rand() * x[0]),),
    ],
)
def test_pure_functions_are_compiled(call):
    assert is_compiled(*call)


@pytest.mark.parametrize(
    "call",
    [
        (counting,),
        (logging,),
        (extending,),
        (guarded,),
        (disguised,),
        (Model(),),
        (jaxde.host(global_bowl),),
        (lambda x: x[0] + np.random.rand(),),
        (lambda x: x[0] + random.random(),),
        (lambda x: x[0] + GENERATOR.normal(),),
        (lambda x, generator: x[0] + generator.normal(), GENERATOR),
        (lambda x, note: note(x) or x[0], LOG.append),
        (lambda x: sum(logging(x) for _ in range(2)),),
        (lambda x: np.negative(DATA, out=DATA)[0] * x[0],),
        (lambda x: jax.pure_callback(np.sum, x[0], x, vmap_method="sequential"),),
        (lambda x: print(x) or x[0],),
        (lambda x: jax.debug.print("{}", x) or x[0],),
        (lambda x: x[0] if isinstance(x, np.ndarray) else x[1],),
        (lambda x: x[0] if x[0] > 0 else x[1],),
        (lambda x: np.cos(x).sum(),),
    ],
)
def test_other_functions_are_neither_compiled_nor_disturbed(call, capsys):
    assert not is_compiled(*call)
    assert (COUNT, LOG, DATA[0], capsys.readouterr().out) == (0, [], 0.25, "")


def test_every_path_makes_the_same_search(ours):
    solve = functools.partial(ours, args=(0.3,), polish=False, maxiter=5)
    plain = solve(jaxde.host(lambda x, centre: np.sum((x - centre) ** 2) + 1))
    for result in (solve(bowl), solve(jax.jit(bowl)), solve(bowl, callback=lambda x, c: None)):
        np.testing.assert_allclose(result.population, plain.population, rtol=1e-12)
        np.testing.assert_allclose(result.population_energies, plain.population_energies, 1e-12)
        assert (result.nit, result.nfev) == (plain.nit, plain.nfev) == (5, 180)


def test_a_compiled_loop_converges_where_plain_calls_do(ours):
    compiled = ours(bowl, args=(0.3,), tol=1e-9)
    plain = ours(lambda x: float(np.sum((x - 0.3) ** 2) + 1), tol=1e-9)
    assert compiled.success and compiled.nit == plain.nit


def test_a_compiled_vectorized_objective(ours):
    result = ours(
        lambda x: jnp.sum((x - 0.3) ** 2, axis=0),
        vectorized=True,
        updating="deferred",
        polish=False,
    )
    assert result.x == pytest.approx([0.3, 0.3], abs=1e-12) and result.nfev == result.nit + 1


def test_other_numbers_compile_nothing_and_are_never_stale(ours, compilations, monkeypatch):
    ours(bowl, args=(0.3,))
    ours(global_bowl)
    compilations.clear()
    result = ours(bowl, args=(-1.0,), rng=5, maxiter=77, tol=1e-5, mutation=0.6, recombination=1)
    assert result.x == pytest.approx([-1, -1], abs=1e-6)
    monkeypatch.setitem(globals(), "CENTRE", 1.5)
    result = ours(global_bowl, bounds=[(0, 3)] * 2, tol=1e-9, polish=False)
    assert result.x == pytest.approx([1.5, 1.5], abs=1e-3)
    assert compilations == []
    jax.jit(lambda: jnp.zeros(1) + 1)()
    assert compilations


def test_an_array_changed_in_place_is_never_stale(ours):
    centre = np.zeros(2)
    for value in (1, -1):
        centre[:] = value
        result = ours(lambda x: bowl(x, centre), tol=1e-9, polish=False)
        assert result.x == pytest.approx(centre, abs=1e-3)


def test_a_number_inside_a_nested_program_is_never_stale():
    def first_value(factor):
        function = Function(jax.jit(lambda x: jax.lax.cond(x[0] > 0, lambda: factor, lambda: 0.0)))
        function.compile_if_safe(np.ones((30, 2)))
        with jax.enable_x64():
            return float(function.program(np.ones((30, 2)))[0, 0])

    assert [first_value(2.0), first_value(3.0)] == [2, 3]


def test_a_callback_may_change_what_the_objective_reads(ours):
    offset = np.zeros(1)

    def lower(x, convergence):
        offset[0] -= 10

    result = ours(
        lambda x: bowl(x, 0.3) + offset[0], callback=lower, maxiter=3, tol=0, polish=False
    )
    assert -19 <= result.fun < -18


def test_large_objectives_are_evaluated_in_batches():
    data, x = np.ones(2**19), np.linspace(0, 1, 60).reshape(30, 2)
    function = Function(lambda x, data: jnp.mean(jnp.abs(data * x[0])), (data,))
    function.compile_if_safe(x)
    with jax.enable_x64():
        np.testing.assert_allclose(function.program(x)[:, 0], x[:, 0])


def test_the_callers_precision_is_left_alone(ours):
    before, seen = jnp.zeros(1).dtype, set()

    def objective(x):
        seen.add((type(x), x.dtype, jnp.zeros(1).dtype))
        return float(x @ x)

    ours(objective, maxiter=2, callback=lambda x, convergence: objective(x) < 0)
    assert seen == {(np.ndarray, np.dtype(float), before)}
    result = ours(bowl, args=(0.3,), maxiter=2)
    assert result.x == pytest.approx([0.3, 0.3], abs=1e-7) and result.x.dtype == float
    assert jnp.zeros(1).dtype == before
