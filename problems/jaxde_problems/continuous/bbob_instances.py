"""The shifts and rotations of BBOB's instances, from the suite's own random numbers."""

from typing import NamedTuple

import numpy as np

_MODULUS = 2**31 - 1
_OTHER_SEED = 1_000_000


class Peaks(NamedTuple):
    """Gallagher's peaks: rotated centres, the curvature along each axis, and heights."""

    centres: np.ndarray
    curvatures: np.ndarray
    heights: np.ndarray


class Instance(NamedTuple):
    """`r` and `q` are the rotations of the suite's definitions."""

    solution: np.ndarray
    bias: np.ndarray
    r: np.ndarray
    q: np.ndarray
    peaks: Peaks | None


def bias_of(function: int, instance: int) -> float:
    seed = _seed(function, instance)
    ratio = _normal(1, seed)[0] / _normal(1, seed + 1)[0]
    return float(np.clip(np.floor(10_000 * ratio + 0.5) / 100, -1000, 1000))


def make_instance(function: int, instance: int, size: int) -> Instance:
    seed = _seed(function, instance)
    r, q, peaks = _rotation(size, seed + _OTHER_SEED), _rotation(size, seed), None
    draws = _uniform(size, seed + _OTHER_SEED * (function == 12))
    x = 8 * np.floor(1e4 * draws) / 1e4 - 4
    x[x == 0] = -1e-5
    if function == 4:
        x[::2] = np.abs(x[::2])
    elif function == 5:
        x = 5 * np.sign(x)
    elif function == 8:
        x = 0.75 * x
    elif function in (9, 19):
        x = q.sum(0) / 2 / max(1, size**0.5 / 8)
    elif function == 20:
        x = np.where(draws < 0.5, -1, 1) * 4.2096874637 / 2
    elif function in (21, 22):
        x, peaks = _peaks(101 if function == 21 else 21, size, seed, q)
    elif function == 24:
        x = np.where(_normal(size, seed) < 0, -1.25, 1.25)
    return Instance(x, np.asarray(bias_of(function, instance)), r, q, peaks)


def _seed(function: int, instance: int) -> int:
    return {4: 3, 18: 17}.get(function, function) + 10_000 * instance


def _peaks(count: int, size: int, seed: int, rotation: np.ndarray) -> tuple[np.ndarray, Peaks]:
    steps = np.argsort(_uniform(count - 1, seed)) / (count - 2)
    conditions = 1000 ** np.append(0.5 if count == 101 else 1, steps)
    orders = np.array([np.argsort(_uniform(size, seed + 1000 * peak)) for peak in range(count)])
    centres = (10 if count == 101 else 9.8) * (_uniform(size * count, seed) - 0.5)
    centres = centres.reshape(count, size) * np.append(0.8, np.ones(count - 1))[:, None]
    curvatures = conditions[:, None] ** (orders / (size - 1) - 0.5)
    heights = np.append(10, np.linspace(1.1, 9.1, count - 1))
    return centres[0], Peaks(centres @ rotation.T, curvatures, heights)


def _uniform(count: int, seed: int) -> np.ndarray:
    """Park and Miller's generator, shuffled as by Bays and Durham."""
    states = [seed]
    for _ in range(40 + count):
        states.append(states[-1] * 16807 % _MODULUS)
    table, drawn = states[40:8:-1], [states[40]]
    for state in states[41:]:
        slot = drawn[-1] // 67108865
        drawn.append(table[slot])
        table[slot] = state
    return np.array(drawn[1:]) / _MODULUS


def _normal(count: int, seed: int) -> np.ndarray:
    radius, angle = _uniform(2 * count, seed).reshape(2, count)
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)


def _rotation(size: int, seed: int) -> np.ndarray:
    q, r = np.linalg.qr(_normal(size * size, seed).reshape(size, size).T)
    return q * np.sign(np.diag(r))
