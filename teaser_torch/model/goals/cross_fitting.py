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
    draws = Draws(0, device)
    held_out = evidence.targets.folds(draws, _N_FOLDS)
    held_out = held_out[held_out.any(1)]
    kept = ~held_out | held_out.all()  # a single group is judged by its own masters
    scores = master.build(layout).to(device).scores_by_fold(evidence, goal, kept, draws)
    scores = scores if like is None else on_scale_of(like, scores)
    return scores.take_along_dim(held_out.byte().argmax(0)[None, None], 0)[0].to(evidence.elapsed)


def on_scale_of(like: Tensor, scores: Tensor) -> Tensor:
    """Rising values for each fold's `scores`, at which series wait as long as under `like`.

    Masters that were fitted apart may each have another zero, so one threshold would not suit all.
    """
    theirs, own = (x.cummax(-2).values.flatten(-2).sort().values for x in (like, scores))
    return theirs[torch.searchsorted(own, scores.flatten(1).contiguous())].view_as(scores)
