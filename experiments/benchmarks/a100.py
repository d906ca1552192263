"""Compiling jobs for an A100 with XLA's CUDA compiler, on a machine that has no GPU.

This reaches into private modules, since the program that `minimize` runs has no public name.
"""

import functools

import jax
import numpy as np
from jax.experimental import topologies

import jaxde
from experiments.benchmarks.hlo import Program
from jaxde.api.planning import plan_job
from jaxde.execution.placement import Placement
from jaxde.execution.programs import for_placement
from jaxde.keys import Seed
from jaxde.search import job as steps
from jaxde.search.looping import GENERATIONS_PER_FLAG

# NVIDIA's published figures for the A100-SXM4-80GB.
BANDWIDTH = 2.03904e12
_DEVICE = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "memory_bandwidth": int(BANDWIDTH),
    "device_memory_size": 85_100_068_864,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "thread_dim_limit_x": 1024,
    "thread_dim_limit_y": 1024,
    "thread_dim_limit_z": 64,
    "driver_version": '"12.9.0"',
    "runtime_version": '"12.9.0"',
    "compile_time_toolkit_version": '"12.9.0"',
    "cuda_compute_capability": "{ major: 8 }",
}


@functools.cache
def device():
    fields = " ".join(f"{name}: {value}" for name, value in _DEVICE.items())
    target = (
        f'gpu_device_info {{ {fields} }} platform_name: "CUDA" device_description_str: "A100" '
        "runtime_version { major: 12 minor: 9 } dnn_version_info { major: 9 minor: 10 }"
    )
    topology = topologies.get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1")
    return topology.devices[0]


def compiled(function, *arguments):
    """The text of a jitted function's optimised program."""
    sharding = jax.sharding.make_single_device_sharding(device())
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding),
        jax.eval_shape(lambda tree: tree, arguments),
    )
    return function.lower(*shapes).compile().as_text()


def from_python(problem, algorithm, budget, runs):
    """The program of a slice of `solve(runs=)`, and the evaluations of each run in a generation."""
    job = plan_job(problem, algorithm, budget, history_size=100, polish=None, platform="gpu")
    seed, numbers = Seed.of(jax.random.key(0)), np.zeros(runs if runs > 1 else (), np.int32)
    state = steps.begin.eval_shape(job.search, seed, numbers)
    rows = job.search.schedule.batch or job.search.schedule.rows[0]
    advance = for_placement(steps.advance, Placement((device(),), runs, 1, 0))
    return compiled(advance, job, state, np.int32(0)), rows


def inside_jit(problem, algorithm, budget, runs):
    options = {"max_evaluations": budget, "runs": runs}

    def solve(key):
        return jaxde.solve(problem, algorithm, key=key, **options)

    return compiled(jax.jit(solve), 0)


def generation_cost(text, generations):
    """That of the main loop, or of the first if there are stages, for one generation.

    `generations` are those of the whole job, which a counted loop has.
    """
    program = Program(text)
    loop = max(program.loops(), key=lambda loop: program.cost(loop.called("body"))["bytes"])
    generations = generations if loop.trips else GENERATIONS_PER_FLAG
    cost = program.loop_cost(loop)
    return {name: cost[name] / generations for name in ("kernels", "flags", "library", "bytes")}
