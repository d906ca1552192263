import jax
import numpy as np
import pytest

import jaxde
from jaxde.execution.runners import CompiledRunner

BOX = jaxde.Real(-5, 5, 2)


def sphere(x):
    return (x**2).sum()


@pytest.mark.parametrize(
    ("option", "hint"),
    {
        "maxiter": "max_evaluations",
        "popsize": r"auto\(population_size",
        "population_size": r"auto\(population_size",
        "tol": "tolerance",
        "workers": r"jaxde\.host",
        "max_evaluation": "did you mean max_evaluations",
    }.items(),
)
def test_an_unknown_option_gets_a_hint(option, hint):
    with pytest.raises(TypeError, match=f"no option '{option}'; .*{hint}"):
        jaxde.minimize(sphere, BOX, **{option: 1})


def test_more_precision_is_not_advised_where_it_is_on(x64):
    for space in (jaxde.Real(-1e308, 1e308), jaxde.Integer(0, 10**20), jaxde.Integer(0, 2**40)):
        with pytest.raises(ValueError, match="variable 'x'") as caught:
            jaxde.optimizer(space)
        assert "x64" not in str(caught.value)


@pytest.mark.parametrize("filler", [np.inf, np.nan])
def test_the_diagonal_of_distances_may_hold_anything(filler):
    tour = jaxde.Problem(sum, jaxde.Tour([[filler, 2], [2, filler]])).space
    assert (tour.distances.tolist(), tour.directed) == ([[0, 2], [2, 0]], False)


def test_running_out_of_memory_names_remedies(monkeypatch):
    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 1 bytes.")

    monkeypatch.setattr(CompiledRunner, "prepare", exhausted)
    with pytest.raises(MemoryError, match="smaller population_size"):
        jaxde.minimize(sphere, BOX, algorithm=jaxde.de())


def test_the_drop_in_refuses_a_range_that_overflows():
    largest = np.finfo(float).max
    with pytest.raises(ValueError, match=r"x\[1\] overflows"):
        jaxde.scipy.differential_evolution(sphere, [(0, 1), (-largest, largest)])
