"""Branch-free `log` and `exp`, which LLVM can vectorise where the C library's cannot be.

Each splits off a power of two by working on the bits of a float (a sign, 11 bits of exponent with
a bias of 1023, and 52 of mantissa), and takes a polynomial of what is left.
"""

import math
from typing import Any

import numpy as np

from ruinkernels.compiled.jit import inline, intrinsic

# log 2 in two parts. The first ends in zero bits, so its product with an exponent is exact.
LN2_HIGH, LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
SQRT_HALF_BITS = 0x3FE6A09E667F3BCD  # the float sqrt(1/2), read as an integer
ONE_BITS = 0x3FF0000000000000  # and the float 1
MANTISSA = 2**52 - 1  # masks all but the mantissa
# From mpmath's `chebyfit`: (2 atanh(s) - 2 s) / s^3 in s^2 up to 0.02944, and exp within 0.34658.
ATANH_SERIES = (
    0.1308675766695207,
    0.13268760562036724,
    0.15386240172447838,
    0.18181795631498243,
    0.22222222391794727,
    0.28571428570803253,
    0.4000000000000088,
    0.6666666666666666,
)
EXP_SERIES = (
    2.5110039751031143e-08,
    2.763264242854867e-07,
    2.755724091278181e-06,
    2.480148547478971e-05,
    0.0001984126989005253,
    0.0013888888952321818,
    0.0083333333333196,
    0.04166666666648807,
    0.1666666666666668,
    0.5000000000000019,
    1.0,
    1.0,
)


@intrinsic
def _bits(context: Any, value: Any) -> Any:
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate


@intrinsic
def _float(context: Any, value: Any) -> Any:
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.float64))

    return types.float64(types.int64), generate


@intrinsic
def _multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[0], arguments[1], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return types.float64(types.float64, types.float64, types.float64), generate


@intrinsic
def _add_in_any_order(context: Any, a: Any, b: Any) -> Any:
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments, flags=["reassoc"])

    return types.float64(types.float64, types.float64), generate


add_in_any_order: Any = _add_in_any_order  # lets a sum vectorise
bits_of: Any = _bits  # a float's 64 bits as an integer
float_of: Any = _float  # and back
multiply_add: Any = _multiply_add  # a b + c, fused where the processor can


@inline
def _series(coefficients: Any, x: float) -> float:
    """Evaluate a polynomial with an even number of terms, as two interleaved Horner chains."""
    square = x * x
    odd, even = coefficients[0], coefficients[1]
    for k in range(2, len(coefficients), 2):
        odd = multiply_add(odd, square, coefficients[k])
        even = multiply_add(even, square, coefficients[k + 1])
    return multiply_add(odd, x, even)


@inline
def log(x: float) -> float:
    """Return log x = k log 2 + 2 atanh(s), where x = 2^k (1 + s) / (1 - s) is a positive normal."""
    # The shift makes the exponent step at sqrt(2), so that 1 + f = x / 2^k is centred on 1.
    shifted = bits_of(x) + (ONE_BITS - SQRT_HALF_BITS)
    biased = np.int64(np.uint64(shifted) >> np.uint64(52))
    # As the mantissa of 2^52 an integer becomes a float, with no conversion instruction.
    k = float_of(biased | bits_of(2.0**52)) - (2.0**52 + 1023)
    f = float_of((shifted & MANTISSA) + SQRT_HALF_BITS) - 1.0
    s = f / (2.0 + f)
    square = s * s
    rest = multiply_add(s, multiply_add(square, _series(ATANH_SERIES, square), -f), f)
    return multiply_add(k, LN2_HIGH, multiply_add(k, LN2_LOW, rest))


@inline
def exp(x: float) -> float:
    """Return exp x = 2^k exp(r), where x = k log 2 + r is at most 709. Below -708 return 0."""
    rounded = multiply_add(x, 1 / math.log(2), ROUNDER)
    k = rounded - ROUNDER
    r = multiply_add(k, -LN2_LOW, multiply_add(k, -LN2_HIGH, x))
    power_of_two = float_of((bits_of(rounded) + 1023) << 52)
    value = _series(EXP_SERIES, r) * power_of_two
    return value if x > -708.0 else 0.0


@inline
def raised(held: float, new: float) -> float:
    """Return the larger value. Adding 0 keeps LLVM from a masked store, which is slow on AMD."""
    return new if new > held else held + 0.0
