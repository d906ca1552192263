import gc
import itertools
import signal
from pathlib import Path

import jax
import pytest

# Four virtual devices for the tests that ask for them; the rest compile for the first alone.
jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_default_device", jax.devices()[0])
# A shell's background job ignores Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)
_TESTS = itertools.count()


@pytest.fixture(autouse=True)
def room_for_programs():
    """Each compiled kernel takes memory maps, of which Linux allows a process 65,530."""
    yield
    maps = Path("/proc/self/maps")
    if next(_TESTS) % 8 == 0 and maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield


@pytest.fixture
def quick_compiling():
    """A third off compiling, for tests of what is traced rather than of the code that XLA emits."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def public_data():
    """Public instances that have no licence to be bundled, if they lie beside the checkout."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public instance files are not beside the checkout")
    return folder
