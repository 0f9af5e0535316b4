"""JSON lines, or one JSON array of objects: each object is a point, or a series if it has lists."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.data.tables.table import Table, table_of
from teaser_torch.io.formats.limits import check_text_size
from teaser_torch.io.records import ReadError
from teaser_torch.io.text import Line

_MOST_COMPONENTS = 16  # a longer list beside a time is a series, not one point's axes
_OPENING = re.compile(r'\s*(\[\s*)?(\{\s*("|$)|\[?\s*$|\]\s*$)')


def is_json(first_line: str) -> bool:
    return first_line.lstrip()[:1] in ("[", "{") and _OPENING.match(first_line) is not None


def parse_json(lines: list[Line]) -> tuple[list[Any], list[int]]:
    """The objects, and the line of each if it has one to itself."""
    check_text_size(sum(len(line.text) for line in lines), "the JSON text")
    first, objects = lines[0].text.strip(), []
    is_whole = not (first[0] == "{" and first[-1] == "}")
    whole = [Line(lines[0].number, "\n".join(line.text for line in lines))] if is_whole else lines
    for line in whole:
        try:
            objects.append(json.loads(line.text))
        except (ValueError, RecursionError) as error:
            number = lines[getattr(error, "lineno", 1) - 1].number if is_whole else line.number
            cause = getattr(error, "msg", "too deep")
            raise ReadError(f"not valid JSON ({cause})", number) from None
    if is_whole and isinstance(objects[0], list):
        return objects[0], list(range(1, len(objects[0]) + 1))
    return objects, [line.number for line in whole]


def read_json(lines: list[Line]) -> Table:
    objects, numbers = parse_json(lines)
    for one, number in zip(objects, numbers, strict=True):
        if not isinstance(one, dict):
            raise ReadError('expected an object, such as {"time": 0.02, "x": 1.5}', number)
    if len(objects) == 1 and (frame := _edge_impulse(objects[0].get("payload"))) is not None:
        return table_of(frame)
    is_nested = any(isinstance(value, dict) for one in objects for value in one.values())
    frame = pd.json_normalize(objects) if is_nested else pd.DataFrame(objects)
    frame = frame.set_axis(numbers)
    others = frame.columns[frame.dtypes == np.dtype(object)]
    if lists := [name for name in others if frame[name].map(type).eq(list).any()]:
        frame = _without_lists(frame, lists)
    return table_of(frame, frame.index.tolist())


def _edge_impulse(payload: Any) -> pd.DataFrame | None:
    """The recording in that tool's format, which lists the sensors and then their points."""
    if not (isinstance(payload, dict) and {"interval_ms", "sensors", "values"} <= set(payload)):
        return None
    try:
        frame = pd.DataFrame(payload["values"], columns=[one["name"] for one in payload["sensors"]])
        frame.insert(0, "time_ms", np.arange(len(frame)) * float(payload["interval_ms"]))
    except (ValueError, TypeError, KeyError):
        frame = pd.DataFrame()
    if frame.empty:
        raise ReadError("its payload must have an interval_ms, and values for each named sensor")
    return frame


def _without_lists(frame: pd.DataFrame, lists: list[str]) -> pd.DataFrame:
    """Short lists beside a time become a column for each item, and others a row for each."""
    sizes = frame[lists].map(lambda cell: len(cell) if isinstance(cell, list) else 0)
    plain = [name for name in frame if name not in lists]
    has_time = any(names.matches(p, name) for name in plain for p in (names.TIME, names.CLOCK_LIKE))
    if has_time and (sizes.nunique() == 1).all() and sizes.max().max() <= _MOST_COMPONENTS:
        parts = [pd.DataFrame(frame[n].tolist(), frame.index).add_prefix(f"{n}_") for n in lists]
        frame = pd.concat([frame[plain], *parts], axis=1)
    else:
        for line in sizes.index[(sizes.nunique(axis=1) > 1) | (sizes.min(axis=1) == 0)]:
            raise ReadError("its lists are empty or differ in length", line)
        if len(frame) > 1 and not any(names.matches(names.SERIES_ID, name) for name in plain):
            frame = frame.assign(series=np.arange(len(frame)))
        dates = [name for name in plain if names.matches(names.TIME, name)]  # of a whole series
        frame = frame.drop(columns=dates).explode(lists)
    frame = frame.infer_objects()
    for name in frame.columns[frame.dtypes == np.dtype(object)]:
        if frame[name].map(type).isin([list, dict]).any():
            raise ReadError(f"{name!r} holds nested lists; give each channel a key of its own")
    return frame
