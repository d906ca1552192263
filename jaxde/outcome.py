"""All that one call gives. A worker process can return it without importing JAX."""

from typing import Any, NamedTuple


class Outcome(NamedTuple):
    """What an objective may return in place of its value, so that one call serves for everything.

    Attributes:
        value: What it would else return: a number, several for a front, or a fit's residuals.
        constraints: Any array or pytree, all of which must be at most 0.
        equalities: Likewise, all of which must be within `equality_tolerance` of 0.
        aux: A pytree of arrays. That of the best design comes back as `result.aux`.

    Example:
        >>> def simulate(x):
        ...     mass, stress = solver(x)
        ...     return jaxde.Outcome(mass, constraints=stress - 250, aux={"stress": stress})
    """

    value: Any
    constraints: Any = None
    equalities: Any = None
    aux: Any = None
