"""SIMD vectors for numba, so that a kernel decides what stays in registers.

A vector is `registers` times `lanes(array)` neighbouring floats along the last axis of a
C-contiguous array; LLVM maps it to whatever the processor has. Vectors support `+ - * /`, `abs`
and comparisons, and a scalar operand is repeated in the vector's dtype. An index is an int or a
tuple of ints, neither checked nor wrapped. Nothing is reassociated, so lanes never affect each
other.

numba's cache does not watch this file: after editing it, delete `__pycache__` here.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

REGISTER_BYTES = 32
I32 = ir.IntType(32)


class Vector(types.Type):
    """The numba type of `count` floats, or of `count` booleans from a comparison."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype} x {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _lanes(array: Any) -> int:
    return int(REGISTER_BYTES * 8 // array.dtype.bitwidth)


def shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    """Emit a vector of the lanes `picks` out of two vectors laid end to end."""
    picks = list(picks)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(I32, len(picks)), picks))


def call(builder: Any, name: str, *args: Any) -> Any:
    """Emit a call of an LLVM intrinsic whose result has the type of its first argument."""
    kind = args[0].type
    signature = ir.FunctionType(kind, [arg.type for arg in args])
    if not name.startswith("x86"):
        name += f".v{kind.count}{kind.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, args)


def _as_vector(context: Any, builder: Any, value: Any, source: Any, target: Vector) -> Any:
    kind = context.get_value_type(target)
    if not isinstance(source, Vector):
        scalar = context.cast(builder, value, source, target.dtype)
        first = builder.insert_element(kind(ir.Undefined), scalar, I32(0))
        return shuffle(builder, first, first, [0] * target.count)
    if source.dtype in (target.dtype, types.boolean):
        return value
    widen = source.dtype.bitwidth < target.dtype.bitwidth
    return (builder.fpext if widen else builder.fptrunc)(value, kind)


def _address(context: Any, builder: Any, kinds: Any, args: Any, content: Any) -> Any:
    """A pointer to the `content` at `array[index]`, the first two of `args`."""
    # Otherwise half of the vectors that spill from registers would straddle two cache lines.
    builder.function.attributes.alignstack = REGISTER_BYTES
    if isinstance(kinds[1], types.BaseTuple):
        parts = zip(cgutils.unpack_tuple(builder, args[1]), kinds[1], strict=True)
    else:
        parts = zip([args[1]], [kinds[1]], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    array = context.make_array(kinds[0])(context, builder, args[0])
    pointer = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    return builder.bitcast(pointer, context.get_value_type(content).as_pointer())


@intrinsic
def lanes(typing: Any, array: Any) -> Any:
    """How many values of the array's dtype one register holds; a constant."""
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, _lanes(array))


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, registers: Any) -> Any:
    """The vector that starts at `array[index]`. `registers` is a constant."""
    vector = Vector(array.dtype, _lanes(array) * registers.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, args, vector), align=1)

    return vector(array, index, registers), emit


@intrinsic
def item(typing: Any, array: Any, index: Any) -> Any:
    """The scalar `array[index]`, without the cost of allowing for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, args, array.dtype))

    return array.dtype(array, index), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from `array[index]` on, in the array's dtype."""
    target = Vector(array.dtype, vector.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        value = _as_vector(context, builder, args[2], vector, target)
        builder.store(value, _address(context, builder, signature.args, args, target), align=1)

    return types.none(array, index, vector), emit


def _conversion(target: Vector, value: Any, position: int) -> Callable[..., Any]:
    return lambda context, builder, _, args: _as_vector(
        context, builder, args[position], value, target
    )


@intrinsic(prefer_literal=True)
def splat(typing: Any, array: Any, value: Any, registers: Any) -> Any:
    """A vector like those that `load` gives for `array`, with `value` in every lane."""
    vector = Vector(array.dtype, _lanes(array) * registers.literal_value)
    return vector(array, value, registers), _conversion(vector, value, 1)


@intrinsic
def widen(typing: Any, vector: Any) -> Any:
    """The same lanes in float64."""
    wide = Vector(types.float64, vector.count)
    return wide(vector), _conversion(wide, vector, 0)


def _common(kinds: Any) -> Vector | None:
    """The type in which an operation on `kinds` is done: that of its first vector of floats."""
    vectors = [kind for kind in kinds if isinstance(kind, Vector)]
    return min(vectors, key=lambda vector: vector.dtype == types.boolean, default=None)


def lanewise(emit: Callable[..., Any], *names: Any, result: Any = None) -> Any:
    """Make a kernel function of vectors and scalars from `emit(builder, *vectors)`.

    `emit` writes LLVM instructions. `names` are the operators that the function also stands
    behind, and `result` is its dtype if that is not the arguments'.
    """

    def function(*args: Any) -> Any:
        raise NotImplementedError("vectors exist only inside compiled kernels")

    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            common = _common(kinds)
            return common and Vector(result or common.dtype, common.count)(*kinds)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        common: Any = _common(signature.args)
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair, common) for pair in pairs))

    arity = emit.__code__.co_argcount - 1
    for name in names or [function]:
        infer_global(name, types.Function(type("Typing", (Typing,), {"key": name})))
        for kinds in product((Vector, types.Number), repeat=arity):
            if Vector in kinds:
                lower_builtin(name, *kinds)(generate)
    return function


# a * b + c, in one instruction where the processor has it.
fma = lanewise(lambda ll, a, b, c: call(ll, "fmuladd", a, b, c))
sqrt = lanewise(lambda ll, a: call(ll, "sqrt", a))
copysign = lanewise(lambda ll, a, b: call(ll, "copysign", a, b))
where = lanewise(lambda ll, mask, a, b: ll.select(mask, a, b))
# One instruction each. If either argument is NaN, the result is the second.
minimum = lanewise(lambda ll, a, b: ll.select(ll.fcmp_ordered("<", a, b), a, b))
maximum = lanewise(lambda ll, a, b: ll.select(ll.fcmp_ordered(">", a, b), a, b))

lanewise(lambda ll, a, b: ll.fadd(a, b), operator.add, operator.iadd)
lanewise(lambda ll, a, b: ll.fsub(a, b), operator.sub, operator.isub)
lanewise(lambda ll, a, b: ll.fmul(a, b), operator.mul, operator.imul)
lanewise(lambda ll, a, b: ll.fdiv(a, b), operator.truediv, operator.itruediv)
lanewise(lambda ll, a: ll.fneg(a), operator.neg)
lanewise(lambda ll, a: call(ll, "fabs", a), abs)
lanewise(lambda ll, a, b: ll.and_(a, b), operator.and_)
lanewise(lambda ll, a, b: ll.or_(a, b), operator.or_)
lanewise(lambda ll, a, b: ll.fcmp_ordered("<", a, b), operator.lt, result=types.boolean)
lanewise(lambda ll, a, b: ll.fcmp_ordered("<=", a, b), operator.le, result=types.boolean)
lanewise(lambda ll, a, b: ll.fcmp_ordered(">", a, b), operator.gt, result=types.boolean)
lanewise(lambda ll, a, b: ll.fcmp_ordered(">=", a, b), operator.ge, result=types.boolean)
lanewise(lambda ll, a, b: ll.fcmp_ordered("==", a, b), operator.eq, result=types.boolean)


@lanewise
def if_negative(builder: Any, sign: Any, a: Any, b: Any) -> Any:
    """`a` where the sign bit of `sign` is set, else `b`: one instruction, with no comparison."""
    bits = 32 if isinstance(sign.type.element, ir.FloatType) else 64
    integers = builder.bitcast(sign, ir.VectorType(ir.IntType(bits), sign.type.count))
    return builder.select(builder.icmp_signed("<", integers, integers.type(None)), a, b)


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """A comparison of vectors as an int, with a bit for each lane; 0 if it holds in none."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def transpose(typing: Any, source: Any, start: Any, target: Any, place: Any) -> Any:
    """Copy the square of `lanes` rows and columns at `source[start]` to `target[place]`, turned.

    Its rows run along the first axis of each array and its columns along the last.
    """
    size = _lanes(source)
    vector, half = Vector(source.dtype, size), size // 2

    def rows(context: Any, builder: Any, kinds: Any, args: Any) -> list[Any]:
        first = _address(context, builder, kinds, args, vector)
        strides = context.make_array(kinds[0])(context, builder, args[0]).strides
        stride = builder.extract_value(strides, 0)
        steps = [builder.mul(stride, stride.type(row)) for row in range(size)]
        return [cgutils.pointer_add(builder, first, step) for step in steps]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kinds = signature.args
        square = [builder.load(row, align=1) for row in rows(context, builder, kinds, args)]
        # Swap the off-diagonal quarters of the square, then those of each quarter, and so on.
        bit = half
        while bit:
            low = [size + lane - bit if lane & bit else lane for lane in range(size)]
            high = [size + lane if lane & bit else lane + bit for lane in range(size)]
            square = [
                shuffle(builder, square[row & ~bit], square[row | bit], high if row & bit else low)
                for row in range(size)
            ]
            bit //= 2
        for value, row in zip(square, rows(context, builder, kinds[2:], args[2:]), strict=True):
            builder.store(value, row, align=1)

    return types.none(source, start, target, place), emit
