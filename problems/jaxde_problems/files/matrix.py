"""A table of distances, full or triangular, with or without names along its edges."""

import itertools

import numpy as np

from jaxde_problems import limits
from jaxde_problems.combinatorial.tours import TourProblem, tsp
from jaxde_problems.errors import flag, quoted
from jaxde_problems.files.columns import is_counting
from jaxde_problems.files.numbers import check_count, is_number
from jaxde_problems.files.table import Row, Table

_NO_DISTANCE = ("", "-", "\u2013", "\u2014", "x", "inf", "nan")


def looks_like_matrix(table: Table) -> bool:
    """Whether the table is about square, or too wide to be a list of places or items."""
    rows = _without_title(table)
    numbers = max(sum(map(is_number, row.cells)) for row in (rows[0], *rows[1:3], rows[-1]))
    width = max(len(row.cells) for row in rows)
    return numbers > 5 or (width > 2 and abs(len(rows) - width) <= 1)


def read_matrix(table: Table, declared: bool) -> TourProblem:
    """Unless the user has `declared` it a matrix, its diagonal has to bear that out."""
    text = table.text
    names, rows = _split_names(table, _without_title(table))
    size = len(names or rows)
    check_count(text, rows[-1].line, size, "places", limits.MAX_CITIES)
    hint = "" if declared else f"; if it is no matrix, pass {flag('kind', 'KIND')}"
    width = max(len(row.cells) for row in rows)
    if len(rows) != size or not size - 1 <= width <= size:
        shape = f"{len(rows)} rows and {max(width, len(names or ()))} columns"
        raise text.error(rows[-1].line, f"the matrix has {shape}{hint}")

    for city, row in enumerate(rows):
        own = row.cell(city).lower()
        if not declared and own not in _NO_DISTANCE and own.strip("0.,e+"):
            raise text.error(
                row.line,
                f"the diagonal holds {quoted(own)}, not 0; pass {flag('kind', 'matrix')} to ignore "
                "it, or another kind if this is no matrix",
            )
    lower = any(any(row.cells[:city]) for city, row in enumerate(rows))
    upper = any(any(row.cells[city + 1 :]) for city, row in enumerate(rows)) or not lower
    cells = []
    for city, row in enumerate(rows):
        columns = itertools.chain(
            range(city if lower else 0), range(city + 1, size if upper else 0)
        )
        cells.append((row.line, [row.cell(column) for column in columns]))
        if "" in cells[-1][1]:
            raise text.error(row.line, f"a distance is missing{hint}")
    below = np.tri(size, k=-1, dtype=bool)
    matrix = np.zeros((size, size))
    matrix[(below & lower) | (below.T & upper)] = table.numbers(cells, signed=False)
    return tsp(matrix if lower and upper else matrix + matrix.T, names=names, name=text.name)


def _without_title(table: Table) -> list[Row]:
    """The rows from the header on. That is the row above the first one with a number."""
    rows = table.rows
    first = next((i for i, row in enumerate(rows) if any(map(is_number, row.cells))), 0)
    width = max(len(row.cells) for row in rows[first:])
    # The first row of a lower triangle may hold only its name.
    for start in range(first - 1, max(first - 3, -1), -1):
        if len(rows[start].cells) >= max(2, width - 1):
            return rows[start:]
    return rows[first:]


def _split_names(table: Table, rows: list[Row]) -> tuple[list[str] | None, list[Row]]:
    """The names from the top or the side, and the rows without them."""
    top = None
    if len(rows) > 1 and _is_header(table, rows):
        top, rows = rows[0].cells, rows[1:]
    side = [row.cells[0] for row in rows]
    if not (any(map(_is_name, side)) or (top and side == top[1:])):
        return top, rows

    seen = set()
    for row, name in zip(rows, side, strict=True):
        if name.casefold() in seen or not (_is_name(name) or (top and name)):
            raise table.text.error(row.line, f"{quoted(name)} is not a new name for this row")
        seen.add(name.casefold())
    rows = [row._replace(cells=row.cells[1:]) for row in rows]
    if top is None:
        return side, rows
    has_corner = len(top) > len(rows) or top[0].casefold() not in seen
    return side, _in_order_of_rows(table, top[has_corner:], side, rows)


def _in_order_of_rows(table: Table, top: list[str], side: list[str], rows: list[Row]) -> list[Row]:
    """The cells under the names of the rows. Other columns may hold notes, but no numbers."""
    columns = {name.casefold(): column for column, name in enumerate(top)}
    for row, name in zip(rows, side, strict=True):
        if name.casefold() not in columns:
            raise table.text.error(row.line, f"the row {quoted(name)} has no column")
    order = [columns[name.casefold()] for name in side]
    for column in sorted(set(range(max(len(row.cells) for row in rows))) - set(order)):
        if any(is_number(row.cell(column)) for row in rows):
            name = quoted(top[column]) if column < len(top) else str(column + 2)
            raise table.text.error(rows[-1].line, f"the column {name} has no row")
    return [row._replace(cells=[row.cell(column) for column in order]) for row in rows]


def _is_header(table: Table, rows: list[Row]) -> bool:
    corner, *rest = rows[0].cells
    if any(map(_is_name, rest)) and not any(map(is_number, rest)):
        return True
    if is_number(corner):
        return len(rows) == len(rest) + 2 and is_counting(rows[0].cells)
    if rest != [row.cells[0] for row in rows[1:]]:
        return False
    # Numbers as names look like the first distances of a matrix with a blank diagonal.
    if not corner and not rows[1].cell(1) and is_counting(rest):
        message = "this row may hold names or distances; write 0 along the diagonal"
        raise table.text.error(rows[0].line, message)
    return corner != rows[1].cell(1)


def _is_name(cell: str) -> bool:
    return cell.lower() not in _NO_DISTANCE and not is_number(cell)
