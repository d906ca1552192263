"""Whether replaying a loop as one CUDA graph pays on this GPU.

XLA reads its flags once, so each setting is timed in a process of its own, which runs this file.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator

from jaxde.cli.device_report import jobs, seconds, table
from jaxde.precision import floats
from jaxde_problems.errors import counted

_LOOPS = "--xla_gpu_enable_command_buffer=+WHILE --xla_gpu_graph_min_graph_size=1"
SETTINGS = {
    "as now": "",
    "loops as graphs": _LOOPS,
    "and unrolled": f"{_LOOPS} --xla_gpu_command_buffer_unroll_loops=true",
}
# Less than this may be chance.
_LEAST_GAIN = 1.05

Times = dict[str, float]


def timed(flags: str, runs: int, quick: bool, precision: str) -> Times | None:
    """By job. None if this XLA refuses the flags, or fails with them."""
    environment = os.environ | {
        "XLA_FLAGS": f"{os.environ.get('XLA_FLAGS', '')} {flags}",
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # The caller holds most of the memory.
    }
    command = [sys.executable, "-m", __name__, json.dumps([runs, quick, precision])]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    return None if done.returncode else json.loads(done.stdout.splitlines()[-1])


def report(times: dict[str, Times | None]) -> str:
    """A table and advice, from the times of each of the `SETTINGS`."""
    if (plain := times["as now"]) is None:
        return "Command buffers were not timed, as no second process could use the device."
    gains = {name: own and [plain[job] / own[job] for job in plain] for name, own in times.items()}
    rows = [
        [name, *([f"{gain:.2f}" for gain in own] if own else ["failed"] * len(plain))]
        for name, own in gains.items()
    ]
    means = {name: sum(own) / len(own) for name, own in gains.items() if own}
    best = max(means, key=means.__getitem__)
    advice = "More command buffers gain nothing here."
    if means[best] >= _LEAST_GAIN:
        advice = f"For {means[best] - 1:.0%} more speed, set XLA_FLAGS='{SETTINGS[best]}'"
    return f"{table(['Speed with command buffers', *plain], rows)}\n\n{advice}"


def _measured(most_runs: int, quick: bool, precision: str) -> Iterator[tuple[str, float]]:
    with floats(precision):
        for runs in sorted({1, most_runs}):
            for name, job in jobs(runs, quick).items():
                yield f"{name}, {counted(runs, 'run')}", min(seconds(job) for _ in range(3))


if __name__ == "__main__":
    print(json.dumps(dict(_measured(*json.loads(sys.argv[1])))))
