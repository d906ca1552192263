"""A table as rows of cells, and how delimited text becomes one."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxde_problems import limits
from jaxde_problems.errors import InputError, counted, option_name
from jaxde_problems.files.numbers import Cells, Exact, decimal_mark, is_number, parse_numbers
from jaxde_problems.files.text import Text

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_EXCEL_HINT = re.compile(r'"?sep=(.)"?', re.I)
_INVISIBLE = " \t\n\u00a0\u200b\ufeff"
_SAMPLE_ROWS = 60
_SAMPLE_COLUMNS = 200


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
    marked = {row.line: row for row in rows if _is_marked(row, text.lines[row.line - 1])}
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


def _is_marked(row: Row, line: str) -> bool:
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


def split_rows(text: Text, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows, and the delimiter that gave them."""
    _check_width(text)
    if delimiter is None:
        delimiter = _choose_delimiter(text)
    delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        wanted = "one character, tab or space"
        raise InputError(f"{option_name('delimiter')} must be {wanted}, not {delimiter!r}")
    return list(_rows(text, delimiter)), delimiter


def _check_width(text: Text) -> None:
    """Counting is quick, where splitting millions of cells is not."""
    most = limits.MAX_COLUMNS
    for number, line in enumerate(text.lines, 1):
        if len(line) > most:
            cells = max(map(line.count, "\t;|")) or line.count(",") or len(line.split(None, most))
            if cells > most:
                message = f"the row has more than the limit of {most:,} cells; give each place or "
                raise text.error(number, message + "item a line of its own")


def _choose_delimiter(text: Text) -> str:
    """The delimiter with which the csv module finds the most numbers.

    `csv.Sniffer` looks only at how regular a character is, and so takes decimal commas for
    delimiters.
    """
    if hint := _EXCEL_HINT.fullmatch(text.lines[0]):
        return hint[1]

    def numbers_found(delimiter: str, marked: bool) -> int:
        found = 0
        rows = _rows(text, delimiter)
        rows = (row for row in rows if marked or not _is_marked(row, text.lines[row.line - 1]))
        try:
            for row in itertools.islice(rows, _SAMPLE_ROWS):
                if len(row.cells) > 1:
                    found += sum(map(is_number, row.cells[:_SAMPLE_COLUMNS]))
        except InputError:
            pass
        return found

    scores = {delimiter: numbers_found(delimiter, False) for delimiter in "\t;|, "}
    if not any(scores.values()):
        scores |= {delimiter: numbers_found(delimiter, True) for delimiter in "\t;|,"}
    best = max("\t;|,", key=scores.__getitem__)
    if not scores[best] and not scores[" "]:
        return max("\t;|,", key=text.lines[0].count)
    # Names hold spaces and numbers too, so spaces must win clearly.
    return " " if scores[" "] > 2 * scores[best] else best


def _rows(text: Text, delimiter: str) -> Iterator[Row]:
    lines = (line.expandtabs(1).strip() if delimiter == " " else line for line in text.lines)
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    end = 0
    try:
        for raw in reader:
            start, end = end + 1, reader.line_num
            if end > start and end == len(text.lines) and raw[-1].endswith("\n"):
                raise text.error(start, "a quotation mark is never closed")
            if len(raw) > limits.MAX_COLUMNS:
                raise text.error(start, f"more cells than the limit of {limits.MAX_COLUMNS:,}")
            if (cells := trimmed(raw)) and not _EXCEL_HINT.fullmatch(text.lines[start - 1]):
                yield Row(start, end, cells)
    except csv.Error as error:
        raise text.error(end + 1, f"this is not a table: {error}") from None
