"""The slope of `|x|` and of its smooth form on SIMD vectors, in the fewest instructions.

In float32 both work on the bits with integer instructions, which x86 processors run beside the
floating-point ones rather than in their place.
"""

from typing import Any

from llvmlite import ir
from numba.core.registry import cpu_target

from otwnet.kernels.simd import I32, call, lanewise, shuffle


def _bits(builder: Any, vector: Any) -> Any:
    return builder.bitcast(vector, ir.VectorType(I32, vector.type.count))


def _is_float32(vector: Any) -> bool:
    return isinstance(vector.type.element, ir.FloatType)


def _constant(vector: Any, value: float) -> Any:
    return ir.Constant(vector.type, [value] * vector.type.count)


@lanewise
def cap(builder: Any, magnitude: Any, bound: Any) -> Any:
    """`min(magnitude, bound)` for values that are not negative; NaN gives `bound`."""
    if not _is_float32(magnitude):
        return builder.select(builder.fcmp_ordered("<", magnitude, bound), magnitude, bound)
    capped = call(builder, "smin", _bits(builder, magnitude), _bits(builder, bound))
    return builder.bitcast(capped, magnitude.type)


@lanewise
def clamp(builder: Any, x: Any, bound: Any) -> Any:
    """`x` limited to `[-bound, bound]`; NaN gives one of the two."""
    lowest = builder.fneg(bound)
    if not _is_float32(x):
        x = builder.select(builder.fcmp_ordered("<", x, bound), x, bound)
        return builder.select(builder.fcmp_ordered(">", x, lowest), x, lowest)
    # As signed integers only positive floats can exceed `bound`; as unsigned ones only negative
    # floats can exceed `-bound`.
    bits = call(builder, "smin", _bits(builder, x), _bits(builder, bound))
    return builder.bitcast(call(builder, "umin", bits, _bits(builder, lowest)), x.type)


@lanewise
def twice_sign(builder: Any, x: Any) -> Any:
    """-2, 0 or 2 by the sign of `x`, which must not be -0.0."""
    two, zero = _constant(x, 2.0), _constant(x, 0.0)
    features = cpu_target.target_context.codegen().magic_tuple()[2]
    if not (_is_float32(x) and x.type.count in (8, 16) and "+avx2" in features):
        return builder.select(
            builder.fcmp_ordered("==", x, zero), zero, call(builder, "copysign", two, x)
        )
    # `vpsignd` negates or clears integers, and the bits of 2.0, negated, are those of -2.0.
    twos, bits = _bits(builder, two), _bits(builder, x)
    signs = [
        call(builder, "x86.avx2.psign.d", *(shuffle(builder, v, v, part) for v in (twos, bits)))
        for part in (range(start, start + 8) for start in range(0, x.type.count, 8))
    ]
    return builder.bitcast(shuffle(builder, signs[0], signs[-1], range(x.type.count)), x.type)
