"""Each floor imports only from those above it."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import jaxde

ROOT = Path(__file__).parents[1]
FLOORS = [
    "text",
    "outcome",
    "machine",
    "debugging",
    "arrays",
    "pytree",
    "checks",
    "keys",
    "ladder",
    "precision",
    "compiling",
    "tracing",
    "branches",
    "choices",
    "space",
    "objectives",
    "loss",
    "problem",
    "operators",
    "encodings",
    "algorithms",
    "refine",
    "strategies",
    "evaluation",
    "search",
    "storage",
    "execution",
    "api",
    "scipy",
    "study",
    "cli",
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("floor", FLOORS)
def test_imports_follow_the_floors(floor):
    files = [*ROOT.glob(f"jaxde/{floor}.py"), *ROOT.glob(f"jaxde/{floor}/**/*.py")]
    assert files
    for path in files:
        for package, part in ((*name.split("."), "")[:2] for name in imports(path)):
            assert package != "jaxde_problems" or floor == "cli", path
            if package == "jaxde" and part in FLOORS:
                assert FLOORS.index(part) <= FLOORS.index(floor), path


def test_every_part_of_the_package_has_a_floor():
    assert {path.stem for path in ROOT.glob("jaxde/[a-z]*") if path.name != "py.typed"} == set(
        FLOORS
    )


def test_experiments_use_public_names_only():
    public = {
        "jaxde": set(jaxde.__all__),
        "jaxde_problems": set(pytest.importorskip("jaxde_problems").__all__),
    }
    for path in set(ROOT.glob("experiments/**/*.py")) - {ROOT / "experiments/benchmarks/a100.py"}:
        for package, *parts in (name.split(".") for name in imports(path)):
            # One program serves all of BBOB there, which takes the functions behind the problems.
            if (path.name, package) == ("parts.py", "jaxde_problems"):
                continue
            assert package not in public or not parts or parts[0] in public[package], path


def test_importing_has_no_side_effects():
    script = """
import sys, jaxde
assert "jax" not in sys.modules
import jax
settings = dict(jax.config.values)
jaxde.minimize, jaxde.operators, jaxde.Problem(sum, jaxde.Real(0, 1)), jaxde.auto()
assert not {"matplotlib", "optax", "pooch", "rich", "typer", "loky"} & set(sys.modules)
assert all(jax.config.values[name] == value for name, value in settings.items())
jax.config.update("jax_num_cpu_devices", 2)  # JAX refuses this once a backend has started.
"""
    subprocess.run([sys.executable, "-c", script], check=True)
