"""A trace without its data: what it closed over, and the numbers in it, become its first inputs."""

import functools
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core

from jaxde.tracing.structure import Structure, is_installed, structure

# XLA turns these powers, and these operations with known integers, into far cheaper ones.
_CHEAP_EXPONENTS = (-1, -0.5, 0, 0.5, 1, 2, 3)
_INTEGER_OPERATIONS = ("div", "rem", "shift", "dynamic", "gather", "scatter")


class Code:
    """There is one for each structure, so it is compared by identity."""

    def __init__(self, jaxpr: core.Jaxpr):
        self.jaxpr = jaxpr

    def __call__(self, *inputs: Any) -> list[Any]:
        return jax.core.eval_jaxpr(self.jaxpr, (), *inputs)

    @functools.cached_property
    def jitted(self) -> Callable[..., list[Any]]:
        """So that a function that is called many times is transformed once."""
        return jax.jit(functools.partial(jax.core.eval_jaxpr, self.jaxpr, ()))


class Opened(NamedTuple):
    code: Code
    data: list[Any]


_codes: weakref.WeakValueDictionary[Structure, Code] = weakref.WeakValueDictionary()
_inner: dict[bool, weakref.WeakKeyDictionary[Any, Opened]] = {
    numbers: weakref.WeakKeyDictionary() for numbers in (False, True)
}


def opened(traced: core.ClosedJaxpr, numbers: bool) -> Opened:
    """Without `numbers`, single ones stay in the code."""
    jaxpr = traced.jaxpr
    data = dict(zip(jaxpr.constvars, map(_copied, traced.consts), strict=True))
    given: dict[int, tuple[Opened, list[core.Var]]] = {}

    def lifted(atom: Any, step: core.JaxprEqn | None = None) -> Any:
        if not isinstance(atom, core.Literal):
            return atom
        aval: Any = atom.aval
        if not aval.shape and not (numbers and _may_vary(atom, step)):
            return atom
        data[variable := core.Var(aval)] = np.array(atom.val, aval.dtype)
        return variable

    def variables(part: Opened) -> list[core.Var]:
        if id(part) not in given:
            own = [core.Var(old.aval) for old in part.code.jaxpr.invars[: len(part.data)]]
            data.update(zip(own, part.data, strict=True))
            given[id(part)] = part, own
        return given[id(part)][1]

    def rewritten(step: core.JaxprEqn) -> core.JaxprEqn:
        operands = [lifted(atom, step) for atom in step.invars]
        call, parts, options = _nested(step, numbers)
        if not any(part.data for part in parts):
            return step.replace(invars=operands)
        codes = tuple((part.code, len(part.data)) for part in parts)
        operands = [own for part in parts for own in variables(part)] + operands
        params = {"call": call, "codes": codes, "options": options}
        return step.replace(primitive=_NESTED, invars=operands, params=params)

    steps, outputs = [*map(rewritten, jaxpr.eqns)], [*map(lifted, jaxpr.outvars)]
    info = jaxpr.debug_info._replace(arg_names=None)  # It must name all inputs or none.
    new = core.Jaxpr([], [*data, *jaxpr.invars], outputs, steps, jaxpr.effects, info)
    return Opened(_codes.setdefault(structure(new), Code(new)), [*data.values()])


def _copied(constant: Any) -> Any:
    """While JAX's own form of a NumPy array lives, it stands for that array, even if stale."""
    return np.array(constant) if isinstance(constant, np.ndarray) else constant


def _may_vary(literal: Any, step: core.JaxprEqn | None) -> bool:
    name, dtype = step.primitive.name if step else "", literal.aval.dtype
    if step is not None and name == "pow" and id(literal) == id(step.invars[1]):
        return literal.val not in _CHEAP_EXPONENTS
    if jnp.issubdtype(dtype, jnp.integer):
        return not name.startswith(_INTEGER_OPERATIONS) and not _is_library_call(step)
    return jnp.issubdtype(dtype, jnp.inexact) or jnp.issubdtype(dtype, bool)


def _is_library_call(step: core.JaxprEqn | None) -> bool:
    if step is None or step.primitive.name != "jit":
        return False
    return is_installed(step.params["jaxpr"].jaxpr.debug_info.func_src_info)


def _nested(step: core.JaxprEqn, numbers: bool) -> tuple[Any, list[Opened], tuple[Any, ...]]:
    """How to take a step again with the data of the functions in it, if it is a call or a loop."""
    name, own = step.primitive.name, step.params

    def parts(*programs: Any) -> list[Opened]:
        for program in programs:
            if program not in _inner[numbers]:
                _inner[numbers][program] = opened(program, numbers)
        return [_inner[numbers][program] for program in programs]

    if name == "jit":
        numbers = numbers and not _is_library_call(step)
        return _call, parts(own["jaxpr"]), ()
    if name == "cond" and own.get("branches_platforms") is None:
        return _switch, parts(*own["branches"]), ()
    if name == "while":
        sizes = own["cond_nconsts"], own["body_nconsts"]
        return _while, parts(own["cond_jaxpr"], own["body_jaxpr"]), sizes
    if name == "scan" and (sizes := _scan_sizes(step)):
        return _scan, parts(own["jaxpr"]), (*sizes, own["length"], own["reverse"], own["unroll"])
    return None, [], ()


def _scan_sizes(step: core.JaxprEqn) -> Any:
    """How many inputs are constant, and how many are carried. None if this JAX does not say."""
    try:
        if "num_carry" in step.params:
            return step.params["num_consts"], step.params["num_carry"]
        constant, carried, _ = step.params["ft_in"].update(step.invars).unpack()
        return len([*constant]), len([*carried])
    except (KeyError, AttributeError, TypeError, ValueError):
        return None


class _Nested(core.Primitive):
    """No operation of its own: evaluating it makes the call or the loop afresh."""

    multiple_results = True

    def bind(self, *operands: Any, call: Any, codes: Any, options: Any) -> Any:  # type: ignore[override]
        functions = []
        for code, count in codes:
            functions.append(functools.partial(code.jitted, *operands[:count]))
            operands = operands[count:]
        return call(functions, operands, *options)


_NESTED = _Nested("nested")


def _call(functions: list[Any], operands: Any) -> Any:
    return functions[0](*operands)


def _switch(functions: list[Any], operands: Any) -> Any:
    return lax.switch(operands[0], functions, *operands[1:])


def _while(functions: list[Any], operands: Any, first: int, second: int) -> Any:
    going, body = functions
    return lax.while_loop(
        lambda carry: going(*operands[:first], *carry)[0],
        lambda carry: body(*operands[first : first + second], *carry),
        [*operands[first + second :]],
    )


def _scan(functions: list[Any], operands: Any, constant: int, carried: int, *options: Any) -> Any:
    def body(carry: list[Any], rows: Any) -> tuple[list[Any], list[Any]]:
        outputs = functions[0](*operands[:constant], *carry, *rows)
        return outputs[:carried], outputs[carried:]

    rest = operands[constant:]
    carry, stacks = lax.scan(body, [*rest[:carried]], rest[carried:], *options)
    return [*carry, *stacks]
