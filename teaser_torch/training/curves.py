"""The held-out loss and accuracy while slaves learn, and early stopping on them.

Lightning's validation reads all held-out series and finishes the model, so it cannot draw a curve.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import EarlyStopping
from torch import Tensor, nn

from teaser_torch.model.slaves.learner import cross_entropy, weighted_targets
from teaser_torch.training.datamodule import Batch
from teaser_torch.training.guards import Guard

_N_POINTS = 10
_FEWEST, _MOST = 128, 512  # held-out series; between these, a hundredth of those that training sees
_NAMES = ("val/loss", "val/accuracy")


def stops_on_curve(callback: Any) -> bool:
    return isinstance(callback, EarlyStopping) and callback.monitor in _NAMES


class Curve(Guard):
    """Logs about ten points, and one for each epoch of a network.

    It asks the user's `stoppers` at each point. Left to the Trainer, they would be asked only after
    an epoch, and would end the fit before the masters are trained.
    """

    def __init__(self, stoppers: list[EarlyStopping]) -> None:
        self.stoppers = stoppers
        self._sample: list[Batch] = []

    def state_dict(self) -> dict[str, Any]:
        return {stopper.state_key: stopper.state_dict() for stopper in self.stoppers}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for stopper in self.stoppers:
            if stopper.state_key in state:
                stopper.load_state_dict(state[stopper.state_key])

    def setup(self, trainer: pl.Trainer, module: pl.LightningModule, stage: str) -> None:
        for stopper in self.stoppers:
            stopper.setup(trainer, module, stage)

    def on_train_batch_end(
        self, trainer: pl.Trainer, module: Any, outputs: Any, batch: Any, index: int
    ) -> None:
        plan, n_batches = module.learner.batch_plan, int(trainer.num_training_batches)
        total = plan.n_epochs * n_batches  # as planned
        every = (
            n_batches if plan.stops_early and plan.n_epochs >= _N_POINTS else -(-total // _N_POINTS)
        )
        n_left = (trainer.max_epochs or 0) * n_batches - (
            trainer.current_epoch * n_batches + index + 1
        )
        if n_left % every or not module.data.is_enough or not (self.stoppers or module.is_watched):
            return
        size = min(_MOST, max(_FEWEST, plan.n_epochs * len(module.data.train) // 100))
        self._sample = self._sample or module.held_out.samples(size, module.seed, plan.batch_size)
        figures = dict(
            zip(_NAMES, measure(module, module.learner, self._sample, module.shares), strict=True)
        )
        trainer.callback_metrics.update(figures)
        for logger in trainer.loggers:
            logger.log_metrics({k: x.item() for k, x in figures.items()}, trainer.global_step - 1)
        too_soon = trainer.current_epoch < (trainer.min_epochs or 0)
        if too_soon or trainer.global_step < (trainer.min_steps or 0) or trainer.should_stop:
            return
        for stopper in self.stoppers:  # each acts in just one of these
            stopper.on_validation_end(trainer, module)
            stopper.on_train_epoch_end(trainer, module)
        if trainer.should_stop:
            module.stop_early()


def measure(
    module: Any, predict: Callable[..., Tensor], sample: list[Batch], shares: Tensor
) -> Tensor:
    """The loss and the accuracy, as means over the snapshots where classes have these `shares`.

    Every rank reads the same sample of the held-out series each time.
    """
    batches = [module.transfer_batch_to_device(batch, module.device, 0) for batch in sample]
    labels = torch.cat([batch.labels for batch in batches])
    weights = weighted_targets(labels, (shares / module.held_out_counts).float())
    with torch.no_grad(), _evaluating(module), module.trainer.precision_plugin.forward_context():
        logits = torch.cat([module.predict_unseen(batch, predict) for batch in batches], -1)
    n_snapshots = module.model.layout.n_snapshots
    logits = logits.unflatten(0, (-1, n_snapshots)).mean(0)  # over a learner's experts
    right = weights.gather(0, logits.argmax(1)).sum()
    return torch.stack([cross_entropy(logits, weights), right]) / (n_snapshots * weights.sum())


@contextmanager
def _evaluating(module: nn.Module) -> Iterator[None]:
    modes = {layer: layer.training for layer in module.modules()}
    module.eval()
    try:
        yield
    finally:
        for layer, mode in modes.items():
            layer.training = mode
