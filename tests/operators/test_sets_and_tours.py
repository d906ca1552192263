import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxde
from jaxde import operators as op
from jaxde.operators.lookups import inverse, lookup
from jaxde.operators.orders import least_of
from jaxde.operators.tours import walk_tour
from tests.helpers import long

KEY = jax.random.key(0)


def as_sets(slots):
    return [set(column) - {op.EMPTY} for column in np.array(slots).T.tolist()]


def test_the_difference_in_the_sde_paper():
    # With cities from 1: {12, 23, 34, 14} - {13, 32, 24, 41} = {12, 34}.
    first, second = (op.tour_edges(jnp.array(order)) for order in ([0, 1, 2, 3], [0, 2, 1, 3]))
    assert as_sets(op.set_difference(first, second)) == [{1}, {0}, {3}, {2}]


def test_set_operators_match_python_sets():
    a, b = (tuple(jnp.array(np.random.default_rng(s).integers(-1, 4, (2, 300)))) for s in (0, 1))
    pairs = list(zip(as_sets(a), as_sets(b), strict=True))
    assert as_sets(jax.jit(op.set_difference)(a, b)) == [x - y for x, y in pairs]
    assert as_sets(jax.jit(op.set_union)(a, b)) == [x | y for x, y in pairs]
    assert as_sets(jax.jit(op.set_replace)(a, b)) == [y or x for x, y in pairs]


def test_scaling_keeps_whole_dimensions_with_probability_f():
    scaled = as_sets(op.set_scale(KEY, 0.3, (jnp.zeros(4000, int), jnp.ones(4000, int))))
    assert all(kept in (set(), {0, 1}) for kept in scaled)
    assert np.mean([bool(kept) for kept in scaled]) == pytest.approx(0.3, abs=0.025)


def walk(start, target, mutant, from_mutant, distances):
    tour, left = [start], set(range(len(distances))) - {start}
    while left:
        offered = (mutant if from_mutant[len(tour) - 1] else target)[tour[-1]] & left
        tour.append(min(offered or left, key=lambda city: (distances[tour[-1], city], city)))
        left.remove(tour[-1])
    return tour


@pytest.mark.parametrize(
    ("size", "directed", "scores", "listed"),
    [
        (1, False, int, 1),
        long(3, True, int, 1),
        long(4, False, int, 1),
        (40, False, int, 3),
        (40, True, float, 64),
        long(40, False, None, 0),
    ],
)
@pytest.mark.optimised
def test_both_forms_build_the_tour_of_the_definition(size, directed, scores, listed):
    rng, trials = np.random.default_rng(size), 30
    distances = nearest = None
    if scores:
        distances = rng.integers(1, 6, (size, size)).astype(scores)  # Many ties.
        distances = distances if directed else distances + distances.T
        nearest = op.nearest_cities(distances, listed)
    orders = rng.permuted(np.tile(np.arange(size), (trials, 1)), axis=1)
    targets = jax.vmap(lambda order: op.tour_edges(order, directed))(jnp.array(orders))
    mutants = tuple(jnp.array(rng.integers(-1, size, (4, trials, size))))
    inputs = jax.random.split(KEY, trials), targets, mutants, rng.random((trials, size)) < 0.4

    def build(form):
        return jax.jit(jax.vmap(lambda *row: op.build_tour(*row, distances, nearest, form)))(
            *inputs
        )

    tours = np.asarray(build("masked"))
    np.testing.assert_array_equal(build("scalar"), tours)
    assert (np.sort(tours) == np.arange(size)).all()
    for row, tour in enumerate(tours.tolist() if scores else []):
        sets = (as_sets([slot[row] for slot in side]) for side in (targets, mutants))
        assert tour == walk(tour[0], *sets, inputs[3][row], distances)


def test_random_selection_with_nothing_offered_is_a_uniform_permutation():
    nothing = (jnp.full(4, op.EMPTY),)
    build = jax.vmap(lambda key: op.build_tour(key, nothing, nothing, jnp.ones(4, bool)))
    _, counts = np.unique(jax.jit(build)(jax.random.split(KEY, 4800)), axis=0, return_counts=True)
    assert len(counts) == 24
    assert stats.chisquare(counts).pvalue > 1e-3


def test_neighbour_lists_are_the_same_when_traced():
    distances = np.random.default_rng(0).integers(0, 4, (30, 30))
    traced = jax.jit(op.nearest_cities, static_argnums=1)(distances, 7)
    np.testing.assert_array_equal(op.nearest_cities(distances, 7), traced)


@pytest.mark.parametrize("size", [7, long(20), long(33)])
def test_the_ranked_walk_breaks_ties_as_the_scalar_one_does(size):
    distances = np.random.default_rng(size).integers(1, 4, (size, size)) / 3

    def trials(form):
        optimizer = jaxde.optimizer(jaxde.Tour(distances), jaxde.sde(tour_form=form))
        return optimizer.ask(optimizer.tell(optimizer.init(0), np.arange(40)))[0]

    np.testing.assert_array_equal(trials("masked"), trials("scalar"))


@pytest.mark.parametrize("directed", [False, long(True)])
def test_a_bounded_walk_is_the_start_of_the_whole_and_the_rest_keeps_its_order(directed):
    rng, size, count = np.random.default_rng(0), 17, 6
    distances = rng.random((size, size))
    orders, others = rng.permuted(np.tile(np.arange(size, dtype="i"), (2, 30, 1)), axis=2)

    def tours(key, order, other, mask):
        parents = (op.tour_edges(own, directed) for own in (order, other))
        given = key, *parents, mask, distances, None, None
        return [walk_tour(*given, form, (count, order))[0] for form in ("masked", "bounded")]

    inputs = jax.random.split(KEY, 30), orders, others, rng.random(orders.shape) < 0.5
    for order, whole, short in zip(orders, *jax.jit(jax.vmap(tours))(*inputs), strict=True):
        path = whole[:count].tolist()
        rest = np.roll(order, -order.tolist().index(path[-1]))[1:]
        rest = rest[::-1] if rest[0] in path and not directed else rest
        assert short.tolist() == path + [city for city in rest if city not in path]


@pytest.mark.parametrize("mapped", [(0, 0), (None, 0), (0, None)])
def test_lookups_under_two_vmaps_are_numpys(mapped):
    rng = np.random.default_rng(0)
    tables, rows = rng.random((2, 3, 5, 4), np.float32), rng.integers(5, size=(2, 3, 7))
    inner = [
        own if axis == 0 else own[:, 0] for own, axis in zip((tables, rows), mapped, strict=True)
    ]
    found = jax.vmap(jax.vmap(lambda table, row: lookup(table, row, 2), mapped))(*inner)
    for i, j in np.ndindex(2, 3):
        np.testing.assert_array_equal(
            found[i, j], tables[i, j * (mapped[0] == 0)][rows[i, j * (mapped[1] == 0)], 2]
        )
    orders = rng.random((2, 3, 9)).argsort()
    np.testing.assert_array_equal(jax.vmap(jax.vmap(inverse))(orders), orders.argsort())


@pytest.mark.parametrize("levels", [3, 10**6])
def test_the_least_keys_of_a_long_row_are_those_of_a_stable_sort(levels):
    keys = np.float32(np.random.default_rng(0).integers(-levels, levels, (5, 300)) / levels)
    counts = np.array([0, 1, 30, 299, 300], np.int32)
    wanted = keys.argsort(kind="stable").argsort() < counts[:, None]
    np.testing.assert_array_equal(jax.jit(least_of)(keys, counts), wanted)
