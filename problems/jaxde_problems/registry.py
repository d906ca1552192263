"""The catalogue: every problem that has a name."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxde import Problem
from jaxde_problems import limits
from jaxde_problems.combinatorial import bede, orderings
from jaxde_problems.combinatorial.knapsacks import knapsack
from jaxde_problems.continuous import bbob, bbob_instances, cec2005, cec2006, classic, sede
from jaxde_problems.engineering import alkylation, insulation, pressure_vessel, welded_beam
from jaxde_problems.errors import InputError, option_name, refuse_other_options
from jaxde_problems.files import tsplib_library
from jaxde_problems.files.formats import read_problem
from jaxde_problems.fronts import dtlz, zdt
from jaxde_problems.fronts import knapsack as two_knapsacks


class Entry(NamedTuple):
    """One problem of the catalogue, with `variables` and `optimum` as they are by default."""

    name: str
    group: str
    description: str
    variables: str
    optimum: float | None
    options: tuple[str, ...]


@dataclass(frozen=True)
class Recipe:
    name: str
    group: str
    description: str
    variables: str
    optimum: float | None
    build: Callable[..., Problem]
    defaults: Mapping[str, Any] = field(default_factory=dict)

    def make(self, options: Mapping[str, Any]) -> Problem:
        refuse_other_options(options, self.defaults, self.name)
        for option, limit in (("dimension", limits.MAX_DIMENSION), ("bound", 10**6)):
            value = options.get(option, 1)
            if not isinstance(value, int | np.integer) or not 1 <= value <= limit:
                wanted = f"a whole number from 1 to {limit:,}"
                raise InputError(f"{option_name(option)} must be {wanted}, not {value!r}")
        settings = {**self.defaults, **options}
        resized = settings.get("dimension") != self.defaults.get("dimension")
        name = f"{self.name}:{settings['dimension']}" if resized else self.name
        if (count := settings.get("objectives")) != self.defaults.get("objectives"):
            name += f" ({count} objectives)"
        return self.build(**settings).replace(name=name)


def catalogue() -> list[Entry]:
    """The problems that `load` knows by name. Listing them builds none."""
    return [
        Entry(r.name, r.group, r.description, r.variables, r.optimum, tuple(r.defaults))
        for r in recipes().values()
    ]


@functools.cache
def recipes() -> dict[str, Recipe]:
    """By name in lower case."""
    groups = (
        _engineering(),
        _functions(),
        _competitions(),
        _binary(),
        _flow_shops(),
        _fronts(),
        _tsplib(),
    )
    return {recipe.name.lower(): recipe for group in groups for recipe in group}


def _engineering() -> Iterator[Recipe]:
    yield Recipe(
        "pressure-vessel",
        "engineering",
        "Cheapest tank from stock plates, 4 constraints",
        "2 ordinal, 2 real",
        pressure_vessel.OPTIMUM,
        pressure_vessel.build,
    )
    yield Recipe(
        "welded-beam",
        "engineering",
        "Cheapest cantilever, its material and weld, 6 constraints",
        "3 ordinal, 1 real, 2 categorical",
        welded_beam.OPTIMUM,
        welded_beam.build,
    )
    yield Recipe(
        "thermal-insulation",
        "engineering",
        "Least power to cool 10 heat intercepts",
        "22 real, 11 categorical",
        insulation.INFIMA[10],
        insulation.build,
        {"dimension": 10},
    )
    yield Recipe(
        "alkylation",
        "engineering",
        "Most profit from a refinery's plant, 7 equalities",
        "10 real",
        alkylation.OPTIMUM,
        alkylation.build,
    )


def _functions() -> Iterator[Recipe]:
    for group, table in (("classic", classic.CLASSIC), ("ssde", classic.SSDE)):
        for name, real in table.items():
            yield Recipe(name, group, real.description, "30 real", 0, real.build, {"dimension": 30})
    for name, whole in sede.FUNCTIONS.items():
        variables = f"{whole.dimension} integer"
        defaults = {"bound": 100} | ({"dimension": whole.dimension} if whole.resizable else {})
        yield Recipe(
            name, "sede", whole.description, variables, whole.optimum, whole.build, defaults
        )


def _competitions() -> Iterator[Recipe]:
    for number, (_, description) in bbob.FUNCTIONS.items():
        build, optimum = partial(bbob.build, number), bbob_instances.bias_of(number, 1)
        defaults = {"dimension": 10, "instance": 1, "bias": True}
        yield Recipe(f"bbob-f{number}", "bbob", description, "10 real", optimum, build, defaults)
    for number, f in cec2005.FUNCTIONS.items():
        build, defaults = partial(cec2005.build, number), {"dimension": 10, "bias": True}
        yield Recipe(
            f"cec2005-f{number}", "cec2005", f.description, "10 real", f.bias, build, defaults
        )
    for name, (description, low, _, best, solution) in cec2006.PROBLEMS.items():
        build = partial(cec2006.build, name)
        yield Recipe(name, "cec2006", description, f"{len(solution or low)} real", best, build)


def _binary() -> Iterator[Recipe]:
    for name, (profits, weights, capacity, optimum) in bede.KNAPSACKS.items():
        build = partial(knapsack, profits, weights, capacity, optimum=optimum)
        description = f"Knapsack of capacity {capacity}"
        yield Recipe(name, "bede", description, f"{len(profits)} binary", optimum, build)
    defaults = {"dimension": 120}
    yield Recipe("one-max", "bede", "Most ones", "120 binary", 120, bede.one_max, defaults)


def _flow_shops() -> Iterator[Recipe]:
    def build(seed: int, machines: int, optimum: int) -> Problem:
        times = orderings.taillard_times(seed, orderings.TAILLARD_JOBS, machines)
        return orderings.flow_shop(times, optimum=optimum)

    instances = ((m, *own) for m, group in orderings.TAILLARD.items() for own in group)
    for number, (machines, seed, optimum) in enumerate(instances, 1):
        yield Recipe(
            f"ta{number:03}",
            "flow-shop",
            f"Least makespan on {machines} machines",
            f"permutation of {orderings.TAILLARD_JOBS}",
            optimum,
            partial(build, seed, machines, optimum),
        )


def _fronts() -> Iterator[Recipe]:
    for name, (_, size, trait) in zdt.PROBLEMS.items():
        build, defaults = partial(zdt.build, name), {"dimension": size}
        yield Recipe(
            name, "fronts", f"2 objectives: {trait}", f"{size} real", None, build, defaults
        )
    for name, (_, others, trait) in dtlz.PROBLEMS.items():
        build, open_size = partial(dtlz.build, name), {"dimension": None, "objectives": 3}
        yield Recipe(
            name, "fronts", f"3 objectives: {trait}", f"{others + 2} real", None, build, open_size
        )
    yield Recipe(
        "welded-beam-front",
        "fronts",
        "2 objectives: a cantilever's cost and deflection",
        "3 ordinal, 1 real, 2 categorical",
        None,
        welded_beam.build_front,
    )
    yield Recipe(
        "knapsack-front",
        "fronts",
        "2 objectives: the profits of items that must fit two knapsacks",
        "100 binary",
        None,
        two_knapsacks.build,
        {"dimension": 100},
    )


def _tsplib() -> Iterator[Recipe]:
    def build(instance: tsplib_library.Instance, data_dir: str | None) -> Problem:
        return read_problem(tsplib_library.locate(instance, data_dir))

    for instance in tsplib_library.instances():
        yield Recipe(
            instance.name,
            "tsplib",
            "Shortest tour" if instance.kind == "tsp" else "Shortest tour, asymmetric",
            f"tour of {instance.cities}",
            instance.optimum,
            partial(build, instance),
            {"data_dir": None},
        )
