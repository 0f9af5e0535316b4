"""Keep a caller's torch modes away from the model's arithmetic."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import torch

from teaser_torch.ops.precision import full_precision


@cache
def _prepare_for_forks() -> None:
    """OpenMP's threads do not survive a fork, and a child would wait for them for ever."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))


@contextmanager
def own_modes(device: torch.device, predicting: bool = False) -> Iterator[None]:
    """Full precision, and inference mode while `predicting`, where it makes operations cheaper."""
    _prepare_for_forks()
    with torch.inference_mode(predicting), torch.no_grad(), full_precision(device):
        yield


@contextmanager
def trainer_modes(device: torch.device) -> Iterator[None]:
    """Around a Trainer, whose steps may use TF32 for a network. Inference mode forbids training."""
    _prepare_for_forks()
    with torch.inference_mode(False), torch.no_grad(), torch.autocast(device.type, enabled=False):
        yield
