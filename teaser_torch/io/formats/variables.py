"""MATLAB and HDF5 files: named arrays, among which are the points, their rate and their labels."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import listing
from teaser_torch.data.lazy.array import LazyArray
from teaser_torch.data.lazy.slices import sliced
from teaser_torch.data.tables.table import Table, table_of, typed_table
from teaser_torch.data.timing.clocks import Clock
from teaser_torch.io.formats import numpy_files as binary
from teaser_torch.io.formats.limits import check_size, require
from teaser_torch.io.formats.signals import Signal, as_recording
from teaser_torch.io.records import Context, ReadError, ReadOptions, SeriesFile, listed

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_RATE = re.compile(
    r"f_?s(amp\w*)?|sr|s_?(rate|freq)|(sampl(e|ing)_?)?(rate|freq(uency)?)(_?hz)?|hz"
)
_STEP = re.compile(r"dt|delta_?t|(sampl(e|ing)_?)(period|interval)|wf_increment")
_CHANNEL_NAMES = re.compile(r"(ch(an(nel)?)?|col(umn)?|sig(nal)?)_?(names?|labels?|s)|names")
_A_CELL_ARRAY, _AN_OBJECT = "a cell array", "a MATLAB table, string or other object"
_NO_POINTS = re.compile(r"events?|annotations?|markers?|triggers?|units?|ids?")


@dataclass(frozen=True)
class Variable:
    """An array without its axes of length 1. `notes` are its own attributes and its groups'.

    `lazily` gives it as a set of series that stays in its file, where that can be done.
    """

    path: str
    shape: tuple[int, ...]
    read: Callable[[], np.ndarray]
    notes: dict[str, Any] = field(default_factory=dict)
    is_table: bool = False
    lazily: Callable[[], LazyArray] | None = None
    fault: str = ""  # why it cannot be read

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def note(self, pattern: re.Pattern[str]) -> Any:
        found = (
            value for key, value in reversed(self.notes.items()) if names.matches(pattern, key)
        )
        return next(found, None)

    @property
    def rate(self) -> float | None:
        for pattern, power in ((_RATE, 1), (_STEP, -1)):
            value = np.asarray(self.note(pattern))
            if value.size == 1 and value.dtype.kind in "iuf" and 0 < value.item() < math.inf:
                return float(value.item()) ** power
        return None


def is_matlab(head: bytes) -> bool:
    return head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI")


@contextmanager
def variables_of(
    stream: IO[bytes], head: bytes, lazy_path: Path | None
) -> Iterator[list[Variable]]:
    """The arrays of a file, which can be read until the block ends."""
    if is_matlab(head) and not head.startswith(b"MATLAB 7.3"):
        from scipy.io import loadmat, whosmat

        with binary.damage_reported():
            check_size(sum(math.prod(shape) for _, shape, _ in whosmat(stream)))
            stream.seek(0)
            found = list(_in_struct(loadmat(stream, simplify_cells=True), "", {}))
        yield found
        return
    require("h5py", "hdf5", "HDF5 files, and MATLAB's from version 7.3,")
    import h5py

    with binary.damage_reported():
        file = h5py.File(stream, "r")
    with file:
        with binary.damage_reported():
            found = list(_in_group(file, {}, is_matlab(head), set(), lazy_path))
        yield found


def _is_note(name: str, shape: tuple[int, ...]) -> bool:
    return math.prod(shape) == 1 or (
        names.matches(_CHANNEL_NAMES, name) and len(shape) == 1 and shape[0] <= 4096
    )


def _in_struct(struct: dict[str, Any], prefix: str, notes: dict[str, Any]) -> Iterator[Variable]:
    inner = {key: value for key, value in struct.items() if isinstance(value, dict)}
    arrays = {}
    for key, value in struct.items():
        if key == "None":  # as scipy calls an object that only MATLAB can open
            raise ReadError(
                "it holds a MATLAB table or object; save plain arrays, or use writetable"
            )
        if key not in inner and not key.startswith("__"):
            is_words = (isinstance(value, list) or np.ndim(value) == 1) and all(
                isinstance(one, str) for one in value[:9]
            )
            arrays[key] = np.asarray(
                value, str if is_words else object if isinstance(value, list) else None
            )
    notes = notes | {key: one for key, one in arrays.items() if _is_note(key, one.shape)}
    for key, array in arrays.items():
        if not _is_note(key, array.shape) and array.size and array.dtype.kind in "biufcU":
            yield Variable(prefix + key, array.shape, array.view, notes)
        elif array.dtype.kind == "O" and array.size > 1:
            yield _unreadable(prefix + key, _A_CELL_ARRAY)
    for key, value in inner.items():
        yield from _in_struct(value, f"{prefix}{key}/", notes)


def _in_group(
    group: Any, notes: dict[str, Any], is_matlab: bool, seen: set[Any], lazy_path: Path | None
) -> Iterator[Variable]:
    """Links to other files, and data kept outside this one, are not followed."""
    import h5py

    if "pandas_type" in group.attrs:
        raise ReadError("this is a pandas HDFStore, which is not read; save it with to_parquet")
    seen.add(group.id)
    links = (key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink))
    members = {key: group[key] for key in links if not key.startswith("#")}
    sets = {k: one for k, one in members.items() if isinstance(one, h5py.Dataset) and one.size}
    sets = {key: one for key, one in sets.items() if not (one.external or one.is_virtual)}
    read = {key: partial(_read_dataset, one, is_matlab) for key, one in sets.items()}
    shapes = {
        k: tuple(n for n in one.shape if n > 1)[:: -1 if is_matlab else 1]
        for k, one in sets.items()
    }
    notes = notes | dict(group.attrs) | {k: read[k]() for k in sets if _is_note(k, shapes[k])}
    notes |= dict(sets["starting_time"].attrs) if "starting_time" in sets else {}  # NWB's rate
    for key in (key for key in group if key not in members and not key.startswith("#")):
        yield _unreadable(f"{group.name}/{key}".lstrip("/"), "a link to data elsewhere")
    for key, one in members.items():
        if isinstance(one, h5py.Group) and one.id not in seen:
            yield from _in_group(one, notes, is_matlab, seen, lazy_path)
        elif key in sets and not _is_note(key, shapes[key]):
            own = notes | dict(one.attrs)
            if "MATLAB_object_decode" in own:
                yield _unreadable(one.name[1:], _AN_OBJECT)
            elif h5py.check_ref_dtype(one.dtype) and not _holds_words(one):
                yield _unreadable(one.name[1:], _A_CELL_ARRAY)
            elif own.get("MATLAB_class") != b"char":
                lazily = partial(_lazy_set, lazy_path, one, is_matlab) if lazy_path else None
                yield Variable(
                    one.name[1:], shapes[key], read[key], own, bool(one.dtype.names), lazily
                )
        elif isinstance(one, h5py.Dataset) and one.size and key not in sets:
            yield _unreadable(one.name[1:], "a link to data elsewhere")


def _holds_words(dataset: Any) -> bool:
    """Whether it is a MATLAB 7.3 cell array of text."""
    if dataset.attrs.get("MATLAB_class") != b"cell":
        return False
    return dataset.file[dataset[(0,) * dataset.ndim]].attrs.get("MATLAB_class") == b"char"


def _unreadable(path: str, what: str) -> Variable:
    return Variable(path, (), lambda: np.empty(0), fault=f"{path!r} is {what}, which is not read")


def _read_dataset(dataset: Any, is_matlab: bool) -> np.ndarray:
    check_size(dataset.size)
    _check_filters(dataset)
    with binary.damage_reported():
        array = np.squeeze(dataset[()])
        if _holds_words(dataset):
            return np.array(
                ["".join(map(chr, dataset.file[cell][()].ravel())) for cell in dataset[()].ravel()]
            )
        if array.dtype.kind in "SO":
            return _as_words(array)
        array = _in_physical_units(array, dataset.attrs)
    return array.T if is_matlab else array


def _check_filters(dataset: Any) -> None:
    import h5py

    plist = dataset.id.get_create_plist()
    for number, _, _, name in map(plist.get_filter, range(plist.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise ReadError(
                f"{dataset.name[1:]!r} is compressed by the plugin {name.decode() or number}; "
                "install hdf5plugin and import it first, or write the file with gzip"
            )


def _in_physical_units(array: np.ndarray, notes: Any) -> np.ndarray:
    """By the attributes that NetCDF and NWB use for that."""
    if "_FillValue" in notes:
        array = np.where(array == notes["_FillValue"], np.nan, array)
    for scale, offset in (("scale_factor", "add_offset"), ("conversion", "offset")):
        if scale in notes or (offset == "add_offset" and offset in notes):
            array = array * np.float64(notes.get(scale, 1)) + notes.get(offset, 0)
    return array


def _lazy_set(path: Path, dataset: Any, is_matlab: bool) -> LazyArray:
    axes = [axis for axis, size in enumerate(dataset.shape) if size > 1][:: -1 if is_matlab else 1]
    shape = tuple(dataset.shape[axis] for axis in axes)
    binary.check_set(shape, dataset.dtype)
    _check_filters(dataset)
    dtype = _in_physical_units(np.zeros(1, dataset.dtype), dataset.attrs).dtype
    read = partial(_read_rows, path, dataset.name, axes, is_matlab)
    return LazyArray(
        [sliced(str(path), shape, dtype, read, dataset.chunks and (dataset.chunks[axes[0]],))]
    )


def _read_rows(path: Path, name: str, axes: list[int], is_matlab: bool, rows: slice) -> np.ndarray:
    """`axes` are those that are longer than 1, the series' first."""
    import h5py

    with binary.faults_named(path), path.open("rb") as stream, h5py.File(stream) as file:
        dataset, index = file[name], dict.fromkeys(axes, slice(None)) | {axes[0]: rows}
        array = dataset[tuple(index.get(axis, 0) for axis in range(dataset.ndim))]
        array = _in_physical_units(array, dataset.attrs)
    return array.T if is_matlab else array


def _as_words(values: Any) -> np.ndarray:
    words = (
        one.decode(errors="replace") if isinstance(one, bytes) else str(one)
        for one in np.ravel(values)
    )
    return np.array([word.strip() for word in words])


def read_variables(
    variables: list[Variable],
    options: ReadOptions,
    context: Context,
    read_table: Callable[[Table, ReadOptions], SeriesFile],
) -> SeriesFile:
    """A set of series, or one recording, whose columns `read_table` gives their roles."""
    variables = _readable(variables, options)
    chosen, beside = _chosen(variables, options)
    first = chosen[0]
    if first.is_table:
        frame = pd.DataFrame(first.read())
        words = {name: _as_words(frame[name]) for name in frame if frame[name].dtype.kind in "SO"}
        contents = read_table(table_of(frame.assign(**words)), options)
    elif len(first.shape) == 1 and len({one.rate for one in chosen}) > 1:
        signals = [Signal(one.name, one.rate or 0, one.shape[0], one.read) for one in chosen]
        return as_recording(signals, options, context)
    elif (axis := _time_axis(first, beside, options, context)) is None:
        contents, beside = _read_set(first, beside, options)
        if grouping := _grouping(variables, first, options, context):
            groups = binary.as_groups(grouping[0].read(), len(contents.values))
            contents, beside = replace(contents, groups=groups), beside + grouping
    else:
        length = first.shape[axis]
        beside = [one for one in beside if one.shape == (length,)]
        chosen = [one for one in chosen if length in one.shape]
        columns = [
            pair for one in beside + chosen for pair in _columns(one, length, len(chosen) > 1)
        ]
        header = [title for title, _ in columns]
        table = typed_table(
            header, range(1, length + 1), lambda index: pd.Series(columns[index][1], copy=False)
        )
        contents = read_table(table, replace(options, rows="points"))
        if all(name.isdigit() for name in contents.channel_names or ()):
            contents = replace(contents, channel_names=None)
    used = {one.path for one in chosen + beside}
    if unread := [
        one.path for one in variables if one.path not in used and options.variable is None
    ]:
        doubt = f"read {listing(sorted(used))}, but not {listing(unread)}; to choose, set variable="
        contents = replace(contents, doubts=(*contents.doubts, doubt))
    if first.rate and not any(clock and clock.in_seconds for clock in contents.clocks or ()):
        clock = Clock(np.arange(contents.values.shape[-1]) / first.rate)
        contents = replace(contents, clocks=[clock] * len(contents.values))
    return replace(contents, remembered=None)


def _readable(variables: list[Variable], options: ReadOptions) -> list[Variable]:
    """If the main variable cannot be read, no other takes its place."""
    sound, wanted = [one for one in variables if not one.fault], listed(options.variable)
    others = [
        one for one in sound if not (_is_time(one) or names.matches(names.LABEL_KEY, one.name))
    ]
    has_main = any(names.matches(binary.VALUE_KEYS, one.name) for one in others)
    for one in (one for one in variables if one.fault):
        is_main = not others or (names.matches(binary.VALUE_KEYS, one.name) and not has_main)
        if {one.name, one.path} & set(wanted) or (is_main and not wanted):
            raise ReadError(f"{one.fault}; save the series as one array, padded with NaN")
    return sound


def _grouping(
    variables: list[Variable], array: Variable, options: ReadOptions, context: Context
) -> list[Variable]:
    """The vector that `group_column` names, beside a set or above it. A test set needs none."""
    folder, wanted = array.path.removesuffix(array.name), options.group_column
    found = [one for one in variables if wanted in (one.name, one.path)]
    found = [one for one in found if folder.startswith(one.path.removesuffix(one.name))]
    if wanted is not None and not found and not context.n_channels:
        known = listing([one.path for one in variables])
        raise ReadError(f"group_column={wanted!r} is not beside {array.path!r}; there are {known}")
    return sorted(found, key=lambda one: len(one.path))[-1:]


def _is_time(variable: Variable) -> bool:
    is_named = names.matches(names.TIME, variable.name) or variable.name.lower() in (
        "seconds",
        "millis",
    )
    return is_named and len(variable.shape) == 1


def _chosen(
    variables: list[Variable], options: ReadOptions
) -> tuple[list[Variable], list[Variable]]:
    """The arrays of points, the largest first, and the vectors that may hold times or labels."""
    found = [
        one for one in variables if not _is_time(one) and not names.matches(_NO_POINTS, one.name)
    ]
    if wanted := [name.strip("/") for name in listed(options.variable)]:
        found = [
            one
            for one in variables
            if any(w in (one.name, one.path) or one.path.startswith(f"{w}/") for w in wanted)
        ]
        found = [one for one in found if not _is_time(one)]
    if not found:
        fault = f"variable={options.variable!r} is not there" if wanted else "it holds no points"
        raise ReadError(
            f"{fault}; its arrays are {listing([one.path for one in variables]) or 'none'}"
        )
    found.sort(key=lambda one: -max(one.shape))
    larger = [one for one in found if len(one.shape) > 1 or one.is_table]
    usual = [one for one in larger if names.matches(binary.VALUE_KEYS, one.name)]
    chosen = usual if len(usual) == 1 else larger or found
    has_clock = chosen[0].rate or wanted or any(map(_is_time, variables))
    are_channels = not larger or (has_clock and all(len(one.shape) == 2 for one in chosen))
    if len({one.name for one in chosen}) < len(chosen) or (len(chosen) > 1 and not are_channels):
        raise ReadError(
            f"the arrays are {listing([one.path for one in chosen])}; choose with variable="
        )
    folder, paths = chosen[0].path.removesuffix(chosen[0].name), {one.path for one in chosen}
    others = [
        one
        for one in variables
        if len(one.shape) == 1 and one.path not in paths and not one.is_table
    ]
    others = [one for one in others if folder.startswith(one.path.removesuffix(one.name))]
    stated = (options.label_column, options.time_column, *listed(options.event_column))
    is_wanted = (
        _is_time(one) or one.name in stated or names.matches(names.LABEL_KEY, one.name)
        for one in others
    )
    return chosen, list(compress(others, is_wanted))


def _time_axis(
    array: Variable, beside: list[Variable], options: ReadOptions, context: Context
) -> int | None:
    """The axis along which one recording's time runs, or None for a set of series."""
    shape = array.shape
    if len(shape) != 2:
        return 0 if len(shape) == 1 else None
    if options.rows:
        return {"points": 0, "channels": 1}.get(options.rows)
    times = [one.shape[0] for one in beside if _is_time(one) and one.shape[0] in shape]
    has_labels = any(one.shape[0] == shape[0] and not _is_time(one) for one in beside)
    if has_labels and times[:1] != [shape[0]] and not context.is_continuous:
        return None
    if times:
        return shape.index(times[0])
    if (titles := array.note(_CHANNEL_NAMES)) is not None and np.size(titles) in shape:
        return 1 - shape.index(np.size(titles))
    is_recording = array.rate or context.in_folder or (context.n_channels or 1) in set(shape) - {1}
    return int(np.argmax(shape)) if is_recording else None


def _columns(variable: Variable, length: int, has_others: bool) -> list[tuple[str, np.ndarray]]:
    if (array := variable.read()).dtype.kind == "c":
        raise ReadError(f"{variable.path!r} holds complex numbers, not real ones")
    if array.ndim == 1:
        return [(variable.name, array)]
    channels = array.T if len(array) == length else array
    titles = variable.note(_CHANNEL_NAMES)
    titles = (
        _as_words(titles).tolist() if np.size(titles) == len(channels) else range(len(channels))
    )
    prefix = f"{variable.name}_" if has_others else ""
    return [(f"{prefix}{title}", channel) for title, channel in zip(titles, channels, strict=True)]


def _read_set(
    array: Variable, beside: list[Variable], options: ReadOptions
) -> tuple[SeriesFile, list[Variable]]:
    """The series, and the vectors that were used."""
    values: Any = array.lazily() if array.lazily else binary.as_values(array.read())
    found = [one for one in beside if not _is_time(one) and one.name != options.group_column]
    found = (
        [one for one in found if one.name == options.label_column]
        or [one for one in found if binary.is_of_one_split(one.name, array.name)]
        or found
    )
    if len(found) > 1 and options.labelled is not False:
        raise ReadError(
            f"{listing([one.name for one in found])} could be labels; set label_column="
        )
    is_read = found and options.labelled is not False
    if is_read and found[0].shape[0] == values.shape[-1] != len(values):
        raise ReadError(
            f"{array.path!r} has as many points as there are labels, so its series seem to lie "
            "on the last axis; save it as (series, channel, time), as permute does in MATLAB"
        )
    labels = binary.as_labels(found[0].read(), len(values)) if is_read else None
    titles, doubts = array.note(_CHANNEL_NAMES), tuple[str, ...]()
    is_named = values.ndim == 3 and titles is not None and np.size(titles) == values.shape[1]
    if (
        values.ndim == 2
        and not options.rows
        and (not found or (array.rate and len(values) > 8 * values.shape[1]))
    ):
        doubts = (
            f"read {array.path!r} as {len(values):,} series, one in each row (rows='series'). "
            "If it is one recording, set rows='points' or rows='channels'",
        )
    times = [one for one in beside if _is_time(one) and one.shape[0] == values.shape[-1]]
    clock = (
        Clock.of_numbers(np.sort(times[0].read()), times[0].name, options.time_unit)
        if times
        else None
    )
    names_ = tuple(_as_words(titles).tolist()) if is_named else None
    contents = SeriesFile(values, labels, channel_names=names_, doubts=doubts)
    return replace(contents, clocks=[clock] * len(values) if clock else None), found + times
