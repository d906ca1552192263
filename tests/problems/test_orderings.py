import itertools

import numpy as np
import pytest

import jaxde
from jaxde_problems import InputError, flow_shop, load, qap

QAP = "3\n\n0 1 2\n1 0 3\n2 3 0\n\n0 5 4 5 0\n7 4 7 0\n"


def test_taillards_generator_and_the_makespan():
    problem, order = load("ta001"), np.random.default_rng(0).permutation(20)
    (times,) = problem.args
    assert (times[0, :3].tolist(), times.shape, problem.optimum) == ([54, 83, 15], (5, 20), 1278)
    free = np.zeros(6, int)
    for job, machine in itertools.product(order, range(5)):
        free[machine + 1] = max(free[machine], free[machine + 1]) + times[machine, job]
    assert problem.objective(order, times) == free[-1]
    with pytest.raises(InputError, match="a row for each machine"):
        flow_shop([1, 2])


def test_a_qaplib_file(saved):
    problem = load(saved(QAP, "small.dat"))
    assert problem.objective(np.array([1, 2, 0]), *problem.args) == 2 * (1 * 7 + 2 * 5 + 3 * 4)
    assert (problem.optimum, problem.reading) == (None, "3 items to assign, from a QAPLIB file")
    with pytest.raises(InputError, match="have 18 numbers, not 17"):
        load(saved(QAP[:-2], "short.dat"))


@pytest.mark.parametrize("columns", [None, "x,y"])
def test_a_table_is_refused_as_a_qaplib_file(columns, saved):
    with pytest.raises(InputError, match="line 1: a QAPLIB file begins with a size"):
        load(saved("x,y\n0,0\n3,4"), kind="qap", columns=columns)


@pytest.mark.parametrize(
    ("solution", "optimum"),
    [("3 58\n2 3 1", 58), ("3 58\n3 1 2", 58), ("3 57\n2 3 1", None), ("?", None)],
)
def test_a_solution_counts_if_it_costs_what_it_states(solution, optimum, saved):
    saved(solution, "small.sln")
    assert load(saved(QAP, "small.dat")).optimum == optimum


@pytest.mark.parametrize(("name", "optimum"), [("nug12", 578), ("nug30", 6124)])
def test_the_public_qaplib_files(name, optimum, public_data):
    assert load(public_data / f"qaplib/{name}.dat").optimum == optimum


def test_costs_beyond_32_bits_stay_exact():
    problem = qap([[0, 10**6 + 1], [0, 0]], [[0, 10**6 + 3], [10**6 + 1, 0]])
    assert jaxde.solve(problem, jaxde.de(), max_evaluations=40).fun == (10**6 + 1) ** 2
