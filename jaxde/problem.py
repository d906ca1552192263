"""What is to be solved."""

from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from jaxde.arrays import Numeric, PyTree
from jaxde.checks import require_choice
from jaxde.loss import Loss
from jaxde.objectives import checked_objectives, checked_reference, objective_count
from jaxde.pytree import Pytree, annotation, static
from jaxde.space import Tour, as_space, describe, named_variables


class Problem(Pytree):
    """An objective over a space, with all that belongs to it.

    Each function takes `(x, *args)`, where `x` is one design with the structure of `space`.

    Attributes:
        objective: Returns a scalar. Whole numbers stay exact; NaN loses to any number.
            With `objectives`, it returns a vector or a tuple of that many.
        space: A variable, or any pytree of variables. A list of (low, high) pairs is a `Real`.
        args: Data for the functions. Arrays and numbers are traced, so new ones compile nothing.
        constraints: Returns any array or pytree, all of which must be at most 0.
        equalities: Likewise, all of which must be within `equality_tolerance` of 0.
        maximize: Whether more is better: for all objectives, or a flag for each.
        objectives: If there are several, their number or their names. The result is then a `Front`.
        reference: A value for each of those that any useful design beats, for reports of the
            hypervolume. The search never reads it.
        repair: Returns the design to evaluate and keep in place of `x`.
        improve: Like `repair` and applied after it, but only where local search is on.
        noisy: Whether the objective also takes `key=`, a fresh JAX key for each evaluation.
        has_aux: Whether the objective returns `(value, aux)`, where `aux` is a pytree of arrays.
            That of the best design comes back as `result.aux`.
        precision: "double" if the problem needs it, which `solve` then takes by default.
        name: For tables and messages.
        optimum: The best value known, for reports. The search never reads it.
        reading: One line on how a data file was read, or None if it came from no such file.
    """

    objective: Callable[..., Any] = static()
    space: PyTree
    _: KW_ONLY
    args: tuple[Any, ...] = ()
    constraints: Callable[..., Any] | None = static(default=None)
    equalities: Callable[..., Any] | None = static(default=None)
    equality_tolerance: Numeric = 1e-4
    maximize: Any = static(default=False)
    repair: Callable[..., PyTree] | None = static(default=None)
    improve: Callable[..., PyTree] | None = static(default=None)
    noisy: bool = static(default=False)
    has_aux: bool = static(default=False)
    precision: str | None = static(default=None)
    name: str | None = static(default=None)
    optimum: float | None = static(default=None)
    objectives: Any = static(default=None)
    reference: Any = static(default=None)
    reading: str | None = annotation()

    def __post_init__(self) -> None:
        for role in ("objective", "constraints", "equalities", "repair", "improve"):
            function = getattr(self, role)
            if not callable(function) and (function is not None or role == "objective"):
                raise TypeError(f"{role} must be one function of (x, *args), not {function!r}")
        if not isinstance(self.args, tuple):
            raise TypeError("args must be a tuple; write args=(data,) for a single argument")
        if isinstance(self.equality_tolerance, int | float) and not self.equality_tolerance >= 0:
            raise ValueError(f"equality_tolerance is {self.equality_tolerance}, not 0 or more")
        require_choice("precision", self.precision, (None, "single", "double"))
        vars(self).update(space=as_space(self.space))
        named_variables(self.space)
        objectives, maximize = checked_objectives(self.objectives, self.maximize)
        vars(self).update(objectives=objectives, maximize=maximize)
        if self.reference is not None:
            point = checked_reference(
                self.reference, objective_count(objectives) or np.size(self.reference)
            )
            vars(self).update(reference=tuple(point.tolist()))

    @property
    def _loss(self) -> Loss | None:
        return None

    def describe(self, x: PyTree) -> PyTree:
        """One design in plain Python numbers and lists, with categories by their labels."""
        return describe(self.space, x)

    def _for_display(self) -> dict[str, Any]:
        """More settings for the results of a tour, from a subclass's `names` and `coordinates`."""
        if not isinstance(self.space, Tour):
            return {}
        names, coordinates = (getattr(self, name, None) for name in ("names", "coordinates"))
        names = None if names is None else [*map(str, names)]
        shown: dict[str, Any] = {"names": {"": {"kind": "order", "names": names}}} if names else {}
        if coordinates is not None:
            shown["places"] = {"coordinates": np.asarray(coordinates).tolist(), "names": names}
        return shown


class FitProblem(Problem, kw_only=True):
    """Its objective returns residuals."""

    loss: Loss

    @property
    def _loss(self) -> Loss:
        return self.loss
