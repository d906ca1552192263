"""What a host function returns, taken call by call, so that a bad answer spoils no other."""

import math
import numbers
from typing import Any

import jax
import numpy as np

from jaxde.arrays import PyTree, row_count
from jaxde.checks import MORE_PRECISION, warn
from jaxde.choices import stored
from jaxde.evaluation.outputs import Form, checked_outputs
from jaxde.objectives import UNCOUNTED

_PLAIN = Form(has_aux=False, objectives=None)


class Answers:
    """The answers of one function for the designs `x`. Only the rows that are `done` have any."""

    def __init__(self, role: str, form: Form, x: PyTree, tolerance: np.ndarray):
        self.role, self.x, self._tolerance = role, x, tolerance
        self._form, rows = form if role == "objective" else _PLAIN, row_count(x)
        shape = () if self._form.objectives is None else (self._form.objectives or 1,)
        self.done, self._numbers = np.zeros(rows, bool), np.full((rows, *shape), np.nan)
        self._trees = jax.tree.map(np.array, x) if role == "repair" else None
        self._whole = False

    def take(self, pick: int | list[int], answer: Any) -> Exception | None:
        """Keep the answer for one row, or for a list of them. Else, say what is wrong with it."""
        if (
            isinstance(answer, float)
            and self.role == "objective"
            and isinstance(pick, int)
            and self._form == _PLAIN
        ):
            self._numbers[pick] = answer
        else:
            try:
                self._take(pick, answer)
            except (TypeError, ValueError) as error:
                return error
        self.done[pick] = True
        return None

    def outputs(self) -> Any:
        """As from `checked_outputs`. There is no aux until some row is done."""
        if self.role == "repair":
            return self._trees
        with np.errstate(over="ignore"):
            rounded = self._numbers.astype(self._tolerance.dtype)
        if self.role != "objective":
            return rounded, self._trees
        if self._whole and len(np.unique(rounded)) < len(np.unique(self._numbers)):
            message = f"float32 rounds the objective's whole values together; {MORE_PRECISION}"
            warn(message)
        return rounded, self._trees

    def _take(self, pick: int | list[int], answer: Any) -> None:
        single, rows = isinstance(pick, int), np.ravel(pick)
        if answer is not None:
            if not single and np.isscalar(answer):
                raise ValueError("a vectorized function must return a value for each row of x")
            answer = self._as_arrays(answer if single else self._in_columns(answer))
            answer = jax.tree.map(lambda leaf: leaf[None], answer) if single else answer
        like = jax.tree.map(lambda leaf: leaf[rows], self.x) if self.role == "repair" else None
        found = checked_outputs(self.role, self._form, answer, like, self._tolerance, len(rows))
        if self.role == "objective":
            self._whole |= found[0].dtype.kind in "iu"
        values: Any
        values, trees = (np.nan, found) if self.role == "repair" else found
        if self.role in ("constraints", "equalities"):
            self._put_constraints(rows, trees)
        elif trees is not None:
            self._put(rows, trees)
        if self._form.objectives == UNCOUNTED:
            self._form = self._form._replace(objectives=values.shape[1])
            self._numbers = np.repeat(self._numbers, values.shape[1], axis=1)
        self._numbers[rows] = values

    def _in_columns(self, answer: Any) -> Any:
        """As for one design, a tuple has an entry for each objective."""
        return self._form.joined(answer, tuple, lambda columns: self._as_numbers(columns).T)

    def _as_arrays(self, answer: Any) -> PyTree:
        if self.role == "repair":
            return jax.tree.map(np.asarray, stored(answer, self.x))
        if self.role != "objective":
            return jax.tree.map(self._as_numbers, answer)
        if self._form.residuals:
            return jax.tree.map(np.asarray, self._form.with_residuals(answer))
        if not self._form.has_aux:
            return self._as_numbers(answer)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            return np.zeros(())
        return self._as_numbers(answer[0]), jax.tree.map(np.asarray, answer[1])

    def _put(self, rows: np.ndarray, trees: PyTree) -> None:
        def put(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            if old.shape[1:] != new.shape[1:]:
                name = "the residuals or aux" if self._form.residuals else "aux"
                raise ValueError(f"{name} had the shape {old.shape[1:]}, and now {new.shape[1:]}")
            old = old.astype(np.result_type(old, new), copy=False)
            old[rows] = new
            return old

        def blank(new: np.ndarray) -> np.ndarray:
            return np.zeros((len(self.done), *new.shape[1:]), new.dtype)

        known = jax.tree.map(blank, trees) if self._trees is None else self._trees
        self._trees = jax.tree.map(put, known, trees)

    def _put_constraints(self, rows: np.ndarray, trees: PyTree) -> None:
        """An answer that is shaped otherwise than the first counts by its violation alone."""
        leaves, structure = jax.tree.flatten(trees)
        if self._trees is None:
            blanks = (np.full((len(self.done), *leaf.shape[1:]), np.nan) for leaf in leaves)
            self._trees = jax.tree.unflatten(structure, blanks)
        known, same = jax.tree.flatten(self._trees)
        shapes = ([leaf.shape[1:] for leaf in own] for own in (leaves, known))
        if len({structure, same}) == 1 and next(shapes) == next(shapes):
            for old, new in zip(known, leaves, strict=True):
                old[rows] = new

    def _as_numbers(self, answer: Any) -> np.ndarray:
        """NumPy holds very large whole numbers, fractions and decimals as objects."""
        try:
            array = np.asarray(answer)
        except ValueError:
            raise self._form.wrong_values("parts of unlike shapes") from None
        if array.dtype != object:
            return array
        return np.array([*map(self._as_float, array.flat)]).reshape(array.shape)

    def _as_float(self, number: Any) -> float:
        if not isinstance(number, numbers.Number) and not hasattr(number, "__float__"):
            raise self._form.wrong_values(
                "None" if number is None else f"a {type(number).__name__}"
            )
        try:
            return float(number)
        except OverflowError:
            return math.inf if number > 0 else -math.inf
