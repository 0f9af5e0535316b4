"""Running a Lightning Trainer so that a fit ends whole or raises, and the process is as it was."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from itertools import filterfalse
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import SLURMEnvironment
from pytorch_lightning.strategies import DDPStrategy

from teaser_torch.model.slaves.learner import BatchPlan
from teaser_torch.ops.buffers import recycling
from teaser_torch.storage.checkpoint_file import read_checkpoint
from teaser_torch.training.curves import Curve, stops_on_curve
from teaser_torch.training.guards import (
    STOPPED_EARLY,
    Completion,
    LogSettings,
    RankSetup,
    SameCourse,
)
from teaser_torch.training.memory import MemoryNeed
from teaser_torch.training.module import FitModule
from teaser_torch.training.options import (
    as_list,
    check_names,
    make_trainer,
    refuse_gradient_options,
)
from teaser_torch.training.process import state as host
from teaser_torch.training.process.ranks import RankLost, supervised
from teaser_torch.training.process.script_ranks import script_ranks
from teaser_torch.training.process.termination import Terminated, terminable


def run_trainer(
    module: FitModule,
    data: pl.LightningDataModule,
    batch_plan: BatchPlan,
    need: MemoryNeed,
    device: torch.device,
    options: Mapping[str, Any],
    checkpoint: str | Path | None,
) -> None:
    """Fit `module` with the user's Trainer `options`. `checkpoint` resumes a run."""
    check_names(options)
    if checkpoint is not None:
        read_checkpoint(checkpoint)  # to refuse another file before any rank starts
    if not module.automatic_optimization:
        refuse_gradient_options(options)
    options = {**options, "callbacks": _callbacks(module, as_list(options.get("callbacks")))}
    guards = RankSetup(need, checkpoint is not None), SameCourse(batch_plan), Completion()
    with terminable(), _contained(device, batch_plan, options, *guards) as trainer:
        if checkpoint is None and SLURMEnvironment.detect():
            # Or Lightning would resume from any hpc_ckpt_1.ckpt that lies in its folder.
            trainer._checkpoint_connector._user_managed = True
        advice = partial(_how_to_go_on, trainer, _checkpoints(trainer), checkpoint)
        with (
            script_ranks(trainer, advice),
            _advised(advice),
            supervised(trainer),
            host.interruptible(),
            recycling() if module.automatic_optimization else nullcontext(),
        ):
            trainer.fit(module, datamodule=data, ckpt_path=checkpoint, weights_only=True)


def check_options(device: torch.device, options: Mapping[str, Any]) -> None:
    """Refuse now what no fit would accept. No process is started."""
    check_names(options)
    with _contained(device, BatchPlan(1, 1, 0), options):
        pass


def _callbacks(module: FitModule, given: list[Any]) -> list[Any]:
    """The user's, with those that log the settings and the curve."""
    stoppers, others = list(filter(stops_on_curve, given)), list(filterfalse(stops_on_curve, given))
    if not module.has_curve and any(stopper.strict for stopper in stoppers):
        raise ValueError(
            f"This fit logs no {stoppers[0].monitor} to stop on. A classifier does if its slave "
            "learns in mini-batches, as with solver='minibatch'. To let other fits run to their "
            "end, give EarlyStopping strict=False."
        )
    if not (log := next((one for one in given if isinstance(one, LogSettings)), None)):
        others.append(log := LogSettings())
    log.solver = module.solver
    return [Curve(stoppers), *others] if module.has_curve else others


@contextmanager
def _contained(
    device: torch.device, batch_plan: BatchPlan, options: Mapping[str, Any], *guards: pl.Callback
) -> Iterator[pl.Trainer]:
    """A Trainer. Afterwards, what it has changed in the process is put back, and only that."""
    with ExitStack() as stack:
        stack.enter_context(host.quiet)
        stack.enter_context(host.as_first_rank)  # a Trainer with several ranks sets the true one
        stack.enter_context(torch.set_grad_enabled(torch.is_grad_enabled()))
        if options.keys() & {"deterministic", "benchmark"}:
            stack.enter_context(host.determinism_kept)
        trainer = make_trainer(device, batch_plan, options, *guards)
        own_device = trainer.strategy.root_device
        if own_device.type == "cuda":
            stack.enter_context(host.device_order_kept)
        if isinstance(trainer.strategy, DDPStrategy):
            stack.enter_context(host.launch_undone)  # and a rank keeps its GPU, for its model
        elif own_device.type == "cuda":
            stack.enter_context(torch.cuda.device(own_device))
        yield trainer


@contextmanager
def _advised(advice: Callable[[], str]) -> Iterator[None]:
    """Add to the message of a fit that is cut short how to go on."""
    try:
        yield
    except Terminated as stop:
        stop.advice = advice()
        raise
    except RankLost as error:
        raise RankLost(f"{error} {advice()}") from error.__cause__
    except ValueError as error:
        if str(error).startswith(STOPPED_EARLY):
            raise ValueError(f"{error} {advice()}") from None
        raise


def _how_to_go_on(
    trainer: pl.Trainer, earlier: set[tuple[int, Path]], resumed: str | Path | None
) -> str:
    written = _checkpoints(trainer) - earlier
    if newest := max(written)[1] if written else resumed:
        return f"To go on, repeat the run with resume={newest}"
    if trainer.node_rank:
        return "Any checkpoint is on the first node."
    return "No checkpoint had been written."


def _checkpoints(trainer: pl.Trainer) -> set[tuple[int, Path]]:
    """Their times and paths. They are looked up on disk, where spawned ranks leave them too."""
    folders = filter(None, (getattr(c, "dirpath", None) for c in trainer.checkpoint_callbacks))
    paths = (path for folder in folders for path in Path(folder).glob("[!.]*.ckpt"))
    return {(path.lstat().st_mtime_ns, path) for path in paths}
