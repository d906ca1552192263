import itertools

import numpy as np
import pytest

import jaxde
from jaxde_problems import InputError, flow_shop, knapsack, load, qap
from jaxde_problems.combinatorial.knapsacks import exchange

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


def test_a_qaplib_file_and_its_solution(tmp_path):
    (tmp_path / "small.dat").write_text(QAP)
    problem = load(tmp_path / "small.dat")
    assert problem.objective(np.array([1, 2, 0]), *problem.args) == 2 * (1 * 7 + 2 * 5 + 3 * 4)
    assert (problem.optimum, problem.reading) == (None, "3 items to assign, from a QAPLIB file")
    for solution, optimum in {
        "3 58\n2 3 1": 58,
        "3 58\n3 1 2": 58,
        "3 57\n2 3 1": None,
        "?": None,
    }.items():
        (tmp_path / "small.sln").write_text(solution)
        assert load(tmp_path / "small.dat").optimum == optimum
    (tmp_path / "short.dat").write_text(QAP[:-2])
    with pytest.raises(InputError, match="have 18 numbers, not 17"):
        load(tmp_path / "short.dat")


def test_the_public_qaplib_files(public_data):
    assert [load(public_data / f"qaplib/{n}.dat").optimum for n in ("nug12", "nug30")] == [
        578,
        6124,
    ]


def test_costs_beyond_32_bits_stay_exact(quick_compiling):
    problem = qap([[0, 10**6 + 1], [0, 0]], [[0, 10**6 + 3], [10**6 + 1, 0]])
    assert jaxde.solve(problem, jaxde.de(), max_evaluations=40).fun == (10**6 + 1) ** 2


@pytest.mark.parametrize("seed", range(6))
def test_an_exchange_is_the_best_that_fits(seed):
    random = np.random.default_rng(seed)
    (profits, weights), bits = random.integers(1, 50, (2, 12)), random.integers(0, 2, 12)
    capacity = bits @ weights + 7
    new = np.asarray(exchange(bits, *knapsack(profits, weights, capacity).args))
    pairs = itertools.product(np.flatnonzero(bits), np.flatnonzero(1 - bits))
    gains = [profits[j] - profits[i] for i, j in pairs if weights[j] - weights[i] <= 7]
    assert (new - bits) @ profits == max([0, *gains])
    assert new @ weights <= capacity


def test_weights_of_ten_digits_are_exact_without_x64(quick_compiling):
    weights = 10**10 - np.array([0, 1, 2, 3])
    problem = knapsack([9, 7, 3, 1], weights, 2 * 10**10 - 3)
    assert jaxde.solve(problem, jaxde.bede(), max_evaluations=200).x.tolist() in (
        [1, 0, 0, 1],
        [0, 1, 1, 0],
    )
    with pytest.raises(ValueError, match='needs precision="double"'):
        jaxde.solve(problem, precision="single")
