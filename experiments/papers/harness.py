"""What the reproductions share: their flags, their resumable jobs and the published figures."""

import argparse
import csv
import hashlib
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import jax
import numpy as np

import jaxde
import jaxde_problems
from experiments.papers.page import Page
from jaxde import study

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "experiments" / "results"


def published(name: str) -> list[dict]:
    """The rows of `published/NAME.csv`, whose first line credits the paper."""
    _, *lines = (Path(__file__).parent / "published" / f"{name}.csv").read_text().splitlines()
    return [{key: _parsed(cell) for key, cell in row.items()} for row in csv.DictReader(lines)]


def _parsed(cell: str):
    try:
        return int(cell) if cell.isdigit() else float(cell)
    except ValueError:
        return cell or None


class Runner:
    """Runs the jobs of one paper, and keeps each in `folder` so that none is run twice."""

    def __init__(self, folder: Path, quick: bool = False, data_dir: Path | None = None):
        self.folder, self.quick, self.data_dir = folder, quick, data_dir

    def solve(self, problem, algorithm, **options) -> jaxde.Result:
        """`jaxde.solve` with a checkpoint. The result holds NumPy arrays."""
        file = self._file(problem, algorithm, options)
        try:
            result = jaxde.solve(problem, algorithm, checkpoint=file, **options)
        except jaxde.StorageError as error:  # Damaged, or the objective has been edited.
            print(f"starting afresh, since {error}", file=sys.stderr)
            file.unlink()
            result = jaxde.solve(problem, algorithm, checkpoint=file, **options)
        # `solve` answers Ctrl-C with the best so far, which must not reach a table.
        if (result.status == jaxde.Status.INTERRUPTED).any():
            raise KeyboardInterrupt
        return jax.device_get(result).replace(settings=result.settings)

    def default(self, problem, **options) -> jaxde.Result:
        """The same for `auto()`."""
        return self.solve(problem, jaxde.auto(), **options)

    def sweep(self, problem, algorithm, f, cr, **options) -> jaxde.Result:
        """All pairs of F and CR at once, by `vmap`. The pairs are the first axis of the result."""
        f, cr = np.broadcast_arrays(f, cr)
        file = self._file(problem, algorithm.replace(f=f.tolist(), cr=cr.tolist()), options)
        # No checkpoint can be written inside `vmap`, so a sweep is saved whole.
        if not file.exists():

            def solve(problem, f, cr):
                return jaxde.solve(problem, algorithm.replace(f=f, cr=cr), **options)

            study.save(file, jax.jit(jax.vmap(solve, (None, 0, 0)))(problem, f, cr))
        return study.load(file)

    def _file(self, problem, algorithm, options) -> Path:
        """Named by all settings, so that a variant neither reuses nor overwrites another's runs."""
        digest = hashlib.sha256(repr((problem.name, algorithm, sorted(options.items()))).encode())
        for leaf in jax.tree.leaves(problem):
            digest.update(np.asarray(leaf).tobytes())
        name = re.sub(r"\W+", "-", problem.name).strip("-")
        file = self.folder / f"{name}-{digest.hexdigest()[:12]}.npz"
        print("resuming" if file.exists() else "running", file.stem, file=sys.stderr)
        self.folder.mkdir(parents=True, exist_ok=True)
        return file


def main(name: str, reproduce: Callable[[Runner, Page], None], argv: Sequence[str] | None = None):
    parser = argparse.ArgumentParser(
        f"python -m experiments.papers.{name}", description=reproduce.__doc__
    )
    parser.add_argument("--quick", action="store_true", help="a few rows and runs, as a check")
    parser.add_argument("--out", type=Path, help="a folder to write to, in place of docs/papers")
    parser.add_argument("--data-dir", type=Path, help="the TSPLIB files, if not to be downloaded")
    flags = parser.parse_args(argv)

    out = flags.out or (RESULTS / "quick" if flags.quick else None)
    runner = Runner((out or RESULTS) / name, flags.quick, flags.data_dir)
    page = Page((out or ROOT / "docs" / "papers") / f"{name}.md")
    if not flags.quick:
        cache = jax.config.jax_compilation_cache_dir or str(RESULTS / "compiled")
        jax.config.update("jax_compilation_cache_dir", cache)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    try:
        with jax.enable_x64():
            reproduce(runner, page)
    except KeyboardInterrupt:
        print("Interrupted; no table was written. The same command resumes.", file=sys.stderr)
        sys.exit(130)
    except (jaxde_problems.InputError, jaxde.StorageError) as error:
        sys.exit(f"error: {error}")
    page.sum_up_default()
    backend = jax.default_backend().upper()
    page.text(f"Measured with JAX {jax.__version__} on {backend}, in float64.")
    page.write()
    print(f"Wrote {page.file}")
