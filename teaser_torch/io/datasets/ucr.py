"""Sets of the UCR and UEA archives: found in a folder, or downloaded once into a cache."""

import codecs
import difflib
import http.client
import os
import re
import shutil
import tempfile
import time
import urllib.error
import urllib.request
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any

import platformdirs
from tqdm.auto import tqdm

from teaser_torch.io.datasets import zenodo

ARCHIVE_URL = "https://timeseriesclassification.com/aeon-toolkit"
SUFFIXES = (".tsv", ".tsv.gz", ".ts", ".txt", ".arff")
SPLITS = ("TRAIN", "TEST")
TIMEOUT_SECONDS, MOST_WAITED_SECONDS, _SHORTEST_PAUSE = 30.0, 90.0, 1.0
_CLIENT = "teaser-torch (early time series classification)"


class _WebPageError(ValueError):
    """The site answers an unknown name, and some outages, with a page and status 200."""


def find_ucr(name: str, root: str | None) -> tuple[Path, Path]:
    """The training and test files of a set, as `<root>/<name>/<name>_TRAIN.tsv` and the like.

    Without a root, the set is downloaded into the user's cache unless it is there already.
    `TEASER_CACHE` overrides that folder, and `TEASER_UCR_URL` and `TEASER_ZENODO_URL` the sources.
    """
    if not re.fullmatch(r"\w[\w.-]*", name, re.ASCII):
        raise ValueError(f"{name!r} is not the name of a set; expected one such as 'GunPoint'")
    folder = _cache_folder() if root is None else Path(root).expanduser()
    if root is None and not _split_files(folder / name, name):
        _download(name, folder)
    if files := _split_files(folder / name, name):
        return files
    raise ValueError(_explain_absence(name, folder))


def _cache_folder() -> Path:
    cache = os.environ.get("TEASER_CACHE") or platformdirs.user_cache_dir("teaser-torch")
    return Path(cache).expanduser() / "ucr"


def _split_files(folder: Path, name: str) -> tuple[Path, Path] | None:
    train, test = (
        [path for suffix in SUFFIXES if (path := folder / f"{name}_{split}{suffix}").is_file()]
        for split in SPLITS
    )
    return (train[0], test[0]) if train and test else None


def _explain_absence(name: str, root: Path) -> str:
    if not root.is_dir():
        return f"{root} is not a folder; data.root should hold {name}/{name}_TRAIN.tsv"
    if (root / name).is_dir():
        return f"{root / name} lacks {name}_TRAIN or {name}_TEST ({', '.join(SUFFIXES)})"
    if _split_files(root, name):
        return f"data.root should be the folder above {root}, holding {name}/{name}_TRAIN.tsv"
    close = _close_names(name, (path.name for path in root.iterdir() if path.is_dir()))
    hint = f"did you mean {' or '.join(close)}?" if close else f"expected the folder {root / name}"
    return f"There is no set {name!r} in {root}; {hint}"


def _download(name: str, cache: Path) -> None:
    """Try each source. Work in a private folder, so that other jobs see only whole files."""
    failures = []
    for fetch, url in _sources(name):
        try:
            cache.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=cache, prefix=".download-") as scratch:
                files = fetch(url, name, Path(scratch))
                (cache / name).mkdir(exist_ok=True)
                for file in files:
                    file.replace(cache / name / file.name)
            return
        except (OSError, ValueError, http.client.HTTPException) as error:
            failures.append(f"{url} ({_explain_failure(name, error)})")
    raise ValueError(
        f"Could not download {name} from {' or '.join(failures)}. {_suggest(name)}"
        f"To supply it by hand, put {name}_TRAIN and {name}_TEST ({', '.join(SUFFIXES)}) in "
        f"{cache / name}, or set data.root to a folder that holds {name}/"
    )


def _sources(name: str) -> Iterator[tuple[Callable[[str, str, Path], list[Path]], str]]:
    """The archive's site, then Zenodo. Who names a mirror of the first is not sent elsewhere."""
    mirror = os.environ.get("TEASER_UCR_URL")
    yield _from_archive, f"{(mirror or ARCHIVE_URL).rstrip('/')}/{name}.zip"
    records = os.environ.get("TEASER_ZENODO_URL") or (None if mirror else zenodo.RECORDS_URL)
    if records and name in zenodo.RECORDS:
        yield _from_record, f"{records.rstrip('/')}/{zenodo.RECORDS[name]}"


def _from_archive(url: str, name: str, scratch: Path) -> list[Path]:
    _fetch(url, scratch / "archive.zip", name)
    return _unpack(scratch / "archive.zip", name)


def _from_record(url: str, name: str, scratch: Path) -> list[Path]:
    files = [scratch / f"{name}_{split}.ts" for split in SPLITS]
    for file in files:
        _fetch(f"{url}/files/{file.name}", file, file.stem)
    return files


def _explain_failure(name: str, error: Exception) -> str:
    is_absent = isinstance(error, _WebPageError) or getattr(error, "code", None) == 404
    if is_absent and name not in zenodo.RECORDS:
        return "the archive has no set of that name; case matters"
    return str(error)


def _suggest(name: str) -> str:
    close = _close_names(name, zenodo.RECORDS)
    return f"Did you mean {' or '.join(close)}? " if close and name not in close else ""


def _close_names(name: str, names: Iterable[str]) -> list[str]:
    spellings = {known.lower(): known for known in names}
    return [spellings[match] for match in difflib.get_close_matches(name.lower(), spellings)]


def _open(url: str) -> Any:
    """Asks again when a busy server says so, until that would take too long in all."""
    request, waited = urllib.request.Request(url, headers={"User-Agent": _CLIENT}), 0.0
    while True:
        try:
            return urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS)
        except urllib.error.HTTPError as error:
            pause = max(_SHORTEST_PAUSE, _asked_pause(error.headers.get("Retry-After", ""), waited))
            if error.code not in (429, 503) or (waited := waited + pause) > MOST_WAITED_SECONDS:
                raise
        time.sleep(pause)


def _asked_pause(retry_after: str, otherwise: float) -> float:
    """The header gives seconds or a date."""
    with suppress(ValueError):
        if retry_after.strip().isdecimal():
            return int(retry_after)
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    return otherwise


def _fetch(url: str, target: Path, title: str) -> None:
    with _open(url) as response, target.open("wb") as file:
        size = int(response.headers.get("Content-Length", 0)) or None
        with tqdm.wrapattr(response, "read", total=size, desc=title, disable=None) as source:
            shutil.copyfileobj(source, file)
        if size and file.tell() < size:
            raise ValueError(f"the reply broke off after {file.tell():,} of {size:,} bytes")
    with target.open("rb") as saved:
        if saved.read(1024).removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"<"):
            raise _WebPageError("the reply is a web page")


def _unpack(archive: Path, name: str) -> list[Path]:
    """Extract one pair of files beside the archive. No path is ever taken from the archive."""
    try:
        with zipfile.ZipFile(archive) as zipped:
            members = {member.rpartition("/")[2]: member for member in zipped.namelist()}
            for suffix in SUFFIXES:
                files = [archive.with_name(f"{name}_{split}{suffix}") for split in SPLITS]
                if all(file.name in members for file in files):
                    for file in files:
                        with zipped.open(members[file.name]) as source, file.open("wb") as target:
                            shutil.copyfileobj(source, target)
                    return files
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"the reply is not a whole zip archive: {error}") from None
    raise ValueError("the zip archive lacks the training or the test file")
