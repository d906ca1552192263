import csv
import gzip
import hashlib
import threading
import tracemalloc
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest

from jaxde_problems import InputError, catalogue, limits, load, read_tour, registry, write_tour
from jaxde_problems.files import tsplib_library

SMALL = """NAME: tiny3
TYPE: TSP
DIMENSION: 3
EDGE_WEIGHT_TYPE: EUC_2D
NODE_COORD_SECTION
1 0 0
2 3 4
3 3 0
EOF
"""
MATRIX = "TYPE: TSP\nDIMENSION: 4\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {}\n"
MATRIX += "EDGE_WEIGHT_SECTION\n{}\n"


def length(problem, tour):
    return problem.args[0][tour, np.roll(tour, 1)].sum()


@pytest.mark.parametrize(
    ("metric", "point", "distance"),
    [
        ("EUC_2D", "1.5 2", 3),
        ("CEIL_2D", "1 1", 2),
        ("MAN_2D", "1.3 -2.3", 4),
        ("MAX_2D", "1.3 -2.6", 3),
        ("ATT", "10 0", 4),
        ("EUC_3D", "2 3 6", 7),
        ("MAN_3D", "2 3 6", 11),
        ("MAX_3D", "2 3 6", 6),
        ("GEO", "0 -1.30", 167),
        ("EUC_2D", "3e9 4e9", 5 * 10**9),
    ],
)
def test_every_distance_type(metric, point, distance, saved):
    origin = " 0" * len(point.split())
    content = f"DIMENSION: 2\nEDGE_WEIGHT_TYPE: {metric}\nNODE_COORD_SECTION\n1{origin}\n2 {point}"
    assert load(saved(content)).args[0].tolist() == [[0, distance], [distance, 0]]


@pytest.mark.parametrize(
    ("layout", "numbers"),
    [
        ("FULL_MATRIX", "99 1 2 3 1 99 4\n5 2 4 99 6 3 5 6 99"),
        ("UPPER_ROW", "1 2 3 4 5 6"),
        ("LOWER_ROW", "1 2 4 3 5 6"),
        ("UPPER_COL", "1 2 4 3 5 6"),
        ("LOWER_COL", "1 2 3 4 5 6"),
        ("UPPER_DIAG_ROW", "0 1 2 3 0 4 5 0 6 0"),
        ("LOWER_DIAG_ROW", "0 1 0 2 4 0 3 5 6 0"),
        ("UPPER_DIAG_COL", "0 1 0 2 4 0 3 5 6 0"),
        ("LOWER_DIAG_COL", "0 1 2 3 0 4 5 0 6 0"),
    ],
)
def test_every_matrix_format(layout, numbers, saved):
    (matrix,) = load(saved(MATRIX.format(layout, numbers))).args
    assert matrix.tolist() == [[0, 1, 2, 3], [1, 0, 4, 5], [2, 4, 0, 6], [3, 5, 6, 0]]
    assert matrix.dtype == np.int32


@pytest.mark.parametrize(
    "content",
    [
        SMALL.lower().replace(":", " :\t").replace("\n", "\r\n\r\n"),
        SMALL.replace("1 0 0\n2 3 4", "0002 3.0e+00 4.\n1\t0 0").replace("EOF\n", ""),
        SMALL.replace("TSP", "TSP (by me)\nCOMMENT: é\nCOMMENT: b").encode("utf-16"),
        gzip.compress(SMALL.encode(), mtime=0),
    ],
    ids=["typed", "ids", "remarks", "gzip"],
)
def test_spellings_of_one_file(content, saved, tmp_path):
    problem = load(saved(content))
    assert (problem.name, length(problem, [0, 1, 2])) == ("tiny3", 12)
    assert problem.coordinates.tolist() == [[0, 0], [3, 4], [3, 0]]
    write_tour(tmp_path / "best.txt", problem, [1, 0, 2])
    assert read_tour(tmp_path / "best.txt").tolist() == [1, 0, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SMALL[: SMALL.index("3 3 0")], "line 7: the section has 2 cities, but DIMENSION is 3"),
        (SMALL[: SMALL.index("NODE")], "line 4: .* without NODE_COORD_SECTION"),
        (SMALL.replace("N: 3", "N: 2"), "line 8: .* DIMENSION is 2"),
        (SMALL.replace("N: 3", "N: 1000000000"), "line 3: .* limit of 20,000"),
        (SMALL.replace("3 3 0", "2 3 0"), "line 8: the id 2 was already used on line 7"),
        (SMALL.replace("3 3 0", "3 NaN 0"), "line 8: 'NaN' is not a number"),
        (SMALL.replace("3 3 0", "3 3 0 1"), "line 8: expected an id and 2 coordinates"),
        (SMALL.replace("TSP", "CVRP"), "line 2: the TYPE is 'CVRP'"),
        (SMALL.replace("EUC_2D", "XRAY1"), "line 4: 'XRAY1' is not one of"),
        (SMALL.replace("EOF", "FIXED_EDGES_SECTION\n1 2\n-1"), "line 9: 'FIXED_EDGES_SECTION'"),
        (SMALL + "4 1 1", "line 10: .* after EOF"),
        (MATRIX.format("UPPER_ROW", "1 2 3 4 5"), "line 6: the section has 5 distances"),
        (MATRIX.format("UPPER_ROW", "1 2 3\n4 -5 6"), "line 7: '-5' is negative"),
        (MATRIX.format("FULL_MATRIX", "0 1 2 3 " * 4), "line 1: .* asymmetric"),
    ],
)
def test_bad_files_name_the_line(content, message, saved):
    with pytest.raises(InputError, match=f"bad.tsp, {message}"):
        load(saved(content, "bad.tsp"))


def test_the_matrix_is_the_only_large_array(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10**6)  # Reading reserves this much.
    rows = "".join(f"{city} {city} 0\n" for city in range(1, 3001))
    path = saved(f"DIMENSION: 3000\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n{rows}")
    tracemalloc.start()
    problem = load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert length(problem, np.arange(3000)) == 2 * 2999
    assert peak < 1.5 * 4 * 3000**2


def test_public_optimal_tours_measure_their_optima(public_data):
    folder = public_data / "tsplib"
    optima = dict(csv.reader((folder / "optima.csv").read_text().split()))
    tours = {path.name.split(".")[0]: read_tour(path) for path in folder.glob("*.opt.tour")}
    assert len(tours) > 20
    for name, tour in tours.items():
        assert length(load(folder / f"{name}.tsp"), tour) == int(optima[name]), name
    for name, published in (("pcb442", 221440), ("gr666", 423710), ("att532", 309636)):
        problem = load(folder / f"{name}.tsp")
        assert length(problem, np.arange(len(problem.args[0]))) == published


def test_public_files_load_by_name_as_the_catalogue_lists_them(public_data):
    entries = {entry.name: entry for entry in catalogue()}
    for path in public_data.glob("*/*tsp"):
        if path.stem not in ("linhp318", "usa13509"):
            problem, entry = load(path.stem.upper(), data_dir=public_data), entries[path.stem]
            assert (problem.name, problem.optimum) == (entry.name, entry.optimum)
            assert entry.variables == f"tour of {problem.space.shape[0]}"
            assert problem.space.directed == (path.suffix == ".atsp")


@pytest.fixture
def known(monkeypatch):
    """Make the small file the one instance of the library."""
    digest = hashlib.sha256(SMALL.encode()).hexdigest()
    instance = tsplib_library.Instance("tiny3", "tsp", 3, 12, digest)
    monkeypatch.setattr(tsplib_library, "instances", lambda: (instance,))
    registry.recipes.cache_clear()
    yield
    registry.recipes.cache_clear()


def test_only_a_true_copy_gets_the_optimum(known, saved):
    assert load(saved(gzip.compress(SMALL.strip().replace("\n", "\r\n").encode()))).optimum == 12
    assert load(saved(SMALL.replace("3 3 0", "3 9 0"))).optimum is None


def test_an_instance_without_a_checksum_is_known_by_its_last_cities(saved, monkeypatch):
    monkeypatch.setitem(tsplib_library._SAMPLES, ("tiny3", "EUC_2D", 3), (12, [0, 0, 3, 4, 3, 0]))
    problem = load(saved(SMALL))
    assert problem.optimum == 12 and problem.reading.startswith("3 places from a TSPLIB file")
    assert load(saved(SMALL.replace("3 3 0", "3 9 0"))).optimum is None


@pytest.mark.parametrize(
    ("layout", "cells"),
    [
        ("FULL_MATRIX", "inf 1 2 3\n1 INF 4 5 2 4\ninf 6 3 5 6 inf"),
        ("LOWER_DIAG_ROW", "inf 1 inf 2 4 inf 3 5 6 inf"),
        ("UPPER_DIAG_ROW", "inf 1 2 3 inf 4 5 inf 6 inf"),
    ],
)
def test_the_diagonal_may_be_infinite(layout, cells, saved):
    assert length(load(saved(MATRIX.format(layout, cells))), [0, 1, 2, 3]) == 14


def test_a_named_folder_replaces_the_download(known, saved, monkeypatch, tmp_path):
    monkeypatch.setenv("JAXDE_DATA_DIR", str(tmp_path))
    with pytest.raises(InputError, match=r"tiny3\.tsp is not in .* JAXDE_DATA_DIR"):
        load("tiny3")
    saved(gzip.compress(SMALL.encode()), "Tiny3.tsp.gz")
    assert load("TINY3").optimum == 12


@pytest.fixture
def mirror(monkeypatch, tmp_path):
    """Where a server on loopback looks for the small file."""
    (tmp_path / "site" / "tsp").mkdir(parents=True)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(tsplib_library, "MIRROR", f"http://127.0.0.1:{server.server_port}")
        yield tmp_path / "site" / "tsp" / "tiny3.tsp"
        server.shutdown()


def test_a_download_is_checked_and_kept(known, mirror, tmp_path):
    with pytest.raises(InputError, match=r"put tiny3\.tsp in .*cache.*--data-dir"):
        load("tiny3")
    mirror.write_text("something else")
    with pytest.raises(InputError, match="wrong checksum"):
        load("tiny3")
    assert not list((tmp_path / "cache").iterdir())
    mirror.write_bytes(SMALL.encode())
    assert load("tiny3").optimum == 12
    mirror.unlink()
    assert load("tiny3").optimum == 12
