"""What every part of a model must know about the problem: its snapshots and its sizes."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from teaser_torch.ops.buffers import constant
from teaser_torch.ops.sizes import sizes_for

GIB = 2**30


@dataclass(frozen=True)
class Layout:
    """The fixed frame of a model.

    Attributes:
        snapshots: the number of points in each snapshot, increasing.
        normalize: "prefix" to ignore a series' level and scale, "none" to keep them.
        memory_gib: the budget from which every chunk size follows.
        channel_names: what the training series called their channels, if they did.
    """

    snapshots: tuple[int, ...]
    n_channels: int
    n_classes: int
    normalize: str
    memory_gib: float
    # Not in the repr, by which a checkpoint knows its model: names change no weight.
    channel_names: tuple[str, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.channel_names is not None:  # a model file gives a list
            object.__setattr__(self, "channel_names", tuple(self.channel_names))

    @property
    def n_snapshots(self) -> int:
        return len(self.snapshots)

    @property
    def horizon(self) -> int:
        """The last snapshot: no point after it is ever read."""
        return self.snapshots[-1]

    def ends(self, device: torch.device) -> Tensor:
        """The snapshots as a (snapshot,) tensor, which must not be changed."""
        return constant(self.snapshots, device)

    def batch_size(self, bytes_each: float) -> int:
        """How many items fit in a quarter of the budget; the rest is for temporaries."""
        return max(1, int(self.memory_gib * GIB / 4 / bytes_each))

    def room(self, device: torch.device) -> int:
        """The bytes for one piece of work: plenty on a GPU, what stays in cache on a CPU."""
        return min(self.batch_size(1), sizes_for(device).chunk_bytes)

    def chunk_size(self, bytes_each: float, device: torch.device) -> int:
        """How many items make such a piece."""
        return max(1, int(self.room(device) / bytes_each))
