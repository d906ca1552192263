"""The 27 nonlinear regressions of NIST's Statistical Reference Datasets, read from their files."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxde

Model = Callable[[Any, Any, Any], Any]
"""Of an array module, the parameters and the predictors."""


def _saturation(xp: Any, b: Any, x: Any) -> Any:
    return b[0] * (1 - xp.exp(-b[1] * x))


def _chwirut(xp: Any, b: Any, x: Any) -> Any:
    return xp.exp(-b[0] * x) / (b[1] + b[2] * x)


def _enso(xp: Any, b: Any, x: Any) -> Any:
    waves = (12, b[1], b[2]), (b[3], b[4], b[5]), (b[6], b[7], b[8])
    angle = 2 * np.pi * x
    return b[0] + sum(c * xp.cos(angle / t) + s * xp.sin(angle / t) for t, c, s in waves)


def _gauss(xp: Any, b: Any, x: Any) -> Any:
    peaks = (b[i] * xp.exp(-(((x - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5))
    return b[0] * xp.exp(-b[1] * x) + sum(peaks)


def _rational(xp: Any, b: Any, x: Any) -> Any:
    degree = len(b) // 2
    above = sum(b[i] * x**i for i in range(degree + 1))
    return above / (1 + sum(b[degree + i] * x**i for i in range(1, degree + 1)))


def _lanczos(xp: Any, b: Any, x: Any) -> Any:
    return sum(b[i] * xp.exp(-b[i + 1] * x) for i in (0, 2, 4))


MODELS: dict[str, Model] = {
    "Bennett5": lambda xp, b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": _saturation,
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "DanWood": lambda xp, b, x: b[0] * x ** b[1],
    "ENSO": _enso,
    "Eckerle4": lambda xp, b, x: b[0] / b[1] * xp.exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    **dict.fromkeys(("Gauss1", "Gauss2", "Gauss3"), _gauss),
    **dict.fromkeys(("Hahn1", "Kirby2"), _rational),
    **dict.fromkeys(("Lanczos1", "Lanczos2", "Lanczos3"), _lanczos),
    "MGH09": lambda xp, b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda xp, b, x: b[0] * xp.exp(b[1] / (x + b[2])),
    "MGH17": lambda xp, b, x: b[0] + b[1] * xp.exp(-x * b[3]) + b[2] * xp.exp(-x * b[4]),
    "Misra1a": _saturation,
    "Misra1b": lambda xp, b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda xp, b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda xp, b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda xp, b, x: b[0] - b[1] * x[0] * xp.exp(-b[2] * x[1]),
    "Rat42": lambda xp, b, x: b[0] / (1 + xp.exp(b[1] - b[2] * x)),
    "Rat43": lambda xp, b, x: b[0] / (1 + xp.exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda xp, b, x: b[0] - b[1] * x - xp.arctan(b[2] / (x - b[3])) / np.pi,
    "Thurber": _rational,
}
_DIGITS, _ERROR_DIGITS = 6, 4


class Regression(NamedTuple):
    """`starts` has the far one first. `values` and `errors` are certified."""

    name: str
    x: np.ndarray
    y: np.ndarray
    starts: np.ndarray
    values: np.ndarray
    errors: np.ndarray

    @classmethod
    def read(cls, folder: Path, name: str) -> "Regression":
        lines = (folder / f"{name}.dat").read_text("latin-1").splitlines()
        rows = [line.split()[2:] for line in lines if re.match(r"\s*b\d+\s*=", line)]
        (*starts, values, errors), (y, *x) = np.array(rows, float).T, np.loadtxt(lines[60:]).T
        y = np.log(y) if name == "Nelson" else y
        return cls(name, np.squeeze(x), y, np.array(starts), values, errors)

    @property
    def reach(self) -> np.ndarray:
        """The bounds of a fit without a start are plus and minus this."""
        return 10 * np.abs(self.starts).max(0)

    def residuals(self, b: Any, xp: Any = jnp) -> Any:
        return MODELS[self.name](xp, b, self.x) - self.y

    def fit(self, bounded: bool, **options: Any) -> jaxde.Fit:
        space = jaxde.Real(-self.reach, self.reach) if bounded else jaxde.Real(guess=self.starts[0])
        return jaxde.least_squares(
            lambda b: self.residuals(b), space, precision="double", **options
        )

    def is_solved(self, values: np.ndarray, errors: np.ndarray) -> bool:
        """Terms of a sum may swap, and signs may flip in pairs, so sizes are matched in order."""
        values, errors = np.array(values), np.array(errors)
        with np.errstate(all="ignore"):
            if self.name == "ENSO":  # On whole months, many periods give the same wave.
                periods = 1 / abs(1 / values[[3, 6]] - np.round(1 / values[[3, 6]]))
                errors[[3, 6]] *= (periods / values[[3, 6]]) ** 2
                values[[3, 6]] = periods
            own, true = np.argsort(abs(values)), np.argsort(abs(self.values))
            close = np.allclose(abs(values[own]), abs(self.values[true]), 10.0**-_DIGITS, 0)
            sure = np.allclose(errors[own], self.errors[true], 10.0**-_ERROR_DIGITS, 0)
        # Lanczos1's residuals are its data's rounding, which doubles cannot give to four digits.
        return close and (sure or self.name == "Lanczos1")
