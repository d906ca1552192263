"""Calling a problem's functions on a generation of designs."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.checks import require_within
from jaxde.evaluation.arguments import hashable, pack, unpack, unwrap
from jaxde.evaluation.closures import call_off_mesh
from jaxde.evaluation.host import Host
from jaxde.evaluation.outputs import checked_outputs
from jaxde.keys import threefry_key
from jaxde.operators.loops import repeat
from jaxde.precision import full_products
from jaxde.problem import Problem
from jaxde.pytree import Numeric, PyTree, Pytree, as_array, default_float, is_traced, static, take

Function = Callable[..., Any]


class Evaluated(NamedTuple):
    """For each design its value and, if the problem has them, its violation, repair and `aux`."""

    values: Any
    violation: Any = None
    repaired: PyTree = None
    aux: PyTree = None


class Evaluator(Pytree):
    """A problem without its space, name and optimum, which would only cause recompiling."""

    objective: Function = static()
    constraints: Function | None = static()
    equalities: Function | None = static()
    repairs: tuple[Function, ...] = static()
    noisy: bool = static()
    has_aux: bool = static()
    under_mesh: bool = static()
    sharding: Any = static()
    equality_tolerance: Numeric
    packed_args: tuple[Any, ...]

    @classmethod
    def of(cls, problem: Problem, local_search: bool, under_mesh: bool) -> "Evaluator":
        repairs = (problem.repair, problem.improve if local_search else None)
        return cls(
            objective=hashable(problem.objective),
            constraints=problem.constraints and hashable(problem.constraints),
            equalities=problem.equalities and hashable(problem.equalities),
            repairs=tuple(hashable(repair) for repair in repairs if repair is not None),
            noisy=problem.noisy,
            has_aux=problem.has_aux,
            under_mesh=under_mesh,
            sharding=None,
            equality_tolerance=as_array(problem.equality_tolerance).astype(default_float()),
            packed_args=pack(problem.args, exact=not isinstance(problem.objective, Host)),
        )

    @property
    def constrained(self) -> bool:
        return self.constraints is not None or self.equalities is not None

    @property
    def on_host(self) -> bool:
        functions = (self.objective, self.constraints, self.equalities, *self.repairs)
        return any(isinstance(function, Host) for function in functions)

    def __call__(self, x: PyTree, count: Numeric, keys: Any) -> Evaluated:
        """What the functions say of at least the first `count` rows."""
        x = self._spread(x)
        for repair in self.repairs:
            x = self._map("repair", repair, x, count)
        values, aux = self._map("objective", self.objective, x, count, keys)
        violations = [
            self._map(role, function, x, count)
            for role, function in (
                ("constraints", self.constraints),
                ("equalities", self.equalities),
            )
            if function is not None
        ]
        violation = sum(violations) if violations else None
        return self.gather(Evaluated(values, violation, x if self.repairs else None, aux))

    def first(self, x: PyTree, count: Numeric, keys: Any) -> Evaluated:
        """The same, where a CPU spends nothing on the other rows. Elsewhere they come free."""
        if self.on_host or self.sharding is not None:
            return self(x, count, keys)

        def row_by_row() -> Evaluated:
            def evaluate(row: jax.Array) -> Evaluated:
                design, key = take((x, keys), row[None])
                return self(design, 1, key)

            def store(row: jax.Array, so_far: Evaluated) -> Evaluated:
                put = functools.partial(lax.dynamic_update_slice_in_dim, start_index=row, axis=0)
                return jax.tree.map(put, so_far, evaluate(row))

            shapes = jax.eval_shape(evaluate, np.int32(0))
            blank = jax.tree.map(lambda a: jnp.zeros((_rows(x), *a.shape[1:]), a.dtype), shapes)
            return repeat(0, count, store, blank)

        return lax.platform_dependent(cpu=row_by_row, default=lambda: self(x, count, keys))

    def one(self, x: PyTree) -> Evaluated:
        """The same for a single design. A noisy objective gets a fixed key."""
        keys = np.zeros((1, 2), np.uint32) if self.noisy else None
        evaluated = self.replace(sharding=None)(jax.tree.map(lambda a: a[None], x), 1, keys)
        return jax.tree.map(lambda leaf: leaf[0], evaluated)

    def _map(
        self, role: str, function: Function, x: PyTree, count: Numeric, keys: Any = None
    ) -> Any:
        data = x, self.packed_args, self.equality_tolerance, keys
        if not isinstance(function, Host):
            return _map_traced(role, function, self.has_aux, self.under_mesh, *data)
        on_host = functools.partial(_map_on_host, role, function, self.has_aux)
        if not is_traced(data, count):
            return on_host(*data, count)
        if role == "objective" and self.has_aux:
            raise TypeError(
                "JAX cannot know the shape of a host objective's aux, so has_aux cannot be used "
                "with jaxde.host inside jit, vmap or scan"
            )
        column = jax.ShapeDtypeStruct((_rows(x),), default_float())
        shapes = {"repair": x, "objective": (column, None)}.get(role, column)
        return jax.pure_callback(on_host, shapes, *data, count, vmap_method="sequential")

    def _spread(self, tree: PyTree) -> PyTree:
        if self.sharding is None:
            return tree
        return jax.lax.with_sharding_constraint(tree, self.sharding)

    def gather(self, tree: PyTree) -> PyTree:
        """The tree whole on each of the devices that share a population."""
        if self.sharding is None:
            return tree
        return jax.lax.with_sharding_constraint(tree, self.sharding.update(spec=jax.P()))


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _map_traced(
    role: str,
    function: Any,
    has_aux: bool,
    under_mesh: bool,
    x: PyTree,
    args: Any,
    tolerance: Any,
    keys: Any,
) -> Any:
    def one(design: PyTree, key: Any, args: Any) -> Any:
        keywords = {} if key is None else {"key": threefry_key(key)}
        return unwrap(function)(design, *unpack(args), **keywords)

    with _explaining_tracer_errors(role), full_products():
        call = functools.partial(call_off_mesh, one) if under_mesh else one
        outputs = jax.vmap(call, (0, 0, None))(x, keys, args)
    return checked_outputs(role, has_aux, outputs, x, tolerance, _rows(x))


def _map_on_host(
    role: str,
    function: Host,
    has_aux: bool,
    x: PyTree,
    args: Any,
    tolerance: Any,
    keys: Any,
    count: Any,
) -> Any:
    # Under a trace this may run on a thread that has another x64 setting, so inputs give the types.
    count, x, tolerance = int(count), jax.device_get(x), np.asarray(tolerance)
    blank = x if role == "repair" else np.zeros(_rows(x), tolerance.dtype)
    if count == 0:
        return (blank, None) if role == "objective" else blank
    args = unpack(jax.tree.map(lambda a: np.asarray(a) if isinstance(a, jax.Array) else a, args))
    outputs = function.map(x, count, args, None if keys is None else np.asarray(keys))
    outputs = checked_outputs(role, has_aux, outputs, x, tolerance, count)

    def padded(new: np.ndarray, old: np.ndarray) -> np.ndarray:
        return np.concatenate([new, old[count:]]).astype(old.dtype)

    if role != "objective":
        return jax.tree.map(padded, outputs, blank)
    values, aux = outputs
    if values.dtype.kind in "iu" and tolerance.dtype == np.float32:
        require_within(values, 2**24, "a value of the host objective")
    return padded(values, blank), jax.tree.map(
        lambda a: np.resize(a, (len(blank), *a.shape[1:])), aux
    )


@contextlib.contextmanager
def _explaining_tracer_errors(role: str) -> Iterator[None]:
    try:
        yield
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            f"JAX cannot trace the {role}: write it with jax.numpy, using jnp.where for branches, "
            f"or wrap it in jaxde.host(...). {str(error).splitlines()[0]}"
        ) from error
    except (TypeError, IndexError) as error:
        error.add_note(
            f"jaxde traces the {role}: x and the numbers in args are JAX arrays, and a category is "
            "its index. Close over a number that sets a shape, or use jaxde.host(...)."
        )
        raise


def _rows(x: PyTree) -> int:
    return len(jax.tree.leaves(x)[0])
