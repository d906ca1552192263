"""Problems about one permutation: flow shops and quadratic assignment."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde import Permutation, Problem
from jaxde.arrays import default_int
from jaxde_problems.combinatorial.whole_numbers import as_numbers, is_whole, needs_64_bits
from jaxde_problems.errors import InputError

# Taillard (1993), for 20 jobs. By the number of machines, each instance's seed and optimum.
# fmt: off
TAILLARD = {
    5: ((873654221, 1278), (379008056, 1359), (1866992158, 1081), (216771124, 1293),
        (495070989, 1235), (402959317, 1195), (1369363414, 1234), (2021925980, 1206),
        (573109518, 1230), (88325120, 1108)),
    10: ((587595453, 1582), (1401007982, 1659), (873136276, 1496), (268827376, 1377),
         (1634173168, 1419), (691823909, 1397), (73807235, 1484), (1273398721, 1538),
         (2065119309, 1593), (1672900551, 1591)),
    20: ((479340445, 2297), (268827376, 2099), (1958948863, 2326), (918272953, 2223),
         (555010963, 2291), (2010851491, 2226), (1519833303, 2273), (1748670931, 2200),
         (1923497586, 2237), (1829909967, 2178)),
}
# fmt: on
TAILLARD_JOBS = 20
_MODULUS = 2**31 - 1


def taillard_times(seed: int, jobs: int, machines: int) -> np.ndarray:
    """Times from 1 to 99 by Taillard's generator, with a row for each machine."""
    times = []
    for _ in range(machines * jobs):
        seed = 16807 * seed % _MODULUS
        times.append(1 + int(seed / _MODULUS * 99))
    return np.reshape(times, (machines, jobs))


def makespan(order: jax.Array, times: jax.Array) -> jax.Array:
    def next_job(free: jax.Array, job: jax.Array) -> tuple[jax.Array, None]:
        """When each machine is free again. The job waits where that is latest."""
        own = jnp.cumsum(job)
        return own + jax.lax.cummax(free - (own - job)), None

    jobs = jnp.asarray(times).T[order]
    jobs = jobs.astype(default_int() if jobs.dtype.kind == "i" else jobs.dtype)
    return jax.lax.scan(next_job, jnp.zeros_like(jobs[0]), jobs)[0][-1]


def assignment_cost(order: jax.Array, first: jax.Array, second: jax.Array) -> jax.Array:
    return (first * jnp.asarray(second)[order][:, order]).sum()


def flow_shop(times: Any, *, name: str | None = None, optimum: float | None = None) -> Problem:
    """The order of jobs that ends soonest, if each passes all machines in turn.

    `times[m, j]` is what job j takes on machine m.
    """
    times = as_numbers(times, "times")
    if times.ndim != 2 or not times.size or not (np.isfinite(times) & (times >= 0)).all():
        raise InputError("the times must be 0 or more, with a row for each machine")
    (times,), precision = _exact([times], times.sum(dtype=float), "times")
    space = Permutation(times.shape[1])
    return Problem(makespan, space, args=(times,), name=name, optimum=optimum, precision=precision)


def qap(
    first: Any, second: Any, *, name: str | None = None, optimum: float | None = None
) -> Problem:
    """The permutation p with the least sum of `first[i, j] * second[p[i], p[j]]`."""
    matrices = [as_numbers(first, "matrices"), as_numbers(second, "matrices")]
    size = len(np.atleast_1d(matrices[0]))
    if not size or any(m.shape != (size, size) or not np.isfinite(m).all() for m in matrices):
        raise InputError("the two matrices must be finite, square and of one size")
    sizes = [np.sort(np.abs(m, dtype=float), axis=None) for m in matrices]
    largest = float(sizes[0] @ sizes[1])
    args, precision = _exact(matrices, largest, "costs")
    space = Permutation(size)
    return Problem(
        assignment_cost, space, args=args, name=name, optimum=optimum, precision=precision
    )


def _exact(
    arrays: list[np.ndarray], largest_sum: float, what: str
) -> tuple[tuple[np.ndarray, ...], str | None]:
    """Whole numbers as integers, and the precision that their sums need."""
    if not all(map(is_whole, arrays)):
        return tuple(array.astype(float) for array in arrays), None
    if needs_64_bits(largest_sum, what):
        return tuple(array.astype(np.int64) for array in arrays), "double"
    return tuple(array.astype(np.int32) for array in arrays), None
