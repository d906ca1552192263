"""Keeping users' names and labels as text, whatever reads them."""

import json
import math
import re
from typing import Any

import numpy as np

from jaxde.text import printable, without_formula

_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
}


def for_latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", printable(text).translate(str.maketrans(_LATEX)))


def for_markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~#]", r"\\\g<0>", printable(text))


def for_spreadsheet(text: str) -> str:
    return without_formula(printable(text))


def for_matplotlib(text: Any) -> str:
    """Dollars start mathtext, and a legend leaves out what begins with an underscore."""
    return re.sub("^_", " _", printable(text).replace("$", r"\$"))


def number(value: float | None, spec: str = ".7g") -> str:
    """Whole numbers keep every digit."""
    return "-" if value is None else format(value, "d" if isinstance(value, int) else spec)


def strict_json(data: Any) -> str:
    """JSON that any parser takes: NaN and the infinities become null."""
    return json.dumps(_strict(data), allow_nan=False)


def _strict(data: Any) -> Any:
    if isinstance(data, dict):
        return {str(key): _strict(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_strict(item) for item in data]
    if isinstance(data, np.ndarray | np.generic):
        return _strict(data.tolist())
    if isinstance(data, float):
        return data if math.isfinite(data) else None
    return data if data is None or isinstance(data, int | str) else str(data)
