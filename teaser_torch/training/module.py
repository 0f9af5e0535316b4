"""What every fit does: prepare the words, train the slaves, then the masters."""

import hashlib
import re
from copy import deepcopy
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import TQDMProgressBar
from torch import Tensor

from teaser_torch.data.lazy.array import LazyArray
from teaser_torch.model.channels import FEWEST_CHANNELS, telling_channels
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.outcome import harmonic_mean
from teaser_torch.model.stages import announce
from teaser_torch.model.teaser import Teaser
from teaser_torch.ops.precision import full_precision
from teaser_torch.storage.registry import ROLES
from teaser_torch.storage.version import __version__
from teaser_torch.training.datamodule import MAX_EVIDENCE, Batch, LabelledSeries, SeriesDataModule
from teaser_torch.training.guards import Guard

_SAMPLE_SIZE = 512
_SAMPLE_POINTS = 2**21  # not from the memory budget, which must not change the words
_FEWEST_TO_SCOUT, _SCOUTED_POINTS = 60, 2**23


class FitModule(pl.LightningModule):
    """Knows its data and settings by a fingerprint, which ranks and checkpoints must share."""

    model: Any
    seed: int
    has_curve = False  # whether it holds series out while it learns by gradient
    stopped_early = False  # on that curve

    @property
    def is_watched(self) -> bool:
        """Whether a logger or a callback may read what the module logs."""
        callbacks = self.trainer.callbacks  # type: ignore[attr-defined]
        return bool(self.trainer.loggers) or not all(isinstance(one, Guard) for one in callbacks)

    @property
    def solver(self) -> str:
        return "minibatch" if self.automatic_optimization else "exact"

    def settings(self) -> dict[str, Any]:
        """What a logger is told of the fit."""
        model = self.model
        parts = {role: getattr(model, role).describe() for role in ROLES if hasattr(model, role)}
        return {
            "version": __version__,
            "solver": self.solver,
            "seed": self.seed,
            "model": parts | vars(model.layout),
        }

    def setup(self, stage: str) -> None:
        """Ranks that each ran a script may have drawn other series or seeds, and must not mix."""
        if self.trainer.world_size == 1:
            return
        own, strategy = self._fingerprint(), self.trainer.strategy
        if not strategy.reduce_boolean_decision(strategy.broadcast(own) == own, all=True):
            raise ValueError(
                "The ranks of this fit have different data, settings or seeds. Each must get all "
                "the series in the same order, and the same random_state, which cannot be None."
            )

    def report(self, figures: dict[str, Tensor], n_series: int = 1, **options: Any) -> None:
        """Log them, if anyone is listening."""
        if self.is_watched:
            with torch.device(self.device):  # Lightning makes its tally on the default device
                self.log_dict(figures, batch_size=n_series, **options)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["fingerprint"] = self._fingerprint()
        checkpoint["snapshots"] = self.model.layout.snapshots

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get("fingerprint") != self._fingerprint():
            raise ValueError(
                "The checkpoint comes from a run with other data, settings or seed. "
                "Resume with those of the run that wrote it."
            )

    def _fingerprint(self) -> str:
        raise NotImplementedError


class TeaserModule(FitModule):
    """A subclass trains the slaves, and hands their logits to `fit_masters`."""

    model: Teaser

    def __init__(self, model: Teaser, goal: Goal, seed: int) -> None:
        super().__init__()
        self.model, self.goal, self.seed = model, goal, seed

    @property
    def data(self) -> SeriesDataModule:
        return self.trainer.datamodule  # type: ignore[attr-defined]

    def settings(self) -> dict[str, Any]:
        settings, whole = super().settings(), self.data.whole
        digest = hashlib.sha256(whole.fingerprints.tobytes() + whole.labels.tobytes()).hexdigest()
        return settings | {"model": settings["model"] | vars(self.goal), "data_hash": digest[:32]}

    def sample(self, of: LabelledSeries | None = None, n_points: int = _SAMPLE_POINTS) -> Batch:
        """A random part of the training series, or `of` others, on the device."""
        layout = self.model.layout
        size = min(_SAMPLE_SIZE, max(2, n_points // (layout.n_channels * layout.horizon)))
        batch = (of or self.data.train).sample(size, self.seed)
        return self.transfer_batch_to_device(batch, self.device, 0)

    def on_fit_start(self) -> None:
        self.draws, sample = Draws(self.seed, self.device), self.sample()
        resumed = deepcopy(self.model.state_dict()) if self.trainer.ckpt_path else None
        with full_precision(self.device):
            self.scouts = self._scout_channels(sample)
            self.model.prepare(sample.points, sample.lengths, self.draws)  # later draws follow
        if resumed:  # its weights belong to its own words, which another release may have drawn
            self.model.load_state_dict(resumed)
        self.model.prior = self.data.prior.to(self.device)
        self.model.fingerprints = torch.tensor(self.data.whole.fingerprints, device=self.device)
        self.shares = self.goal.shares_for_slaves(self.model.prior)

    def merge_ranks(self, tensor: Tensor) -> Tensor:
        """Complete a tensor of which each rank has filled its own rows and zeroed the rest."""
        return self.trainer.strategy.reduce(tensor, reduce_op="sum")

    def lengths(self, dataset: LabelledSeries) -> Tensor:
        return torch.tensor(dataset.series.lengths, device=self.device)

    def fit_masters(self, logits: Tensor, dataset: LabelledSeries) -> None:
        """Finish the model from the slaves' (snapshot, round * series, class) logits."""
        self.show_stage("masters")
        targets, master = dataset.targets(self.shares), self.model.master
        kept = torch.arange(len(targets), device=self.device)
        if master.out_of_fold and self.data.is_enough:
            # Without its only group a slave cannot name a class, so that error says nothing.
            kept = kept[self.data.whole.targets(self.shares).checkable[targets.labels]]
        if len(self.scouts):
            kept = kept[~torch.isin(targets.groups[kept], self.scouts)]
        if len(kept) > MAX_EVIDENCE:
            kept = kept[self.draws.permutation(len(kept))[:MAX_EVIDENCE]]
        rounds = logits.unflatten(1, (-1, len(targets)))[:, :, kept]
        self.model.fit_masters(
            rounds.flatten(1, 2),
            targets.subset(kept).repeat(rounds.shape[1]),
            self.lengths(dataset)[kept].repeat(rounds.shape[1]),
            self.goal,
            trusted=self.data.is_enough or not master.out_of_fold,
        )
        if self.trainer.world_size > 1:  # devices may round differently: rank 0 has the last word
            state = {name: tensor.cpu() for name, tensor in self.model.state_dict().items()}
            self.model.load_state_dict(self.trainer.strategy.broadcast(state))
        self._log_outcome()

    def show_stage(self, stage: str) -> None:
        """Name the stage on the progress bar, if there is one."""
        announce(stage)
        if isinstance(bar := self.trainer.progress_bar_callback, TQDMProgressBar):
            bar.train_progress_bar.set_description(f"Fitting {stage}")

    def _scout_channels(self, sample: Batch) -> Tensor:
        """Have a third of the groups look for telling channels. Returns them if they find any.

        Their labels have then shaped the features, so the masters must not learn from them.
        """
        model, train, nobody = self.model, self.data.train, sample.labels[:0]
        has_many = model.layout.n_channels >= FEWEST_CHANNELS and len(train) >= _FEWEST_TO_SCOUT
        if not (has_many and model.slaves.can_favour_channels and self.data.is_enough):
            return nobody
        draws = Draws(self.seed, self.device)
        targets = train.targets(self.data.prior.to(self.device))
        is_scout = targets.folds(draws, 3)[0]
        if not targets.subset((~is_scout).nonzero()[:, 0]).is_enough:
            return nobody
        scouts = self.sample(train.subset(is_scout.nonzero()[:, 0].cpu().numpy()), _SCOUTED_POINTS)
        model.conditioning.fit(sample.points)
        series = model.condition(scouts.points, scouts.lengths)
        found = telling_channels(*series, scouts.labels, model.layout, draws)
        model.slaves.telling_channels = self.trainer.strategy.broadcast(tuple(found))
        return targets.groups[is_scout].unique() if model.slaves.telling_channels else nobody

    def _fingerprint(self) -> str:
        model, train = self.model, self.data.train
        settings = repr((model.layout, model.slave, model.master, self.goal, self.seed))
        # A network's repr may hold a function's address, which differs between processes.
        digest = hashlib.sha256(re.sub(r" at 0x\w+", "", settings).encode())
        source = train.series.source  # the blocks of a lazy one decide the batches
        blocks = [source.edges] if isinstance(source, LazyArray) else []
        for column in (train.labels, train.groups, train.fingerprints, *blocks):
            digest.update(column.tobytes())
        return digest.hexdigest()

    def _log_outcome(self) -> None:
        if not self.is_watched:
            return
        accuracy, earliness = self.model.estimate()[0]
        figures = {
            "accuracy": accuracy,
            "earliness": earliness,
            "harmonic_mean": harmonic_mean(accuracy, earliness),
        }
        stage = "out_of_fold" if self.model.master.out_of_fold else "train"
        self.report({f"{stage}/{k}": v for k, v in figures.items()}, sync_dist=True)
