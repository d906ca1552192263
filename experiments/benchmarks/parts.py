"""What each part of the default is worth, on problems of the kinds that it was tuned on."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxde
from experiments.benchmarks.report import Options, table
from experiments.benchmarks.suites import TARGETS
from jaxde_problems.continuous import bbob, bbob_instances

CASES = ((10, 1_000), (5, 25_000), (20, 100_000))
INSTANCES, REPEATS = range(4, 12), 2
Change = Callable[[Any], Any]


def without_head_start(default: Any) -> Any:
    return default.edit("alternate", stages=default.part("alternate").stages[1:])


def from_centroid(share: float) -> Change:
    return lambda default: default.edit("es", centroid_share=share, late_centroid_share=share)


WITHOUT: dict[str, Change] = {
    "nothing": lambda default: default,
    "the large first population": lambda default: default.edit("de", first_size=0),
    "all methods but DE": lambda default: default.edit("de", shrinks_until=1).without(
        "es", "coordinate_search"
    ),
    "the evolution strategy's head start": without_head_start,
    "the quadratic model": lambda default: default.edit("es", surrogate=False),
    "the coordinate search": lambda default: default.without("coordinate_search"),
    "starts from the centroid": from_centroid(0),
    "starts from random places": from_centroid(1),
    "restarts in each category": lambda default: default.without("each_category"),
}


def default_for(space: Any, budget: int | None = None) -> Any:
    optimizer = jaxde.optimizer(space, max_evaluations=budget, epsilon=False)
    return optimizer.result(optimizer.init(0)).algorithm


def any_function(x, number, instance):
    """One program serves all 24. The bias rounds small errors as the suite's own does."""
    functions = [function for function, _ in bbob.FUNCTIONS.values()]
    return jax.lax.switch(number - 1, functions, x, instance) + 100


def instances(number, size):
    def padded(instance):
        stand_in = bbob_instances.Peaks(np.ones((1, size)), np.ones((1, size)), np.ones(1))
        peaks = instance.peaks or stand_in
        peaks = jax.tree.map(lambda a: np.resize(a, (101, *a.shape[1:])), peaks)
        return instance._replace(peaks=peaks)

    made = (padded(bbob_instances.make_instance(number, n, size)) for n in INSTANCES)
    return jax.tree.map(lambda *arrays: np.stack(arrays * REPEATS), *made)


def score(size: int, budget: int, algorithm: Any) -> float:
    def error(number: int, instance: Any, seed: jax.Array) -> jax.Array:
        job = {"args": (number, instance), "max_evaluations": budget, "target": 100 + TARGETS[-1]}
        space = jaxde.Real(-5, 5, size)
        return jaxde.minimize(any_function, space, algorithm=algorithm, key=seed, **job).fun - 100

    errors, runs = jax.jit(jax.vmap(error, (None, 0, 0))), np.arange(len(INSTANCES) * REPEATS)
    found = np.array([errors(n, instances(n, size), 100 * n + runs) for n in bbob.FUNCTIONS])
    return (found[..., None] <= TARGETS).mean()


def kernels(x):
    """Three categories with three reals each. The best has the narrowest basin."""
    distances = ((x["settings"] - jnp.array([[0.3], [0.8], [0.5]])) ** 2).sum(1)
    wells = jnp.array([0.9, 1, 0.8]) * jnp.exp(-distances / jnp.array([0.4, 0.01, 0.4]))
    return 1 - wells[x["kernel"]]


def parts(options: Options) -> Iterator[str]:
    cases, rows, scores = [(2, 200)] if options.quick else CASES, [], {}
    space = {"kernel": jaxde.Categorical(3), "settings": jaxde.Real(0, 1, (3, 3))}

    def cell(name: str, size: int, budget: int) -> str:
        """Blank if the default has no such part there."""
        default = default_for(jaxde.Real(-5, 5, size), budget)
        changed = default if "category" in name else WITHOUT[name](default)
        if (case := (size, budget, repr(changed))) in scores:
            return ""
        scores[case] = score(size, budget, changed)
        return f"{scores[case]:.3f}"

    for name, change in list(WITHOUT.items())[: 2 if options.quick else None]:
        jax.clear_caches()
        with jax.enable_x64():
            algorithm = change(default_for(space))
            result = jaxde.minimize(kernels, space, algorithm=algorithm, runs=64)
            found = (result.fun < 1e-3).mean()
            rows.append([name, *(cell(name, *case) for case in cases), f"{found:.0%}"])
    header = [f"D = {size}, {budget:,}" for size, budget in cases]
    yield table(["`auto()` without", *header, "Narrow category"], rows)
