"""Parquet files, read a column at a time and in their own types."""

from collections.abc import Collection
from functools import lru_cache
from typing import IO, Any

import numpy as np
import pandas as pd

from teaser_torch.data.tables.table import Table, typed_table
from teaser_torch.io.formats.limits import require
from teaser_torch.io.formats.numpy_files import damage_reported
from teaser_torch.io.records import ReadError

MAGIC = b"PAR1"
STREAMED = {"buffer_size": 2**16, "pre_buffer": False, "page_checksum_verification": True}
_BATCH = 2**16  # rows


def open_parquet(stream: IO[bytes]) -> Any:
    require("pyarrow", "parquet", "Parquet files")
    import pyarrow as pa
    import pyarrow.parquet as pq

    with damage_reported():
        schema = pq.read_schema(stream)
        is_text = (pa.types.is_string, pa.types.is_large_string)
        words = [one.name for one in schema if any(test(one.type) for test in is_text)]
        return pq.ParquetFile(stream, read_dictionary=words, **STREAMED)


def as_table(file: Any, without: Collection[str] = ()) -> Table:
    """The table, which reads from the file for as long as it is used. Lists must be left out."""
    import pyarrow as pa

    with damage_reported():
        schema, n_rows = file.schema_arrow, file.metadata.num_rows
        columns = [column for column in _columns(schema) if column[1] not in without]
    for one in schema:
        if pa.types.is_nested(one.type) and one.name not in without:
            raise ReadError(f"column {one.name!r} is nested; give each value a row or a column")

    @lru_cache(1)
    def load(index: int) -> pd.Series:
        if isinstance(source := columns[index][1], range):
            return pd.Series(np.arange(source.start, source.stop, source.step))
        with damage_reported():
            return _read_column(file, source, n_rows)

    return typed_table([title.strip() for title, _ in columns], range(1, n_rows + 1), load)


def _columns(schema: Any) -> list[tuple[str, str | range]]:
    """Each column's name and source. A pandas index comes first, unless it just numbers rows."""
    indices, columns = (schema.pandas_metadata or {}).get("index_columns", []), []
    for index in indices:
        if isinstance(index, dict):
            steps = range(index["start"], index["stop"], index["step"])
            columns += [(str(index["name"]), steps)] if index["name"] else []
        elif not index.startswith("__index_level_"):
            columns.append((index, index))
        elif (kind := str(schema.field(index).type)).startswith(("timestamp", "duration")):
            columns.append(("time", index))
        elif "int" not in kind or len(indices) > 1:
            columns.append(("", index))
    return [*columns, *((name, name) for name in schema.names if name not in indices)]


def _read_column(file: Any, name: str, n_rows: int) -> pd.Series:
    """Numbers go straight into one array, a batch at a time."""
    batches = file.iter_batches(_BATCH, columns=[name], use_threads=False)
    parts = (batch.column(0).to_pandas() for batch in batches)
    values, at = np.empty(0), 0
    for part in parts:
        if isinstance(part.dtype, pd.CategoricalDtype):
            return pd.Series(pd.api.types.union_categoricals([part, *parts]))
        if len(part) == n_rows or not isinstance(part.dtype, np.dtype):
            return pd.concat([part, *parts], ignore_index=True)
        if not at:
            values = np.empty(n_rows, part.dtype)
        values = values.astype(np.result_type(values.dtype, part.dtype), copy=False)
        values[at : at + len(part)], at = part, at + len(part)
    return pd.Series(values, copy=False)


def as_text(stream: IO[bytes]) -> str:
    """A small table, of labels or events, as lines with tabs."""
    table = as_table(open_parquet(stream))
    frame = pd.DataFrame([one.cells for one in table.columns], table.header).T
    return frame.to_csv(sep="\t", index=False, lineterminator="\n")
