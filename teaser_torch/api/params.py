"""The parameters of `TeaserClassifier`. They load without torch, for `--help`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

from teaser_torch.model.masters.settings import MasterSettings
from teaser_torch.model.slaves.settings import SlaveSettings

if TYPE_CHECKING:
    import numpy as np
    import torch


@dataclass(eq=False, repr=False)
class ClassifierParams:
    """Gives the estimator its `__init__`. Its docstring explains each."""

    n_snapshots: int | str = "auto"
    _: KW_ONLY
    interval: int | None = None
    snapshots: Sequence[int] | None = None
    deadline: float | None = None
    slave: str | SlaveSettings = "dilated_weasel"
    master: str | MasterSettings = "svdd"
    normalize: str = "prefix"
    min_accuracy: float | None = None
    max_earliness: float | None = None
    delay_cost: float | Sequence[tuple[float | str, float]] | None = None
    error_cost: Mapping[Any, float | Mapping[Any, float]] | None = None
    min_recall: float | Mapping[Any, float] | None = None
    class_weight: str | Mapping[Any, float] | None = None
    memory_gib: float = 3.0
    device: str | torch.device = "auto"
    random_state: int | np.random.RandomState | None = 0
