import numpy as np
import pytest

from jaxde_problems import InputError, load

MATRIX = [[0, 12, 17, 21], [12, 0, 19, 26], [17, 19, 0, 14], [21, 26, 14, 0]]


def written(top=None, side=None, diagonal="0", below=None, above=None):
    def cell(i, j):
        padding = diagonal if i == j else below if j < i else above
        return str(MATRIX[i][j]) if padding is None else padding

    rows = [[cell(i, j) for j in range(4)] for i in range(4)]
    rows = [[name, *row] for name, row in zip(side.split(), rows, strict=True)] if side else rows
    return "\n".join([top] * bool(top) + [",".join(row) for row in rows])


LAYOUTS = {
    "labels like headings": (written(",W,X,Y,Z", "W X Y Z"), "W X Y Z"),
    "labels like items": (written("to,value,weight,c,d", "value weight c d"), "value weight c d"),
    "side like headings": (written(side="W X Y Z"), "W X Y Z"),
    "blank corner": (written()[1:], ""),
    "ids": (written(",101,205,310,999", "101 205 310 999"), "101 205 310 999"),
    "numbered top": (written("1,2,3,4", above=""), "1 2 3 4"),
    "numbered side": (written(side="1 2 3 4"), "1 2 3 4"),
    "R": (written(",V1,V2,V3,V4", "1 2 3 4"), "1 2 3 4"),
    "R without corner": (written("V1,V2,V3,V4", "a b c d"), "a b c d"),
    "R's spelling": (written(",a.b,X2,c,d", "a-b 2 c d"), "a-b 2 c d"),
    "R's dist": (",a,b,c\nb,12\nc,17,19\nd,21,26,14", "a b c d"),
    "pandas index": (written(",a,b,c,d", "0 1 2 3"), "a b c d"),
    "pandas columns": (written(",0,1,2,3", "a b c d"), "a b c d"),
    "count": ("4\n" + written(), ""),
    "count and names": ("4\n" + written(side="a b c d"), "a b c d"),
    "count and triangle": ("4\n12\n17,19\n21,26,14", ""),
    **{f"diagonal {cell}": (written(diagonal=cell), "") for cell in ("inf", "Infinity", "NA", "∞")},
    **{
        f"{half} {cell}": (written(",a,b,c,d", "a b c d", cell, **{half: cell}), "a b c d")
        for half in ("below", "above")
        for cell in ("", "-", "NA")
    },
    **{
        f"bare {half} {cell}": (written(diagonal=cell, **{half: cell}), "")
        for half in ("below", "above")
        for cell in ("", "-")
    },
    "lower with a side": ("a\nb,12\nc,17,19\nd,21,26,14", "a b c d"),
    "lower": ("12\n17,19\n21,26,14", ""),
    "upper": ("12,17,21\n19,26\n14", ""),
    "upper with diagonal": ("0,12,17,21\n0,19,26\n0,14\n0", ""),
}


@pytest.mark.parametrize(("content", "names"), LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_same_distances(content, names, saved, workbook):
    for path in (saved(content), workbook(content, corner=(3, 3))):
        for kind in (None, "matrix"):
            problem = load(path, kind=kind)
            assert problem.args[0].tolist() == MATRIX
            assert problem.names == (tuple(names.split()) or None)
            assert problem.reading.startswith("4 places from")


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("0,1,2\n1,0,3\n2,3,0", ""),
        ("Distances\n\n- 1 2\n1 - 3\n2 3 -", ""),
        (",1,2,3\n1,0,1,2\n2,1,0,3\n3,2,3,0", "123"),
        ("0\n1,0\n2,3,0", ""),
        ("0,1,2\n0,1,2\n1,0,3\n2,3,0", "012"),
        (",7,8,9\n7,0,1,2\n8,1,0,3\n9,2,3,0", "789"),
        ("a,b,c\n0,1,2\n1,0,3\n2,3,0", "abc"),
        ("a,0,1,2\nb,1,0,3\nc,2,3,0", "abc"),
        ("Trip\nkm;A;B;C\na;0;1,0;2\nb;1;0;3\nc;2;3;0", "abc"),
        ("  a b c\na 0 1 2\nb 1 0 3\nc 2 3 0", "abc"),
        (",c,a,b,note\na,2,0,1,home\nb,3,1,0\nc,0,2,3", "abc"),
        (",a,b,c\na\nb,1\nc,2,3", "abc"),
        (",a,b,c\na,,1,2\nb,,,3\nc", "abc"),
    ],
)
def test_matrices_with_and_without_names(content, names, saved):
    problem = load(saved(content))
    assert problem.args[0].tolist() == [[0, 1, 2], [1, 0, 3], [2, 3, 0]]
    assert problem.names == (tuple(names) or None)


@pytest.mark.parametrize("half", ["below", "above"])
def test_a_half_of_zeros_is_a_question(half, either):
    path = either(written(**{half: "0"}))
    with pytest.raises(InputError, match=r"--kind triangle.*--kind square"):
        load(path)
    assert load(path, kind="triangle").args[0].tolist() == MATRIX
    assert np.count_nonzero(load(path, kind="square").args[0]) == 6


def test_a_first_row_that_may_be_names_is_noted(either):
    path = either(written("0,1,2,3,4", "1 2 3 4"))
    assert load(path).reading.endswith("4 places from a square matrix with names, pass --header")
    assert load(path, header=True).args[0].tolist() == MATRIX
    assert load(path, header=False).reading == "5 places from a square matrix"


def test_totals_along_two_edges_are_no_place(either):
    path = either(",a,b,c,Total\na,0,1,2,3\nb,1,0,4,5\nc,2,4,0,6\nTotal,3,5,6,0")
    assert load(path).names == ("a", "b", "c") and "totals" in load(path).reading
    assert len(load(path, totals=False).names) == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (written(",W,X,Y,Z", "W X Y Z").replace("X,12", "X,"), "3: a distance is missing"),
        (written("W,X,Y,Z"), "2 ways.*--kind matrix.*--kind xy"),
        (",99,120,110\n99,0,25,20\n120,25,0,15\n110,20,15,0", "--header.*--no-header"),
        ("5\n" + written(), "announces 5 places, but there are 4"),
        ("0\n1,0\n2,3,7", "3: the diagonal holds '7'"),
        (written().replace("26", "-inf"), "2: '-inf' is not a number"),
    ],
)
def test_a_faulty_matrix_is_not_read_as_something_else(content, message, either):
    with pytest.raises(InputError, match=message):
        load(either(content))


def test_running_out_of_memory_names_the_size(saved, monkeypatch):
    def refuse(*_):
        raise MemoryError

    monkeypatch.setattr("scipy.spatial.distance.cdist", refuse)
    with pytest.raises(InputError, match=r"data\.csv: .* memory for 2 places"):
        load(saved("x,y\n0,0\n3,4"))
