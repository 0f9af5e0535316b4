"""The contents of several files as one set."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from teaser_torch.data.channels import FILE_NUMBER, find_channels, listing
from teaser_torch.data.lazy.array import LazyArray
from teaser_torch.data.lazy.slices import as_shards
from teaser_torch.data.tables.cells import parse_ids, parse_labels
from teaser_torch.io.padding import stack_series
from teaser_torch.io.records import ReadError, SeriesFile
from teaser_torch.io.single import keep_channels

_LAST_NUMBER = re.compile(r"(?<=[A-Za-z])_(\d+)$")
_SPLIT = re.compile(r"(?<![a-z])(train|test|val)(ing|id|idation)?(?![a-z])")


def channels_of(part: SeriesFile) -> frozenset[str] | int:
    given = part.channel_names
    return frozenset(name.casefold() for name in given) if given else part.n_channels


def without_file_numbers(parts: dict[str, SeriesFile]) -> dict[str, SeriesFile]:
    """If the files' channels differ, and each begins or ends with a number in its file's name."""
    if len(set(map(channels_of, parts.values()))) < 2:
        return parts
    plain = dict(parts)
    for (file, part), rule in product(parts.items(), (_LAST_NUMBER, FILE_NUMBER)):
        found = [rule.search(name) for name in part.channel_names or ()]
        numbers = {int(one[1]) if one else None for one in found}
        if len(numbers) == 1 and numbers <= set(map(int, re.findall(r"\d+", file))):
            names = tuple(rule.sub("", name) for name in part.channel_names or ())
            plain[file] = replace(part, channel_names=names)
    return plain


def unlike(file: str, other: str, parts: dict[str, SeriesFile]) -> str:
    """How two files' channels differ."""
    ours, theirs = _spell_channels(parts[file]), _spell_channels(parts[other])
    return f"{file} has {ours}, but {other} has {theirs}"


def _spell_channels(part: SeriesFile) -> str:
    given = part.channel_names
    return f"the channels {listing(given)}" if given else f"{part.n_channels} unnamed channel(s)"


def spelled(path: str) -> str:
    """A path as text would spell it, whatever the locale and the file system make of accents."""
    text = path.encode(errors="surrogateescape").decode(errors="replace")
    return unicodedata.normalize("NFC", text)


def name_series(file: str, part: SeriesFile) -> np.ndarray:
    """A file's one series is named after it, and each of several after it and its own id."""
    if len(part.values) == 1:
        return np.array([spelled(file)])
    own = np.arange(len(part.values)) if part.ids is None else part.ids
    return np.array([f"{spelled(file)}:{id_}" for id_ in own.tolist()])


def odd_length(parts: dict[str, SeriesFile]) -> str | None:
    """What to say if one array of series is longer or shorter than most. Tables may be ragged."""
    lengths = {f: p.values.shape[-1] for f, p in parts.items() if not (p.is_lazy or p.layout)}
    lengths |= {f: p.values.length for f, p in parts.items() if p.is_lazy and p.values.length}
    usual = max(lengths.values(), key=Counter(lengths.values()).__getitem__, default=None)
    if not (odd := [file for file, length in lengths.items() if length != usual]):
        return None
    other = next(file for file, length in lengths.items() if length == usual)
    return f"the series of {odd[0]} have {lengths[odd[0]]:,} points, but those of {other} {usual:,}"


def mixed_splits(files: list[str]) -> str | None:
    """What to say if the files' names belong to several splits."""
    found = {m[1]: file for file in files[::-1] if (m := _SPLIT.search(file.lower()))}
    if len(found) < 2:
        return None
    files = sorted(found.values())
    return f"{listing(files)} look like different splits; choose one by a pattern such as '*train*'"


def _merged_values(parts: dict[str, SeriesFile], ids: np.ndarray) -> np.ndarray | LazyArray:
    wanted, files = next(iter(parts.values())).channel_names, []
    for part in parts.values():
        is_other = part.channel_names and part.channel_names != wanted
        order = find_channels(part.channel_names or (), wanted or ()) if is_other else None
        files.append(keep_channels(part, order) if order else part)
    if any(part.is_lazy for part in files):
        return LazyArray([shard for part in files for shard in as_shards(part.values)])
    series = [one for part in files for one in part.by_channel]
    for id_, one in zip(ids, series, strict=True):
        if np.isnan(one).all():
            raise ReadError(f"{id_} has no points")
    return stack_series(series, range(len(ids)))


def merged(parts: dict[str, SeriesFile]) -> SeriesFile:
    """One set, with the channels in the first file's order."""
    first = next(iter(parts.values()))
    ids = np.concatenate([name_series(file, part) for file, part in parts.items()])

    def gathered(field: str, parse: Callable) -> np.ndarray | None:
        columns = [getattr(part, field) for part in parts.values()]
        if any(column is None for column in columns):
            return None
        if all(column.dtype == np.int64 for column in columns):
            return np.concatenate(columns)
        return parse([str(cell) for column in columns for cell in column], range(len(ids)))

    skipped = dict.fromkeys(item for part in parts.values() for item in part.skipped)
    files = list(parts.values())
    firsts = np.cumsum([0, *(len(part.values) for part in files)])
    pairs = zip((part.annotations for part in files), firsts, strict=False)
    held = [table.assign(series=first) for table, first in pairs if table is not None]
    clocks = (clock for part in files for clock in part.clocks or [None] * len(part.values))
    return replace(
        first,
        clocks=list(clocks) if any(part.clocks for part in files) else None,
        marks={name: [cells for p in files for cells in _marks(p, name)] for name in first.marks},
        annotations=pd.concat(held, ignore_index=True) if held else None,
        doubts=(*gathered_doubts((f, p.doubts) for f, p in parts.items()), *_other_unit(parts)),
        values=_merged_values(parts, ids),
        labels=gathered("labels", parse_labels),
        ids=ids,
        groups=gathered("groups", parse_ids),
        layout=f"{len(parts):,} files" + (first.layout and f", in which {first.layout}"),
        skipped=tuple(skipped),
        reordered=False,
    )


def _other_unit(parts: dict[str, SeriesFile]) -> list[str]:
    firsts: dict[str, tuple[str, str]] = {}
    for file, part in parts.items():
        for channel, unit in part.units.items():
            other, known = firsts.setdefault(channel.casefold(), (file, unit))
            if unit != known:
                return [
                    f"{channel!r} is in {unit} in {file}, but in {known} in {other}; convert one"
                ]
    return []


def _marks(part: SeriesFile, name: str) -> list[np.ndarray]:
    return next(cells for title, cells in part.marks.items() if title.lower() == name.lower())


def gathered_doubts(by_file: Iterable[tuple[str, Iterable[str]]]) -> Iterator[str]:
    """One doubt of each kind, with the first file that raised it."""
    kinds: dict[str, list[str]] = {}
    for file, doubts in by_file:
        for doubt in doubts:
            kinds.setdefault(re.sub(r"\S*[\d/]\S*", "", doubt), [doubt]).append(file)
    for doubt, file, *others in kinds.values():
        more = f" and {len(others):,} more" if others else ""
        yield doubt if doubt.startswith(file) else f"{file}{more}: {doubt}"
