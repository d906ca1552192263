"""The front door for fits."""

from collections.abc import Callable
from typing import Any

from jaxde.api.solve import problem_options, solve
from jaxde.arrays import Numeric, PyTree
from jaxde.loss import Loss
from jaxde.problem import FitProblem
from jaxde.search.fits.fit import Fit


def least_squares(
    residuals: Callable[..., PyTree],
    space: PyTree,
    *,
    sigma: PyTree = None,
    loss: str = "linear",
    f_scale: Numeric = 1.0,
    **options: Any,
) -> Fit:
    """Find the `x` in `space` with the least sum of squares of `residuals(x, *args)`, with errors.

    Levenberg-Marquardt descends from many starts, which DE breeds from the optima so far. A run
    ends early once nothing better is likely.

    Args:
        residuals: Returns the model less the data, as an array or any pytree of arrays.
        space: As for `minimize`.
        sigma: The standard deviations of the data, if known: one number, or shaped like the
            residuals, which are divided by them. Without it, the residuals show the noise.
        loss: "linear", or to resist outliers "soft_l1", "huber", "cauchy" or "arctan", as in SciPy.
        f_scale: The size of residual, after any `sigma`, beyond which those give way.
        options: As for `minimize`. The default budget is 2,000, plus 2,000 for each dimension.

    Example:
        >>> fit = jaxde.least_squares(lambda p: p[0] * jnp.exp(-p[1] * t) - y, [(0, 9), (0, 9)])
        >>> fit.x, fit.x_error
    """
    if not callable(residuals):
        raise TypeError(f"residuals must be one function of (x, *args), not {residuals!r}")
    own = problem_options(options)
    problem = FitProblem(residuals, space, loss=Loss.of(loss, f_scale, sigma), **own)
    fit: Any = solve(problem, **options)
    return fit
