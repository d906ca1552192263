"""One job in several processes."""

import contextlib
import ipaddress
import os
import re
import socket
from collections.abc import Iterator

from jaxde.cli.options import Hosts


@contextlib.contextmanager
def preparing_together(hosts: Hosts) -> Iterator[None]:
    """Join the other processes. If the block fails in one, all stop and none is left waiting."""
    if hosts == Hosts():
        yield
        return
    _join(hosts)
    try:
        yield
    except Exception:
        _failed_processes(this_one=True)
        raise
    if failed := _failed_processes(this_one=False):
        raise ValueError(f"process {failed[0]} could not start the job; its output says why")


def _join(hosts: Hosts) -> None:
    import jax

    if hosts.coordinator is None or hosts.processes is None or hosts.process_id is None:
        raise ValueError("--coordinator, --processes and --process-id must be given together")
    if hosts.process_id >= hosts.processes:
        raise ValueError(f"--process-id counts from 0, so it must be below {hosts.processes}")
    address = re.fullmatch(r"\[?(.+?)\]?:([0-9]{1,5})", hosts.coordinator)
    if not address or not 0 < int(address[2]) < 2**16:
        raise ValueError(f"--coordinator must be HOST:PORT, not {hosts.coordinator!r}")
    # JAX listens on every interface by default, which a job on one machine has no need of.
    overridden = "JAX_COORDINATOR_BIND_ADDRESS" in os.environ
    private = _is_loopback(address[1]) and not overridden
    if hosts.process_id == 0 and not overridden:
        _require_free(address[1] if private else "", int(address[2]))
    jax.distributed.initialize(
        hosts.coordinator,
        hosts.processes,
        hosts.process_id,
        cluster_detection_method="deactivate",
        coordinator_bind_address=hosts.coordinator if private else None,
    )


def _require_free(host: str, port: int) -> None:
    """JAX crashes on a port that it cannot have."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        raise ValueError(f"--coordinator cannot use port {port}: {error.strerror}") from None


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _failed_processes(this_one: bool) -> list[int]:
    import numpy as np
    from jax.experimental import multihost_utils

    return np.flatnonzero(multihost_utils.process_allgather(np.int32(this_one))).tolist()
