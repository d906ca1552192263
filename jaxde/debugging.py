"""JAX's debugging settings are meant for the user's code, not for the engine's bookkeeping.

The engine moves data on purpose, and marks rows that have no value with infinities and NaN.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax


class Settings(NamedTuple):
    """The caller's, for the functions that Python calls one design at a time."""

    x64: bool
    eager: bool
    nans: bool
    infs: bool

    @classmethod
    def present(cls) -> "Settings":
        eager = jax.config.jax_disable_jit  # type: ignore[attr-defined]
        return cls(jax.enable_x64.value, eager, jax.debug_nans.value, jax.debug_infs.value)

    @contextlib.contextmanager
    def restored(self) -> Iterator[None]:
        switches: Any = jax.enable_x64, jax.disable_jit, jax.debug_nans, jax.debug_infs
        with contextlib.ExitStack() as stack:
            for switch, wanted, now in zip(switches, self, self.present(), strict=True):
                if wanted != now:
                    stack.enter_context(switch(wanted))
            yield


@contextlib.contextmanager
def without_guards() -> Iterator[None]:
    with jax.transfer_guard("allow"), jax.debug_nans(False), jax.debug_infs(False):
        yield
