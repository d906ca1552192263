"""Cheap random bits: a keyed counter hash, plugged into `jax.random` as a kind of key.

Threefry would cost more than all the rest of a generation. As in SplitMix (Steele, Lea and Flood
2014), a key is the start and the odd stride of a counter, and each count goes through a mixer:
`lowbias32` from Chris Wellons's Hash Prospector (public domain). It is not cryptographic.
Every operator accepts ordinary JAX keys as well.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.random import define_prng_impl

from jaxde.operators.kernels import stored
from jaxde.pytree import Numeric

_WORD = np.uint32


def mix(word: jax.Array) -> jax.Array:
    word = (word ^ (word >> _WORD(16))) * _WORD(0x7FEB352D)
    word = (word ^ (word >> _WORD(15))) * _WORD(0x846CA68B)
    return word ^ (word >> _WORD(16))


def _hash(words: jax.Array, counter: jax.Array) -> jax.Array:
    return mix(words[0] + counter * (words[1] | _WORD(1)))


def _counter(shape: tuple[int, ...]) -> jax.Array:
    return lax.iota(_WORD, math.prod(shape)).reshape(shape)


def _random_bits(words: jax.Array, width: int, shape: tuple[int, ...]) -> jax.Array:
    counter = _counter((math.prod(shape),))
    bits = _hash(words, counter).astype(f"uint{width}")
    if width == 64:
        bits = (bits << np.uint64(32)) | _hash(words, ~counter).astype(np.uint64)
    return (stored(bits) if len(shape) > 1 else bits).reshape(shape)


def _derive(words: jax.Array, counter: jax.Array, salt: int) -> jax.Array:
    # The words swap roles and are salted, so that new keys share nothing with drawn bits.
    lane = lax.broadcasted_iota(_WORD, (*counter.shape, 2), counter.ndim)
    # Fused into one expression, a chain of keys can take LLVM minutes to analyse.
    return stored(mix(mix(mix(words[1] + lane + _WORD(salt)) ^ counter[..., None]) + words[0]))


_HASH = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: _derive(jnp.zeros(2, _WORD), seed.astype(_WORD), 0),
    split=lambda words, shape: _derive(words, _counter(tuple(shape)), 0x9E3779B9),
    fold_in=lambda words, data: _derive(words, jnp.asarray(data).astype(_WORD), 0x3C6EF372),
    random_bits=_random_bits,
    name="jaxde_hash",
    tag="hash",
)


def hash_key(words: jax.Array) -> jax.Array:
    """The key of the counter hash that is made of two 32-bit words."""
    return jax.random.wrap_key_data(words, impl=_HASH)


def fast_key(key: jax.Array) -> jax.Array:
    """A key of the counter hash, drawn from an ordinary JAX key."""
    return hash_key(jax.random.bits(key, (2,), _WORD))


def below(key: jax.Array, limit: Numeric, shape: tuple[int, ...]) -> jax.Array:
    """Uniform whole numbers from 0 to `limit` - 1, without the divisions of `randint`."""
    limit = jnp.broadcast_to(jnp.asarray(limit).astype(_WORD), shape)
    return _high_word(jax.random.bits(key, shape, _WORD), limit).astype(jnp.int32)


def _high_word(a: jax.Array, b: jax.Array) -> jax.Array:
    """Of the 64-bit product. `lax.mulhi` fails to compile inside `shard_map` in JAX 0.10."""
    half, mask = _WORD(16), _WORD(0xFFFF)
    middle = (a >> half) * (b & mask) + (((a & mask) * (b & mask)) >> half)
    carry = (a & mask) * (b >> half) + (middle & mask)
    return (a >> half) * (b >> half) + (middle >> half) + (carry >> half)


def coin(key: jax.Array, probability: Numeric, shape: tuple[int, ...]) -> jax.Array:
    """True with the given probability: `uniform(key, shape, float32) < probability`, cheaply."""
    chance = jnp.clip(jnp.asarray(probability).astype(jnp.float32), 0, 1)
    limit = jnp.ceil(chance * 2**23).astype(jnp.int32)
    limit = stored(limit) if 1 < limit.size < math.prod(shape) else limit
    draws = (jax.random.bits(key, shape, _WORD) >> _WORD(9)).astype(jnp.int32)
    return draws < jnp.broadcast_to(limit, shape)


def unit(key: jax.Array, shape: tuple[int, ...], dtype: Any) -> jax.Array:
    """`jax.random.uniform` on [0, 1), without the scaling and clamping that XLA leaves in."""
    kind = jnp.finfo(dtype)
    bits = jax.random.bits(key, shape, f"uint{kind.bits}")
    one = np.ones((), dtype).view(bits.dtype)
    return lax.bitcast_convert_type((bits >> (kind.bits - kind.nmant)) | one, dtype) - 1
