import numpy as np
import pytest

from jaxde_problems import InputError, load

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
