"""Tables of events: our own, anyone's spreadsheet, and those of Audacity, BIDS, Raven and BORIS."""

import re
from collections.abc import Set
from contextlib import suppress

import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import listing
from teaser_torch.data.numbers import is_number, number_in
from teaser_torch.data.tables.cells import MISSING
from teaser_torch.data.timing.stamps import is_stamp
from teaser_torch.io.annotations.marks import COLUMNS, Marks
from teaser_torch.io.records import ReadError
from teaser_torch.io.tables.delimiters import JOINT, cells_of, split_labels, split_rows
from teaser_torch.io.text import Line, Text

_POINTS = r"samples?|index|idx|points?|rows?"
_OF_TIME = rf"(_?(time(stamp)?|date(time)?|at|utc|[mun]?s|sec(ond)?s?|millis|min|{_POINTS}))*"
_BEFORE = rf"((event|time|t|{_POINTS})_?)?"
_START = re.compile(rf"{_BEFORE}(start(ed)?|begin(ning)?|onset|from){_OF_TIME}|t0|tmin|xmin")
_END = re.compile(rf"{_BEFORE}(end(ed)?|stop|offset|finish|to|until){_OF_TIME}|t1|tmax|xmax")
_DURATION = re.compile(rf"(event_)?(duration|dur|length|delta_time){_OF_TIME}")
_INSTANT = re.compile(rf"(event_)?(t|time(stamp)?|date_?time|sec(ond)?s|{_POINTS}){_OF_TIME}")
_LABELS = (
    re.compile(r"labels?"),
    re.compile(r"trial_type|annotations?|behaviou?r"),
    re.compile(r"(event_)?(label|class|name)|event(_type)?|species|common_name|activity|fault|tag"),
    re.compile(r"((call|song)_)?type|kind|category|state"),
)
_RECORDING = re.compile(
    r"record(ing)?(_(id|name))?|(begin_|sound_)?file(_?name)?s?|begin_path|observation_id"
)
_ROLES = (_START, _INSTANT, _END, _DURATION, *_LABELS, _RECORDING)
_NO_LABEL = re.compile(
    r"view|channel|selection|subject|annotator|author|modifier\w*|\w*comments?\w*|\w*files?\w*"
)
_UNFILLED = MISSING | {"n/a", "NaT"}
_OFFSET = "Time offset (s)"  # which BORIS has added to the time of each event
_STATED_OFFSET = re.compile(rf'"?{re.escape(_OFFSET)}"?(?:,"?(-?[\d.]+)|[;\t]"?(-?[\d.,]+))')
_BIDS = ["onset", "duration", "trial_type"]
_MOST_TITLES = 60  # lines above the header


def read_text_table(text: Text, source: str, recordings: Set[str]) -> Marks:
    """With a header, or else with the start and the end first, as Audacity writes them."""
    lines = [line for line in text.lines if not line.text.startswith("\\\t")]  # of frequencies
    header, rows = _under_header(lines, text.delimiter)
    if not header:
        return _without_header(lines, text.delimiter, source)
    cells, numbers = list(map(cells_of, rows)), [row.number for row in rows]
    for row, number in zip(cells, numbers, strict=True):
        if len(row) > len(header):
            raise ReadError(f"{len(row)} cells, but the header has {len(header)}", number)
    pairs = list(zip(header, cells[0] if cells else (), strict=False))
    units = [cell.strip("()[]") for name, cell in pairs if names.is_called(name, _START, _END)]
    if units and all(map(names.unit_called, units)):
        header[: len(pairs)] = (f"{name} ({unit})" for name, unit in pairs)
        del cells[0], numbers[0]
    frame = pd.DataFrame([row + [""] * (len(header) - len(row)) for row in cells], numbers, header)
    for line in lines[:_MOST_TITLES]:  # BORIS 7 states it above the table
        if stated := _STATED_OFFSET.match(line.text):
            frame[_OFFSET] = stated[1] or stated[2]
    return read_frame(frame, source, recordings)


def _under_header(lines: list[Line], delimiter: str | None) -> tuple[list[str], list[Line]]:
    """The header that names the most roles under any delimiter, and the rows below it."""
    found = []
    for at, line in enumerate(lines[:_MOST_TITLES]):
        for mark in delimiter or ",\t;| ":
            with suppress(ReadError):
                cells = cells_of(split_rows([line], ".", mark)[0][0])
                roles = [any(names.is_called(cell, role) for cell in cells) for role in _ROLES]
                is_prose = mark == " " and not roles[0]
                has_number = any(map(is_number, [*cells, line.text.partition("\t")[0]]))
                if any(roles[:2]) and not is_prose and not has_number:
                    found.append((mark != " ", sum(roles), len(cells), -at, mark))
    if not found:
        return [], []
    *_, before, mark = max(found)
    lines = lines[-before:]
    if mark == "," and lines[0].text.rstrip().endswith(";"):
        lines = [Line(line.number, line.text.rstrip().rstrip(";")) for line in lines]
    first, *rows = split_rows(
        [lines[0], *(one for one in lines[1:] if one.text[:2] != "# ")], ".", mark
    )[0]
    return cells_of(first), [row for row in rows if row.text != first.text]


def _without_header(lines: list[Line], delimiter: str | None, source: str) -> Marks:
    if delimiter is None and "\t" in lines[-1].text:  # Audacity quotes nothing, whatever it holds
        split = [[re.sub(r'^"(.*)"$', r"\1", c) for c in t.strip().split("\t")] for _, t in lines]
        rows = [Line(line.number, JOINT.join(row)) for line, row in zip(lines, split, strict=True)]
    else:
        rows = split_labels(lines, delimiter)
    while len(rows) > 1 and _is_title(cells_of(rows[0])):
        del rows[0]
    cells = pd.DataFrame(map(cells_of, rows), [row.number for row in rows]).fillna("")
    times, width = [index for index in cells if _is_time(cells[index].iloc[0])][:2], cells.shape[1]
    if times not in ([0], [0, 1], [1, 2]) or width > 4:
        wanted = "the events need a header with the columns start, end and label"
        raise ReadError(f"{wanted}, but found {listing(cells.iloc[0].tolist())}", rows[0].number)
    before = ["recording" if width == 4 else "label"] * times[0]
    titles = [*dict.fromkeys([*before, *["start", "end"][: len(times)], "label"])][:width]
    table = cells.iloc[:, : len(titles)].set_axis(titles, axis=1)
    is_audacity = times[0] == 0 and bool(table["start"].str.fullmatch(r"-?\d+[.,]\d{6}").all())
    table = table.reindex(columns=COLUMNS, fill_value="")
    if not is_audacity:
        return Marks(table, source)
    return Marks(table.replace({"label": {"": "event"}}), source, "s", by_tool=True)


def _is_time(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def _is_title(cells: list[str]) -> bool:
    is_prose = len(cells) == 1 or cells[0].startswith("#")
    return is_prose and not any(map(_is_time, [*cells[:2], cells[-1]]))


def read_frame(frame: pd.DataFrame, source: str, recordings: Set[str], row: str = "Line") -> Marks:
    """Give the columns their roles by name. Those that are left are passed over.

    `recordings` are their names, with and without their folders.
    """
    frame = frame.rename(columns=lambda name: str(name).strip())
    titles = [name for name in frame if name != _OFFSET]
    if {"Observation date", "Subject", "Behavioral category"} <= set(titles):
        # There BORIS lists the user's own variables, which may have any name.
        del titles[titles.index("Observation date") : titles.index("Subject")]
    if frame.empty:
        return Marks(pd.DataFrame(columns=COLUMNS), source)

    def find(*patterns: re.Pattern[str]) -> str | None:
        """The first that fits. One with a unit, as `Start (s)`, goes before `Start time`."""
        ranked = sorted(titles, key=lambda t: t.lower() not in COLUMNS and not names.time_unit(t))
        found = (name for pattern in patterns for name in ranked if names.is_called(name, pattern))
        if (name := next(found, None)) is not None and titles.count(name) > 1:
            raise ReadError(f"the events have {titles.count(name)} columns called {name!r}")
        return name

    roles = {"start": find(_START, _INSTANT), "end": find(_END), "duration": find(_DURATION)}
    if roles["start"] is None:
        wanted = "the events need a column such as start or onset"
        raise ReadError(f"{wanted}, but have {listing(titles)}")
    roles |= {"label": find(*_LABELS), "recording": find(_RECORDING)}
    lower = {name.lower(): name for name in titles}
    if list(lower)[:2] == _BIDS[:2] or set(_BIDS) <= set(lower):  # whatever else it has
        roles |= {"start": lower["onset"], "end": None, "duration": lower["duration"]}
        roles["label"] = lower.get("trial_type", roles["label"])
    doubts = _find_the_rest(frame, roles, recordings)
    table = pd.DataFrame({role: _filled(frame[name], role) for role, name in roles.items() if name})
    table = table.reindex(columns=COLUMNS, fill_value="")
    start = str(roles["start"])
    is_raven, is_boris = start.lower() == "begin time (s)", "behavior" in lower
    is_bids = start == "onset" and roles["duration"] == "duration"
    if is_bids:
        doubts += ("rows without an onset were left out",) * bool((table["start"] == "").any())
        table = table[table["start"] != ""].replace({"label": {"": "event"}})
    if is_raven:
        table = _as_raven(table, frame, lower)
    elif roles["end"] is None and (status := lower.get("status", lower.get("behavior type"))):
        details = [name for name in titles if re.match("(?i)subject$|modifier", name)]
        table = _paired(table, frame[status].str.upper(), frame[details])
    for role in ("start", "end") if _OFFSET in frame and is_boris else ():
        shifted = table[role].map(number_in) - frame[_OFFSET].astype(str).map(number_in).fillna(0)
        table = table.assign(
            **{role: shifted.round(6).astype(str).mask(shifted.isna(), table[role])}
        )
    by_tool = is_raven or is_bids or (is_boris and not {"start", "end"} <= set(lower))
    unit = names.time_unit(start) or ("s" if by_tool else None)
    if unit is None and re.search(_POINTS, start.lower()):
        unit = "points"
    elif unit is None and re.search(r"time|onset|^t", start.lower()):
        unit = "clock"
    for role in ("end", "duration"):
        if (own := names.time_unit(roles[role] or "")) and own != unit:
            table[role] = [f"{cell}{own}" if is_number(cell) else cell for cell in table[role]]
    return Marks(table, source, unit, by_tool, row, doubts)


def _filled(column: pd.Series, role: str) -> pd.Series:
    """Text with "" for what is missing. A table in memory keeps the type of its labels."""
    unfilled = _UNFILLED | {"NA"} if role in ("end", "duration") else _UNFILLED
    is_missing = column.isna() | column.astype(str).isin(unfilled)
    return (column if role == "label" else column.astype(str)).astype(object).mask(is_missing, "")


def _find_the_rest(frame: pd.DataFrame, roles: dict, recordings: Set[str]) -> tuple[str, ...]:
    """Columns with other names: one that spells the recordings' names, and one of other words."""
    words: dict[str, float] = {}  # the share of each that is filled
    for name in (name for name in frame if list(frame).count(name) == 1):
        if name in roles.values() or names.is_called(name, names.INDEX):
            continue
        cells, is_other = frame[name].astype(str), names.is_called(name, _NO_LABEL)
        is_name = not recordings.isdisjoint(cells.str.replace(r"\.\w+$", "", regex=True))
        filled = (~cells.isin(_UNFILLED) & frame[name].notna()).mean()
        if roles["recording"] is None and is_name and (not is_other or name.lower() == "subject"):
            roles["recording"] = name
        elif filled and not (is_other or any(map(_is_time, cells.dropna()))):
            words |= {} if re.fullmatch(r"notes?|remarks?", name.lower()) else {name: filled}
    if roles["label"] is not None or not words:
        return ()
    if not (full := [name for name in words if words[name] > 0.5]):
        return (f"{listing(list(words))} is mostly empty; if it holds the labels, call it label",)
    if len(full) > 1:
        raise ReadError(f"{listing(full)} could each be the labels; call one of them label")
    roles["label"] = full[0]
    return (f"column {full[0]!r} was taken for the labels; if it holds none, call it notes",)


def _as_raven(table: pd.DataFrame, frame: pd.DataFrame, lower: dict[str, str]) -> pd.DataFrame:
    """A selection has a row for each view, and its times run on through a sequence of files."""
    if "file offset (s)" in lower and (table["recording"] != "").all():
        start, end = (table[role].map(number_in) for role in ("start", "end"))
        offset = frame[lower["file offset (s)"]].astype(str)
        table = table.assign(start=offset, end="", duration=(end - start).map(str))
    table = table.assign(label=table["label"].replace("", "event"))
    if "selection" not in lower:
        return table
    return table[~table.drop(columns="label").assign(n=frame[lower["selection"]]).duplicated()]


def _paired(table: pd.DataFrame, status: pd.Series, details: pd.DataFrame) -> pd.DataFrame:
    """BORIS lists the START and the STOP of a state on two rows, and a POINT on one."""
    table, begun, is_kept = table.copy(), {}, status.ne("STOP").to_numpy()
    keys = table[["recording", "label"]].join(details, rsuffix="_").itertuples(index=False)
    for at, (key, word) in enumerate(zip(keys, status, strict=True)):
        if (word == "START" and key in begun) or (word == "STOP" and key not in begun):
            raise ReadError(f"this {word} of {key.label!r} is out of turn", table.index[at])
        if word == "START":
            begun[key] = at
        elif word == "STOP":
            table.iloc[begun.pop(key), COLUMNS.index("end")] = table["start"].iloc[at]
    for key, at in begun.items():
        raise ReadError(f"this START of {key.label!r} has no STOP", table.index[at])
    return table[is_kept]
