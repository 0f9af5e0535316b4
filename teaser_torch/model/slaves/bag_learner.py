"""The default slaves' objective in the primal, for more series than Gram matrices allow."""

import math
from abc import ABC
from typing import Any

import torch
from torch import Tensor, nn

from teaser_torch.model.buffers import large_zeros
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import chunks
from teaser_torch.model.slaves.base import Slaves
from teaser_torch.model.slaves.learner import BatchPlan, Learner
from teaser_torch.model.slaves.logistic import L2_FACTORS, Expert, Logistic, Standardisation
from teaser_torch.model.slaves.settings import DilatedWeasel
from teaser_torch.model.summaries.waves import SummaryWaves
from teaser_torch.model.words.counting import WordCounter
from teaser_torch.model.words.fused import Spelt
from teaser_torch.native.library import warn_if_missing

_BASE_BATCH = 128
BATCH_SIZES = {"cpu": _BASE_BATCH, "cuda": 1_024}  # a GPU would mostly wait on smaller ones
_SERIES_TO_SEE = 28_000
_MAX_EPOCHS = 30
_MIN_STEPS_PER_EPOCH = 16  # with fewer, small and ill-conditioned sets stay far from the optimum
_FEWEST_ENCODED = 16
_MIN_STEPS = 200  # a batch grows beyond the base only while the course keeps so many
# Each expert's rate and then the biases', at the base batch size. They grow with its root.
_RATES, _BIAS_RATE = (0.08, 0.3), 0.02


class BagSlaves(Slaves, ABC):
    """What the learner needs of the default slaves. `widths` are each expert's features."""

    settings: DilatedWeasel
    counter: WordCounter
    waves: SummaryWaves | None
    logistic: Logistic
    widths: list[int]


class BagLearner(Learner):
    """Each expert has its own weights and loss. Held-out series take the place of folds."""

    def __init__(self, slaves: BagSlaves, n_series: int, device: torch.device) -> None:
        super().__init__()
        self.owner = (slaves,)  # in a tuple, so that it does not become a submodule
        self.batch_plan = _batch_plan(slaves, n_series, device)
        shape = (slaves.layout.n_snapshots, slaves.layout.n_classes)
        zeros = torch.zeros((), dtype=torch.float32, device="cpu").new_zeros
        self.weights = nn.ParameterList(zeros(*shape, width) for width in slaves.widths)
        self.bias = nn.Parameter(zeros(len(slaves.widths), *shape))

    @property
    def slaves(self) -> BagSlaves:
        return self.owner[0]

    def start(self, values: Tensor, lengths: Tensor) -> None:
        slaves = self.slaves
        n_sampled = min(len(values), slaves.layout.batch_size(slaves.encoded_bytes))
        self.standards = _standardisations(slaves, values[:n_sampled], lengths[:n_sampled])
        if values.is_cpu:
            warn_if_missing()
        self.features = BatchFeatures(slaves, self.standards, self.batch_plan.batch_size)

    def optimizer(self, n_series: int, fused: bool) -> torch.optim.Optimizer:
        growth = math.sqrt(max(1, self.batch_plan.batch_size / _BASE_BATCH))
        decay = self.slaves.settings.l2 / n_series
        groups = [
            {"params": [weight], "lr": growth * rate, "weight_decay": factor * decay}
            for weight, rate, factor in zip(self.weights, _RATES, L2_FACTORS, strict=False)
        ]
        groups.append({"params": [self.bias], "lr": growth * _BIAS_RATE})
        return torch.optim.Adam(groups, betas=(0.6, 0.99), fused=fused)

    def forward(self, values: Tensor, lengths: Tensor) -> Tensor:
        """The experts stand one after the other on the snapshot axis."""
        self.features.encode(values, lengths)
        return self._logits().flatten(0, 1)

    def predict_held_out(self, values: Tensor, lengths: Tensor) -> Tensor:
        """Each expert's logits, and then those of the first one's last slave on the same bags."""
        self.features.encode(values, lengths)
        last_slave = self.weights[0][-1].expand_as(self.weights[0])
        return torch.cat([self._logits(), self.features.weigh(0, last_slave)[None]])

    def finish(self, held_out_logits: Tensor, targets: Targets | None) -> Tensor:
        del self.features
        *logits, borrowed = held_out_logits.mT
        weights = (weight.detach() for weight in self.weights)
        parts = zip(weights, self.bias.detach(), self.standards, logits, strict=True)
        return self.slaves.logistic.adopt([Expert(*part) for part in parts], borrowed, targets)

    def _logits(self) -> Tensor:
        products = [self.features.weigh(*numbered) for numbered in enumerate(self.weights)]
        return torch.stack(products) + self.bias[..., None]


def _standardisations(slaves: BagSlaves, values: Tensor, lengths: Tensor) -> list[Standardisation]:
    """What `Standardisation.centre` gives for each expert, with few series encoded at a time.

    Features are measured from the first series', so that equal series have no spread at all.
    """
    size = max(_FEWEST_ENCODED, slaves.layout.chunk_size(slaves.encoded_bytes, values.device))
    room = slaves.blank(min(size, len(values)), values)
    sums, squares = torch.zeros_like(room[0]), room.new_zeros(len(slaves.widths), room.shape[1])
    for part in chunks(len(values), size):
        encoded = room[: part.stop - part.start].zero_()
        slaves.encode(values[part], lengths[part], encoded)
        if not part.start:
            first = encoded[0].clone()
        sums += encoded.sub_(first).sum(0)
        for square, view in zip(squares, encoded.split(slaves.widths, -1), strict=True):
            square += torch.linalg.vector_norm(view, dim=-1).square().sum(0)
    offsets, standards = (sums / len(values)).split(slaves.widths, -1), []
    for start, offset, square in zip(first.split(slaves.widths, -1), offsets, squares, strict=True):
        mean, spread = start + offset, square / len(values) - offset.square().sum(-1)
        varies = spread > 1e-8 * mean.square().sum(-1)
        standards.append(Standardisation(mean, torch.where(varies, spread.rsqrt(), 0)))
    return standards


def _batch_plan(slaves: BagSlaves, n_series: int, device: torch.device) -> BatchPlan:
    n_epochs = min(_MAX_EPOCHS, math.ceil(_SERIES_TO_SEE / n_series))
    roomy = max(_BASE_BATCH, n_epochs * n_series // _MIN_STEPS)
    spelt_bytes = 2 * slaves.counter.words.n_extractors * slaves.layout.horizon
    batch_size = min(
        BATCH_SIZES[device.type],
        roomy,
        slaves.layout.batch_size(max(slaves.series_bytes, spelt_bytes / 2)),
        max(8, n_series // _MIN_STEPS_PER_EPOCH),
    )
    # The weights, their gradient, Adam's two moments, and the copies made in finishing.
    weights = 7.0 * slaves.layout.n_classes * slaves.encoded_bytes
    batch = max(batch_size, _FEWEST_ENCODED) * max(slaves.encoded_bytes, spelt_bytes)
    return BatchPlan(batch_size, n_epochs, weights + batch)


class BatchFeatures:
    """Each expert's features lie in blocks of columns, which are (snapshot, series, feature).

    A block of words has its own stretch of memory, which a CPU fills twice as fast as a part of
    each long row. It leaves out the first snapshots, at which its extractors have no word yet.
    The C kernels need no such blocks: they keep the batch's words, and count them when asked.
    """

    def __init__(
        self, slaves: BagSlaves, standards: list[Standardisation], batch_size: int
    ) -> None:
        self.slaves, self.standards = slaves, standards
        self.shifts, self.n_series = [-standard.mean for standard in standards], 0
        device, n_snapshots = self.shifts[0].device, slaves.layout.n_snapshots
        self.fused = slaves.counter.fused(device)
        self.spelt: Spelt | None = None
        self.blocks = [] if self.fused else slaves.counter.blocks(batch_size, device)

        def room(first_snapshot: int, width: int) -> Tensor:
            shape = (n_snapshots - first_snapshot, batch_size, width)
            return large_zeros(shape, torch.float32, device)

        words = [room(b.snapshot, b.columns.stop - b.columns.start) for b in self.blocks]
        self.rooms = [words, *([room(0, width)] for width in slaves.widths[1:])]

    def encode(self, values: Tensor, lengths: Tensor) -> None:
        """Take the place of the previous batch."""
        self.n_series, slaves = len(values), self.slaves
        with torch.autocast(values.device.type, enabled=False):  # half precision flips letters
            if self.fused:
                self.spelt = None  # its memory serves the new words
                self.spelt = self.fused.spell(values, lengths)
            else:
                bags = self._of(0)
                slaves.counter.encode_blocks(values, lengths, self.blocks, self.shifts[0], bags)
            if slaves.waves:
                slaves.waves.encode(values, lengths, self._of(1)[0].transpose(0, 1), self.shifts[1])

    def weigh(self, expert: int, weight: Tensor) -> Tensor:
        """(snapshot, class, feature) weights on an expert's features: (snapshot, class, series)."""
        with torch.autocast(weight.device.type, enabled=False):
            if self.spelt and expert == 0:
                products = self.spelt.weigh(weight, self.shifts[0])
            else:
                products = _BlockProduct.apply(weight, self._of(expert))
        return products * self.standards[expert].scale[:, None, None]

    def _of(self, expert: int) -> list[Tensor]:
        return [room[:, : self.n_series] for room in self.rooms[expert]]


class _BlockProduct(torch.autograd.Function):
    """weight @ features.mT, block by block. Autograd would copy each block's gradient twice."""

    @staticmethod
    def forward(ctx: Any, weight: Tensor, blocks: list[Tensor]) -> Tensor:
        ctx.save_for_backward(weight, *blocks)
        products = weight.new_zeros(*weight.shape[:2], blocks[0].shape[1])
        for block, its_weight in zip(blocks, _split_like(blocks, weight), strict=True):
            products[-len(block) :].baddbmm_(its_weight, block.mT)
        return products

    @staticmethod
    def backward(ctx: Any, of_products: Tensor) -> tuple[Tensor, None]:
        weight, *blocks = ctx.saved_tensors
        gradient = large_zeros(weight.shape, weight.dtype, weight.device)
        for block, its_gradient in zip(blocks, _split_like(blocks, gradient), strict=True):
            its_gradient.copy_(of_products[-len(block) :] @ block)
        return gradient, None


def _split_like(blocks: list[Tensor], weight: Tensor) -> list[Tensor]:
    """Views of (snapshot, class, feature) weights, on each block's snapshots and columns."""
    parts = weight.split([block.shape[-1] for block in blocks], -1)
    return [part[-len(block) :] for block, part in zip(blocks, parts, strict=True)]
