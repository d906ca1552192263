"""All that rests on experimental parts of JAX, to give hints to XLA's CPU compiler.

Where a JAX lacks them, or with JAXDE_HINTS=0, there are no hints, and programs are only slower.
"""

import logging
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import lax

_WANTED = os.environ.get("JAXDE_HINTS") != "0"


def separate_call(function: Callable[..., Any], **hints: str) -> Callable[..., Any]:
    """The function as a call that XLA does not inline."""
    compiled = jax.jit(function)

    def hinted(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(compiled(*arguments))
        try:
            from jax.experimental.xla_metadata import set_xla_metadata

            leaves[0] = set_xla_metadata(leaves[0], inlineable="false", **hints)
        except (ImportError, TypeError) as error:
            _do_without(error)
        return jax.tree.unflatten(structure, leaves)

    return hinted if _WANTED else compiled


def _same(*arrays: Any) -> Any:
    return arrays


def _barrier() -> Callable[..., Sequence[Any]]:
    """A primitive, because `platform_dependent` would take a third of the time of tracing."""
    from jax.extend.core import Primitive
    from jax.interpreters import ad, batching, mlir

    primitive = Primitive("jaxde_stored")
    primitive.multiple_results = True
    primitive.def_impl(_same)
    primitive.def_abstract_eval(_same)
    batching.primitive_batchers[primitive] = lambda arrays, axes: (primitive.bind(*arrays), axes)
    ad.primitive_jvps[primitive] = lambda arrays, tangents: (primitive.bind(*arrays), tangents)
    mlir.register_lowering(primitive, lambda context, *arrays: arrays)
    on_cpu = mlir.lower_fun(lambda *arrays: separate_call(_same)(*arrays))
    mlir.register_lowering(primitive, on_cpu, "cpu")
    return primitive.bind


def _plain_barrier(*arrays: Any) -> Sequence[Any]:
    return lax.optimization_barrier(arrays)


def _do_without(error: Exception) -> None:
    global _WANTED
    if _WANTED:
        logging.getLogger("jaxde").warning("This JAX takes no hints, so jaxde is slower: %s", error)
    _WANTED = False


barrier: Callable[..., Sequence[Any]] = _plain_barrier
"""The same arrays. On a CPU, XLA fuses nothing across it."""
try:
    barrier = _barrier() if _WANTED else barrier
except (ImportError, AttributeError, TypeError) as error:
    _do_without(error)
