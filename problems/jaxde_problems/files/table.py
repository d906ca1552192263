"""A table as rows of cells, with its comments set apart."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxde_problems.errors import counted
from jaxde_problems.files.numbers import Cells, Exact, decimal_mark, is_number, parse_numbers
from jaxde_problems.files.text import Text

_INVISIBLE = " \t\n\u00a0\u200b\ufeff"


class Row(NamedTuple):
    """The cells from `line` to `last_line`, without the empty ones at the end."""

    line: int
    last_line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def has_number(self) -> bool:
        return any(map(is_number, self.cells))


@dataclass(frozen=True)
class Table:
    """The rows of a file that are not blank. That of a workbook has no `delimiter`."""

    text: Text
    rows: list[Row]
    comments: list[Row]
    delimiter: str | None
    decimal: str | None
    notes: tuple[str, ...]

    def first_with_number(self) -> int:
        """The position of that row, or 0 if there is none."""
        return next((i for i, row in enumerate(self.rows) if row.has_number()), 0)

    def numbers(
        self, cells: Cells, *, grouped: bool = True, signed: bool = True
    ) -> tuple[np.ndarray, list[str]]:
        """The cells as one flat array, and a note if their decimal mark was assumed."""
        # Semicolons come from places that write a thousand as 1.000.
        usual = None if self.delimiter == ";" else "."
        mark, notes = self.decimal, list[str]()
        if mark is None:
            mark, notes = decimal_mark(self.text, cells, usual, grouped=grouped)
        if mark == "," and self.delimiter is None:
            cells = [
                (line, [c.replace(".", ",") if isinstance(c, Exact) else c for c in row])
                for line, row in cells
            ]
        return parse_numbers(self.text, cells, mark, grouped=grouped, signed=signed), notes

    def passed_over(self, first: Row) -> list[str]:
        """Notes on all that is left out if the table proper begins with the row `first`."""
        titles = sum(row.line < first.line for row in self.rows)
        comments = sum(row.line != first.line for row in self.comments)
        parts = [f"{counted(titles, 'row')} of title"] * bool(titles)
        parts += [counted(comments, "comment")] * bool(comments)
        return [f"passed over {' and '.join(parts)}"] * bool(parts) + list(self.notes)


def make_table(
    text: Text, rows: list[Row], delimiter: str | None, decimal: str | None, comments: bool | None
) -> Table:
    """Set the comments apart. `#` starts one, but also a column of numbers or a name like # 3."""
    marked = {row.line: row for row in rows if is_marked(text, row)}
    like_data = _like_data(marked.values(), [row for row in rows if row.line not in marked])
    kept, notes = like_data if comments is False else [], []
    if like_data and comments is None:
        only_data = not any(row.has_number() for row in rows if row.line not in marked)
        numbered = [row for row in like_data if re.match(r"# +\d", row.cells[0])]
        kept = like_data if only_data or delimiter is None else numbered
        if kept:
            notes.append(f"kept {counted(len(kept), 'row')} with # (for comments, pass --comments)")
        if len(kept) < len(like_data):
            notes.append("to keep the comments that look like rows, pass --no-comments")
    for row in kept:
        del marked[row.line]
    if not (rows := [row for row in rows if row.line not in marked]):
        raise text.error(None, "it holds no data")
    return Table(text, rows, list(marked.values()), delimiter, decimal, tuple(notes))


def is_marked(text: Text, row: Row) -> bool:
    """Whether the row begins as a comment does."""
    line = text.lines[row.line - 1]
    return line.startswith("#") and bool(len(row.cells) == 1 or re.match(r"#+ +[^\s,;|]", line))


def _like_data(marked: Iterable[Row], others: list[Row]) -> list[Row]:
    """Those with numbers where the other rows have them, after a first cell that is a name."""
    model = next(filter(Row.has_number, reversed(others)), None)
    if not others or (model and is_number(model.cells[0])):
        return []
    start = 0 if others[0].has_number() else others[0].line
    columns = [i for i, cell in enumerate(model.cells) if is_number(cell)][:2] if model else []
    return [
        row
        for row in marked
        if row.line > start and row.has_number() and all(is_number(row.cell(i)) for i in columns)
    ]


def trimmed(cells: Iterable[str]) -> list[str]:
    kept = [unicodedata.normalize("NFC", cell).strip(_INVISIBLE) for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept
