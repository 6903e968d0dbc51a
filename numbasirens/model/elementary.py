"""`exp` and `log` written without library calls, so that loops over them vectorise."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from numbasirens.compiling import inlined

LOG_SQRT_TWO_PI = 0.9189385332046727
_LOG_2 = 0.6931471805599453
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_32 = np.float32(1.5 * 2.0**23)
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_REINTERPRETED = {
    types.float64: types.int64,
    types.int64: types.float64,
    types.float32: types.int32,
    types.int32: types.float32,
}


@intrinsic
def _reinterpret(_: Any, value: Any) -> Any:
    """The bits of a float as an integer of the same size, or the reverse."""
    result = _REINTERPRETED[value]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(value), generate


reinterpret: Any = _reinterpret  # callers leave out the typing context


@inlined
def clamp(x: float, low: float, high: float) -> float:
    """`x` limited to [low, high]. NaN stays NaN."""
    x = low if x < low else x
    return high if x > high else x


@inlined
def exp(x: float) -> float:
    """e^x to a relative 1e-12; 0 below -700, and capped at e^700."""
    limited = clamp(x, -700.0, 700.0)
    shifted = limited * (1 / _LOG_2) + _ROUNDER
    r = limited - (shifted - _ROUNDER) * _LOG_2
    tail = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800))))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * tail)))))
    value = series * reinterpret((reinterpret(shifted) + 1023) << 52)
    return 0.0 if x < -700.0 else value


@inlined
def exp_single(x: np.float32) -> np.float32:
    """e^x in single precision, to a relative 1e-5; 0 below -43, and capped at e^80."""
    single = np.float32
    limited = single(-43) if x < single(-43) else x
    limited = single(80) if limited > single(80) else limited
    shifted = limited * single(1 / _LOG_2) + _ROUNDER_32
    r = limited - (shifted - _ROUNDER_32) * single(_LOG_2)
    tail = single(1 / 6) + r * (single(1 / 24) + r * single(1 / 120))
    series = single(1) + r * (single(1) + r * (single(1 / 2) + r * tail))
    value = series * reinterpret(np.int32((reinterpret(shifted) + 127) << 23))
    return single(0) if x < single(-43) else value


@inlined
def log(x: float) -> float:
    """ln x for finite x >= 0, to 1e-13; about -709 at 0."""
    bits = reinterpret(x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = reinterpret(bits - (exponent << 52))
    s = (mantissa - 1) / (mantissa + 1)
    t = s * s
    series = 1 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * (1 / 11 + t * (1 / 13 + t / 15))))))
    return np.int32(exponent) * _LOG_2 + 2 * s * series + (x - x)  # x - x carries a NaN through


@inlined
def softplus(x: float) -> float:
    """ln(1 + e^x)."""
    return (x if x > 0 else 0.0) + log(1 + exp(-abs(x)))


@inlined
def sigmoid(x: float) -> float:
    """1 / (1 + e^-x)."""
    return 1 / (1 + exp(-x))
