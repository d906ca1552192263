"""What XLA raises in the middle of a job, in words that name the remedy."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager

import jax

from jaxde.execution.placement import tree_bytes
from jaxde.search.job import Job

_EQUINOX = "EquinoxRuntimeError"
_REMEDY = (
    "A design that fails should get NaN or infinity, which loses to all others: pass throw=False "
    "to a solver of diffrax, optimistix or lineax."
)


@contextmanager
def explaining_failures(job: Job) -> Iterator[None]:
    # JAX logs a callback's error too, at a length that would bury the remedy.
    log, quiet = logging.getLogger("jax._src.callback"), _WithoutEquinox()
    log.addFilter(quiet)
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if "RESOURCE_EXHAUSTED" in str(error):
            raise MemoryError(
                f"the job ran out of memory, of which the space and args take "
                f"{tree_bytes(job) / 1e9:,.1f} GB; use less data, a smaller population_size or "
                'chunk_size, or precision="single"'
            ) from error
        if not job.evaluator.on_host and (found := re.search(f"{_EQUINOX}: (.*)", str(error))):
            message = f"a function of the problem failed for some design: {found[1]}\n{_REMEDY}"
            raise jax.errors.JaxRuntimeError(message) from None
        raise
    finally:
        log.removeFilter(quiet)


class _WithoutEquinox(logging.Filter):
    def filter(self, record: logging.LogRecord) -> bool:
        return not (record.exc_info and _EQUINOX in str(record.exc_info[0]))
