"""MATLAB and HDF5 files: named arrays, among which are the points, their rate and their labels."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import listing
from teaser_torch.data.lazy.array import LazyArray
from teaser_torch.data.lazy.slices import sliced
from teaser_torch.data.tables.table import table_of, typed_table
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
_CELLS, _EMPTY, _SPARSE = "a cell array", "an empty array", "a sparse matrix"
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
    fault: str = ""  # what it is, if it cannot be read

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def __str__(self) -> str:
        return self.path

    def called(self, pattern: re.Pattern[str]) -> bool:
        return names.matches(pattern, self.name)

    def applies_to(self, other: "Variable") -> bool:
        """Whether it lies beside the other, or in a group above it."""
        return other.path.removesuffix(other.name).startswith(self.path.removesuffix(self.name))

    @property
    def is_time(self) -> bool:
        is_named = self.called(names.TIME) or self.name.lower() in ("seconds", "millis")
        return is_named and len(self.shape) == 1

    def note(self, pattern: re.Pattern[str]) -> Any:
        keys = (key for key in reversed(self.notes) if names.matches(pattern, key))
        return next((self.notes[key] for key in keys), None)

    def channel_names(self, count: int) -> tuple[str, ...] | None:
        titles = self.note(_CHANNEL_NAMES)
        return None if titles is None or np.size(titles) != count else tuple(_as_words(titles))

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
def variables_of(stream: IO[bytes], head: bytes, lazy: Path | None) -> Iterator[list[Variable]]:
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
            found = list(_in_group(file, {}, is_matlab(head), set(), lazy))
        yield found


def _is_note(name: str, shape: tuple[int, ...]) -> bool:
    is_list = len(shape) == 1 and shape[0] <= 4096
    return math.prod(shape) == 1 or (is_list and names.matches(_CHANNEL_NAMES, name))


def _in_struct(struct: dict[str, Any], prefix: str, notes: dict[str, Any]) -> Iterator[Variable]:
    if "None" in struct:  # as scipy calls an object that only MATLAB can open
        raise ReadError("it holds a MATLAB table or object; save plain arrays, or use writetable")
    inner = {key: value for key, value in struct.items() if isinstance(value, dict)}
    arrays = {key: _as_array(struct[key]) for key in struct if key not in inner and key[:2] != "__"}
    notes = notes | {key: one for key, one in arrays.items() if _is_note(key, one.shape)}
    for key, array in arrays.items():
        if hasattr(struct[key], "toarray"):
            yield Variable(prefix + key, struct[key].shape, array.view, fault=_SPARSE)
        elif not _is_note(key, array.shape) or (array.dtype.kind == "O" and array.size > 1):
            fault = _CELLS * (array.dtype.kind not in "biufcU") if array.size else _EMPTY
            yield Variable(prefix + key, array.shape, array.view, notes, fault=fault)
    for key, value in inner.items():
        yield from _in_struct(value, f"{prefix}{key}/", notes)


def _as_array(value: Any) -> np.ndarray:
    is_list = isinstance(value, list)
    is_words = (is_list or np.ndim(value) == 1) and all(isinstance(one, str) for one in value[:9])
    return np.asarray(value, str if is_words else object if is_list else None)


def _in_group(
    group: Any, notes: dict[str, Any], is_matlab: bool, seen: set[Any], lazy: Path | None
) -> Iterator[Variable]:
    """Links to other files, and data kept outside this one, are not followed."""
    import h5py

    if "pandas_type" in group.attrs:
        raise ReadError("this is a pandas HDFStore, which is not read; save it with to_parquet")
    seen.add(group.id)
    links = {key: group.get(key, getlink=True) for key in group if not key.startswith("#")}
    members = {key: group[key] for key in links if isinstance(links[key], h5py.HardLink)}
    filled = {k: one for k, one in members.items() if isinstance(one, h5py.Dataset) and one.size}
    sets = {key: one for key, one in filled.items() if not (one.external or one.is_virtual)}
    shapes = {k: tuple(one.shape[i] for i in _axes(one, is_matlab)) for k, one in sets.items()}
    plain = (key for key in sets if _is_note(key, shapes[key]) and not _fault(sets[key]))
    small = {key: _read_dataset(sets[key], is_matlab) for key in plain}
    notes = notes | dict(group.attrs) | small
    notes |= dict(sets["starting_time"].attrs) if "starting_time" in sets else {}  # NWB's rate
    for key, link in links.items():
        one, path = members.get(key), f"{group.name}/{key}".lstrip("/")
        read = partial(_read_dataset, one, is_matlab)
        if isinstance(link, h5py.SoftLink) and link.path in group:
            continue  # another name for what is found in its own place
        if isinstance(one, h5py.Dataset) and key not in filled:
            yield Variable(path, (), read, fault=_EMPTY)
        elif one is None or (key in filled and key not in sets):
            yield Variable(path, (), read, fault="a link to data elsewhere")
        elif "MATLAB_sparse" in one.attrs:
            yield Variable(path, (), read, fault=_SPARSE)
        elif isinstance(one, h5py.Group) and one.id not in seen:
            yield from _in_group(one, notes, is_matlab, seen, lazy)
        elif key in sets and key not in small and one.attrs.get("MATLAB_class") != b"char":
            own, fault = notes | dict(one.attrs), _fault(one)
            shape = () if "MATLAB_object_decode" in own else shapes[key]
            lazily = partial(_lazy_set, lazy, one, is_matlab) if lazy else None
            yield Variable(path, shape, read, own, bool(one.dtype.names), lazily, fault)


def _fault(dataset: Any) -> str:
    import h5py

    if "MATLAB_object_decode" in dataset.attrs:
        return "a MATLAB table, string or other object"
    if "MATLAB_empty" in dataset.attrs:  # whose numbers are its shape
        return _EMPTY
    if h5py.check_vlen_dtype(dataset.dtype) and not h5py.check_string_dtype(dataset.dtype):
        return "a list of arrays"
    return _CELLS if h5py.check_ref_dtype(dataset.dtype) and not _holds_words(dataset) else ""


def _axes(dataset: Any, is_matlab: bool) -> list[int]:
    """Those that are longer than 1, in the order in which their program has them."""
    return [axis for axis, size in enumerate(dataset.shape) if size > 1][:: -1 if is_matlab else 1]


def _holds_words(dataset: Any) -> bool:
    """Whether it is a MATLAB 7.3 cell array of text."""
    if dataset.attrs.get("MATLAB_class") != b"cell":
        return False
    return dataset.file[dataset[(0,) * dataset.ndim]].attrs.get("MATLAB_class") == b"char"


def _read_dataset(dataset: Any, is_matlab: bool) -> np.ndarray:
    check_size(dataset.size)
    _check_filters(dataset)
    with binary.damage_reported():
        array = np.squeeze(dataset[()])
        if _holds_words(dataset):
            cells = (dataset.file[cell][()].ravel() for cell in dataset[()].ravel())
            return np.array(["".join(map(chr, cell)) for cell in cells])
        if array.dtype.kind in "SO":
            return np.array(_as_words(array))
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
    for name in {"_FillValue", "missing_value"}.intersection(notes):
        array = np.where(np.isin(array, notes[name]), np.nan, array)
    for scale, offset in (("scale_factor", "add_offset"), ("conversion", "offset")):
        if scale in notes or (offset == "add_offset" and offset in notes):
            array = array * np.asarray(notes.get(scale, 1), float) + notes.get(offset, 0)
    return array


def _lazy_set(path: Path, dataset: Any, is_matlab: bool) -> LazyArray:
    shape = tuple(dataset.shape[axis] for axis in _axes(dataset, is_matlab))
    binary.check_set(shape, dataset.dtype)
    _check_filters(dataset)
    dtype = _in_physical_units(np.zeros(1, dataset.dtype), dataset.attrs).dtype
    read = partial(_read_rows, path, dataset.name, axes := _axes(dataset, is_matlab), is_matlab)
    chunks = dataset.chunks and (dataset.chunks[axes[0]],)
    return LazyArray([sliced(str(path), shape, dtype, read, chunks)])


def _read_rows(path: Path, name: str, axes: list[int], is_matlab: bool, rows: slice) -> np.ndarray:
    import h5py

    with binary.faults_named(path), path.open("rb") as stream, h5py.File(stream) as file:
        dataset, index = file[name], dict.fromkeys(axes, slice(None)) | {axes[0]: rows}
        array = dataset[tuple(index.get(axis, 0) for axis in range(dataset.ndim))]
        array = _in_physical_units(array, dataset.attrs)
    return array.T if is_matlab else array


def _as_words(values: Any) -> list[str]:
    cells = np.ravel(values).tolist()
    return [(c.decode(errors="replace") if isinstance(c, bytes) else str(c)).strip() for c in cells]


def read_variables(
    variables: list[Variable], options: ReadOptions, context: Context, read_table: Callable
) -> SeriesFile:
    """A set of series, or one recording, whose columns `read_table` gives their roles."""
    every = [one for one in variables if one.fault != _EMPTY]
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
        for grouping in _grouping(variables, first, options, context):
            groups = binary.as_groups(grouping.read(), len(contents.values))
            contents, beside = replace(contents, groups=groups), [*beside, grouping]
    else:
        length = first.shape[axis]
        beside = [one for one in beside if one.shape == (length,)]
        chosen = [one for one in chosen if length in one.shape]
        pairs = (pair for one in beside + chosen for pair in _columns(one, length, len(chosen) > 1))
        header, columns = zip(*pairs, strict=True)
        table = typed_table(
            header, range(1, length + 1), lambda i: pd.Series(columns[i], copy=False)
        )
        contents = read_table(table, replace(options, rows="points"))
        if all(name.isdigit() for name in contents.channel_names or ()):
            contents = replace(contents, channel_names=None)
    used = sorted({one.path for one in chosen + beside})
    if options.variable is None and (unread := [one for one in every if one.path not in used]):
        doubt = f"read {listing(used)}, but not {listing(unread)}; to choose, set variable="
        contents = contents.doubting(doubt)
    if first.rate and not any(clock and clock.in_seconds for clock in contents.clocks or ()):
        clock = Clock(np.arange(contents.values.shape[-1]) / first.rate)
        contents = replace(contents, clocks=[clock] * len(contents.values))
    units = {v.name: " ".join(_as_words(v.notes["units"])) for v in chosen if "units" in v.notes}
    return replace(contents, remembered=None, units=units)


def _readable(variables: list[Variable], options: ReadOptions) -> list[Variable]:
    """If the main variable cannot be read, no other takes its place.

    It is the main one by its name, or if the others hold just one value for each of its series.
    """
    sound, wanted = [one for one in variables if not one.fault], listed(options.variable)
    others = [one for one in sound if not (one.is_time or one.called(names.LABEL_KEY))]
    of_labels = {one.shape for one in sound if one.called(names.LABEL_KEY)}
    of_others = {one.shape for one in others}
    has_main = any(one.called(binary.VALUE_KEYS) for one in others)
    timed = {one.shape for one in sound if one.is_time or one.rate}
    for one in (one for one in variables if one.fault):
        is_named = one.called(binary.VALUE_KEYS)
        if one.fault == _EMPTY:
            is_main = is_named and not others
        else:
            counts: set[Any] = {(n,) for n in one.shape} or of_labels
            is_main = is_named or of_others <= counts - timed
        if {one.name, one.path} & set(wanted) or (is_main and not (wanted or has_main)):
            remedy = "save the series as one array, padded with NaN, or choose with variable="
            raise ReadError(f"{one.path!r} is {one.fault}, which is not read; {remedy}")
    return sound


def _grouping(
    variables: list[Variable], array: Variable, options: ReadOptions, context: Context
) -> list[Variable]:
    """The vector that `group_column` names, beside a set or above it. A test set needs none."""
    wanted, known = options.group_column, listing(variables)
    found = [one for one in variables if wanted in (one.name, one.path) and one.applies_to(array)]
    if wanted is not None and not found and not context.n_channels:
        raise ReadError(f"group_column={wanted!r} is not beside {array.path!r}; there are {known}")
    return sorted(found, key=lambda one: len(one.path))[-1:]


def _chosen(variables: list[Variable], options: ReadOptions) -> tuple[list[Variable], ...]:
    """The arrays of points, the largest first, and the vectors that may hold times or labels."""
    wanted = [name.strip("/") for name in listed(options.variable)]

    def is_wanted(one: Variable) -> bool:
        is_asked = any(name == one.name or f"{one.path}/".startswith(f"{name}/") for name in wanted)
        return not one.is_time and (is_asked if wanted else not one.called(_NO_POINTS))

    if not (found := sorted(filter(is_wanted, variables), key=lambda one: -max(one.shape))):
        fault = f"variable={options.variable!r} is not there" if wanted else "it holds no points"
        raise ReadError(f"{fault}; its arrays are {listing(variables) or 'none'}")
    larger = [one for one in found if len(one.shape) > 1 or one.is_table]
    usual = [one for one in larger if one.called(binary.VALUE_KEYS)]
    chosen = usual if len(usual) == 1 else larger or found
    has_clock = chosen[0].rate or wanted or any(one.is_time for one in variables)
    are_channels = not larger or (has_clock and all(len(one.shape) == 2 for one in chosen))
    if len({one.name for one in chosen}) < len(chosen) or (len(chosen) > 1 and not are_channels):
        raise ReadError(f"the arrays are {listing(chosen)}; choose with variable=")
    stated = (options.label_column, options.time_column, *listed(options.event_column))
    others = [one for one in variables if len(one.shape) == 1 and one.applies_to(chosen[0])]
    others = [one for one in others if one.path not in map(str, chosen) and not one.is_table]
    return chosen, [v for v in others if v.is_time or v.name in stated or v.called(names.LABEL_KEY)]


def _time_axis(
    array: Variable, beside: list[Variable], options: ReadOptions, context: Context
) -> int | None:
    """The axis along which one recording's time runs, or None for a set of series."""
    if len(shape := array.shape) != 2:
        return 0 if len(shape) == 1 else None
    if options.rows:
        return {"points": 0, "channels": 1}.get(options.rows)
    times = [one.shape[0] for one in beside if one.is_time and one.shape[0] in shape]
    has_labels = any(one.shape[0] == shape[0] and not one.is_time for one in beside)
    if has_labels and times[:1] != [shape[0]] and not context.is_continuous:
        return None
    named = [1 - axis for axis in (0, 1) if array.channel_names(shape[axis])]
    if axes := [*map(shape.index, times), *named]:
        return axes[0]
    is_recording = array.rate or context.in_folder or (context.n_channels or 1) in set(shape) - {1}
    return int(np.argmax(shape)) if is_recording else None


def _columns(variable: Variable, length: int, has_others: bool) -> list[tuple[str, np.ndarray]]:
    if (array := variable.read()).dtype.kind == "c":
        raise ReadError(f"{variable.path!r} holds complex numbers, not real ones")
    if array.ndim == 1:
        return [(variable.name, array)]
    channels, prefix = array.T if len(array) == length else array, f"{variable.name}_" * has_others
    titles = variable.channel_names(len(channels)) or range(len(channels))
    return [(f"{prefix}{title}", channel) for title, channel in zip(titles, channels, strict=True)]


def _read_set(
    array: Variable, beside: list[Variable], options: ReadOptions
) -> tuple[SeriesFile, list[Variable]]:
    """The series, and the vectors that were used."""
    values: Any = array.lazily() if array.lazily else binary.as_values(array.read())
    found = [one for one in beside if not one.is_time and one.name != options.group_column]
    stated = [one for one in found if one.name == options.label_column]
    found = stated or [v for v in found if binary.is_of_one_split(v.name, array.name)] or found
    contents = SeriesFile(values)
    if found and options.labelled is not False:
        if len(found) > 1:
            raise ReadError(f"{listing(found)} could be labels; set label_column=")
        if found[0].shape[0] == values.shape[-1] != len(values):
            raise ReadError(
                f"{array.path!r} has as many points as there are labels, so its series seem to lie "
                "on the last axis; save it as (series, channel, time), as permute does in MATLAB"
            )
        contents = SeriesFile(values, binary.as_labels(found[0].read(), len(values)))
    if values.ndim == 3:
        contents = replace(contents, channel_names=array.channel_names(values.shape[1]))
    elif not options.rows and (not found or (array.rate and len(values) > 8 * values.shape[1])):
        contents = contents.doubting(
            f"read {array.path!r} as {len(values):,} series, one in each row (rows='series'). "
            "If it is one recording, set rows='points' or rows='channels'"
        )
    times = [one for one in beside if one.is_time and one.shape[0] == values.shape[-1]]
    for one in times[:1]:
        clock = Clock.of_numbers(np.sort(one.read()), one.name, options.time_unit)
        contents = replace(contents, clocks=[clock] * len(values))
    return contents, found + times
