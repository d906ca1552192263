"""Mutation: a base plus scaled differences, and the classic ways to choose them."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, PyTree, take
from jaxde.operators.bits import coin, unit
from jaxde.operators.donors import sample_donors


class Difference(NamedTuple):
    """The term `f * (plus - minus)`. Algorithms fill it with indices, encodings get the genes."""

    f: Numeric
    plus: PyTree
    minus: PyTree


# The base, then the two members of each difference. A number stands for a random donor.
STRATEGIES: dict[str, tuple[int | str, ...]] = {
    "rand/1": (0, 1, 2),
    "rand/2": (0, 1, 2, 3, 4),
    "best/1": ("best", 0, 1),
    "best/2": ("best", 0, 1, 2, 3),
    "current-to-best/1": ("current", "best", "current", 0, 1),
    "current-to-best/2": ("current", "best", "current", 0, 1, 2, 3),
    "current-to-rand/1": ("current", 0, "current", 1, 2),
    "rand-to-best/1": (0, "best", 0, 1, 2),
}


def donor_count(strategy: str) -> int:
    if strategy not in STRATEGIES:
        raise ValueError(f"unknown strategy {strategy!r}; choose from {', '.join(STRATEGIES)}")
    return len({role for role in STRATEGIES[strategy] if isinstance(role, int)})


def cast_roles(
    strategy: str, donors: Sequence[jax.Array], best: Numeric, f: Numeric
) -> tuple[jax.Array, list[Difference]]:
    """The indices of the base and the differences of a named strategy, given random donors."""
    current = jnp.arange(len(donors[0]), dtype=jnp.int32)
    members: dict[int | str, jax.Array] = {"current": current, **dict(enumerate(donors))}
    if "best" in STRATEGIES[strategy]:
        if best is None:
            raise ValueError(f"the strategy {strategy} needs the index of the best member")
        members["best"] = jnp.full_like(current, best)
    base, *rest = (members[role] for role in STRATEGIES[strategy])
    return base, [Difference(f, *pair) for pair in zip(rest[::2], rest[1::2], strict=True)]


def gather_differences(genes: PyTree, differences: Sequence[Difference]) -> list[Difference]:
    """Replace indices by the genes they name, and make each `f` a column."""
    return [
        Difference(jnp.reshape(f, (-1, 1)), take(genes, plus), take(genes, minus))
        for f, plus, minus in differences
    ]


def add_differences(base: jax.Array, differences: Sequence[Difference]) -> jax.Array:
    """The mutant of real vectors."""
    for f, plus, minus in differences:
        base = base + jnp.asarray(f, base.dtype) * (plus - minus)
    return base


def mutate(
    key: jax.Array,
    population: jax.Array,
    f: Numeric,
    strategy: str = "rand/1",
    best: Numeric = None,
) -> jax.Array:
    """One mutant for each row of real vectors. `best` is an index; `f` may differ by row."""
    donors = sample_donors(key, len(population), donor_count(strategy))
    base, differences = cast_roles(strategy, donors, best, f)
    return add_differences(take(population, base), gather_differences(population, differences))


def semi_probability_mutation(
    key: jax.Array, base: jax.Array, differences: Sequence[Difference]
) -> jax.Array:
    """BeDE's mutant of bits (equations 5 and 6): a sum h outside {0, 1} is 1 with sigmoid(h).

    The paper fixes F = 1. A smaller F is the probability that a difference counts, as for sets.
    """
    rounding, *keys = jax.random.split(key, 1 + len(differences))
    total = base.astype(jnp.int8)
    for subkey, (f, plus, minus) in zip(keys, differences, strict=True):
        step = plus.astype(jnp.int8) - minus.astype(jnp.int8)
        total = total + jnp.where(coin(subkey, f, base.shape), step, jnp.int8(0))
    rounded = coin(rounding, jax.nn.sigmoid(total.astype(jnp.float32)), base.shape)
    return jnp.where((total == 0) | (total == 1), total == 1, rounded).astype(base.dtype)


def polynomial_mutation(
    key: jax.Array, x: jax.Array, width: Numeric, rate: Numeric, index: Numeric
) -> jax.Array:
    """Deb's: with probability `rate` a gene moves, the less far the larger `index` is."""
    tossing, stepping = jax.random.split(key)
    u = unit(stepping, x.shape, x.dtype)
    step = jnp.sign(u - 0.5) * (1 - (2 * jnp.minimum(u, 1 - u)) ** (1 / (1 + index)))
    return jnp.where(coin(tossing, rate, x.shape), x + step * width[None], x)
