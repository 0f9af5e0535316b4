"""Scores from masters that never saw the series, for figures that do not flatter."""

import torch
from torch import Tensor

from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.settings import MasterSettings

_N_FOLDS = 5


def held_out_scores(
    master: MasterSettings, layout: Layout, evidence: Evidence, goal: Goal, like: Tensor | None
) -> Tensor:
    """(snapshot, series) scores, each from masters fitted to the other folds of the evidence.

    Args:
        like: the final masters' scores, if a threshold for those is to be chosen on the result.
    """
    device = evidence.labels.device
    draws, scores = Draws(0, device), torch.empty_like(evidence.elapsed)
    for held_out in evidence.targets.folds(draws, _N_FOLDS):
        if held_out.any():
            # A single group cannot be split, and is judged by its own masters.
            kept = evidence.subset((~held_out | held_out.all()).nonzero()[:, 0])
            masters = master.build(layout).to(device)
            masters.fit(kept, draws)
            masters.tune(kept, goal)
            own = masters(evidence.probabilities, evidence.previous)
            scores[:, held_out] = (own if like is None else on_scale_of(like, own))[:, held_out]
    return scores


def on_scale_of(like: Tensor, scores: Tensor) -> Tensor:
    """Rising values for (snapshot, series) `scores`, at which series wait as long as under `like`.

    Masters that were fitted apart may each have another zero, so one threshold would not suit all.
    """
    theirs, own = (x.cummax(0).values.flatten().sort().values for x in (like, scores))
    return theirs[torch.searchsorted(own, scores.contiguous())]
