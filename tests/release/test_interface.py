"""Programs written against a release keep working."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

from tests.release.jobs import arrays_of, flattened, interface, seeded

SAMPLES = Path(__file__).parent / "samples"
RELEASES = [1, 2]


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_parameter_and_flag_is_kept(release):
    now = interface()
    for name, then in json.loads((SAMPLES / f"interface-{release}.json").read_text()).items():
        assert name in now
        if name == "jaxde.Status":  # The signature of an enum is Python's own.
            continue
        if isinstance(then, list):
            assert_accepts_the_same_calls(name, then, now[name])
        elif then is not None:
            assert now[name] == then, name


def assert_accepts_the_same_calls(name, then, now):
    """A parameter may gain a default, and a keyword may become positional after the others."""
    kept = {parameter: (place, *rest) for place, (parameter, *rest) in enumerate(now)}
    for place, (parameter, kind, default) in enumerate(then):
        assert parameter in kept, (name, parameter)
        new_place, new_kind, new_default = kept.pop(parameter)
        assert new_kind == kind or (kind, new_kind) == ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD"), (
            name
        )
        assert new_place == place or "POSITIONAL" not in kind, name
        assert new_default == default or not default, name
    assert all(default or kind.startswith("VAR") for _, kind, default in kept.values()), name


SEEDED = [(release, name) for release in RELEASES for name in seeded(release)]
# The first epsilon level lies exactly on a design, where optimised code may round otherwise.
SEEDED.append(pytest.param(2, "refined-stages", marks=pytest.mark.optimised, id="optimised"))


@pytest.mark.parametrize(("release", "name"), SEEDED)
@pytest.mark.long
def test_seeded_results_are_kept(release, name, x64):
    with np.load(SAMPLES / f"seeded-{release}.npz") as released:
        for path, array in flattened(
            {name: arrays_of(jax.device_get(seeded(release)[name].solve()))}
        ).items():
            # F and CR are drawn in single precision, which a compiler may round otherwise.
            np.testing.assert_allclose(array, released[path], 5e-4, 1e-6, err_msg=path, strict=True)
