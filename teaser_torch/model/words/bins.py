"""Cuts that turn a Fourier term into one of 4 letters."""

import torch
from torch import Tensor
from torch.nn.functional import pad

N_LETTERS = 4
_TIE = 1e-6  # values closer than this differ by rounding alone, and no cut may part them


def information_gain_cuts(values: Tensor, members: Tensor) -> Tensor:
    """The split of highest information gain, then the best split of each side.

    Args:
        values: (snapshot, term, sample).
        members: (snapshot, class, sample), one-hot labels; all zero for a sample to ignore.

    Returns:
        (snapshot, term, 3) cuts; infinite where no split is possible.
    """
    ordered, order = torch.where(members.any(1, keepdim=True), values, torch.inf).sort()
    sorted_members = members[:, None].take_along_dim(order[:, :, None], -1)
    below = pad(sorted_members.cumsum(-1), (1, 0))  # (snapshot, term, class, position)
    candidates = _midpoints(ordered)
    first = torch.zeros_like(order[..., :1])
    last = first + values.shape[-1]
    middle = _best_split(below, candidates, first, last)
    lower = _best_split(below, candidates, first, middle)
    upper = _best_split(below, candidates, middle, last)
    return candidates.gather(-1, torch.cat([lower, middle, upper], -1))


def equal_depth_cuts(values: Tensor, valid: Tensor) -> Tensor:
    """(snapshot, term, 3) quartiles of (snapshot, term, sample) values, where they are `valid`."""
    ordered = torch.where(valid[:, None], values, torch.inf).sort().values
    quarters = torch.arange(1, N_LETTERS, device=values.device)
    ranks = valid.sum(-1)[:, None, None] * quarters // N_LETTERS
    return ordered.take_along_dim(ranks, -1) + _TIE


def spell(terms: Tensor, cuts: Tensor) -> Tensor:
    """(..., letter) terms and their (..., letter, 3) cuts to words, as numbers in base 4."""
    letters = sum(terms > cut for cut in cuts.unbind(-1))
    return (N_LETTERS ** torch.arange(terms.shape[-1], device=terms.device) * letters).sum(-1)


def _midpoints(ordered: Tensor) -> Tensor:
    """The cut that leaves p sorted values below it, for p = 0 to all; infinite if there is none."""
    between = (ordered[..., 1:] + ordered[..., :-1]) / 2
    return pad(torch.where(ordered.diff() > _TIE, between, torch.inf), (1, 1), value=torch.inf)


def _best_split(below: Tensor, candidates: Tensor, start: Tensor, stop: Tensor) -> Tensor:
    """The position between `start` and `stop` that leaves the least entropy; 0 if there is none."""
    left = below - below.take_along_dim(start[..., None], -1)
    right = below.take_along_dim(stop[..., None], -1) - below
    position = torch.arange(below.shape[-1], device=below.device)
    possible = candidates.isfinite() & (start < position) & (position < stop)
    remaining = _total_entropy(left) + _total_entropy(right)
    return torch.where(possible, remaining, torch.inf).argmin(-1, keepdim=True)


def _total_entropy(counts: Tensor) -> Tensor:
    """The number of samples times their entropy, from (..., class, position) counts."""
    counts = counts.clamp_min_(1e-30)
    total = counts.sum(-2)
    return total * total.log() - (counts * counts.log()).sum(-2)
