"""One temperature per snapshot, so that a probability means the same at every snapshot."""

import torch
from torch import Tensor

from teaser_torch.model.learned import Learned


class Calibration(Learned):
    sharpness: Tensor  # (snapshot, 1, 1), the inverse temperature

    def __init__(self, n_snapshots: int) -> None:
        super().__init__("sharpness")
        self.sharpness = torch.ones(n_snapshots, 1, 1, dtype=torch.float64, device="cpu")

    def fit(self, logits: Tensor, labels: Tensor, n_distinct: int) -> None:
        """Take each snapshot's posterior mean over a grid, given out-of-fold logits.

        Unlike the likeliest value, the mean stays finite when every prediction is correct.

        Args:
            logits: (snapshot, series, class).
        """
        posterior = sharpness_evidence(logits, labels, n_distinct).softmax(0)
        self.sharpness = (_log_grid(posterior) @ posterior).exp().double()[:, None, None]

    def forward(self, logits: Tensor, snapshots: slice = slice(None)) -> Tensor:
        """(snapshot, series, class) logits to probabilities."""
        return (logits * self.sharpness[snapshots]).softmax(-1)


def sharpness_evidence(logits: Tensor, labels: Tensor, n_distinct: int) -> Tensor:
    """The (candidate, snapshot) log-likelihood of the labels, counting each series once."""
    by_class = logits.float().mT.contiguous()
    truth = labels.expand(len(logits), 1, -1)
    scaled = (by_class * sharpness for sharpness in _log_grid(by_class).exp())
    return n_distinct * torch.stack(
        [x.log_softmax(1).gather(1, truth).mean((1, 2)) for x in scaled]
    )


def _log_grid(like: Tensor) -> Tensor:
    return torch.linspace(-3.5, 1.5, 21, dtype=like.dtype, device=like.device)
