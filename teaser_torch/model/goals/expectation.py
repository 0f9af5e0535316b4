"""What a stopping rule earns on average, if it stops by chance. That gives it a gradient."""

from torch import Tensor
from torch.nn.functional import logsigmoid, pad

SOFTNESS = 0.05  # the width of the sigmoid that turns a score into a chance of stopping


def chance_of_waiting(scores: Tensor) -> Tensor:
    """The chance that a series is not stopped by each of (..., snapshot, series) scores."""
    return logsigmoid(scores * (-1 / SOFTNESS)).cumsum(-2).exp()


class Expectation:
    """Weighted means of some values, each series' at the snapshot where it stops.

    That is the value at the first snapshot, plus each later change times the chance of waiting for
    it. So one product gives all the means.

    Args:
        values: (snapshot, series, kind).
        forced: (snapshot, series or 1), true where there is nothing left to wait for.
        weights: (..., series), which sum to 1.
    """

    def __init__(self, values: Tensor, forced: Tensor, weights: Tensor) -> None:
        changes = (values[1:] - values[:-1]) * ~forced[:-1, :, None]
        self.changes = pad(changes, (0, 0, 0, 0, 0, 1)).flatten(0, 1)
        self.at_first, self.weights = weights @ values[0], weights[..., None, :]

    def __call__(self, waiting: Tensor) -> Tensor:
        """The (..., kind) means, given (..., snapshot, series) chances of waiting, or booleans."""
        return (waiting * self.weights).flatten(-2) @ self.changes + self.at_first
