"""The `.ts` format of aeon and sktime: tags, then one series per line, with colons in between."""

import re
from collections import Counter

import numpy as np

from teaser_torch.data.channels import excerpt
from teaser_torch.data.tables.cells import Notation, check_declared, is_word, parse_labels
from teaser_torch.data.timing.stamps import read_times
from teaser_torch.io.padding import stack_series
from teaser_torch.io.records import ReadError, ReadOptions, SeriesFile
from teaser_torch.io.text import Line

Tags = dict[str, list[str]]

COLON_OUTSIDE_PAIR = re.compile(r":(?![^():]*(?::[^():]*){0,3}\))")
PAIR = re.compile(r"\(([^(),]*),([^(),]*)\)")


def read_ts(head: list[Line], body: list[Line], options: ReadOptions) -> SeriesFile:
    tags = _read_tags(head)
    lines = [line.number for line in body]
    rows = [_split_fields(line.text) for line in body]
    has_labels = _has_labels(tags, rows, options)
    _check_channel_counts(tags, rows, lines, has_labels)
    cells = [row.pop().strip() for row in rows] if has_labels else []
    series = _read_stamped(rows, lines) if "(" in rows[0][0] else _read_plain(rows, lines)
    _check_lengths(tags, series, lines)
    values = stack_series(series, lines)
    if not has_labels or options.labelled is False:
        return SeriesFile(values)
    check_declared(cells, lines, tags.get("classlabel", [])[1:])
    return SeriesFile(values, parse_labels(cells, lines))


def _read_tags(head: list[Line]) -> Tags:
    words = (line.text.split() for line in head)
    return {name[1:].lower().removesuffix("s"): values for name, *values in words}


def _flag(tags: Tags, name: str) -> bool | None:
    return {"true": True, "false": False}.get("".join(tags.get(name, [])[:1]).lower())


def _count(tags: Tags, name: str) -> int | None:
    text = "".join(tags.get(name, []))
    return int(text) if re.fullmatch(r"[1-9][0-9]{0,8}", text) else None


def _declared_channels(tags: Tags) -> int | None:
    return _count(tags, "dimension") or (1 if _flag(tags, "univariate") else None)


def _split_fields(text: str) -> list[str]:
    return COLON_OUTSIDE_PAIR.split(text) if "(" in text else text.split(":")


def _has_labels(tags: Tags, rows: list[list[str]], options: ReadOptions) -> bool:
    """As the tags say; otherwise a last field that is one value, after longer ones, is a label."""
    if _flag(tags, "targetlabel"):
        if options.labelled is not False:
            raise ReadError(
                "@targetLabel marks continuous targets; set labelled=False to skip them"
            )
        return True
    if (declared := _flag(tags, "classlabel")) is not None:
        return declared
    if channels := _declared_channels(tags):
        return len(rows[0]) > channels
    if len(rows[0]) == 1 or "," in rows[0][-1]:
        return False
    if is_word(rows[0][-1].strip()) or any("," in row[0] for row in rows):
        return True
    if options.labelled is None:
        raise ReadError("the last value could be a label or a channel; set labelled=True or False")
    return options.labelled


def _check_channel_counts(
    tags: Tags, rows: list[list[str]], lines: list[int], has_labels: bool
) -> None:
    counts = Counter(len(row) - has_labels for row in rows)
    expected = _declared_channels(tags) or max(1, max(counts, key=lambda n: (counts[n], n)))
    for row, line in zip(rows, lines, strict=True):
        if has_labels and "," in row[-1] and not is_word(row[-1].split(",")[0].strip()):
            raise ReadError("the label is missing", line)
        if (found := len(row) - has_labels) != expected:
            raise ReadError(f"expected {expected} channels, found {found}", line)


def _check_lengths(tags: Tags, series: list[list[np.ndarray]], lines: list[int]) -> None:
    if not (_flag(tags, "equallength") and (expected := _count(tags, "serieslength"))):
        return
    for channels, line in zip(series, lines, strict=True):
        for found in {len(channel) for channel in channels} - {expected}:
            raise ReadError(f"{found} points, but @seriesLength is {expected}", line)


def _read_plain(rows: list[list[str]], lines: list[int]) -> list[list[np.ndarray]]:
    parse = Notation().parse
    return [
        [parse(field.split(","), line) for field in row]
        for row, line in zip(rows, lines, strict=True)
    ]


def _read_stamped(rows: list[list[str]], lines: list[int]) -> list[list[np.ndarray]]:
    """Order the points by time; a time that only some channels have is a gap in the others."""
    pairs = [[_pairs(field, line) for field in row] for row, line in zip(rows, lines, strict=True)]
    line_of = {
        stamp: line
        for row, line in zip(pairs, lines, strict=True)
        for channel in row
        for stamp in channel
    }
    if not line_of:
        raise ReadError("the series has no points", lines[0])
    times = read_times(list(line_of), list(line_of.values()))
    number = {stamp: index for index, stamp in enumerate(line_of)}
    series = []
    for row, line in zip(pairs, lines, strict=True):
        stamps = list(dict.fromkeys(stamp for channel in row for stamp in channel))
        moments = times.unwrapped(np.array([number[stamp] for stamp in stamps], dtype=int))
        stamps = [stamps[index] for index in np.argsort(moments, kind="stable")]
        series.append([Notation().parse([cells.get(s, "") for s in stamps], line) for cells in row])
    return series


def _pairs(field: str, line: int) -> dict[str, str]:
    """A channel's points by their timestamps."""
    if rest := PAIR.sub("", field).strip(", \t"):
        raise ReadError(f"{excerpt(rest)} is not a (timestamp,value) pair", line)
    pairs = {stamp.strip(): point for stamp, point in PAIR.findall(field)}
    if len(pairs) < field.count("("):
        raise ReadError("a timestamp occurs twice in one channel", line)
    return pairs
