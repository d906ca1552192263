"""What each part of the default is worth, on problems of the kinds that it was tuned on."""

import contextlib
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jaxde
from experiments.benchmarks.report import table
from experiments.benchmarks.suites import TARGETS
from jaxde.algorithms.auto import Auto
from jaxde.search.parts import categories, portfolio_runs
from jaxde_problems.continuous import bbob, bbob_instances

CASES = ((10, 1_000), (5, 25_000), (20, 100_000))
INSTANCES = range(4, 12)


def changed(**changes):
    """While it is entered, `auto()` chooses these."""
    configure = Auto.configure
    return mock.patch.object(Auto, "configure", lambda *given: configure(*given).replace(**changes))


WITHOUT = {
    "nothing": contextlib.nullcontext(),
    "the large first population": changed(first_size=0),
    "all methods but DE": changed(portfolio=False, modelled=False, searching=1.0),
    "the evolution strategy's head start": changed(head_start=0),
    "the quadratic model": changed(modelled=False),
    "changes to one variable": mock.patch.object(portfolio_runs, "_TRIES_PER_COORDINATE", -1000),
    "starts from the centroid": mock.patch.object(portfolio_runs, "_CENTROID_SHARES", (0, 0)),
    "starts from random places": mock.patch.object(portfolio_runs, "_CENTROID_SHARES", (1, 1)),
    "restarts in each category": mock.patch.object(categories, "_MOST_VALUES", 0),
}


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
    return jax.tree.map(lambda *arrays: np.stack(arrays), *made)


def score(size, budget):
    def error(number, instance, seed):
        options = {"args": (number, instance), "max_evaluations": budget, "polish": False}
        return jaxde.minimize(any_function, jaxde.Real(-5, 5, size), key=seed, **options).fun - 100

    errors, seeds = jax.jit(jax.vmap(error, (None, 0, 0))), np.array(INSTANCES)
    found = np.array([errors(n, instances(n, size), 100 * n + seeds) for n in bbob.FUNCTIONS])
    return (found[..., None] <= TARGETS).mean()


def kernels(x):
    """Three categories with three reals each. The best has the narrowest basin."""
    distances = ((x["settings"] - jnp.array([[0.3], [0.8], [0.5]])) ** 2).sum(1)
    wells = jnp.array([0.9, 1, 0.8]) * jnp.exp(-distances / jnp.array([0.4, 0.01, 0.4]))
    return 1 - wells[x["kernel"]]


def parts(options):
    cases, rows = [(2, 200)] if options.quick else CASES, []
    space = {"kernel": jaxde.Categorical(3), "settings": jaxde.Real(0, 1, (3, 3))}
    for name, change in list(WITHOUT.items())[: 2 if options.quick else None]:
        jax.clear_caches()
        with change, jax.enable_x64():
            found = (jaxde.minimize(kernels, space, runs=64).fun < 1e-3).mean()
            rows.append([name, *(f"{score(*case):.3f}" for case in cases), f"{found:.0%}"])
    header = [f"D = {size}, {budget:,}" for size, budget in cases]
    yield table(["`auto()` without", *header, "Narrow category"], rows)
