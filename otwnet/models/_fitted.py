"""A module whose buffers have sizes that only fitting settles."""

from typing import Any

import torch
from torch import nn


class Fitted(nn.Module):
    """Starts with empty buffers of the given dtypes, which take the shapes of what is loaded."""

    def __init__(self, **dtypes: torch.dtype) -> None:
        super().__init__()
        for name, dtype in dtypes.items():
            self.register_buffer(name, torch.empty(0, dtype=dtype))

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        for name, buffer in list(self.named_buffers(recurse=False)):
            if (stored := state.get(prefix + name)) is not None:
                setattr(self, name, stored.to(buffer.device, copy=True))
        super()._load_from_state_dict(state, prefix, *rest)
