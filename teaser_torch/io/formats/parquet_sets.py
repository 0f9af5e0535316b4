"""Parquet files with a series in each row, whose points stay in the file: in lists, or wide."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.data.lazy.array import PIECE_BYTES, LazyArray, Shard
from teaser_torch.io.formats.numpy_files import damage_reported, faults_named
from teaser_torch.io.formats.parquet import STREAMED, as_table
from teaser_torch.io.records import ReadError, ReadOptions, SeriesFile
from teaser_torch.io.tables.layout import TableLayout
from teaser_torch.io.tables.table import Table, TypedTable
from teaser_torch.io.tables.wide import described_rows, point_columns

_SAMPLED_GROUPS, _SAMPLED_ROWS = 4, 256  # of each group
_FEWEST_WIDE_ROWS = 1_024  # in a piece, since each column has a cost of its own
_PAGE_BYTES = 2**21  # a column's open page and its dictionary, at pyarrow's default sizes


def holds_lists(file: Any) -> bool:
    return any(_depth(one.type)[0] for one in file.schema_arrow)


def read_lists(file: Any, path: Path | None, options: ReadOptions, with_labels: bool) -> SeriesFile:
    """Each column of lists is a channel, or a column of lists of lists holds them all."""
    import pyarrow as pa

    schema = file.schema_arrow
    nested = [one.name for one in schema if pa.types.is_nested(_plain(one.type))]
    found = {name: _depth(schema.field(name).type) for name in nested}
    is_number = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
    columns = [
        name
        for name, (depth, kind) in found.items()
        if depth and any(test(kind) for test in is_number) and not _is_clock(name)
    ]
    depths = [found[name][0] for name in columns]
    if not file.metadata.num_rows or not (set(depths) == {1} or depths == [2]):
        raise ReadError(
            "no series were found in its lists; give each channel a column with a list of numbers, "
            "or all of them one column with a list of such lists"
        )
    dtype = np.result_type(np.float32, *(found[name][1].to_pandas_dtype() for name in columns))
    values = _lazy(file, path, columns, dtype, _from_lists)
    contents = SeriesFile(values, channel_names=tuple(columns) if len(columns) > 1 else None)
    unread = [name for name in schema.names if name not in columns]
    if len(nested) < len(schema):
        table = as_table(file, nested)
        layout = _roles(table, options)
        contents = described_rows(contents, table, layout, with_labels)
        unread = [name for name in unread if name not in (table.header[i] for i in layout.taken)]
        if layout.label is not None:
            contents = replace(contents, label_source=table.describe(layout.label))
    skipped = tuple(f"column {name!r}" for name in unread)
    return replace(contents, layout="each row holds a series in lists", skipped=skipped)


def _is_clock(name: str) -> bool:
    return names.matches(names.TIME, name) and not names.matches(names.TIME_OR_CHANNEL, name)


def _roles(table: Table, options: ReadOptions) -> TableLayout:
    """Beside lists, only names give a column a role."""

    def role(option: str, *patterns: Any) -> int | None:
        if (stated := getattr(options, option)) is not None:
            return table.locate(option, stated)
        return table.only((i for i in range(table.width) if table.is_named(i, *patterns)), option)

    ids = table.locate_all("id_column", options.id_column or role("id_column", names.SERIES_ID))
    label = (
        None if options.labelled is False else role("label_column", names.LABEL, names.LABEL_KEY)
    )
    return TableLayout(
        tuple(table.header), table.width, label=label, ids=ids, group=role("group_column")
    )


def sample_of_rows(file: Any) -> TypedTable:
    """The first of a few row groups, from which a layout can be told without reading them all."""
    groups = np.unique(np.linspace(0, file.num_row_groups - 1, _SAMPLED_GROUPS).astype(int))
    with damage_reported():
        heads = (next(file.iter_batches(_SAMPLED_ROWS, [g]), None) for g in groups.tolist())
        frames = [head.to_pandas(ignore_metadata=True) for head in heads if head is not None]
    frame, whole = pd.concat(frames, ignore_index=True), as_table(file)
    named = {name.strip(): column for name, column in frame.items()}

    def load(index: int) -> pd.Series:
        return named.get(whole.header[index], pd.Series(range(len(frame))))  # or pandas' index

    return TypedTable(whole.header, len(frame), load)


def wide_points(file: Any, path: Path, table: Table, layout: TableLayout) -> LazyArray | None:
    """None unless the columns of points hold one type of number."""
    import pyarrow as pa

    fields = {one.name.strip(): one for one in file.schema_arrow}
    found = [fields.get(table.header[index]) for index in point_columns(table, layout)]
    kinds = {one and one.type for one in found}
    if len(kinds) != 1 or len(fields) < len(file.schema_arrow) or (kind := kinds.pop()) is None:
        return None
    if not (pa.types.is_floating(kind) or pa.types.is_integer(kind)):
        return None
    dtype = np.result_type(np.float32, kind.to_pandas_dtype())
    return _lazy(file, path, [one.name for one in found if one], dtype, _from_columns)


def _lazy(
    file: Any, path: Path | None, columns: list[str], dtype: np.dtype, convert: Callable
) -> Any:
    """A block for each row group. A file that cannot be opened again is read at once."""
    groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
    edges = np.cumsum([0, *(group.num_rows for group in groups)])
    with damage_reported():
        first = convert(next(file.iter_batches(1, columns=columns)), dtype)
    if path is None:
        with damage_reported():
            return convert(file.read(columns), dtype).squeeze(1 if first.shape[1] == 1 else ())
    is_wide = convert is _from_columns
    n_rows = max(PIECE_BYTES // (first.nbytes + 64), _FEWEST_WIDE_ROWS if is_wide else 1)
    pages = min(2 * max(group.total_byte_size for group in groups), len(columns) * _PAGE_BYTES)
    read = partial(_pieces, path, edges, columns, n_rows, partial(convert, dtype=dtype))
    form = first.shape[1], len(columns) if is_wide else None, dtype
    n_bytes = pages + 3 * n_rows * first.nbytes
    return LazyArray([Shard(str(path), *form, np.unique(edges), read, n_bytes)])


def _pieces(
    path: Path,
    edges: np.ndarray,
    columns: list[str],
    n_rows: int,
    convert: Callable,
    start: int,
    stop: int,
) -> Iterator[np.ndarray]:
    import pyarrow.parquet as pq

    group = int(edges.searchsorted(start, "right")) - 1
    with (
        faults_named(path),
        pq.ParquetFile(path, metadata=_footer(path, path.stat().st_mtime_ns), **STREAMED) as file,
    ):
        yield from map(convert, file.iter_batches(n_rows, [group], columns, use_threads=False))


@lru_cache(16)
def _footer(path: Path, changed_at: int) -> Any:
    """That of a wide file takes longer to parse than a row group to read."""
    import pyarrow.parquet as pq

    return pq.read_metadata(path)


def _from_columns(batch: Any, dtype: np.dtype) -> np.ndarray:
    by_time = np.empty((batch.num_columns, batch.num_rows), dtype)
    for out, column in zip(by_time, batch.columns, strict=True):
        out[:] = column.to_numpy(zero_copy_only=False)
    return np.ascontiguousarray(by_time.T)[:, None]


def _from_lists(batch: Any, dtype: np.dtype) -> np.ndarray:
    found = [_unnested(column, batch.num_rows) for column in batch.columns]
    width = max(int(counts.max(initial=1)) for _, counts in found)
    channels = []
    for points, counts in found:
        if (counts == width).all():
            channels.append(points.astype(dtype, copy=False).reshape(*counts.shape, width))
        else:
            channels.append(np.full((*counts.shape, width), np.nan, dtype))
            channels[-1][np.arange(width) < counts[..., None]] = points
    return np.concatenate(channels, 1) if len(channels) > 1 else channels[0]


def _unnested(column: Any, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """All its points in a row, and the (series, channel) counts of them."""
    import pyarrow.compute as pc

    column = column.combine_chunks() if hasattr(column, "chunks") else column
    column, levels = getattr(column, "storage", column), []
    for _ in range(_depth(column.type)[0]):
        levels.append(pc.list_value_length(column).fill_null(0).to_numpy())
        column = column.flatten()
    if len(levels) > 1 and (levels[0] != levels[0][0]).any():
        raise ReadError(
            "its series differ in their number of channels; each must be (channel, time)"
        )
    return column.to_numpy(zero_copy_only=False), levels[-1].reshape(n_rows, -1)


def _depth(kind: Any) -> tuple[int, Any]:
    """How many lists are nested in a type, and the type within."""
    import pyarrow as pa

    kind = _plain(kind)
    if not isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
        return 0, kind
    depth, inner = _depth(kind.value_type)
    return depth + 1, inner


def _plain(kind: Any) -> Any:
    return getattr(kind, "storage_type", kind)  # of an extension, such as Hugging Face's Array2D
