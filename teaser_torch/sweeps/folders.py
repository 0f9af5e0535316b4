"""A job's folder holds that job alone, and no result is lost to make room for it."""

import errno
import math
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from teaser_torch.data.user_warnings import warn
from teaser_torch.io.atomic import atomic_write
from teaser_torch.sweeps import results

DISPLACED = "displaced"  # in a sweep's folder: the jobs that a later command gave no number
REPLACED = ".replaced"  # in a single run's folder: what it held, until the new run has finished
_INDEX = ".jobs"  # in a sweep's folder: a file for each identity, which names its folder
_LOCK = ".lock"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


class Busy(ValueError):
    """Another process works in the folder."""


@contextmanager
def locked(folder: Path, wait: bool = False) -> Iterator[None]:
    """The system frees the lock of a process that is killed."""
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / _LOCK, timeout=-1 if wait else 0))
        except Timeout:
            raise Busy(
                f"Another job is running in {folder}. Wait for it, or choose another folder."
            ) from None
        except (NotImplementedError, OSError) as error:
            if getattr(error, "errno", errno.ENOSYS) not in _NO_LOCKS:
                raise
            warn("This file system has no locks, so run one command at a time in this folder.")
        yield


class RunFolder:
    """The folder of a single run. Its owner holds the lock.

    Args:
        describe: writes the job's config into the folder.
    """

    def __init__(self, path: Path, describe: Callable[[Path], None]) -> None:
        self.path, self.describe = path, describe
        self.identity: str | None = None
        results.note_foreign_files(path)

    @property
    def checkpoint(self) -> Path | None:
        """This job's own, from an attempt that was cut short."""
        path = self.path / results.CHECKPOINT
        return path if path in results.job_files(self.path) else None

    def claim(self, identity: str | None, resume: Path | None = None) -> float | None:
        """Make the folder this job's, and give its objective if nothing is left to do.

        Args:
            identity: None while it is unknown.
            resume: a checkpoint that the user has named, which must stay where it is.
        """
        if not self._holds(self.path, identity) or results.is_finished(self.path):
            self._clear(self.path / REPLACED, resume)
        self._sign(identity)
        return None

    def finish(self, objective: float) -> None:
        record = results.read_record(self.path)
        results.write_record(
            self.path, record | {"objective": None if math.isnan(objective) else objective}
        )
        shutil.rmtree(self.path / REPLACED, ignore_errors=True)

    def fail(self, message: str) -> None:
        """Leave error.txt for `teaser-report`, unless a finished run is still in the folder."""
        if not (self.path / results.METRICS).exists():
            (self.path / "error.txt").write_text(f"{message}\n", "utf-8", "replace")

    def _sign(self, identity: str | None, **more: object) -> None:
        self.identity = identity
        (self.path / "error.txt").unlink(missing_ok=True)
        results.write_record(self.path, {"identity": identity} | more)
        self.describe(self.path)

    def _clear(self, shelf: Path, resume: Path | None) -> Path | None:
        """Empty the folder, and give the place on the `shelf` of what was worth keeping."""
        target = shelf / f"{self.path.name}-{uuid.uuid4().hex[:8]}"
        if is_kept := results.is_worth_keeping(self.path):
            results.copy_job(self.path, target)
        results.remove_job(self.path, resume)
        return target if is_kept else None

    @staticmethod
    def _holds(folder: Path, identity: str | None) -> bool:
        return identity is not None and results.read_record(folder).get("identity") == identity


class SweepFolder(RunFolder):
    """The folder of one job of a sweep. It takes over what any other there has done of this job.

    Args:
        command: a name that all jobs of one command share.
    """

    def __init__(
        self, path: Path, describe: Callable[[Path], None], sweep: Path, command: str
    ) -> None:
        super().__init__(path, describe)
        self.sweep, self.command = sweep, command

    def claim(self, identity: str | None, resume: Path | None = None) -> float | None:
        with locked(self.sweep / _INDEX, wait=True):
            if not self._holds(self.path, identity):
                self._displace(resume)
                self._fetch(identity)
            record, is_finished = results.read_record(self.path), results.is_finished(self.path)
            done = {"objective": record["objective"]} if is_finished else {}
            self._sign(identity, command=self.command, **done)
            self._note(identity, self.path)
        if not is_finished:
            return None
        return math.nan if record["objective"] is None else record["objective"]

    def fail(self, message: str) -> None:
        """Even a job that fails before it knows its data must not pass for the one before it."""
        if self.identity is None:
            self.claim(None)
        super().fail(message)

    def _displace(self, resume: Path | None) -> None:
        identity = results.read_record(self.path).get("identity")
        twin = self._find(identity)
        if twin is not None and results.is_finished(twin):  # a command may repeat a job
            results.remove_job(self.path, resume)
        elif place := self._clear(self.sweep / DISPLACED, resume):
            self._note(identity, place)

    def _fetch(self, identity: str | None) -> None:
        if (source := self._find(identity)) is None:
            return
        with ExitStack() as stack, suppress(Busy):
            if not results.is_finished(source):
                stack.enter_context(locked(source))
            results.copy_job(source, self.path)
            is_shelved = source.parent == self.sweep / DISPLACED
            if is_shelved or results.read_record(source).get("command") != self.command:
                results.remove_job(source)
        if not results.holds_a_job(source) and source.parent == self.sweep / DISPLACED:
            (source / _LOCK).unlink(missing_ok=True)
            with suppress(OSError):  # the user has put something there
                source.rmdir()

    def _find(self, identity: str | None) -> Path | None:
        """Another folder that holds this job."""
        with suppress(FileNotFoundError):
            folder = self.sweep / os.fsdecode((self.sweep / _INDEX / str(identity)).read_bytes())
            if self._holds(folder, identity) and not folder.samefile(self.path):
                return folder
        return None

    def _note(self, identity: str | None, folder: Path) -> None:
        if identity is not None:
            with atomic_write(self.sweep / _INDEX / identity) as draft:
                draft.write_bytes(os.fsencode(os.path.relpath(folder, self.sweep)))
