"""WEASEL's two supervised choices: Fourier terms by ANOVA, and words by chi-squared."""

import torch
from torch import Tensor

from teaser_torch.ops.sums import sum_by


def anova_f(values: Tensor, members: Tensor) -> Tensor:
    """The (snapshot, term) one-way F statistic; 0 for a term that does not vary.

    Args:
        values: (snapshot, term, sample).
        members: (snapshot, class, sample), one-hot labels; all zero for a sample to ignore.
    """
    members = members.to(values.dtype)
    valid, sizes = members.sum(1, keepdim=True), members.sum(-1)[:, None]
    n, n_groups = sizes.sum(-1), (sizes > 0).sum(-1)
    centred = (values - (values * valid).sum(-1, keepdim=True) / n.clamp_min(1)[..., None]) * valid
    total = centred.square().sum(-1)
    between = ((centred @ members.mT).square() / sizes.clamp_min(1)).sum(-1)
    within = (total - between).maximum(1e-12 * total)
    f = between / within * (n - n_groups).clamp_min(1) / (n_groups - 1).clamp_min(1)
    return torch.where(total > 1e-18 * n, f, 0)


def chi_squared(words: Tensor, series: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
    """The distinct words, sorted, and how unevenly the classes' series contain each.

    Args:
        words, series: (occurrence,) each word and the series it occurs in.
        labels: (series,).
    """
    n = len(labels)
    bits = max(n, int(labels.max())).bit_length()  # shifts are several times faster than division
    sorted_labels, by_class = labels.sort(stable=True)
    present = ((words << bits) + by_class.argsort().take(series)).sort().values.unique_consecutive()
    word, label = present >> bits, sorted_labels.take(present & 2**bits - 1)
    cell, observed = ((word << bits) + label).unique_consecutive(return_counts=True)
    distinct, position = (cell >> bits).unique_consecutive(return_inverse=True)

    # With E = total * share, sum((O - E)^2 / E) = sum(O^2 / share) / total - total.
    observed, share = observed.double(), labels.bincount().double().take(cell & 2**bits - 1) / n
    terms = torch.stack([observed, observed.square() / share], 1)
    total, weighted = sum_by(position, terms, len(distinct)).unbind(1)
    return distinct, weighted / total - total


def best_per_group(group: Tensor, score: Tensor, limit: int) -> Tensor:
    """A mask of each group's `limit` highest scores. `group` must be sorted."""
    order = score.argsort(descending=True, stable=True)
    order = order[group[order].argsort(stable=True)]
    return torch.zeros_like(group, dtype=torch.bool).scatter_(
        0, order, rank_in_group(group) < limit
    )


def rank_in_group(group: Tensor) -> Tensor:
    """0, 1, 2 ... within each run of a sorted tensor."""
    return torch.arange(len(group), device=group.device) - torch.searchsorted(group, group)
