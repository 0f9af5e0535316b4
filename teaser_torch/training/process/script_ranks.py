"""The ranks of Lightning's "ddp" strategy, which are further runs of the user's script.

Every run of the script makes every fit. So the first fit on several devices starts the others, and
all later fits use the same processes and the same process group.
"""

import atexit
import os
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from subprocess import Popen, TimeoutExpired

import psutil
import pytorch_lightning as pl
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies.launchers import _SubprocessScriptLauncher
from torch import distributed

from teaser_torch.training.process.ranks import RANK_LOST, RankLost, let_gloo_finish
from teaser_torch.training.process.state import FIRST_RANK_PID, MEETING_VARIABLES

_POLL_SECONDS = 0.5
_GRACE_SECONDS = 5  # for a fit to notice by itself that a rank has ended
_EXIT_SECONDS = 10  # for the other runs of the script to reach its end

_started: list[Popen] = []
_meeting: dict[str, str] = {}  # the variables with which they were started


@contextmanager
def script_ranks(trainer: pl.Trainer, advice: Callable[[], str]) -> Iterator[None]:
    """Start or reuse the ranks of a fit, and end it if one of them ends.

    It sets variables that `launch_undone` puts back. `advice` says how to go on after a failure.
    """
    launcher = trainer.strategy.launcher
    if not isinstance(launcher, _SubprocessScriptLauncher):
        yield
        return
    _check_process_group(trainer.world_size)
    let_gloo_finish()
    environment = launcher.cluster_environment
    if trainer.world_size == 1:
        with _process_group_undone():
            yield
    elif FIRST_RANK_PID in os.environ:
        with _watching([int(os.environ[FIRST_RANK_PID])], advice), _exiting_on_failure():
            yield
            trainer.strategy.barrier()  # no rank may end while another still watches it
    elif environment.creates_processes_externally or type(environment) is not LightningEnvironment:
        yield
    else:
        _start_once(launcher)
        with _watching([process.pid for process in _started], advice), _ending_on_failure():
            yield
            if _started:
                trainer.strategy.barrier()


def _start_once(launcher: _SubprocessScriptLauncher) -> None:
    """With the variables set, Lightning takes the ranks to be someone else's, and starts none."""
    if not _meeting:
        os.environ[FIRST_RANK_PID] = str(os.getpid())
        launcher._call_children_scripts()
        _started.extend(launcher.procs)
        _meeting.update({name: os.environ[name] for name in MEETING_VARIABLES})
        atexit.register(_await_started)
    elif any(process.poll() is not None for process in _started):
        raise ValueError(
            "The processes that this script started for its other devices have ended, as they do "
            "when a fit fails. Run the script again, or use strategy='ddp_spawn', which starts "
            "new ones for each fit."
        )
    os.environ.update(_meeting)


def _check_process_group(n_ranks: int) -> None:
    """Lightning would use an existing group whatever its size."""
    if distributed.is_initialized() and distributed.get_world_size() != n_ranks:
        raise ValueError(
            f"This program already runs as {distributed.get_world_size()} ranks, so a fit cannot "
            f"have {n_ranks}. Give every DDP fit the same devices, or use strategy='ddp_spawn'."
        )


@contextmanager
def _process_group_undone() -> Iterator[None]:
    existed = distributed.is_initialized()
    try:
        yield
    finally:
        if distributed.is_initialized() and not existed:
            distributed.destroy_process_group()


@contextmanager
def _ending_on_failure() -> Iterator[None]:
    """The other ranks may be anywhere in the fit, so they can serve no further one."""
    try:
        yield
    except BaseException:
        _end_started()
        raise


@contextmanager
def _exiting_on_failure() -> Iterator[None]:
    """If the script caught the error and went on, rank 0 would wait for this one for ever."""
    try:
        yield
    except Exception as error:
        if not isinstance(error, RankLost):
            traceback.print_exc()
        raise SystemExit(f"error: {error}") from None


@contextmanager
def _watching(pids: list[int], advice: Callable[[], str]) -> Iterator[None]:
    """Exit if one of these processes ends and the fit does not fail by itself.

    A fit that waits for a rank to join, or in a call to NCCL, hears no signal and raises nothing.
    """
    is_over = threading.Event()

    def watch() -> None:
        while all(map(_is_running, pids)):
            if is_over.wait(_POLL_SECONDS):
                return
        if not is_over.wait(_GRACE_SECONDS):
            print(f"error: {RANK_LOST} {advice()}", file=sys.stderr, flush=True)
            _end_started()
            os._exit(1)

    threading.Thread(target=watch, name="rank watcher", daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


def _is_running(pid: int) -> bool:
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def _end_started() -> None:
    for process in _started:
        process.kill()
        process.wait()


def _await_started() -> None:
    """A rank that outlasts the wait ends with its script, or at its next fit."""
    if hasattr(sys, "last_value"):  # the script has ended with an exception
        _end_started()
    with suppress(TimeoutExpired):
        for process in _started:
            process.wait(_EXIT_SECONDS)
