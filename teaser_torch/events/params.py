"""The parameters of `EventDetector`. They load without torch, for `--help`."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from teaser_torch.model.slaves.settings import DilatedWeasel, SlaveSettings

if TYPE_CHECKING:
    import numpy as np
    import torch

_SLAVE = DilatedWeasel(n_extractors=16, word_length=5)  # words are one view among four


@dataclass(eq=False, repr=False)
class DetectorParams:
    """Gives the estimator its `__init__`. Its docstring explains each."""

    false_alarm_interval: float | str = 10_000
    _: KW_ONLY
    window: int | str | None = None
    stride: int | str | None = None
    n_snapshots: int = 10
    merge_gap: int | str = 0
    tolerance: int | str = 0
    slave: str | SlaveSettings = _SLAVE
    n_units: int | None = None
    weight_decay: float | None = None
    normalize: str = "none"
    memory_gib: float = 3.0
    device: str | torch.device = "auto"
    random_state: int | np.random.RandomState | None = 0
