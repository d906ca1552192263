"""Seconds of calls, in this process or a new one."""

import os
import subprocess
import sys
import time

import jax
import numpy as np


def seconds(function, *arguments):
    began = time.perf_counter()
    jax.block_until_ready(function(*arguments))
    return time.perf_counter() - began


def time_in_turns(functions, repeats):
    """Each function's least seconds for one seed, and what its first call took beyond that.

    They take turns, so that a busy spell on the machine slows them alike.
    """
    times = np.array([[seconds(f, seed) for f in functions] for seed in range(repeats + 1)])
    least = times[1:].min(0)
    return least, np.maximum(times[0] - least, 0)


def fresh_process(script, cache=None):
    """The numbers that a script prints, in a new process with the given cache, or none."""
    environment = os.environ | {
        "JAX_ENABLE_COMPILATION_CACHE": str(cache is not None),
        "JAX_COMPILATION_CACHE_DIR": cache or "",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    return [float(word) for word in output.split()]
