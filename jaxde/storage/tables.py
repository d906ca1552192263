"""Reading back a CSV file of designs and their results, as `jaxde.study.export` writes it."""

import contextlib
import csv
import io
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxde.arrays import PyTree
from jaxde.search.labels import column_headings, objective_headings
from jaxde.space import Categorical, Choice, Items, is_variable
from jaxde.storage.files import FilePath, StorageError
from jaxde.storage.plain import plain
from jaxde.text import printable, without_formula

_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]+,[0-9]+([eE][-+]?[0-9]+)?")
_FLAGS = {"true": 1.0, "false": 0.0}


class DesignTable:
    """Its cells by heading. A spreadsheet may have changed the separator and the encoding."""

    def __init__(self, path: FilePath):
        self._path, text = path, _plain_form(_decoded(Path(path).read_bytes()))
        self._separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=self._separator, strict=True)
        try:
            rows = [(reader.line_num, row) for row in reader if any(map(str.strip, row))]
        except csv.Error as error:
            raise StorageError(f"{path} is no CSV file: line {reader.line_num}: {error}") from None
        if not rows:
            raise StorageError(f"{path} is empty")
        headings, self._lines = [*map(str.strip, rows[0][1])], [line for line, _ in rows[1:]]
        if twice := [name for name in headings if name and headings.count(name) > 1]:
            raise StorageError(f"{path} has two columns called {printable(twice[0])}")
        for line, row in rows[1:]:
            if len(row) != len(headings):
                raise StorageError(f"{path}: line {line} has {len(row)} cells, not {len(headings)}")
        self._cells = {name: [row[n] for _, row in rows[1:]] for n, name in enumerate(headings)}
        cells = (cell.strip() for _, row in rows[1:] for cell in row)
        self._has_commas = self._separator != "," and any(map(_DECIMAL_COMMA.fullmatch, cells))

    def variables(self, space: PyTree, shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
        """A row of each for each design. What is blank, or is none of the labels, is NaN."""
        arrays, used = [], set()
        for (path, variable), shape in zip(
            jax.tree.leaves_with_path(space, is_variable), shapes, strict=True
        ):
            named = isinstance(variable, Items) and variable.names is not None
            naming = {"kind": variable.kind, "names": variable.names} if named else None
            arrays.append(array := np.empty((len(self._lines), *shape)))
            for index, heading in column_headings("x", path, shape, naming):
                used.add(self._heading(heading))
                labels = _labels(variable)
                np.moveaxis(array, 0, -1)[index] = (
                    self._indices(heading, labels) if labels else self.numbers(heading)
                )
        if other := [n for n in self._cells if re.match(r"[xX]($|[.\[])", n) and n not in used]:
            raise StorageError(
                f"{self._path} has the column {printable(other[0])}, which is no variable of this "
                "space; if its results do not depend on that, delete the column"
            )
        return arrays

    def values(self, objectives: Any) -> np.ndarray:
        """`objectives` are their names, their number, 0 for any number, or None for one."""
        if objectives is None and not self._heading("value") and self._heading("f1"):
            raise StorageError(f"{self._path} has several objectives; use pareto, or objectives=")
        if objectives is None:
            return self.numbers("value")
        if isinstance(objectives, tuple):
            names = objective_headings([*objectives])
        elif not (names := [name for name in self._cells if re.fullmatch("f[0-9]+", name)]):
            headings = [*self._cells]
            if "run" in headings and "violation" in headings:
                names = headings[headings.index("run") + 1 : headings.index("violation")]
        return np.stack([self.numbers(name) for name in names or ["f1"]], 1)

    def violation(self) -> np.ndarray | None:
        return self.numbers("violation") if self._heading("violation") else None

    def aux(self) -> PyTree:
        """In dicts by the parts of their headings."""
        arrays: dict[str, dict[tuple[int, ...], np.ndarray]] = {}
        for heading in self._cells:
            if found := re.fullmatch(r"(aux(?:\..*?)?)((?:\[[0-9]+\])*)", heading):
                index = tuple(map(int, re.findall("[0-9]+", found[2])))
                arrays.setdefault(found[1], {})[index] = self.numbers(heading)
        tree: dict[str, Any] = {}
        for name, columns in arrays.items():
            shape = tuple(n + 1 for n in max(columns))
            if sorted(columns) != [*np.ndindex(shape)]:
                raise StorageError(f"{self._path} lacks some columns of {printable(name)}")
            *outer, last = name.split(".")
            place = tree
            for part in outer:
                place = place.setdefault(part, {})
            place[last] = np.stack([columns[n] for n in sorted(columns)], 1).reshape(
                len(self._lines), *shape
            )
        return tree.get("aux")

    def numbers(self, heading: str) -> np.ndarray:
        numbers = []
        for line, cell in zip(self._lines, self._column(heading), strict=True):
            if (number := self._number(cell)) is None:
                raise StorageError(
                    f"{self._path}: line {line} has {cell!r} under {printable(heading)}, "
                    "which is no number"
                )
            numbers.append(number)
        return np.array(numbers)

    def _number(self, cell: str) -> float | None:
        if self._has_commas and "." in cell:  # It may group thousands, or be a decimal point.
            return None
        cell = cell.strip().replace(",", ".") if self._has_commas else cell.strip()
        if cell.lower() in ("", "na", "n/a", "#n/a", *_FLAGS):
            return _FLAGS.get(cell.lower(), math.nan)
        with contextlib.suppress(ValueError):
            return float(cell)
        return None

    def _indices(self, heading: str, labels: Sequence[Any]) -> list[float]:
        by_text: dict[str, int] = {}
        by_number: dict[float | None, int] = {}
        for number, label in enumerate(jax.tree.map(plain, label) for label in labels):
            text = "" if label is None else _plain_form(printable(label))
            for form in (text, without_formula(text), *[text.upper()] * isinstance(label, bool)):
                by_text.setdefault(form, number)
            if isinstance(label, int | float):
                by_number.setdefault(float(label), number)
        return [
            by_text.get(
                cell, by_text.get(cell.strip(), by_number.get(self._number(cell), math.nan))
            )
            for cell in self._column(heading)
        ]

    def _heading(self, wanted: str) -> str | None:
        """As the file has it, perhaps in another case."""
        forms = [_plain_form(own) for own in (wanted, without_formula(printable(wanted)))]
        alike = [name for name in self._cells if name.casefold() in map(str.casefold, forms)]
        return next((name for name in alike if name in forms or len(alike) == 1), None)

    def _column(self, heading: str) -> list[str]:
        if name := self._heading(heading):
            return self._cells[name]
        shown = printable(", ".join([*self._cells][:12]))
        raise StorageError(f"{self._path} has no column {heading}; it has {shown}")


def _labels(variable: Any) -> Sequence[Any]:
    if isinstance(variable, Choice):
        return variable.options.values
    return variable.labels if isinstance(variable, Categorical) else ()


def _plain_form(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def _decoded(content: bytes) -> str:
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")
