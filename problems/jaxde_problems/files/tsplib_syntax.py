"""The keywords and sections of a TSPLIB file, before they are given a meaning."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from jaxde_problems import limits
from jaxde_problems.errors import quoted
from jaxde_problems.files.numbers import count
from jaxde_problems.files.text import Text

_KEYWORDS = (
    "NAME",
    "TYPE",
    "COMMENT",
    "DIMENSION",
    "EDGE_WEIGHT_TYPE",
    "EDGE_WEIGHT_FORMAT",
    "NODE_COORD_TYPE",
    "DISPLAY_DATA_TYPE",
)
_ENTRY = re.compile(r"(?!(?:nan|inf|infinity)\b)([a-z_]++)\s*+:?\s*+(.*)", re.I | re.A)
_SIGNATURE = re.compile(
    r"(?:node_coord|edge_weight|edge_data|tour)_section\b|edge_(?:weight_type|data_format)\b"
    r"|type\s*:\s*(?:a?tsp|tour)\b",
    re.I,
)
_TYPES = {
    "HCP": "a Hamiltonian cycle problem",
    "SOP": "a sequential ordering problem",
    "CVRP": "a vehicle routing problem",
    "TOUR": "a tour",
}


@dataclass
class Entry:
    """A keyword with its value, or a section with its rows."""

    line: int
    value: str
    rows: list[tuple[int, list[str]]] = field(default_factory=list)

    @property
    def word(self) -> str:
        """The value without the remark that some files add."""
        return self.value.upper().split()[0] if self.value else ""

    @property
    def last_line(self) -> int:
        return self.rows[-1][0] if self.rows else self.line


def is_tsplib(text: Text) -> bool:
    return any(_SIGNATURE.match(line.strip()) for line in text.lines[:200])


def parse_entries(
    text: Text, types: Collection[str], sections: Collection[str]
) -> dict[str, Entry]:
    """The entries of a file that has one of some TYPEs and no other than the given sections."""
    entries: dict[str, Entry] = {}
    section = None
    for line, content in text.filled_lines():
        match = _ENTRY.fullmatch(content)
        if "EOF" in entries and content.upper() != "EOF":
            raise text.error(line, "the file goes on after EOF")
        if match is None:
            if section is None:
                raise text.error(line, f"{quoted(content)} stands outside any section")
            section.rows.append((line, content.split()))
            continue

        key, entry = match[1].upper(), Entry(line, match[2])
        if key not in (*_KEYWORDS, *sections, "EOF"):
            kind = min(types, key=len)
            raise text.error(line, f"{quoted(match[1])} is not supported in a {kind} file")
        if key in entries and key not in ("COMMENT", "EOF"):
            raise text.error(line, f"{key} was already given on line {entries[key].line}")
        if key == "TYPE" and entry.word not in types:
            what = f" ({_TYPES[entry.word]} in TSPLIB's format)" if entry.word in _TYPES else ""
            wanted = " or ".join(types)
            raise text.error(line, f"the TYPE is {quoted(entry.word)}{what}, not {wanted}")
        if key == "DIMENSION":
            entry.value = str(count(text, line, entry.value, "cities", limits.MAX_CITIES))
        entries[key] = entry
        section = entry if key in sections else None
        if section and section.value:
            section.rows.append((line, section.value.split()))
    return entries


def required(text: Text, entries: dict[str, Entry], key: str) -> Entry:
    if key not in entries:
        last = max((entry.last_line for entry in entries.values()), default=1)
        raise text.error(last, f"the file ends without {key}")
    return entries[key]


def city_indices(text: Text, ids: list[tuple[int, str]], size: int) -> list[int]:
    """Indices from 0 for ids from 1, none of which may be repeated."""
    seen: dict[int, int] = {}
    for line, cell in ids:
        if not re.fullmatch("[0-9]{1,20}", cell) or not 1 <= int(cell) <= size:
            raise text.error(line, f"the id {quoted(cell)} is not one of 1 to {size}")
        if (index := int(cell) - 1) in seen:
            raise text.error(line, f"the id {cell} was already used on line {seen[index]}")
        seen[index] = line
    return list(seen)
