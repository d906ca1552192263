"""Calling a problem's functions on a generation of designs."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxde.checks import require_within
from jaxde.engine.arguments import hashable, pack, unpack, unwrap
from jaxde.engine.host import Host
from jaxde.engine.keys import threefry_key
from jaxde.engine.outputs import checked_outputs
from jaxde.problem import Problem
from jaxde.pytree import Numeric, PyTree, Pytree, as_array, default_float, is_traced, static

Function = Callable[..., Any]


class Evaluator(Pytree):
    """A problem without its space, name and optimum, which would only cause recompiling."""

    objective: Function = static()
    constraints: Function | None = static()
    equalities: Function | None = static()
    repairs: tuple[Function, ...] = static()
    noisy: bool = static()
    sharding: Any = static()
    equality_tolerance: Numeric
    packed_args: tuple[Any, ...]

    @classmethod
    def of(cls, problem: Problem, local_search: bool) -> "Evaluator":
        repairs = (problem.repair, problem.improve if local_search else None)
        return cls(
            objective=hashable(problem.objective),
            constraints=problem.constraints and hashable(problem.constraints),
            equalities=problem.equalities and hashable(problem.equalities),
            repairs=tuple(hashable(repair) for repair in repairs if repair is not None),
            noisy=problem.noisy,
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

    def __call__(self, x: PyTree, count: Numeric, keys: Any) -> tuple[PyTree, Any, Any]:
        """The repaired designs, their values and their violations, for at least `count` rows."""
        x = self._spread(x)
        for repair in self.repairs:
            x = self._map("repair", repair, x, count)
        values = self._map("objective", self.objective, x, count, keys)
        violations = [
            self._map(role, function, x, count)
            for role, function in (
                ("constraints", self.constraints),
                ("equalities", self.equalities),
            )
            if function is not None
        ]
        return self.gather((x, values, sum(violations) if violations else None))

    def _map(
        self, role: str, function: Function, x: PyTree, count: Numeric, keys: Any = None
    ) -> Any:
        data = x, self.packed_args, self.equality_tolerance, keys
        if not isinstance(function, Host):
            return _map_traced(role, function, *data)
        on_host = functools.partial(_map_on_host, role, function)
        if not is_traced(data, count):
            return on_host(*data, count)
        column = jax.ShapeDtypeStruct((_rows(x),), default_float())
        shapes = x if role == "repair" else column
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


@functools.partial(jax.jit, static_argnums=(0, 1))
def _map_traced(role: str, function: Any, x: PyTree, args: Any, tolerance: Any, keys: Any) -> Any:
    function, args = unwrap(function), unpack(args)

    def one(design: PyTree, words: Any) -> Any:
        keywords = {} if words is None else {"key": threefry_key(words)}
        return function(design, *args, **keywords)

    with _explaining_tracer_errors(role):
        outputs = jax.vmap(one)(x, keys)
    return checked_outputs(role, outputs, x, tolerance, _rows(x))


def _map_on_host(
    role: str, function: Host, x: PyTree, args: Any, tolerance: Any, keys: Any, count: Any
) -> Any:
    count, x = int(count), jax.device_get(x)
    blank = x if role == "repair" else np.zeros(_rows(x), default_float())
    if count == 0:
        return blank
    args = unpack(jax.tree.map(lambda a: np.asarray(a) if isinstance(a, jax.Array) else a, args))
    outputs = function.map(x, count, args, None if keys is None else np.asarray(keys))
    outputs = checked_outputs(role, outputs, x, np.asarray(tolerance), count)
    # Under a trace this may run on a thread that has another x64 setting, so x gives the types.
    dtype = np.asarray(tolerance).dtype
    if role == "objective" and outputs.dtype.kind in "iu" and dtype == np.float32:
        require_within(outputs, 2**24, "a value of the host objective")
    return jax.tree.map(
        lambda new, old: np.concatenate([new, old[count:]]).astype(
            old.dtype if role == "repair" else dtype
        ),
        outputs,
        blank,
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
