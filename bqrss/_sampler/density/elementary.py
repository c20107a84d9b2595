"""exp and log as plain arithmetic, because a call to libm stops a loop from vectorising.

With libm's, a pass over 7,000 rows by 7 columns takes twice as long.
"""

from __future__ import annotations

import math

import numpy as np

from ..._shared.compile import routine

_LN2 = math.log(2)
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023  # of a float64
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@routine
def exp(x: float) -> float:
    """Return e**x = 2**k e**r to about 1e-14, with x held within +-300."""
    x = 300.0 if x > 300.0 else x
    x = -300.0 if x < -300.0 else x
    k = np.floor(x / _LN2 + 0.5)
    r = x - k * _LN2
    high = 1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r / 39916800)))
    low = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * high)))
    taylor = 1 + r * (1 + r * (1 / 2 + r * low))
    exponent = np.int64(np.int32(k)) + _EXPONENT_BIAS  # AVX2 converts floats to int32 alone
    return taylor * np.int64(exponent << _MANTISSA_BITS).view(np.float64)


@routine
def log(x: float) -> float:
    """Return log(x) = k log(2) + 2 atanh((m - 1) / (m + 1)) to about 1e-14, where x = 2**k m."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF) >> _MANTISSA_BITS  # so that m lies between sqrt(1/2) and sqrt(2)
    m = np.int64(bits - (k << _MANTISSA_BITS)).view(np.float64)
    s = (m - 1) / (m + 1)
    q = s * s
    high = 1 / 9 + q * (1 / 11 + q * (1 / 13 + q / 15))
    return 2 * s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * high)))) + np.int32(k) * _LN2
