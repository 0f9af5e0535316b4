"""A causal network as the slave of all snapshots: its logits at a snapshot's last point."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from teaser_torch.model.draws import seeded
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.head import SvddHead
from teaser_torch.model.slaves.base import Slaves
from teaser_torch.model.slaves.causality import check_causal, run
from teaser_torch.model.slaves.copying import copy_network
from teaser_torch.model.slaves.learner import BatchPlan, Learner, cross_entropy
from teaser_torch.model.slaves.settings import Network, NetworkTraining
from teaser_torch.ops.precision import full_precision
from teaser_torch.ops.signals import running_statistics
from teaser_torch.ops.sizes import chunks

_WITNESS_POINTS = 256
_MIN_STEPS_PER_EPOCH = 16
_BYTES_PER_POINT = 4_096  # a guess at one series' activations, which only the network knows
_RECURRENT = (nn.RNN.forward, nn.GRU.forward, nn.LSTM.forward)  # eval mode only stops their dropout
_COMPILED = "_orig_mod."  # what `torch.compile` puts in the names of a module's weights
_HEAD_RATE = 0.01
_WEIGHT_OF_HEAD = 1.0  # of its loss, against the mean cross-entropy


def build(settings: Network, layout: Layout) -> "NetworkSlaves":
    return NetworkSlaves(settings, layout, _own_copy(settings.module))


class NetworkSlaves(Slaves):
    """Reads the whole prefix again at each snapshot, since it knows nothing of the network."""

    remedy = "Lower the slave's batch_size, or use a smaller network"
    witness: Tensor  # its logits for a fixed input, by which a network given later is recognised

    def __init__(self, settings: NetworkTraining, layout: Layout, module: nn.Module) -> None:
        super().__init__(layout, "witness")
        self.frozen = _frozen_parts(module)
        self.settings, self.module = settings, module.eval()

    def learner(self, n_series: int, roomiest_batch: int, seed: int) -> "NetworkLearner":
        if any(map(is_lazy, (*self.module.parameters(), *self.module.buffers()))):
            with seeded(seed, torch.device("cpu")):
                self._reference_logits()  # which gives lazy layers their shapes
        trained = copy_network(self.module)
        if not any(parameter.requires_grad for parameter in trained.parameters()):
            raise ValueError("The network has no parameter to train.")
        self.module.requires_grad_(False)
        return NetworkLearner(self, trained, n_series)

    def check(self, shake: bool) -> None:
        """Refuse a network that breaks the contract, on the device where it now is."""
        check_causal(self.module, self.layout, self.witness.device, shake)

    def adopt(self, trained: nn.Module) -> None:
        self.module.load_state_dict(trained.state_dict())
        self.check(shake=False)
        with full_precision(self.witness.device):
            self.witness = self._reference_logits()

    def verify(self) -> None:
        logits = self._reference_logits()
        if not torch.allclose(logits, self.witness, 0.01, 0.01 * self.witness.abs().max().item()):
            raise ValueError("with the saved weights, it computes other logits than in training")

    def read_out(self, module: nn.Module, values: Tensor, lengths: Tensor) -> Tensor:
        """A network's (snapshot, class, series) logits for whole series."""
        logits = module(self.inputs(values, 0, self._no_sums(len(values), values)))
        last = lengths[:, None].minimum(self.layout.ends(values.device)) - 1
        return logits.take_along_dim(last[:, None], -1).permute(2, 1, 0)

    def advance(
        self, values: Tensor, lengths: Tensor, rows: Tensor, snapshot: int, memory: list[Tensor]
    ) -> Tensor:
        stop, found = self.layout.snapshots[snapshot], []
        for part in chunks(len(rows), self.layout.batch_size(_BYTES_PER_POINT * stop)):
            last = lengths[rows[part], None, None].clamp_max(stop) - 1
            # As in training, a series that has ended repeats its last point: a network that
            # pools blocks reads on to the block's end.
            time = torch.arange(stop, device=values.device).minimum(last)
            prefixes = values[rows[part], :, :stop].take_along_dim(time, -1)
            logits = self.module(self.inputs(prefixes, 0, self._no_sums(len(prefixes), values)))
            found.append(logits.take_along_dim(last, -1)[..., 0])
        return torch.cat(found).double()

    def inputs(self, values: Tensor, seen: int, sums: Tensor) -> Tensor:
        """What a network reads. Under "prefix", each point is z-normalised by those up to it.

        `values` follow `seen` earlier points, whose `sums` are updated in place.
        """
        if self.layout.normalize == "prefix":
            mean, deviation = running_statistics(values, seen, sums).chunk(2, 1)
            values = torch.where(deviation > 0, (values - mean) / deviation, 0)
        return values.float()

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        """A network takes its weights whether or not it is compiled now, or was in training."""
        own = {name.replace(_COMPILED, ""): name for name in self.state_dict(prefix=prefix)}
        for name in list(state):
            state[own.get(name.replace(_COMPILED, ""), name)] = state.pop(name)
        super()._load_from_state_dict(state, prefix, *args)

    def _no_sums(self, n_series: int, like: Tensor) -> Tensor:
        return like.new_zeros(n_series, 2 * self.layout.n_channels)

    def _reference_logits(self) -> Tensor:
        layout = self.layout
        shape = (2, layout.n_channels, min(layout.horizon, _WITNESS_POINTS))
        steps = torch.ones(shape, dtype=torch.float64, device=self.witness.device).flatten()
        points = 2 * (steps.cumsum(0).square() / 7).sin().view(shape).float()
        with torch.no_grad():
            return run(self.module.eval(), points, layout.n_classes)


def _own_copy(module: nn.Module) -> nn.Module:
    try:
        return copy_network(module).cpu().float()
    except (RuntimeError, TypeError) as error:
        raise ValueError(f"The network cannot be copied: {error}") from error


def _frozen_parts(module: nn.Module) -> set[str]:
    """The names of the submodules that stay in eval mode during training: those that are in it.

    A network that is in eval mode throughout was last used to predict, which says nothing of how
    to train it. There they are the parts whose parameters are all frozen.
    """
    if any(part.training for part in module.modules()):
        return {name for name, part in module.named_modules() if not part.training}
    return {
        inner
        for name, part in module.named_modules()
        if {parameter.requires_grad for parameter in part.parameters()} == {False}
        for inner, _ in part.named_modules(prefix=name)
    }


def _freeze(part: nn.Module) -> None:
    """cuDNN has no backward pass through an RNN in eval mode, so that loses its dropout instead."""
    if isinstance(part, nn.RNNBase) and type(part).forward in _RECURRENT:
        part.dropout = 0.0
    else:
        part.training = False


class NetworkLearner(Learner):
    """Trains its own copy of the network, and remembers the best epoch's."""

    may_draw = True
    best_loss: Tensor
    n_worse: Tensor  # epochs since the best one

    def __init__(self, slaves: NetworkSlaves, module: nn.Module, n_series: int) -> None:
        super().__init__()
        self.owner = (slaves,)  # in a tuple, so that it does not become a submodule
        layout, self.settings = slaves.layout, slaves.settings
        self.module, self.best = module.train(), copy_network(module).requires_grad_(False)
        for name in slaves.frozen:
            _freeze(module.get_submodule(name))
        with torch.device("cpu"):
            head = SvddHead(layout.n_snapshots, layout.n_classes, layout.snapshots).float()
            self.head = head if self.settings.joint else None
            self.register_buffer("best_loss", torch.tensor(math.inf, dtype=torch.float64))
            self.register_buffer("n_worse", torch.tensor(0))
        series_bytes = _BYTES_PER_POINT * layout.horizon
        batch_size = min(
            self.settings.batch_size,
            max(8, n_series // _MIN_STEPS_PER_EPOCH),
            max(8, layout.batch_size(series_bytes)),
        )
        weights = 6 * sum(parameter.nbytes for parameter in module.parameters())
        n_epochs = self.settings.max_epochs
        self.batch_plan = BatchPlan(batch_size, n_epochs, weights, series_bytes, stops_early=True)

    def start(self, values: Tensor, lengths: Tensor) -> None:
        self.owner[0].check(shake=True)

    def optimizer(self, n_series: int, fused: bool) -> torch.optim.Optimizer:
        groups: list[dict] = [{"params": [p for p in self.module.parameters() if p.requires_grad]}]
        if self.head:
            groups.append({"params": list(self.head.parameters()), "lr": _HEAD_RATE})
        # Under float16, only a fused step can skip itself without a wait for the host.
        fused = fused and all(parameter.is_floating_point() for parameter in groups[0]["params"])
        rate, decay = self.settings.learning_rate, self.settings.weight_decay
        return torch.optim.AdamW(groups, rate, (0.9, 0.98), weight_decay=decay, fused=fused or None)

    def forward(self, values: Tensor, lengths: Tensor, member: int) -> Tensor:
        return self.owner[0].read_out(self.module, values, lengths)

    def loss(self, values: Tensor, lengths: Tensor, member: int, targets: Tensor) -> Tensor:
        logits = self(values, lengths, member)
        loss = cross_entropy(logits, targets)
        if self.head:
            class_weight, labels = targets.amax(1), targets.argmax(0)
            stopping = self.head.loss(logits.mT.float(), labels, class_weight)
            loss = loss + _WEIGHT_OF_HEAD * logits[:, 0].numel() * stopping
        return loss

    def predict_held_out(self, values: Tensor, lengths: Tensor, member: int) -> Tensor:
        """The logits of this epoch, and of the best one before it."""
        best = self.owner[0].read_out(self.best.eval(), values, lengths)
        return torch.stack([self(values, lengths, member), best])

    def is_done(self, held_out_logits: Tensor, targets: Targets) -> bool:
        """Judges by the Brier score, which growing overconfidence does not dominate."""
        classes = torch.arange(held_out_logits.shape[2], device=held_out_logits.device)[:, None]
        errors = held_out_logits[0].softmax(1) - (classes == targets.labels).float()
        loss = errors.square().sum(1).mean(0).double() @ targets.weights / len(targets)
        if loss < self.best_loss:
            self.best.load_state_dict(self.module.state_dict())
            self.best_loss, self.n_worse = loss, torch.zeros_like(self.n_worse)
        else:
            self.n_worse = self.n_worse + 1
        return int(self.n_worse) >= self.settings.patience

    def finish(self, held_out_logits: Tensor, targets: Targets | None) -> Tensor:
        was_better = bool(self.n_worse > 0)
        logits = held_out_logits[int(was_better)].mT
        if not logits.isfinite().all() or (targets is not None and self.best_loss.isinf()):
            raise ValueError(
                "The network's logits are no longer finite. Lower the slave's learning_rate, or "
                "set trainer.gradient_clip_val."
            )
        self.owner[0].adopt(self.best if was_better else self.module)
        return logits
