"""The trainable form of the experts: one copy for each fold and one for all, trained together."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from teaser_torch.data.user_warnings import warn
from teaser_torch.events.scorers.experts import ExpertScorer, Layer
from teaser_torch.model.draws import Draws
from teaser_torch.model.learned import Learned
from teaser_torch.model.slaves.settings import DilatedWeasel, Hybrid, SlaveSettings

_WAVES_PER_UNIT, _FEWEST_UNITS = 8, 16
_RATE = 0.01
_DECAY_PER_L2 = 10
_LEAST_DEVIATION = 0.01
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class ExpertSettings:
    n_units: int
    weight_decay: float

    @classmethod
    def implied_by(cls, slave: DilatedWeasel) -> Self:
        """What `n_waves` and `l2` stand for, unless the detector's own settings are given."""
        return cls(max(_FEWEST_UNITS, slave.n_waves // _WAVES_PER_UNIT), _DECAY_PER_L2 * slave.l2)

    @classmethod
    def of(
        cls, slave: SlaveSettings, n_units: int | None, weight_decay: float | None
    ) -> Self | None:
        """None for a slave without experts. Warns of each setting that has no effect."""
        own = {"n_units": n_units, "weight_decay": weight_decay}
        given: dict[str, Any] = {name: value for name, value in own.items() if value is not None}
        if isinstance(slave, Hybrid):
            raise ValueError(
                "A detector has no hybrid slave. Its default one has learned layers of its own, "
                "which n_units widens."
            )
        if not isinstance(slave, DilatedWeasel):
            for name in given:
                warn(
                    f"{name} has no effect with slave={slave.name()!r}. Use that slave's settings."
                )
            return None
        idle = {one.name for one in fields(slave) if getattr(slave, one.name) != one.default}
        idle -= {"n_extractors", "word_length", "max_taps"}
        idle -= {"l2"} if weight_decay is None else set()
        idle -= {"n_waves"} if n_units is None or not slave.n_waves else set()
        for name in sorted(idle):
            warn(f"The slave's {name} has no effect on this detector.")
        if n_units is not None and not slave.n_waves:
            warn("n_units has no effect, since the slave's n_waves=0 leaves only the words.")
        return replace(cls.implied_by(slave), **given)


class Head(Learned):
    """One expert's copies. They read standardised features, which `write` undoes."""

    mean: Tensor  # (feature,)
    gain: Tensor  # (feature,)

    def __init__(
        self, width: int, n_units: int, n_outputs: int, n_copies: int, draws: Draws
    ) -> None:
        """With no hidden units, the expert is linear."""
        super().__init__("mean", "gain")

        def drawn(*shape: int, n_inputs: int) -> nn.Parameter:
            return nn.Parameter(
                (draws.uniform(*shape) - 0.5) * (3 / n_inputs) ** 0.5 * bool(n_units)
            )

        self.n_copies, size = n_copies, n_units or n_outputs
        self.first = drawn(width, n_copies * size, n_inputs=width)
        self.first_bias = nn.Parameter(torch.zeros_like(self.first[0]))
        self.second = self.second_bias = None
        if n_units:
            self.second = drawn(n_copies, n_units, n_outputs, n_inputs=n_units)
            self.second_bias = nn.Parameter(torch.zeros_like(self.second[:, :1]))

    def measure(self, features: Tensor) -> None:
        """Learn the scales from (sample, feature). Words share one, so rare ones stay small."""
        self.mean, variance = features.mean(0), features.var(0)
        deviation = (
            variance.mean().expand_as(variance) if self.second is None else variance
        ).sqrt()
        self.gain = (deviation > 0) / deviation.clamp_min(_LEAST_DEVIATION)

    def groups(self, decay: float) -> list[dict]:
        """For AdamW. A step on many features adds up, so their rate is lower."""
        width = len(self.first)
        rate = _RATE * (30 / width**0.75 if self.second is None else 8 / math.sqrt(width))
        others = [one for one in self.parameters() if one is not self.first]
        return [
            {"params": [self.first], "lr": rate, "weight_decay": decay * _RATE / rate},
            {"params": others, "lr": _RATE, "weight_decay": decay},
        ]

    def standardise_(self, features: Tensor) -> None:
        for some in features.split(_ROWS_AT_ONCE):
            some.copy_((some.float() - self.mean).mul_(self.gain))

    def forward(self, standard: Tensor, noise: Tensor | None = None) -> Tensor:
        """Standardised (sample, feature) to (copy, sample, output). Summaries get any `noise`."""
        if noise is not None and self.second is not None:
            standard = standard + noise[:, : standard.shape[1]]
        first = torch.addmm(self.first_bias, standard, self.first)
        first = first.unflatten(1, (self.n_copies, -1)).transpose(0, 1)
        if self.second is None or self.second_bias is None:
            return first
        return torch.baddbmm(self.second_bias, first.relu(), self.second)

    def write(self, copy: int, hidden: Layer | None, output: Layer) -> None:
        """Give a scorer's layers the weights of one copy."""
        first = hidden or output
        weight = self.first.detach().unflatten(1, (self.n_copies, -1))[:, copy]
        first.weight = weight * self.gain[:, None]
        shift = (self.mean.double() @ first.weight.double()).float()
        first.bias = self.first_bias.detach().view(self.n_copies, -1)[copy] - shift
        if self.second is not None and self.second_bias is not None:
            output.weight = self.second.detach()[copy].clone()
            output.bias = self.second_bias.detach()[copy, 0].clone()


def heads_for(scorer: ExpertScorer, n_units: int, n_copies: int, draws: Draws) -> list[Head]:
    return [
        Head(width, n_units if index else 0, scorer.layout.n_classes + 1, n_copies, draws)
        for index, width in enumerate(scorer.widths)
    ]


def losses(outputs: Tensor, labels: Tensor, progress: Tensor) -> Tensor:
    """The (..., sample) cross-entropy of the state, plus that of the progress where it is known.

    Args:
        outputs: (..., sample, output).
        labels: (sample, class), one-hot.
    """
    outputs = outputs.float()
    of_state = -(outputs[..., :-1].log_softmax(-1) * labels).sum(-1)
    target = progress.nan_to_num().expand_as(of_state)
    of_progress = binary_cross_entropy_with_logits(outputs[..., -1], target, reduction="none")
    return of_state + of_progress * ~progress.isnan()
