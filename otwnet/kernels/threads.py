"""Running a kernel on torch's own threads.

A kernel is a serial function `kernel(part, parts, *args)` that does its share of the work. Each
output is computed by one part in a fixed order, so results do not depend on the number of threads.

numba's `prange` would start a second pool, whose threads compete for the cores with torch's while
those spin between operations; that loses most of the gain. So kernels go through
`torch_parallel_for`, which is part of torch's stable C interface.
"""

import ctypes
import os
from functools import cache
from pathlib import Path
from typing import Any

import numba
import torch
from llvmlite import ir
from numba import types
from numba._dispatcher import compute_fingerprint
from numba.core import cgutils
from numba.extending import intrinsic

from otwnet._jit import inner, jit

WORK_PER_THREAD = 100_000  # inner steps, about 5 µs; less does not repay waking a thread

_I64, _POINTER = ir.IntType(64), cgutils.voidptr_t
_TASK = ir.FunctionType(ir.VoidType(), [_I64, _I64, _POINTER])
_PARALLEL_FOR = ir.FunctionType(cgutils.int32_t, [_I64, _I64, _I64, _TASK.as_pointer(), _POINTER])

_IMPORTING_PROCESS = os.getpid()
_addresses: dict[tuple[Any, bytes], int] = {}


def run(kernel: Any, work: int, *args: Any) -> None:
    """Run a kernel on as many of torch's threads as `work`, a count of inner steps, repays."""
    parts = min(torch.get_num_threads(), int(work) // WORK_PER_THREAD)
    # OpenMP's threads do not survive a fork.
    if parts < 2 or os.getpid() != _IMPORTING_PROCESS or not _parallel_for():
        kernel(0, 1, *args)
    elif _launch(_parallel_for(), _address(kernel, args), parts, *args):
        raise MemoryError(f"{kernel.__name__} could not allocate its scratch space")


@inner
def share(count: int, part: int, parts: int) -> range:
    """The items out of `count` that fall to `part`."""
    return range(count * part // parts, count * (part + 1) // parts)


@cache
def _parallel_for() -> int | None:
    """The address of `torch_parallel_for`, if this build of torch has it."""
    # Elsewhere than on Windows, a search in a library covers those that it depends on.
    windows = Path(torch.__file__).with_name("lib") / "torch_cpu.dll"
    library = ctypes.CDLL(str(windows) if os.name == "nt" else torch._C.__file__)
    function = getattr(library, "torch_parallel_for", None)
    return None if function is None else ctypes.cast(function, ctypes.c_void_p).value


def _address(kernel: Any, args: tuple[Any, ...]) -> int:
    """Where the machine code of `kernel` for these types of arguments is."""
    key = kernel, compute_fingerprint(args)
    if key not in _addresses:
        signature = (types.intp, types.intp, *map(numba.typeof, args))
        kernel.compile(signature)
        compiled = kernel.overloads[signature]
        assert compiled.signature.return_type == types.none
        _addresses[key] = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return _addresses[key]


@jit
def _launch(parallel_for: int, kernel: int, parts: int, *args: Any) -> bool:
    return _call_parts(parallel_for, kernel, parts, args)


@intrinsic
def _call_parts(typing: Any, parallel_for: Any, kernel: Any, parts: Any, args: Any) -> Any:
    """Have `parallel_for` call `kernel(part, parts, *args)` for each part; true if one failed."""
    kinds = [types.intp, types.intp, *args]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        failed = cgutils.alloca_once_value(builder, cgutils.false_bit)
        shared = cgutils.make_anonymous_struct(builder, [failed, *values[1:]])
        task = ir.Function(builder.module, _TASK, builder.module.get_unique_name("task"))
        task.linkage = "internal"
        _emit_task(context, task, shared.type, kinds)
        pointer = builder.bitcast(cgutils.alloca_once_value(builder, shared), _POINTER)
        function = builder.inttoptr(values[0], _PARALLEL_FOR.as_pointer())
        error = builder.call(function, [_I64(0), values[2], _I64(1), task, pointer])
        return builder.or_(builder.load(failed), cgutils.is_not_null(builder, error))

    return types.boolean(parallel_for, kernel, parts, args), emit


def _emit_task(context: Any, task: Any, shared_type: Any, kinds: list[Any]) -> None:
    """Write the C function `task(begin, end, shared)` that torch calls on each thread."""
    builder = ir.IRBuilder(task.append_basic_block())
    begin, end, pointer = task.args
    shared = builder.load(builder.bitcast(pointer, shared_type.as_pointer()))
    failed, address, parts, args = cgutils.unpack_tuple(builder, shared)
    convention = context.call_conv
    kernel = builder.inttoptr(address, convention.get_function_type(types.none, kinds).as_pointer())
    with cgutils.for_range(builder, end, start=begin) as loop:
        values = [loop.index, parts, *cgutils.unpack_tuple(builder, args)]
        status, _ = convention.call_function(builder, kernel, types.none, kinds, values)
        with builder.if_then(status.is_error):
            builder.store(cgutils.true_bit, failed)
    builder.ret_void()
