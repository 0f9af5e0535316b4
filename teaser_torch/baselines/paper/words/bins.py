"""Cuts that turn a Fourier term into one of 4 letters."""

import torch
from torch import Tensor
from torch.nn.functional import pad

N_LETTERS = 4
_TIE = 1e-6  # values closer than this differ by rounding alone, and no cut may part them
_UNITS = 2**24  # to a nat. Entropies are whole numbers, so that no order of summing breaks a tie


def information_gain_cuts(values: Tensor, members: Tensor) -> Tensor:
    """The split of highest information gain, then the best split of each side.

    Args:
        values: (snapshot, term, sample).
        members: (snapshot, class, sample), one-hot labels; all zero for a sample to ignore.

    Returns:
        (snapshot, term, 3) cuts; infinite where no split gains anything.
    """
    n_classes = members.shape[1]
    valid, labels = members.max(1, keepdim=True)
    ordered, order = torch.where(valid > 0, values, torch.inf).sort()
    labels = torch.where(valid > 0, labels, n_classes).expand_as(order).gather(-1, order)
    candidates = _midpoints(ordered)
    ignored = (labels == n_classes).long()
    middle = _best_cut(candidates, _gains(ignored, labels, n_classes))
    above = (ordered > middle).long()
    gains = _gains(above + 2 * ignored, labels, n_classes)
    lower = _best_cut(candidates, gains * (1 - above))
    upper = _best_cut(candidates, gains * above)
    return torch.cat([lower, middle, upper], -1)


def equal_depth_cuts(values: Tensor, valid: Tensor) -> Tensor:
    """(snapshot, term, 3) quartiles of (snapshot, term, sample) values, where they are `valid`."""
    ordered = torch.where(valid[:, None], values, torch.inf).sort().values
    quarters = torch.arange(1, N_LETTERS, device=values.device)
    ranks = valid.sum(-1)[:, None, None] * quarters // N_LETTERS
    return ordered.take_along_dim(ranks, -1) + _TIE


def spell(terms: Tensor, cuts: Tensor) -> Tensor:
    """(snapshot, window) words, as numbers in base 4.

    Args:
        terms: (snapshot, letter, window).
        cuts: (snapshot, letter, 3).
    """
    letters = torch.zeros_like(terms, dtype=torch.uint8)
    for cut in cuts.split(1, -1):
        letters += (terms > cut).view(torch.uint8)
    places = N_LETTERS ** torch.arange(terms.shape[1], device=terms.device, dtype=torch.float32)
    return (places[None] @ letters.float())[:, 0].long()  # float32 holds 12 letters exactly


def _midpoints(ordered: Tensor) -> Tensor:
    """The cut between each sorted value and the next; infinite if there is none."""
    between = (ordered[..., 1:] + ordered[..., :-1]) / 2
    return pad(torch.where(ordered.diff() > _TIE, between, torch.inf), (0, 1), value=torch.inf)


def _best_cut(candidates: Tensor, gains: Tensor) -> Tensor:
    gain, position = (gains * (candidates < torch.inf)).max(-1, keepdim=True)
    return torch.where(gain > 0, candidates.gather(-1, position), torch.inf)


def _gains(side: Tensor, labels: Tensor, n_classes: int) -> Tensor:
    """What a cut after each sorted sample gains, within the run of samples that share its `side`.

    With f(n) = n log n, n samples have a total entropy of f(n) minus the sum of f over their
    classes' counts. Moving a cut past one sample changes two counts on each hand, so the gains are
    a running sum, at a cost that does not grow with the number of classes.
    """
    count = torch.arange(side.shape[-1] + 1, device=side.device, dtype=torch.float64)
    growth = (count.xlogy(count) * _UNITS).round().long().diff()  # f(n + 1) - f(n)
    position = torch.arange(side.shape[-1], device=side.device).expand_as(side)

    def change(group: Tensor, place: Tensor, n_groups: int) -> Tensor:
        """Of f(left) + f(right) for each sample's group; `place` is its position by group."""
        sizes = group.new_zeros(*group.shape[:-1], n_groups)
        stops = sizes.scatter_add_(-1, group, torch.ones_like(group)).cumsum(-1)
        before, after = place - (stops - sizes).gather(-1, group), stops.gather(-1, group) - place
        return growth.take(before) - growth.take(after - 1)

    cell = side * (n_classes + 1) + labels
    by_cell = torch.empty_like(cell).scatter_(-1, cell.argsort(stable=True), position)
    return (change(cell, by_cell, 4 * (n_classes + 1)) - change(side, position, 4)).cumsum(-1)
