"""Nearly all the time of the tests goes to compiling, so that is made quick, and done once."""

import gc
import itertools
import math
import os
import signal
from pathlib import Path

import jax
import pytest

from jaxde import compiling as library
from jaxde.machine import share_of_memory_maps

# Four virtual devices for the tests that ask for them; the rest compile for the first alone.
jax.config.update("jax_num_cpu_devices", 4)
# A shell's background job ignores Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Tracing makes millions of objects, and notes where in the source each operation came from.
gc.set_threshold(200_000, 50, 100)
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_include_full_tracebacks_in_locations", False)
_TESTS = itertools.count()


def pytest_configure(config):
    if config.option.markexpr != "optimised" and jax.__version_info__ < (0, 11):
        # Its older code generator takes half the time. `-m optimised` keeps the usual one.
        os.environ["XLA_FLAGS"] = "--xla_cpu_use_fusion_emitters=false"
    jax.config.update("jax_default_device", jax.devices()[0])
    if hasattr(config, "cache"):
        jax.config.update("jax_compilation_cache_dir", str(config.cache.mkdir("compiled")))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture(autouse=True)
def compiling(request):
    optimised = request.node.get_closest_marker("optimised")
    jax.config.update("jax_disable_most_optimizations", not optimised)
    if next(_TESTS) % 8 == 0 and share_of_memory_maps() > 0.7:  # Looking takes a while.
        jax.clear_caches()  # The tests' own jitted functions take memory maps too.
        gc.collect()


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield


@pytest.fixture
def public_data():
    """Public instances that have no licence to be bundled, if they lie beside the checkout."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public instance files are not beside the checkout")
    return folder


@pytest.fixture
def compilations(monkeypatch):
    # What earlier tests compiled must not set off the freeing of programs in mid-count.
    monkeypatch.setattr(library, "MOST_KINDS", math.inf)
    monkeypatch.setattr(library, "share_of_memory_maps", lambda: 0)
    events = []

    def listen(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            events.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)
