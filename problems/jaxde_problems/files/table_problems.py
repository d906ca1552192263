"""The problem that a table states: places to visit, distances or items to pack."""

import numpy as np

from jaxde import Problem
from jaxde_problems import limits
from jaxde_problems.combinatorial.distances import distance_matrix, euclidean, great_circle
from jaxde_problems.combinatorial.knapsacks import knapsack
from jaxde_problems.combinatorial.tours import Origin, TourProblem, tsp
from jaxde_problems.errors import InputError, flag
from jaxde_problems.files.columns import KINDS, Columns, by_header, by_position
from jaxde_problems.files.matrix import looks_like_matrix, read_matrix
from jaxde_problems.files.numbers import check_count
from jaxde_problems.files.table import read_table
from jaxde_problems.files.text import BYTE_ORDER_MARK, Text


def read_table_problem(
    text: Text,
    kind: str | None = None,
    capacity: float | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Problem:
    kinds = ", ".join([*KINDS, "matrix"])
    if kind not in (None, *KINDS, "matrix"):
        raise InputError(f"--kind (kind= in Python) must be one of {kinds}, not {kind!r}")
    table = read_table(text, delimiter, decimal)
    columns = by_header(table, kind)
    if columns is None and kind in KINDS:
        columns = by_position(table, kind)
    if columns is None and kind is None and not looks_like_matrix(table):
        raise text.error(
            table.rows[0].line,
            "found no header with x and y, latitude and longitude, or profit and weight; "
            f"add one, or pass {flag('kind', 'KIND')} with one of {kinds}",
        )

    if columns and columns.kind == "knapsack":
        return _items(columns, capacity)
    if capacity is not None:
        message = "--capacity (capacity= in Python) needs the columns profit and weight"
        raise text.error(None, message)
    return _places(columns) if columns else read_matrix(table, declared=kind is not None)


def _items(columns: Columns, capacity: float | None) -> Problem:
    text = columns.table.text
    check_count(text, columns.rows[-1].line, len(columns.rows), "items", limits.MAX_ITEMS)
    profits, weights = columns.numbers("profit", "weight", signed=False).T
    if capacity is None:
        raise text.error(None, f"a table of items needs {flag('capacity', 'WEIGHT')}")
    return knapsack(profits, weights, capacity, name=text.name)


def _places(columns: Columns) -> TourProblem:
    text, rows = columns.table.text, columns.rows
    check_count(text, rows[-1].line, len(rows), "places", limits.MAX_CITIES)
    if columns.kind == "latlon":
        points = columns.numbers("latitude", "longitude", grouped=False)
        if (outside := (np.abs(points) > (90, 360)).any(axis=1)).any():
            place = "latitude {:g}, longitude {:g}".format(*points[outside][0])
            raise text.error(rows[np.argmax(outside)].line, f"{place} is not on the globe")
        distances, drawn = distance_matrix(points, great_circle), points[:, ::-1]
    else:
        points = columns.numbers(*(axis for axis in "xyz" if axis in columns.index))
        distances, drawn = distance_matrix(points, euclidean), points[:, :2]

    heading = text.lines[: rows[0].line - 1]
    origin = Origin(
        heading=BYTE_ORDER_MARK * text.marked + "".join(line + "\n" for line in heading),
        rows=["\n".join(text.lines[row.line - 1 : row.last_line]) for row in rows],
        encoding=text.encoding,
        newline=text.newline,
    )
    problem = tsp(distances, coordinates=drawn, names=columns.names(), name=text.name)
    return problem.replace(_origin=origin)
