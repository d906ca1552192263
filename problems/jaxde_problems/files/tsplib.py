"""Symmetric and asymmetric problems in the format of TSPLIB (Reinelt 1991)."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from jaxde import Problem
from jaxde_problems.combinatorial.distances import (
    TSPLIB_METRICS,
    distance_matrix,
    room_for,
    tsplib_degrees,
)
from jaxde_problems.combinatorial.tours import Origin, tsp
from jaxde_problems.combinatorial.whole_numbers import INT32_MAX
from jaxde_problems.errors import counted, quoted
from jaxde_problems.files.numbers import Cells, decimal_mark, parse_numbers
from jaxde_problems.files.reading import Evidence, Reading, noted
from jaxde_problems.files.source import Source
from jaxde_problems.files.text import Text
from jaxde_problems.files.tsplib_library import identify, optimum_by_sample
from jaxde_problems.files.tsplib_syntax import (
    Entry,
    city_indices,
    is_tsplib,
    parse_entries,
    required,
)

_SECTIONS = ("NODE_COORD_SECTION", "EDGE_WEIGHT_SECTION", "DISPLAY_DATA_SECTION")

# Whether the numbers fill the lower triangle row by row, and whether they include the diagonal.
# By symmetry, the columns of one triangle are the rows of the other.
_TRIANGLES = {
    "LOWER_ROW": (True, False),
    "UPPER_COL": (True, False),
    "LOWER_DIAG_ROW": (True, True),
    "UPPER_DIAG_COL": (True, True),
    "UPPER_ROW": (False, False),
    "LOWER_COL": (False, False),
    "UPPER_DIAG_ROW": (False, True),
    "LOWER_DIAG_COL": (False, True),
}


def readings(source: Source) -> Iterator[Reading]:
    if is_tsplib(source.text):
        yield Reading("a TSPLIB file", Evidence.CERTAIN, partial(_read, source.text))


def _read(text: Text) -> Problem:
    entries = parse_entries(text, ("TSP", "ATSP"), _SECTIONS)
    size = int(required(text, entries, "DIMENSION").value)
    with room_for(size):
        return _problem(text, entries, size)


def _problem(text: Text, entries: dict[str, Entry], size: int) -> Problem:
    metric = required(text, entries, "EDGE_WEIGHT_TYPE")
    points = None
    if metric.word == "EXPLICIT":
        matrix = _listed_distances(text, entries, size)
        if section := entries.get("NODE_COORD_SECTION"):
            solid = "NODE_COORD_TYPE" in entries and "THREED" in entries["NODE_COORD_TYPE"].word
            points = _points(text, section, size, 3 if solid else 2)
    elif metric.word in TSPLIB_METRICS:
        if unused := entries.get("EDGE_WEIGHT_SECTION"):
            raise text.error(unused.line, "listed distances need EDGE_WEIGHT_TYPE: EXPLICIT")
        section = required(text, entries, "NODE_COORD_SECTION")
        points = _points(text, section, size, 3 if metric.word.endswith("3D") else 2)
        dtype = np.int32 if np.ptp(points, axis=0).sum() + 1 < INT32_MAX else np.int64
        matrix = distance_matrix(points, TSPLIB_METRICS[metric.word], dtype)
        if metric.word == "GEO":
            points = tsplib_degrees(points)[:, ::-1]
    else:
        known = ", ".join(["EXPLICIT", *TSPLIB_METRICS])
        raise text.error(metric.line, f"{quoted(metric.word)} is not one of {known}")
    if section := entries.get("DISPLAY_DATA_SECTION"):
        points = _points(text, section, size, 2)

    instance = identify(text)
    stated = entries["NAME"].value.removesuffix(".tsp") if "NAME" in entries else ""
    problem = tsp(
        matrix,
        coordinates=None if points is None else points[:, :2],
        name=instance.name if instance else stated or text.name,
        optimum=instance.optimum if instance else optimum_by_sample(stated, metric.word, points),
    )
    if problem.space.directed and "TYPE" in entries and entries["TYPE"].word == "TSP":
        raise text.error(entries["TYPE"].line, "the distances are asymmetric; write TYPE: ATSP")
    found = f"{counted(size, 'place')} from a TSPLIB file, with {metric.word} distances"
    return noted(problem.replace(_origin=Origin(tsplib=True)), found)


def _points(text: Text, section: Entry, size: int, axes: int) -> np.ndarray:
    for line, row in section.rows:
        if len(row) != axes + 1:
            found = quoted(" ".join(row))
            raise text.error(line, f"expected an id and {axes} coordinates, not {found}")
    if len(section.rows) != size:
        found = f"{len(section.rows)} cities"
        raise text.error(section.last_line, f"the section has {found}, but DIMENSION is {size}")
    points = np.empty((size, axes))
    cities = city_indices(text, [(line, row[0]) for line, row in section.rows], size)
    cells = [(line, row[1:]) for line, row in section.rows]
    mark, _ = decimal_mark(text, cells, ".", grouped=False)
    points[cities] = parse_numbers(text, cells, mark).reshape(size, axes)
    return points


def _listed_distances(text: Text, entries: dict[str, Entry], size: int) -> np.ndarray:
    layout = required(text, entries, "EDGE_WEIGHT_FORMAT")
    section = required(text, entries, "EDGE_WEIGHT_SECTION")
    if layout.word not in ("FULL_MATRIX", *_TRIANGLES):
        known = ", ".join(["FULL_MATRIX", *_TRIANGLES])
        raise text.error(layout.line, f"{quoted(layout.word)} is not one of {known}")
    full = layout.word == "FULL_MATRIX"
    lower, diagonal = _TRIANGLES.get(layout.word, (False, True))
    expected = size * size if full else size * (size + (1 if diagonal else -1)) // 2
    if (found := sum(len(row) for _, row in section.rows)) != expected:
        raise text.error(
            section.last_line,
            f"the section has {found} distances, but a {layout.word} of DIMENSION {size} "
            f"has {expected}",
        )

    cities = np.arange(size if diagonal else 0)
    if full:
        own = cities * (size + 1)
    else:
        own = cities * (cities + 3) // 2 if lower else cities * (2 * size + 1 - cities) // 2
    values = parse_numbers(text, _without_infinity(section.rows, own), signed=False)
    if full:
        return values.reshape(size, size)
    triangle = np.tri(size, k=0 if diagonal else -1, dtype=bool)
    matrix = np.zeros((size, size))
    matrix[triangle if lower else triangle.T] = values
    return matrix + matrix.T


def _without_infinity(rows: Cells, diagonal: np.ndarray) -> Cells:
    """With 0 for an infinity at those positions among all the cells."""
    copies = [(line, list(row)) for line, row in rows]
    starts = np.cumsum([0, *(len(row) for _, row in rows)])
    for position in diagonal:
        index = np.searchsorted(starts, position, "right") - 1
        row, column = copies[index][1], position - starts[index]
        if row[column].lower().lstrip("+") in ("inf", "infinity"):
            row[column] = "0"
    return copies
