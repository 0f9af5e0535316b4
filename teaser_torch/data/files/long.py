"""Tables with one point in each row: id, time, channels and perhaps a label."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from teaser_torch.data.files.labels import parse_ids, parse_labels
from teaser_torch.data.files.points import stack_series
from teaser_torch.data.files.records import ReadError, ReadOptions, SeriesFile, excerpt
from teaser_torch.data.files.roles import Roles
from teaser_torch.data.files.table import Table
from teaser_torch.data.files.times import rank_times


def read_long(table: Table, roles: Roles, options: ReadOptions) -> SeriesFile:
    """Series come out in the order of their ids, and points in the order of their times."""
    assert roles.time is not None
    table.split_all()
    id_column = _id_column(table, roles)
    ids = parse_ids(table.column(id_column).cells, table.lines)
    times = rank_times(table.column(roles.time).cells, table.lines)
    roles = replace(roles, id=id_column)
    order, starts = _sort_rows(_rank_ids(ids), times, table.lines)
    firsts = order[starts]
    if roles.label is None:
        roles = replace(roles, label=_guess_label(table, roles, ids, options))

    points = _read_channels(table, roles)[:, order]
    series = [list(channels) for channels in np.split(points, starts[1:], axis=1)]
    values = stack_series(series, [table.lines[row] for row in firsts])
    if roles.label is None or options.labelled is False:
        return SeriesFile(values, None, ids[firsts])
    labels = parse_labels(table.column(roles.label).cells, table.lines)
    _check_one_label(labels, ids, table.lines)
    return SeriesFile(values, labels[firsts], ids[firsts])


def _free_columns(table: Table, roles: Roles) -> list[int]:
    taken = {index % table.width for index in roles.taken}
    return [index for index in range(table.width) if index not in taken]


def _id_column(table: Table, roles: Roles) -> int:
    """The named one, or else a column before the times whose words or whole numbers repeat."""
    assert roles.time is not None
    if roles.id is not None:
        return roles.id
    before = [index for index in _free_columns(table, roles) if index < roles.time]
    found = [i for i in before if table.column(i).is_discrete and table.column(i).repeats]
    if (id_column := table.only(found, "id_column")) is None:
        raise ReadError(
            f"{table.describe(roles.time)} holds times, but no column says which series "
            "each row belongs to; set id_column="
        )
    return id_column


def _guess_label(table: Table, roles: Roles, ids: np.ndarray, options: ReadOptions) -> int | None:
    """The column of words or whole numbers that never changes within a series."""
    found = [
        index
        for index in _free_columns(table, roles)
        if table.column(index).is_discrete
        and len(set(zip(ids, table.column(index).cells, strict=True))) == len(set(ids)) < len(ids)
    ]
    called_y = [index for index in found if table.header and table.header[index].lower() == "y"]
    words = [index for index in found if table.column(index).is_text]
    if options.labelled is False:
        return None
    if called_y or words or options.labelled:
        return table.only(called_y or words or found, "label_column")
    for index in found:
        if len(table.column(index).distinct) > 1:
            raise ReadError(
                f"{table.describe(index)} never changes within a series, so it could be labels "
                "or a channel; set label_column= or labelled=False"
            )
    return None


def _rank_ids(ids: np.ndarray) -> np.ndarray:
    """Number the ids in natural order, in which s2 comes before s10."""
    distinct, codes = np.unique(ids, return_inverse=True)
    if ids.dtype.kind == "i":
        return codes
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in distinct]
    return np.argsort(np.argsort(padded, kind="stable"))[codes]


def _sort_rows(
    ids: np.ndarray, times: np.ndarray, lines: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The rows by id and then time, and where each series starts in that order."""
    order = np.lexsort((times, ids))
    same_series = np.diff(ids[order]) == 0
    for twin in np.flatnonzero(same_series & (np.diff(times[order]) == 0)):
        raise ReadError(
            f"the same id and time as line {lines[order[twin]]}; a series has one row per time, "
            "so check id_column= and time_column=",
            lines[order[twin + 1]],
        )
    return order, np.flatnonzero(np.r_[True, ~same_series])


def _read_channels(table: Table, roles: Roles) -> np.ndarray:
    """The points as (channel, row). Columns of remarks are left out."""
    columns = [table.column(index) for index in _free_columns(table, roles)]
    columns = [column for column in columns if not column.is_remarks]
    if not columns:
        raise ReadError("no column of points is left beside the id, the time and the label")
    return np.stack([table.notation.parse(column.cells, table.lines) for column in columns])


def _check_one_label(labels: np.ndarray, ids: np.ndarray, lines: list[int]) -> None:
    first = pd.Series(labels).groupby(ids).transform("first").to_numpy()
    for row in np.flatnonzero(labels != first):
        raise ReadError(
            f"series {excerpt(str(ids[row]))} has two labels, "
            f"{excerpt(str(first[row]))} and {excerpt(str(labels[row]))}",
            lines[row],
        )
