"""Many runs and long ones: memory, linearity, and the cost of watching."""

import functools
import tempfile
from pathlib import Path

import jaxde
from experiments.benchmarks.peer_de import sphere
from experiments.benchmarks.report import table
from experiments.benchmarks.timing import fresh_process, time_in_turns

MANY = """
import re, time, jaxde
began = time.perf_counter()
jaxde.minimize(lambda x: (x * x).sum(), jaxde.Real(-5, 5, 10), algorithm=jaxde.{algorithm},
               max_evaluations=1000, runs={runs})
# Linux's own figure, since getrusage would count the parent's peak.
kilobytes = int(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1])
print(time.perf_counter() - began, kilobytes * 1024 / 1e9)
"""


def solve(runs, generations, seed, checkpoint=False, **options):
    with tempfile.TemporaryDirectory() as folder:
        return jaxde.minimize(
            sphere,
            jaxde.Real(-5, 5, 10),
            algorithm=jaxde.de(population_size=50),
            max_evaluations=50 * generations,
            runs=runs,
            key=seed,
            checkpoint=Path(folder) / "job.npz" if checkpoint else None,
            **options,
        ).fun


def scaling(options):
    many, runs, generations = (1_000, 20, 20) if options.quick else (100_000, 1_000, 300)
    rows = []
    counts = {"de()": many, "auto(surrogate=False)": many, "auto()": many // 10}
    for algorithm, count in counts.items():
        seconds, peak = fresh_process(MANY.format(algorithm=algorithm, runs=count))
        rows.append([f"`{algorithm}`", f"{count:,}", f"{seconds:.0f}", f"{peak:.2f}"])
    yield table(["1,000 evaluations a run, D = 10", "Runs", "Seconds", "Peak memory, GB"], rows)

    longer = functools.partial(solve, runs, 10 * generations)
    jobs = {
        f"{runs:,} runs of {generations} generations": functools.partial(solve, runs, generations),
        "ten times the runs": functools.partial(solve, 10 * runs, generations),
        "ten times the generations": longer,
        "the same, with `progress`": functools.partial(longer, progress=True),
        "the same, with `checkpoint`": functools.partial(longer, checkpoint=True),
    }
    least, _ = time_in_turns(jobs.values(), 3)
    against = [least[0], 10 * least[0], 10 * least[0], least[2], least[2]]
    rows = [
        [name, f"{s:.2f}", f"{s / base:.2f}"]
        for name, s, base in zip(jobs, least, against, strict=True)
    ]
    yield table(["50 members, D = 10", "Seconds", "Times linear, or unwatched"], rows)
