"""Programs written against a release keep working."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

from tests.release.jobs import SEEDED, arrays_of, flattened, interface

SAMPLES = Path(__file__).parent / "samples"


def test_every_released_name_parameter_and_flag_is_kept():
    now = interface()
    for name, then in json.loads((SAMPLES / "interface.json").read_text()).items():
        assert name in now
        if name == "jaxde.Status":  # The signature of an enum is Python's own.
            continue
        if isinstance(then, list):
            assert_accepts_the_same_calls(name, then, now[name])
        elif then is not None:
            assert now[name] == then, name


def assert_accepts_the_same_calls(name, then, now):
    positional = [parameter for parameter in then if "POSITIONAL" in parameter[1]]
    assert now[: len(positional)] == positional, name
    assert not [parameter for parameter in then if parameter not in now], name
    added = [parameter for parameter in now if parameter not in then]
    assert all(default or kind.startswith("VAR") for _, kind, default in added), name


@pytest.mark.parametrize("name", SEEDED)
@pytest.mark.long
def test_seeded_results_are_kept(name, x64):
    with np.load(SAMPLES / "seeded.npz") as released:
        for path, array in flattened(
            {name: arrays_of(jax.device_get(SEEDED[name].solve()))}
        ).items():
            # F and CR are drawn in single precision, which a compiler may round otherwise.
            np.testing.assert_allclose(array, released[path], 1e-4, 1e-6, err_msg=path, strict=True)
