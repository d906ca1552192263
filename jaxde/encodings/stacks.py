"""Many alike scalars as one array, so that a program does not grow with their number."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import PyTree, array_module
from jaxde.encodings.base import Encoding, Genes
from jaxde.operators.kernels import stored
from jaxde.pytree import Pytree, is_built_in, static

FEWEST_STACKED = 3


class Stack(Pytree):
    """The encoding of the variables with these `numbers`.

    For several, its arrays have an axis in front, and their values have one at the end.
    """

    encoding: Any
    numbers: tuple[int, ...] = static()

    @property
    def several(self) -> bool:
        return len(self.numbers) > 1

    @property
    def size(self) -> int:
        return len(self.numbers) * self.encoding.size

    @property
    def parts(self) -> list[Encoding]:
        return _unstacked(self.encoding, 0, len(self.numbers))

    def decode(self, genes: Genes) -> PyTree:
        if not self.several:
            return self.encoding.decode(genes)
        decode = jax.vmap(lambda part, own: part.decode(own[:, None]), (0, 1), 1)
        return stored(decode(self.encoding, genes))

    def encode(self, values: PyTree, genes: Genes) -> Genes:
        if not self.several:
            return self.encoding.encode(values, genes)
        encode = jax.vmap(lambda part, new, own: part.encode(new, own[:, None])[:, 0], (0, 1, 1), 1)
        return encode(self.encoding, values, genes)


class Stacked(Pytree):
    """Designs as the values of each stack."""

    values: list[PyTree]
    numbers: tuple[tuple[int, ...], ...] = static()
    structure: Any = static()


def stacks_of(parts: Sequence[Encoding], merged: Sequence[bool]) -> tuple[Stack, ...]:
    """Only parts that are `merged` into a block with others can be stacked."""
    kinds: dict[Any, list[int]] = {}
    for number, part in enumerate(parts):
        leaves, kind = jax.tree.flatten(part)
        types = [(np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves]
        alike = merged[number] and is_built_in(part) and _is_scalar(part)
        kinds.setdefault((kind, *types) if alike else number, []).append(number)
    groups = [own for own in kinds.values() if len(own) >= FEWEST_STACKED]
    groups += [[n] for own in kinds.values() if len(own) < FEWEST_STACKED for n in own]
    return tuple(Stack(joined([parts[n] for n in own], 0), (*own,)) for own in sorted(groups))


def spread(x: Any) -> PyTree:
    """Designs with a leaf for each variable."""
    if not isinstance(x, Stacked):
        return x
    pairs = zip(x.numbers, x.values, strict=True)
    columns = ((own, _unstacked(values, -1, len(own))) for own, values in pairs)
    return x.structure.unflatten(by_number(columns))


def by_number(pairs: Any) -> list[Any]:
    """From the numbers of each stack and a list of as many things, the things in their order."""
    things = {n: thing for numbers, own in pairs for n, thing in zip(numbers, own, strict=True)}
    return [things[number] for number in range(len(things))]


def joined(trees: list[PyTree], axis: int) -> PyTree:
    if len(trees) == 1:
        return trees[0]
    return jax.tree.map(lambda *leaves: array_module(leaves).stack(leaves, axis), *trees)


def _unstacked(tree: PyTree, axis: int, count: int) -> list[PyTree]:
    if count == 1:
        return [tree]
    structure: Any
    leaves, structure = jax.tree.flatten(tree)
    columns = [
        np.moveaxis(leaf, axis, 0) if isinstance(leaf, np.ndarray) else jnp.unstack(leaf, axis=axis)
        for leaf in leaves
    ]
    return [structure.unflatten(own[n] for own in columns) for n in range(count)]


def _is_scalar(part: Any) -> bool:
    return getattr(getattr(part, "levels", part), "shape", None) == () and part.size == 1


def columns_of(array: Any, columns: np.ndarray) -> Any:
    """Along the last axis. Those that lie side by side need no gather."""
    if (np.diff(columns) == 1).all():
        return array[..., columns[0] : columns[-1] + 1]
    return array[..., columns]


def in_columns(pieces: list[Any], columns: list[np.ndarray]) -> Any:
    """The pieces in one array, each in its own `columns` of the last axis."""
    whole = pieces[0] if len(pieces) == 1 else array_module(pieces).concatenate(pieces, axis=-1)
    order = np.argsort(np.concatenate(columns))
    return whole if (np.diff(order) == 1).all() else whole[..., order]
