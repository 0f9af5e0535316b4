"""The default slaves' objective in the primal, for more series than Gram matrices allow."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize

from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.slaves.base import Slaves
from teaser_torch.model.slaves.blending import Blend
from teaser_torch.model.slaves.learner import BatchPlan, Learner
from teaser_torch.model.slaves.logistic import L2_FACTORS, Expert, Logistic, Standardisation, mixed
from teaser_torch.model.slaves.settings import DilatedWeasel
from teaser_torch.model.words.dilated import DilatedWords
from teaser_torch.ops.dispatch import warn_if_slow
from teaser_torch.ops.features import Features
from teaser_torch.ops.precision import full_precision
from teaser_torch.ops.sizes import chunks

_BASE_BATCH = 128
_MAX_EPOCHS = 30
_MIN_STEPS_PER_EPOCH = 16  # with fewer, small and ill-conditioned sets stay far from the optimum
_FEWEST_MEASURED, _MOST_MEASURED = 16, 64  # series at once, whose inner products are all taken
# Each expert's rate and then the biases', at the base batch size. They grow with its root.
_RATES, _BIAS_RATE = (0.08, 0.3), 0.02
_MIXING_RATE, _FIRST_MIXING = 0.03, 0.3  # the second is the length of each class's random row


class BagSlaves(Slaves, ABC):
    """What the learner needs of the default slaves. `widths` are each expert's features."""

    settings: DilatedWeasel
    words: DilatedWords
    logistic: Logistic
    widths: list[int]

    @abstractmethod
    def features(self, values: Tensor, lengths: Tensor) -> list[Features]:
        """Each expert's, for whole series."""


class BagLearner(Learner):
    """Each expert has its own weights and loss. Held-out series take the place of folds."""

    can_average = True
    series_to_see = 28_000  # unless the settings give the epochs
    min_steps = 200  # a batch grows beyond the base only while the course keeps so many

    def __init__(self, slaves: BagSlaves, n_series: int, roomiest_batch: int, seed: int) -> None:
        super().__init__()
        self.owner, self.seed = (slaves,), seed  # in a tuple, so that it is no submodule
        n_classes = slaves.layout.n_classes
        self.rank = min(n_classes, slaves.settings.max_rank or n_classes)
        self.batch_plan = self.plan(n_series, roomiest_batch)

    def plan(self, n_series: int, roomiest_batch: int) -> BatchPlan:
        slaves, settings, layout = self.slaves, self.slaves.settings, self.slaves.layout
        n_epochs = settings.max_epochs or min(_MAX_EPOCHS, math.ceil(self.series_to_see / n_series))
        spelt_bytes = 2 * slaves.words.n_extractors * layout.horizon
        batch_size = settings.batch_size or min(
            roomiest_batch,
            max(_BASE_BATCH, n_epochs * n_series // self.min_steps),
            layout.batch_size(max(slaves.series_bytes, spelt_bytes / 2)),
            max(8, n_series // _MIN_STEPS_PER_EPOCH),
        )
        # The weights, their gradient, Adam's two moments, and the copies made in finishing.
        n_bytes = (7.0 * self.rank + _FEWEST_MEASURED) * slaves.feature_bytes
        return BatchPlan(
            min(batch_size, n_series),
            n_epochs,
            n_bytes,
            slaves.feature_bytes,
            may_extend=not settings.max_epochs,
            may_alter=True,
        )

    def allocate(self, resumed: Mapping[str, Tensor]) -> None:
        layout, widths = self.slaves.layout, self.slaves.widths
        rank = resumed["weights.0"].shape[1] if "weights.0" in resumed else self.rank
        zeros = torch.zeros((), dtype=torch.float32, device="cpu").new_zeros
        widths = widths * self.batch_plan.n_members  # their experts stand one after the other
        self.weights = nn.ParameterList(zeros(layout.n_snapshots, rank, width) for width in widths)
        self.bias = nn.Parameter(zeros(len(widths), layout.n_snapshots, layout.n_classes))
        self.mixing = zeros(0)
        if rank < layout.n_classes:
            drawn = zeros(layout.n_classes, rank).normal_(
                generator=torch.Generator().manual_seed(self.seed)
            )
            self.mixing = nn.Parameter(normalize(drawn) * _FIRST_MIXING)

    @property
    def slaves(self) -> BagSlaves:
        return self.owner[0]

    def forward(self, values: Tensor, lengths: Tensor, member: int) -> Tensor:
        """The experts stand one after the other on the snapshot axis."""
        with full_precision(values.device):
            return self._logits(self.slaves.features(values, lengths), member).flatten(0, 1)

    def start(self, values: Tensor, lengths: Tensor) -> None:
        warn_if_slow(values.device)
        slaves = self.slaves
        n_sampled = min(len(values), slaves.layout.batch_size(slaves.feature_bytes))
        size = min(_MOST_MEASURED, max(_FEWEST_MEASURED, self.batch_plan.batch_size))
        self.standards = _standardisations(slaves, values[:n_sampled], lengths[:n_sampled], size)

    def optimizer(self, n_series: int, fused: bool) -> torch.optim.Optimizer:
        settings = self.slaves.settings
        growth = math.sqrt(max(1, self.batch_plan.batch_size / _BASE_BATCH))
        if settings.learning_rate is not None:
            growth = settings.learning_rate / _RATES[0]
        decay = settings.l2 / n_series
        groups = [
            {"params": weights, "lr": growth * rate, "weight_decay": factor * decay}
            for weights, rate, factor in zip(self._by_expert(), _RATES, L2_FACTORS, strict=False)
        ]
        groups.append({"params": [self.bias], "lr": growth * _BIAS_RATE})
        if len(self.mixing):
            groups.append({"params": [self.mixing], "lr": growth * _MIXING_RATE})
        return torch.optim.Adam(groups, betas=(0.6, 0.99), fused=fused)

    def predict_held_out(self, values: Tensor, lengths: Tensor, member: int) -> Tensor:
        """Each expert's logits, and then those of the first one's last slave on the same bags."""
        with full_precision(values.device):
            features = self.slaves.features(values, lengths)
            borrowed = self.standards[0].weigh(features[0], self._by_expert()[0][member][-1])
            return torch.cat([self._logits(features, member), mixed(self.mixing, borrowed)[None]])

    def finish(self, held_out_logits: Tensor, targets: Targets | None) -> Tensor:
        return self.blend(held_out_logits, targets).logits

    def blend(
        self, held_out_logits: Tensor, targets: Targets | None, other: Tensor | None = None
    ) -> Blend:
        """As `finish`. A subclass gives the `other` logits of `Logistic.adopt`."""
        *logits, borrowed = held_out_logits.mT
        self.slaves.logistic.mixing = self.mixing.detach().to(borrowed.device, copy=True)
        weights = (_mean([weight.detach() for weight in own]) for own in self._by_expert())
        bias = _mean(self.bias.detach().split(len(logits)))
        parts = zip(weights, bias, self.standards, logits, strict=True)
        experts = [Expert(*part) for part in parts]
        return self.slaves.logistic.adopt(experts, borrowed, targets, other=other)

    def _by_expert(self) -> list[list[nn.Parameter]]:
        """The weights of each one's members."""
        n_experts = len(self.slaves.widths)
        return [list(self.weights)[expert::n_experts] for expert in range(n_experts)]

    def _logits(self, features: list[Features], member: int) -> Tensor:
        experts = zip(self.standards, features, self._by_expert(), strict=True)
        products = [standard.weigh(own, weights[member]) for standard, own, weights in experts]
        bias = (
            self.bias.split(len(products))[member] if self.batch_plan.n_members > 1 else self.bias
        )
        return mixed(self.mixing, torch.stack(products)) + bias[..., None]


def _mean(tensors: Sequence[Tensor]) -> Tensor:
    """A single one is not copied."""
    first, *others = tensors
    return sum(others, first) / len(tensors) if others else first


def _standardisations(
    slaves: BagSlaves, values: Tensor, lengths: Tensor, size: int
) -> list[Standardisation]:
    """Each expert's, measured on `size` series at a time and merged by Chan's formula."""
    n_snapshots = slaves.layout.n_snapshots
    means = [values.new_zeros(n_snapshots, width, dtype=torch.float32) for width in slaves.widths]
    squares = means[0].new_zeros(len(means), n_snapshots)
    for part in chunks(len(values), size):
        n_new, experts = part.stop - part.start, slaves.features(values[part], lengths[part])
        gram = squares.new_empty(n_snapshots, n_new, n_new)
        for features, mean, square in zip(experts, means, squares, strict=True):
            gap = features.moments(gram) - mean
            mean.add_(gap, alpha=n_new / part.stop)
            square += gram.diagonal(dim1=1, dim2=2).sum(1)
            square.add_(gap.square_().sum(1), alpha=n_new * part.start / part.stop)
    return list(map(Standardisation.of, means, squares / len(values)))
