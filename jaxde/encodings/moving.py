"""Encodings whose designs have neighbours, among which `auto()` anneals."""

import math
from collections.abc import Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxde.encodings.base import Encoding, Genes
from jaxde.operators.bits import below, coin
from jaxde.operators.mutation import Difference, add_differences
from jaxde.operators.orders import move_in_order

_MOVED_SHARE = 0.2


class Moving(Encoding):
    """Moves work on *items*: one array, with a row for each member.

    `move_worths` has an entry for each kind of move, which weighs its successes.
    """

    move_worths: ClassVar[tuple[float, ...]]

    def items(self, genes: Genes) -> jax.Array:
        return genes

    def from_items(self, items: jax.Array) -> Genes:
        return items

    def move(self, key: jax.Array, items: jax.Array, kinds: jax.Array) -> jax.Array:
        raise NotImplementedError

    @property
    def guesses(self) -> bool:
        return False

    def lengths(self, items: jax.Array) -> jax.Array | None:
        """A cheap guess at the values, if it `guesses`."""
        return None

    @property
    def log_count(self) -> float:
        """The logarithm of the number of designs."""
        raise NotImplementedError

    @property
    def neighbours(self) -> int:
        """About how many a design has by one kind of move."""
        raise NotImplementedError

    def unsettled(
        self, key: jax.Array, targets: jax.Array, trials: jax.Array, kinds: int
    ) -> jax.Array:
        """The trials, some after a move of the first `kinds`. Differences alone would die out."""
        tossing, choosing, moving = jax.random.split(key, 3)
        moves = (trials == targets).all(1) | coin(tossing, _MOVED_SHARE, (len(trials),))
        moved = self.move(moving, trials, below(choosing, kinds, moves.shape))
        return jnp.where(moves[:, None], moved, trials)


class Ordering(Moving):
    """Its items are an order."""

    # A success of a near insertion counts for less: it is easy, and leads less far.
    move_worths = (1, 1, 1, 1, 1, 0.2, 1)

    @property
    def log_count(self) -> float:
        return math.lgamma(self.size + 1)

    @property
    def neighbours(self) -> int:
        return self.size**2 // 2

    def move(self, key: jax.Array, items: jax.Array, kinds: jax.Array) -> jax.Array:
        return move_in_order(key, items, kinds)


def sum_in_floats(base: jax.Array, differences: Sequence[Difference]) -> jax.Array:
    """The classic mutant of whole numbers or booleans, for `cross` to make valid."""
    terms = [Difference(f, *(a.astype(jnp.float32) for a in pair)) for f, *pair in differences]
    return add_differences(base.astype(jnp.float32), terms)
