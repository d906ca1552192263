"""The columns of a table that have been given a meaning."""

import re
from dataclasses import dataclass, replace

from jaxde_problems.errors import flag
from jaxde_problems.files.headings import LOOSE, heading
from jaxde_problems.files.numbers import is_number
from jaxde_problems.files.table import Row, Table

KINDS = {
    "xy": ("x", "y"),
    "latlon": ("latitude", "longitude"),
    "knapsack": ("profit", "weight"),
}
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|(?:decimal |dec\.? )?(?:deg(?:rees?)?|°)(?:[ _]?(?:n|e|north|east))?|"
    r"[kcm]?m|(?:kilo)?met(?:er|re)s?|mi|miles|ft|feet|[km]?g|t|lbs?|oz|l|units?|pts|points|"
    r"[$€£¥]|usd|eur|gbp|chf|jpy|dollars?|euros?"
)


@dataclass(frozen=True)
class Columns:
    """The `chosen` columns of some rows, in the order of their kind. `count` announced the rows."""

    table: Table
    kind: str
    chosen: tuple[int, ...]
    header: Row | None
    rows: list[Row]
    count: Row | None = None

    @property
    def noun(self) -> str:
        return "item" if self.kind == "knapsack" else "place"

    def described(self) -> str:
        """Such as "columns lat and lon", with their meanings unless the headings give them."""
        titles = [self._title(column) or str(column + 1) for column in self.chosen]
        meanings = [*KINDS[self.kind], "z"][: len(titles)]
        plain = [heading(title).meaning for title in titles] == meanings
        return f"columns {_listed(titles)}" + f" as {_listed(meanings)}" * (not plain)

    def as_option(self) -> str:
        titles = [self._title(column) for column in self.chosen]
        usable = all(title and "," not in title for title in titles)
        return ",".join(titles if usable else [str(column + 1) for column in self.chosen])

    def headed(self, meaning: str, worst: int) -> int | None:
        """Another column whose heading has this meaning, with no worse a rank."""
        found = [
            (said.rank, column)
            for column, said in enumerate(map(heading, self.header.cells if self.header else ()))
            if said.meaning == meaning and said.rank <= worst and column not in self.chosen
        ]
        return min(found)[1] if found else None

    def names(self) -> list[str] | None:
        """Without a column of names, the first one of text gives them, or else the ids."""
        ids = self.headed("id", 0)
        texts = (
            column
            for column, cell in enumerate(self.rows[0].cells)
            if cell and not is_number(cell) and column not in (*self.chosen, ids)
        )
        for column in (self.headed("name", LOOSE), next(texts, None), ids, self._counter()):
            if column is not None and any(names := [row.cell(column) for row in self.rows]):
                return names
        return None

    def _counter(self) -> int | None:
        """The column that numbers the rows of a table whose headings say nothing."""
        numeric = [i for i, cell in enumerate(self.rows[0].cells) if is_number(cell)]
        named = self.header and heading(self.header.cell(self.chosen[0])).rank < LOOSE
        return numeric[0] if numeric[1:] == sorted(self.chosen) and not named else None

    def _title(self, column: int) -> str:
        """The heading, if it can stand for the column."""
        cells = [cell.casefold() for cell in self.header.cells] if self.header else []
        title = self.header.cell(column) if self.header else ""
        unique = cells.count(title.casefold()) == 1
        return title if unique and len(title) <= 40 and not is_number(title) else ""


def without_units(columns: Columns) -> Columns:
    """A row under the header may give the unit of each column."""
    if not (columns.header and len(columns.rows) > 1) or (first := columns.rows[0]).has_number():
        return columns
    units = [first.cell(column) for column in columns.chosen]
    if not any(units) or not all(_UNIT.fullmatch(unit) for unit in units if unit):
        return columns
    table, bare = columns.table, {unit.strip("()[] ").casefold() for unit in units}
    if columns.kind == "xy" and len(bare) > 1:
        raise table.text.error(first.line, "the coordinates are in unlike units; convert them")
    if columns.kind == "latlon" and not all(re.search("deg|°|^$", unit) for unit in bare):
        raise table.text.error(first.line, "latitude and longitude must be in degrees")
    table = replace(table, notes=(*table.notes, "passed over 1 row of units"))
    return replace(columns, table=table, rows=columns.rows[1:])


def check_layout(columns: Columns) -> None:
    table, header, rows = columns.table, columns.header, columns.rows
    if header:
        for row in (row for row in table.rows if row.line < header.line):
            if all(is_number(row.cell(column)) for column in columns.chosen):
                message = f"data stands above the header, line {header.line}"
                raise table.text.error(row.line, message)
        if not rows:
            raise table.text.error(header.line, "no rows follow the header")
    if table.delimiter is None:
        return
    # A cell too many has shifted the others, as an unquoted comma does.
    named = header and any(heading(header.cell(column)).rank < LOOSE for column in columns.chosen)
    model = header if header and (named or len(header.cells) > len(rows[0].cells)) else rows[0]
    for row in rows:
        if len(row.cells) > len(model.cells):
            raise table.text.error(
                row.line,
                f"{len(row.cells)} cells, but line {model.line} has {len(model.cells)}; quote any "
                f"cell that holds {table.delimiter!r}, or pass {flag('delimiter', 'CHARACTER')}",
            )


def check_ids(columns: Columns) -> None:
    if (column := columns.headed("id", 0)) is None:
        return
    seen: dict[str, int] = {}
    for row in columns.rows:
        if (cell := row.cell(column)) and seen.setdefault(cell, row.line) != row.line:
            message = f"the id {cell!r} was already used on line {seen[cell]}"
            raise columns.table.text.error(row.line, message)


def _listed(parts: list[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}"
