"""Working on several snapshots at once must decide as working on one at a time does."""

from copy import deepcopy

import pytest
import torch

from teaser_torch.model.progress import Progress


def states(model, points, chunk):
    """The state after each chunk. Every third series ends early, and the others never do."""
    progress, seen = Progress(model, len(points)), []
    counts = torch.randint(1, 49, (len(points),), generator=torch.manual_seed(0))
    for start in range(0, 48, chunk):
        new = (counts - start).clamp(0, chunk)
        some = points[..., start : start + chunk].clone()
        some.masked_fill_(torch.arange(some.shape[-1]) >= new[:, None, None], torch.nan)
        progress.append(progress.rows, some, new)
        progress.advance(progress.rows[(counts <= start + chunk) & (progress.rows % 3 == 0)])
        names = ("probabilities", "snapshot", "streak", "decided", "n_seen")
        seen.append({name: getattr(progress, name).clone() for name in names})
    return seen


@pytest.mark.parametrize("chunk", [5, 19, 48])
@pytest.mark.parametrize("streak", [1, 3])
def test_looking_ahead_changes_no_state(fitted, waves, streak, chunk):
    model = deepcopy(fitted("dilated_weasel", "svdd")._model)
    model.stopping.streak, points = torch.tensor(streak), torch.tensor(waves[2])[:, None]
    model.slaves.look_ahead = lambda *_: 4
    ahead = states(model, points, chunk)
    model.slaves.look_ahead = lambda *_: 1
    torch.testing.assert_close(ahead, states(model, points, chunk), atol=1e-4, rtol=0)
    assert 0 < ahead[-1]["decided"].sum() < len(points)


def test_a_series_keeps_its_last_probabilities_after_its_end(fitted, waves):
    model, points = fitted("dilated_weasel", "svdd")._model, torch.tensor(waves[2][:2])[:, None]
    points[0, :, 11:] = torch.nan  # within the second of snapshots 8 points apart
    changes = model.probabilities(points, torch.tensor([11, 48])).diff(dim=0).abs().sum(-1) > 0
    assert changes.T.tolist() == [[True] + 4 * [False], 5 * [True]]


def test_stopping_at_each_decision_gives_what_forward_defines(fitted, kind, waves):
    classifier, lengths = fitted(*kind), torch.randint(1, 49, (60,))
    points = torch.tensor(waves[2]).masked_fill(torch.arange(48) >= lengths[:, None], torch.nan)
    probabilities, snapshot = classifier._model(points[:, None], lengths)
    decisions = classifier.decide(points)
    assert decisions.n_seen.tolist() == lengths.minimum(8 * snapshot + 8).tolist()
    assert decisions.probabilities == pytest.approx(probabilities[snapshot, range(60)], abs=1e-3)
