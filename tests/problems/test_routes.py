import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxde
from jaxde_problems import InputError, load, tsp, write_tour

PLACES = "name,x,y\nDepot,0,0\nMill,3,4\n4,6,0\nQuay,3,-4\n"


@pytest.mark.parametrize(
    ("options", "ends"),
    [
        ({"start": "mill"}, (1, None, True)),
        ({"start": "2", "open": True}, (1, None, False)),
        ({"start": "4", "end": 4}, (2, 3, False)),
        ({"start": "Quay", "end": "Quay"}, (3, 3, True)),
    ],
)
def test_the_ends_of_a_route_by_name_or_row(options, ends, saved):
    problem = load(saved(PLACES), **options)
    assert (problem.space.start, problem.space.end, problem.space.closed) == ends
    assert problem.objective(np.arange(4), *problem.args) == (20 if ends[2] else 15)
    assert f"from {problem.names[ends[0]]} (row {ends[0] + 1})" in problem.reading


@pytest.mark.parametrize(
    ("start", "message"),
    [("Depto", "did you mean 'Depot'"), ("0", "1 to 5"), ("Mill", "rows 2 and 5")],
)
def test_a_start_must_be_one_place(start, message, saved):
    with pytest.raises(InputError, match=message):
        load(saved(PLACES + "Mill,9,9\n"), start=start)


def test_only_places_have_a_route():
    with pytest.raises(InputError, match="need places"):
        load("sphere", open=True)


def test_the_reading_of_a_route_from_a_python_file(saved):
    path = saved("from jaxde_problems import tsp\ntrip = tsp([[0, 1], [1, 0]])", "model.py")
    assert load(f"{path}:trip", start=2).reading == "a round trip from row 2"


def test_the_reading_of_a_route_is_one_printable_line(saved):
    path = saved(PLACES.replace("Depot", '"De\npot\x1b[2J"'))
    assert load(path, start=1).reading.isprintable()


@pytest.mark.parametrize("own", ["tsp(legs, closed=False)", "tsp(legs).replace(constraints=min)"])
def test_a_route_drops_no_rule_of_its_problem(own, saved):
    path = saved(f"from jaxde_problems import tsp\nlegs = [[0, 1], [1, 0]]\ntrip = {own}", "own.py")
    with pytest.raises(InputError, match="plain round trip"):
        load(f"{path}:trip", start=1)


def test_a_result_knows_its_places(saved, tmp_path):
    problem = load(saved("name,lat,lon\nA,59,1\nB,61,3\nC,60,2\n"), start="B", open=True)
    result = jaxde.solve(problem, jaxde.sde(population_size=8), max_evaluations=16)
    assert result.describe() == ["B", "C", "A"] and problem.describe(result.x) == [1, 2, 0]
    write_tour(tmp_path / "route.csv", problem, result)
    assert (tmp_path / "route.csv").read_text().split()[1:] == ["B,61,3", "C,60,2", "A,59,1"]
    for given in ([result], [result.x, problem]):
        ax = jaxde.study.plot_tour(*given, ax=Figure().subplots())
        assert ax.lines[0].get_xydata().tolist() == [[3, 61], [2, 60], [1, 59]]
        assert [text.get_text() for text in ax.texts] == ["A", "B", "C"]
        assert ax.get_aspect() == pytest.approx(2)
    jaxde.study.export(tmp_path / "route.svg", result)
    assert "latitude" in (tmp_path / "route.svg").read_text()


def test_a_start_by_name_and_a_subclass_of_ones_own_with_places():
    assert tsp([[0, 1], [1, 0]], names=["a", "b"], start="b").space.start == 1

    class Own(jaxde.Problem):
        coordinates = ((0, 0), (1, 2))

    assert Own(sum, jaxde.Tour(2))._for_display()["places"]["coordinates"] == [[0, 0], [1, 2]]
