"""A function traced afresh, in a form that shares compiled code with earlier traces.

Its numbers become inputs, and what is left is compared by structure. So a value that has changed
is never stale, and costs no compilation.
"""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxde.keys import without_key_type
from jaxde.pytree import Pytree, static
from jaxde.search.looping import equations

# Rows are evaluated in batches whose largest array has about this many elements.
_BATCH_ELEMENTS = 2**22


class _Code:
    def __init__(self, jaxpr: core.Jaxpr):
        self.jaxpr, self.structure = jaxpr, _structure(jaxpr)
        self.hash = hash(self.structure)

    def __hash__(self) -> int:
        return self.hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Code) and other.structure == self.structure


class Program(Pytree):
    """Maps designs, one in each row, to a matrix with a row of outputs for each."""

    inputs: list[Any]
    code: _Code = static()
    vectorized: bool = static()

    @jax.jit
    def __call__(self, x: jax.Array) -> jax.Array:
        def run(design: jax.Array) -> jax.Array:
            return jax.core.eval_jaxpr(self.code.jaxpr, (), *self.inputs, design)[0]

        if self.vectorized:
            return run(x)
        outputs = (out.aval for step in equations(self.code.jaxpr) for out in step.outvars)
        largest = max([1, *(getattr(output, "size", 1) for output in outputs)])
        batch = max(1, _BATCH_ELEMENTS // largest)
        return jax.vmap(run)(x) if batch >= len(x) else jax.lax.map(run, x, batch_size=batch)

    @property
    def is_self_contained(self) -> bool:
        """Whether it has no effects and never calls back into Python."""
        names = {step.primitive.name for step in equations(self.code.jaxpr)}
        return not self.code.jaxpr.effects and "pure_callback" not in names


def trace(
    function: Callable[..., Any], args: tuple[Any, ...], x: np.ndarray, vectorized: bool, lift: bool
) -> Program:
    """The program for designs shaped like `x`. With `lift`, the numbers in `args` are traced."""
    leaves, tree = jax.tree.flatten(args) if lift else ([args], jax.tree.structure(0))
    numbers = {place: leaf for place, leaf in enumerate(leaves) if _is_numeric(leaf)}

    def call(numbers: dict[int, Any], x: jax.Array) -> jax.Array:
        given = jax.tree.unflatten(tree, [numbers.get(at, leaf) for at, leaf in enumerate(leaves)])
        output = jnp.asarray(function(x.T, *given))
        if jnp.iscomplexobj(output) or (vectorized and output.shape[-1] != len(x)):
            raise TypeError("not a real output for each design")
        return (output.reshape(-1, len(x)).T if vectorized else output.ravel()).astype(float)

    closed = jax.make_jaxpr(call)(numbers, x if vectorized else x[0])
    jaxpr, literals = _without_numbers(closed.jaxpr)
    inputs = jax.device_put([*literals, *closed.consts, *numbers.values()])
    return Program(inputs, _Code(jaxpr), vectorized)


def _is_numeric(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, jax.Array) or type(leaf) in (int, float, complex)


def _without_numbers(jaxpr: core.Jaxpr) -> tuple[core.Jaxpr, list[Any]]:
    """The jaxpr with its real literals and its constants as first inputs, and those literals."""
    lifted = {}

    def lift(atom: Any) -> Any:
        if not isinstance(atom, core.Literal) or not jnp.issubdtype(_dtype(atom), jnp.floating):
            return atom
        variable = core.Var(atom.aval)
        lifted[variable] = np.asarray(atom.val, _dtype(atom))
        return variable

    # XLA turns a power with a known exponent into far cheaper operations.
    steps = [
        step if step.primitive.name == "pow" else step.replace(invars=[*map(lift, step.invars)])
        for step in jaxpr.eqns
    ]
    inputs = [*lifted, *jaxpr.constvars, *jaxpr.invars]
    debug_info = jaxpr.debug_info._replace(arg_names=None)  # It must name all inputs or none.
    opened = core.Jaxpr([], inputs, jaxpr.outvars, steps, jaxpr.effects, debug_info)
    return opened, list(lifted.values())


def _dtype(atom: Any) -> Any:
    return atom.aval.dtype


def _structure(jaxpr: core.Jaxpr) -> Hashable:
    places: dict[Any, int] = {}

    def atoms(some: Any) -> Hashable:
        return tuple(
            (atom.aval, _constant(atom.val))
            if isinstance(atom, core.Literal)
            else (atom.aval, places.setdefault(atom, len(places)))
            for atom in some
        )

    def equation(step: core.JaxprEqn) -> Hashable:
        parameters = step.params
        if step.primitive.name in ("custom_jvp_call", "custom_vjp_call"):
            # Their rules are new objects in each trace, and nothing is differentiated any more.
            parameters = {"call_jaxpr": parameters["call_jaxpr"]}
        named = tuple((name, _parameter(value)) for name, value in parameters.items())
        return step.primitive, named, atoms(step.invars), atoms(step.outvars)

    inputs = atoms([*jaxpr.constvars, *jaxpr.invars])
    return inputs, tuple(map(equation, jaxpr.eqns)), atoms(jaxpr.outvars)


def _parameter(value: Any) -> Hashable:
    if isinstance(value, core.ClosedJaxpr):
        return _structure(value.jaxpr), tuple(map(_constant, value.consts))
    if isinstance(value, core.Jaxpr):
        return _structure(value)
    if isinstance(value, tuple | list):
        return tuple(map(_parameter, value))
    return _constant(value) if isinstance(value, np.ndarray | jax.Array) else value


def _constant(value: Any) -> Hashable:
    array = np.asarray(without_key_type(value))
    return array.shape, array.dtype, array.tobytes()
