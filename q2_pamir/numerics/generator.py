"""Counter-based random numbers.

A draw is a hash of a key and a position, so a sample's chain is the same
whichever thread runs it and whatever else is in the table.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .jit import inline

u32 = np.uint32
u64 = np.uint64


@inline
def derive(key: Any, position: Any) -> Any:
    """Return the 64-bit key at `position` under `key` (SplitMix64)."""
    z = u64(key) + (u64(position) + u64(1)) * u64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> u64(27))) * u64(0x94D049BB133111EB)
    return z ^ (z >> u64(31))


@intrinsic
def _hash32(typing_context: Any, position: Any, low: Any, high: Any) -> Any:
    """Scramble a position with MurmurHash3's finaliser, keyed by two words.

    Written for LLVM directly, because numba widens integer arithmetic to 64
    bits, which halves the vector width.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        position, low, high = arguments
        word = position.type

        def fold(z: Any, shift: int) -> Any:
            return builder.xor(z, builder.lshr(z, word(shift)))

        z = builder.add(builder.mul(position, word(0x9E3779B9)), low)
        z = builder.mul(fold(z, 16), word(0x85EBCA6B))
        # The second word enters midway, so two streams are never mere shifts.
        z = builder.mul(fold(builder.xor(z, high), 13), word(0xC2B2AE35))
        return builder.lshr(fold(z, 16), word(9))

    return types.int32(types.uint32, types.uint32, types.uint32), generate


@inline
def uniform(key: Any, position: Any) -> Any:
    """Return a float32 strictly between 0 and 1."""
    bits = _hash32(u32(position), u32(key), u32(u64(key) >> u64(32)))
    return (np.float32(bits) + np.float32(0.5)) * np.float32(2**-23)


@inline
def normal(key: Any, position: Any) -> Any:
    """Return a standard normal float64 (Box-Muller)."""
    bits = derive(key, position)
    radius = np.sqrt(-2 * np.log((np.float64(bits >> u64(32)) + 0.5) * 2.0**-32))
    return radius * np.cos(np.float64(u32(bits)) * (2 * np.pi * 2.0**-32))


@inline
def gamma(key: Any, shape: Any) -> Any:
    """Return a Gamma(shape, 1) float64, for shape ≥ 1 (Marsaglia and Tsang)."""
    d = shape - 1 / 3
    attempt = 0
    while True:
        z = normal(key, attempt)
        v = (1 + z / np.sqrt(9 * d)) ** 3
        u = np.float64(uniform(key, attempt))
        if v > 0 and np.log(u) < z * z / 2 + d * (1 - v + np.log(v)):
            return d * v
        attempt += 1
