"""Telling from a function's bytecode, without calling it, that a call has no side effects.

Tracing runs a function once and on placeholders, which would freeze its random draws and spoil
its counters and logs. So whatever is not known to be harmless counts as a side effect.
"""

import builtins
import dis
import functools
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.tracing.structure import Same

_CONSTANTS = (type(None), type(...), bool, int, float, complex, str, range)
_BUILTINS = {
    "abs", "all", "any", "bool", "complex", "dict", "divmod", "enumerate", "float", "int", "len",
    "list", "map", "max", "min", "pow", "range", "reversed", "round", "slice", "sorted", "sum",
    "tuple", "zip",
}  # fmt: skip
# The methods and functions by which lists, dicts and NumPy change things or use files.
_IMPURE_NAMES = {
    "append", "byteswap", "clear", "dump", "extend", "fill", "fill_diagonal", "fromfile", "insert",
    "load", "place", "pop", "popitem", "put", "put_along_axis", "remove", "resize",
    "reverse", "save", "savez", "set_printoptions", "setdefault", "setfield", "setflags",
    "tofile", "update",
}  # fmt: skip
# A handler is refused because it could swallow the error that says that tracing failed.
_IMPURE_OPERATIONS = {
    "DELETE_ATTR", "DELETE_DEREF", "DELETE_GLOBAL", "DELETE_SUBSCR", "IMPORT_NAME",
    "LOAD_BUILD_CLASS", "PUSH_EXC_INFO", "STORE_ATTR", "STORE_GLOBAL", "STORE_SLICE",
    "STORE_SUBSCR",
}  # fmt: skip
_JITTED = type(jax.jit(abs))


class _Impure(Exception):
    pass


class _Reading(NamedTuple):
    """What some code does: each outer name that it loads comes with the attributes taken of it."""

    loads: list[tuple[bool, list[str]]]
    pure: bool
    in_place: bool


def is_jitted(function: Any) -> bool:
    return isinstance(function, _JITTED)


def fingerprint(function: Callable[..., Any], args: tuple[Any, ...]) -> list[Any] | None:
    """A summary of all that a call can read, or None if the call may have side effects."""
    inspection = _Inspection()
    try:
        inspection.visit((function, args))
    except (_Impure, RecursionError):
        return None
    # `total += ...` is harmless only if `total` cannot be another name for outside data.
    return None if inspection.in_place and inspection.mutable else inspection.summary


class _Inspection:
    def __init__(self) -> None:
        self.summary: list[Any] = []
        self.functions: set[types.FunctionType] = set()
        self.in_place = self.mutable = False

    def visit(self, value: Any) -> None:
        kind = type(value)
        self.mutable |= kind in (list, dict, np.ndarray)
        if kind in _CONSTANTS or isinstance(value, np.number | np.bool | np.dtype):
            self.summary.append(repr(value))
        elif kind is np.ndarray and not value.dtype.hasobject:
            self.summary.append((value.shape, value.dtype, hash(value.tobytes())))
        elif isinstance(value, jax.Array) or is_jitted(value) or _is_library_function(value):
            self.summary.append(Same(value))
        elif kind in (tuple, list, dict):
            self.summary.append(len(value))
            for item in value.items() if kind is dict else value:
                self.visit(item)
        elif kind is functools.partial:
            self.visit((value.func, value.args, *value.keywords.items()))
        elif kind is not types.FunctionType:
            raise _Impure
        elif value not in self.functions:
            self.functions.add(value)
            self._visit_function(value)

    def _visit_function(self, function: types.FunctionType) -> None:
        code = function.__code__
        reading = _read(code, code.co_freevars)
        if not reading.pure:
            raise _Impure
        self.summary.append(code)
        self.in_place |= reading.in_place
        keywords = function.__kwdefaults__ or {}
        self.visit((function.__defaults__, *keywords.values(), *vars(function).values()))
        for is_global, (name, *attributes) in reading.loads:
            value = _look_up(function, name, is_global)
            # An attribute of a module or a ufunc is a new thing; one of data is part of the data.
            while attributes and isinstance(value, types.ModuleType | np.ufunc):
                value = getattr(value, attributes.pop(0), _Impure)
            self.visit(value)


def _look_up(function: types.FunctionType, name: str, is_global: bool) -> Any:
    try:
        if is_global:
            scope = function.__globals__
            return scope[name] if name in scope else getattr(builtins, name)
        cells = function.__closure__ or ()
        return cells[function.__code__.co_freevars.index(name)].cell_contents
    except (AttributeError, ValueError):
        raise _Impure from None


def _is_library_function(value: Any) -> bool:
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", "")
    if isinstance(value, np.ufunc | jnp.ufunc):
        return any(getattr(library, name, None) is value for library in (np, jnp))
    if not isinstance(module, str) or not isinstance(name, str) or name in _IMPURE_NAMES:
        return False
    # A wrapper may carry the name of what it wraps.
    if getattr(sys.modules.get(module), name, None) is not value:
        return False
    if module in ("numpy", "numpy.linalg"):
        return hasattr(jnp if module == "numpy" else jnp.linalg, name)
    if module == "builtins":
        return name in _BUILTINS
    return module.partition(".")[0] in ("jax", "math")


@functools.lru_cache(maxsize=1024)
def _read(code: types.CodeType, outer: tuple[str, ...]) -> _Reading:
    loads: list[tuple[bool, list[str]]] = []
    path: list[str] = []
    pure, in_place = True, False
    for step in _instructions(code):
        operation, argument = step.opname, step.argval
        if operation in ("LOAD_ATTR", "LOAD_METHOD"):
            pure &= argument not in _IMPURE_NAMES and not argument.startswith("_")
            if argument in ("sort", "partition"):  # NumPy's methods work in place, JAX's do not.
                in_place, pure = True, pure and bool(loads) and loads[-1][1] is path
            path.append(argument)
            continue
        path = [argument]
        if operation == "LOAD_GLOBAL" or (operation == "LOAD_DEREF" and argument in outer):
            loads.append((operation == "LOAD_GLOBAL", path))
        pure &= operation not in _IMPURE_OPERATIONS
        pure &= not (operation == "STORE_DEREF" and argument in outer)
        in_place |= operation == "BINARY_OP" and step.argrepr.endswith("=")
    keywords = (names for names in code.co_consts if isinstance(names, tuple))
    return _Reading(loads, pure, in_place or any("out" in names for names in keywords))


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Those of the code and of the functions and comprehensions that it defines."""
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)
