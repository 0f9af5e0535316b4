"""NumPy's `.npy` and `.npz`: never unpickled, and memory-mapped where the file allows."""

import errno
import math
import re
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import listing
from teaser_torch.data.lazy.array import PIECE_BYTES, LazyArray, Shard
from teaser_torch.data.lazy.slices import sliced
from teaser_torch.data.tables.cells import MISSING, parse_labels
from teaser_torch.io.records import Context, ReadError, ReadOptions, SeriesFile, locate

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
MAP_FROM_BYTES = 2**20
VALUE_KEYS = re.compile(r"(\w+_)?x(_\w+|train|test)?|data|values|series|arr_0")
ID_KEYS = re.compile(r"(series_)?ids?")


def read_npy(stream: IO[bytes], path: Path | None) -> np.ndarray:
    """The array that starts at the stream's position, mapped from `path` if there is one."""
    with damage_reported():
        start = stream.tell()
        shape, is_fortran, dtype = _read_header(stream)
        if path is None or 0 in shape:
            stream.seek(start)
            return npy.read_array(stream, allow_pickle=False)
        return np.memmap(path, dtype, "r", stream.tell(), shape, "F" if is_fortran else "C")


def read_npy_file(
    stream: IO[bytes], path: Path | None, options: ReadOptions, context: Context
) -> SeriesFile:
    """One of several files keeps no map, since each map holds its file open."""
    is_one_of_several = context.in_folder or context.is_shard
    array = read_npy(stream, context.lazy_path(path) if is_one_of_several else path)
    values: Any = as_values(as_set(array, options, context))
    is_recording = len(values) == 1 < len(array)
    if is_one_of_several and isinstance(array, np.memmap):
        is_set = len(values) == len(array) and array.ndim > 1
        read = partial(_npy_rows, array.filename)
        shard = sliced(str(path), array.shape, array.dtype, read) if is_set else None
        values = LazyArray([shard]) if shard else np.array(values)
    return SeriesFile(values, is_recording=is_recording)


def _npy_rows(path: Any, rows: slice) -> np.ndarray:
    with faults_named(path):
        return np.load(path, "r")[rows]


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    is_old = npy.read_magic(stream) == (1, 0)
    header = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(stream)
    if header[2].hasobject:
        raise ReadError(
            "the array holds Python objects, which are never unpickled; "
            "save series as numbers padded with NaN, and labels as numbers or str"
        )
    return header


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
        is_bare = not any(names.matches(names.LABEL_KEY, key) for key in keys) and id_key is None
        is_one = is_bare and (context.in_folder or options.rows is not None)
        may_be_one = is_one and options.rows != "series"
        values: Any = _lazy_member(archive, value_key, path, context, may_be_one)
        if values is None:
            is_alone = not (context.in_folder or context.is_shard)
            array = _read_member(archive, value_key, stream, path if is_alone else None)
            values = as_values(as_set(array, options, context) if is_one else array)
        labels, ids, groups = (
            read(_read_member(archive, key, stream, None), len(values)) if key else None
            for key, read in (
                (label_key, as_labels),
                (id_key, _one_per_series),
                (group_key, as_groups),
            )
        )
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
    check_set(array.shape, array.dtype)
    return array[:, 0] if array.ndim == 3 and array.shape[1] == 1 else array


def check_set(shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise ReadError(f"the array holds {dtype}, not real numbers")
    if len(shape) not in (2, 3) or 0 in shape:
        expected = "(series, time) or (series, channel, time)"
        raise ReadError(f"the array has shape {shape}; expected {expected}")


def as_labels(array: np.ndarray, n_series: int) -> np.ndarray:
    """The labels that the same array would give if it were written out as text."""
    array = _one_per_series(array, n_series, "labels")
    if array.dtype.kind in "bi":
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


def _one_per_series(array: np.ndarray, n_series: int, what: str = "ids") -> np.ndarray:
    if array.shape not in ((n_series,), (n_series, 1)) or array.dtype.kind not in "biufSU":
        found = f"shape {array.shape} of {array.dtype}"
        raise ReadError(f"expected {n_series} {what}, one for each series, but found {found}")
    with damage_reported():
        flat = array.ravel().tolist()
        return np.char.decode(flat, "utf-8") if array.dtype.kind == "S" else np.array(flat)


def _choose_keys(keys: list[str], options: ReadOptions) -> tuple[str, str | None, str | None]:
    """The names of the series, the labels and the ids among an archive's arrays."""
    if not keys:
        raise ReadError("a zip archive, not an .npz or a workbook; unpack it")
    label = _find_key(keys, names.LABEL_KEY, "label_column", options.label_column)
    id_ = _find_key(keys, ID_KEYS, "id_column", options.id_column)
    rest = [key for key in keys if key not in (label, id_)]
    values = [key for key in rest if names.matches(VALUE_KEYS, key)] or rest
    values = [key for key in rest if key == options.variable] or values
    if len(values) != 1:
        remedy = "choose with variable=, or save one set as X and y"
        raise ReadError(f"the arrays are {listing(keys)}; {remedy}")
    if label is None and len(rest) > 1 and options.labelled is not False:
        remedy = "set label_column= or labelled=False"
        raise ReadError(f"it is unclear which of {listing(keys)} holds labels; {remedy}")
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


def _lazy_member(
    archive: zipfile.ZipFile, key: str, path: Path | None, context: Context, may_be_one: bool
) -> LazyArray | None:
    """A set as one block, whose checksum is tested at its end. A lone file is rather mapped."""
    info, is_alone = archive.getinfo(key + ".npy"), not (context.in_folder or context.is_shard)
    if not (path := context.lazy_path(path)) or (is_alone and not info.compress_type):
        return None
    with archive.open(info) as member:
        shape, is_fortran, dtype = _read_header(member)
    if is_fortran or (may_be_one and len(shape) < 3):
        return None
    check_set(shape, dtype)
    form, read = (math.prod(shape[1:-1]), shape[-1], dtype), partial(_member_pieces, path, key)
    return LazyArray([Shard(str(path), *form, np.array([0, shape[0]]), read)])


def _member_pieces(path: Path, key: str, start: int, stop: int) -> Iterator[np.ndarray]:
    with faults_named(path), zipfile.ZipFile(path) as archive, archive.open(f"{key}.npy") as member:
        shape, _, dtype = _read_header(member)
        row_bytes = math.prod(shape[1:]) * dtype.itemsize
        while data := member.read(row_bytes * max(1, PIECE_BYTES // row_bytes)):
            yield np.frombuffer(data, dtype).reshape(-1, math.prod(shape[1:-1]), shape[-1])


@contextmanager
def faults_named(path: Any) -> Iterator[None]:
    """For reading that goes on after a file was opened."""
    try:
        with damage_reported():
            yield
    except ReadError as error:
        raise ValueError(f"{path}: {error}") from error
    except MemoryError:
        raise ValueError(
            f"{path}: one of its chunks or row groups is too large for the free memory; write it "
            "again with smaller ones"
        ) from None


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
