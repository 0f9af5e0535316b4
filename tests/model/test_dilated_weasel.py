import numpy as np
import pytest
import torch
from scipy.fft import dct

from teaser_torch import DilatedWeasel
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.slaves.bag_learner import BatchFeatures, _standardisations
from teaser_torch.model.slaves.logistic import Standardisation
from teaser_torch.model.words.bags import accumulate
from teaser_torch.model.words.fourier import fourier_basis

LENGTHS = torch.tensor([30, 30, 17, 4, 23])


def prepared(normalize, n_channels, memory_gib=1.0):
    layout = Layout((5, 11, 20, 30), n_channels, 2, normalize, memory_gib)
    slaves = DilatedWeasel(n_extractors=16, word_length=4, max_taps=8).build(layout)
    values = torch.randn(5, n_channels, 30, dtype=torch.float64).cumsum(-1)
    slaves.prepare(values, LENGTHS, Draws(0, values.device))
    bags = slaves.blank(5, values)
    slaves.encode(values, LENGTHS, bags)
    return slaves, values, bags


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
    slaves, values, bags = prepared("prefix", 2)
    labels, draws = torch.tensor([0, 1, 0, 1, 1]), Draws(0, values.device)
    expected = slaves.fit(bags, LENGTHS, Targets.plain(labels, 2), draws, out_of_fold=False)
    memory = slaves.new_memory(5, values)
    logits = [slaves.advance(values, LENGTHS, torch.arange(5), s, memory) for s in range(4)]
    torch.testing.assert_close(torch.stack(logits).float(), expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize("n", [1, 2, 3, 7, 16, 21])
def test_accumulate_is_a_cumulative_sum(n):
    counts = torch.randint(9, (3, n, 4)).float()
    expected = counts.cumsum(1)
    accumulate(counts)
    assert torch.equal(counts, expected)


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
    slaves.counter.advance(values, lengths, torch.arange(1), slice(0, 2), memory, weight)
    spans = slaves.words.span.sort().values.tolist()
    assert memory[0][0].sum(1).tolist() == [sum(range(span, 20_001)) for span in spans]
    bags = slaves.blank(1, values)
    slaves.encode(values, lengths, bags)
    torch.testing.assert_close(bags.norm(dim=-1), torch.ones(1, 2))


def test_bands_spell_what_one_padded_product_would():
    layout = Layout((10, 300), 2, 2, "prefix", 1.0)
    slaves = DilatedWeasel(n_waves=0).build(layout)
    values, lengths = torch.randn(3, 2, 300).double(), torch.full((3,), 300)
    slaves.prepare(values, lengths, Draws(0, values.device))
    words, table, times = slaves.words, slaves.counter.whole_table(values), torch.arange(290, 300)
    rows = table[words.signal[..., None], (times - words.lag[..., None]).clamp_min(0)]
    letters = (words.filters.double() @ rows.flatten(2).double() > 0).view(-1, 6, 10, 3)
    expected = (letters * 2 ** torch.arange(6)[:, None, None]).sum(1)
    speller = words.speller(300)
    assert len(speller.bands) > 2
    assert torch.equal(speller.spell(table, times).long(), expected[speller.extractors])


@pytest.mark.parametrize("expert", [0, 1], ids=["words", "waves"])
def test_blocks_give_the_products_and_gradients_of_whole_rows(monkeypatch, expert):
    monkeypatch.setenv("TEASER_NATIVE", "off")
    slaves, values, bags = prepared("prefix", 2)
    centred = bags.split(slaves.widths, -1)
    standards = [Standardisation.centre(view) for view in centred]
    monkeypatch.setattr("teaser_torch.model.words.counting._CACHED_PAIRS", 3 * 8)
    features = BatchFeatures(slaves, standards, batch_size=8)
    assert len({block.snapshot for block in features.blocks}) > 1
    features.encode(values.flip(0), LENGTHS.flip(0))  # an earlier batch must leave no trace
    features.encode(values[:4], LENGTHS[:4])

    weight = torch.randn(4, 2, slaves.widths[expert], requires_grad=True)
    ours = features.weigh(expert, weight)
    plain = standards[expert].apply(weight, centred[expert][:4])
    torch.testing.assert_close(ours, plain, atol=1e-4, rtol=0)
    pull = torch.randn_like(plain)
    gradients = [torch.autograd.grad(products, weight, pull) for products in (ours, plain)]
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=0)


@pytest.mark.parametrize("n_distinct", [1, 5])
def test_standardising_in_parts_equals_standardising_all_at_once(n_distinct):
    slaves, values, bags = prepared("prefix", 2, memory_gib=1e-5)
    drawn = torch.randint(n_distinct, (37,))
    ours = _standardisations(slaves, values[drawn], LENGTHS[drawn])
    for standard, view in zip(ours, bags[drawn].split(slaves.widths, -1), strict=True):
        torch.testing.assert_close(vars(standard), vars(Standardisation.centre(view)))


def test_a_gpus_sizes_and_steps_give_the_same_bags(monkeypatch):
    monkeypatch.setenv("TEASER_NATIVE", "off")
    slaves, values, bags = prepared("prefix", 2)
    monkeypatch.setattr("teaser_torch.model.layout.CACHED_DEVICES", ())
    slaves.encode(values, LENGTHS, again := slaves.blank(5, values))
    torch.testing.assert_close(again, bags)
