"""True errors under noise, and how honest the reported values are."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

import jaxde
from experiments.benchmarks.report import table

_LAYERS = tuple(itertools.pairwise((2, 16, 16, 1)))
_INPUTS = np.random.default_rng(0).uniform(-2, 2, (64, 2)).astype(np.float32)


def network_loss(weights, inputs=_INPUTS):
    layer = inputs
    for before, after in _LAYERS:
        matrix, bias, weights = jnp.split(weights, [before * after, (before + 1) * after])
        output = layer @ matrix.reshape(before, after) + bias
        layer = jnp.tanh(output)
    return ((output[:, 0] - jnp.sin(2 * inputs[:, 0]) * jnp.cos(inputs[:, 1])) ** 2).mean()


def minibatch_loss(weights, key):
    return network_loss(weights, jax.random.choice(key, _INPUTS, (16,)))


def with_noise(function, deviation):
    return lambda x, key: function(x) + deviation * jax.random.normal(key), function


def _bowl(x):
    return ((x - 1.5) ** 2).sum()


# The noisy objective, the true one, the space and the budget.
PROBLEMS = {
    "337 weights of a tanh network, minibatches of 16": (
        minibatch_loss,
        network_loss,
        jaxde.Real(-2, 2, 337),
        50_000,
    ),
    "a bowl of 10 reals, noise of 1": (*with_noise(_bowl, 1), jaxde.Real(-5, 5, 10), 30_000),
    "50 bits to be cleared, noise of 3": (*with_noise(jnp.sum, 3), jaxde.Binary(50), 50_000),
    "3 categories and 4 reals, noise of 0.5": (
        *with_noise(lambda x: 0.2 * x[0].sum() + _bowl(x[1] + 0.2 * x[0][0]), 0.5),
        (jaxde.Categorical(6, 3), jaxde.Real(-5, 5, 4)),
        24_000,
    ),
}


def noise(options):
    rows, runs = [], 2 if options.quick else 20
    for name, (noisy, true, space, budget) in PROBLEMS.items():
        job = {"noisy": True, "runs": runs, "max_evaluations": 300 if options.quick else budget}
        result, plain = (jaxde.minimize(noisy, space, averaging=on, **job) for on in (None, False))
        errors, plain_errors = (jax.vmap(true)(r.x) for r in (result, plain))
        honest = (abs(result.fun - errors) <= 3 * result.standard_error).sum()
        means = (f"{values.mean():.2g}" for values in (errors, result.fun, plain_errors, plain.fun))
        rows.append([name, f"{budget:,}", *means, f"{honest} of {runs}"])
    header = ["Evaluations", "True error", "`fun`", "True error, `averaging=False`", "Its `fun`"]
    yield table([f"Mean of {runs} runs", *header, "`fun` within 3 standard errors"], rows)
