"""The SVDD head: a differentiable sphere around certainty, as a plain torch module."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn

from teaser_torch.data.checks import check_integer
from teaser_torch.model.goals.evidence import one_earlier
from teaser_torch.model.goals.expectation import Expectation, chance_of_waiting
from teaser_torch.model.goals.outcome import harmonic_mean

_FIRST_RADIUS = 0.3  # wide enough that an untrained network's predictions feel the boundary
_PIVOT = 0.2  # the trend leaves the radius alone at this share of the series, where many stop
_CLOSED = 2  # taken off a score for each snapshot before the opening; no distance exceeds 1


def uncertainties(probabilities: Tensor, previous: Tensor) -> Tensor:
    """(..., 3): 1 - the top probability, 1 - the margin, 1 - that class's previous probability."""
    first, second = probabilities.topk(2).values.split(1, -1)
    label = probabilities.argmax(-1, keepdim=True)  # unlike `topk`, it breaks ties alike everywhere
    return 1 - torch.cat([first, first - second, previous.gather(-1, label)], -1)


def distances(uncertainty: Tensor, log_metric: Tensor) -> Tensor:
    """(..., snapshot, series) distances from certainty, for any (..., 3) metrics."""
    squares = log_metric.softmax(-1) @ uncertainty.square().flatten(0, 1).T
    return (squares + 1e-12).sqrt().unflatten(-1, uncertainty.shape[:2])


class SvddHead(nn.Module):
    """Scores whether to stop: it accepts a prediction whose uncertainties lie within a sphere.

    The radius is one shared value, a trend over time, and offsets by snapshot, by class and by
    both. The offsets learn where, and for which classes, waiting pays. Results have the dtype of
    the logits, and gradients reach both the logits and the head.

    Args:
        n_snapshots: the prefixes at which a series may stop.
        n_classes: at least 2.
        snapshots: the points in each snapshot, if they are not evenly spaced.

    Raises:
        ValueError: if a count is too small, or `snapshots` are not `n_snapshots` rising lengths.
    """

    ends: Tensor  # (snapshot,)
    opening: Tensor  # () the first snapshot that may accept

    def __init__(
        self, n_snapshots: int, n_classes: int, snapshots: Sequence[int] | None = None
    ) -> None:
        super().__init__()
        check_integer("n_snapshots", n_snapshots, 1)
        check_integer("n_classes", n_classes, 2)
        ends = list(range(1, n_snapshots + 1) if snapshots is None else map(int, snapshots))
        if len(ends) != n_snapshots or ends != sorted(set(ends)) or ends[0] < 1:
            raise ValueError(f"snapshots must be {n_snapshots} increasing lengths, not {ends}.")
        self.log_metric = nn.Parameter(torch.zeros(3))
        self.radius = nn.Parameter(torch.tensor(_FIRST_RADIUS))
        self.trend = nn.Parameter(torch.zeros(()))
        self.by_snapshot = nn.Parameter(torch.zeros(n_snapshots, 1))
        self.by_class = nn.Parameter(torch.zeros(1, n_classes))
        self.by_both = nn.Parameter(torch.zeros(n_snapshots, n_classes))
        self.register_buffer("ends", torch.tensor(ends), persistent=False)
        self.register_buffer("opening", torch.tensor(0))

    def forward(self, logits: Tensor) -> Tensor:
        """Score every prediction. A score depends on no later snapshot.

        Args:
            logits: (snapshot, series, class), for all of the head's snapshots.

        Returns:
            (snapshot, series) scores. A series stops at its first score of 0 or more.

        Raises:
            ValueError: if `logits` have another shape.
        """
        with torch.autocast(logits.device.type, enabled=False):
            probabilities = self._probabilities(logits)
            return self.judge(probabilities, one_earlier(probabilities)).to(logits.dtype)

    def loss(self, logits: Tensor, labels: Tensor, class_weight: Tensor | None = None) -> Tensor:
        """Minus the expected harmonic mean of accuracy and 1 - earliness, for a batch.

        Each snapshot stops with a chance that is a sigmoid of its score, and the last for certain.
        A stop is right with the probability that the logits give to the true class.

        Args:
            logits: (snapshot, series, class).
            labels: (series,) class numbers.
            class_weight: (class,) how much a series of each class counts.

        Returns:
            A scalar from -1 to 0, to minimise.

        Raises:
            ValueError: if `logits` or `labels` have another shape, or `labels` are floats.
        """
        if labels.shape != logits.shape[1:2] or labels.is_floating_point():
            raise ValueError(
                f"labels must be one class number for each series of the {tuple(logits.shape)} "
                f"(snapshot, series, class) logits, not {labels.dtype} of {tuple(labels.shape)}."
            )
        with torch.autocast(logits.device.type, enabled=False):
            probabilities, labels = self._probabilities(logits), labels.long()
            weights = torch.ones_like(probabilities[0, :, 0])
            if class_weight is not None:
                weights = weights * class_weight[labels].to(weights.dtype)
            right = probabilities.take_along_dim(labels[None, :, None], -1)
            elapsed = (self.ends.to(right.dtype) / self.ends[-1])[:, None, None].expand_as(right)
            expectation = Expectation(
                torch.cat([right, elapsed], -1),
                self.ends[:, None] == self.ends[-1],
                weights / weights.sum().clamp_min(1e-30),
            )
            waiting = chance_of_waiting(self.judge(probabilities, one_earlier(probabilities)))
            return -harmonic_mean(*expectation(waiting).unbind()).to(logits.dtype)

    def judge(
        self, probabilities: Tensor, previous: Tensor, snapshots: slice = slice(None)
    ) -> Tensor:
        """Score some of the snapshots, as a stream needs.

        Args:
            probabilities: (snapshot, series, class), at `snapshots`.
            previous: the same one snapshot earlier; uniform before the first.
            snapshots: which of the head's snapshots these are.

        Returns:
            (snapshot, series) scores, as `forward` gives them.
        """
        sphere = {name: p.to(probabilities.dtype) for name, p in self.named_parameters()}
        uncertainty = uncertainties(probabilities, previous)
        return self.scores_under(
            sphere | {"opening": self.opening}, probabilities, uncertainty, snapshots
        )

    def scores_under(
        self,
        sphere: Mapping[str, Tensor],
        probabilities: Tensor,
        uncertainty: Tensor,
        snapshots: slice = slice(None),
    ) -> Tensor:
        """Score with other values than the head's own, to fit several candidates at once.

        Args:
            sphere: the entries of `state_dict()`, which may share leading axes.
            probabilities, snapshots: as for `judge`.
            uncertainty: (snapshot, series, 3), from `uncertainties`.

        Returns:
            (..., snapshot, series) scores.
        """
        time = self.time(uncertainty.dtype)
        shared = sphere["radius"][..., None, None] + sphere["trend"][..., None, None] * time
        radii = shared + self.closure(sphere["opening"]) + sphere["by_snapshot"]
        radii = (radii + sphere["by_class"] + sphere["by_both"])[..., snapshots, :]
        expected_radius = torch.einsum("snc,...sc->...sn", probabilities, radii)
        return expected_radius - distances(uncertainty, sphere["log_metric"])

    def time(self, dtype: torch.dtype) -> Tensor:
        """(snapshot, 1), what the trend multiplies."""
        return self.ends[:, None].to(dtype) / self.ends[-1] - _PIVOT

    def closure(self, opening: Tensor) -> Tensor:
        """(..., snapshot, 1), what keeps the snapshots before each (...) opening from accepting."""
        position = torch.arange(len(self.ends), device=opening.device)[:, None]
        return (position - opening[..., None, None]).clamp_max(0) * _CLOSED

    def _probabilities(self, logits: Tensor) -> Tensor:
        """In float32 at least: half precision cannot hold a chance as small as a distance's."""
        if logits.ndim != 3 or logits.shape[::2] != self.by_both.shape:
            n_snapshots, n_classes = self.by_both.shape
            raise ValueError(
                f"logits must be (snapshot, series, class) = ({n_snapshots}, any, {n_classes}), "
                f"not {tuple(logits.shape)}."
            )
        return logits.to(torch.promote_types(logits.dtype, torch.float32)).softmax(-1)
