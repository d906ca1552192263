"""SciPy's three kinds of constraint, and by how much designs exceed them."""

import copy
from typing import Any

import jax
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from jaxde.arrays import Numeric, array_module
from jaxde.pytree import Pytree
from jaxde.scipy._function import Function
from jaxde.scipy._program import Batched

_WRONG_SHAPE = (
    "an array returned from a Constraint has the wrong shape: it must be (M,), to fit its lb and "
    "ub, or (M, S) if vectorized"
)


class Limits(Pytree):
    """`lower <= source(x) <= upper`. The source is a matrix, or a program if there is one."""

    source: Any
    lower: Numeric
    upper: Numeric

    def excess(self, x: Numeric) -> Numeric:
        outputs = self.source(x) if isinstance(self.source, Batched) else x @ self.source.T
        return self.excess_of(outputs)

    def excess_of(self, outputs: Numeric) -> Numeric:
        xp, lower, upper = array_module(outputs), self.lower[None], self.upper[None]
        with np.errstate(invalid="ignore"):
            excess = xp.where(outputs > upper, outputs - upper, 0.0)
            excess = xp.where(outputs < lower, lower - outputs, excess)
        return xp.where(xp.isnan(outputs), np.inf, excess)


class Constraint:
    """One of the user's constraints, prepared for generations shaped like `x`."""

    def __init__(self, given: Any, x: np.ndarray, vectorized: bool, guess: bool):
        self.given, self.function, matrix = given, None, None
        if isinstance(given, NonlinearConstraint):
            self.function = Function(given.fun, vectorized=vectorized)
            if guess:
                self.function.compile_if_safe(x)
            self.size = np.size(self.function(x[0]))
        elif isinstance(given, LinearConstraint | Bounds):
            stored: Any = np.eye(x.shape[1]) if isinstance(given, Bounds) else given.A
            matrix = np.asarray(stored.toarray() if issparse(stored) else stored, float)
            if matrix.shape[1] != x.shape[1]:
                raise ValueError(f"A has {matrix.shape[1]} columns, but x has size {x.shape[1]}")
            self.size = len(matrix)
        else:
            raise ValueError(f"`constraint` of an unknown type is passed: {given!r}")
        try:
            lower, upper = (np.full(self.size, end, float) for end in (given.lb, given.ub))
        except ValueError as error:
            raise RuntimeError(_WRONG_SHAPE) from error
        self.limits = Limits(matrix, lower, upper)

    def compiled(self) -> Limits | None:
        """The form for a compiled loop, if it has one."""
        if self.function is None:
            return self.limits
        program = self.function.current_program()
        return None if program is None else self.limits.replace(source=program)

    def excess(self, x: np.ndarray) -> np.ndarray:
        """For a whole generation, with a column for each component."""
        if self.function is None:
            return self.limits.excess(x)
        if (program := self.function.current_program()) is not None:
            with jax.enable_x64():
                return self.limits.excess_of(np.asarray(program(x)))
        outputs = self.function.outputs(x)
        if self.function.vectorized:
            outputs = np.atleast_2d(outputs).T
        else:
            outputs = [np.ravel(output) for output in outputs]
        if len(outputs) != len(x) or any(row.shape != (self.size,) for row in outputs):
            raise RuntimeError(_WRONG_SHAPE)
        return self.limits.excess_of(np.asarray(outputs, float))

    def excess_at(self, design: np.ndarray) -> np.ndarray:
        if self.function is None:
            return self.limits.excess(design[None])[0]
        return self.limits.excess_of(np.asarray(self.function(design), float).reshape(1, -1))[0]

    def for_polish(self) -> Any:
        """As it was given, but in the precision that it had in the search."""
        if self.function is None or not self.function.traced:
            return self.given
        precise = copy.copy(self.given)
        precise.fun = self.function
        return precise


def make_constraints(given: Any, x: np.ndarray, vectorized: bool, guess: bool) -> list[Constraint]:
    several = given if hasattr(given, "__len__") else [given]
    return [Constraint(own, x, vectorized, guess) for own in several]
