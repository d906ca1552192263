"""What a problem's functions can read: args, closures, globals and attributes, as digests by name.

A call may take hours, so this tells when it is worth asking whether saved values still hold.
"""

import contextlib
import dataclasses
import functools
import numbers
import os
import sys
import types
import zlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxde.arrays import is_traced
from jaxde.evaluation.host import Host
from jaxde.keys import without_key_type
from jaxde.problem import Problem
from jaxde.tracing.structure import is_installed

# The kinds of input. A setting is often changed only to get a broken job going again.
ARRAY, FLOAT, SETTING = "array", "float", "setting"
_MOST_DEPTH, _MOST_INPUTS = 8, 2000

Digests = dict[str, list[Any]]
"""By name, the kind and a checksum."""


class Inputs:
    """As they were when the job began."""

    def __init__(self, problem: Problem):
        self._problem = problem
        self._first = self._digests()

    def steady(self) -> Digests:
        """Those that have not changed since. The others are the function's counters and caches."""
        now = self._digests()
        self._first = {name: own for name, own in self._first.items() if now.get(name) == own}
        return self._first

    def changed_since(self, then: Digests) -> dict[str, str]:
        """The kind of each, by name."""
        shared = sorted(then.keys() & self._first.keys())
        return {name: self._first[name][0] for name in shared if then[name] != self._first[name]}

    def _digests(self) -> Digests:
        roles = ("args", "objective", "constraints", "equalities", "repair")
        level, found = [(role, getattr(self._problem, role)) for role in roles], Digests()
        met: dict[int, Any] = {}
        for _ in range(_MOST_DEPTH):
            level, above = [], level[: _MOST_INPUTS - len(found)]
            for name, value in above:
                with contextlib.suppress(Exception):  # Any object at all may turn up here.
                    if digest := _digest(value):
                        found[name] = digest
                    elif id(value) not in met:
                        met[id(value)] = value
                        level += [(name + key, part) for key, part in _parts(value)]
        return found


def _digest(value: Any) -> list[Any] | None:
    """None for what has parts, or is of no interest."""
    if isinstance(value, str | bytes | os.PathLike | numbers.Integral | np.bool | None):
        return [SETTING, _sum(repr(value).encode())]
    if isinstance(value, numbers.Number):
        return [FLOAT, _sum(repr(complex(value)).encode())]  # type: ignore[call-overload]
    if isinstance(value, types.CodeType):
        constants = [own for own in value.co_consts if isinstance(own, numbers.Number | str)]
        return [SETTING, _sum(value.co_code, repr((constants, value.co_names)).encode())]
    if isinstance(value, set | frozenset):
        return [FLOAT, _sum(repr(sorted(value)).encode())]
    if isinstance(value, list | tuple) and all(isinstance(own, int | float) for own in value):
        return [FLOAT if value else SETTING, _sum(repr(value).encode())]
    if hasattr(type(value), "tocoo"):
        own = value.tocoo()
        return [ARRAY, _sum(*map(_bytes, (own.row, own.col, own.data)))]
    if hasattr(type(value), "columns") and hasattr(type(value), "__array__"):
        columns = (_bytes(value[name]) for name in value.columns)
        return [ARRAY, _sum(repr([*value.columns]).encode(), *columns)]
    if isinstance(value, np.ndarray | jax.Array) or _is_series(value):
        return None if is_traced(value) else [ARRAY, _sum(_bytes(without_key_type(value)))]
    return None


def _is_series(value: Any) -> bool:
    """Other things that NumPy can read may be lazy, and as large as a disk."""
    package = type(value).__module__.partition(".")[0]
    return package in ("pandas", "polars", "torch", "xarray") and hasattr(value, "__array__")


def _parts(value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Host):
        yield "", value.function
    elif isinstance(value, functools.partial):
        yield from ((".func", value.func), (".args", value.args), (".keywords", value.keywords))
    elif isinstance(value, types.MethodType):
        yield from (("", value.__func__), (".self", value.__self__))
    elif isinstance(value, types.FunctionType):
        yield from _read_by(value)
    elif isinstance(value, list | tuple):
        yield from ((f"[{n}]", item) for n, item in enumerate(value[:_MOST_INPUTS]))
    elif isinstance(value, dict):
        items = zip(range(_MOST_INPUTS), value.items(), strict=False)
        yield from ((f"[{key!r}]", own) for _, (key, own) in items if isinstance(key, str | int))
    elif not isinstance(value, type | types.ModuleType) and _holds_data(type(value)):
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        own = {field.name: getattr(value, field.name) for field in fields}
        yield from ((f".{n}", part) for n, part in (own | getattr(value, "__dict__", {})).items())
        if callable(value):
            yield ".__call__", type(value).__call__


def _holds_data(kind: type) -> bool:
    """A logger, a lock or a client holds only how things stand."""
    package = kind.__module__.partition(".")[0]
    machinery = package in sys.stdlib_module_names or package in ("jaxde", "distributed", "loky")
    return not machinery or kind.__name__ in ("Namespace", "SimpleNamespace")


def _read_by(function: types.FunctionType) -> Iterator[tuple[str, Any]]:
    code = function.__code__
    yield from ((".code", code), (".defaults", function.__defaults__))
    yield from ((f".{name}", own) for name, own in (function.__kwdefaults__ or {}).items())
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):
            yield f".{name}", cell.cell_contents
    if not is_installed(code.co_filename):
        names = sorted(_names(code) & function.__globals__.keys())
        yield from ((f".{name}", function.__globals__[name]) for name in names)


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(own) for own in code.co_consts if isinstance(own, types.CodeType))
    return {*code.co_names}.union(*inner)


def _bytes(values: Any) -> Any:
    array = np.ascontiguousarray(values)
    if array.dtype.hasobject:
        plain = (own for own in array.flat if isinstance(own, numbers.Number | str))
        return repr([*plain]).encode()
    return array.reshape(-1).view(np.uint8).data


def _sum(*parts: Any) -> int:
    return functools.reduce(lambda total, part: zlib.crc32(part, total), parts, 0)
