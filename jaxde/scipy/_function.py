"""An objective or a constraint function: compiled where that is safe, else plainly called."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxde.arrays import unmasked
from jaxde.evaluation.calls import Calls, call_on_rows
from jaxde.evaluation.host import Host, host
from jaxde.scipy._program import Batched, trace
from jaxde.scipy._purity import fingerprint, is_jitted

# The designs on which a program is compared with its function, before it is used.
_CHECKED = 4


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
    program: Batched | None = None
    traced: bool = False
    _scale: np.ndarray | float = 0.0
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
                if forced or (program.is_self_contained and self._agrees(program, x, _CHECKED)):
                    self.program, self.traced = program, True
                    return

    def is_true_at_first(self, x: np.ndarray) -> bool:
        """Whether any program gives what a plain call does, for the first row."""
        if (program := self.current_program()) is None or is_jitted(self.plain):
            return True
        try:
            with jax.enable_x64(), warnings.catch_warnings(action="ignore"):
                return self._agrees(program, x, 1)
        except Exception:  # A plain search will raise it again.
            return False

    def current_program(self) -> Batched | None:
        """The program, unless something such as a callback has changed what the function reads."""
        if self.program is not None and fingerprint(self.plain, self.args) != self._fingerprint:
            self.program = None
        return self.program

    def precision(self) -> contextlib.AbstractContextManager[Any]:
        return jax.enable_x64() if self.traced else contextlib.nullcontext()

    def __call__(self, x: np.ndarray) -> Any:
        """One plain call."""
        with self.precision():
            return unmasked(self.plain(np.array(x), *self.args))

    def outputs(self, x: np.ndarray) -> Any:
        """What plain calls return for the rows of `x`: a sequence, unless it is vectorized."""
        return self(x.T) if self.vectorized else unmasked(self._each(x))

    def _each(self, x: np.ndarray) -> list[Any]:
        function, args = self.plain, self.args
        if self.mapper is not None:
            return list(self.mapper(_Bound(function, args) if args else function, np.array(x)))
        if isinstance(function, Host):
            if function != host(function.function):
                return _host_outputs(function, x, args)
            function = function.function
        with self.precision():
            return [function(design, *args) for design in np.array(x)]

    def _agrees(self, program: Batched, x: np.ndarray, rows: int) -> bool:
        """JAX differs from NumPy in places: it clamps an index that is out of range, for one."""
        traced = np.asarray(program(x))
        # Near an optimum of 0, only other values tell rounding from a difference.
        sizes = np.where(np.isfinite(traced), abs(traced), 0)
        self._scale = np.maximum(self._scale, np.median(sizes, axis=0))
        if self.vectorized:
            plain = np.asarray(self(x.T), float).reshape(-1, len(x)).T
        else:
            plain = np.array([np.ravel(self(row)) for row in x[:rows]], float)
            traced = traced[:rows]
        return plain.shape == traced.shape and bool(
            np.isclose(traced, plain, 1e-6, 1e-12 * self._scale, equal_nan=True).all()
        )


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
