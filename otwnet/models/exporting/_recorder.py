"""A module as ONNX nodes, by running it and translating each operator that torch carries out."""

import inspect
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from otwnet.distances._backend import recording
from otwnet.models.exporting._operators import TRANSLATIONS, Step, UntranslatableError
from otwnet.models.exporting._writer import Writer

BATCHES = (slice(0, 2), slice(2, 5))  # torch takes short cuts with a batch of 1
# These may take the size of the batch as a plain number, so their results are never constants.
SIZED = ("arange", "expand", "new_zeros", "repeat")


def record(
    write: Writer, module: Callable[..., Sequence[Tensor]], examples: dict[str, Tensor]
) -> dict[str, Tensor]:
    """Write what `module` does to batches of any size. Returns examples of its outputs, by name.

    `examples` are its inputs, with at least five different rows. It runs on two batches of those.
    Sizes that differ between the runs are linear in the batch. Any other difference means that the
    module has gone by values behind torch's back, and a graph would be wrong.
    """
    first = write.inner()
    second = first.fork()
    for batch, writer in zip(BATCHES, (first, second), strict=True):
        inputs = {name: rows[batch].clone() for name, rows in examples.items()}
        with torch.no_grad(), recording(), _Recorder(writer, inputs) as recorder:
            results = module(*inputs.values())
        outputs = {recorder.name_of(result): result for result in results}
    if first.nodes != second.nodes:
        raise UntranslatableError("operators that depend on the batch")

    count = write("Squeeze", write("Shape", next(iter(examples)), end=1))
    extra = write("Sub", count, BATCHES[0].stop)  # rows beyond those of the first run
    for name, other in second.constants.items():
        own = first.constants[name]
        is_size = own.dtype == np.int64 and name not in recorder.stored
        if own.shape == other.shape and own.tobytes() == other.tobytes():
            write.constants[name] = own
        elif own.shape == other.shape and is_size:
            write.rename(write("Add", write("Mul", other - own, extra), own), name)
        else:
            raise UntranslatableError("constants that depend on the series")
    write.nodes += first.nodes
    return outputs


class _Recorder(TorchDispatchMode):
    """What does not depend on the inputs is computed now, and stored where it is first needed."""

    def __init__(self, write: Writer, inputs: dict[str, Tensor]) -> None:
        super().__init__()
        self._write = write
        self.stored: set[str] = set()  # the names of tensors that have become constants
        self._writes = Counter[int]()  # in place, to each storage
        # By `id`: the tensor, so that the id stays its own; its name; and the writes until then.
        self._known: dict[int, tuple[Tensor, str, int]] = {}
        for name, tensor in inputs.items():
            self._remember(tensor, name)

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # or torch would import its compiler, for seconds

    def name_of(self, tensor: Tensor) -> str:
        if id(tensor) not in self._known and not self._writes[_storage(tensor)]:
            with torch._C._DisableTorchDispatch():
                self.stored.add(name := self._write.constant(tensor.numpy(force=True)))
            self._remember(tensor, name)
        _, name, writes = self._known.get(id(tensor), (None, "", 0))
        if writes != self._writes[_storage(tensor)]:
            raise UntranslatableError("a tensor that was changed through a view")
        return name

    def _remember(self, tensor: Tensor, name: str) -> None:
        self._known[id(tensor)] = tensor, name, self._writes[_storage(tensor)]

    def _varies(self, value: Any) -> bool:
        if isinstance(value, list | tuple):
            return any(map(self._varies, value))
        if not isinstance(value, Tensor):
            return False
        is_computed = id(value) in self._known and self._known[id(value)][1] not in self.stored
        # Half precision is there to keep files small, so the graph widens it itself.
        return is_computed or value.dtype == torch.float16 or self._writes[_storage(value)] > 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, name = kwargs or {}, func.overloadpacket.__name__
        in_place = func._schema.is_mutable
        if not (name in SIZED or in_place or self._varies([*args, *kwargs.values()])):
            return func(*args, **kwargs)
        translate = _translation(name.removesuffix("_"), args, kwargs)
        if in_place:
            self.name_of(args[0])  # while it still has its former values
        result = _stand_in(*args) if name == "sliding_forward" else func(*args, **kwargs)
        names = translate(Step(self._write, self.name_of, result), *args, **kwargs)
        if in_place:
            self._writes[_storage(result)] += 1
        if isinstance(names, str):
            # A copy of a constant gets a name of its own, as it counts as computed.
            self._remember(
                result, self._write("Identity", names) if names in self.stored else names
            )
        else:
            for tensor, own in zip(result, names, strict=True):
                self._remember(tensor, own)
        return result


def _translation(name: str, args: Any, kwargs: Any) -> Callable[..., str | list[str]]:
    """That of an operator, if it knows all these arguments."""
    try:
        inspect.signature(TRANSLATIONS[name]).bind(None, *args, **kwargs)
    except (KeyError, TypeError):
        raise UntranslatableError(f"the operator {name}") from None
    if name != "view_as_real" and not name.startswith("_fft") and _is_complex(args[0]):
        raise UntranslatableError(f"the operator {name} on complex numbers")
    return TRANSLATIONS[name]


def _is_complex(value: Any) -> bool:
    return isinstance(value, Tensor) and value.is_complex()


def _stand_in(running: Tensor, table: Tensor, prototypes: Tensor, *_: Any) -> Tensor:
    """Values shaped like the sliding features. Loading the kernel would outlast the export."""
    shape = len(running), 4, prototypes.shape[0] * prototypes.shape[2]
    return running[:, -1, None, None].to(prototypes.dtype).expand(shape).contiguous()


def _storage(tensor: Tensor) -> int:
    return tensor.untyped_storage()._cdata
