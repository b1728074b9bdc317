"""log, exp and max in forms that LLVM vectorises; the library calls run one element at a time."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .compiler import inline, leaf

TINY = 2.2250738585072014e-308
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_LEAST = 1e-260  # smaller powers count as zero, so that their products stay clear of slow subnormal numbers
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits


def _reinterpretation(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda context, value: (target(source), generate))


# Non-negative floats are ordered as their bits are, and an integer maximum vectorises without assuming no NaN.
bits = _reinterpretation(types.float64, types.int64)
from_bits = _reinterpretation(types.int64, types.float64)


@inline
def log(x: float) -> float:
    """log(max(x, TINY)), from 2·atanh((f − 1)/(f + 1)) with f in [√½, √2). NaN stays NaN, and ∞ counts as 2^1024."""
    word = bits(TINY if x < TINY else x)
    exponent = (word - _SQRT_HALF_BITS) >> 52
    f = from_bits(word - (exponent << 52))
    s = (f - 1.0) / (f + 1.0)
    w = s * s
    w2 = w * w
    odd = 1 / 3 + w2 * (1 / 7 + w2 * (1 / 11 + w2 * (1 / 15 + w2 * (1 / 19))))
    even = 1 / 5 + w2 * (1 / 9 + w2 * (1 / 13 + w2 * (1 / 17 + w2 * (1 / 21))))
    # The bits of NaN read as a large number. Choosing here keeps the test off the long chain of latencies.
    k = float(np.int32(exponent)) if x == x else x
    return k * _LN2_HIGH + (2.0 * s + (2.0 * s * w * (odd + w * even) + k * _LN2_LOW))


@inline
def exp(x: float) -> float:
    """exp(x), or zero below about `_LEAST`."""
    y = -600.0 if x < -600.0 else (709.0 if x > 709.0 else x)
    shifted = y * 1.4426950408889634 + _ROUNDER
    k = shifted - _ROUNDER
    r = (y - k * _LN2_HIGH) - k * _LN2_LOW
    r2 = r * r
    even = 1 / 2 + r2 * (1 / 24 + r2 * (1 / 720 + r2 * (1 / 40320 + r2 * (1 / 3628800 + r2 * (1 / 479001600)))))
    odd = 1 / 6 + r2 * (1 / 120 + r2 * (1 / 5040 + r2 * (1 / 362880 + r2 * (1 / 39916800 + r2 * (1 / 6227020800)))))
    value = (1.0 + (r + r2 * (even + r * odd))) * from_bits((bits(shifted) + 1023) << 52)
    return 0.0 if x < -600.0 else value


@leaf
def raise_to(values: np.ndarray, exponent: float) -> None:
    """In place, for values that are not negative and an exponent that is not either. 1 stays exactly 1.

    In general that takes two loops, which are twice as fast as one, whose chain of latencies is too long.
    """
    if exponent == 0.5 or exponent == 1.5:
        for i in range(len(values)):
            values[i] = np.sqrt(values[i]) * (values[i] if exponent > 1 else 1.0)
    elif 2 <= exponent <= 8 and exponent == int(exponent):  # beyond that, squaring is the less accurate
        digits = int(exponent)
        for i in range(len(values)):
            square = values[i] * values[i]
            fourth = square * square
            low = (values[i] if digits & 1 else 1.0) * (square if digits & 2 else 1.0)
            power = low * (fourth if digits & 4 else 1.0) * (fourth * fourth if digits & 8 else 1.0)
            values[i] = 0.0 if power < _LEAST else power
    elif exponent != 1:
        for i in range(len(values)):
            values[i] = exponent * log(values[i])
        for i in range(len(values)):
            values[i] = exp(values[i])
