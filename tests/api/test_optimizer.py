"""Ask and tell."""

import jax
import numpy as np
import pytest

import jaxde
from tests.helpers import long

SPACE = jaxde.Integer(-50, 50, 3)


def cost(x):
    return (x**2).sum(-1)


@pytest.mark.parametrize(
    "algorithm", [jaxde.de(population_size=20), long(jaxde.lshade(population_size=10))]
)
def test_stepping_by_hand_is_the_same_run_as_solve(algorithm):
    optimizer = jaxde.optimizer(SPACE, algorithm, max_evaluations=403, dtype=int)
    state, calls = optimizer.init(3), 0
    while not optimizer.done(state):
        x, state = optimizer.ask(state)
        x = np.asarray(x)[: int(optimizer.pending(state))]
        state, calls = optimizer.tell(state, cost(x)), calls + len(x)
    solved = jaxde.minimize(cost, SPACE, algorithm=algorithm, max_evaluations=403, key=3)
    assert calls == 403
    jax.tree.map(np.testing.assert_array_equal, optimizer.result(state), solved)
    late = optimizer.tell(state, np.full(algorithm.population_size, -1))
    jax.tree.map(np.testing.assert_array_equal, optimizer.result(late), solved)


def test_stepping_under_scan_and_vmap_with_constraints():
    optimizer = jaxde.optimizer(SPACE, jaxde.de(), max_evaluations=3000)

    def generation(state, _):
        x, state = optimizer.ask(state)
        return optimizer.tell(state, cost(x), constraints=2 - x), None

    def run(key):
        return optimizer.result(jax.lax.scan(generation, optimizer.init(key), length=100)[0])

    assert (jax.vmap(run)(jax.random.split(jax.random.key(0), 3)).x == 2).all()


@pytest.mark.long
def test_telling_equalities_is_the_same_run_as_solve():
    def balance(x):
        return x.sum(-1) - 7

    options = {"algorithm": jaxde.de(population_size=20), "max_evaluations": 600, "epsilon": True}
    optimizer = jaxde.optimizer(SPACE, dtype=int, **options)
    state = optimizer.init(0)
    while not optimizer.done(state):
        x, state = optimizer.ask(state)
        state = optimizer.tell(state, cost(x), equalities=balance(x))
    solved = jaxde.minimize(cost, SPACE, equalities=balance, **options)
    jax.tree.map(np.testing.assert_array_equal, optimizer.result(state), solved)


@pytest.mark.parametrize("shape", [(19,), (21,), (20, 1), ()])
def test_the_wrong_number_of_values(shape):
    optimizer = jaxde.optimizer(SPACE, jaxde.de(population_size=20), max_evaluations=403, dtype=int)
    with pytest.raises(ValueError, match="each of 20 designs"):
        optimizer.tell(optimizer.init(0), np.zeros(shape))


def test_whole_values_neither_wrap_nor_let_nan_win():
    optimizer = jaxde.optimizer(SPACE, jaxde.de(population_size=20), max_evaluations=403, dtype=int)
    state = optimizer.tell(optimizer.init(0), [np.nan, *range(5, 24)])
    assert optimizer.result(state).fun == 5
    with pytest.raises(ValueError, match="overflows"):
        optimizer.tell(state, np.full(20, 3 * 10**9))
