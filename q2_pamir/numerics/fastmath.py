"""Branch-free float32 ``exp`` and ``log``, and random numbers, for numba's loops.

numba cannot vectorise numpy's. A random draw is a hash of a key and a position, so a
sample's chain is the same whichever thread runs it and whatever else is in the table.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .jit import inline

f32 = np.float32
i32 = np.int32
u32 = np.uint32
u64 = np.uint64


@intrinsic
def float_from_bits(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.FloatType())

    return types.float32(types.int32), generate


@intrinsic
def bits_of_float(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(32))

    return types.int32(types.float32), generate


@inline
def clip(x: Any, low: Any, high: Any) -> Any:
    x = x if x > low else low
    return x if x < high else high


@inline
def _split_exp(x: Any) -> Any:
    """Return n, 2ⁿ, r and eʳ - 1 - r, where x = n log 2 + r."""
    x = clip(x, f32(-80), f32(80))
    n = np.floor(x * f32(1.442695041) + f32(0.5))
    # log 2 in two parts, the first exact in float32, keeps r accurate.
    r = x - n * f32(0.693359375) + n * f32(2.12194440e-4)
    series = f32(1 / 720) + r * f32(1 / 5040)
    series = f32(1 / 120) + r * series
    series = f32(1 / 24) + r * series
    series = f32(1 / 6) + r * series
    series = f32(1 / 2) + r * series
    return n, float_from_bits(i32((i32(n) + 127) << 23)), r, r * r * series


@inline
def exp(x: Any) -> Any:
    """Return eˣ to float32 accuracy; x is clipped to ±80."""
    _, power, r, rest = _split_exp(x)
    return power * (f32(1) + r + rest)


@inline
def expm1(x: Any) -> Any:
    """Return eˣ - 1, keeping its relative accuracy as x nears zero."""
    _, power, r, rest = _split_exp(x)
    return power * (r + rest) + (power - f32(1))


@inline
def exp_remainder(x: Any) -> Any:
    """Return eˣ - 1 - x, keeping its relative accuracy as x nears zero."""
    n, power, r, rest = _split_exp(x)
    return rest if n == 0 else power * (f32(1) + r + rest) - f32(1) - x


@inline
def log(x: Any) -> Any:
    """Return log x to float32 accuracy, for a positive normal number x."""
    bits = bits_of_float(x)
    exponent = i32(bits - i32(0x3F3504F3)) >> 23  # leaves a mantissa in [√½, √2)
    mantissa = float_from_bits(i32(bits - i32(exponent << 23)))
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    s2 = s * s
    series = f32(2) + s2 * (f32(2 / 3) + s2 * (f32(2 / 5) + s2 * f32(2 / 7)))
    return f32(i32(exponent)) * f32(0.6931471806) + s * series


@inline
def rough_log(x: Any) -> Any:
    """Return log x within 0.03, read off the bits of x."""
    return f32(bits_of_float(x)) * f32(0.6931471806 / 2**23) - f32(87.99989)


@inline
def rough_exp(x: Any) -> Any:
    """Return eˣ within 3.1%, for x in ±80: the inverse of `rough_log`."""
    return float_from_bits(i32((x + f32(87.99989)) * f32(2**23 / 0.6931471806)))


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
