"""A set in several files that a pattern names, each perhaps with its own file of labels."""

import glob
import os
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from string import digits
from typing import Any

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.io.folders import list_files, progress
from teaser_torch.io.merging import channels_of, merged, mixed_splits, odd_length, unlike
from teaser_torch.io.opening import as_path, path_in_read_errors
from teaser_torch.io.records import Context, ReadError, ReadOptions, SeriesFile

_WILDCARD = re.compile(r"(\*\*/|\*|\?|\[[^]]+\])")
_OF_LABELS = re.compile(r"(?<![a-z])(y|labels?|targets?)(?![a-z])", re.I)
_OF_GROUPS = re.compile(r"(?<![a-z])(groups?|subjects?)(?![a-z])", re.I)
_APART = {"label_file": "labels", "group_file": "groups"}


@dataclass(frozen=True)
class Shards:
    """Files by their *key*: what tells each from the others, as 07 does in `X_07.npy`.

    Attributes:
        apart: for `label_file` and `group_file`, the files that go with them, by the same keys.
        strays: the other files that the pattern or the folder holds.
    """

    root: Path
    files: dict[str, Path]
    apart: dict[str, dict[str, Path]]
    strays: tuple[str, ...]


def is_pattern(path: str | os.PathLike[str] | None) -> bool:
    return bool(path and _WILDCARD.search(os.fspath(path)) and not as_path(path).exists())


def find_shards(path: str | os.PathLike[str], options: ReadOptions) -> Shards | None:
    """Those of a pattern, or of a folder whose files have their labels in files beside them."""
    given = {name: getattr(options, name) for name in _APART}
    apart = {name: _matching(one) for name, one in given.items() if is_pattern(one)}
    taken = {file.resolve() for files in apart.values() for file in files.values()}
    taken |= {as_path(one).resolve() for one in given.values() if one}
    root = as_path(path)
    if is_pattern(path):
        files = {key: one for key, one in _matching(path).items() if one.resolve() not in taken}
        root = Path(os.path.commonpath([file.parent for file in files.values()] or [Path()]))
    elif root.is_dir():
        with path_in_read_errors(path):
            found, strays = list_files(root, taken)
        found += [file for file in strays if file.endswith(".npy") and "/." not in f"/{file}"]
        files = _by_key([root / file for file in sorted(found, key=names.natural)])
    else:
        files = _by_key([root])
    every = list(files.values())
    if not options.label_file and (paired := _paired_by_name(root, every)):
        files, apart["label_file"] = paired
    if not (apart or is_pattern(path)):
        return None
    used = {file for some in (files, *apart.values()) for file in some.values()}
    return Shards(root, files, apart, tuple(file.name for file in every if file not in used))


def read_shards(
    path: Any, shards: Shards, options: ReadOptions, context: Context, read: Callable
) -> SeriesFile:
    """Each is read as if it were alone."""
    if context.predicting:
        shards = replace(shards, apart={})
    by_name = {os.path.relpath(file, shards.root): key for key, file in shards.files.items()}
    with path_in_read_errors(path):
        _check_pairs(shards)
        if mixed := mixed_splits(list(by_name)):
            raise ReadError(mixed)
    parts: dict[str, SeriesFile] = {}
    for name in progress(shards.root, list(by_name)):
        own = {option: str(files[by_name[name]]) for option, files in shards.apart.items()}
        file, alone = shards.files[by_name[name]], replace(context, is_shard=True)
        parts[name] = read(file, replace(options, **dict.fromkeys(_APART) | own), alone)  # type: ignore[arg-type]
    with path_in_read_errors(path):
        _check_alike(parts)
        contents = replace(merged(parts), strays=shards.strays)
    is_apart = "label_file" in shards.apart
    return replace(contents, label_source="a file for each shard") if is_apart else contents


def _check_pairs(shards: Shards) -> None:
    if not shards.files:
        raise ReadError("it names no file of series")
    for option, files in shards.apart.items():
        for key in (key for key in shards.files if key not in files):
            lacking = f"file of {_APART[option]} with {key!r} in its name"
            raise ReadError(f"{shards.files[key]} has no {lacking}")
        for key in (key for key in files if key not in shards.files):
            raise ReadError(f"{files[key]} has {_APART[option]} for a shard that is not there")


def _check_alike(parts: dict[str, SeriesFile]) -> None:
    counts = Counter(map(channels_of, parts.values()))
    other, usual = max(parts.items(), key=lambda pair: counts[channels_of(pair[1])])
    has_labels = any(part.labels is not None for part in parts.values())
    for name, part in parts.items():
        if channels_of(part) != channels_of(usual):
            raise ReadError(unlike(name, other, parts))
        if has_labels and part.labels is None:
            raise ReadError(f"{name} has no labels, unlike other shards")
    if (odd := odd_length(parts)) and any(len(part.values) > 1 for part in parts.values()):
        raise ReadError(f"{odd}; if that is meant, pad all shards with NaN to one length")


def _matching(pattern: str | os.PathLike[str]) -> dict[str, Path]:
    """A file's key is what the wildcards match."""
    text = os.path.normpath(as_path(pattern))
    found = sorted(filter(os.path.isfile, glob.glob(text, recursive=True)), key=names.natural)  # noqa: PTH207
    if not found:
        raise ValueError(f"{pattern}: no file matches this pattern")
    spelt = {"**/": "((?:.*/)?)", "*": "([^/]*)"}
    pieces = enumerate(_WILDCARD.split(text))
    rule = re.compile("".join(spelt.get(p, "(.)") if at % 2 else re.escape(p) for at, p in pieces))
    keys = ("".join(match.groups()) if (match := rule.fullmatch(file)) else file for file in found)
    return dict(zip(keys, map(Path, found), strict=True))


def _by_key(files: list[Path]) -> dict[str, Path]:
    """A file's key is its path without the start and the end that all share, but for digits."""
    shared = os.path.commonprefix  # by character
    start = shared(texts := list(map(str, files))).rstrip(digits)
    end = shared([text[len(start) :][::-1] for text in texts]).rstrip(digits)[::-1]
    return {str(file).removeprefix(start).removesuffix(end): file for file in files}


def _paired_by_name(root: Path, files: list[Path]) -> tuple[dict[str, Path], ...] | None:
    """The series and the labels among such files as `X_0.npy` and `y_0.npy`."""
    arrays = {file: os.path.relpath(file, root) for file in files if file.suffix == ".npy"}
    labels = [file for file, name in arrays.items() if _OF_LABELS.search(name)]
    series = [f for f, name in arrays.items() if f not in labels and not _OF_GROUPS.search(name)]
    for pair in zip(series[:3], labels, strict=False):
        with suppress(OSError, ValueError, EOFError):
            X, y = (np.load(file, "r") for file in pair)
            if X.ndim > 1 and y.shape in ((len(X),), (len(X), 1)):
                return _by_key(series), _by_key(labels)
    return None
