"""What a model keeps to recognise its training data, which can prove nothing about new data."""

from typing import Any

import torch
from torch import Tensor

from teaser_torch.model.learned import Learned


class Seen(Learned):
    """Never the points themselves. All is empty in a detector, and in a model of format 1 or 2."""

    sketches: Tensor  # (series, projection), see `data.copies`
    scales: Tensor  # (2, channel, 1) with which they were made
    groups: Tensor  # (group,) hashes of the names that `fit` was given, if any

    def __init__(self) -> None:
        super().__init__("sketches", "scales", "groups")

    def write(self, arrays: list[Any], device: torch.device) -> None:
        self.sketches, self.scales, self.groups = (
            torch.as_tensor(a, device=device) for a in arrays
        )

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        super()._load_from_state_dict(self.state_dict(prefix=prefix) | state, prefix, *args)
