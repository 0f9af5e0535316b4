"""Annotations from a file in any form, a folder with a file for each recording, or a table."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import listing
from teaser_torch.io.annotations.label_studio import is_label_studio, read_label_studio
from teaser_torch.io.annotations.marks import COLUMNS, Marks
from teaser_torch.io.annotations.tables import read_frame, read_text_table
from teaser_torch.io.folders import HIDDEN
from teaser_torch.io.formats import signals
from teaser_torch.io.formats.json_lines import is_json, parse_json
from teaser_torch.io.opening import as_path, as_text, opened, path_in_read_errors
from teaser_torch.io.records import Context, ReadError, ReadOptions
from teaser_torch.io.text import check_assumed_code_page

_MARKED = re.compile(
    r"(?i)(^|[-_. ])(events?|labels?|annotations?|selections|hypnogram)\.\w+(\.gz)?$"
)
_REST = re.compile(r"([-_. ][^\W\d_].*)?(\.\w+)*")  # of a file's name, after its recording's
_FORMS = (".txt", ".csv", ".tsv", ".json", ".jsonl", ".xlsx", ".parquet", ".edf", ".gz", "")


def event_files(events: Any, recordings: Path) -> list[Path]:
    """The files that `events` stands for. Beside recordings, their names must tell them apart."""
    if not isinstance(events, str | os.PathLike):
        return []
    if not (path := as_path(events)).is_dir():
        return [path]
    files = [one for one in path.rglob("*") if one.is_file() and one.suffix.lower() in _FORMS]
    files = [one for one in files if not HIDDEN.search(one.relative_to(path).as_posix())]
    files = [one for one in files if not one.stem.lower().startswith("readme")]
    sidecars = {one.with_suffix(".json") for one in files if one.suffix == ".tsv"}  # of BIDS
    sidecars |= {one for one in files if sidecars and one.match("task-*_events.json")}
    files = [one for one in files if one not in sidecars]
    if recordings.resolve().is_relative_to(path.resolve()):
        others = {f.with_suffix("") for f in path.rglob("*") if f.suffix not in (".txt", ".json")}
        twins = {one for one in files if one.suffix == ".txt" and one.with_suffix("") in others}
        files = [one for one in files if one in twins or _MARKED.search(one.name)]
    for annotator in signals.WFDB_ANNOTATORS:
        files = files or list(path.rglob(f"*.{annotator}"))
    if not files:
        raise ValueError(f"{events}: this folder holds no file of events")
    return sorted(files, key=lambda one: names.natural(str(one)))


def read_marks(
    events: Any, files: list[Path], recordings: Sequence[str], encoding: str | None
) -> list[Marks]:
    known = frozenset({*recordings, *(name.rpartition("/")[2] for name in recordings)})
    if not files:
        try:
            frame = pd.DataFrame(events)
        except (ValueError, TypeError):
            raise ValueError(f"events must be a path or a table, not {events!r}.") from None
        with path_in_read_errors("events"):
            return [read_frame(frame, "events", known, "Row")]
    found = [_read_file(file, known, encoding) for file in files]
    if not as_path(events).is_dir():
        is_blank = not files[0].stat().st_size
        return [replace(found[0], doubts=("the file is empty",))] if is_blank else found
    owners, stems = set(), _stems(recordings)
    for index, (file, marks) in enumerate(zip(files, found, strict=True)):
        owner = _owner(file.relative_to(as_path(events)).as_posix(), stems)
        if owner is None and (marks.table.empty or (marks.table["recording"] == "").any()):
            others = listing(recordings)
            raise ValueError(f"{file}: its name is that of no recording; there are {others}")
        if owner is not None and marks.table["recording"].nunique() <= 1:
            found[index] = replace(marks, table=marks.table.assign(recording=owner))
        owners.add(owner)
    if None not in owners and (lacking := [name for name in recordings if name not in owners]):
        doubt = (
            f"no file holds the events of {listing(lacking)}, which count as background throughout"
        )
        found.append(Marks(pd.DataFrame(columns=COLUMNS), os.fspath(events), doubts=(doubt,)))
    return found


def _stems(recordings: Sequence[str]) -> list[dict[str, list[str]]]:
    """The recordings by their paths, by those less a last word, and both again without folders."""
    found: list[dict[str, list[str]]] = [{}, {}, {}, {}]
    for name in recordings:
        forms = (name, name.rpartition("/")[2])
        cut = (re.sub(end, "", form) for form in forms for end in ("", r"[-_][^\W\d_]+$"))
        for by_stem, stem in zip(found, cut, strict=True):
            by_stem.setdefault(stem, []).append(name)
    return found


def _owner(file: str, stems: list[dict[str, list[str]]]) -> str | None:
    """The recording that a file is named after: a.txt, a_labels.txt, or a_events for a_eeg."""
    for by_stem, name in zip(stems, [file] * 2 + [file.rpartition("/")[2]] * 2, strict=True):
        ends = (end for end in range(len(name), 0, -1) if name[:end] in by_stem)
        longest = next((by_stem[name[:end]] for end in ends if _REST.fullmatch(name, end)), [])
        if len(longest) == 1:
            return longest[0]
    return None


def _read_file(path: Path, recordings: frozenset[str], encoding: str | None) -> Marks:
    source = os.fspath(path)
    with opened(path) as (stream, mappable):
        head = stream.read(1024)
        stream.seek(0)
        if not head.strip():  # as Audacity exports a track without labels
            return Marks(pd.DataFrame(columns=COLUMNS), source)
        if signals.is_edf(head):
            held = signals.read_edf(stream, mappable, ReadOptions(), Context()).annotations
            return held_marks(held, [""], source)
        has_record = path.suffix not in _FORMS and path.with_suffix(".hea").is_file()
        if (has_record or path.suffix[1:] in signals.WFDB_ANNOTATORS) and b"\0" in stream.read():
            return held_marks(signals.read_wfdb_annotations(path), [""], source)
        stream.seek(0)
        text = as_text(stream, ReadOptions(encoding=encoding))
        if not is_json(text.lines[0].text):
            marks = read_text_table(text, source, recordings)
        elif is_label_studio((parsed := parse_json(text.lines))[0]):
            marks = read_label_studio(parsed[0], source)
        else:
            marks = read_frame(_as_frame(parsed[0]), source, recordings, "Event")
        if text.code_page_assumed:
            check_assumed_code_page([marks.table["label"], marks.table["recording"]], source)
    return marks


def _as_frame(objects: list[Any]) -> pd.DataFrame:
    """An object for each event, perhaps in a list under some key."""
    if len(objects) == 1 and isinstance(objects[0], dict):
        lists = [value for value in objects[0].values() if isinstance(value, list)]
        objects = lists[0] if len(lists) == 1 else objects
    for one in objects:
        if not isinstance(one, dict) or any(isinstance(v, list | dict) for v in one.values()):
            raise ReadError(
                "this JSON is neither Label Studio's, nor objects with start, end and label"
            )
    return pd.DataFrame(objects, range(1, len(objects) + 1))


def held_marks(annotations: pd.DataFrame | None, recordings: Sequence[str], source: str) -> Marks:
    """The annotations that an EDF file or a WFDB record holds."""
    if annotations is None:
        raise ReadError("it holds no annotations")
    table = annotations.assign(recording=[recordings[index] for index in annotations["series"]])
    table = table.astype({"start": str, "end": str}).reindex(columns=COLUMNS, fill_value="")
    return Marks(table, source, "s", by_tool=True, row="Annotation", is_held=True)
