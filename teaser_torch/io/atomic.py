"""Writing a file whole or not at all."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """A hidden file to write, which then takes the place of `path`.

    After a failure, such as a full disk, any earlier file is as it was, and the error names `path`.
    """
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with path_in_os_errors(path):
            yield draft
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def path_in_os_errors(path: Path) -> Iterator[None]:
    """Name `path` in an OSError. That of a failed write names no file, or only a draft."""
    try:
        yield
    except OSError as error:
        if error.filename and not str(error.filename).endswith(".part"):
            raise
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
