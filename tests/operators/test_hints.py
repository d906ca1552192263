"""Without the hints for the compiler, the same runs only take longer."""

import json
import os
import subprocess
import sys

import pytest

JOB = """
import json, numpy as np, jaxde
distances = np.arange(81).reshape(9, 9) ** 2 % 31
space = jaxde.Tour(distances), jaxde.Integer(-9, 9, 4)
options = dict(algorithm=jaxde.jade(population_size=8), max_evaluations=80, runs=2, chunk_size=2)
result = jaxde.minimize(lambda x: x[0] @ np.arange(9) + x[1] @ x[1], space, **options)
print(json.dumps([result.history.tolist(), result.x[0].tolist()]))
"""
ANOTHER_JAX = """
import sys, jax
sys.modules["jax.experimental.xla_metadata"] = None
del jax.interpreters.batching.primitive_batchers
"""


@pytest.mark.long
@pytest.mark.optimised
@pytest.mark.parametrize(
    ("before", "setting"), [(ANOTHER_JAX, "1"), ("", "0")], ids=["gone", "off"]
)
def test_the_runs_are_the_same_without_hints(before, setting, capsys):
    command, environment = (
        [sys.executable, "-c", before + JOB],
        os.environ | {"JAXDE_HINTS": setting},
    )
    without = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    exec(JOB, {})
    assert json.loads(without.stdout) == json.loads(capsys.readouterr().out)
    assert without.stderr.count("jaxde is slower") == bool(before)
