import numpy as np
import pytest
import torch
from scipy.fft import dct

from teaser_torch import DilatedWeasel
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.slaves.bag_learner import _standardisations
from teaser_torch.model.slaves.logistic import Standardisation
from teaser_torch.model.words.fourier import fourier_basis
from teaser_torch.ops.bags import advance_bags
from teaser_torch.ops.features import DenseFeatures
from teaser_torch.ops.signals import whole_table
from teaser_torch.ops.spelling import spell

LENGTHS = torch.tensor([30, 30, 17, 4, 23])


def prepared(normalize, n_channels, memory_gib=1.0):
    layout = Layout((5, 11, 20, 30), n_channels, 2, normalize, memory_gib)
    slaves = DilatedWeasel(n_extractors=16, word_length=4, max_taps=8).build(layout)
    values = torch.randn(5, n_channels, 30, dtype=torch.float64).cumsum(-1)
    slaves.prepare(values, LENGTHS, Draws(0, values.device))
    return slaves, values, dense(slaves, values, LENGTHS)


def dense(slaves, values, lengths):
    """All experts' features side by side, as (series, snapshot, feature)."""
    each_alone = torch.eye(max(2, len(values)), len(values)).expand(
        slaves.layout.n_snapshots, -1, -1
    )
    views = zip(slaves.features(values, lengths), slaves.widths, strict=True)
    rows = [view.combine(each_alone, torch.zeros(len(each_alone), width)) for view, width in views]
    return torch.cat(rows, -1).transpose(0, 1)[: len(values)]


def naive_bag(words, prefix):
    """The bag of one (channel, time) prefix, window by window, from nothing but that prefix."""
    sources = np.concatenate([prefix, np.diff(prefix, prepend=prefix[:, :1])])
    filters = words.filters.view(words.n_extractors, words.word_length, -1).numpy()
    counts = np.zeros((words.n_extractors, 2**words.word_length))
    for extractor, span in enumerate(words.span.tolist()):
        group = extractor // words.group_size
        for end in range(span, prefix.shape[1] + 1):
            seen = sources[:, :end]
            now = np.concatenate([seen[:, -1], seen.mean(1), seen.std(1), [1]])
            source = seen[words.signal[group, -1]]
            taps = [source[-1 - lag] if lag < end else 0 for lag in words.lag[group, 2:].tolist()]
            letters = filters[extractor] @ [*now[words.signal[group, :2]], *taps] > 0
            counts[extractor, sum(2**i for i in np.flatnonzero(letters))] += end
    counts = counts[words.span.argsort(stable=True)]
    bag = np.sqrt(counts / counts.sum(1, keepdims=True).clip(1)).ravel()
    return bag / max(np.linalg.norm(bag), 1e-9)


@pytest.mark.parametrize(("normalize", "n_channels"), [("prefix", 1), ("none", 1), ("prefix", 3)])
def test_bags_equal_a_naive_loop_over_snapshots(normalize, n_channels):
    slaves, values, bags = prepared(normalize, n_channels)
    for series, length in enumerate(LENGTHS.tolist()):
        for snapshot, end in enumerate(slaves.layout.snapshots):
            expected = naive_bag(slaves.words, values[series, :, : min(end, length)].numpy())
            assert bags[series, snapshot, : slaves.n_words].numpy() == pytest.approx(
                expected, abs=1e-5
            )


def test_each_letter_reads_the_level_or_a_cosine_term_of_its_window():
    words = prepared("prefix", 1)[0].words
    dilation = words.lag[:, 3].repeat_interleave(words.group_size)
    filters = words.filters.view(words.n_extractors, words.word_length, -1)[..., 2:].numpy()
    for letters, width in zip(filters, ((words.span - 1) // dilation + 1).tolist(), strict=True):
        assert not letters[:, width:].any()
        frequencies = np.abs(dct(letters[:, :width])) > 1e-4
        assert frequencies.sum(1).tolist() == [1] * words.word_length


def test_a_tiny_budget_changes_no_bag():
    roomy = prepared("prefix", 1)[2]
    torch.manual_seed(0)
    slaves, _, frugal = prepared("prefix", 1, memory_gib=1e-5)
    assert torch.equal(frugal[..., : slaves.n_words], roomy[..., : slaves.n_words])
    torch.testing.assert_close(frugal, roomy)


def test_advancing_snapshot_by_snapshot_gives_the_training_logits():
    slaves, values, _ = prepared("prefix", 2)
    labels, draws = torch.tensor([0, 1, 0, 1, 1]), Draws(0, values.device)
    expected = slaves.fit(values, LENGTHS, Targets.plain(labels, 2), draws, out_of_fold=False)
    memory = slaves.new_memory(5, values)
    logits = [slaves.advance(values, LENGTHS, torch.arange(5), s, memory) for s in range(4)]
    torch.testing.assert_close(torch.stack(logits).float(), expected, atol=1e-3, rtol=0)
    torch.testing.assert_close(slaves(values, LENGTHS).float(), expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize("width", [2, 5, 8, 33])
def test_fourier_terms_match_numpy(width):
    window = np.random.default_rng(0).normal(size=width)
    spectrum = np.fft.rfft(window)[1:]
    expected = np.stack([spectrum.real, spectrum.imag], 1).ravel()[: width - 1]
    basis = fourier_basis(torch.tensor(width, dtype=torch.float64), width - 1, width)
    assert basis.numpy() @ window == pytest.approx(expected)


def test_counts_stay_exact_on_long_series(monkeypatch):
    """A constant series spells one word over and over, 200 million times by weight."""
    monkeypatch.setenv("TEASER_NATIVE", "off")
    layout = Layout((7_000, 20_000), 1, 2, "prefix", 1.0)
    slaves = DilatedWeasel(2, 1, max_taps=2, n_waves=0).build(layout)
    values, lengths = torch.zeros(1, 1, 20_000).double(), torch.tensor([20_000])
    slaves.prepare(values, lengths, Draws(0, values.device))
    memory, weight = slaves.new_memory(1, values), torch.ones(2, 2, 4)
    edges, extractors = (0, *layout.snapshots), slaves.words.extractors
    advance_bags(values, lengths, torch.arange(1), extractors, edges, memory, weight, 2**24)
    spans = slaves.words.span.sort().values.tolist()
    assert memory[0][0].sum(1).tolist() == [sum(range(span, 20_001)) for span in spans]
    torch.testing.assert_close(dense(slaves, values, lengths).norm(dim=-1), torch.ones(1, 2))


@pytest.mark.parametrize("word_length", [1, 6, 7, 8, 11])
def test_bands_spell_what_one_padded_product_would(word_length):
    layout = Layout((10, 300), 2, 2, "prefix", 1.0)
    slaves = DilatedWeasel(word_length=word_length, n_waves=0).build(layout)
    values, lengths = torch.randn(3, 2, 300).double(), torch.full((3,), 300)
    slaves.prepare(values, lengths, Draws(0, values.device))
    words, table, times = slaves.words, whole_table(values), torch.arange(290, 300)
    rows = table[words.signal[..., None], (times - words.lag[..., None]).clamp_min(0)]
    letters = (words.filters.double() @ rows.flatten(2).double() > 0).view(-1, word_length, 10, 3)
    expected = (letters * 2 ** torch.arange(word_length)[:, None, None]).sum(1)
    assert len(words.extractors.bands.filters) > 2
    spelt = spell(table, range(290, 300), words.extractors)
    assert torch.equal(spelt.long(), expected[words.span.argsort(stable=True)])


@pytest.mark.parametrize("n_classes", [2, 9], ids=["scaled by blocks", "scaled whole"])
@pytest.mark.parametrize("expert", [0, 1], ids=["words", "waves"])
def test_features_give_the_products_and_gradients_of_plain_rows(monkeypatch, expert, n_classes):
    monkeypatch.setenv("TEASER_NATIVE", "off")
    slaves, values, bags = prepared("prefix", 2)
    rows = bags.split(slaves.widths, -1)[expert].transpose(0, 1)
    features, mean = slaves.features(values, LENGTHS)[expert], rows.mean(1)
    weight = torch.randn(4, n_classes, slaves.widths[expert], requires_grad=True)
    ours, plain = features.weigh_centred(weight, mean), weight @ (rows - mean[:, None]).mT
    torch.testing.assert_close(ours, plain, atol=1e-4, rtol=0)
    pull = torch.randn_like(plain)
    gradients = [torch.autograd.grad(products, weight, pull) for products in (ours, plain)]
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=0)
    last = weight.detach()[-1:]
    torch.testing.assert_close(features.last().weigh(last), last @ rows[-1:].mT, atol=1e-4, rtol=0)


@pytest.mark.parametrize("n_distinct", [1, 5])
def test_standardising_in_parts_equals_standardising_all_at_once(n_distinct):
    slaves, values, bags = prepared("prefix", 2, memory_gib=1e-5)
    drawn = torch.randint(n_distinct, (37,))
    ours = _standardisations(slaves, values[drawn], LENGTHS[drawn], 16)
    for standard, view in zip(ours, bags[drawn].split(slaves.widths, -1), strict=True):
        at_once = Standardisation.measure(
            DenseFeatures(view.transpose(0, 1)), torch.empty(4, 37, 37)
        )
        torch.testing.assert_close(vars(standard), vars(at_once))
        assert standard.scale.any() == (n_distinct > 1)
