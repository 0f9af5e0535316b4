"""A file's bytes, and the lines of text in them whichever program saved it."""

import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

from teaser_torch.io.formats import parquet, workbooks
from teaser_torch.io.formats.limits import refuse_other_formats
from teaser_torch.io.formats.numpy_files import ZIP_MAGIC
from teaser_torch.io.padding import TOO_LARGE
from teaser_torch.io.records import ReadError, ReadOptions
from teaser_torch.io.text import Text, read_text

GZIP_MAGIC = b"\x1f\x8b"


def as_path(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on "~$a.csv")


@contextmanager
def path_in_read_errors(path: str | os.PathLike[str]) -> Iterator[None]:
    """Whatever goes wrong in reading becomes a ValueError with the file's name."""
    try:
        yield
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise ValueError(f"{path}: the gzip data is damaged or cut short ({error})") from None
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from None
    except MemoryError:
        raise ValueError(f"{path}: too large for the free memory; {TOO_LARGE}") from None
    except ReadError as error:
        raise ValueError(f"{path}: {error}") from None


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[tuple[IO[bytes], Path | None]]:
    """A file's bytes, unzipped, and its path if they can be mapped."""
    with path_in_read_errors(path), as_path(path).open("rb") as file:
        stream = file if file.seekable() else io.BytesIO(file.read())
        if starts_with(stream, GZIP_MAGIC):
            yield io.BytesIO(gzip.decompress(stream.read())), None
        else:
            yield stream, as_path(path) if stream is file else None


def starts_with(stream: IO[bytes], magic: bytes | tuple[bytes, ...]) -> bool:
    start = stream.read(8)
    stream.seek(0)
    return start.startswith(magic)


def as_text(stream: IO[bytes], options: ReadOptions) -> Text:
    """The lines of a text file, a workbook or a small Parquet file."""
    refuse_other_formats(stream)
    if starts_with(stream, parquet.MAGIC):
        text = read_text(parquet.as_text(stream).encode(), "utf-8")
        return replace(text, delimiter="\t", has_header=True)
    if starts_with(stream, ZIP_MAGIC):
        text = read_text(workbooks.as_text(stream, options.sheet).encode(), "utf-8")
        return replace(text, delimiter="\t")
    return read_text(stream.read(), options.encoding)
