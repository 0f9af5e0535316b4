"""Who a fit's ranks are, and what becomes of those that the fit started itself."""

import atexit
import os
import re
import signal
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import pytorch_lightning as pl
from lightning_fabric.plugins.environments.lightning import find_free_network_port
from pytorch_lightning.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
)
from torch.multiprocessing import ProcessExitedException, ProcessRaisedException

from teaser_torch.training.process.cluster import is_one_device, launched_rank
from teaser_torch.training.process.state import quieten
from teaser_torch.training.process.termination import Terminated

RANK_LOST = "Another rank of this fit has died or cannot be reached; its own output may say why."
# What torch's errors name when a connection between ranks fails.
_LOST_CONNECTION = re.compile(r"gloo/transport|DistNetworkError|ncclRemoteError")


class RankLost(ConnectionError, RuntimeError):
    """A fit on several devices cannot go on, since one of its processes is gone."""


@cache
def let_gloo_finish() -> None:
    """Gloo's threads need the GIL to free their last tensors, and abort the process if they ask
    for it once Python is shutting down. A pause at the exit hands it to them in time."""
    atexit.register(time.sleep, 0.2)


class OwnRanks(LightningEnvironment):
    """This process and those it spawns, whatever a cluster's variables say of ranks."""

    def __init__(self) -> None:
        super().__init__()
        self._parent = os.getpid()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if os.getpid() != self._parent:  # a spawned rank, before Lightning has said anything
            quieten()
            let_gloo_finish()

    @property
    def creates_processes_externally(self) -> bool:
        return False

    @property
    def main_address(self) -> str:
        return "127.0.0.1"

    @property
    def main_port(self) -> int:
        if self._main_port == -1:
            self._main_port = find_free_network_port()
        return self._main_port

    def local_rank(self) -> int:
        return 0 if os.getpid() == self._parent else super().local_rank()

    def node_rank(self) -> int:
        return 0

    def teardown(self) -> None:
        """Lightning's own deletes the host's WORLD_SIZE."""


class SlurmTasks(SLURMEnvironment):
    """The tasks that `srun` has started. Lightning's own class insists on --ntasks-per-node, and
    overlooks the tasks of a job that is named like a shell."""

    @staticmethod
    def _validate_srun_variables() -> None:
        """`validate_settings` counts the tasks, however they were asked for."""

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        n_nodes = int(os.environ.get("SLURM_STEP_NUM_NODES", num_nodes))
        fits = (self.world_size(), n_nodes) == (num_devices * num_nodes, num_nodes)
        if not fits or self.local_rank() >= num_devices:
            raise ValueError(
                f"SLURM has started {self.world_size()} tasks on {n_nodes} node(s), but the "
                f"trainer has devices={num_devices} and num_nodes={num_nodes}. Each node needs "
                "one task for each device: set --ntasks-per-node."
            )


def choose_environment(options: Mapping[str, Any]) -> ClusterEnvironment | None:
    """The environment for these Trainer options, or None where Lightning is to detect it."""
    strategy = options.get("strategy", "auto")
    if getattr(strategy, "cluster_environment", None):
        return None
    start_method = getattr(strategy, "_start_method", str(strategy))
    is_one_node = options.get("num_nodes", 1) == 1
    is_own = is_one_device(options["devices"]) or re.search("spawn|fork|notebook", start_method)
    if is_one_node and is_own:
        return OwnRanks()
    if "SLURM_NTASKS" not in os.environ or "TORCHELASTIC_RUN_ID" in os.environ:
        return None
    if launched_rank() is not None:
        return SlurmTasks()
    return LightningEnvironment() if is_one_node else None  # SLURM's would wait for other tasks


@contextmanager
def supervised(trainer: pl.Trainer) -> Iterator[None]:
    """Leave no rank running after a failure, and raise a rank's refusal as this process's own."""
    try:
        yield
    except BaseException as error:
        if launcher := trainer.strategy.launcher:
            launcher.kill(getattr(signal, "SIGKILL", signal.SIGTERM))
        if isinstance(error, ProcessExitedException) and error.signal_name == "SIGTERM":
            raise Terminated from None
        if isinstance(error, ProcessExitedException):
            how = error.signal_name or f"status {error.exit_code}"
            raise RankLost(f"Rank {error.error_index} of this fit has died with {how}.") from error
        if isinstance(error, ProcessRaisedException) and (refusal := _refusal(str(error))):
            raise refusal from error
        if trainer.world_size != 1 and _LOST_CONNECTION.search(f"{type(error)} {error}"):
            raise RankLost(RANK_LOST) from error
        raise


def _refusal(traceback: str) -> Exception | None:
    """A spawned rank hands over only the text of its traceback."""
    kind, _, message = traceback.strip().splitlines()[-1].partition(": ")
    if number := re.fullmatch(r"\[Errno (\d+)\] (.*)", message):
        return OSError(int(number[1]), number[2])
    return ValueError(message) if kind == "ValueError" else None
