"""How much work suits a device at once."""

from dataclasses import dataclass

import torch

from teaser_torch.ops.dispatch import operator


@dataclass(frozen=True)
class Sizes:
    """A CPU wants pieces that stay in its cache. A GPU would mostly wait on such small ones.

    Attributes:
        chunk_bytes: the temporaries of one piece of work.
        training_batch, predicted_batch: the most series in a step, and in a part of a prediction.
        work_per_call: the rows by points by features that outweigh the overhead of a call.
        least_ahead: the fewest snapshots in a call, which also reads and writes all counts.
        most_respelt: the points that can be spelt again in less time than storing counts takes.
    """

    chunk_bytes: int
    training_batch: int
    predicted_batch: int
    work_per_call: float
    least_ahead: int
    most_respelt: int = -1


SIZES = {
    "cpu": Sizes(16 * 2**20, 256, 1_024, work_per_call=1e7, least_ahead=2),
    "cuda": Sizes(512 * 2**20, 1_024, 65_536, work_per_call=1e9, least_ahead=4),
}


@operator
def sizes_for(device: torch.device) -> Sizes:
    """Those of the tensor operations. Kernels may have their own."""
    return SIZES[device.type]


def chunks(total: int, size: float) -> list[slice]:
    """Cut range(total) into slices of at most `size`, and at least 1."""
    step = max(1, int(size))
    return [slice(start, min(start + step, total)) for start in range(0, total, step)]
