"""Large products of matrices, by the faster of the two libraries that torch comes with."""

from functools import cache

import torch
from torch import Tensor

LEAST_WORK = 1 << 22  # multiplications; oneDNN generates code for each new shape


def product(a: Tensor, b: Tensor) -> Tensor:
    """`a @ b`, without a gradient. `b` should be contiguous, or the transpose of such a matrix."""
    is_large = len(a) * b.numel() >= LEAST_WORK
    is_plain = a.dtype == b.dtype == torch.float32 and a.device.type == "cpu"
    if is_large and is_plain and _has_wide_onednn() and torch.backends.mkldnn.enabled:
        return torch.ops.mkldnn._linear_pointwise(a.detach(), b.detach().T, None, "none", [], "")
    return a.detach() @ b.detach()


@cache
def _has_wide_onednn() -> bool:
    """On AMD's processors with AVX-512, the MKL behind `@` takes twice as long."""
    is_wide = torch.backends.cpu.get_cpu_capability() == "AVX512"
    return is_wide and hasattr(torch.ops.mkldnn, "_linear_pointwise")
