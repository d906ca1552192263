"""How delimited text becomes rows of cells."""

import csv
import itertools
import re
from collections.abc import Iterator

from jaxde_problems import limits
from jaxde_problems.errors import InputError, option_name
from jaxde_problems.files.numbers import is_number
from jaxde_problems.files.table import Row, is_marked, trimmed
from jaxde_problems.files.text import Text

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_EXCEL_HINT = re.compile(r'"?sep=(.)"?', re.I)
_SAMPLE_ROWS = 60
_SAMPLE_COLUMNS = 200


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
        rows = (row for row in rows if marked or not is_marked(text, row))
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
        sample = text.lines[:_SAMPLE_ROWS]
        return max("\t;|,", key=lambda own: (sum(own in s for s in sample), sample[0].count(own)))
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
