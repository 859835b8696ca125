"""The exponential and logarithm that a soft minimum needs, on SIMD vectors.

Each is a polynomial on the short range that occurs there, as accurate as its dtype allows.

numba's cache does not watch this file: after editing it, delete `__pycache__` here.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.polynomial import Chebyshev, Polynomial

from otwnet.kernels.simd import call, lanewise

# Smaller weights count as 2 ** FLOOR: far below rounding, yet no product of two is subnormal,
# which would slow many processors a hundredfold.
FLOOR = {32: -50, 64: -200}
MANTISSA = {32: 23, 64: 52}
EXP_DEGREE = {32: 5, 64: 11}
LOG_DEGREE = {32: 5, 64: 13}


def _bits(vector: Any) -> int:
    return 32 if isinstance(vector.type.element, ir.FloatType) else 64


def _constant(like: Any, value: Any) -> Any:
    return like.type([like.type.element(float(value))] * like.type.count)


def _coefficients(
    x: Any, function: Callable[[Any], Any], domain: tuple[float, float], degree: int
) -> list[Any]:
    """Those of the polynomial that meets `function` at the Chebyshev points of `domain`."""
    fit = Chebyshev.interpolate(function, degree, domain).convert(kind=Polynomial)
    return [_constant(x, coefficient) for coefficient in fit.coef.tolist()]


def _horner(ll: Any, x: Any, terms: list[Any]) -> Any:
    """Emit a polynomial in the fewest instructions, for where two are worked on side by side."""
    return reduce(lambda high, low: call(ll, "fmuladd", high, x, low), reversed(terms))


def _estrin(ll: Any, x: Any, terms: list[Any]) -> Any:
    """Emit a polynomial with half the delay of Horner's, for where all else waits for it."""
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        odd = terms[len(terms) // 2 * 2 :]
        terms = [call(ll, "fmuladd", high, x, low) for low, high in pairs] + odd
        x = ll.fmul(x, x)
    return terms[0]


@lanewise
def exp2(ll: Any, x: Any) -> Any:
    """2 ** x for x <= 0. NaN, which is what inf - inf gives, counts as very negative."""
    bits = _bits(x)
    floor = _constant(x, FLOOR[bits])
    x = ll.select(ll.fcmp_ordered(">", x, floor), x, floor)
    # Adding this rounds to a whole number and leaves it in the lowest bits.
    rounder = _constant(x, 1.5 * 2 ** MANTISSA[bits])
    whole = ll.fadd(x, rounder)
    rest = ll.fsub(x, ll.fsub(whole, rounder))
    power = _horner(ll, rest, _coefficients(x, np.exp2, (-0.5, 0.5), EXP_DEGREE[bits]))
    integers = ir.VectorType(ir.IntType(bits), x.type.count)
    exponent = ll.shl(ll.bitcast(whole, integers), integers([MANTISSA[bits]] * x.type.count))
    return ll.bitcast(ll.add(ll.bitcast(power, integers), exponent), x.type)


@lanewise
def log1p(ll: Any, x: Any) -> Any:
    """log(1 + x) for x in [0, 2], as 2 artanh(z) with z = x / (2 + x)."""
    z = ll.fdiv(x, ll.fadd(x, _constant(x, 2)))
    degree = LOG_DEGREE[_bits(x)]
    terms = _coefficients(x, lambda s: 2 * np.arctanh(s**0.5) / s**0.5, (0, 0.25), degree)
    return ll.fmul(z, _estrin(ll, ll.fmul(z, z), terms))


@lanewise
def flush(ll: Any, x: Any) -> Any:
    """A weight, or 0 if it has sunk to the floor."""
    threshold = _constant(x, 2.0 ** (FLOOR[_bits(x)] + 2))
    return ll.select(ll.fcmp_ordered(">", x, threshold), x, _constant(x, 0))
