"""An objective or a constraint function: compiled where that is safe, else plainly called."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxde.evaluation.calls import Calls, call_on_rows
from jaxde.evaluation.host import Host, host
from jaxde.scipy._program import Program, trace
from jaxde.scipy._purity import fingerprint, is_jitted


@dataclasses.dataclass
class Function:
    """A user's function with its arguments.

    Attributes:
        plain: As the user gave it.
        vectorized: Whether it takes many designs at once, one in each column.
        mapper: A map-like callable that makes the calls, if there is one.
        program: Its compiled form, if it has one.
        traced: Whether it has had one. Its plain calls then have double precision too.
    """

    plain: Callable[..., Any]
    args: tuple[Any, ...] = ()
    vectorized: bool = False
    mapper: Callable[..., Any] | None = None
    program: Program | None = None
    traced: bool = False
    _fingerprint: list[Any] | None = None

    def compile_if_safe(self, x: np.ndarray) -> None:
        """Find the program for generations shaped like `x`. The user can observe no call."""
        self._fingerprint = fingerprint(self.plain, self.args) if self.mapper is None else None
        forced = is_jitted(self.plain) and self.mapper is None
        if self._fingerprint is None and not forced:
            return
        # Arguments that give a size or choose a branch cannot be traced, hence the second try.
        for lift in (True, False) if self.args else (False,):
            # A genuine error is raised again by the first plain call.
            with contextlib.suppress(Exception), jax.enable_x64(), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                program = trace(self.plain, self.args, x, self.vectorized, lift)
                if forced or (program.is_self_contained and self._agrees(program, x)):
                    self.program, self.traced = program, True
                    return

    def current_program(self) -> Program | None:
        """The program, unless something such as a callback has changed what the function reads."""
        if self.program is not None and fingerprint(self.plain, self.args) != self._fingerprint:
            self.program = None
        return self.program

    def precision(self) -> contextlib.AbstractContextManager[Any]:
        return jax.enable_x64() if self.traced else contextlib.nullcontext()

    def __call__(self, x: np.ndarray) -> Any:
        """One plain call."""
        with self.precision():
            return self.plain(np.array(x), *self.args)

    def outputs(self, x: np.ndarray) -> Any:
        """What plain calls return for the rows of `x`: a sequence, unless it is vectorized."""
        function, args = self.plain, self.args
        if self.vectorized:
            return self(x.T)
        if self.mapper is not None:
            return list(self.mapper(_Bound(function, args) if args else function, np.array(x)))
        if isinstance(function, Host):
            if function != host(function.function):
                return _host_outputs(function, x, args)
            function = function.function
        with self.precision():
            return [function(design, *args) for design in np.array(x)]

    def _agrees(self, program: Program, x: np.ndarray) -> bool:
        """JAX differs from NumPy in places: it clamps an index that is out of range, for one."""
        # The last row, since the first may be an x0 at which only rounding errors are left.
        traced = np.asarray(program(x))
        plain = np.asarray(self(x.T if self.vectorized else x[-1]), float).ravel()
        traced = (traced.T if self.vectorized else traced[-1]).ravel()
        return plain.shape == traced.shape and np.allclose(traced, plain, 1e-6, 0, equal_nan=True)


class _Outputs:
    """The answers of a host function as they come, which SciPy's own rules then check."""

    role = "function"

    def __init__(self, x: np.ndarray):
        self.x = x
        self.rows: dict[int, Any] = {}

    def take(self, pick: int | list[int], answer: Any) -> Exception | None:
        if answer is None:
            return TypeError("the function returned None; is a return statement missing?")
        if isinstance(pick, list) and np.shape(answer)[:1] != (len(pick),):
            return ValueError("a vectorized function must return a value for each row of x")
        self.rows |= zip(pick, answer, strict=True) if isinstance(pick, list) else {pick: answer}
        return None

    def skip(self, rows: list[int], message: str) -> None:
        pass


def _host_outputs(function: Host, x: np.ndarray, args: tuple[Any, ...]) -> list[Any]:
    if function.record or function.feasible_only or function.asynchronous:
        raise ValueError(
            "a host function's cache, record and feasible_only need jaxde.minimize, as does "
            "asynchronous"
        )
    outputs, calls = _Outputs(np.asarray(x)), Calls()
    call_on_rows(function, outputs, {}, np.ones(len(x), bool), args, None, calls)
    if calls.error is not None:
        raise calls.error
    failed = np.full(np.shape(next(iter(outputs.rows.values()), 0)), np.inf)
    return [outputs.rows.get(row, failed) for row in range(len(x))]


@dataclasses.dataclass
class _Bound:
    """Unlike a closure, it can be pickled for a pool of processes."""

    function: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: np.ndarray) -> Any:
        return self.function(x, *self.args)
