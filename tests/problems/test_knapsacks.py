import csv
import itertools
from fractions import Fraction

import jax
import numpy as np
import pytest

import jaxde
from jaxde_problems import InputError, knapsack, load
from jaxde_problems.combinatorial.knapsacks import exchange, refill


def contents(problem):
    (items,) = problem.args
    return items.profits.tolist(), items.weights.ravel()[items.rank].tolist(), int(items.capacity)


def by_dynamic_programming(problem):
    profits, weights, capacity = contents(problem)
    best = np.zeros(capacity + 1, int)
    for profit, weight in zip(profits, weights, strict=True):
        if weight <= capacity:
            best[weight:] = np.maximum(best[weight:], best[: capacity + 1 - weight] + profit)
    return best[-1]


@pytest.mark.parametrize(("name", "optimum"), [("kp1", 1042), ("kp2", 3119), ("kp3", 26559)])
def test_the_papers_instances_have_its_optima(name, optimum):
    assert by_dynamic_programming(load(name)) == load(name).optimum == optimum


@pytest.mark.parametrize("size", [1, 7, 64, 500])
def test_repair_and_refill_match_a_loop_over_the_items(size, call):
    random = np.random.default_rng(size)
    profits, weights = random.integers(1, 1000, (2, size))
    capacity = weights.sum() // 3
    problem = knapsack(profits, weights, capacity)
    choices = (random.random((40, size)) < random.random((40, 1))).astype(np.int32)
    repaired = call(problem, choices, "repair", many=True)
    refilled = call(problem.replace(improve=refill), repaired, "improve", many=True)
    order = np.argsort(-profits / weights, kind="stable")
    for bits, after_repair, after_refill in zip(choices, repaired, refilled, strict=True):
        for item in order[::-1]:
            bits[item] &= bits @ weights <= capacity
        assert bits.tolist() == after_repair.tolist()
        for item in order:
            bits[item] |= bits @ weights + weights[item] <= capacity
        assert bits.tolist() == after_refill.tolist()


@pytest.mark.parametrize(
    ("weights", "capacity", "packed"),
    [
        ([0.1, 0.2, 0.4], 0.3, [1, 1, 0]),
        ([0, 5, 1e14], 0, [1, 0, 0]),
        ([0.0, 0.5, 1 / 3], 0, [1, 0, 0]),
        ([np.pi, 4, 5], np.pi, [1, 0, 0]),
        ([0.5, 0.5 + 1e-12, 2], 1, [1, 0, 0]),
        ([1, 2, 3], 1e30, [1, 1, 1]),
        ([1 / 3, np.e, np.pi], 100, [1, 1, 1]),
    ],
)
def test_what_fits_is_decided_without_rounding(weights, capacity, packed, call):
    problem = knapsack([1, 1, 1], weights, capacity)
    assert call(problem, np.ones(3, np.int32), "repair").tolist() == packed


def test_real_weights_never_pass_the_capacity(call):
    random = np.random.default_rng(0)
    weights = random.random(200)
    problem = knapsack(weights + 0.1, weights, 20.0)
    repaired = call(problem, random.integers(2, size=(30, 200)), "repair", many=True)
    for bits in call(problem, repaired, "improve", many=True):
        assert 19.5 < sum(map(Fraction, weights[bits == 1])) <= 20


def test_large_whole_numbers_are_exact_or_refused(call):
    bits = np.ones(2, np.int32)
    assert call(knapsack([2.0**24, 1], [1, 1], 2), bits) == 2**24 + 1
    wide = knapsack([2**40, 1], [2**40, 1], 2**40)
    with pytest.raises(OverflowError, match="jax_enable_x64"):
        call(wide, bits)
    with jax.enable_x64():
        assert call(wide, bits) == 2**40 + 1
        assert call(wide, bits, "repair").tolist() == [1, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1], 1), "one length"),
        (([1], [-1], 1), "weight 0 is -1"),
        (([np.nan], [1], 1), "profit 0 is nan"),
        (([1], [1], -1), "capacity"),
        ((["a"], [1], 1), "real numbers"),
    ],
)
def test_bad_items_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        knapsack(*arguments)


PLAIN = "3 10\n5 4\n6 5\n7 6\n"
BLOCK = "one\nn 3\nc 10\nz 12\ntime 0.00\n1,5,4,1\n2,6,5,0\n3,7,6,1\n-----\n\n"
BLOCKS = BLOCK.replace("one", "two").replace("z 12", "z 99") + BLOCK


@pytest.mark.parametrize(
    ("content", "options", "optimum"),
    [
        (PLAIN, {}, None),
        (PLAIN, {"kind": "knapsack"}, None),
        (PLAIN.replace("\n", "\r\n") + "1 0 1", {}, 12),
        (PLAIN + "1 1 1", {}, None),
        (PLAIN.replace("10", "11") + "0 1 1", {"capacity": 10}, None),
        (PLAIN.replace("3 10", "\n3\n10\n"), {}, None),
        (BLOCK, {}, 12),
        (BLOCK.replace(",", ";").replace("\n", ";;\n"), {}, 12),
        (BLOCKS, {"instance": 2}, 12),
        (BLOCKS, {"instance": "TWO"}, None),
        ("5 4\n6 5\n7 6\n", {"kind": "knapsack", "capacity": 10}, None),
        ("Weight (kg);Item;Value\n4;a;5\n5;b;6\n6;c;7\n", {"capacity": 10}, None),
    ],
)
def test_every_layout_gives_the_same_items(content, options, optimum, saved):
    problem = load(saved(content, "items"), **options)
    assert (contents(problem), problem.optimum) == (([5, 6, 7], [4, 5, 6], 10), optimum)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (PLAIN[:-4], {}, "line 3: line 1 announces 3 items, but there are 2"),
        (PLAIN[:-3], {}, "line 4: expected profit, weight"),
        (PLAIN.replace("6 5", "6 -5"), {}, "line 3: '-5' is negative"),
        (PLAIN.replace("6 5", "nan 5"), {}, "line 3: 'nan' is not a number"),
        (PLAIN.replace("3 10", "1000000000 10"), {}, "line 1: .* limit"),
        (PLAIN, {"instance": 1}, "--instance .* does not apply"),
        (PLAIN, {"capacity": -1}, "capacity is -1"),
        (BLOCKS, {}, "2 instances; choose one with --instance"),
        (BLOCKS, {"instance": 3}, "none of them '3'"),
        (BLOCK.replace("2,6,5,0\n", ""), {}, "line 7: n is 3"),
        (BLOCK.replace("2,6", "1,6"), {}, "line 7: the id 1 is repeated"),
        ("profit,weight\n1,2\n", {}, "needs --capacity"),
    ],
)
def test_bad_files_name_the_line_or_the_flag(content, options, message, saved):
    with pytest.raises(InputError, match=message):
        load(saved(content, "items"), **options)


@pytest.mark.parametrize("folder", ["knapsack", "knapsack/kplib", "knapsack/pisinger_csv"])
def test_public_files_have_their_listed_optima(folder, public_data):
    checked = 0
    lines = (public_data / folder / "optima.csv").read_text().split()
    for name, optimum in csv.reader(lines[1:30]):
        if folder.endswith("csv"):
            problem = load(public_data / folder / "knapPI_1_50_1000.csv", instance=name)
        elif (public_data / folder / name).exists() and "." not in optimum:
            problem = load(public_data / folder / name)
        else:
            continue
        assert by_dynamic_programming(problem) == int(optimum)
        assert problem.optimum == (int(optimum) if name.startswith("knapPI") else None)
        checked += 1
    assert checked >= 3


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


def test_weights_of_ten_digits_are_exact_without_x64():
    weights = 10**10 - np.array([0, 1, 2, 3])
    problem = knapsack([9, 7, 3, 1], weights, 2 * 10**10 - 3)
    packed = jaxde.solve(problem, jaxde.bede(), max_evaluations=200).x.tolist()
    assert packed in ([1, 0, 0, 1], [0, 1, 1, 0])
    with pytest.raises(ValueError, match='needs precision="double"'):
        jaxde.solve(problem, precision="single")
