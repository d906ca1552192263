"""SciPy's `differential_evolution`, run by jaxde's engine."""

from jaxde.scipy._differential_evolution import differential_evolution

__all__ = ["differential_evolution"]
