"""Which jobs of a command have failed, and why, whatever process or node ran them.

A job leaves a note when it starts, and takes it back if it succeeds. So a killed one is known too.
"""

import json
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from teaser_torch.io.atomic import atomic_write
from teaser_torch.sweeps.folders import INDEX, is_busy

_KILLED = "Its process was killed or crashed. The usual cause is too little memory."


class Failures:
    def __init__(self, sweep: Path, command: str) -> None:
        self.notes = sweep / INDEX / f"command-{command}"

    @contextmanager
    def watch(
        self, number: int, name: str, folder: Path, explain: Callable[[Exception], str]
    ) -> Iterator[None]:
        """Wrap the work of a job."""
        self.notes.mkdir(parents=True, exist_ok=True)
        self._write(number, [name, str(folder), None])
        try:
            yield
        except Exception as error:
            with suppress(OSError):  # the disk may be what failed
                self._write(number, [name, str(folder), explain(error)])
            raise
        (self.notes / f"{number}.json").unlink(missing_ok=True)

    def collect(self) -> list[str]:
        """A line for each, in the order of the jobs."""
        lines = []
        for path in sorted(self.notes.glob("[0-9]*.json"), key=lambda path: int(path.stem)):
            with suppress(FileNotFoundError):  # it has just finished
                name, folder, cause = json.loads(path.read_bytes())
                if cause or not is_busy(Path(folder)):
                    lines.append(
                        f"Job {path.stem}{name and f' ({name})'} failed: {cause or _KILLED}"
                    )
        return lines

    def forget(self) -> None:
        shutil.rmtree(self.notes, ignore_errors=True)

    def _write(self, number: int, note: list[str | None]) -> None:
        with atomic_write(self.notes / f"{number}.json") as draft:
            draft.write_text(json.dumps(note), "ascii")
