"""From a device's name to a device that exists."""

import torch


def find_device(name: str | torch.device) -> torch.device:
    """Resolve "auto", "cpu", "gpu", "cuda" or "cuda:N"."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.device("cuda" if name == "gpu" else name)
    except (RuntimeError, TypeError):
        device = None
    if device is None or device.type not in ("cpu", "cuda"):
        raise ValueError(
            f"The device must be 'auto', 'cpu', 'gpu', 'cuda' or 'cuda:N', not {name!r}."
        )
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise ValueError(
            f"A GPU was asked for ({name}), but PyTorch finds {torch.cuda.device_count()} CUDA "
            "devices here. Use the CPU, or install a CUDA build of PyTorch on a machine with a GPU."
        )
    return device
