"""Keep a caller's torch modes away from the model's arithmetic."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from teaser_torch.ops.precision import full_precision


@contextmanager
def own_modes(device: torch.device, predicting: bool = False) -> Iterator[None]:
    """Full precision, and inference mode while `predicting`, where it makes operations cheaper."""
    with torch.inference_mode(predicting), torch.no_grad(), full_precision(device):
        yield


@contextmanager
def trainer_modes(device: torch.device) -> Iterator[None]:
    """Around a Trainer, whose steps may use TF32 for a network. Inference mode forbids training."""
    with torch.inference_mode(False), torch.no_grad(), torch.autocast(device.type, enabled=False):
        yield
