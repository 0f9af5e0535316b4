"""The base of every module whose tensors get their size from the training data."""

from typing import Any

import torch
from torch import nn


class Learned(nn.Module):
    """A module that learns buffers, and can load them whatever size they have come to."""

    def __init__(self, *buffers: str) -> None:
        super().__init__()
        for name in buffers:
            self.register_buffer(name, torch.empty(0, device="cpu"))

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        for name, current in self.named_buffers(recurse=False):
            if prefix + name in state:
                setattr(self, name, torch.empty_like(state[prefix + name], device=current.device))
        super()._load_from_state_dict(state, prefix, *args)
