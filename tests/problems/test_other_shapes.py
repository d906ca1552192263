"""Tables with labels, units or fences around them, missing roads, and assignments in two files."""

import itertools

import numpy as np
import pytest

import jaxde
import jaxde_problems
from jaxde_problems import InputError
from tests.helpers import assert_same

PLACES = [("A", 48.9, 2.4), ("B", 45.8, 4.8), ("C", 43.3, 5.4), ("D", 44.8, -0.6)]
INF = np.inf


@pytest.fixture
def read(tmp_path):
    def read(text, name="a.csv", **options):
        (tmp_path / name).write_text(text, "utf-8")
        return jaxde_problems.load(tmp_path / name, **options)

    return read


def places(header, row):
    return header + "".join(row.format(*place) + "\n" for place in PLACES)


PLAIN = places("name,lat,lon\n", "{},{},{}")


@pytest.mark.parametrize(
    "text",
    [
        places("name,lat_long\n", '{},"({}, {})"'),
        places("# Exported today\nname,lat_long\n", '{},"({}, {})"'),
        places("name,LatLng,note\n", '{},"{},{}",x'),
        places("name;lon/lat\n", "{0};[{2}, {1}]"),
        places("name,Lat Lon\n", "{},POINT ({2} {1})".replace("{}", "{0}")),
        places("name,lat,lon\n,deg,deg\n", "{},{},{}"),
        places("name,lat,lon\n-,°N,°E\n", "{},{},{}"),
        f"```csv\n{PLAIN}```\n",
        f"Here are the 4 places:\n\n```\n{PLAIN}```\nAnything else?\n",
        f"```\n{PLAIN}",
    ],
)
def test_places_in_other_shapes(read, text):
    found, plain = read(text), read(PLAIN)
    assert found.names == plain.names
    np.testing.assert_array_equal(found.args[0], plain.args[0])


def test_sums_below_a_triangle_are_no_place(read):
    triangle = "A,0\nB,3,0\nC,5,4,0\nD,6,7,2,0\n"
    np.testing.assert_array_equal(read(triangle + "Total,14,11,2,0\n").args, read(triangle).args)


def test_a_pair_without_a_meaning_asks_for_its_kind(read):
    text = places("name,position\n", '{},"{}, {}"')
    with pytest.raises(InputError, match="--kind"):
        read(text)
    np.testing.assert_array_equal(read(text, kind="latlon").args[0], read(PLAIN).args[0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (places("name,lat,lon\n,[rad],[rad]\n", "{},{},{}"), "degrees"),
        (places("name,x,y\n,km,m\n", "{},{},{}"), "unlike units"),
        (places("name,lat,lon\nE,unknown,unknown\n", "{},{},{}"), "not a number"),
        (f"```\n{PLAIN}```\n```\n{PLAIN}```\n", "second block"),
        (f"```\n{PLAIN}```\nE,1,2\n", "outside"),
        ("weight,profit,capacity\n1,2,5\n2,3,6\n", "capacity differs"),
        ("0,1,NA\n1,0,2\nNA,2,0\n", "write inf"),
        ("1,inf,4\n0,2,inf\n2,0,3\ninf,3,0\n", "diagonal"),
        ("A,0\nB,far,0\nC,5,4,0\nD,6,7,2,0\n", "far"),
    ],
)
def test_refusals_name_their_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "A,1 Elm St,0\nB,2 Ash Rd,3,0\nC,9 Fir Way,5,4,0\n",
        "A,North,0,3,5\nB,North,3,0,4\nC,South,5,4,0\n",
        "region,name,A,B,C\nNorth,A,0,3,5\nNorth,B,3,0,4\nSouth,C,5,4,0\n",
        "7,A,1 Elm St,0\n8,B,2 Ash Rd,3,0\n9,C,9 Fir Way,5,4,0\n",
    ],
)
def test_a_matrix_after_several_labels(read, text):
    problem = read(text)
    assert problem.names == ("A", "B", "C")
    assert problem.args[0].tolist() == [[0, 3, 5], [3, 0, 4], [5, 4, 0]]


@pytest.mark.parametrize("others", ["", "9"])
def test_a_capacity_in_a_column(read, others):
    text = f"weight,profit,Capacity (kg)\n4,5,9\n5,6,{others}\n6,7,{others}\n"
    plain = "weight,profit\n4,5\n5,6\n6,7\n"
    assert_same(read(text).args, read(plain, capacity=9).args)
    assert_same(read(text, capacity=6).args, read(plain, capacity=6).args)


@pytest.mark.parametrize("options", [{}, pytest.param({"start": 2}, marks=pytest.mark.long)])
def test_a_missing_road_is_avoided(read, options):
    problem = read("0,2,inf,5\n2,0,3,Inf\n∞,3,0,4\n5,inf,4,0\n", **options)
    assert jaxde.solve(problem, jaxde.de(), max_evaluations=200).fun == 14


@pytest.mark.long
@pytest.mark.parametrize("directed", [False, True])
def test_a_sparse_network_is_toured(directed):
    random, count = np.random.default_rng(0), 30
    ring, roads = random.permutation(count), random.random((count, count)) < 0.06
    roads[ring, np.roll(ring, 1)] = True
    lengths = random.uniform(1, 9, (count, count))
    matrix = np.where(roads, lengths, INF)
    matrix = matrix if directed else np.minimum(matrix, matrix.T)
    result = jaxde.solve(jaxde_problems.tsp(matrix))
    assert result.fun <= matrix[ring, np.roll(ring, 1)].sum() + 1e-3


def test_without_any_tour_the_result_says_so(read):
    problem = read("0,1,1,1\n1,0,inf,inf\n1,inf,0,inf\n1,inf,inf,0\n")
    result = jaxde.solve(problem, jaxde.de(), max_evaluations=200)
    assert result.fun == INF
    assert "no tour that avoids the missing roads" in result.message


def test_an_assignment_from_two_tables(read, tmp_path):
    flows = np.array([[0, 4, 1], [0, 0, 7], [0, 0, 0]])
    sites = np.array([[0, 2, 9], [2, 0, 5], [9, 5, 0]])
    (path := tmp_path / "sites.csv").write_text(",N,E,S\nN,0,2,9\nE,2,0,5\nS,9,5,0\n")
    problem = read("0,4,1\n0,0,7\n0,0,0\n", distances=path)
    assert problem.space.names == ("N", "E", "S")
    for order in map(np.array, itertools.permutations(range(3))):
        assert problem.objective(order, *problem.args) == (flows * sites[order][:, order]).sum()
    with pytest.raises(InputError, match=r"2 items and .* 3 sites"):
        read("0,4\n1,0\n", distances=path)
