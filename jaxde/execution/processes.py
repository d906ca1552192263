"""This process's share of the devices and the runs, and the results of all gathered again."""

import contextlib
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxde.arrays import PyTree, under_transformation
from jaxde.storage.files import FilePath

_GATHERINGS = itertools.count()
_WEEK_IN_MILLISECONDS = 7 * 24 * 3600 * 1000


class Share(NamedTuple):
    """`runs` is None for the key's own run. `total` is None unless other processes have some."""

    devices: list[Any]
    runs: range | None
    total: int | None

    @classmethod
    def of(cls, devices: Sequence[Any] | None, runs: int | None) -> "Share":
        chosen = _chosen(devices)
        local = [device for device in chosen if device.process_index == jax.process_index()]
        if runs is None or len(local) == len(chosen):
            return cls(local, None if runs is None else range(runs), None)
        _meet()  # Links must be set up within seconds, and hosts may finish hours apart.
        # If there are too few runs to go round, the last is repeated.
        size = math.ceil(runs / jax.process_count())
        first = min(size * jax.process_index(), runs - 1)
        return cls(local, range(first, min(first + size, runs)), runs)

    def own_file(self, path: FilePath) -> Path:
        return Path(path if self.total is None else f"{path}.{jax.process_index()}")

    def own_rows(self, tree: PyTree) -> PyTree:
        rows = None if self.runs is None else slice(self.runs.start, self.runs.stop)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[rows], tree)

    def gathered(self, own: PyTree) -> PyTree:
        """The inverse of `own_rows`, in every process."""
        if self.total is None:
            return own if self.runs else jax.tree.map(lambda leaf: leaf[0], own)
        _wait_for_all()
        size = math.ceil(self.total / jax.process_count())
        padded = jax.tree.map(lambda leaf: np.resize(leaf, (size, *leaf.shape[1:])), own)
        rows = multihost_utils.process_allgather(padded, tiled=True)
        return jax.tree.map(lambda leaf: leaf[: self.total], rows)


def _meet() -> None:
    if not under_transformation():
        multihost_utils.sync_global_devices("jaxde")


def _wait_for_all() -> None:
    """At the coordinator, where unlike in a collective one may wait for days.

    JAX has no public way to it. Without this, the processes meet in the collective that follows.
    """
    with contextlib.suppress(AttributeError):
        client: Any = jax._src.distributed.global_state.client
        client.wait_at_barrier(f"jaxde {next(_GATHERINGS)}", _WEEK_IN_MILLISECONDS)


def _chosen(devices: Sequence[Any] | None) -> list[Any]:
    if devices is None:
        default = jax.default_device.value
        return jax.devices(default) if isinstance(default, str | None) else [default]
    chosen = [devices] if isinstance(devices, jax.Device) else list(devices)
    if not all(isinstance(device, jax.Device) for device in chosen):
        raise TypeError(f"devices must come from jax.devices(), not be {devices!r}")
    processes = {device.process_index for device in chosen}
    if processes not in ({jax.process_index()}, set(range(jax.process_count()))):
        raise ValueError("devices must be some of this process's, or include some of every process")
    return chosen
