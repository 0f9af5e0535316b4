"""ECTS (Xing, Pei and Yu 2012): 1-NN, which stops once the nearest series can be trusted."""

from collections.abc import Iterator

import torch
from torch import Tensor

from teaser_torch.baselines.neighbours import inverse_distance_logits
from teaser_torch.baselines.rivals.pointwise import (
    DistanceSlaves,
    SelfStoppingSlaves,
    refuse_too_much,
    squared_distances,
    verdict_logits,
)
from teaser_torch.baselines.rivals.settings import Ects
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.stages import tracked

_PAIR_COST = 200  # operations' worth of time for one point of one pair, over all rounds of merging


def nearest_at_each_length(points: Tensor, groups: Tensor, layout: Layout) -> Tensor:
    """(time, series): the nearest series of another group, by the points up to that time."""
    every = torch.arange(len(points), device=points.device)
    parts, nearest = every.split(layout.chunk_size(16 * points.numel(), points.device)), []
    for rows in tracked(parts, "neighbours"):
        distances = (points[rows, None] - points).square_().sum(-1).cumsum_(-1)
        distances.masked_fill_((groups[rows, None] == groups)[..., None], torch.inf)
        nearest.append(distances.argmin(1))
    return torch.cat(nearest).T.contiguous()


def single_link_rounds(distances: Tensor, labels: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """Merge mutually nearest clusters, for as long as that makes a cluster of one class.

    A cluster is named by its first series. Each round gives the (series,) cluster names, and a
    mask of the names whose clusters are new and of one class. `distances` is overwritten.
    """
    name = torch.arange(len(labels), device=labels.device)
    cluster, label, nearest = name, labels.clone(), distances.argmin(1)
    while True:
        apart = distances[name, nearest].isfinite()
        leads = apart & (nearest[nearest] == name) & (name < nearest)
        first, second = name[leads], nearest[leads]
        label[first] = torch.where(label[first] == label[second], label[first], -1)
        if not (pure := leads & (label >= 0)).any():
            return
        cluster = name.index_copy(0, second, first)[cluster]
        yield cluster, pure
        distances[first] = distances[first].minimum(distances[second])
        distances[:, first] = distances[:, first].minimum(distances[:, second])
        distances[second] = distances[:, second] = distances[first, first] = torch.inf
        changed = leads | torch.isin(nearest, torch.cat([first, second]))
        nearest[changed] = distances[changed].argmin(1)


def stable_from(nearest: Tensor, cluster: Tensor, counted: Tensor, closed: bool) -> Tensor:
    """For each cluster's name, the length from which its `counted` reverse neighbours are final.

    With `closed`, its members' nearest neighbours must also lie in it from that length on.
    """
    chosen, stable = cluster[nearest], torch.ones_like(cluster)
    next_length = torch.arange(2, len(nearest) + 2, device=nearest.device)[:, None]
    strays = next_length * ((chosen != chosen[-1]) & counted)
    stable.scatter_reduce_(0, chosen.flatten(), (strays * (chosen != cluster)).flatten(), "amax")
    stable.scatter_reduce_(0, chosen[-1], strays.amax(0), "amax")
    if closed:
        stable.scatter_reduce_(0, cluster, (next_length * (chosen != cluster)).amax(0), "amax")
    return stable.clamp_max(len(nearest))


class EctsSlaves(DistanceSlaves, SelfStoppingSlaves):
    """Sure once the prefix is as long as the nearest series' minimum prediction length."""

    labels: Tensor  # (reference,)
    trusted_from: Tensor  # (reference,) the minimum prediction length

    def __init__(self, settings: Ects, layout: Layout) -> None:
        super().__init__(layout, "points", "labels", "trusted_from")
        self.settings = settings

    def check_size(self, n_series: int) -> None:
        operations = n_series**2 * self.layout.horizon * self.layout.n_channels * _PAIR_COST
        refuse_too_much("ECTS", n_series, operations, "Fit a sample of the series")

    def fit_bytes(self, n_series: int) -> float:
        layout = self.layout
        per_series = 64 * layout.horizon * layout.n_channels + 40 * n_series
        return float(n_series * (per_series + 16 * layout.n_snapshots * layout.n_classes))

    def learn(self, points: Tensor, lengths: Tensor, targets: Targets, draws: Draws) -> None:
        labels, horizon = targets.labels, self.layout.horizon
        nearest = nearest_at_each_length(points, targets.groups, self.layout)
        counted = (labels[nearest[-1]] == labels) | (not self.settings.relaxed)
        least_support = self.settings.min_support * targets.counts[labels]

        def minimum_lengths(cluster: Tensor, eligible: Tensor, closed: bool) -> Tensor:
            """The (series,) lengths under one clustering, in which some names are `eligible`."""
            chosen, members = cluster[nearest[-1]], torch.ones_like(cluster)
            support = torch.zeros_like(cluster).index_add_(0, cluster, members)
            support.index_add_(0, chosen, (counted & (chosen != cluster)).long())
            eligible = eligible & (support > 1) & (support >= least_support)
            stable = stable_from(nearest, cluster, counted, closed)
            return torch.where(eligible, stable, horizon)[cluster]

        alone = torch.arange(len(labels), device=labels.device)
        trusted_from = minimum_lengths(alone, alone >= 0, closed=False)
        distances = squared_distances(points, points)
        distances.masked_fill_(targets.groups[:, None] == targets.groups, torch.inf)
        for cluster, pure in single_link_rounds(distances, labels):
            trusted_from = trusted_from.minimum(minimum_lengths(cluster, pure, closed=True))
        self.points, self.labels, self.trusted_from = points.contiguous(), labels, trusted_from

    def advance(
        self, values: Tensor, lengths: Tensor, rows: Tensor, snapshot: int, memory: list[Tensor]
    ) -> Tensor:
        distances = self.distances_so_far(values, lengths, rows, snapshot, memory)
        logits = inverse_distance_logits(distances, self.labels, self.layout.n_classes)
        nearest = distances.argmin(-1)
        # Where classes tie, the nearest series' own must win.
        logits.scatter_add_(1, self.labels[nearest, None], torch.full_like(logits[:, :1], 1e-9))
        sure = self.trusted_from[nearest] <= self.layout.snapshots[snapshot]
        return verdict_logits(logits.softmax(-1), sure)
