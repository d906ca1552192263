"""What the columns of a table mean."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from jaxde_problems.errors import flag, quoted
from jaxde_problems.files.numbers import is_number
from jaxde_problems.files.table import Row, Table

KINDS = {
    "xy": ("x", "y"),
    "latlon": ("latitude", "longitude"),
    "knapsack": ("profit", "weight"),
}

# A heading that stands earlier in its list wins over a later one.
_HEADINGS = {
    "x": ("x", "xcoord", "xcoordinate", "easting"),
    "y": ("y", "ycoord", "ycoordinate", "northing"),
    "z": ("z", "zcoord", "zcoordinate"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "lng", "long"),
    "profit": ("profit", "profits", "value", "values"),
    "weight": ("weight", "weights", "mass"),
    "name": ("name", "place", "label", "stop", "location", "city", "town", "item"),
    "id": ("id",),
}
_TITLE_ROWS = 50
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average):?", re.I)


@dataclass(frozen=True)
class Columns:
    """The rows of a table below its header, and the column that has each meaning."""

    table: Table
    kind: str
    index: dict[str, int]
    rows: list[Row]

    def numbers(self, *meanings: str, grouped: bool = True, signed: bool = True) -> np.ndarray:
        cells = [(row.line, [row.cell(self.index[m]) for m in meanings]) for row in self.rows]
        return self.table.numbers(cells, grouped=grouped, signed=signed).reshape(len(cells), -1)

    def names(self) -> list[str] | None:
        column = self.index.get("name", self.index.get("id"))
        names = [] if column is None else [row.cell(column) for row in self.rows]
        return names if any(names) else None


def by_header(table: Table, kind: str | None) -> Columns | None:
    """The columns under the first row that names those of a kind."""
    for position, header in enumerate(table.rows[:_TITLE_ROWS]):
        headings = [_heading(cell) for cell in header.cells]
        found = {
            meaning: next(name for name in names if name in headings)
            for meaning, names in _HEADINGS.items()
            if any(name in headings for name in names)
        }
        kinds = [k for k, needs in KINDS.items() if kind in (None, k) and found.keys() >= {*needs}]
        if not kinds:
            continue
        if len(kinds) > 1:
            raise table.text.error(
                header.line,
                f"the columns suit {' and '.join(kinds)}; choose with {flag('kind', kinds[0])}",
            )
        for meaning in KINDS[kinds[0]]:
            if headings.count(found[meaning]) > 1:
                raise table.text.error(header.line, f"two columns are called {found[meaning]}")
        index = {meaning: headings.index(name) for meaning, name in found.items()}
        for row in table.rows[:position]:
            if all(is_number(row.cell(index[meaning])) for meaning in KINDS[kinds[0]]):
                raise table.text.error(
                    row.line, f"data stands above the header, line {header.line}"
                )
        rows = table.rows[position + 1 :]
        if not rows:
            raise table.text.error(header.line, "no rows follow the header")
        _check_widths(table, rows, header)
        return _checked(Columns(table, kinds[0], _with_names(index, rows), rows))
    return None


def by_position(table: Table, kind: str) -> Columns:
    """Two columns of numbers in the kind's order, perhaps after one that counts the rows."""
    start = next((i for i, row in enumerate(table.rows) if any(map(is_number, row.cells))), 0)
    rows = table.rows[start:]
    numeric = [column for column, cell in enumerate(rows[0].cells) if is_number(cell)]
    index = {}
    if len(numeric) == 3 and is_counting([row.cell(numeric[0]) for row in rows]):
        index["id"] = numeric.pop(0)
    if len(numeric) != 2:
        raise table.text.error(
            rows[0].line,
            f"cannot tell which columns are {' and '.join(KINDS[kind])}; name them in a header",
        )
    index.update(zip(KINDS[kind], numeric, strict=True))
    _check_widths(
        table, rows, table.rows[0] if len(table.rows[0].cells) > len(rows[0].cells) else rows[0]
    )
    return _checked(Columns(table, kind, _with_names(index, rows), rows))


def is_counting(cells: list[str]) -> bool:
    return any(cells == [str(i) for i in range(first, first + len(cells))] for first in (0, 1))


def _heading(cell: str) -> str:
    """A heading without its letter case, unit and punctuation."""
    plain = unicodedata.normalize("NFKC", cell[:100]).casefold()
    plain = re.sub(r"\(.*\)|\[.*\]|[ _](kg|g|km|m|deg)$", "", plain)
    return re.sub(r"[\W_]", "", plain)


def _with_names(index: dict[str, int], rows: list[Row]) -> dict[str, int]:
    """Without a column called name, the first one of text gives the names."""
    texts = (
        column
        for column, cell in enumerate(rows[0].cells)
        if cell and not is_number(cell) and column not in index.values()
    )
    first = next(texts, None)
    return index if first is None else {"name": first, **index}


def _check_widths(table: Table, rows: list[Row], model: Row) -> None:
    """A cell too many has shifted the others, as an unquoted comma does."""
    for row in rows:
        if len(row.cells) > len(model.cells):
            raise table.text.error(
                row.line,
                f"{len(row.cells)} cells, but line {model.line} has {len(model.cells)}; quote any "
                f"cell that holds {table.delimiter!r}, or pass {flag('delimiter', 'CHARACTER')}",
            )


def _checked(columns: Columns) -> Columns:
    text, last = columns.table.text, columns.rows[-1]
    if total := next(filter(_TOTAL.fullmatch, last.cells[:2]), None):
        raise text.error(
            last.line, f"{quoted(total)} looks like a summary row; delete or rename it"
        )
    if "id" in columns.index:
        seen: dict[str, int] = {}
        for row in columns.rows:
            if (cell := row.cell(columns.index["id"])) in seen:
                raise text.error(row.line, f"the id {cell!r} was already used on line {seen[cell]}")
            seen[cell] = row.line
    return columns
