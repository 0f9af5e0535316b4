import pytest
import torch

from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout
from teaser_torch.model.words.dilated import PrefixWords
from teaser_torch.ops.signals import whole_table


def fitted(snapshots, lengths):
    words = PrefixWords(Layout(snapshots, 1, 2, "none", 1.0), 64, 6, 64)
    values = torch.randn(len(lengths), 1, snapshots[-1], dtype=torch.float64)
    words.fit(whole_table(values), lengths, Draws(0, values.device))
    return words


def places(words, lengths):
    return (drawn.flatten(0, 2) for drawn in words._draw_places(lengths, Draws(1, lengths.device)))


def test_a_very_early_first_snapshot_does_not_shorten_the_windows():
    lengths = torch.tensor([200] * 3)
    early, usual = (fitted((first, 100, 200), lengths) for first in (1, 4))
    assert early.span.tolist() == usual.span.tolist()


def test_each_stretch_between_snapshots_gives_as_many_windows():
    snapshots, lengths = (10, 20, 60, 200), torch.tensor([200] * 3)
    words = fitted(snapshots, lengths)
    words.span.fill_(1)
    _, time = places(words, lengths)
    shares = torch.bucketize(time.flatten(), torch.tensor(snapshots), right=True).bincount()
    assert (shares / time.numel()).tolist() == pytest.approx([0.25] * 4, abs=0.02)


@pytest.mark.parametrize("lengths", [[200, 3, 47, 120], [9, 1, 30]])
def test_windows_lie_within_their_series(lengths):
    lengths = torch.tensor(lengths)
    words = fitted((2, 4, 8, 30, 200), lengths)
    series, time = places(words, lengths)
    assert ((time >= 0) & (time < lengths[series])).all()
    assert (time + 1 >= words.span[:, None])[words.span <= lengths.max()].all()
