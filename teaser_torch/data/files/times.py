"""The order of timestamps: numbers, dates or clock times."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from teaser_torch.data.files.points import is_number
from teaser_torch.data.files.records import ReadError, excerpt


def rank_times(cells: Sequence[str], lines: Sequence[int]) -> np.ndarray:
    """Number the timestamps from the earliest; equal times share a number."""
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    readings = _readings(pd.Series(distinct, dtype=object))
    complete = [reading for reading in readings if reading.notna().all()]
    if not complete:
        bad = max(int(reading.isna().argmax()) for reading in readings)
        raise ReadError(
            f"{excerpt(distinct[bad])} is not a time; write all times alike, "
            "as numbers or as 2024-01-31 12:00:00",
            lines[int((codes == bad).argmax())],
        )
    first, *others = (pd.factorize(reading, sort=True)[0] for reading in complete)
    if any((first != other).any() for other in others):
        raise ReadError(
            f"dates such as {excerpt(distinct[0])} could start with the day or the month; "
            "write them as 2024-01-31",
            lines[0],
        )
    return first[codes]


def _readings(times: pd.Series) -> list[pd.Series]:
    """Each way to read times that are spelled like the first; what does not fit is missing."""
    example = times[0]
    if is_number(example):
        numbers = times.where(times.map(is_number), "").str.replace(",", ".")
        return [pd.to_numeric(numbers.str.replace("\u2212", "-"), errors="coerce")]
    if re.fullmatch(r"(\d+ days? )?\d+:\d\d(:[\d.]+)?", example):
        with_seconds = times.str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True)
        return [pd.to_timedelta(with_seconds, errors="coerce")]
    formats = _date_formats(example)
    return [pd.to_datetime(times, format=form, errors="coerce", utc=True) for form in formats]


def _date_formats(example: str) -> set[str]:
    if re.match(r"\d{4}-\d\d", example) or len(example) > 64:
        return {"ISO8601"}
    # Dates with dots start with the day, and a leading year is followed by the month.
    day_first = [False] if re.match(r"\d{4}", example) else [True, "." in example[:3]]
    with warnings.catch_warnings(action="ignore"):
        return {guess_datetime_format(example, dayfirst=first) or "ISO8601" for first in day_first}
