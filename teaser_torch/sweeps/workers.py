"""The processes in which `launcher=joblib` runs its jobs.

Joblib's own pool is lost with any one worker, and its workers have no numbers by which to share out
GPUs. So while a command runs, the backend that Hydra asks for is this one, with a pool for each.
"""

import multiprocessing
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import joblib
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor
from joblib.parallel import LokyBackend, ThreadingBackend

_PLACE = "TEASER_WORKER"  # in a worker: its number, and that of all workers
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def worker_place() -> tuple[int, int] | None:
    """This worker's number from 0, and how many there are. None in any other process."""
    number, _, n_workers = os.environ.get(_PLACE, "").partition("/")
    return (int(number), int(n_workers)) if n_workers else None


@contextmanager
def separate_workers(lost: Callable[[], Any]) -> Iterator[None]:
    """Let `joblib.Parallel(backend="loky")` go on if a worker dies. `lost` gives its job's result.

    The workers last from one batch of jobs to the next, since each takes seconds to import torch.
    """
    pools: dict[int, ProcessPoolExecutor] = {}
    joblib.register_parallel_backend("loky", partial(_Backend, pools, lost))
    try:
        yield
    finally:
        joblib.register_parallel_backend("loky", LokyBackend)
        for pool in list(pools.values()):
            pool.shutdown(kill_workers=True)


class _Backend(ThreadingBackend):
    """Each thread hands its job to an idle worker, and waits."""

    supports_inner_max_num_threads = True

    def __init__(self, pools: dict[int, Any], lost: Callable[[], Any], **options: Any) -> None:
        super().__init__(**options)
        self.pools, self.lost = pools, lost

    def configure(self, n_jobs: int = 1, parallel: Any = None, **options: Any) -> int:
        self.n_workers = super().configure(n_jobs, parallel, **options)
        self.idle: queue.PriorityQueue[int] = queue.PriorityQueue()
        for number in range(self.n_workers):
            self.idle.put(number)
        return self.n_workers

    def submit(self, batch: Any, callback: Any = None) -> Any:
        return super().submit(partial(self._run, batch), callback)

    def _run(self, batch: Any) -> list[Any]:
        number = self.idle.get()
        try:
            if number not in self.pools:
                self.pools[number] = self._start(number)
            return self.pools[number].submit(batch).result()
        except BrokenProcessPool:
            del self.pools[number]
        except SystemExit:  # as a fit does on SIGTERM
            pass
        finally:
            self.idle.put(number)
        return [self.lost() for _ in range(len(batch))]

    def _start(self, number: int) -> ProcessPoolExecutor:
        share = os.environ.get("OMP_NUM_THREADS", max(1, joblib.cpu_count() // self.n_workers))
        threads = dict.fromkeys(_THREAD_VARIABLES, str(self.inner_max_num_threads or share))
        variables = threads | {_PLACE: f"{number}/{self.n_workers}"}
        return ProcessPoolExecutor(1, initializer=_settle, initargs=(os.getpid(),), env=variables)


def _settle(parent: int) -> None:
    # The ranks that a job spawns inherit the start method, and would not know loky's.
    multiprocessing.set_start_method("spawn", force=True)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """The worker of a killed command would keep its job's folder from the next."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
