"""A data file as its readers see it: lines, a table, and what the user said about it."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jaxde_problems.errors import InputError, option_name
from jaxde_problems.files.delimited import split_rows
from jaxde_problems.files.numbers import check_decimal
from jaxde_problems.files.table import Row, Table, make_table
from jaxde_problems.files.text import Text, decode, read_bytes
from jaxde_problems.files.workbook import is_workbook, read_sheet

MATRIX_KINDS = ("matrix", "triangle", "square")
_KINDS = ("xy", "latlon", "knapsack", "qap", *MATRIX_KINDS)


@dataclass(frozen=True)
class Source:
    """`own_options` are those that served to open it. `cells` are a workbook's rows."""

    text: Text
    options: Mapping[str, Any]
    own_options: tuple[str, ...]
    cells: list[Row] | None = None

    @property
    def kind(self) -> str | None:
        return self.options.get("kind")

    @property
    def header(self) -> bool | None:
        return self.options.get("header")

    def with_table(self, table: Table) -> "Source":
        own = replace(self)
        vars(own)["table"] = table
        return own

    @functools.cached_property
    def table(self) -> Table:
        rows, delimiter = self.cells, None
        # A sheet of one column holds lines that were pasted there whole.
        if rows is None or all(len(row.cells) == 1 for row in rows):
            rows, delimiter = split_rows(self.text, self.options.get("delimiter"))
        decimal, comments = self.options.get("decimal"), self.options.get("comments")
        return make_table(self.text, rows, delimiter, decimal, comments)


def open_source(path: Path, options: Mapping[str, Any]) -> Source:
    data = read_bytes(path)
    _check(path, options)
    if is_workbook(data):
        text, cells = read_sheet(path, data, options.get("sheet"))
        return Source(text, options, ("sheet",), cells)
    return Source(decode(path, data, options.get("encoding")), options, ("encoding",))


def _check(path: Path, options: Mapping[str, Any]) -> None:
    check_decimal(options.get("decimal"))
    if (kind := options.get("kind")) not in (None, *_KINDS):
        known = ", ".join(_KINDS)
        raise InputError(f"{path}: {option_name('kind')} must be one of {known}, not {kind!r}")
    for name in ("header", "totals", "comments"):
        if not isinstance(options.get(name, False), bool):
            raise InputError(f"{path}: {name}= must be True or False, not {options[name]!r}")
