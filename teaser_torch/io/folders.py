"""A folder with a file for each series, labelled by its sub-folders or by the files themselves."""

import os
import re
import stat
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import excerpt, listing, shares_a_name
from teaser_torch.data.lazy.array import PROGRESS_AFTER
from teaser_torch.data.tables.cells import parse_ids, parse_labels
from teaser_torch.io import merging
from teaser_torch.io.merging import channels_of, mixed_splits, odd_length, unlike
from teaser_torch.io.opening import as_path, path_in_read_errors
from teaser_torch.io.records import Context, ReadError, ReadOptions, SeriesFile, unclear
from teaser_torch.io.sensors import find_takes, join_sensors
from teaser_torch.io.single import FileReader, with_chosen

HIDDEN = re.compile(r"(^|/)(\.|~\$|__MACOSX/|__pycache__/|thumbs\.db$|desktop\.ini$)", re.I)
NO_DATA = re.compile(
    r"(_(channels|electrodes|scans|sessions)|(^|/)participants)\.tsv$|"  # of BIDS
    r"(^|/)(readme|licen[cs]e|notes?|changelog)(\.\w+)?$|(~|\.(md|rst|json|ya?ml|toml|ini|cfg|xml"
    r"|html?|pdf|docx?|pptx?|png|jpe?g|gif|svg|mp4|py|ipynb|m|r|sh|pt|zip|bak|tmp))$",
    re.I,
)
ABOUT_DATA = re.compile(r"(\w+_)?(labels?|meta(data)?|info|index|manifest|summary|annotations?)")
SURELY_DATA = {".csv", ".tsv", ".npy", ".parquet", ".xlsx", ".wav", ".edf", ".hea", ".h5", ".jsonl"}
LEVEL = re.compile(r"folder(\d)")
_CHOOSE = "set channels= to those that every"
SPLITS = {"train", "training", "test", "testing", "val", "valid", "validation"}


def read_folder(folder: Any, options: ReadOptions, context: Context) -> SeriesFile:
    """The series in the order of their paths, which are also their ids."""
    root = as_path(folder)
    with path_in_read_errors(folder):
        ignored = {*context.ignored, *map(as_path, filter(None, [options.label_file]))}
        files, strays = list_files(root, {path.resolve() for path in ignored})
        takes, doubts = find_takes([f for f in files if not _is_about_data(f)] or files, options)
        if takes:  # each is then a file of the folder above it
            strays += [file for file in files if file not in takes.get(file.rpartition("/")[0], ())]
            takes = {take or root.resolve().name: found for take, found in takes.items()}
            files = list(takes)
        seeks_labels = not (options.labelled is False or context.labels_apart or context.predicting)
        level = _label_level(files, options) if seeks_labels else None
        group_level = _stated_level(options.group_column)
        if level is not None:
            strays += [file for file in files if file.count("/") <= level]
            files = [file for file in files if file.count("/") > level]
        own = options if level is None else replace(options, labelled=None, label_column=None)
        own = own if group_level is None else replace(own, group_column=None)
        if not seeks_labels and _stated_level(options.label_column) is not None:
            own = replace(own, label_column=None)
        labels_apart = context.labels_apart or level is not None
        context = replace(context, in_folder=True, labels_apart=labels_apart)
        if takes:
            parts = _read_takes(root, {take: takes[take] for take in files}, own, context)
        else:
            parts = _read_files(root, files, FileReader(own, context))
        strays += [file for file in files if file not in parts]
        doubts += _doubts_about_shards(root, parts, strays)
        contents = merging.merged(parts)
        strays.sort(key=names.natural)
        contents = replace(contents, strays=tuple(strays), doubts=(*doubts, *contents.doubts))
        paths = [file for file, part in parts.items() for _ in range(len(part.values))]
        if group_level is not None:
            groups = parse_ids(_folders_at(paths, group_level), range(len(paths)))
            contents = replace(contents, groups=groups)
        if level is not None:
            return _with_folder_labels(contents, paths, level, options.label_column is not None)
        has_labels = [part.labels is not None for part in parts.values()]
        if seeks_labels and any(has_labels) and not all(has_labels):
            raise ReadError(f"{list(parts)[has_labels.index(False)]} has no label, unlike others")
        return contents if seeks_labels else replace(contents, labels=None)


def _doubts_about_shards(root: Path, parts: dict[str, SeriesFile], strays: list[str]) -> list[str]:
    """Where each file holds a set, one that is missing or odd takes many series with it."""
    if not all(len(part.values) > 1 for part in parts.values()):
        return []
    suffixes = set(map(_suffix, parts))
    for file in strays:
        if _suffix(file) in suffixes and not HIDDEN.search(file) and _is_empty(f"{root}/{file}"):
            raise ReadError(
                f"{file} is empty, unlike the other shards; write it again, or remove it"
            )
    return list(filter(None, [odd_length(parts), mixed_splits(list(parts))]))


def list_files(root: Path, ignored: set[Path]) -> tuple[list[str], list[str]]:
    """The paths below a folder that may hold series, and those that by their names do not."""

    def refuse(error: OSError) -> None:
        raise ReadError(f"{error.filename}: {error.strerror}")

    found, visited = [], set()
    for parent, folders, files in os.walk(root, onerror=refuse, followlinks=True):
        if (place := Path(parent).resolve()) in visited:
            folders.clear()
            continue
        visited.add(place)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        unwanted = {path.name for path in ignored if path.parent == place}
        # The header of a WFDB record stands for its signals and annotations.
        records = {name.removesuffix(".hea") for name in files if name.endswith(".hea")}
        unwanted |= {n for n in files if n.rpartition(".")[0] in records and not n.endswith(".hea")}
        unwanted |= {f"{n}.hea" for one in records for n in _segments(Path(parent, f"{one}.hea"))}
        prefix = "" if Path(parent) == root else f"{Path(parent).relative_to(root).as_posix()}/"
        found += [prefix + name for name in files if name not in unwanted]
    found.sort(key=names.natural)
    strays = {f for f in found if HIDDEN.search(f) or NO_DATA.search(f) or _is_empty(f"{root}/{f}")}
    if len(strays) == len(found):  # JSON describes other files, unless there are none
        strays -= {f for f in found if f.endswith(".json") and not HIDDEN.search(f)}
    if len(strays) == len(found):
        raise ReadError("this folder holds no file of series")
    return [file for file in found if file not in strays], list(strays)


def _segments(header: Path) -> list[str]:
    """The records that a WFDB header joins into one."""
    with suppress(OSError, IndexError):
        rows = [line.split() for line in header.read_text("latin-1").splitlines()]
        first, *others = [row[0] for row in rows if row and not row[0].startswith("#")] or [""]
        return others if "/" in first else []
    return []


def _is_empty(path: str) -> bool:
    """Whether a path is an empty file, or no plain file at all."""
    try:
        status = os.stat(path)  # noqa: PTH116 (making a Path takes longer than this)
    except OSError:
        return True
    return not (stat.S_ISREG(status.st_mode) and status.st_size)


def _is_about_data(file: str) -> bool:
    return names.matches(ABOUT_DATA, file.rpartition("/")[2].rsplit(".", 1)[0])


def _stated_level(column: object) -> int | None:
    return int(match[1]) if (match := LEVEL.fullmatch(str(column))) else None


def _folders_at(paths: list[str], level: int) -> list[str]:
    for path in paths:
        if path.count("/") <= level:
            raise ReadError(f"{path} does not lie {level + 1} folder(s) deep")
    return [merging.spelled(path.split("/")[level]) for path in paths]


def _label_level(files: list[str], options: ReadOptions) -> int | None:
    """Which of the nested sub-folders name the classes, counted from the outermost."""
    nested = [file for file in files if "/" in file]
    if options.label_column is not None or len(nested) < len(files) / 2:
        return _stated_level(options.label_column)
    grouping = _stated_level(options.group_column)
    depth = min(file.count("/") for file in nested)
    levels = {i: sorted(set(_folders_at(nested, i))) for i in range(depth) if i != grouping}
    varied = {level: found for level, found in levels.items() if len(found) > 1}
    # A folder for each recording names no class.
    shared = {level: found for level, found in varied.items() if len(found) < len(nested)}
    levels = shared or dict(list(varied.items())[:1]) or dict(list(levels.items())[-1:])
    for found in levels.values():
        if {name.lower() for name in found} <= SPLITS:
            raise ReadError(f"the sub-folders {listing(found)} are no classes; name one of them")
    if len(levels) > 1:
        firsts = {f"labelled {listing(found[:3])}": level for level, found in levels.items()}
        readings = {how: f"label_column='folder{level}'" for how, level in firsts.items()}
        raise unclear("the files lie in nested sub-folders", readings)
    return next(iter(levels), None)


def progress(root: Path, items: list[str]) -> Iterable[str]:
    """With `disable=None`, the bar is drawn on a terminal only."""
    title = f"Reading {root.absolute().name}"  # a long path would push the count off the line
    return tqdm(items, title, unit="file", delay=PROGRESS_AFTER, disable=None)


def _read_takes(
    root: Path, takes: dict[str, list[str]], options: ReadOptions, context: Context
) -> dict[str, SeriesFile]:
    """A recording for each folder of sensors."""
    if options.event_column is not None:
        raise ReadError("event_column= cannot be joined across sensors; list the events in a file")
    own = replace(options, series_per="file", channels=None)
    reader = FileReader(own, replace(context, n_channels=None, channel_names=None, layout=None))
    parts: dict[str, SeriesFile] = {}
    for take in progress(root, list(takes)):
        part = join_sensors({file: reader.read(root / file) for file in takes[take]}, options.rate)
        part = with_chosen(part, options.channels)
        first = next(iter(parts), take)
        if channels_of(parts.setdefault(take, part)) != channels_of(parts[first]):
            raise ReadError(f"{unlike(take, first, parts)}; {_CHOOSE} folder has")
    return parts


def _read_files(root: Path, files: list[str], reader: FileReader) -> dict[str, SeriesFile]:
    """The recordings. A file that fails is a stray if its name is unlike theirs, else refused."""
    suffixes = Counter(map(_suffix, files))
    usual = max(suffixes, key=lambda suffix: suffixes[suffix] * (1 + 3 * (suffix in SURELY_DATA)))
    odd = {f for f in files if _suffix(f) != usual or _is_about_data(f)}
    parts = {}
    for file in progress(root, sorted(files, key=odd.__contains__)):
        try:
            parts[file] = reader.read(f"{root}/{file}")
        except ValueError:
            if file not in odd or not parts or _has_the_columns(root / file, parts):
                raise
    parts = merging.without_file_numbers({file: parts[file] for file in files if file in parts})
    shapes = Counter(channels_of(part) for file, part in parts.items() if file not in odd)
    expected = (shapes or Counter(map(channels_of, parts.values()))).most_common(1)[0][0]
    model = next(file for file, part in parts.items() if channels_of(part) == expected)
    for file, part in list(parts.items()):
        if channels_of(part) == expected:
            continue
        if file not in odd or shares_a_name(part.channel_names or (), parts[model].channel_names):
            raise ReadError(f"{unlike(file, model, parts)}; {_CHOOSE} file has")
        del parts[file]
    return parts


def _has_the_columns(path: Path, parts: dict[str, SeriesFile]) -> bool:
    """Whether a file that cannot be read names the recordings' channels, and so is one of them."""
    wanted = next((part.channel_names for part in parts.values()), None)
    with path.open("rb") as file:
        words = re.split(r"\s*[,;\t\r\n]\s*", file.read(4096).decode(errors="replace"))
    return wanted is not None and set(wanted) <= set(words)


def _suffix(file: str) -> str:
    suffix = os.path.splitext(file.lower().removesuffix(".gz"))[1]  # noqa: PTH122 (for speed)
    return "" if suffix[1:].isdigit() else suffix


def _with_folder_labels(
    contents: SeriesFile, paths: list[str], level: int, is_stated: bool
) -> SeriesFile:
    folders = _folders_at(paths, level)
    own = None if contents.labels is None or is_stated else contents.labels.tolist()
    if own and not len(set(own)) == len(set(folders)) == len(set(zip(own, folders, strict=True))):
        if len(set(folders)) == 1:
            return contents
        column = contents.remembered["options"]["label_column"] if contents.remembered else "label"
        readings = {"labelled by the sub-folders": f"label_column='folder{level}'"}
        readings["by the files"] = f"label_column={column!r}"
        doubt = f"{contents.label_source} does not follow sub-folders such as {excerpt(folders[0])}"
        raise unclear(doubt, readings)
    labels = parse_labels(folders, range(len(folders)))
    return replace(contents, labels=labels, label_source="the sub-folders")
