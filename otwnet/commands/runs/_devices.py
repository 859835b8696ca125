"""Which devices the `trainer` section means on this machine."""

from collections.abc import Mapping
from typing import Any

from otwnet._errors import InputError


def choose_devices(trainer: Mapping[str, Any]) -> tuple[str, int | list[int]]:
    """Lightning's `accelerator` and `devices`, with no "auto" left in them."""
    import torch

    asked, devices = trainer["accelerator"], trainer["devices"]
    present = {
        "cuda": torch.cuda.device_count() if asked != "cpu" and torch.cuda.is_available() else 0,
        "mps": int(torch.backends.mps.is_available()),
        "cpu": 1,
    }
    # The fused kernels run on the CPU and on CUDA, so Apple's GPU is used only on request.
    candidates = {"auto": ["cuda", "cpu"], "gpu": ["cuda", "mps"]}.get(asked, [asked])
    accelerator = next((name for name in candidates if present[name]), None)
    if accelerator is None:
        reason = "it has no CUDA support" if torch.version.cuda is None else "check the driver"
        raise InputError(
            f"trainer.accelerator={asked} asks for a GPU, but PyTorch {torch.__version__} finds "
            f"none ({reason}). Use trainer.accelerator=cpu, or a machine with a GPU and a build "
            "of PyTorch for it."
        )
    if devices in ("auto", -1):
        return accelerator, present[accelerator]
    if accelerator == "cpu":
        if not isinstance(devices, int):
            raise InputError(
                f"trainer.devices={devices} names GPUs, but this run is on the CPU. "
                "Give a number of processes, such as trainer.devices=2."
            )
        return accelerator, devices
    needed = devices if isinstance(devices, int) else max(devices) + 1
    if needed > present[accelerator]:
        raise InputError(
            f"trainer.devices={devices} needs {needed} GPUs, but this machine has "
            f"{present[accelerator]}. Ask for fewer, or use trainer.devices=auto."
        )
    return accelerator, devices if isinstance(devices, int) else list(devices)


def processes_per_node(trainer: Mapping[str, Any]) -> int:
    if trainer["devices"] == 1:
        return 1
    devices = choose_devices(trainer)[1]
    return devices if isinstance(devices, int) else len(devices)
