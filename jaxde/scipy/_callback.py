"""SciPy's two forms of callback."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

_EPSILON = np.finfo(float).eps


def stop_asker(callback: Callable[..., Any], tol: float) -> Callable[[OptimizeResult], bool]:
    """A function that shows the callback a result, and says whether it wants to stop."""
    takes_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}

    def wants_to_stop(result: OptimizeResult) -> bool:
        result.convergence = tol / (_relative_spread(result.population_energies) + _EPSILON)
        try:
            if takes_result:
                return bool(callback(intermediate_result=result))
            return bool(callback(result.x, result.convergence))
        except StopIteration:
            return True

    return wants_to_stop


def _relative_spread(energies: np.ndarray) -> np.float64:
    if np.isinf(energies).any():
        return np.float64(np.inf)
    return energies.std() / (abs(energies.mean()) + _EPSILON)
