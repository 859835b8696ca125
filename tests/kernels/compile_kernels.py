"""Compile the Triton kernels for one GPU architecture, without a GPU, and print them as JSON.

The real launchers run on CPU tensors under a driver that only names a target, so each kernel is
specialised as it would be on hardware. This needs a process of its own, as the driver is global.
"""

import json
import sys
from itertools import product

import torch
import triton
from triton.backends.compiler import GPUTarget

from otwnet.kernels.cuda import dtw_triton, otw_triton, sliding_triton
from otwnet.kernels.sliding_constants import STARTS


class AbsentGPU:
    def __init__(self, architecture):
        self.target = GPUTarget("cuda", architecture, 32)

    def get_current_target(self):
        return self.target

    def get_current_device(self):
        return 0

    def get_current_stream(self, device):
        return 0


def compile_all(architecture, shapes):
    """Each kernel in each dtype, for arguments of each shape (N, C, T)."""
    kernels, launch = [], triton.JITFunction.run

    def compile_only(kernel, *args, **options):
        compiled = launch(kernel, *args, **{**options, "warmup": True})
        code = {key: compiled.asm[key] for key in ("ttir", "ptx")}
        kernels.append({**code, "module": kernel.fn.__module__, "cubin": len(compiled.kernel)})

    triton.runtime.driver.set_active(AbsentGPU(architecture))
    triton.JITFunction.run = compile_only
    for dtype, shape in product((torch.float32, torch.float64), shapes):
        x, (count, _, length) = torch.zeros(shape, dtype=dtype), shape
        otw_triton.forward(x, x, 0.5, 2.0)
        otw_triton.backward(x, x, x.new_zeros(count, count), 0.5, 2.0)
        pair = torch.tensor([[0, 0, length, length, length, length]])
        for gamma in (0.0, 1.0):
            dtw_triton.solve(x, x, pair, gamma, True)
        groups, channels, taps = shape[0], shape[1], min(length, 7)
        plan = torch.zeros(groups, STARTS + channels, dtype=torch.int64)
        model = x.new_zeros(groups, channels * taps, 32), x.new_zeros(groups, 32), x[:, 0, 0]
        inputs = x.flatten(1).double(), plan, *model
        features = sliding_triton.forward(*inputs)
        for of_series in (False, True):
            sliding_triton.backward(*inputs, features, features, of_series=of_series)
    return kernels


if __name__ == "__main__":
    json.dump(compile_all(*json.loads(sys.argv[1])), sys.stdout)
