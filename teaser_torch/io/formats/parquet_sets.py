"""Parquet files with a series in each row, whose points stay in the file: in lists, or wide."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.data.lazy.array import PIECE_BYTES, WINDOW_BYTES, LazyArray, Shard
from teaser_torch.data.tables.layout import TableLayout
from teaser_torch.data.tables.table import Table, only, typed_table
from teaser_torch.io.formats.numpy_files import as_values, damage_reported, faults_named
from teaser_torch.io.formats.parquet import STREAMED, as_table
from teaser_torch.io.records import ReadError, ReadOptions, SeriesFile
from teaser_torch.io.tables.contents import read_wide, time_order

_SAMPLED_GROUPS, _SAMPLED_ROWS = 4, 256  # of each group
_WIDE_ROWS, _COLUMNS_AT_ONCE = 2_048, 32
_PAGE_BYTES = 2**22  # a column's open page and its dictionary, at pyarrow's default sizes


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
        if depth and any(test(kind) for test in is_number) and not names.is_time(name)
    ]
    depths = [found[name][0] for name in columns]
    if not file.metadata.num_rows or not (set(depths) == {1} or depths == [2]):
        raise ReadError(
            "no series were found in its lists; give each channel a column with a list of numbers, "
            "or all of them one column with a list of such lists"
        )
    dtype = np.result_type(np.float32, *(found[name][1].to_pandas_dtype() for name in columns))
    values = _list_points(file, path, columns, dtype)
    contents, unread = SeriesFile(values), [name for name in schema.names if name not in columns]
    if len(nested) < len(schema):
        layout = _roles(table := as_table(file, nested), options)
        contents = read_wide(layout, with_labels, values)
        unread = [name for name in unread if name not in (table.header[i] for i in layout.taken)]
        if layout.label is not None:
            contents = replace(contents, label_source=str(table.column(layout.label)))
    contents = replace(contents, channel_names=tuple(columns) if len(columns) > 1 else None)
    skipped = tuple(f"column {name!r}" for name in unread)
    return replace(contents, layout="each row holds a series in lists", skipped=skipped)


def _roles(table: Table, options: ReadOptions) -> TableLayout:
    """Beside lists, only names give a column a role."""

    def role(option: str, *patterns: Any) -> int | None:
        if (stated := getattr(options, option)) is not None:
            return table.locate(option, stated)
        found = only((one for one in table.columns if one.called(*patterns)), option)
        return found.index if found else None

    ids = table.locate_all("id_column", options.id_column or role("id_column", names.SERIES_ID))
    is_read = options.labelled is not False
    label = role("label_column", names.LABEL, names.LABEL_KEY) if is_read else None
    return TableLayout(table, label=label, ids=ids, group=role("group_column"))


def sample_of_rows(file: Any) -> Table:
    """The first of a few row groups, from which a layout can be told without reading them all."""
    filled = np.flatnonzero(np.diff(_edges(file)))
    groups = np.unique(filled[np.linspace(0, len(filled) - 1, _SAMPLED_GROUPS).astype(int)])
    n_rows = int(np.diff(_edges(file))[groups].clip(max=_SAMPLED_ROWS).sum())
    header, stored = as_table(file).header, {name.strip(): name for name in file.schema_arrow.names}

    @cache
    def load(index: int) -> pd.Series:
        if header[index] not in stored:  # pandas' index
            return pd.Series(range(n_rows))
        column = [stored[header[index]]]
        with damage_reported():
            heads = (next(file.iter_batches(_SAMPLED_ROWS, [g], column, False)) for g in groups)
            return pd.concat([head.column(0).to_pandas() for head in heads], ignore_index=True)

    return typed_table(header, range(1, n_rows + 1), load)


def wide_points(file: Any, path: Path, layout: TableLayout) -> LazyArray | None:
    """None unless the columns of points hold one type of number."""
    import pyarrow as pa

    fields = {one.name.strip(): one for one in file.schema_arrow}
    free = np.array(layout.free, int)[time_order(layout)]
    found = [fields.get(layout.table.header[index]) for index in free]
    kinds = {one and one.type for one in found}
    if len(kinds) != 1 or len(fields) < len(file.schema_arrow) or (kind := kinds.pop()) is None:
        return None
    if not (pa.types.is_floating(kind) or pa.types.is_integer(kind)):
        return None
    dtype = np.result_type(np.float32, kind.to_pandas_dtype())
    columns, n_rows = [one.name for one in found if one], int(np.diff(_edges(file)).max())
    n_bytes = n_rows * len(columns) * dtype.itemsize
    if n_bytes <= max(WINDOW_BYTES, len(columns) * _PAGE_BYTES / 4):
        read: Callable = partial(_whole_group, columns, dtype)
    else:
        read = partial(_streamed, columns, _WIDE_ROWS, partial(_from_columns, dtype=dtype))
        n_bytes = len(columns) * _PAGE_BYTES
    return _lazy(file, path, read, (1, len(columns), dtype), n_bytes)


def _list_points(file: Any, path: Path | None, columns: list[str], dtype: np.dtype) -> Any:
    """A file that cannot be opened again is read at once."""
    with damage_reported():
        some = next(file.iter_batches(1, None, columns, False)) if path else file.read(columns)
        first = _from_lists(some, dtype)
    if path is None:
        return as_values(first)
    n_rows = max(1, int(PIECE_BYTES * file.metadata.num_rows / _stored_bytes(file)))
    read = partial(_streamed, columns, n_rows, partial(_from_lists, dtype=dtype))
    n_bytes = len(columns) * _PAGE_BYTES + 4 * max(PIECE_BYTES, first.nbytes)
    return _lazy(file, path, read, (first.shape[1], None, dtype), n_bytes)


def _stored_bytes(file: Any) -> int:
    """At 4 for each value, however well they are compressed."""
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    return 4 * sum(one.column(i).num_values for one in groups for i in range(one.num_columns))


def _edges(file: Any) -> np.ndarray:
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    return np.cumsum([0, *(group.num_rows for group in groups)])


def _lazy(
    file: Any, path: Path, read: Callable, form: tuple[Any, Any, Any], n_bytes: int
) -> LazyArray:
    """A block for each row group."""
    read = partial(_pieces, path, edges := _edges(file), read)
    return LazyArray([Shard(str(path), *form, np.unique(edges), read, n_bytes)])


def _pieces(
    path: Path, edges: np.ndarray, read: Callable, start: int, stop: int
) -> Iterator[np.ndarray]:
    import pyarrow.parquet as pq

    with faults_named(path):
        footer = _footer(path, path.stat().st_mtime_ns)
        with pq.ParquetFile(path, metadata=footer, **STREAMED) as file:
            yield from read(file, int(edges.searchsorted(start, "right")) - 1)


@lru_cache(1)
def _footer(path: Path, changed_at: int) -> Any:
    """That of a wide file may take longer to parse than a row group to read."""
    import pyarrow.parquet as pq

    return pq.read_metadata(path)


def _streamed(
    columns: list[str], n_rows: int, convert: Callable, file: Any, group: int
) -> Iterator[np.ndarray]:
    return map(convert, file.iter_batches(n_rows, [group], columns, use_threads=False))


def _whole_group(columns: list[str], dtype: np.dtype, file: Any, group: int) -> list[np.ndarray]:
    """A few columns at a time, since an open page of each would take more than the points do."""
    out = np.empty((file.metadata.row_group(group).num_rows, 1, len(columns)), dtype)
    for start in range(0, len(columns), _COLUMNS_AT_ONCE):
        some = slice(start, start + _COLUMNS_AT_ONCE)
        out[..., some] = _from_columns(file.read_row_group(group, columns[some], False), dtype)
    return [out]


def _from_columns(batch: Any, dtype: np.dtype) -> np.ndarray:
    by_time = np.empty((batch.num_columns, batch.num_rows), dtype)
    for out, column in zip(by_time, batch.columns, strict=True):
        out[:] = column.to_numpy(zero_copy_only=False)
    return by_time.T[:, None].copy()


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
