"""Each kernel against the tensor operations that define it, on seeded random problems."""

import numpy as np
import pytest
import torch

from teaser_torch import DilatedWeasel
from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout
from teaser_torch.native import library, operators
from teaser_torch.ops.bags import advance_bags, bags
from teaser_torch.ops.features import DenseFeatures
from teaser_torch.ops.sizes import chunks

SEEDS = range(12)
pytestmark = pytest.mark.skipif(library.library() is None, reason="needs the C library")


@pytest.fixture(params=library.INSTRUCTION_SETS)
def both(request, monkeypatch):
    """Gives what some work returns with one set of instructions, and with tensor operations."""
    setting = request.param.replace("avx512", "on")
    monkeypatch.setenv("TEASER_NATIVE", setting)
    if library.instruction_set() != request.param:
        pytest.skip(f"needs {request.param}")

    def run(work):
        ours = work()
        with monkeypatch.context() as patch:
            patch.setenv("TEASER_NATIVE", "off")
            return ours, work()

    return run


def dense(features, n_series, width):
    if width < 200:  # a series that is not finite then spoils no other
        return features.weigh(torch.eye(width).expand(features.n_snapshots, -1, -1)).permute(
            2, 0, 1
        )
    each_alone = torch.eye(max(2, n_series), n_series).expand(features.n_snapshots, -1, -1)
    return features.combine(each_alone, torch.zeros(len(each_alone), width)).transpose(0, 1)[
        :n_series
    ]


class Problem:
    """Prepared slaves with random weights, and series of unequal lengths and scales."""

    def __init__(self, seed):
        torch.manual_seed(seed)
        rng = np.random.default_rng(seed)
        horizon, n_channels = (1, 2, 9, 37, 64, 150)[seed % 6], (1, 3, 1, 7, 2)[seed % 5]
        ends = sorted({horizon, *rng.integers(1, horizon + 1, 6).tolist()})
        n_series, n_classes = (
            int(rng.choice([1, 7, 8, 19, 33])),
            (2, 3, 4, 5, 9, 12, 13, 26)[seed * 3 % 8],
        )
        layout = Layout(tuple(ends), n_channels, n_classes, str(rng.choice(["prefix", "none"])), 1)
        self.slaves = DilatedWeasel(
            n_extractors=int(rng.integers(1, 40)),
            word_length=(6, 4, 5, 7, 1, 9, 3)[seed % 7] if seed != 2 else 12,
            max_taps=int(rng.choice([2, 9, 64])),
            n_waves=int(rng.choice([1, 21, 64])),
        ).build(layout)
        sample = torch.randn(20, n_channels, horizon).double().cumsum(-1)
        self.slaves.prepare(sample, torch.full((20,), horizon), Draws(seed, sample.device))
        scales = torch.tensor(rng.choice([1, 1, 1, 0, 1e-25, 1e3], (n_series, 1, 1)))
        self.values = torch.randn(n_series, n_channels, horizon).double().cumsum(-1) * scales
        self.lengths = torch.tensor(rng.integers(1, 2 * horizon + 1, n_series)).clamp_max(horizon)
        self.values.masked_fill_(torch.arange(horizon) >= self.lengths[:, None, None], 1e9)
        self.slaves.logistic.weight = torch.randn(len(ends), n_classes, sum(self.slaves.widths))
        self.slaves.logistic.bias = torch.randn(len(ends), n_classes)

    def features(self):
        return self.slaves.features(self.values, self.lengths)

    def encoded(self):
        """Each expert's (series, snapshot, feature)."""
        return [
            dense(view, len(self.values), n)
            for view, n in zip(self.features(), self.slaves.widths, strict=True)
        ]

    def advanced(self, before_step=lambda step: None, start_over=False):
        """The logits of shuffled rows, of which some drop out at each step."""
        memory = [] if start_over else self.slaves.new_memory(len(self.values), self.values)
        rows, logits = torch.randperm(len(self.values), generator=torch.manual_seed(0)), []
        for step, at in enumerate(chunks(self.slaves.layout.n_snapshots, 1 + len(rows) % 3)):
            before_step(step)
            some = self.slaves.advance_through(self.values, self.lengths, rows, at, memory)
            logits.append(some.flatten(0, 1))
            rows = rows[: max(1, len(rows) - 3)]
        return torch.cat(logits)

    def products_and_gradients(self):
        weights, results = self.slaves.logistic.weight.split(self.slaves.widths, -1), []
        for features, view, weight in zip(self.features(), self.encoded(), weights, strict=True):
            products = features.weigh_centred(
                weight := weight.clone().requires_grad_(), view.mean(0) / 2
            )
            pull = torch.randn(products.shape, generator=torch.manual_seed(0))
            results += [products.detach(), *torch.autograd.grad(products, weight, pull)]
        return results

    def moments(self):
        gram = torch.empty(self.slaves.layout.n_snapshots, len(self.values), len(self.values))
        return self.features()[0].moments(gram), gram


@pytest.mark.parametrize("seed", SEEDS)
def test_bags_and_waves(both, seed):
    ours, tensors = both(Problem(seed).encoded)
    torch.testing.assert_close(ours[0], tensors[0], atol=1e-6, rtol=0)
    torch.testing.assert_close(ours[1], tensors[1], atol=2e-4, rtol=0)


def test_bags_of_huge_values(both):
    """Their waves are not compared: the rounding error of a summary is then many spreads wide."""
    problem = Problem(10)
    problem.values *= 1e25
    torch.testing.assert_close(*(words for words, _ in both(problem.encoded)), atol=1e-6, rtol=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_logits_snapshot_by_snapshot(both, seed):
    torch.testing.assert_close(*both(Problem(seed).advanced), atol=1e-3, rtol=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_starting_over_gives_the_logits_of_going_on(seed):
    problem = Problem(seed)
    torch.testing.assert_close(
        problem.advanced(start_over=True), problem.advanced(), atol=1e-3, rtol=0
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_products_and_gradients(both, seed):
    ours, tensors = both(Problem(seed).products_and_gradients)
    torch.testing.assert_close(ours[:2], tensors[:2], atol=2e-5, rtol=0)
    torch.testing.assert_close(ours[2:], tensors[2:], atol=1e-3, rtol=0)


@pytest.mark.parametrize("n_copies", [1, 3])
@pytest.mark.parametrize("seed", SEEDS)
def test_means_and_inner_products(both, seed, n_copies):
    problem = Problem(seed)
    problem.values = problem.values.repeat(n_copies, 1, 1)
    problem.lengths = problem.lengths.repeat(n_copies)
    torch.testing.assert_close(*both(problem.moments), atol=1e-5, rtol=0)


def test_many_classes_and_the_last_snapshot_alone(both, monkeypatch):
    monkeypatch.setattr("teaser_torch.ops.kernels.cpu._MOST_PRODUCTS", 1)
    problem = Problem(4)
    weight = torch.randn(101, problem.slaves.n_words)

    def products():
        view = problem.features()[0]
        return view.weigh(weight.expand(view.n_snapshots, -1, -1)), view.last().weigh(weight[None])

    torch.testing.assert_close(*both(products), atol=2e-5, rtol=0)


def test_words_that_would_outgrow_their_bags_give_way_to_them(both):
    slaves = DilatedWeasel(8, 2, n_waves=0).build(Layout((9, 70), 1, 2, "none", 1))
    values, lengths = torch.randn(37, 1, 70).double(), torch.randint(1, 71, (37,))
    slaves.prepare(values, lengths, Draws(0, values.device))
    ours, tensors = both(lambda: bags(values, lengths, slaves.words.extractors, (9, 70), 1_000))
    assert isinstance(ours, DenseFeatures)
    torch.testing.assert_close(dense(ours, 37, 32), dense(tensors, 37, 32), atol=1e-6, rtol=0)


@pytest.mark.parametrize("first", ["on", "off"])
def test_a_series_may_change_paths_on_its_way(monkeypatch, first):
    """As that of a pickled stream does, on another machine."""
    problem = Problem(4)
    monkeypatch.setenv("TEASER_NATIVE", first)
    expected = problem.advanced()
    mixed = problem.advanced(lambda s: monkeypatch.setenv("TEASER_NATIVE", ("on", "off")[s % 2]))
    torch.testing.assert_close(mixed, expected, atol=1e-3, rtol=0)


def test_no_bit_depends_on_the_number_of_threads():
    problem, before, results = Problem(5), torch.get_num_threads(), []
    problem.values, problem.lengths = problem.values.repeat(9, 1, 1), problem.lengths.repeat(9)
    weight = problem.slaves.logistic.weight[..., : problem.slaves.n_words].requires_grad_()
    try:
        for n_threads in (1, 3):
            torch.set_num_threads(n_threads)
            products = problem.features()[0].weigh_centred(weight, weight[:, 0].detach())
            gradient = torch.autograd.grad(products, weight, products)
            results.append([*problem.encoded(), *problem.moments(), products, *gradient])
    finally:
        torch.set_num_threads(before)
    torch.testing.assert_close(*results, atol=0, rtol=0)


@pytest.mark.parametrize("setting", ["on", "off"])
def test_an_empty_batch_has_a_gradient_of_zero(monkeypatch, setting):
    """A rank may get one."""
    problem = Problem(3)
    monkeypatch.setenv("TEASER_NATIVE", setting)
    problem.values, problem.lengths = problem.values[:0], problem.lengths[:0]
    weights = problem.slaves.logistic.weight.requires_grad_().split(problem.slaves.widths, -1)
    for features, weight in zip(problem.features(), weights, strict=True):
        products = features.weigh_centred(weight, weight[:, 0].detach())
        assert not torch.autograd.grad(products.sum(), weight)[0].any()


@pytest.mark.parametrize("extreme", [1e300, -1e39, 5e-324, torch.inf, torch.nan])
def test_a_series_beyond_float32_leaves_the_others_alone(both, extreme):
    problem = Problem(9)
    problem.values, problem.lengths = problem.values.repeat(2, 1, 1), problem.lengths.repeat(2)
    expected = [features[1:] for features in problem.encoded()]
    problem.values[0, :, ::3] = extreme
    for words, waves in both(problem.encoded):
        torch.testing.assert_close([words[1:], waves[1:]], expected, atol=2e-4, rtol=0)
        assert words.isfinite().all()


def test_counts_of_long_series_are_rounded_but_little(both):
    slaves = DilatedWeasel(2, 4, max_taps=2, n_waves=0).build(Layout((30_000,), 1, 2, "none", 1))
    values, lengths = torch.randn(1, 1, 30_000).double().cumsum(-1), torch.tensor([30_000])
    slaves.prepare(values, lengths, Draws(0, values.device))

    def counts():
        memory, weight = slaves.new_memory(1, values), torch.ones(1, 2, 32)
        rows, extractors = torch.arange(1), slaves.words.extractors
        advance_bags(values, lengths, rows, extractors, (0, 30_000), memory, weight, 2**24)
        return memory[0].double()

    torch.testing.assert_close(*both(counts), atol=0, rtol=1e-4)


@pytest.mark.parametrize("damaged", ["words.signal", "words.span", "waves.median"])
def test_a_damaged_model_raises_an_error(damaged):
    problem = Problem(3)
    module, name = damaged.split(".")
    module = getattr(problem.slaves, module)
    tensor = getattr(module, name)
    setattr(module, name, tensor[:, 1:] if tensor.is_floating_point() else tensor - 1_000)
    with pytest.raises(ValueError, match="The kernel"):
        problem.encoded()


def test_rows_out_of_range_raise_an_error():
    problem = Problem(3)
    values, lengths, slaves = problem.values, problem.lengths, problem.slaves
    memory, rows = slaves.new_memory(len(values), values), torch.tensor([len(values)])
    with pytest.raises(ValueError, match="out of range"):
        slaves.advance(values, lengths, rows, 0, memory)
    with pytest.raises(ValueError, match="out of range"):
        slaves.waves.advance(values, lengths, rows, slice(0, 1), memory[2:], torch.ones(1, 2, 2))


def test_an_operator_writes_only_what_its_schema_says():
    problem = Problem(3)
    arguments = (*problem.features()[0].source, *map(torch.zeros_like, problem.moments()))
    torch.library.opcheck(operators.bag_moments, arguments, test_utils="test_schema")


def test_values_may_lie_in_memory_in_any_order():
    problem = Problem(3)
    expected = problem.encoded()
    problem.values = problem.values.permute(2, 1, 0).contiguous().permute(2, 1, 0)
    torch.testing.assert_close(problem.encoded(), expected, atol=0, rtol=0)
