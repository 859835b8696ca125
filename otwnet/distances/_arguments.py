"""What every distance accepts, checked in one place."""

import math
import warnings
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from otwnet._errors import InputError

Series = TypeVar("Series", Tensor, np.ndarray)
Span = int | float | None  # samples, a share of the length, or the whole series


@dataclass(frozen=True)
class Operands:
    """Two sets of series as `(N, C, T)` tensors, both float32 or both float64, on one device."""

    x: Tensor
    y: Tensor
    dtype: torch.dtype  # of the result
    numpy: bool
    single: bool  # both were given as `(T,)`

    def result(self, distances: Tensor) -> Any:
        """The distances in the form in which the series came."""
        distances = _cast(distances, self.dtype)
        if self.single and distances.ndim == 1:
            distances = distances[0]
        return distances.numpy()[()] if self.numpy else distances


def operands(x: Any, y: Any, *, paired: bool, same_length: bool) -> Operands:
    """Check two arguments. If they are `paired` row by row, a lone series meets every row."""
    a = _as_tensor("x", x)
    b = a if y is None and not paired else _as_tensor("y", y)
    if not isinstance(x, Tensor):
        a = a.to(b.device)
    if not isinstance(y, Tensor):
        b = b.to(a.device)
    if a.device != b.device:
        raise InputError(f"x is on {a.device} and y is on {b.device}; move them to one device.")
    numpy = not isinstance(x, Tensor) and not isinstance(y, Tensor)
    dtype = torch.promote_types(a.dtype, b.dtype)
    if not dtype.is_floating_point:
        dtype = torch.float64 if numpy else torch.get_default_dtype()
    working = torch.promote_types(dtype, torch.float32)
    if dtype != working and torch.is_autocast_enabled(a.device.type):
        dtype = working  # like torch's own sums and losses under autocast

    shapes = a.shape, b.shape
    single = a.ndim == b.ndim == 1
    a, b = _cast(with_channels(a), working), _cast(with_channels(b), working)
    if a.shape[1] != b.shape[1]:
        raise InputError(f"x and y must have the same number of channels, but {_both(*shapes)}.")
    if a.shape[1] > 1 and a.shape[2] == b.shape[2] == 1:
        warnings.warn(
            f"These are {a.shape[1]} channels of one step each: {_both(*shapes)}, and the axes are "
            "(series, channels, time). If time is the second axis, swap the last two.",
            stacklevel=3,
        )
    if same_length and a.shape[2] != b.shape[2]:
        raise InputError(
            f"x and y must have the same length, but {_both(*shapes)}. Resample or pad one."
        )
    if paired and len(a) != len(b):
        if len(a) != 1 and len(b) != 1:
            raise InputError(
                f"x and y must hold the same number of series, but {_both(*shapes)}. "
                "To compare each with each, use the pairwise function."
            )
        a, b = (a.expand(len(b), -1, -1), b) if len(a) == 1 else (a, b.expand(len(a), -1, -1))
    return Operands(a, b, dtype, numpy, single)


def padded(name: str, series: Any) -> tuple[Any, list[int] | None]:
    """A list of series as one batch, with zeros at the end, and their lengths if these differ.

    The batch is an array, unless that would lose the gradients or the device of tensors.
    """
    if isinstance(series, Tensor):
        return series, None
    is_listed = isinstance(series, list | tuple) or getattr(series, "dtype", None) == np.dtype("O")
    first = next(iter(series), None) if is_listed else None
    if not (isinstance(first, list | tuple) or getattr(first, "ndim", 0) > 0):
        return series, None
    items = [_as_tensor(f"{name}[{index}]", one) for index, one in enumerate(series)]
    for index, one in enumerate(items):
        if one.ndim > 2 or one.shape[:-1] != items[0].shape[:-1]:
            raise InputError(
                f"The series in {name} must be (T,) or (C, T) with the same channels, but "
                f"{name}[0] is {tuple(items[0].shape)} and {name}[{index}] {tuple(one.shape)}."
            )
    lengths = [one.shape[-1] for one in items]
    longest = max(lengths)
    batch = torch.stack([functional.pad(one, (0, longest - one.shape[-1])) for one in items])
    fits_array = batch.is_cpu and batch.dtype != torch.bfloat16
    fits_array &= not any(one.requires_grad for one in items)
    return batch.numpy() if fits_array else batch, lengths if min(lengths) < longest else None


def _both(x: torch.Size, y: torch.Size) -> str:
    return f"x has shape {tuple(x)} and y has shape {tuple(y)}"


def with_channels(series: Tensor) -> Tensor:
    """View `(T,)`, `(N, T)` or `(N, C, T)` as `(N, C, T)`."""
    if series.ndim == 1:
        return series[None, None]
    return series.unsqueeze(1) if series.ndim == 2 else series


def _cast(tensor: Tensor, dtype: torch.dtype) -> Tensor:
    return tensor if tensor.dtype == dtype else tensor.to(dtype)  # even an idle `to` takes 3 µs


def _as_tensor(name: str, series: Any) -> Tensor:
    if not isinstance(series, Tensor):
        try:
            array = np.asarray(series)
            series = torch.from_numpy(np.require(array, array.dtype.newbyteorder("="), ["C", "W"]))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name} must be a tensor or an array of numbers, with series of equal length. "
                "Only DTW and Soft-DTW take a list of unequal ones; for OTW, resample or pad them."
            ) from error
    if series.is_complex():
        raise InputError(f"{name} must be real, not {series.dtype}.")
    if not 1 <= series.ndim <= 3 or 0 in series.shape[1:] or series.shape[-1] == 0:
        raise InputError(
            f"{name} must have shape (T,), (N, T) or (N, C, T) with at least one channel and "
            f"one step, not {tuple(series.shape)}."
        )
    return series


def check_span(name: str, span: Any, *, least: int = 1) -> None:
    """Check a window or a band: an int from `least` up, a float in (0, 1], or None."""
    if isinstance(span, Integral):
        valid = not isinstance(span, bool) and int(span) >= least
    else:
        valid = span is None or (isinstance(span, Real) and 0 < float(span) <= 1)
    if not valid:
        raise InputError(
            f"{name} must be a number of samples (an int from {least} up), a share of the length "
            f"(a float above 0 and at most 1) or None, not {span!r}."
        )


def samples(name: str, span: Any, length: int, *, least: int = 1) -> int:
    """A window or a band in samples, from `least` to `length`. A share is rounded."""
    check_span(name, span, least=least)
    if span is None:
        return length
    count = int(span) if isinstance(span, Integral) else int(span * length + 0.5)
    return min(max(count, least), length)


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """Check a finite number that is not negative or, if `positive`, above zero."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and 0 <= value < math.inf) or (positive and value == 0):
        bound = "above 0" if positive else "from 0 up"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}.")
    return float(value)


def count(name: str, value: Any, *, least: int = 1) -> int:
    """Check an int from `least` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be an int from {least} up, not {value!r}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Check a boolean, since a string such as "false" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
