"""Tables in other shapes than the readers take. These are tried only if nothing else fits."""

import re
from dataclasses import replace

from jaxde_problems.errors import counted, quoted
from jaxde_problems.files.headings import heading, words
from jaxde_problems.files.matrix_names import is_name
from jaxde_problems.files.numbers import is_number
from jaxde_problems.files.table import Row, Table, trimmed

_NUMBER = r"[-+\u2212]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_PAIR = re.compile(rf"(?i)(point ?)?[(\[]? *({_NUMBER})( *[,;] *| +)({_NUMBER}) *[)\]]?")
_GLUED = re.compile(r"(lat(?:itude)?|lon(?:g|gitude)?|lng|x|y)" * 2)


def reshaped(table: Table) -> Table | None:
    return _with_pairs_apart(table) or _with_one_label(table)


def _with_pairs_apart(table: Table) -> Table | None:
    """Two coordinates in one cell, as in "(52.1, 4.9)" or "POINT (4.9 52.1)"."""
    last = table.rows[-1]
    columns = [column for column, cell in enumerate(last.cells) if _pair(cell)]
    if len(columns) != 1:
        return None
    (column,), rows = columns, list[Row]()
    first = next(n for n, row in enumerate(table.rows) if _pair(row.cell(column)))
    for position, row in enumerate(table.rows):
        cell = row.cell(column)
        parts = _pair(cell) or [cell, ""]
        if position == first - 1 and cell:
            parts = _headings(cell, last.cells[column].lower().startswith("point"))
        cells = [*map(row.cell, range(column)), *parts, *row.cells[column + 1 :]]
        rows.append(row._replace(cells=trimmed(cells)))
    note = f"took two numbers from each cell of column {column + 1}"
    return replace(table, rows=rows, decimal=".", notes=(*table.notes, note))


def _pair(cell: str) -> list[str] | None:
    """Without brackets, `52,1` and `12 500` are one number, and `52,1 4,9` is no pair of these."""
    found = None if len(cell) > 100 or is_number(cell) else _PAIR.fullmatch(cell)
    return found and [found[2], found[4]]


def _headings(cell: str, as_points: bool) -> list[str]:
    """In the order that the heading gives. Geometry has x first, whatever that says."""
    glued = _GLUED.fullmatch("".join(words(cell)))
    meanings = [heading(word).meaning for word in (glued.groups() if glued else words(cell))]
    said = [meaning for meaning in meanings if meaning in ("latitude", "longitude", "x", "y")]
    if as_points:
        return ["longitude", "latitude"] if {*said} & {"latitude", "longitude"} else ["x", "y"]
    return said if len({*said}) == len(said) == 2 else ["first", "second"]


def _with_one_label(table: Table) -> Table | None:
    """A matrix whose rows begin with several labels, such as a name and an address."""
    start = table.first_with_number()
    body = table.rows[start:]
    texts = sorted({n for row in body for n, cell in enumerate(row.cells) if is_name(cell)})
    if not texts or texts[-1] == 0 or len(body) < 3:
        return None
    end, width = texts[-1] + 1, max(len(row.cells) for row in body)
    # A word among the distances must stay a mistake, so labels fill most of their column.
    mostly = 2 * sum(is_name(row.cell(end - 1)) for row in body) > len(body)
    if not mostly or abs(width - end - len(body)) > 1:
        return None
    titles = {cell.casefold() for row in table.rows[:start] for cell in row.cells}

    def fit(column: int) -> tuple[bool, bool]:
        labels = {row.cell(column).casefold() for row in body}
        return labels <= titles, len(labels - {""}) == len(body)

    kept = max(texts, key=fit)
    rows = [
        row._replace(cells=trimmed([row.cell(kept), *row.cells[end:]]) or row.cells)
        for row in table.rows
    ]
    name = quoted(body[0].cell(kept))
    note = f"passed over {counted(end - 1, 'column')} of labels beside names such as {name}"
    return replace(table, rows=rows, notes=(*table.notes, note))
