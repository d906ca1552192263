"""Delimited text as rows of cells."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxde_problems.errors import InputError
from jaxde_problems.files.numbers import (
    Cells,
    check_decimal,
    decimal_mark,
    is_number,
    parse_numbers,
)
from jaxde_problems.files.text import Text

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_EXCEL_HINT = re.compile(r'"?sep=(.)"?', re.I)
_INVISIBLE = " \t\n\u00a0\u200b\ufeff"
_SAMPLE_ROWS = 60


class Row(NamedTuple):
    """The cells from `line` to `last_line`, without the empty ones at the end."""

    line: int
    last_line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """The rows of a file that are not blank."""

    text: Text
    rows: list[Row]
    delimiter: str
    decimal: str | None

    def numbers(self, cells: Cells, *, grouped: bool = True, signed: bool = True) -> np.ndarray:
        # Semicolons come from places that write a thousand as 1.000.
        usual = None if self.delimiter == ";" else "."
        mark = self.decimal or decimal_mark(self.text, cells, usual, grouped=grouped)
        return parse_numbers(self.text, cells, mark, grouped=grouped, signed=signed)


def read_table(text: Text, delimiter: str | None = None, decimal: str | None = None) -> Table:
    check_decimal(decimal)
    if delimiter is None:
        delimiter = _choose_delimiter(text)
    delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(
            f"--delimiter (delimiter= in Python) must be one character, tab or space, "
            f"not {delimiter!r}"
        )
    rows = list(_rows(text, delimiter))
    if not rows:
        raise text.error(None, "it holds no data")
    return Table(text, rows, delimiter, decimal)


def _choose_delimiter(text: Text) -> str:
    """The delimiter with which the csv module finds the most numbers.

    `csv.Sniffer` looks only at how regular a character is, and so takes decimal commas for
    delimiters.
    """
    if hint := _EXCEL_HINT.fullmatch(text.lines[0]):
        return hint[1]

    def numbers_found(delimiter: str) -> int:
        found = 0
        try:
            for row in itertools.islice(_rows(text, delimiter), _SAMPLE_ROWS):
                found += sum(map(is_number, row.cells)) if len(row.cells) > 1 else 0
        except InputError:
            pass
        return found

    scores = {delimiter: numbers_found(delimiter) for delimiter in "\t;|, "}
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
            cells = [unicodedata.normalize("NFC", cell).strip(_INVISIBLE) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not _is_remark(cells, text.lines[start - 1]):
                yield Row(start, end, cells)
    except csv.Error as error:
        raise text.error(end + 1, f"this is not a table: {error}") from None


def _is_remark(cells: list[str], line: str) -> bool:
    """`#` starts a comment, but also a column of numbers or a name like #3."""
    comment = line.startswith("#") and (len(cells) == 1 or re.match(r"#+ +[^\s,;|]", line))
    return bool(comment or _EXCEL_HINT.fullmatch(line))
