"""The way in: open a file, recognise its format by content, and hand it to that reader."""

import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from teaser_torch.data.files import binary, names
from teaser_torch.data.files.labels import parse_labels
from teaser_torch.data.files.long import read_long
from teaser_torch.data.files.records import ReadError, ReadOptions, SeriesFile
from teaser_torch.data.files.roles import named_roles
from teaser_torch.data.files.table import read_table
from teaser_torch.data.files.tagged import is_tagged, read_tagged
from teaser_torch.data.files.text import Line, check_assumed_code_page, read_text
from teaser_torch.data.files.wide import read_wide

GZIP_MAGIC = b"\x1f\x8b"


def load_series(
    path: str | os.PathLike[str],
    *,
    labelled: bool | None = None,
    label_column: str | None = None,
    id_column: str | None = None,
    time_column: str | None = None,
    label_file: str | os.PathLike[str] | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Read series, and their labels if it has any, from a file.

    The format is recognised by content: UCR text, wide or long CSV, `.ts`, ARFF, `.npy` or
    `.npz`, gzipped or not. The options are needed only where a file is ambiguous, and the error
    then names the one to set.

    Args:
        path: The file.
        labelled: True if there must be labels, in the first column unless another is evident.
            False to read none: a first column of numbers then holds points.
        label_column: The column of labels, by name or by position from 0 (-1 is the last).
            In an `.npz`, the name of an array.
        id_column: The column that names each series, given in the same way.
        time_column: The column of times in a table with one row per point.
        label_file: Labels kept apart from the series: an `.npy`, or text with one per line.
        header: Whether the first row of a table names its columns.
        encoding: The encoding of text without a byte-order mark, such as "cp1251".
        decimal: The decimal mark of a table, "." or ",". Giving it also allows thousands
            separators.

    Returns:
        X: (series, time) for one channel, otherwise (series, channel, time). Text gives float64,
            with NaN for gaps and after the end of a short series. NumPy files keep their dtype,
            and an `.npy` is a read-only memory map. A long table's series are sorted by id.
        y: (series,), int64 if all labels are whole numbers and otherwise str; None if there
            are no labels.

    Raises:
        ValueError: The file is missing, damaged or ambiguous. The message gives the place.
    """
    options = ReadOptions(
        labelled=labelled,
        label_column=label_column,
        id_column=id_column,
        time_column=time_column,
        label_file=None if label_file is None else os.fspath(label_file),
        header=header,
        encoding=encoding,
        decimal=decimal,
    )
    contents = read_file(path, options)
    return contents.values, contents.labels


def read_file(path: str | os.PathLike[str], options: ReadOptions | None = None) -> SeriesFile:
    """Read what `load_series` does, and the ids of the series too."""
    options = options or ReadOptions()
    _check_options(options)
    if options.label_file is not None:
        contents = read_file(path, replace(options, labelled=False, label_file=None))
        labels = _read_label_file(options.label_file, len(contents.values), options.encoding)
        return replace(contents, labels=labels)
    with _opened(path) as (stream, mappable):
        contents = _read_stream(stream, mappable, options, os.fspath(path))
        if options.labelled and contents.labels is None:
            raise ReadError("no labels were found; set label_column= or label_file=")
    return contents


def _check_options(options: ReadOptions) -> None:
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"decimal={options.decimal!r} must be '.' or ','")
    for name in ("labelled", "header"):
        if getattr(options, name) not in (None, True, False):
            raise ValueError(f"{name}={getattr(options, name)!r} must be True, False or None")
    if options.labelled is False and options.label_file is not None:
        raise ValueError("labelled=False contradicts label_file=; leave one out")


@contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[tuple[IO[bytes], Path | None]]:
    """A file's bytes, unzipped, and its path if they can be mapped. Errors get the file's name."""
    try:
        file = Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on "~$a.csv")
        if file.is_dir():
            raise ReadError("this is a folder; name a file in it")
        with file.open("rb") as opened:
            stream = opened if opened.seekable() else io.BytesIO(opened.read())
            if _starts_with(stream, GZIP_MAGIC):
                yield io.BytesIO(gzip.decompress(stream.read())), None
            else:
                yield stream, file if stream is opened else None
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise ValueError(f"{path}: the gzip data is damaged or cut short ({error})") from None
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from None
    except MemoryError:
        raise ValueError(f"{path}: too large for the free memory; split it, or use .npy") from None
    except ReadError as error:
        raise ValueError(f"{path}: {error}") from None


def _starts_with(stream: IO[bytes], magic: bytes | tuple[bytes, ...]) -> bool:
    start = stream.read(8)
    stream.seek(0)
    return start.startswith(magic)


def _read_stream(
    stream: IO[bytes], mappable: Path | None, options: ReadOptions, name: str
) -> SeriesFile:
    if _starts_with(stream, binary.NPY_MAGIC):
        return SeriesFile(binary.as_values(binary.read_npy(stream, mappable)))
    if _starts_with(stream, binary.ZIP_MAGIC):
        return binary.read_npz(stream, mappable, options)
    text = read_text(stream.read(), options.encoding)
    read = read_tagged if is_tagged(text.lines) else _read_delimited
    contents = read(text.lines, options)
    if text.code_page_assumed:
        check_assumed_code_page([contents.labels, contents.ids], name)
    return contents


def _read_delimited(lines: list[Line], options: ReadOptions) -> SeriesFile:
    table = read_table(lines, options)
    roles = named_roles(table, options)
    read = read_wide if roles.time is None else read_long
    return read(table, roles, options)


def _read_label_file(path: str, n_series: int, encoding: str | None) -> np.ndarray:
    with _opened(path) as (stream, _):
        if _starts_with(stream, binary.NPY_MAGIC):
            return binary.as_labels(binary.read_npy(stream, None), n_series)
        text = read_text(stream.read(), encoding)
        cells = {line.number: line.text.strip().strip('"') for line in text.lines}
        first = text.lines[0].number
        if len(cells) == n_series + 1 and names.matches(binary.LABEL_KEYS, cells[first]):
            del cells[first]
        if len(cells) != n_series:
            raise ReadError(f"expected {n_series} labels, one per line, but found {len(cells)}")
        labels = parse_labels(list(cells.values()), list(cells))
        if text.code_page_assumed:
            check_assumed_code_page([labels], path)
        return labels
