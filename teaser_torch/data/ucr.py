"""Sets of the UCR and UEA archives: found in a folder, or downloaded once into a cache."""

import difflib
import http.client
import os
import re
import shutil
import tempfile
import urllib.error
import urllib.request
import zipfile
import zlib
from pathlib import Path

import platformdirs
from tqdm.auto import tqdm

ARCHIVE_URL = "https://timeseriesclassification.com/aeon-toolkit"
SUFFIXES = (".tsv", ".tsv.gz", ".ts", ".txt", ".arff")
SPLITS = ("TRAIN", "TEST")
TIMEOUT_SECONDS = 30.0


def find_ucr(name: str, root: str | None) -> tuple[Path, Path]:
    """The training and test files of a set, as `<root>/<name>/<name>_TRAIN.tsv` and the like.

    Without a root, the set is downloaded into the user's cache unless it is there already.
    `TEASER_CACHE` overrides that folder and `TEASER_UCR_URL` the address of the archive.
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
    sets = {path.name.lower(): path.name for path in root.iterdir() if path.is_dir()}
    close = [sets[match] for match in difflib.get_close_matches(name.lower(), sets)]
    hint = f"did you mean {' or '.join(close)}?" if close else f"expected the folder {root / name}"
    return f"There is no set {name!r} in {root}; {hint}"


def _download(name: str, cache: Path) -> None:
    """Work in a private folder, so that other jobs see only whole files."""
    url = f"{(os.environ.get('TEASER_UCR_URL') or ARCHIVE_URL).rstrip('/')}/{name}.zip"
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache, prefix=".download-") as scratch:
            archive = Path(scratch, "archive.zip")
            _fetch(url, archive, name)
            files = _unpack(archive, name)
            (cache / name).mkdir(exist_ok=True)
            for file in files:
                file.replace(cache / name / file.name)
    except (OSError, ValueError, http.client.HTTPException) as error:
        is_unknown = isinstance(error, urllib.error.HTTPError) and error.code == 404
        cause = "the archive has no set of that name; case matters" if is_unknown else error
        raise ValueError(
            f"Could not download {name} from {url} ({cause}). To supply it by hand, put "
            f"{name}_TRAIN and {name}_TEST ({', '.join(SUFFIXES)}) in {cache / name}, "
            f"or set data.root to a folder that holds {name}/"
        ) from None


def _fetch(url: str, target: Path, title: str) -> None:
    with (
        urllib.request.urlopen(url, timeout=TIMEOUT_SECONDS) as response,
        target.open("wb") as file,
    ):
        size = int(response.headers.get("Content-Length", 0)) or None
        with tqdm.wrapattr(response, "read", total=size, desc=title) as source:
            shutil.copyfileobj(source, file)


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
