"""The way in: a file or a folder, and the labels that go with it."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from teaser_torch.data.channels import Names, excerpt, with_names
from teaser_torch.data.plausibility import copies_of_labels, flags_of_one_class
from teaser_torch.data.user_warnings import warn
from teaser_torch.io.folders import HIDDEN, read_folder
from teaser_torch.io.formats.limits import check_size
from teaser_torch.io.gridding import at_one_rate, at_rate, doubts_about_holes, with_one_spacing
from teaser_torch.io.label_files import LabelFile, read_groups
from teaser_torch.io.opening import as_path, path_in_read_errors
from teaser_torch.io.records import Context, ReadError, ReadOptions, SeriesFile, unclear
from teaser_torch.io.shards import find_shards, read_shards
from teaser_torch.io.single import FileReader, keep_channels
from teaser_torch.io.summary import count_strays

_ENOUGH_LABELS = 256  # to show that a column does not repeat them


def load_series(
    path: str | os.PathLike[str],
    *,
    labelled: bool | None = None,
    label_column: str | None = None,
    id_column: str | Sequence[str] | None = None,
    time_column: str | Sequence[str] | None = None,
    label_file: str | os.PathLike[str] | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    channels: str | Sequence[str] | None = None,
    rows: str | None = None,
    series_per: str | None = None,
    channel_column: str | None = None,
    group_column: str | None = None,
    group_file: str | os.PathLike[str] | None = None,
    skip_lines: int | None = None,
    sheet: str | None = None,
    variable: str | None = None,
    rate: float | None = None,
    time_unit: str | None = None,
    return_groups: bool = False,
    lazy: bool = False,
) -> tuple[Any, ...]:
    """Read series, and their labels if there are any, from a file or a folder of recordings.

    The format is recognised by content: a table in text, Parquet, `.xlsx` or JSON lines; `.ts`,
    ARFF, `.npy` or `.npz`; WAV, MATLAB, HDF5, EDF or WFDB. The options are needed only where a file
    is ambiguous, and a warning or an error then names the one to set. A column is given by name or
    by position from 0 (-1 is the last), and "none" says that there is no such column.

    Args:
        path: The file, the folder, or a pattern such as "X_*.npy" for a set in shards.
        labelled: True if there must be labels, in the first column unless another is evident.
            False if the file has none: a first column of numbers then holds points.
        label_column: The column of labels, in the file or in `label_file`. In an `.npz`, the name
            of an array. In a folder, "folder0" means the outermost sub-folders.
        id_column: The column that names each series, or several that do so together.
        time_column: The column of times, or several such as a date and a clock time.
        label_file: Labels kept apart from the series: a table of id (or file name) and label,
            text with one label per line, or an `.npy`. A pattern gives each shard its own.
        header: Whether the first row of a table names its columns.
        encoding: The encoding of text without a byte-order mark, such as "cp1251".
        decimal: The decimal mark of a table, "." or ",". Giving it also allows thousands
            separators.
        channels: The channels to read, in this order.
        rows: What each row of a table is: one of the "series", "points" or "channels".
        series_per: What makes a series from rows of points: the "file", an "id", a "block" between
            empty lines, a "run" of rising times, or a "bout" of one label. With "folder", the
            files of each folder are the sensors of one series, and are joined by time.
        channel_column: The column that says which channel each row holds.
        group_column: The column that names each series' person or machine. It is no channel and
            no label. In an `.npz`, MATLAB or HDF5 file, the name of an array.
        group_file: The same kept apart from the series, in any form that `label_file` takes.
        skip_lines: How many lines at the top to pass over.
        sheet: The sheet of a workbook.
        variable: The array or group to read from an `.npz`, MATLAB or HDF5 file.
        rate: Put the points on an even grid of so many a second, using no later point. A file
            without times is taken to have this rate.
        time_unit: What the column of times counts, if its name does not say: "ns", "us", "ms",
            "s", "min", "h" or "d".
        return_groups: Whether to return the groups too, for `fit(groups=)`.
        lazy: Leave the points of HDF5, Parquet and NumPy files on disk. X then reads only the
            series that are indexed, and a model reads it a batch at a time.

    Returns:
        X: (series, time) for one channel, otherwise (series, channel, time). Text gives float64,
            with NaN for gaps and after the end of a short series. NumPy files keep their dtype,
            and an `.npy` is a read-only memory map. Series of several rows are sorted by id, and a
            folder's by path. Where the file gives them, X carries `channel_names`, its `rate`,
            and the table's `layout` as a dict of these options.
        y: (series,), int64 if all labels are whole numbers and otherwise str; None if there
            are no labels.
        groups: (series,) from `group_column` or `group_file`, only with `return_groups`.

    Raises:
        ValueError: The file is missing, damaged or ambiguous. The message gives the place.

    Warns:
        TeaserWarning: The layout is a guess, a clock has a hole or restarts, or files were skipped.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("runs.csv").write_text(
        ...     "id,time,x,label\\na,0,0.5,ok\\na,1,0.7,ok\\nb,0,2.5,fault\\nb,1,1.5,fault\\n"
        ... )
        >>> X, y = load_series("runs.csv")
        >>> X.tolist(), X.channel_names, y.tolist()
        ([[0.5, 0.7], [2.5, 1.5]], ('x',), ['ok', 'fault'])
    """
    label_file, group_file = (one and os.fspath(one) for one in (label_file, group_file))
    options = ReadOptions.among(SimpleNamespace(**locals()))
    if return_groups and group_column is None and group_file is None:
        raise ValueError("return_groups=True needs group_column= or group_file=, to name them.")
    contents = read_file(path, options, Context(lazy_from=0 if lazy else None))
    with path_in_read_errors(path):
        contents, spacing = at_one_rate(contents)
    contents = warned(path, contents)
    warn_of_strays(path, contents)
    X = with_names(contents.values, contents.channel_names, spacing, contents.remembered)
    return (X, contents.labels, contents.groups) if return_groups else (X, contents.labels)


def warn_of_strays(path: str | os.PathLike[str], contents: SeriesFile) -> None:
    if not all(map(HIDDEN.search, contents.strays)):
        warn(f"Skipped {count_strays(contents)} in {path}.")


def warned(path: str | os.PathLike[str], contents: SeriesFile) -> SeriesFile:
    """The contents, once each of their doubts has been a warning."""
    for doubt in contents.doubts:
        warn(f"{path}: {doubt}.")
    return replace(contents, doubts=())


def read_file(
    path: str | os.PathLike[str], options: ReadOptions | None = None, context: Context | None = None
) -> SeriesFile:
    """Read what `load_series` does, with the ids, the clocks and an account of the reading.

    Long recordings are not yet put on the grid of `rate`, since their events count the file's rows.
    """
    options, context = options or ReadOptions(), context or Context()
    options.check()
    contents = _read_whole(path, options, context)
    if context.lazy_from is not None and _n_bytes(contents) > context.lazy_from:
        if spaced := with_one_spacing(contents, options.rate):
            return warned(path, spaced)
        if contents.is_lazy:
            with path_in_read_errors(path):
                check_size(math.prod(contents.values.shape))
    if contents.is_lazy:
        contents = replace(contents, values=np.asarray(contents.values))
    doubts = doubts_about_holes(contents, is_gridded=options.rate is not None)
    if options.rate is not None and not context.is_continuous:
        with path_in_read_errors(path):
            contents = at_rate(contents, options.rate)
    return warned(path, contents.doubting(*doubts))


def _n_bytes(contents: SeriesFile) -> float:
    """Of series that are on disk. Those of unknown length may be any size."""
    values = contents.values
    if not contents.is_lazy:
        return values.nbytes if isinstance(values, np.memmap) else 0
    return len(values) * values.n_channels * (values.length or math.inf) * values.dtype.itemsize


def _read_whole(path: Any, options: ReadOptions, context: Context) -> SeriesFile:
    """A file, a folder or shards, with any labels and groups that are kept apart."""
    shards = None if context.is_shard or context.is_continuous else find_shards(path, options)
    is_folder, apart = as_path(path).is_dir(), shards.apart if shards else {}
    own, inner, are_files = options, context, is_folder or bool(shards)
    if options.series_per == "folder" and not is_folder:
        raise ValueError(f"{path}: series_per='folder' joins a folder's files, and this is none")
    if has_groups := options.group_file is not None and "group_file" not in apart:
        own = replace(own, group_column=None, group_file=None)
    is_apart = options.label_file is not None and "label_file" not in apart
    if labels := LabelFile(str(options.label_file), own) if is_apart else None:
        own, inner = labels.options_of_series(are_files), replace(context, labels_apart=True)
    if shards:
        contents = read_shards(path, shards, own, inner, _read_whole)
    else:
        contents = read_folder(path, own, inner) if is_folder else FileReader(own, inner).read(path)
    contents = labels.attach(contents, are_files) if labels else contents
    with path_in_read_errors(path):
        is_later = context.predicting or context.labels_apart
        if options.labelled and contents.labels is None and not is_later:
            sub_folders = "put each class in a sub-folder, or " * is_folder
            raise ReadError(f"no labels were found; {sub_folders}set label_column= or label_file=")
        if contents.labels is not None and options.channels is None and not context.channel_names:
            if options.label_file is not None and options.labelled is not False and not are_files:
                _check_labels_are_no_points(contents)
            if contents.channel_names and not context.is_shard:
                contents = _without_leaks(contents, contents.labels, contents.channel_names)
    groups = read_groups(contents, options, are_files) if has_groups else contents.groups
    return replace(contents, groups=groups)


def _check_labels_are_no_points(contents: SeriesFile) -> None:
    """Among small whole numbers, only the label file shows that a column repeats it."""
    rows = contents.remembered and contents.remembered["options"]["rows"]
    if rows != "series" or contents.values.shape[1] < 2:
        return
    labels = np.asarray(contents.labels)
    for place, column in (("first", 0), ("last", -1)):
        points = contents.values[:_ENOUGH_LABELS, column]
        if not np.array_equal(points, labels[:_ENOUGH_LABELS]):
            continue
        points = np.concatenate([piece[:, 0, column].copy() for piece in contents.pieces()])
        if len(np.unique(points)) > 1 and np.array_equal(points, labels):
            readings = {"labels": f"label_column='{column}'", "a point": "labelled=False"}
            raise unclear(f"each series' {place} value equals its label", readings)


def _without_leaks(contents: SeriesFile, labels: np.ndarray, channels: Names) -> SeriesFile:
    """Leave out a channel that only spells the label, and doubt one that gives a class away."""
    if copies := copies_of_labels(contents.pieces(), labels):
        kept = [index for index in range(len(channels)) if index not in copies]
        columns = [f"column {excerpt(channels[index])}" for index in copies]
        if len(labels) < 2 * len(set(labels)):  # too few series to rule out chance
            readings = {"a copy of it": f"channels={[channels[index] for index in kept]}"}
            readings["a channel"] = f"channels={list(channels)}"
            raise unclear(f"{columns[0]} changes only with the label", readings)
        skipped = (*contents.skipped, *(f"{one} (a copy of the labels)" for one in columns))
        contents = replace(keep_channels(contents, kept), skipped=skipped)
    if contents.is_lazy:
        return contents
    flags = flags_of_one_class(contents.by_channel, contents.channel_names or (), labels)
    remedy = "so it may hold the label; leave it out with channels="
    return contents.doubting(*(f"{flag}, {remedy}" for flag in flags))
