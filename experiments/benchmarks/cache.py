"""Results kept on disk, so that a long section resumes."""

import functools
import hashlib
import importlib.metadata
import json
from pathlib import Path

import jax

import jaxde

SAVED = Path(__file__).parents[1] / "results" / "benchmarks"
_PACKAGES = {
    "IPOP-CMA-ES": "cma",
    "lq-CMA-ES": "cma",
    "SciPy": "scipy",
    "SLSQP": "scipy",
    "COBYQA": "scipy",
    "TPE": "optuna",
    "NSGA-II": "pymoo",
    "SMS-EMOA": "pymoo",
}


def saved(solver, job, measure):
    """`measure()`, unless it is saved already.

    The name of the file changes with jaxde's source, or with the version of a peer.
    """
    digest = hashlib.sha256(repr((solver, job, _version(solver))).encode()).hexdigest()
    file = SAVED / f"{digest[:20]}.json"
    if not file.exists():
        SAVED.mkdir(parents=True, exist_ok=True)
        file.with_suffix(".part").write_text(json.dumps(measure()))
        file.with_suffix(".part").replace(file)
    return json.loads(file.read_text())


@functools.cache
def _version(solver):
    if solver.startswith("jaxde"):
        files = sorted(Path(jaxde.__file__).parent.rglob("*.py"))
        return jax.__version__, hashlib.sha256(b"".join(f.read_bytes() for f in files)).hexdigest()
    return importlib.metadata.version(_PACKAGES.get(solver, "minionpy"))
