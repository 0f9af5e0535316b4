"""A file's table as the padded series, labels, ids and groups that its layout makes of it."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import excerpt
from teaser_torch.data.tables.cells import parse_ids, parse_labels
from teaser_torch.data.tables.columns import Column, compact
from teaser_torch.data.tables.layout import TableLayout
from teaser_torch.data.tables.long import kinds_of, read_points, refuse_twins
from teaser_torch.data.tables.order import Order
from teaser_torch.data.tables.table import Table
from teaser_torch.io.padding import allocate, stack_series, trimmed
from teaser_torch.io.records import ReadError, ReadOptions, SeriesFile
from teaser_torch.io.tables.delimiters import JOINT
from teaser_torch.io.tables.text_table import TextTable


def read_wide(layout: TableLayout, with_labels: bool, values: Any = None) -> SeriesFile:
    """A series in each row. `values` are the points, if they have been found in another way."""
    table, labels, ids, groups = layout.table, None, None, None
    if values is None:
        values = trimmed(_row_points(layout)[:, None], table.lines)
    if layout.label is not None and with_labels:
        labels = parse_labels(table.column(layout.label).cells, table.lines)
    if layout.ids:
        ids = parse_ids(table.joined(layout.ids).cells, table.lines)
    if layout.group is not None:
        groups = parse_ids(table.column(layout.group).cells, table.lines)
    return SeriesFile(values, labels, ids, groups)


def time_order(layout: TableLayout) -> np.ndarray:
    """That of the free columns, if they have names."""
    header = layout.table.header
    return names.time_order([header[index] for index in layout.free if header])


def _row_points(layout: TableLayout) -> np.ndarray:
    """The (row, time) points in the free columns, in the order of time and padded with NaN."""
    table, free, taken = layout.table, layout.free, layout.taken
    values = allocate(len(table), 1, len(free) + isinstance(table, TextTable))[:, 0]
    if isinstance(table, TextTable):  # by row, since they may be ragged
        for out, row in zip(values, table.rows, strict=True):
            size = len(cells := row.text.split(JOINT))
            for index in sorted({i % size for i in taken if -size <= i < size}, reverse=True):
                del cells[index]
            out[: len(cells)] = table.notation.parse(cells, row.number)
    else:
        for position, index in enumerate(free):
            values[:, position] = table.column(index).points(table.notation)
    return values if (np.diff(order := time_order(layout)) >= 0).all() else values[:, order]


def read_long(
    table: Table, layout: TableLayout, order: Order, with_labels: bool, options: ReadOptions
) -> SeriesFile:
    """Series come out in the order of their ids, and points in the order of their times."""
    firsts = order.firsts
    lines = [table.lines[row] for row in firsts.tolist()]
    if layout.rows == "channels":
        contents = _rows_of_channels(layout, order, lines)
    else:
        contents = _rows_of_points(table, layout, order, options, lines)
    ids = labels = groups = None
    if layout.ids:
        ids = parse_ids(table.joined(layout.ids).spelled(firsts), lines)
        if len(np.unique(ids)) < len(ids):  # an id with several bouts
            counts = pd.Series(ids).groupby(ids).cumcount()
            ids = np.array([f"{id_}:{count}" for id_, count in zip(ids, counts, strict=True)])
    if layout.label is not None and with_labels:
        labels = _one_per_series(table.column(layout.label), parse_labels, order, ids)
    if layout.group is not None:
        groups = _one_per_series(table.column(layout.group), parse_ids, order, ids)
    doubts = tuple(_doubts_about_times(table, layout, order, options))
    contents = replace(contents, labels=labels, ids=ids, groups=groups, doubts=doubts)
    return replace(contents, reordered=bool((firsts[1:] < firsts[:-1]).any()))


def _rows_of_points(
    table: Table, layout: TableLayout, order: Order, options: ReadOptions, lines: list[int]
) -> SeriesFile:
    is_tied = order.tied.mean() > (0.05 if layout.ids else 0.3)
    if is_tied and layout.channel is None and not order.keeps_rows:
        refuse_twins(table, order, order.tied, "the same id and time")
    points, marks = read_points(table, layout, order, options), {}
    lengths, titles = np.diff(points.bounds), points.names
    values = allocate(len(lengths), len(titles), lengths.max())
    is_point = np.arange(lengths.max()) < lengths[:, None]
    for index, channel in enumerate(points.channels):
        values[:, index][is_point] = channel
        del channel  # before the next is read
    for column in map(table.column, layout.marks):
        cells = np.array(column.words, object)[column.codes[order.rows][points.rows]]
        marks[column.name] = np.split(cells, points.bounds[1:-1])
    given = titles if all(titles) and len(set(titles)) == len(titles) else None
    return SeriesFile(
        trimmed(values, lines), channel_names=given, clocks=points.clocks, marks=marks
    )


def _rows_of_channels(layout: TableLayout, order: Order, lines: list[int]) -> SeriesFile:
    kinds, rows = None, np.arange(len(layout.table))[order.rows]
    if layout.channel is not None:
        kinds, codes = kinds_of(layout.table, layout.channel, order)
        twins = pd.DataFrame({"series": order.series, "kind": codes}).duplicated().to_numpy()
        refuse_twins(layout.table, order, twins, "the same id and channel")
        rows = rows[np.lexsort((codes, order.series))]
    series = np.split(_row_points(layout)[rows], order.starts[1:])
    return SeriesFile(stack_series(series, lines), channel_names=kinds)


def _doubts_about_times(
    table: Table, layout: TableLayout, order: Order, options: ReadOptions
) -> Iterable[str]:
    for row in order.restarts[: options.series_per != "file"]:
        before, after = table.column(layout.times[0]).spelled(np.array([row - 1, row]))
        yield (
            f"line {table.lines[row]}: the time jumps back from {before} to {after}, as when a "
            "clock restarts, so the rows keep their own order. For a series from each run of "
            "rising times, set series_per='run'; series_per='file' ends this warning"
        )
    if layout.ids and layout.channel is None and order.tied.mean() > 0.1:
        yield (
            "many rows of one id share a time, and were kept in their own order. If they belong to "
            "several series or channels, set id_column= or channel_column="
        )


def _one_per_series(column: Column, parse: Callable, order: Order, ids: Any) -> np.ndarray:
    """The label or group of each series, on which its rows must agree."""
    rows = np.r_[column.firsts, order.firsts]
    parsed = parse(column.spelled(rows), [column.lines[row] for row in rows.tolist()])
    meanings = compact(pd.factorize(parsed)[0])[column.codes]  # `1` and `1.0` are one label
    for row in np.flatnonzero(meanings != meanings[order.firsts][order.owners]):
        series = int(order.owners[row])
        name = series if ids is None else excerpt(str(ids[series]))
        both = " and ".join(
            excerpt(str(parsed[column.codes[i]])) for i in (order.firsts[series], row)
        )
        remedy = "for a series per stretch of one label, set series_per='bout'"
        fault = f"labels, {both}; {remedy}" if parse is parse_labels else f"groups, {both}"
        raise ReadError(f"series {name} has two {fault}", column.lines[row])
    return parsed[len(column.firsts) :]
