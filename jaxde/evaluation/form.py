"""What kinds of thing an objective returns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import PyTree
from jaxde.loss import as_arrays
from jaxde.objectives import UNCOUNTED, objective_count
from jaxde.outcome import Outcome
from jaxde.problem import Problem

CONSTRAINT_ROLES = ("constraints", "equalities")
_PARTS = (*CONSTRAINT_ROLES, "aux")


class Form(NamedTuple):
    """What the objective returns: one value or, as a vector, several; and perhaps extra data.

    `objectives` is None for one value, and `UNCOUNTED` until it is known how many there are.
    A fit returns `residuals` in its place, which the engine carries as a part of the extra data.
    `parts` are the fields that its `Outcome` has besides the value, if it returns one.
    """

    has_aux: bool
    objectives: int | None
    residuals: bool = False
    parts: tuple[str, ...] = ()

    @classmethod
    def of(cls, problem: Problem) -> "Form":
        """As far as the user has declared it."""
        return cls(problem.has_aux, objective_count(problem.objectives), problem._loss is not None)

    @property
    def constraint_roles(self) -> tuple[str, ...]:
        return tuple(part for part in self.parts if part in CONSTRAINT_ROLES)

    def opened(self, outputs: Any) -> tuple["Form", Any, dict[str, PyTree]]:
        """The form of these outputs, them as if there were no `Outcome`, and its constraints."""
        if not isinstance(outputs, Outcome):
            paired = self.has_aux and "aux" not in self.parts
            return self._replace(has_aux=paired, parts=()), outputs, {}
        parts = tuple(part for part in _PARTS if getattr(outputs, part) is not None)
        shown = self._replace(has_aux="aux" in parts, parts=parts)
        plain = (outputs.value, outputs.aux) if shown.has_aux else outputs.value
        return shown, plain, {role: getattr(outputs, role) for role in shown.constraint_roles}

    def widened(self, shown: "Form") -> "Form":
        """With all that either has."""
        return self._replace(
            has_aux=self.has_aux or shown.has_aux,
            objectives=shown.objectives if self.objectives == UNCOUNTED else self.objectives,
            parts=tuple(part for part in _PARTS if part in self.parts + shown.parts),
        )

    def lacking(self, shown: "Form") -> TypeError | None:
        """The error, if that has less than this."""
        missing = {*self.parts} - {*shown.parts} | (
            {"aux"} if self.has_aux > shown.has_aux else set()
        )
        if not missing:
            return None
        return TypeError(
            f"the objective returned no {' or '.join(sorted(missing))} here; its Outcome must "
            "have the same parts for every design, unless the value is NaN or infinite"
        )

    @property
    def carries_aux(self) -> bool:
        return self.has_aux or self.residuals

    def with_residuals(self, outputs: Any) -> dict[str, PyTree]:
        """The extra data of a fit, from what its function returned."""
        if self.has_aux and not (isinstance(outputs, tuple | list) and len(outputs) == 2):
            raise TypeError("with has_aux=True, the function must return a pair (residuals, aux)")
        residuals, aux = outputs if self.has_aux else (outputs, None)
        return {"residuals": as_arrays(residuals), "aux": aux}

    def joined(self, outputs: Any, kinds: Any, join: Callable[[Any], Any]) -> Any:
        """With `join(values)` in place of several values, if they come in one of these `kinds`."""
        paired = self.has_aux and isinstance(outputs, tuple | list) and len(outputs) == 2
        values = outputs[0] if paired else outputs
        if self.objectives is None or self.has_aux != paired or not isinstance(values, kinds):
            return outputs
        return (join(values), outputs[1]) if paired else join(values)

    def stacked(self, outputs: Any) -> Any:
        """With a vector in place of one design's tuple of values."""

        def stack(values: Any) -> Any:
            xp = jnp if any(isinstance(value, jax.Array) for value in values) else np
            if not values or not all(xp.size(value) == 1 for value in values):
                raise self.wrong_values(f"parts of the shapes {[*map(xp.shape, values)]}")
            return xp.stack([xp.asarray(value).astype(float).reshape(()) for value in values])

        if self.residuals and outputs is not None:
            return self.with_residuals(outputs)
        return self.joined(outputs, tuple | list, stack)

    def wrong_values(self, found: Any) -> ValueError:
        if self.objectives is None:
            wanted = "one number"
            advice = (
                "for the residuals of a fit, use jaxde.least_squares; "
                "for several objectives, use jaxde.pareto or give the Problem its objectives=; "
                "else sum the parts, give constraints their own function"
            )
        else:
            wanted = f"a vector or tuple of {self.objectives or 'several'} numbers"
            advice = "for one objective, use jaxde.minimize; to name several, pass objectives="
        return ValueError(
            f"the objective must return {wanted} for each design, not {found}; {advice}, "
            "or pass has_aux=True if it returns (value, extra data)"
        )


PLAIN = Form(has_aux=False, objectives=None)


class OtherForm(Exception):
    """The objective has shown that it returns more than was planned for."""

    def __init__(self, form: Form):
        super().__init__(form)
        self.form = form
