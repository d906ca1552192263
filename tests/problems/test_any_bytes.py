import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxde import Problem
from jaxde_problems import InputError, load, read_tour

SAMPLES = (
    b"TYPE: TSP\nDIMENSION: 2\nEDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION\n1 0 0\n2 3 4\nEOF\n",
    b"DIMENSION: 2\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: UPPER_ROW\n"
    b"EDGE_WEIGHT_SECTION\n7\n",
    b"TYPE: TOUR\nTOUR_SECTION\n2 1\n-1\n",
    b"3 10\n5 4.5\n6 5\n7 6\n1 0 1\n",
    b"a\nn 2\nc 10\nz 5\ntime 0\n1,5,4,1\n2,6,7,0\n-----\n",
    b'id;name;lat;lon\n1;"a";1,5;2\n2;b;3;4\n',
    b"profit,weight\n1,2.5\n3,4\n",
    b",a,b,c\na,0,1,2\nb,1,0,3\nc,2,3,0\n",
    b"0 1 2\n1 0 3\n2 3 0\n",
)
PIECES = b'0 1 -1 , ; . " - # x e9 1e-320 999999999999999 nan EOF \xff \0'.split()
PIECES += [b"\n", b" ", b""]
OPTIONS = ({}, {}, {"capacity": 3.5}, {"kind": "xy"}, {"kind": "matrix"}, {"instance": 1})
SEEDED = settings(
    max_examples=600,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


@st.composite
def damaged(draw):
    data = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 3))):
        start, length = draw(st.integers(0, len(data))), draw(st.sampled_from((0, 1, 2, 8, 99)))
        data = data[:start] + draw(st.sampled_from(PIECES)) + data[start + length :]
    return data


ANY_BYTES = damaged() | st.lists(st.sampled_from(PIECES)).map(b"".join) | st.binary()


@SEEDED
@given(ANY_BYTES, st.sampled_from(OPTIONS))
def test_any_bytes_give_a_problem_or_one_line_that_names_the_file(saved, data, options):
    try:
        assert isinstance(load(saved(data, "input"), **options), Problem)
    except InputError as error:
        assert "input" in str(error) and str(error).isprintable()


@settings(SEEDED, max_examples=200)
@given(damaged())
def test_any_bytes_give_a_permutation_or_our_error(saved, data):
    try:
        tour = read_tour(saved(data, "input"))
    except InputError as error:
        assert "input" in str(error)
    else:
        assert np.array_equal(np.sort(tour), np.arange(len(tour)))
