"""Which columns of one DataFrame of points tell its series apart."""

from collections.abc import Callable
from itertools import takewhile

import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.data.user_warnings import warn

_MANY_REPEATS, _FEW_REPEATS = 0.2, 0.02  # shares of the rows whose time has occurred before


def id_columns(
    frame: pd.DataFrame, free: list[str], times: Callable[[], list[pd.Series]], is_whole: bool
) -> list[str]:
    """Those of the `free` columns. One that only looks like ids gets a warning.

    Args:
        times: gives the frame's clocks, if they are needed.
        is_whole: whether the rows are known to be all points of their series.
    """
    free = [name for name in free if _repeats(frame[name])]
    varying = [name for name in free if frame[name].nunique(dropna=False) > 1]
    called = [name for name in free if names.matches(names.SERIES_ID, name)]
    if not varying or (called and called[0] in varying):
        return called[:1]
    clocks = times()
    varying = [name for name in varying if name not in {clock.name for clock in clocks}]
    named = [*{name: 0 for ids in names.IDS for name in varying if names.is_id(name, ids)}]
    leading = [name for name in takewhile(free.__contains__, frame) if name in varying]
    leading = [name for name in leading if name not in named and not _is_label(name)]
    likely = named + [name for name in leading if _lasts(frame[name])]
    if found := _ending_repeats(frame[likely], clocks):
        return found
    if is_whole and (owners := [name for name in named if names.matches(names.OWNER, name)]):
        n_series = len(frame[owners].drop_duplicates())
        return [name for name in owners if frame[name].nunique() == n_series][:1] or owners
    for name in (_ending_repeats(frame[leading], clocks) + likely)[:1] if is_whole else []:
        warn(
            f"Column {name!r} of X looks like ids, but all rows were read as one "
            "series. Rename it to 'id' if it tells series apart, and drop it if it does not."
        )
    return called[:1]


def _ending_repeats(candidates: pd.DataFrame, times: list[pd.Series]) -> list[str]:
    """The first columns within whose values no time repeats, where many do in the whole frame."""

    def repeated(ids: list[pd.Series]) -> float:
        return pd.MultiIndex.from_arrays([*ids, *times]).duplicated().mean()

    if candidates.empty or not times or (least := repeated([])) < _MANY_REPEATS:
        return []
    found: list[pd.Series] = []
    for _, column in candidates.items():
        if (share := repeated([*found, column])) < least:
            found, least = [*found, column], share
        if share < _FEW_REPEATS:
            return [str(one.name) for one in found]
    return []


def _repeats(column: pd.Series) -> bool:
    return column.ndim == 1 and not column.is_unique


def _is_label(name: str) -> bool:
    return any(names.matches(p, name) for p in (names.LABEL, names.LABEL_COPY, names.LABEL_LIKE))


def _lasts(column: pd.Series) -> bool:
    """Words, or numbers that never come back, unlike a counter's or a reading's."""
    return column.dtype.kind == "O" or (column != column.shift()).sum() == column.nunique()
