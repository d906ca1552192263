import os

import jax
import numpy as np
import pytest

from jaxde_problems import InputError, load, read_tour, tsp, write_tour

TRIANGLE = [[0, 1, 20], [300, 0, 4000], [50000, 600000, 0]]


def test_direction_matters_and_the_matrix_is_not_copied(call):
    matrix = np.array(TRIANGLE, np.int32)
    problem = tsp(matrix)
    assert problem.args[0] is problem.space.distances is matrix
    assert problem.space.directed
    assert call(problem, np.array([[0, 1, 2], [2, 1, 0]]), many=True).tolist() == [54001, 600320]


def test_the_diagonal_is_ignored_and_left_alone(call):
    matrix = np.array([[np.inf, 1.5], [1.5, np.inf]])
    assert call(tsp(matrix), np.arange(2)) == 3
    assert matrix[0, 0] == np.inf


def test_long_tours_are_exact_or_refused(call):
    assert call(tsp([[0, 2.0**24], [1, 0]]), np.arange(2)) == 2**24 + 1
    wide = tsp(np.full((3, 3), 2**30 + 1))
    with pytest.raises(OverflowError, match="jax_enable_x64"):
        call(wide, np.arange(3))
    with jax.enable_x64():
        assert call(wide, np.arange(3)) == 3 * 2**30 + 3


@pytest.mark.parametrize(
    ("distances", "options", "message"),
    [
        ([1, 2], {}, "square"),
        ([[0, 1], [1]], {}, "different lengths"),
        ([[0, 1], [np.nan, 0]], {}, "row 1 .* not finite"),
        ([[0, 1e300], [1, 0]], {}, "too large"),
        (TRIANGLE, {"names": "ab"}, "2 names"),
        (TRIANGLE, {"coordinates": [[0, 0]]}, "shape"),
    ],
)
def test_bad_matrices_are_refused(distances, options, message):
    with pytest.raises(InputError, match=message):
        tsp(distances, **options)


def test_a_written_tour_reads_back(tmp_path):
    write_tour(tmp_path / "best.tour", tsp(TRIANGLE, name="two\nlines"), [2, 0, 1])
    assert read_tour(tmp_path / "best.tour").tolist() == [2, 0, 1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_users_rows_come_back_in_order_as_they_were_saved(encoding, saved):
    head = "Trip\r\nName;X;Y;Note\r\n"
    rows = ["Köln;1,5;2;\r\n", '"Zürich; HB";3;4;"two\r\nlines"\r\n', "Hof; 5;6;é\r\n"]
    path = saved(head + "\r\n".join(rows), encoding=encoding)
    write_tour(path, load(path), [2, 0, 1])
    assert path.read_bytes() == (head + rows[2] + rows[0] + rows[1]).encode(encoding)


def test_a_list_of_cities_holds_no_formulas(tmp_path):
    write_tour(tmp_path / "best.csv", tsp(TRIANGLE, names=["=1+1", "b", "c,d"]), [2, 0, 1])
    assert (tmp_path / "best.csv").read_text() == 'city,name\n3,"c,d"\n1,\'=1+1\n2,b\n'


def test_a_failed_write_leaves_the_old_file(saved, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    path = saved("old", "best.tour")
    with pytest.raises(InputError, match="each city"):
        write_tour(path, tsp(TRIANGLE), [0, 0, 1])
    with pytest.raises(InputError, match="single tour"):
        write_tour(path, load("sphere"), [0])
    monkeypatch.setattr(os, "replace", fail)
    with pytest.raises(InputError, match="No space"):
        write_tour(path, tsp(TRIANGLE), [0, 1, 2])
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("TOUR_SECTION\n1 2\n2\n-1", "line 3: the id 2 was already used on line 2"),
        ("TOUR_SECTION\n0 1 2 -1", "line 2: the id '0'"),
        ("TOUR_SECTION\n1 2", "line 2: .* cut short"),
        ("DIMENSION: 3\nTOUR_SECTION\n1 2 -1", "line 3: .* DIMENSION is 3"),
        ("TOUR_SECTION\n1 2 -1\n2 1 -1", "line 3: a second tour"),
        ("TYPE: TSP", "line 1: the TYPE"),
    ],
)
def test_bad_tour_files_name_the_line(content, message, saved):
    with pytest.raises(InputError, match=message):
        read_tour(saved(content))
