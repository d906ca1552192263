"""Families of curves with many local optima, and seeded data for them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxde


class Curves(NamedTuple):
    """True parameters are drawn from `low` to `high`, and fitted within `bounds`."""

    model: Callable[[Any, Any], Any]
    times: np.ndarray
    low: tuple[float, ...]
    high: tuple[float, ...]
    bounds: list[tuple[float, float]]
    noise: float

    def residuals(self, p: Any, y: Any) -> Any:
        return self.model(p, self.times) - y

    def data(self, count: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Data sets, and the sum of squares at the true parameters of each."""
        random = np.random.default_rng(seed)
        true = random.uniform(self.low, self.high, (count, len(self.low)))
        noise = random.normal(0, self.noise, (count, len(self.times)))
        return np.asarray(self.model(true.T[..., None], self.times[None])) + noise, (noise**2).sum(
            1
        )

    def fit(self, y: Any, key: Any = 0) -> jaxde.Fit:
        return jaxde.least_squares(self.residuals, self.bounds, args=(y,), key=key)


def _oscillation(p: Any, t: Any) -> Any:
    return p[0] * jnp.exp(-p[1] * t) * jnp.cos(p[2] * t + p[3]) + p[4]


def _peak_and_wave(p: Any, t: Any) -> Any:
    return p[0] * jnp.exp(-(((t - p[1]) / p[2]) ** 2)) + p[3] * jnp.sin(p[4] * t + p[5])


OSCILLATIONS = Curves(
    _oscillation,
    np.linspace(0, 5, 64),
    (0.5, 0.1, 1, -np.pi, -1),
    (3, 1, 20, np.pi, 1),
    [(0, 5), (0, 3), (0, 25), (-np.pi, np.pi), (-2, 2)],
    0.05,
)
PEAKS_AND_WAVES = Curves(
    _peak_and_wave,
    np.linspace(0, 10, 100),
    (0.5, 1, 0.15, 0.3, 1, -np.pi),
    (3, 9, 0.8, 1.5, 12, np.pi),
    [(0, 5), (0, 10), (0.05, 2), (0, 3), (0, 15), (-np.pi, np.pi)],
    0.05,
)
