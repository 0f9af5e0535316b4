"""A job's folder holds that job alone, and no result is lost to make room for it."""

import errno
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from teaser_torch.data.user_warnings import warn
from teaser_torch.io.atomic import atomic_write
from teaser_torch.sweeps import results

DISPLACED = "displaced"  # in a sweep's folder: the jobs that a later command gave no number
REPLACED = ".replaced"  # in a single run's folder: what it held, until the new run has finished
INDEX = ".jobs"  # in a sweep's folder: a file for each identity, which names its folder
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


def is_busy(folder: Path) -> bool:
    with suppress(Busy), locked(folder):
        return False
    return True


class Folder:
    """A job's folder, as a rank that only helps the first sees it: it reads and never writes.

    It comes to the same verdict as the first rank, before or after that one's `claim`.

    Args:
        skips: whether a job that has finished there is left as it is.
    """

    def __init__(self, path: Path, skips: bool) -> None:
        self.path, self.skips = path, skips
        self.goes_on = False

    @property
    def checkpoint(self) -> Path | None:
        """This job's own, from an attempt that was cut short."""
        path = self.path / results.CHECKPOINT
        return path if self.goes_on and path in results.job_files(self.path) else None

    @property
    def objective(self) -> Any:
        return results.read_record(self.path).get("objective")

    def claim(self, identity: str | None, resume: Path | None = None) -> bool:
        """Make the folder this job's, and say whether nothing is left to do.

        Args:
            identity: None while it is unknown.
            resume: a checkpoint that the user has named, which must stay where it is.
        """
        is_finished, is_ours = results.is_finished(self.path), self._holds(self.path, identity)
        self.goes_on = is_ours and not is_finished
        return is_ours and is_finished and self.skips

    def finish(self, objective: Any) -> None:
        """Note that the job's files are whole."""

    @staticmethod
    def _holds(folder: Path, identity: str | None) -> bool:
        return identity is not None and results.read_record(folder).get("identity") == identity


class RunFolder(Folder):
    """The folder of a single run. Its owner holds the lock.

    Args:
        describe: writes the job's config into the folder.
        marks: for its record, beside the identity.
    """

    def __init__(self, path: Path, describe: Callable[[Path], None], **marks: Any) -> None:
        super().__init__(path, skips=False)
        self.describe, self.marks = describe, marks
        self.identity: str | None = None
        results.note_foreign_files(path)

    def claim(self, identity: str | None, resume: Path | None = None) -> bool:
        super().claim(identity)
        if not self.goes_on:
            self._clear(self.path / REPLACED, resume)
        self._sign(identity)
        return False

    def finish(self, objective: Any) -> None:
        results.write_record(self.path, results.read_record(self.path) | {"objective": objective})
        shutil.rmtree(self.path / REPLACED, ignore_errors=True)

    def fail(self, message: str) -> None:
        """Leave error.txt for `teaser-report`, unless a finished run is still in the folder."""
        if not (self.path / results.METRICS).exists():
            (self.path / "error.txt").write_text(f"{message}\n", "utf-8", "replace")

    def _sign(self, identity: str | None, **more: object) -> None:
        self.identity = identity
        (self.path / "error.txt").unlink(missing_ok=True)
        results.write_record(self.path, {"identity": identity} | self.marks | more)
        self.describe(self.path)

    def _clear(self, shelf: Path, resume: Path | None) -> Path | None:
        """Empty the folder, and give the place on the `shelf` of what was worth keeping."""
        target = shelf / f"{self.path.name}-{uuid.uuid4().hex[:8]}"
        if is_kept := results.is_worth_keeping(self.path):
            results.copy_job(self.path, target)
        results.remove_job(self.path, resume)
        return target if is_kept else None


class SweepFolder(RunFolder):
    """The folder of one job of a sweep.

    Args:
        fetches: whether it takes over what another folder of the sweep has done of this job.
        marks: their `command` is a name that all jobs of one command share.
    """

    def __init__(
        self, path: Path, describe: Callable[[Path], None], sweep: Path, fetches: bool, **marks: Any
    ) -> None:
        super().__init__(path, describe, **marks)
        self.sweep, self.fetches, self.skips = sweep, fetches, True

    def claim(self, identity: str | None, resume: Path | None = None) -> bool:
        with locked(self.sweep / INDEX, wait=True):
            if not self._holds(self.path, identity):
                self._displace(resume)
                self._fetch(identity)
            is_done = Folder.claim(self, identity)
            self._sign(identity, **{"objective": self.objective} if is_done else {})
            self._note(identity, self.path)
        return is_done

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
        if not self.fetches or (source := self._find(identity)) is None:
            return
        with ExitStack() as stack, suppress(Busy):
            if not results.is_finished(source):
                stack.enter_context(locked(source))
            results.copy_job(source, self.path)
            is_shelved = source.parent == self.sweep / DISPLACED
            if is_shelved or results.read_record(source).get("command") != self.marks["command"]:
                results.remove_job(source)
        if not results.holds_a_job(source) and source.parent == self.sweep / DISPLACED:
            (source / _LOCK).unlink(missing_ok=True)
            with suppress(OSError):  # the user has put something there
                source.rmdir()

    def _find(self, identity: str | None) -> Path | None:
        """Another folder that holds this job."""
        with suppress(FileNotFoundError):
            folder = self.sweep / os.fsdecode((self.sweep / INDEX / str(identity)).read_bytes())
            if self._holds(folder, identity) and not folder.samefile(self.path):
                return folder
        return None

    def _note(self, identity: str | None, folder: Path) -> None:
        if identity is not None:
            with atomic_write(self.sweep / INDEX / identity) as draft:
                draft.write_bytes(os.fsencode(os.path.relpath(folder, self.sweep)))
