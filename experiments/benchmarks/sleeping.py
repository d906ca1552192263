"""A stand-in for a slow simulation. Workers import this, and so it imports little."""

import dataclasses
import time
from pathlib import Path

import numpy as np


@dataclasses.dataclass(eq=False)
class Sleeping:
    """A BBOB function's error, after a log-normal time with this `median` and a sigma of 1."""

    file: Path
    median: float
    bbob: int = 10

    def __call__(self, x: np.ndarray) -> float:
        import ioh

        start, problem = time.time(), ioh.get_problem(self.bbob, 1, len(x))
        value = problem(x.tolist()) - problem.optimum.y
        time.sleep(self.median * np.random.default_rng().lognormal())
        with self.file.open("a") as stream:
            stream.write(f"{start} {time.time()} {value}\n")
        return value
