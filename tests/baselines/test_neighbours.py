import numpy as np
import pytest
import torch

from teaser_torch import Boss, Dtw
from teaser_torch.baselines.paper.boss import boss_distance
from teaser_torch.baselines.paper.warping import warping_distance
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout


def textbook_dtw(a, b, radius):
    cost = np.full((len(a) + 1, len(b) + 1), np.inf)
    cost[0, 0] = 0
    for i, j in np.ndindex(len(a), len(b)):
        if abs(i - j) <= radius:
            before = min(cost[i, j], cost[i, j + 1], cost[i + 1, j])
            cost[i + 1, j + 1] = before + ((a[i] - b[j]) ** 2).sum()
    return cost[-1, -1]


@pytest.mark.parametrize("radii", [(0, 0, 0), (1, 1, 2), (0, 2, 3), (1, 6, 13)])
@pytest.mark.parametrize("n_channels", [1, 2])
def test_dtw_matches_the_textbook_recurrence(radii, n_channels):
    lengths = (1, 6, 13)
    queries, references = torch.randn(13, 3, n_channels, 2), torch.randn(13, 3, n_channels, 3)
    distances = warping_distance(queries, references, lengths, radii)
    for s, q, r in np.ndindex(3, 2, 3):
        a, b = queries[: lengths[s], s, :, q].numpy(), references[: lengths[s], s, :, r].numpy()
        assert distances[s, q, r] == pytest.approx(textbook_dtw(a, b, radii[s]), rel=1e-5)


def test_dtw_slaves_predict_the_nearest_other_z_normalised_snapshot():
    values, labels = torch.randn(9, 2, 20, dtype=torch.float64), torch.arange(9) % 3
    slaves = Dtw(band=0.2).build(Layout((10, 20), 2, 3, "prefix", 1.0))
    logits = slaves.fit(
        values, torch.full((9,), 20), Targets.plain(labels, 3), Draws(0, values.device), False
    )
    for snapshot, end in enumerate((10, 20)):
        z = [((x - x.mean(0)) / x.std(0)) for x in values[..., :end].mT.numpy()]
        distances = np.array([[textbook_dtw(a, b, end // 5) for b in z] for a in z])
        np.fill_diagonal(distances, np.inf)
        assert logits[snapshot].argmax(-1).tolist() == labels[distances.argmin(1)].tolist()


def test_the_boss_distance_skips_words_that_the_query_lacks():
    queries, references = torch.randint(3, (2, 4, 9)).double(), torch.randint(3, (2, 5, 9)).double()
    gaps = (queries[:, :, None] - references[:, None]) * (queries[:, :, None] > 0)
    assert torch.equal(boss_distance(queries, references), gaps.square().sum(-1))


def test_boss_recognises_its_training_series_without_counting_them_again(monkeypatch):
    values, labels = torch.randn(12, 1, 40, dtype=torch.float64), torch.arange(12) % 4
    lengths, layout = torch.full((12,), 40), Layout((25, 40), 1, 4, "prefix", 1.0)
    slaves, loaded = Boss(4).build(layout), Boss(4).build(layout)
    left_out = slaves.fit(values, lengths, Targets.plain(labels, 4), Draws(0, values.device), False)
    assert not torch.equal(left_out[1].argmax(-1), labels)
    loaded.load_state_dict(slaves.state_dict())
    for one in (slaves, loaded):
        monkeypatch.setattr(one, "values", None)
        assert torch.equal(one.advance(values, lengths, torch.arange(12), 1, []).argmax(-1), labels)
