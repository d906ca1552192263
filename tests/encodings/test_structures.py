"""Orders, routes, subsets, shares and steps: valid by construction, and solved by the default."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxde
import jaxde_problems
from jaxde import Integer, Permutation, Real, Simplex, Subset, Tour
from jaxde.operators import orders
from jaxde.operators.reduction import reduced_distances
from tests.helpers import long, quick_for

RANDOM = np.random.default_rng(0)
ONE_WAY = RANDOM.integers(1, 99, (7, 7))
ORDERS = np.array([*itertools.permutations(range(7))])
ENDS = [
    {"start": 3},
    {"end": 3},
    {"start": 3, "end": 1},
    {"closed": False},
    {"closed": False, "start": 3},
    {"closed": False, "end": 3},
    {"closed": False, "start": 3, "end": 1},
]


def neighbours(kind, size=6):
    rows = jnp.tile(jnp.arange(size), (4000, 1))
    moved = orders.move_in_order(jax.random.key(0), rows, jnp.full(len(rows), kind))
    return {*map(tuple, moved.tolist())}


def test_each_kind_of_move_reaches_just_its_neighbours():
    line, pairs = [*range(6)], [*itertools.permutations(range(6), 2)]

    def inserted(i, j, length=1, turn=1):
        rest = line[:i] + line[i + length :]
        return (*rest[:j], *line[i : i + length][::turn], *rest[j:])

    swaps = {tuple({i: j, j: i}.get(n, n) for n in line) for i, j in pairs}
    reversals = {(*line[:i], *line[i : j + 1][::-1], *line[j + 1 :]) for i, j in pairs if i < j}
    blocks = {
        inserted(i, j, n, t)
        for i, j in pairs
        for n in line[1:]
        for t in (1, -1)
        if max(i, j) + n <= 6
    }
    assert neighbours(orders.SWAP) == swaps
    assert neighbours(orders.REVERSE) == reversals
    assert neighbours(orders.INSERT) == {inserted(i, j) for i, j in pairs}
    assert neighbours(orders.NEAR_INSERT) == {inserted(i, j) for i, j in pairs if abs(i - j) <= 3}
    assert neighbours(orders.SHORT_BLOCK) < neighbours(orders.ANY_BLOCK) == blocks
    assert neighbours(orders.ROTATE) == {(*line[n:], *line[:n]) for n in line[1:]}


def designs(space, generations=3):
    """Every trial of some generations in which all values tie."""
    optimizer = jaxde.optimizer(space, jaxde.de(population_size=400), local_search=True)
    state, asked = optimizer.init(0), []
    for _ in range(generations):
        asked.append(optimizer.ask(state)[0])
        state = optimizer.tell(state, np.zeros(400))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *asked)


@pytest.mark.long
def test_every_trial_is_valid_and_every_design_is_reached():
    space = [Permutation(n) for n in (1, 4)] + [Subset(4, k) for k in (0, 2, 4, (0, 4))]
    space += [Tour(4, **ends) for ends in ENDS[::2]] + [Tour(1, start=0, closed=False)]
    space += [Simplex(1), Simplex(3, most=1), Integer(2, 9, log=True)]
    counts = [1, 24, 1, 6, 1, 16, 6, 2, 6, 2, 1, 1, 3, 8]
    for variable, rows, count in zip(space, designs(space), counts, strict=True):
        distinct = np.unique(rows.round(6), axis=0)
        assert len(distinct) == count
        for row in distinct:
            variable.check_value(row)


def test_steps_are_the_decimals_that_people_write(x64):
    space = Real(0, 1, step=0.05), Real(-0.3, 0.35, step=0.1), Real(0, [0.3, 1], step=[0.1, 1 / 3])
    first, second, both = designs(space, 1)
    assert np.unique(first).tolist() == [n / 20 for n in range(21)]
    assert np.unique(second).tolist() == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]
    assert both.max(0).tolist() == [0.3, 1]


def test_each_doubling_of_a_log_integer_is_as_likely():
    rows = designs(Integer(1, 4095, 20, log=True), 1)
    np.testing.assert_allclose(np.bincount(np.log2(rows.ravel()).astype(int)), 8000 / 12, rtol=0.15)


@pytest.mark.long
def test_x0_a_checkpoint_and_a_description(tmp_path):
    space = Permutation(3), Subset(3, 1), Simplex(3, most=2), Tour(3, end=0, closed=False)
    space += Real(0, 1, step=0.05), Integer(1, 99, log=True)
    x0 = [2, 0, 1], [0, 1, 0], [0.25, 0, 0.75], [2, 1, 0], 0.15, 77

    def distance(x):
        return sum(abs(own - np.array(best)).sum() for own, best in zip(x, x0, strict=True))

    def solve(space=space, budget=100, **options):
        return jaxde.minimize(distance, space, max_evaluations=budget, **options)

    assert solve(x0=x0).describe() == x0
    assert (
        solve(checkpoint=tmp_path / "c.npz").fun
        >= solve(budget=150, checkpoint=tmp_path / "c.npz").fun
    )
    for n, other in {1: Subset(3, 2), 3: Tour(3, end=1, closed=False), 5: Integer(1, 99)}.items():
        with pytest.raises(jaxde.StorageError, match=r"differs in its (space|algorithm)"):
            solve((*space[:n], other, *space[n + 1 :]), 150, checkpoint=tmp_path / "c.npz")
    for n, bad in enumerate(([0, 0, 1], [1, 1, 0], [0.2, 0.3, 0.5], [0, 1, 2], 0.17, 100)):
        with pytest.raises(ValueError, match=f"x0 for variable '{n}'"):
            solve(x0=(*x0[:n], bad, *x0[n + 1 :]))


@pytest.mark.parametrize(
    ("variable", "cause"),
    [
        (Permutation(0), "at least one"),
        (Subset(3, 4), "cannot have 4 of 3"),
        (Subset(3, (2, 1)), "cannot have 2 to 1"),
        (Simplex(3, most=0), "at least one"),
        (Tour(3, start=3), "start is 3"),
        (Tour(3, start=1, end=1, closed=False), "is closed"),
        (Real(0, 1, step=0), "above 0"),
        (Real(1, 2, step=0.5, log=True), "not both"),
        (Real(0, 1, step=1e-9), "more than 4,194,304"),
        (Integer(0, 9, log=True), "positive"),
    ],
)
def test_an_unsound_one_is_named(variable, cause):
    with pytest.raises(ValueError, match=f"variable 'v': .*{cause}"):
        jaxde.optimizer({"v": variable})


@pytest.mark.parametrize("directed", quick_for([False, True], True))
@pytest.mark.parametrize("ends", quick_for(ENDS, ENDS[-1]))
def test_routes_match_enumeration(ends, directed):
    distances = ONE_WAY if directed else ONE_WAY + ONE_WAY.T
    problem = jaxde_problems.tsp(distances, **ends)
    legs = distances[ORDERS, np.roll(ORDERS, -1, axis=1)][:, : 7 if ends.get("closed", True) else 6]
    allowed = (ORDERS[:, 0] == ends.get("start", ORDERS[:, 0])) & (
        ORDERS[:, -1] == ends.get("end", ORDERS[:, -1])
    )
    result = jaxde.solve(problem, max_evaluations=64)
    problem.space.check_value(np.asarray(result.x))
    assert result.fun == legs.sum(1)[allowed].min()
    assert result.moves > 0


def test_reduced_distances_keep_the_order_of_tours_and_show_the_best_assignment():
    for reduced in (reduced_distances(ONE_WAY), jax.jit(reduced_distances)(ONE_WAY)):
        shifts = np.asarray(reduced - ONE_WAY)[ORDERS, np.roll(ORDERS, -1, axis=1)].sum(1)
        assert np.ptp(shifts) < 1e-3
    barred = np.where(np.eye(7), np.inf, reduced)
    assert (barred.argmin(1) == optimize.linear_sum_assignment(barred)[1]).all()


@pytest.mark.long
def test_jobs_are_ordered_by_smiths_rule():
    times, weights = jnp.asarray(np.random.default_rng(1).integers(1, 100, (2, 20)))

    def cost(order):
        return (weights[order] * jnp.cumsum(times[order])).sum()

    result = jaxde.minimize(cost, Permutation(20), max_evaluations=8000, runs=4)
    assert (result.fun == cost(jnp.argsort(times / weights))).all()


@pytest.mark.long
def test_pickups_come_before_deliveries():
    distances = ONE_WAY + ONE_WAY.T

    def late(tour, _):
        return tour.argsort()[..., 1:4] - tour.argsort()[..., 4:]

    problem = jaxde_problems.tsp(distances, start=0).replace(constraints=late)
    allowed = ORDERS[(ORDERS[:, 0] == 0) & (late(ORDERS, None) < 0).all(1)]
    best = distances[allowed, np.roll(allowed, -1, axis=1)].sum(1).min()
    assert (jaxde.solve(problem, max_evaluations=600, runs=4).fun == best).all()


@pytest.mark.long
def test_the_best_few_assets_match_enumeration():
    factors = np.random.default_rng(2).normal(size=(30, 10))
    covariance = factors.T @ factors / 30
    subsets = map(list, itertools.combinations(range(10), 3))
    solved = [np.linalg.solve(covariance[held][:, held], np.ones(3)) for held in subsets]
    best = min(1 / weights.sum() for weights in solved if (weights > 0).all())
    result = jaxde.minimize(lambda w: w @ covariance @ w, Simplex(10, most=3), max_evaluations=6000)
    assert result.fun == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("most", [None, 2])
@pytest.mark.long
def test_the_gradient_of_shares(most, x64):
    def best(a):
        def cost(w):
            return a * w[0] ** 2 + w[1] ** 2 + 9 * w[2]

        result = jaxde.minimize(
            cost, Simplex(3, most), algorithm=jaxde.de(), polish=True, max_evaluations=2000
        )
        return jnp.append(result.x, result.fun)

    # The shares are 1 / (1 + a), a / (1 + a) and 0, and the cost is a / (1 + a).
    np.testing.assert_allclose(jax.jacrev(best)(3.0), np.array([-1, 1, 0, 1]) / 16, atol=1e-5)


@pytest.mark.parametrize("algorithm", [long(None), jaxde.de()])
def test_a_subset_is_found_where_some_designs_have_no_value(algorithm):
    true = np.arange(30) % 7 == 0

    def misses(mask):
        return jnp.where(mask[1] == 1, jnp.nan, 1e-20 * (mask != true).sum())

    result = jaxde.minimize(misses, Subset(30, (2, 9)), algorithm=algorithm, max_evaluations=8000)
    assert (result.x == true).all()


@pytest.mark.long
def test_items_with_names_are_numbers_to_the_function_and_names_to_people(tmp_path):
    abc = ["a", "b", "c"]
    space = (
        Permutation(abc),
        Tour(dict.fromkeys(abc).keys(), start="c"),
        Subset(abc, 2),
        Simplex(abc, most=2),
    )
    x0 = [1, 2, 0], [2, 1, 0], [1, 0, 1], [0, 0.25, 0.75]
    expected = ["b", "c", "a"], ["c", "b", "a"], ["a", "c"], {"b": 0.25, "c": 0.75}
    problem = jaxde.Problem(lambda x: x[0][0], space)
    assert problem.describe(x0) == expected

    result = jaxde.solve(problem, jaxde.de(population_size=4), x0=x0, max_evaluations=1)
    jaxde.study.save(tmp_path / "r.npz", result)
    assert result.describe() == jaxde.study.load(tmp_path / "r.npz").describe() == expected
    assert result.fun == 1 and "x[0]: b, c, a" in repr(result) and "b 0.25, c 0.75" in repr(result)
    row = jaxde.study.records(result)[0]
    assert (row["x.0[0]"], row["x.2[b]"], row["x.3[c]"]) == (1, 0, 0.75)


@pytest.mark.parametrize(
    ("declare", "cause"),
    [
        (lambda: Permutation(["a", "a"]), "'a' is given twice"),
        (lambda: Permutation((20,)), "whole number"),
        (lambda: Tour(2, names=[1, 2]), "must be strings"),
        (lambda: Simplex(["a", 3]), "must be strings"),
        (lambda: Subset({"a", "b"}, 1), "fixed order"),
        (lambda: Tour(3, start="Depot"), "names="),
        (lambda: jaxde.Problem(sum, Tour(ONE_WAY, names=["a"])), "1 names for 7"),
    ],
)
def test_bad_names_are_refused(declare, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        declare()
