"""Tables with one point in each row, or one channel: the series that a layout makes of them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from teaser_torch.data.channels import Names, excerpt, shares_a_name
from teaser_torch.io.labels import parse_ids, parse_labels
from teaser_torch.io.points import allocate, stack_series, trimmed
from teaser_torch.io.records import ReadError, ReadOptions, SeriesFile, listed
from teaser_torch.io.tables.columns import Column, compact
from teaser_torch.io.tables.layout import TableLayout
from teaser_torch.io.tables.order import Order, sorted_clock, split_clock
from teaser_torch.io.tables.table import Table
from teaser_torch.io.tables.wide import row_points


def read_long(
    table: Table, layout: TableLayout, order: Order, with_labels: bool, options: ReadOptions
) -> SeriesFile:
    """Series come out in the order of their ids, and points in the order of their times."""
    firsts = order.firsts
    lines = [table.lines[row] for row in firsts.tolist()]
    read = _read_rows_of_channels if layout.rows == "channels" else _read_rows_of_points
    contents = read(table, layout, order, options, lines)
    ids = labels = groups = None
    if layout.ids:
        ids = parse_ids(table.joined(layout.ids).spelled(firsts), lines)
        if len(np.unique(ids)) < len(ids):  # an id with several bouts
            counts = pd.Series(ids).groupby(ids).cumcount()
            ids = np.array([f"{id_}:{count}" for id_, count in zip(ids, counts, strict=True)])
    if layout.label is not None and with_labels:
        remedy = "; for a series per stretch of one label, set series_per='bout'"
        labels = _one_per_series(table.column(layout.label), parse_labels, order, ids, remedy)
    if layout.group is not None:
        groups = _one_per_series(table.column(layout.group), parse_ids, order, ids)
    reordered = bool((firsts[1:] < firsts[:-1]).any())
    doubts = tuple(_doubts_about_times(table, layout, order, options))
    return replace(
        contents, labels=labels, ids=ids, groups=groups, reordered=reordered, doubts=doubts
    )


def _read_rows_of_points(
    table: Table, layout: TableLayout, order: Order, options: ReadOptions, lines: list[int]
) -> SeriesFile:
    channels: Iterable[np.ndarray] = (
        table.column(index).points(table.notation)[order.rows] for index in layout.values
    )
    names = tuple(table.header[index] for index in layout.values) if table.header else None
    n_channels, starts = len(layout.values), order.starts
    points: np.ndarray | slice = slice(None)  # the sorted rows that begin a point
    if layout.channel is not None:
        moments, kinds, codes = _moments(table, layout.channel, order, options)
        wide = np.full((len(kinds), n_channels, moments.max() + 1), np.nan)
        wide[codes, :, moments] = np.stack(list(channels), 1)
        parts = [f"_{name}" for name in names or range(n_channels)] if n_channels > 1 else [""]
        names = tuple(kind + part for kind in kinds for part in parts)
        channels, n_channels = wide.reshape(len(names), -1), len(names)
        points, starts = (
            np.unique(moments, return_index=True)[1],
            np.minimum.reduceat(moments, starts),
        )
    elif order.tied.mean() > (0.05 if layout.ids else 0.3) and not order.keeps_rows:
        _refuse_twins(table, order, order.tied, "the same id and time")
    lengths = np.diff(starts, append=len(order.begins[points]))
    values = allocate(len(starts), n_channels, lengths.max())
    is_point = np.arange(lengths.max()) < lengths[:, None]
    for index, channel in enumerate(channels):
        values[:, index][is_point] = channel
        del channel  # before the next is read
    marks = {}
    for index in layout.marks:
        words, codes = np.array(table.column(index).words, object), table.column(index).codes
        marks[table.name(index)] = np.split(words[codes[order.rows][points]], starts[1:])
    clock = sorted_clock(table, layout, order, options.time_unit)
    is_named = names is not None and all(names) and len(set(names)) == len(names)
    return SeriesFile(
        trimmed(values, lines),
        channel_names=names if is_named else None,
        clocks=split_clock(clock and clock[points], starts),
        marks=marks,
    )


def _moments(
    table: Table, channel: int, order: Order, options: ReadOptions
) -> tuple[np.ndarray, Names, np.ndarray]:
    """Which point each row of stacked channels belongs to: by time, or else first beside first."""
    kinds, codes = _kinds(table, channel, order)
    rows = pd.DataFrame({"series": order.series, "kind": codes, "moment": np.cumsum(~order.tied)})
    sizes = rows.groupby(["series", "kind"]).size().groupby("series")
    if not options.rate and not order.tied.any() and (sizes.max() - sizes.min()).max() <= 1:
        rows["moment"] = rows.groupby(["series", "kind"]).cumcount()
    wanted = listed(options.channels, kinds)
    is_chosen = bool(wanted) and all(shares_a_name([name], kinds) for name in wanted)
    is_read = np.array([not is_chosen or shares_a_name([kind], wanted) for kind in kinds])
    twins = rows.duplicated().to_numpy() & is_read[codes]
    _refuse_twins(table, order, twins, "the same id, time and channel")
    return rows.groupby(["series", "moment"]).ngroup().to_numpy(), kinds, codes


def _read_rows_of_channels(
    table: Table, layout: TableLayout, order: Order, options: ReadOptions, lines: list[int]
) -> SeriesFile:
    kinds, rows = None, np.arange(len(table))[order.rows]
    if layout.channel is not None:
        kinds, codes = _kinds(table, layout.channel, order)
        twins = pd.DataFrame({"series": order.series, "kind": codes}).duplicated().to_numpy()
        _refuse_twins(table, order, twins, "the same id and channel")
        rows = rows[np.lexsort((codes, order.series))]
    series = np.split(row_points(table, layout)[rows], order.starts[1:])
    return SeriesFile(stack_series(series, lines), channel_names=kinds)


def _kinds(table: Table, channel: int, order: Order) -> tuple[Names, np.ndarray]:
    """The channels that a column names, and each sorted row's. Every series must have them all."""
    column = table.column(channel)
    kinds, codes = tuple(column.words), column.codes[order.rows]
    if not column.is_complete:
        raise ReadError(f"{table.describe(channel)} must name a channel in every row")
    present = np.zeros((len(order.starts), len(kinds)), bool)
    present[order.series, codes] = True
    for series, kind in np.argwhere(~present):
        line = table.lines[order.firsts[series]]
        raise ReadError(f"this series lacks the channel {excerpt(kinds[kind])}", line)
    return kinds, codes


def _refuse_twins(table: Table, order: Order, twins: np.ndarray, what: str) -> None:
    for twin in np.flatnonzero(twins):
        earlier, later = np.arange(len(table))[order.rows][twin - 1 : twin + 1]
        raise ReadError(
            f"{what} as line {table.lines[earlier]}; check id_column= and "
            "time_column=, or set time_column='none' to take the rows in their own order",
            table.lines[later],
        )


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


def _one_per_series(
    column: Column,
    parse: Callable[[Sequence[str], Sequence[int]], np.ndarray],
    order: Order,
    ids: np.ndarray | None,
    hint: str = "",
) -> np.ndarray:
    """The label or group of each series, on which its rows must agree."""
    rows = np.r_[column.firsts, order.firsts]
    parsed = parse(column.spelled(rows), [column.lines[row] for row in rows.tolist()])
    meanings = compact(pd.factorize(parsed)[0])[column.codes]  # `1` and `1.0` are one label
    for row in np.flatnonzero(meanings != meanings[order.firsts][order.owners]):
        series = int(order.owners[row])
        name = series if ids is None else excerpt(str(ids[series]))
        both = (excerpt(str(parsed[column.codes[one]])) for one in (order.firsts[series], row))
        what = "labels" if hint else "groups"
        raise ReadError(
            f"series {name} has two {what}, {' and '.join(both)}{hint}", column.lines[row]
        )
    return parsed[len(column.firsts) :]
