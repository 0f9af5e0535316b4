"""NumPy's `.npy` and `.npz`: never unpickled, and memory-mapped where the file allows."""

import errno
import re
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import listing
from teaser_torch.io.labels import MISSING, parse_labels
from teaser_torch.io.records import Context, ReadError, ReadOptions, SeriesFile, locate

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
MAP_FROM_BYTES = 2**20
VALUE_KEYS = re.compile(r"(\w+_)?x(_\w+)?|data|values|series|arr_0")
LABEL_KEYS = re.compile(r"(\w+_)?(y|labels?|targets?|class(es)?)(_train|_test)?|arr_1")
ID_KEYS = re.compile(r"(series_)?ids?")


def read_npy(stream: IO[bytes], path: Path | None) -> np.ndarray:
    """The array that starts at the stream's position, mapped from `path` if there is one."""
    with damage_reported():
        start = stream.tell()
        is_old = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(stream)
        if dtype.hasobject:
            raise ReadError(
                "the array holds Python objects, which are never unpickled; "
                "save series as numbers padded with NaN, and labels as numbers or str"
            )
        if path is None or 0 in shape:
            stream.seek(start)
            return npy.read_array(stream, allow_pickle=False)
        return np.memmap(path, dtype, "r", stream.tell(), shape, "F" if is_fortran else "C")


def read_npz(
    stream: IO[bytes], path: Path | None, options: ReadOptions, context: Context
) -> SeriesFile:
    with damage_reported(), zipfile.ZipFile(stream) as archive:
        keys = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        if options.variable in keys:
            keys = [key for key in keys if is_of_one_split(key, str(options.variable))]
        group_key = None
        if options.group_column in keys or not context.n_channels:  # a test file needs none
            index = locate(keys, len(keys), "group_column", options.group_column)
            group_key = None if index is None else keys.pop(index)
        value_key, label_key, id_key = _choose_keys(keys, options)
        array = _read_member(archive, value_key, stream, None if context.in_folder else path)
        is_bare = not any(names.matches(LABEL_KEYS, key) for key in keys) and id_key is None
        is_one = is_bare and (context.in_folder or options.rows is not None)
        values = as_values(as_set(array, options, context) if is_one else array)
        labels = ids = groups = None
        if label_key is not None:
            labels = as_labels(_read_member(archive, label_key, stream, None), len(values))
        if id_key is not None:
            ids = _one_per_series(_read_member(archive, id_key, stream, None), len(values), "ids")
        if group_key is not None:
            groups = as_groups(_read_member(archive, group_key, stream, None), len(values))
    return SeriesFile(values, labels, ids, groups)


def is_of_one_split(name: str, other: str) -> bool:
    """False for such as y_train and X_test."""
    return len(set(re.findall("train|test|val(?!ue)", f"{name} {other}".lower()))) < 2


def as_set(array: np.ndarray, options: ReadOptions, context: Context) -> np.ndarray:
    """Give one recording a series axis. In a folder, its time runs along its longer side."""
    if array.ndim == 1:
        return array[None]
    if array.ndim != 2 or options.rows == "series":
        return array
    is_recording = context.in_folder or (context.n_channels or 1) in set(array.shape) - {1}
    is_tall = is_recording and len(array) > array.shape[1]
    if options.rows == "points" or (is_tall and not options.rows):
        return array.T[None]
    return array[None] if is_recording or options.rows else array


def as_values(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind not in "biuf":
        raise ReadError(f"the array holds {array.dtype}, not real numbers")
    if array.ndim not in (2, 3) or array.size == 0:
        raise ReadError(
            f"the array has shape {array.shape}; expected (series, time) or (series, channel, time)"
        )
    return array[:, 0] if array.ndim == 3 and array.shape[1] == 1 else array


def as_labels(array: np.ndarray, n_series: int) -> np.ndarray:
    """The labels that the same array would give if it were written out as text."""
    array = _one_per_series(array, n_series, "labels")
    if array.dtype.kind == "b":
        return array
    cells = [str(label) for label in array]
    for index, cell in enumerate(cells):
        if cell in MISSING:
            raise ReadError(f"the label of series {index} is missing")
    return parse_labels(cells, range(1, n_series + 1))


def as_groups(array: np.ndarray, n_series: int) -> np.ndarray:
    groups = _one_per_series(array, n_series, "groups")
    if groups.dtype.kind == "f" and np.isnan(groups).any():
        raise ReadError(f"the group of series {np.isnan(groups).argmax()} is missing")
    return groups


def _one_per_series(array: np.ndarray, n_series: int, what: str) -> np.ndarray:
    if array.shape not in ((n_series,), (n_series, 1)) or array.dtype.kind not in "biufSU":
        raise ReadError(
            f"expected {n_series} {what}, one for each series, "
            f"but found shape {array.shape} of {array.dtype}"
        )
    with damage_reported():
        flat = array.ravel().tolist()
        return np.char.decode(flat, "utf-8") if array.dtype.kind == "S" else np.array(flat)


def _choose_keys(keys: list[str], options: ReadOptions) -> tuple[str, str | None, str | None]:
    """The names of the series, the labels and the ids among an archive's arrays."""
    if not keys:
        raise ReadError("a zip archive, not an .npz or a workbook; unpack it")
    label = _find_key(keys, LABEL_KEYS, "label_column", options.label_column)
    id_ = _find_key(keys, ID_KEYS, "id_column", options.id_column)
    rest = [key for key in keys if key not in (label, id_)]
    values = [key for key in rest if names.matches(VALUE_KEYS, key)] or rest
    values = [key for key in rest if key == options.variable] or values
    if len(values) != 1:
        raise ReadError(
            f"the arrays are {listing(keys)}; choose with variable=, or save one set as X and y"
        )
    if label is None and len(rest) > 1 and options.labelled is not False:
        raise ReadError(
            f"it is unclear which of {listing(keys)} holds labels; "
            "set label_column= or labelled=False"
        )
    return values[0], None if options.labelled is False else label, id_


def _find_key(keys: list[str], pattern: re.Pattern[str], option: str, wanted: object) -> str | None:
    if (index := locate(keys, len(keys), option, wanted)) is not None:
        return keys[index]
    found = [key for key in keys if names.matches(pattern, key)]
    return found[0] if len(found) == 1 else None


def _read_member(
    archive: zipfile.ZipFile, key: str, stream: IO[bytes], path: Path | None
) -> np.ndarray:
    info = archive.getinfo(key + ".npy")
    if path is None or info.compress_type != zipfile.ZIP_STORED or info.file_size < MAP_FROM_BYTES:
        with archive.open(info) as member:
            return read_npy(member, None)
    # A member's local header has 30 bytes, ending in the sizes of the two fields that follow it.
    stream.seek(info.header_offset + 26)
    stream.seek(sum(struct.unpack("<HH", stream.read(4))), 1)
    return read_npy(stream, path)


@contextmanager
def damage_reported() -> Iterator[None]:
    """Libraries raise a dozen types of exception for damaged files. Lack of memory is no damage."""
    try:
        yield
    except (ReadError, MemoryError):
        raise
    except Exception as error:
        if getattr(error, "errno", None) == errno.ENOMEM or "bad_alloc" in str(error):
            raise MemoryError from error
        raise ReadError(f"the file is damaged or cut short ({str(error)[:200]})") from error
