"""A composition of strategies as text, without the settings that have their defaults."""

import dataclasses
import textwrap
from typing import Any

import jax
import numpy as np

from jaxde.arrays import is_traced
from jaxde.strategies.base import Method, inner_of, is_method

_WIDTH = 92


def printed(thing: Any, width: int = _WIDTH) -> str:
    """As the calls that would make it."""
    if hasattr(thing, "_as_call"):
        opening, arguments = thing._as_call()
    elif dataclasses.is_dataclass(thing) and not isinstance(thing, type):
        opening, arguments = type(thing).__name__, changed_fields(thing)
    elif isinstance(thing, tuple | list) and any(map(dataclasses.is_dataclass, thing)):
        return _enclosed("[", [printed(item, width - 4) for item in thing], "]", width)
    elif isinstance(thing, jax.Array | np.ndarray | np.generic) and not is_traced(thing):
        return repr(thing.tolist()) if thing.ndim else str(np.asarray(thing)[()]).removesuffix(".0")
    else:
        return repr(thing).removesuffix(".0")
    items = [f"{name}=" * bool(name) + printed(value, width - 4) for name, value in arguments]
    return _enclosed(f"{opening}(", items, ")", width)


def outline(method: Method) -> str:
    """The names of its classes alone, on one line."""
    inner = ", ".join(map(outline, inner_of(method)))
    return type(method).__name__ + f"({inner})" * bool(inner)


def changed_fields(thing: Any) -> list[tuple[str, Any]]:
    """By name, but for a first field that must be given."""
    changed: list[tuple[str, Any]] = []
    for field in dataclasses.fields(thing):
        value = getattr(thing, field.name)
        if not (field.name.startswith("_") or _same(value, field.default)):
            first = not (changed or field.kw_only) and field.default is dataclasses.MISSING
            obvious = first and (is_method(value) or isinstance(value, dict))
            changed.append(("" if obvious else field.name, value))
    return changed


def _same(value: Any, default: Any) -> bool:
    if default is dataclasses.MISSING or is_traced(value) or is_method(value):
        return False
    return value is default or printed(value) == printed(default)


def _enclosed(opening: str, items: list[str], closing: str, width: int) -> str:
    line = opening + ", ".join(items) + closing
    if len(line) <= width and "\n" not in line:
        return line
    lines = [""]
    for item in items:
        nested = "(" in item or "(" in lines[-1]
        if lines[-1] and (nested or len(lines[-1]) + len(item) + 6 > width):
            lines.append("")
        lines[-1] += " " * bool(lines[-1]) + item + ","
    return f"{opening}\n{textwrap.indent(chr(10).join(lines), '    ')}\n{closing}"
