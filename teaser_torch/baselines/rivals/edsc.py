"""EDSC (Xing, Pei, Yu and Wang 2011): the first shapelet that a series matches names its class."""

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from teaser_torch.baselines.rivals.pointwise import (
    SelfStoppingSlaves,
    new_points,
    read_prefixes,
    refuse_too_much,
    verdict_logits,
)
from teaser_torch.baselines.rivals.settings import Edsc
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.stages import tracked

_MOST_SAMPLED_LENGTHS = 64
_MATCH_COST = 50  # operations' worth of time for one candidate and window, beside the product


def best_matches(candidates: Tensor, windows: Tensor, whole: Tensor) -> tuple[Tensor, Tensor]:
    """The (candidate, series) least distance to any whole window, and where that window starts.

    Args:
        candidates: (candidate, point).
        windows: (series, start, point).
        whole: (series, start), false for a window that passes the series' end.
    """
    energy = torch.where(whole, windows.square().sum(-1), torch.inf).flatten()
    partial = torch.addmm(energy, candidates, windows.flatten(0, 1).T, alpha=-2)
    least, start = partial.unflatten(1, whole.shape).min(-1)
    return (least + candidates.square().sum(-1, keepdim=True)).clamp_min_(0).sqrt_(), start


def chebyshev_thresholds(distances: Tensor, others: Tensor, k: float) -> Tensor:
    """(candidate, 1): k deviations below the mean of the (candidate, series) `others`' distances.

    By Chebyshev's inequality, at most 1 / (1 + k^2) of such series come closer.
    """
    distances = torch.where(others & distances.isfinite(), distances, torch.nan)
    mean = distances.nanmean(-1, keepdim=True)
    deviation = (distances - mean).square().nanmean(-1, keepdim=True).sqrt()
    return (mean - k * deviation).nan_to_num(0)


class EdscSlaves(SelfStoppingSlaves):
    """Shapelets stand in order of utility. A series that matches none gets the class shares."""

    shapelets: Tensor  # (shapelet, time, channel), with zeros in front of the shorter ones
    widths: Tensor  # (shapelet,)
    thresholds: Tensor  # (shapelet,)
    labels: Tensor  # (shapelet,)
    shares: Tensor  # (class,)

    def __init__(self, settings: Edsc, layout: Layout) -> None:
        super().__init__(layout, "shapelets", "widths", "thresholds", "labels", "shares")
        self.settings = settings
        shortest = min(settings.min_length, layout.horizon)
        self.lengths = range(shortest, max(shortest, int(settings.max_length * layout.horizon)) + 1)

    def check_size(self, n_series: int) -> None:
        (lengths, share), layout = self._sampling(n_series), self.layout
        operations = share * sum(
            (n_series * (layout.horizon - width + 1)) ** 2
            * (width * layout.n_channels + _MATCH_COST)
            for width in lengths
        )
        refuse_too_much("EDSC", n_series, operations, "Lower the slave's max_candidates")

    def fit_bytes(self, n_series: int) -> float:
        layout, width = self.layout, self.lengths[-1]
        windows = 16 * (layout.horizon - width + 1) * width * layout.n_channels
        return float(n_series * (windows + 16 * layout.n_snapshots * layout.n_classes))

    def learn(self, points: Tensor, lengths: Tensor, targets: Targets, draws: Draws) -> None:
        """A greedy cover in order of utility keeps just the best shapelet that covers each series.

        So no ranking is held: each series has its best so far, as (utility, threshold, source
        series, start, width).
        """
        best, (widths, share) = points.new_zeros(5, len(points)), self._sampling(len(points))
        for width in tracked(widths, "shapelets"):
            windows = points.float().unfold(1, width, 1).flatten(2).contiguous()
            whole = torch.arange(windows.shape[1], device=points.device) + width <= lengths[:, None]
            places = (whole & (draws.uniform(*whole.shape) < share)).nonzero()
            size = max(64, self.layout.chunk_size(4 * whole.numel(), points.device))
            for part in places.split(size) if len(places) else ():
                found = self._best_covers(part, windows, whole, targets)
                best = torch.where(found[0] >= best[0], found, best)  # a longer one wins a tie
        self._adopt(best[:, best[0] > 0].unique(dim=1).flip(1), points, targets)

    def new_memory(self, n_series: int, like: Tensor) -> list[Tensor]:
        """For each class, whether it is that of the series' first match."""
        return [like.new_zeros(n_series, self.layout.n_classes, dtype=torch.bool)]

    def advance(
        self, values: Tensor, lengths: Tensor, rows: Tensor, snapshot: int, memory: list[Tensor]
    ) -> Tensor:
        new, unmatched = new_points(self.layout, snapshot), rows[~memory[0][rows].any(-1)]
        if len(self.labels) and len(unmatched):
            numbers = 3 * (new.stop - new.start) * (self.shapelets[0].numel() + len(self.labels))
            for part in unmatched.split(self.layout.batch_size(8 * numbers)):
                memory[0][part] = self._first_match(values[part], lengths[part], new)
        matched = memory[0][rows]
        sure = matched.any(-1)
        return verdict_logits(torch.where(sure[:, None], matched, self.shares), sure)

    def _sampling(self, n_series: int) -> tuple[range, float]:
        """The lengths to try, and the share of their subsequences."""
        lengths, limit = self.lengths, self.settings.max_candidates

        def count(lengths: range) -> int:
            return n_series * sum(self.layout.horizon - width + 1 for width in lengths)

        if limit is None or count(lengths) <= limit:
            return lengths, 1.0
        lengths = lengths[:: -(-len(lengths) // _MOST_SAMPLED_LENGTHS)]
        return lengths, min(1.0, limit / count(lengths))

    def _best_covers(
        self, places: Tensor, windows: Tensor, whole: Tensor, targets: Targets
    ) -> Tensor:
        """(5, series): of the candidates at (candidate, 2) `places`, the best that covers each."""
        source, start = places.T
        width, weights = self.layout.horizon - whole.shape[1] + 1, targets.weights
        distances, match = best_matches(windows[source, start], windows, whole)
        same_class = targets.labels[source, None] == targets.labels
        thresholds = chebyshev_thresholds(distances.double(), ~same_class, self.settings.k)
        matched = (distances <= thresholds) & (thresholds > 0)
        covered = matched & same_class

        precision = (covered * weights).sum(-1) / (matched * weights).sum(-1)
        recall = (covered * weights * (match + width).double() ** (-1 / self.settings.alpha)).sum(
            -1
        )
        utility = (2 * precision * recall / (precision + recall)).nan_to_num(0)
        highest, winner = (utility[:, None] * covered).max(0)
        place = places[winner].T.double()
        return torch.stack(
            [highest, thresholds[winner, 0], *place, torch.full_like(highest, width)]
        )

    def _adopt(self, chosen: Tensor, points: Tensor, targets: Targets) -> None:
        source, start, self.widths = chosen[2:].long()
        longest = int(pad(self.widths, (0, 1), value=1).max())
        time = torch.arange(longest, device=points.device) + (self.widths - longest)[:, None]
        shapelets = points[source[:, None], start[:, None] + time.clamp_min(0)]
        self.shapelets, self.widths = shapelets * (time >= 0)[..., None], self.widths.clone()
        self.thresholds, self.labels = chosen[1].clone(), targets.labels[source]
        self.shares = targets.shares.double()

    def _first_match(self, values: Tensor, lengths: Tensor, new: slice) -> Tensor:
        """(series, class), true for the first shapelet to match a window that ends in `new`."""
        longest = self.shapelets.shape[1]
        points = pad(read_prefixes(values, lengths, self.layout, new.stop), (0, 0, longest - 1, 0))
        windows = points[:, new.start :].unfold(1, longest, 1).mT.flatten(2)
        used = torch.arange(longest, 0, -1, device=values.device) <= self.widths[:, None]
        used = used[..., None].expand_as(self.shapelets).flatten(1).double()
        shapelets = self.shapelets.flatten(1)
        squares = windows.square() @ used.T - 2 * windows @ shapelets.T + shapelets.square().sum(-1)

        seen = torch.arange(new.start, new.stop, device=values.device)[:, None] + 1
        whole = (seen >= self.widths) & (seen <= lengths[:, None, None])
        found, first = (whole & (squares <= self.thresholds.square())).flatten(1).max(-1)
        label = self.labels[first % len(self.labels)]
        return one_hot(label, self.layout.n_classes).bool() & found[:, None]
