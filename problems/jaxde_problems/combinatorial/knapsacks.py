"""The 0/1 knapsack problem, kept feasible by repair."""

import functools
import math
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde import Binary, Problem, Pytree, static
from jaxde.arrays import take
from jaxde.operators import Fitness, best_index
from jaxde.operators.kernels import stored
from jaxde_problems.combinatorial.whole_numbers import (
    INT32_MAX,
    as_numbers,
    is_whole,
    needs_64_bits,
    require_64_bits,
)
from jaxde_problems.errors import InputError

_REFILL_PASSES = 4
_CORE = 16
_GREEDY_PERIOD = 31


class Items(Pytree):
    """The items of a knapsack, laid out so that no evaluation has to sort them.

    Attributes:
        profits: In the user's order.
        ranked: The items from most to least profit per weight, padded and folded into rows.
        weights: Those of `ranked`, in whole units.
        rank: Where each item stands in `ranked`.
        capacity: In the units of `weights`.
        wide: Whether sums need 64 bits.
    """

    profits: jax.Array
    ranked: jax.Array
    weights: jax.Array
    rank: jax.Array
    capacity: jax.Array
    wide: bool = static()

    def check_precision(self) -> None:
        if self.wide:
            require_64_bits("profits or weights")


def profit(bits: jax.Array, items: Items) -> jax.Array:
    items.check_precision()
    return jnp.where(bits != 0, items.profits, 0).sum()


def drop_until_it_fits(bits: jax.Array, items: Items) -> jax.Array:
    """Leave out the packed items of least profit per weight until the rest fit."""
    items.check_precision()
    loads = jnp.where(take(bits, items.ranked) != 0, items.weights, 0)
    return bits * (items.rank < _count_fitting(loads, items.capacity))


def refill(bits: jax.Array, items: Items) -> jax.Array:
    """Add the items of most profit per weight that still fit.

    Each pass sets aside what is too heavy on its own, and takes the rest in order until one does
    not fit. The room shrinks so fast that a few passes do what a loop over all items would.
    """
    items.check_precision()
    weights = jnp.asarray(items.weights)
    position = jnp.arange(weights.size, dtype=jnp.int32).reshape(weights.shape)

    def add(_: int, packed: jax.Array) -> jax.Array:
        room = items.capacity - jnp.where(packed, weights, 0).sum(dtype=weights.dtype)
        offered = ~packed & (weights <= room)
        count = _count_fitting(jnp.where(offered, weights, 0), room)
        return packed | (offered & (position < count))

    packed = jax.lax.fori_loop(0, _REFILL_PASSES, add, take(bits, items.ranked) != 0)
    return take(packed.ravel(), items.rank).astype(bits.dtype)


def exchange(bits: jax.Array, items: Items) -> jax.Array:
    """Trade a packed item for any other that fits, by the trade that gains most.

    The one that leaves is of the *core*: near where the greedy filling stops, since an optimum
    seldom differs from that elsewhere.
    """
    items.check_precision()
    size, weights = len(bits), take(jnp.ravel(items.weights), items.rank)
    count, greedy = min(_CORE, size), _count_fitting(jnp.asarray(items.weights), items.capacity)
    first = jnp.clip(greedy - 3 * count // 4, 0, size - count)
    core = jax.lax.dynamic_slice_in_dim(jnp.ravel(items.ranked), first, count)
    room = items.capacity - jnp.where(bits != 0, weights, 0).sum(dtype=weights.dtype)
    # What each item of the core would make room for, if it is packed, and what it is worth.
    freed = jnp.where(take(bits, core) != 0, take(weights, core) + room, -1)
    allowed, lost = stored((freed, take(items.profits, core)))
    # Item by item, since XLA is slow to reduce a matrix of all pairs.
    trades = (jnp.where(weights <= allowed[k], items.profits - lost[k], 0) for k in range(count))
    gains = stored(jnp.where(bits != 0, 0, functools.reduce(jnp.maximum, trades)))
    entering, places = best_index(Fitness(-gains)), jnp.arange(size, dtype=jnp.int32)
    too_light = (take(weights, entering) > allowed).astype(jnp.float32)
    traded = (places == take(core, best_index(Fitness(lost, too_light)))) | (places == entering)
    return jnp.where(traded & (take(gains, entering) > 0), 1 - bits, bits)


def refill_and_exchange(bits: jax.Array, items: Items) -> jax.Array:
    """Some choices give way to the greedy one, if that is better.

    Exchanges use up the room, so a population could otherwise settle one item short of it.
    """
    bits, greedy = refill(bits, items), refill(jnp.zeros(bits.shape, bits.dtype), items)
    drawn = jnp.where(bits != 0, items.rank, 0).sum() % _GREEDY_PERIOD == 0
    beaten = profit(greedy, items) > profit(bits, items)
    return exchange(jnp.where(drawn & beaten, greedy, bits), items)


def _count_fitting(loads: jax.Array, room: jax.Array) -> jax.Array:
    """How many loads fit, taken row by row from the start.

    Finding the row and then the place in it is five times as fast as one long cumulative sum.
    """
    totals = loads.sum(axis=1, dtype=loads.dtype)[:-1]
    fits = jnp.cumsum(totals) <= room
    row = fits.sum(dtype=jnp.int32)
    room = room - jnp.where(fits, totals, 0).sum(dtype=loads.dtype)
    return row * loads.shape[1] + (jnp.cumsum(take(loads, row)) <= room).sum(dtype=jnp.int32)


def knapsack(
    profits: Any,
    weights: Any,
    capacity: float,
    *,
    name: str | None = None,
    optimum: float | None = None,
) -> Problem:
    """The most profitable choice of items whose weights add up to at most `capacity`.

    A choice that is too heavy loses its items of least profit per weight. Where local search is
    on, the room that is left is filled greedily, and then the best exchange of two items is made.
    Whole profits give exact whole totals, in double precision if they need it.
    """
    profits, weights = as_numbers(profits, "profits"), as_numbers(weights, "weights")
    if profits.ndim != 1 or profits.shape != weights.shape or not profits.size:
        raise InputError(
            "the profits and weights must be flat lists of one length, "
            f"not of the shapes {profits.shape} and {weights.shape}"
        )
    for what, values in (("profit", profits), ("weight", weights)):
        if (bad := ~(np.isfinite(values) & (values >= 0))).any():
            raise InputError(f"{what} {np.argmax(bad)} is {values[bad][0]}, not 0 or more")
    room = np.asarray(capacity)
    if room.ndim or room.dtype.kind not in "iuf" or not 0 <= room < np.inf:
        raise InputError(f"the capacity is {capacity!r}, not a number of 0 or more")

    with np.errstate(all="ignore"):
        density = np.where(weights > 0, profits / weights, np.inf)
    order = np.argsort(-density, kind="stable").astype(np.int32)
    units, room_in_units = _in_whole_units(weights, room[()])
    wide = needs_64_bits(sum(units), "weights")
    weight_type = np.int64 if wide else np.int32
    if is_whole(profits):
        wide |= needs_64_bits(profits.sum(dtype=float), "profits")
        profits = profits.astype(np.int64 if wide else np.int32)

    width = 1 << (len(order).bit_length() // 2)
    padding = (0, -len(order) % width)
    items: tuple[Any, ...] = (
        profits,
        np.pad(order, padding).reshape(-1, width),
        np.pad(np.array(units, weight_type)[order], padding).reshape(-1, width),
        np.argsort(order).astype(np.int32),
        weight_type(min(room_in_units, sum(units))),
    )
    return Problem(
        profit,
        Binary(len(order)),
        args=(Items(*items, wide=wide),),  # type: ignore[misc]
        maximize=True,
        repair=drop_until_it_fits,
        improve=refill_and_exchange,
        precision="double" if wide else None,
        name=name,
        optimum=optimum,
    )


def _in_whole_units(weights: np.ndarray, capacity: Any) -> tuple[list[int], int]:
    """The weights and the capacity as integers, so that no rounding lets in an item too many.

    Numbers count as the decimals they print as, so 0.1 and 0.2 fit into 0.3. If that takes more
    than 32 bits, the weights are rounded up to the finest unit that does not.
    """
    if is_whole(weights):
        whole = int(capacity)
        return [min(int(weight), whole + 1) for weight in weights.tolist()], whole
    room = Fraction(str(capacity))
    exact = [Fraction(str(weight)) for weight in weights]
    fitting = [weight for weight in exact if weight <= room]
    scale = Fraction(math.lcm(*{weight.denominator for weight in fitting}))
    total = sum(fitting, Fraction())
    if total <= room:
        return [int(weight > room) for weight in exact], 0
    # An item that can never fit takes the room and one unit more. Rounding adds a unit to each.
    total += room * (len(exact) - len(fitting))
    if total * scale + len(exact) > INT32_MAX:
        scale = math.floor((INT32_MAX - len(exact)) * room / total) / room
    whole = math.floor(room * scale)
    return [min(math.ceil(weight * scale), whole + 1) for weight in exact], whole
