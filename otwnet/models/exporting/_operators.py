"""The operators of torch that our models use, in ONNX's.

A translation takes the `Step` and then the operator's own arguments, and returns the name of the
result, or of each. Complex numbers are pairs along one more axis.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from otwnet.models.exporting._sliding import sliding_features
from otwnet.models.exporting._writer import Writer


class UntranslatableError(Exception):
    """The model does something that this exporter cannot write."""


class Step(NamedTuple):
    """One call of an operator."""

    write: Writer
    name_of: Callable[[Tensor], str]
    result: Any

    def __call__(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        named = (self.name_of(one) if isinstance(one, Tensor) else one for one in inputs)
        return self.write(operator, *named, **attributes)

    def typed(self, value: Any, dtype: torch.dtype | None = None) -> str:
        """A tensor or a number in `dtype`, by default the result's: ONNX promotes nothing."""
        dtype = dtype or self.result.dtype
        if not isinstance(value, Tensor):
            return self.write.constant(np.array(value, numpy_dtype(dtype)))
        name = self.name_of(value)
        return name if value.dtype == dtype else self.write.cast(name, numpy_dtype(dtype))

    def shaped(self, value: Any) -> str:
        return self("Reshape", value, np.array(self.result.shape, np.int64), allowzero=1)


def numpy_dtype(dtype: torch.dtype) -> np.dtype:
    return np.dtype(str(dtype).removeprefix("torch."))


def _require(condition: object, what: str) -> None:
    if not condition:
        raise UntranslatableError(what)


def _elementwise(operator: str, step: Step, *inputs: Any) -> str:
    return step(operator, *map(step.typed, inputs))


def _logical(operator: str, step: Step, a: Any, b: Any) -> str:
    _require(step.result.dtype == torch.bool, "the bits of numbers")
    return _elementwise(operator, step, a, b)


def _comparison(operator: str, step: Step, a: Any, b: Any) -> str:
    return step(operator, *(step.typed(one, torch.result_type(a, b)) for one in (a, b)))


def _reduction(
    operator: str, step: Step, x: Tensor, dim: Sequence[int] = (), keepdim: bool = False
) -> str:
    axes = [axis % x.ndim for axis in dim or range(x.ndim)]
    return step(operator, step.typed(x), *([axes] if axes else []), keepdims=int(keepdim))


def _clamp(step: Step, x: Tensor, low: Any = None, high: Any = None) -> str:
    name = step.typed(x) if low is None else step("Max", step.typed(x), step.typed(low))
    return name if high is None else step("Min", name, step.typed(high))


def _joined(step: Step, parts: Sequence[Tensor], dim: int = 0) -> str:
    return step("Concat", *(step.typed(part) for part in parts if part.numel()), axis=dim)


def _stacked(step: Step, parts: Sequence[Tensor], dim: int = 0) -> str:
    return step("Concat", *(step("Unsqueeze", step.typed(one), [dim]) for one in parts), axis=dim)


def _slice(
    step: Step, x: Tensor, dim: int = 0, start: Any = None, end: Any = None, stride: int = 1
) -> str:
    first, last, _ = slice(start, end).indices(x.shape[dim])
    return step("Slice", x, [first], [last], [dim], [stride])


def _split(step: Step, x: Tensor, _: Any, dim: int = 0) -> list[str]:
    sizes = [part.shape[dim] for part in step.result]
    return step.write.several(len(sizes), "Split", step.name_of(x), sizes, axis=dim)


def _transposed(step: Step, x: Tensor, a: int = 0, b: int = -1) -> str:
    order = list(range(x.ndim))
    order[a], order[b] = order[b], order[a]
    return step("Transpose", x, perm=order)


def _index(step: Step, x: Tensor, indices: Sequence[Tensor | None]) -> str:
    *before, index = indices
    is_alone = all(one is None for one in before)
    _require(is_alone and index is not None and index.dtype == torch.int64, "such an index")
    return step("Gather", x, index, axis=len(before))


def _unfold(step: Step, x: Tensor, dim: int, size: int, stride: int) -> str:
    _require(dim % x.ndim == x.ndim - 1, "unfolding another axis than the last")
    starts = stride * np.arange(step.result.shape[-2])[:, None]
    return step("Gather", x, step("Add", starts, np.arange(size)), axis=x.ndim - 1)


def _pad(step: Step, x: Tensor, widths: Sequence[int], value: float = 0.0) -> str:
    pairs = [*widths, *[0] * (2 * x.ndim - len(widths))]  # torch begins with the last axis
    return step("Pad", x, pairs[-2::-2] + pairs[::-2], step.typed(value))


def _sort(step: Step, x: Tensor, dim: int = -1) -> list[str]:
    return step.write.several(2, "TopK", step.name_of(x), [x.shape[dim]], axis=dim, largest=0)


def _real_fourier(step: Step, x: Tensor, dims: list[int], scaling: int, onesided: bool) -> str:
    _require(dims == [x.ndim - 1] and not scaling, "such a Fourier transform")
    rows = step("Reshape", x, [-1, x.shape[-1], 1])
    waves = step("DFT", rows, axis=1, onesided=int(onesided))
    return step("Reshape", waves, [*step.result.shape, 2])


def _complex_fourier(step: Step, x: Tensor, dims: list[int], scaling: int, forward: bool) -> str:
    _require(dims == [x.ndim - 1] and scaling == (0 if forward else 2), "such a Fourier transform")
    waves = step("DFT", step("Reshape", x, [-1, x.shape[-1], 2]), axis=1, inverse=int(not forward))
    return step("Reshape", waves, [*step.result.shape, 2])


def _sliding(step: Step, running: Tensor, *model: Any) -> str:
    arrays = (part.numpy(force=True) for part in model[:-1])  # the last is the backend
    return sliding_features(step.write, step.name_of(running), *arrays)


def _filled(value: float, step: Step, *_: Any, **__: Any) -> str:
    return step("Expand", step.typed(value), np.array(step.result.shape, np.int64))


# fmt: off
_ELEMENTWISE = {
    "abs": "Abs", "add": "Add", "asinh": "Asinh", "bmm": "MatMul", "div": "Div", "exp": "Exp",
    "log": "Log", "maximum": "Max", "minimum": "Min", "mm": "MatMul", "mul": "Mul", "neg": "Neg",
    "pow": "Pow", "relu": "Relu", "sqrt": "Sqrt", "sub": "Sub",
}
_COMPARISONS = {
    "eq": "Equal", "ge": "GreaterOrEqual", "gt": "Greater", "le": "LessOrEqual", "lt": "Less",
}
_REDUCTIONS = {"amax": "ReduceMax", "amin": "ReduceMin", "mean": "ReduceMean", "sum": "ReduceSum"}
_SAME = ("_to_copy", "alias", "clone", "detach")
_RESHAPES = ("_unsafe_view", "squeeze", "unsqueeze", "view")
# fmt: on

TRANSLATIONS: dict[str, Callable[..., str | list[str]]] = {
    **{name: partial(_elementwise, operator) for name, operator in _ELEMENTWISE.items()},
    **{name: partial(_comparison, operator) for name, operator in _COMPARISONS.items()},
    **{name: partial(_reduction, operator) for name, operator in _REDUCTIONS.items()},
    "bitwise_and": partial(_logical, "And"),
    "bitwise_or": partial(_logical, "Or"),
    **dict.fromkeys(_SAME, lambda step, x, **_: step.typed(x)),
    **dict.fromkeys(_RESHAPES, lambda step, x, *_: step.shaped(x)),
    **dict.fromkeys(("view_as_complex", "view_as_real"), lambda step, x: step.name_of(x)),
    **dict.fromkeys(("new_zeros", "zeros_like"), partial(_filled, 0.0)),
    **dict.fromkeys(("split", "split_with_sizes"), _split),
    **dict.fromkeys(("t", "transpose"), _transposed),
    "_fft_c2c": _complex_fourier,
    "_fft_r2c": _real_fourier,
    "_softmax": lambda step, x, dim, _: step("Softmax", x, axis=dim),
    "addcmul": lambda step, x, a, b: step("Add", step.typed(x), _elementwise("Mul", step, a, b)),
    "addmm": lambda step, x, a, b: step("Add", step("MatMul", a, b), x),
    "arange": lambda step, end, **_: _elementwise("Range", step, 0, end, 1),
    "argmax": lambda step, x, dim: step("ArgMax", x, axis=dim, keepdims=0),
    "cat": _joined,
    "clamp": _clamp,
    "constant_pad_nd": _pad,
    "cumsum": lambda step, x, dim: step("CumSum", step.typed(x), dim),
    "expand": lambda step, x, _: step("Expand", x, np.array(step.result.shape, np.int64)),
    "index": _index,
    "index_select": lambda step, x, dim, index: step("Gather", x, index, axis=dim),
    "permute": lambda step, x, order: step("Transpose", x, perm=[i % x.ndim for i in order]),
    "repeat": lambda step, x, times: step(
        "Tile", step("Reshape", x, [*[1] * (len(times) - x.ndim), *x.shape]), times
    ),
    "rsub": lambda step, a, b: _elementwise("Sub", step, b, a),
    "scatter_add": lambda step, x, dim, index, values: step(
        "ScatterElements", x, index, values, axis=dim, reduction="add"
    ),
    "select": lambda step, x, dim, index: step("Gather", x, index, axis=dim),
    "slice": _slice,
    "sliding_forward": _sliding,
    "sort": _sort,
    "stack": _stacked,
    "unbind": lambda step, x, dim=0: [step("Gather", x, i, axis=dim) for i in range(x.shape[dim])],
    "unfold": _unfold,
    "where": lambda step, mask, a, b: step("Where", mask, step.typed(a), step.typed(b)),
}
