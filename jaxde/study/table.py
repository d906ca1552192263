"""Rows of plain data, and the forms in which they are shown."""

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from jaxde.study.text import for_latex, for_markdown, for_spreadsheet, number, strict_json
from jaxde.text import printable

_FORMATS = {
    **dict.fromkeys(("success_rate", "rate_low", "rate_high", "first_wins"), ".1%"),
    **dict.fromkeys(("p_mann_whitney", "p_holm", "p_welch", "p_friedman"), ".3g"),
    **dict.fromkeys(("std", "igd_plus"), ".4g"),
    **dict.fromkeys(("evaluations", "expected_evaluations", "moves"), ".0f"),
    "mean_rank": ".2f",
}
_HEADINGS = {
    "p_mann_whitney": "Mann-Whitney p",
    "p_holm": "Holm p",
    "p_welch": "Welch p",
    "p_friedman": "Friedman p",
    "non_finite": "non-finite",
    "igd_plus": "IGD+",
}
_HIDDEN_IF_ZERO = ("infeasible", "non_finite", "unfinished", "moves")


@dataclass(frozen=True, repr=False)
class Table:
    """A table that prints well in a terminal and in a notebook.

    Attributes:
        title: Its heading.
        records: A dict for each row, ready for `pandas.DataFrame`. None marks what is undefined.
        notes: What a reader needs to know about it.
    """

    title: str
    records: list[dict[str, Any]]
    notes: Sequence[str] = ()

    def to_csv(self) -> str:
        """Every column at full precision. Text that could run as a formula gets an apostrophe."""
        content = io.StringIO()
        columns = self._columns()
        rows: list[list[Any]] = [[row.get(column) for column in columns] for row in self.records]
        csv.writer(content).writerows(map(_csv_cell, row) for row in [columns, *rows])
        return content.getvalue()

    def to_json(self) -> str:
        """The records at full precision, with null for what is not finite."""
        return strict_json(self.records)

    def to_markdown(self) -> str:
        numeric, head, *body = self._cells(for_markdown)
        rule = ["--:" if right else ":--" for right in numeric]
        grid = "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))
        parts = [f"### {for_markdown(self.title)}", *[grid] * bool(body)]
        return "\n\n".join([*parts, *map(for_markdown, self.notes)]) + "\n"

    def to_latex(self) -> str:
        """A `table` environment, shrunk to fit the page. It needs booktabs and graphicx."""
        numeric, head, *body = self._cells(for_latex, _latex_number)
        grid = [
            r"\sbox0{%",
            rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in numeric)}}}",
            r"\toprule",
            " & ".join(head) + r" \\",
            r"\midrule",
            *(" & ".join(row) + r" \\" for row in body),
            r"\bottomrule",
            r"\end{tabular}}",
            r"\ifdim\wd0>\linewidth\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi",
        ]
        caption = for_latex(" ".join([self.title + ".", *self.notes]))
        opening = [r"\begin{table}", r"\centering\footnotesize", rf"\caption{{{caption}}}"]
        return "\n".join([*opening, *grid * bool(body), "\\end{table}\n"])

    def __repr__(self) -> str:
        from rich.cells import cell_len

        numeric, *rows = self._cells(printable)
        widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

        def padded(cell: str, width: int, right: bool) -> str:
            padding = " " * (width - cell_len(cell))
            return padding + cell if right else cell + padding

        grid = ["  ".join(map(padded, row, widths, numeric)).rstrip() for row in rows if row]
        notes = [line for note in self.notes for line in textwrap.wrap(printable(note), 96)]
        return "\n".join([printable(self.title), *("  " + line for line in grid + notes)])

    def _repr_html_(self) -> str:
        numeric, head, *body = self._cells(_for_html)

        def row(tag: str, cells: list[str]) -> str:
            sides = ("right" if right else "left" for right in numeric)
            pairs = zip(sides, cells, strict=True)
            return "".join(f'<{tag} style="text-align:{s}">{cell}</{tag}>' for s, cell in pairs)

        rows = "".join(f"<tr>{row('td', cells)}</tr>" for cells in body)
        grid = f"<table><thead><tr>{row('th', head)}</tr></thead><tbody>{rows}</tbody></table>"
        notes = "".join(f"<p><small>{_for_html(note)}</small></p>" for note in self.notes)
        scrolling = f'<div style="overflow-x:auto">{grid}</div>' * bool(body)
        return f"<h3>{_for_html(self.title)}</h3>{scrolling}{notes}"

    def _columns(self) -> list[str]:
        return list(dict.fromkeys(column for record in self.records for column in record))

    def _cells(
        self, escape: Callable[[str], str], typeset: Callable[[str], str] = str
    ) -> list[list[Any]]:
        """Whether each column is numeric, then the headings, then the rows."""
        columns = {name: [record.get(name) for record in self.records] for name in self._columns()}
        hidden = [name for name in _HIDDEN_IF_ZERO if not any(columns.get(name, ()))]
        columns = {name: column for name, column in columns.items() if name not in hidden}

        def cell(name: str, value: Any) -> str:
            if value is None or _is_number(value):
                return typeset(number(value, _FORMATS.get(name) or _format_for(value)))
            return escape(str(value))

        cells = ([cell(name, value) for value in column] for name, column in columns.items())
        return [
            [name in _FORMATS or any(map(_is_number, col)) for name, col in columns.items()],
            [escape(_heading(name)) for name in columns],
            *map(list, zip(*cells, strict=True)),
        ]


def as_records(columns: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """A dict for each row of these columns."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _heading(name: str) -> str:
    return _HEADINGS.get(name, name.replace("_", " ") if name.isidentifier() else name)


def _format_for(value: float | None) -> str:
    """Tiny values are errors, which need few digits. Large ones keep all before the point."""
    size = abs(value or 0)
    return ".3e" if 0 < size < 1e-3 else ".1f" if 1e6 <= size < 1e12 else ".7g"


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _for_html(text: str) -> str:
    return html.escape(printable(text))


def _csv_cell(value: Any) -> Any:
    if value is None or isinstance(value, int | float):
        return None if isinstance(value, float) and not math.isfinite(value) else value
    return for_spreadsheet(str(value))


def _latex_number(text: str) -> str:
    text = re.sub(r"e([+-]\d+)", lambda power: rf"\times10^{{{int(power[1])}}}", text)
    return "--" if text == "-" else "$" + text.replace("%", r"\%").replace("inf", r"\infty") + "$"
