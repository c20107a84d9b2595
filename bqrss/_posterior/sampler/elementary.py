"""exp and log as plain arithmetic, because a call to libm stops a loop from vectorising."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ..._compile import helper

_LN2 = math.log(2)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


def _reinterpret(_: Any, value: Any) -> Any:
    return (types.int64 if value == types.float64 else types.float64)(value), _bitcast


_other_view: Any = intrinsic(_reinterpret)  # a float's bits as an integer, and back


@helper
def exp(x: float) -> float:
    """Return e**x to about 1e-14, with x held within +-300."""
    x = 300.0 if x > 300.0 else x
    x = -300.0 if x < -300.0 else x
    k = np.floor(x / _LN2 + 0.5)
    r = x - k * _LN2
    high = 1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r / 39916800)))
    series = 1 + r * (
        1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * high)))))
    )
    return series * _other_view((np.int64(np.int32(k)) + 1023) << 52)


@helper
def log(x: float) -> float:
    """Return the logarithm of a positive, finite x to about 1e-14."""
    bits = _other_view(x)
    k = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _other_view(bits - (k << 52))
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    series = 1 + q * (
        1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11 + q * (1 / 13 + q / 15)))))
    )
    return 2 * s * series + np.int32(k) * _LN2
