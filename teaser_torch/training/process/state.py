"""A Trainer changes its process. These contexts undo that, and nothing that other threads did."""

import logging
import os
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import torch
from lightning_fabric.utilities.rank_zero import rank_zero_only

from teaser_torch.ops.shared_context import Shared
from teaser_torch.training.process.termination import may_handle_signals

MEETING_VARIABLES = ("MASTER_ADDR", "MASTER_PORT", "NODE_RANK", "LOCAL_RANK", "WORLD_SIZE")
FIRST_RANK_PID = "TEASER_FIRST_RANK_PID"  # tells the ranks that a script starts who started them
_QUIET_LEVELS = {
    "pytorch_lightning": logging.WARNING,
    "lightning_fabric": logging.WARNING,
    "torch.multiprocessing.spawn": logging.ERROR,  # it warns that it ends a failed fit's ranks
    # These speak only when they have been asked to.
    "pytorch_lightning.profilers": logging.INFO,
    "pytorch_lightning.callbacks.model_summary": logging.INFO,
    "pytorch_lightning.callbacks.early_stopping": logging.INFO,
}
_ADVICE = (  # meant for those who write modules, not for their users
    ".*does not have many workers",
    ".*configure_optimizers` returned `None`",
    ".*smaller than the logging interval",
    ".*but have no `validation_step`",
    ".*LeafSpec",
    r"Found \d+ module\(s\) in eval mode",
    "Checkpoint directory .* exists and is not empty",
    "The dirpath has changed",
    "You're resuming from a checkpoint that ended before the epoch ended",
    "GPU available but not used",
    "The `srun` command is available",
)


def quieten() -> None:
    """Keep Lightning's notes and advice from the user."""
    for name, level in _QUIET_LEVELS.items():
        logging.getLogger(name).setLevel(level)
    for message in _ADVICE:
        warnings.filterwarnings("ignore", message)


@Shared
@contextmanager
def quiet() -> Iterator[None]:
    levels = {name: logging.getLogger(name).level for name in _QUIET_LEVELS}
    filters, before = warnings.filters, list(warnings.filters)
    quieten()
    added = [entry for entry in filters if entry not in before]
    try:
        yield
    finally:
        for name, level in levels.items():
            if logging.getLogger(name).level == _QUIET_LEVELS[name]:
                logging.getLogger(name).setLevel(level)
        # The two lists differ while another thread is inside `catch_warnings`.
        for entries in (filters, warnings.filters):
            for entry in added:
                with suppress(ValueError):
                    entries.remove(entry)  # type: ignore[attr-defined]


@contextmanager
def _variables_kept(*names: str) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@Shared
@contextmanager
def determinism_kept() -> Iterator[None]:
    """For the options `deterministic` and `benchmark`."""
    enabled = torch.are_deterministic_algorithms_enabled()
    warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
    benchmark = torch.backends.cudnn.benchmark
    try:
        with _variables_kept("CUBLAS_WORKSPACE_CONFIG"):
            yield
    finally:
        torch.use_deterministic_algorithms(enabled, warn_only=warn_only)
        torch.backends.cudnn.benchmark = benchmark


@Shared
@contextmanager
def launch_undone() -> Iterator[None]:
    """For a fit with several ranks, which find each other through the environment."""
    n_threads = torch.get_num_threads()
    try:
        with _variables_kept(*MEETING_VARIABLES, FIRST_RANK_PID, "OMP_NUM_THREADS"):
            yield
    finally:
        if torch.get_num_threads() != n_threads:
            torch.set_num_threads(n_threads)


device_order_kept = Shared(lambda: _variables_kept("CUDA_DEVICE_ORDER"))


@Shared
@contextmanager
def as_first_rank() -> Iterator[None]:
    """Let loggers write. Lightning reads a rank from a cluster's variables on import, and so
    silences every task but the first, even where each has a fit of its own."""
    holder: Any = rank_zero_only
    rank, holder.rank = holder.rank, 0
    try:
        yield
    finally:
        holder.rank = rank


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C raise as usual. Lightning exits, which would end a notebook, and goes deaf."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as stop:
        if not isinstance(stop.__context__, KeyboardInterrupt):
            raise
        if may_handle_signals() and handler is not None:
            signal.signal(signal.SIGINT, handler)
        raise KeyboardInterrupt from None
