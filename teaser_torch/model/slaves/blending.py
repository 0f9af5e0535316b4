"""How far to trust each source of logits, judged by series that none of them has seen."""

import torch
from torch import Tensor

from teaser_torch.model.calibration import fitted_sharpness, log_likelihood, sharpness_evidence
from teaser_torch.model.goals.targets import Targets

_BORROWED_SHARES = (0.0, 0.15, 0.35, 0.6, 0.8, 1.0)
_SECOND_SHARES = (0.0, 0.15, 0.3, 0.45, 0.6, 0.75)
_RESHARPENING = (0.6, 0.8, 1.0, 1.25, 1.6)
_DECISIVE_SHARE = 0.3  # of the snapshots, over which their say in the blend falls by a factor e
UNJUDGED_SHARE = 0.35  # of the second expert, when no series could be held out


def borrowed_share(own: Tensor, borrowed: Tensor, targets: Targets) -> Tensor:
    """The (snapshot, 1, 1) weight of the last slave in each slave: its posterior mean.

    Where a pattern can occur at any time, the later parts of the training series are further
    examples of what a prefix may hold. Where series are aligned they mislead, and the share falls.

    Args:
        own, borrowed: (snapshot, series, class) logits, from each snapshot's own slave and from
            the last slave on the same bags.
    """
    blends = (own.lerp(borrowed, share) for share in _BORROWED_SHARES)
    evidence = torch.stack([sharpness_evidence(blend, targets).logsumexp(0) for blend in blends])
    return (own.new_tensor(_BORROWED_SHARES) @ evidence.softmax(0))[:, None, None]


def expert_weights(first: Tensor, second: Tensor, targets: Targets) -> Tensor:
    """The (expert, snapshot, 1, 1) weights under which two experts' logits are added.

    Each is calibrated, and one share for all snapshots then mixes them: its posterior mean, in
    which the early snapshots have most say. A share for each snapshot overfits small sets.
    """
    sharpness = torch.stack([fitted_sharpness(logits, targets) for logits in (first, second)])
    first, second = first * sharpness[0], second * sharpness[1]
    shares, factors = first.new_tensor(_SECOND_SHARES), first.new_tensor(_RESHARPENING)
    blends = (first.lerp(second, share) for share in _SECOND_SHARES)
    evidence = torch.stack(
        [log_likelihood(blend, factors, targets).logsumexp(0) for blend in blends]
    )
    position = torch.arange(len(first), device=first.device, dtype=first.dtype) / len(first)
    say = (-position / _DECISIVE_SHARE).softmax(0)
    share = shares @ (evidence @ say).softmax(0)
    weights = torch.stack([1 - share, share])[:, None, None, None] * sharpness
    return weights / weights.sum(0)  # calibration follows, on the grid that suits one expert
