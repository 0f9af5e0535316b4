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
    master: MasterSettings, layout: Layout, evidence: Evidence, goal: Goal
) -> Tensor:
    """(snapshot, series) scores, each from masters fitted to the other folds of the evidence."""
    device = evidence.labels.device
    draws, scores = Draws(0, device), torch.empty_like(evidence.elapsed)
    for held_out in evidence.targets.folds(draws, _N_FOLDS):
        if held_out.any():
            # A single group cannot be split, and is judged by its own masters.
            kept = evidence.subset((~held_out | held_out.all()).nonzero()[:, 0])
            masters = master.build(layout).to(device)
            masters.fit(kept, draws)
            masters.tune(kept, goal)
            scores[:, held_out] = masters(evidence.probabilities, evidence.previous)[:, held_out]
    return scores
