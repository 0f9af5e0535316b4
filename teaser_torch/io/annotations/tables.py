"""Tables of events: our own, anyone's spreadsheet, and those of Audacity, BIDS, Raven and BORIS."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import listing
from teaser_torch.data.numbers import is_number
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
_LABELS = [
    re.compile(pattern)
    for pattern in (
        r"labels?",
        r"trial_type|annotations?|behaviou?r",
        r"(event_)?(label|class|name)|event(_type)?|species|common_name|activity|fault|tag",
        r"type|kind|category|state",
    )
]
_RECORDING = re.compile(
    r"record(ing)?(_(id|name))?|(begin_|sound_)?file(_?name)?s?|begin_path|observation_id"
)
_NO_LABEL = re.compile(
    r"view|channel|selection|subject|annotator|author|modifier\w*|\w*comments?\w*|\w*files?\w*"
)
_UNFILLED = MISSING | {"n/a", "NaT"}
_OFFSET = "Time offset (s)"  # which BORIS has added to the time of each event
_MOST_TITLES = 60  # lines above the header


def read_text_table(text: Text, source: str, recordings: frozenset[str]) -> Marks:
    """With a header, or else with the start and the end first, as Audacity writes them."""
    lines = [line for line in text.lines if not line.text.startswith("\\\t")]  # of frequencies
    header, rows = _under_header(lines, text.delimiter)
    if not header:
        return _without_header(lines, text.delimiter, source)
    for row in rows:
        if len(cells_of(row)) > len(header):
            raise ReadError(
                f"{len(cells_of(row))} cells, but the header has {len(header)}", row.number
            )
    if rows and all(names.unit_called(cell.strip("()[]")) for cell in _times_of(rows[0], header)):
        units = cells_of(rows.pop(0))
        header = [f"{name} ({unit})" for name, unit in zip(header, units, strict=False)] + header[
            len(units) :
        ]
    cells = [(cells_of(row) + [""] * len(header))[: len(header)] for row in rows]
    frame = pd.DataFrame(cells, [row.number for row in rows], header)
    for line in lines[:_MOST_TITLES]:  # BORIS 7 states it above the table
        if stated := re.match(rf'"?{re.escape(_OFFSET)}"?[,;\t]"?(-?[\d.]+)', line.text):
            frame[_OFFSET] = stated[1]
    return read_frame(frame, source, recordings)


def _times_of(row: Line, header: list[str]) -> list[str]:
    cells = zip(header, cells_of(row), strict=False)
    return [
        cell for name, cell in cells if names.matches(_START, name) or names.matches(_END, name)
    ] or [""]


def _under_header(lines: list[Line], delimiter: str | None) -> tuple[list[str], list[Line]]:
    """The header that names the most roles under any delimiter, and the rows below it."""
    found = []
    for at, line in enumerate(lines[:_MOST_TITLES]):
        for mark in delimiter or ",\t;| ":
            with suppress(ReadError):
                cells = cells_of(split_rows([line], ".", mark)[0][0])
                roles = [
                    any(names.matches(p, cell) for cell in cells)
                    for p in (_START, _INSTANT, _END, _DURATION, *_LABELS, _RECORDING)
                ]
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
        [line for line in lines if line is lines[0] or line.text[:2] != "# "], ".", mark
    )[0]
    return cells_of(first), [row for row in rows if row.text != first.text]


def _without_header(lines: list[Line], delimiter: str | None, source: str) -> Marks:
    if delimiter is None and "\t" in lines[-1].text:  # Audacity quotes nothing, whatever it holds
        rows = [
            Line(n, JOINT.join(re.sub(r'^"(.*)"$', r"\1", c) for c in t.strip().split("\t")))
            for n, t in lines
        ]
    else:
        rows = split_labels(lines, delimiter)

    def is_time(cell: str) -> bool:
        return is_number(cell) or is_stamp(cell)

    while (
        len(rows) > 1
        and not any(map(is_time, cells_of(rows[0])[:2]))
        and not is_time(cells_of(rows[0])[-1])
    ):
        if len(cells_of(rows[0])) > 1 and not rows[0].text.startswith("#"):
            break
        rows = rows[1:]  # a title
    cells = pd.DataFrame(map(cells_of, rows), [row.number for row in rows]).fillna("")
    times = [index for index in cells if is_time(cells[index].iloc[0])][:2]
    if times not in ([0], [0, 1], [1, 2]) or (len(cells.columns) > 4):
        found = listing(cells.iloc[0].tolist())
        raise ReadError(
            f"the events need a header with the columns start, end and label, but found {found}",
            rows[0].number,
        )
    titles = ["recording"] * (times[0] == 1 and len(cells.columns) == 4) + ["label"] * (
        times[0] == 1 and len(cells.columns) == 3
    )
    titles += ["start", "end"][: len(times)] + ["label"] * ("label" not in titles) + ["notes"] * 2
    table = cells.set_axis(titles[: len(cells.columns)], axis=1).reindex(
        columns=list(dict.fromkeys(titles)), fill_value=""
    )
    is_audacity = times[0] == 0 and bool(table["start"].str.fullmatch(r"-?\d+[.,]\d{6}").all())
    table = table.reindex(columns=COLUMNS, fill_value="")
    if is_audacity:
        table["label"] = table["label"].replace("", "event")
    return Marks(table, source, "s" if is_audacity else None, by_tool=is_audacity)


def read_frame(
    frame: pd.DataFrame, source: str, recordings: frozenset[str], row: str = "Line"
) -> Marks:
    """Give the columns their roles by name. Those that are left are passed over.

    `recordings` are their names, with and without their folders.
    """
    frame = frame.rename(columns=lambda name: str(name).strip())
    titles = [name for name in frame if name != _OFFSET]
    if frame.empty:
        return Marks(pd.DataFrame(columns=COLUMNS), source)

    def find(*patterns: re.Pattern[str]) -> str | None:
        """The first that fits. BORIS has `Start (s)` beside any variable called `Start time`."""
        found = (
            name
            for p in patterns
            for name in sorted(
                titles, key=lambda t: t.lower() not in COLUMNS and not names.time_unit(t)
            )
            if names.matches(p, name)
        )
        if (name := next(found, None)) is not None and titles.count(name) > 1:
            raise ReadError(f"the events have {titles.count(name)} columns called {name!r}")
        return name

    roles = {"start": find(_START, _INSTANT), "end": find(_END), "duration": find(_DURATION)}
    if roles["start"] is None:
        raise ReadError(
            f"the events need a column such as start or onset, but have {listing(titles)}"
        )
    roles |= {"label": find(*_LABELS), "recording": find(_RECORDING)}
    if {"onset", "duration", "trial_type"} <= set(titles):  # BIDS, whatever else it has
        roles |= {"start": "onset", "end": None, "duration": "duration", "label": "trial_type"}
    doubts = _find_the_rest(frame, roles, recordings)
    table = pd.DataFrame({role: _filled(frame[name], role) for role, name in roles.items() if name})
    table = table.reindex(columns=COLUMNS, fill_value="")
    start, lower = roles["start"], {name.lower(): name for name in titles}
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
        shifted = table[role].map(_number) - frame[_OFFSET].astype(str).map(_number).fillna(0)
        table = table.assign(
            **{role: shifted.round(6).astype(str).where(shifted.notna(), table[role])}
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
    is_missing = column.isna() | column.astype(str).isin(
        _UNFILLED | {"NA"} if role in ("end", "duration") else _UNFILLED
    )
    return (column if role == "label" else column.astype(str)).astype(object).mask(is_missing, "")


def _find_the_rest(
    frame: pd.DataFrame, roles: dict[str, str | None], recordings: frozenset[str]
) -> tuple[str, ...]:
    """Columns with other names: one that spells the recordings' names, and one of other words."""
    rest = [name for name in frame if name not in roles.values() and list(frame).count(name) == 1]
    rest = [name for name in rest if not names.matches(names.INDEX, name)]
    spelled = {name: frame[name].astype(str) for name in rest}
    if roles["recording"] is None:
        is_name = (
            not recordings.isdisjoint(spelled[n].str.replace(r"\.\w+$", "", regex=True))
            for n in rest
        )
        roles["recording"] = next(
            (
                n
                for n, found in zip(rest, is_name, strict=True)
                if (found and not names.matches(_NO_LABEL, n)) or (found and n.lower() == "subject")
            ),
            None,
        )
    rest = [
        name for name in rest if name != roles["recording"] and not names.matches(_NO_LABEL, name)
    ]
    words = [
        n
        for n in rest
        if not any(is_number(c) or is_stamp(c) for c in spelled[n])
        and (~spelled[n].isin(_UNFILLED) & frame[n].notna()).mean() > 0.5
    ]
    words = [name for name in words if not re.fullmatch(r"notes?|remarks?", name.lower())]
    if roles["label"] is not None or not words:
        return ()
    if len(words) > 1:
        raise ReadError(f"{listing(words)} could each be the labels; call one of them label")
    roles["label"] = words[0]
    return (f"column {words[0]!r} was taken for the labels; if it holds none, call it notes",)


def _as_raven(table: pd.DataFrame, frame: pd.DataFrame, lower: dict[str, str]) -> pd.DataFrame:
    """A selection has a row for each view, and its times run on through a sequence of files."""
    if "file offset (s)" in lower and (table["recording"] != "").all():
        start, end = (table[role].str.replace(",", ".").map(_number) for role in ("start", "end"))
        offset = frame[lower["file offset (s)"]].astype(str)
        table = table.assign(start=offset, end="", duration=(end - start).astype(str))
    table = table.assign(label=table["label"].replace("", "event"))
    if "selection" not in lower:
        return table
    return table[~table[["start", "recording"]].assign(n=frame[lower["selection"]]).duplicated()]


def _number(cell: str) -> float:
    return float(cell) if is_number(cell) else np.nan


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
