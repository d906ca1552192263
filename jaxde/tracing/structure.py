"""What a trace computes, in a form that can be compared.

Whatever cannot be looked into is equal only to itself. That may cost a compilation, and is safe.
"""

import dataclasses
import functools
import hashlib
import types
import weakref
from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxde.arrays import is_traced
from jaxde.keys import without_key_type

_RULES = {"custom_jvp_call": "jvp_jaxpr_fun", "custom_vjp_call": "bwd"}
_MOST_DEPTH = 8


class Same:
    """Equal only for the very same object, which it keeps alive."""

    def __init__(self, value: Any):
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other.value is self.value


class Structure:
    """Equal structures are one object, so that comparing them is quick."""


_structures: weakref.WeakValueDictionary[Hashable, Structure] = weakref.WeakValueDictionary()
_inner: weakref.WeakKeyDictionary[Any, Structure] = weakref.WeakKeyDictionary()


def structure(program: Any, rules: bool = True) -> Structure:
    """Of a jaxpr, with the values of any constants, and with `rules` its custom derivatives."""
    jaxpr, places = getattr(program, "jaxpr", program), dict[Any, int]()

    def atoms(some: Any) -> Hashable:
        return tuple(
            (atom.aval, _numbers(atom.val))
            if isinstance(atom, core.Literal)
            else (atom.aval, places.setdefault(atom, len(places)))
            for atom in some
        )

    def equation(step: core.JaxprEqn) -> Hashable:
        own = step.params
        if step.primitive.name in _RULES:  # The rules are new objects in each trace.
            own = {"primal": own["call_jaxpr"], "rule": _rule(step) if rules else None}
        named = tuple((name, _parameter(value, rules)) for name, value in own.items())
        return step.primitive, step.ctx, named, atoms(step.invars), atoms(step.outvars)

    constants = tuple(map(_numbers, getattr(program, "consts", ())))
    inputs = atoms([*jaxpr.constvars, *jaxpr.invars])
    whole = constants, inputs, tuple(map(equation, jaxpr.eqns)), atoms(jaxpr.outvars)
    return _structures.setdefault(whole, Structure())


def is_installed(source: str | None) -> bool:
    """Whether code is a library's, by the name of its file."""
    return "-packages" in (source or "")


def _rule(step: core.JaxprEqn) -> Structure | None:
    """JAX traces a rule only when it is needed, and it may read what the function does not."""
    sources = (
        step.params[n].jaxpr.debug_info if n == "call_jaxpr" else step.params[n].debug_info
        for n in ("call_jaxpr", _RULES[step.primitive.name])
    )
    names = [source.func_src_info or "" for source in sources]
    # Libraries hand their rules the function itself. But `defjvps` hides whose the rule is.
    if all(map(is_installed, names)) and not names[1].startswith("jvp at"):
        return None
    inputs: list[Any] = [core.Var(atom.aval) for atom in step.invars]
    info = step.params["call_jaxpr"].jaxpr.debug_info._replace(arg_names=None, result_paths=None)
    alone = core.Jaxpr([], inputs, step.outvars, [step.replace(invars=inputs)], step.effects, info)

    def derivative(*values: Any) -> Any:
        moving = {
            n: value
            for n, value in enumerate(values)
            if n >= step.params["num_consts"] and jnp.issubdtype(value.dtype, jnp.inexact)
        }

        def outputs(moving: dict[int, Any]) -> list[Any]:
            own = jax.core.eval_jaxpr(alone, (), *(dict(enumerate(values)) | moving).values())
            return [value for value in own if jnp.issubdtype(value.dtype, jnp.inexact)]

        if step.primitive.name == "custom_jvp_call":
            return jax.jvp(outputs, (moving,), (moving,))
        found, pull = jax.vjp(outputs, moving)
        return pull(found)

    try:
        return structure(jax.make_jaxpr(derivative)(*(v.aval for v in inputs)), rules=False)
    except Exception:  # A rule may be missing, and a user's may raise anything.
        return None


def _parameter(value: Any, rules: bool, depth: int = 0) -> Hashable:
    if isinstance(value, core.ClosedJaxpr | core.Jaxpr):
        if not rules:
            return structure(value, rules)
        if (known := _inner.get(value)) is None:
            known = _inner[value] = structure(value)
        return known
    if isinstance(value, np.ndarray | jax.Array):
        return _numbers(value)
    if isinstance(value, tuple | list):
        return tuple(_parameter(item, rules, depth) for item in value)
    return _object(value, depth)


def _object(value: Any, depth: int) -> Any:
    """A callback is often made afresh in each trace, of the same parts. Those may be written to."""
    parts: Any = None
    if isinstance(value, types.FunctionType):
        cells: Any = [*map(Same, value.__closure__ or ())]
        if is_installed(value.__code__.co_filename):  # A library rebinds no variable later.
            cells = [*map(_contents, value.__closure__ or ())]
        keywords = (value.__kwdefaults__ or {}).items()
        parts = Same(value.__code__), Same(value.__globals__), value.__defaults__, *keywords, *cells
    elif isinstance(value, functools.partial):
        parts = value.func, value.args, *value.keywords.items()
    elif type(value) is tuple:
        parts = value
    elif type(value).__module__.startswith("jax.") and dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if parts is not None and depth < _MOST_DEPTH:
        return type(value), *(_object(part, depth + 1) for part in parts)
    try:
        return type(value), hash(value), value
    except TypeError:
        return Same(value)


def _contents(cell: types.CellType) -> Any:
    try:
        value = cell.cell_contents
    except ValueError:
        return None
    return () if type(value) is dict and not value else value


def _numbers(value: Any) -> Hashable:
    if is_traced(value) or not isinstance(value, jax.Array | np.ndarray | np.generic | int | float):
        return value if isinstance(value, complex) else Same(value)
    array = np.asarray(without_key_type(value))
    data = array.tobytes()
    return array.shape, array.dtype, data if len(data) <= 64 else hashlib.sha256(data).digest()
