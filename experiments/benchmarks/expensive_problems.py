"""Plain Python functions that stand for slow ones. Each has a least value of 0.

A seed moves the optimum, where the function has no fixed place for it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import jaxde


class Case(NamedTuple):
    function: Callable[[Any], Any]
    space: Any


# Hartmann's function of six variables (Dixon and Szegő 1978).
_DEPTHS, _DEEPEST = np.array([1, 1.2, 3, 3.2]), 3.322368011415515
_WIDTHS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_PLACES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def _turned(seed: int, size: int) -> Callable[[np.ndarray], np.ndarray]:
    random = np.random.default_rng(seed)
    turn, centre = np.linalg.qr(random.normal(size=(size, size)))[0], random.uniform(-3, 3, size)
    return lambda x: turn @ (x - centre)


def rosenbrock(seed: int) -> Case:
    shift = np.random.default_rng(seed).uniform(-0.5, 0.5, 4)

    def function(x: np.ndarray) -> float:
        z = x - shift
        return (100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2).sum()

    return Case(function, jaxde.Real(-2, 2, 4))


def hartmann(seed: int) -> Case:
    def function(x: np.ndarray) -> float:
        return _DEEPEST - _DEPTHS @ np.exp(-(_WIDTHS * (x - _PLACES) ** 2).sum(1))

    return Case(function, jaxde.Real(0, 1, 6))


def log_cosh(seed: int) -> Case:
    turned, scales = _turned(seed, 8), np.logspace(0, 0.5, 8)
    return Case(lambda x: np.log(np.cosh(scales * turned(x))).sum(), jaxde.Real(-5, 5, 8))


def exponentials(seed: int) -> Case:
    turned = _turned(seed, 5)
    return Case(lambda x: (np.expm1(z := turned(x) / 2) - z).sum(), jaxde.Real(-5, 5, 5))


def models(seed: int) -> Case:
    """Three kinds of model, with twelve settings in all. The best is poor until it is tuned."""
    a = np.random.default_rng(seed).uniform(-1, 1, 8)

    def function(x: dict[str, Any]) -> float:
        m, loss = x["model"], {"none": 0.03, "standard": 0, "robust": 0.01}[x["scaler"]]
        if m["kind"] == "svm":
            c, gamma = math.log10(m["c"]) - 1 - a[0], math.log10(m["gamma"]) + 2 - a[1]
            misfit = 0.1 * (c + gamma) ** 2 + 0.02 * c**2 + (m["kernel"] != "rbf") * 0.2
            return loss + 0.03 + 0.4 * math.tanh(misfit)
        if m["kind"] == "forest":
            misfit = 2 / m["trees"] + 0.001 * (m["depth"] - 12 - round(4 * a[2])) ** 2
            return loss + 0.05 + misfit + 0.1 * (m["features"] - 0.5 - 0.3 * a[3]) ** 2
        rate, decay = math.log10(m["rate"]) + 2.5 - a[4], math.log10(m["decay"]) + 4 - a[5]
        misfit = (
            0.3 * (rate + 0.2 * decay) ** 2 + 0.02 * decay**2 + 0.1 * (m["activation"] != "tanh")
        )
        return loss + 0.5 * math.tanh(misfit + 0.04 * (m["layers"] - 3 - round(a[6])) ** 2)

    svm = {"kind": "svm", "c": jaxde.Real(1e-2, 1e4, log=True)}
    svm |= {"gamma": jaxde.Real(1e-5, 10, log=True), "kernel": jaxde.Choice(["rbf", "poly"])}
    forest = {"kind": "forest", "trees": jaxde.Integer(10, 500, log=True)}
    forest |= {"depth": jaxde.Integer(2, 20), "features": jaxde.Real(0.1, 1)}
    network = {"kind": "network", "rate": jaxde.Real(1e-5, 1, log=True)}
    network |= {"decay": jaxde.Real(1e-7, 0.1, log=True), "layers": jaxde.Integer(1, 5)}
    network |= {"activation": jaxde.Choice(["relu", "tanh", "sigmoid"])}
    scaler = jaxde.Choice(["none", "standard", "robust"])
    return Case(function, {"model": jaxde.Choice([svm, forest, network]), "scaler": scaler})


def materials(seed: int) -> Case:
    """Each pair of categories has its own floor, and its own best reals."""
    random = np.random.default_rng(seed)
    floors = np.add.outer(random.permutation(5), random.permutation(4)) / 4
    centres = random.uniform(-2, 2, (5, 1, 3)) + random.uniform(-1, 1, (4, 3))
    counts = random.integers(2, 19, 2)

    def function(x: dict[str, Any]) -> float:
        pair, whole = (x["a"], x["b"]), (x["n"] - counts) / 5
        return floors[pair] + 0.3 * ((x["r"] - centres[pair]) ** 2).sum() + (whole**2).sum()

    space = {"a": jaxde.Categorical(5), "b": jaxde.Categorical(4), "n": jaxde.Integer(0, 20, 2)}
    return Case(function, space | {"r": jaxde.Real(-5, 5, 3)})


def rough(seed: int) -> Case:
    """Ackley's function of three reals and three integers, with six bits to match."""
    random = np.random.default_rng(seed)
    reals, whole, bits = (
        random.uniform(-3, 3, 3),
        random.integers(-3, 4, 3),
        random.integers(0, 2, 6),
    )

    def function(x: dict[str, Any]) -> float:
        z = np.concatenate([x["r"] - reals, x["n"] - whole, x["bits"] - bits])
        funnel = 20 * np.exp(-0.2 * np.sqrt((z**2).mean())) + np.exp(np.cos(2 * np.pi * z).mean())
        return 20 + math.e - funnel

    space = {"r": jaxde.Real(-5, 5, 3), "n": jaxde.Integer(-5, 5, 3), "bits": jaxde.Binary(6)}
    return Case(function, space)


SMOOTH = {
    "Rosenbrock, 4": rosenbrock,
    "exponentials, 5": exponentials,
    "Hartmann, 6": hartmann,
    "log-cosh, 8": log_cosh,
}
MIXED = {"three models": models, "materials": materials, "mixed Ackley": rough}
