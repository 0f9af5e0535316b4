"""The form of a live sensor's lines: which fields hold the id, the time and each channel."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.arrays import MAX_MAGNITUDE
from teaser_torch.data.channels import Names, excerpt, find_channels, listing, shares_a_name
from teaser_torch.data.timing.clocks import Clock
from teaser_torch.data.timing.stamps import is_stamp, time_of_cell
from teaser_torch.data.timing.time_columns import (
    Field,
    calendar_parts,
    clock_of_a_stream,
    joined_times,
)
from teaser_torch.io.points import is_gap, is_number, is_word
from teaser_torch.io.records import ReadOptions, listed, locate

_STATE_IT = "a header or --time-column tells which field is a time"
# Unix time from 2014 to 2033, in seconds or in thousandths, millionths or billionths of one.
_UNIX_TIME = re.compile(r"1[4-9]\d{8}(\d{3}){0,3}(\.\d+)?")
_NAME = re.compile(r"(?!\d)[\w ()\[\]/%°^.-]*")
_CLOCKS = (names.TIME, names.CLOCK_LIKE)
_NO_CHANNELS = (names.SERIES_ID, names.OTHER_ID, *_CLOCKS, names.LABEL, names.INDEX)
_LOG_LEVEL = re.compile(r"(?i)\W*(warn(ing)?|err(or)?|info|debug|dbg|fatal|crit(ical)?|notice)\W*")
_LOG_WORD = re.compile(
    r"(?i)(?<![a-z])(lost|drift|fail(ed|ure)?|timeout|over(flow|run)|re(set|start|boot|try)\w*"
    r"|boot\w*|ready|(dis|re)?connect\w*|start(ed|ing)|invalid|missing|dropped|done|ok|unknown)(?![a-z])"
)


class GarbledError(ValueError):
    """Why one line is no point."""


@dataclass(frozen=True)
class Form:
    """The positions of a line's fields. Those that are not listed are passed over.

    Attributes:
        ids: the fields that name the series together, such as a subject and a trial.
        times: the fields that give the time together, such as a date and a time of day.
        stamps, numbers: fields beside the values that must hold a stamp, or a number.
        header: the fields' names, if a header gave them.
    """

    width: int
    values: tuple[int, ...]
    ids: tuple[int, ...] = ()
    times: tuple[int, ...] = ()
    stamps: tuple[int, ...] = ()
    numbers: tuple[int, ...] = ()
    header: tuple[str, ...] = ()

    def read(self, cells: list[str]) -> tuple[str | None, np.ndarray]:
        """A line's id, if it has one, and its value for each channel."""
        if len(cells) != self.width:
            raise GarbledError(f"found {len(cells)} field(s), where a point has {self.width}")
        for index in self.stamps:
            if not is_time(cells[index]):
                raise GarbledError(f"{excerpt(cells[index])} is not a time")
        for index in self.times:
            if is_word(cells[index]) and not any(map(str.isdigit, cells[index])):
                raise GarbledError(f"{excerpt(cells[index])} is not a time")
        for index in self.numbers:
            if is_word(cells[index]):
                raise GarbledError(f"{excerpt(cells[index])} is not a number")
        for name in (parts := [cells[index] for index in self.ids]):
            if not (name and name.isprintable()) or "\ufffd" in name or _LOG_LEVEL.fullmatch(name):
                raise GarbledError(f"{excerpt(name)} is not an id")
        return "/".join(parts) or None, np.array([_value(cells[index]) for index in self.values])

    def fits(self, cells: list[str]) -> bool:
        with suppress(GarbledError):
            return bool(self.read(cells))
        return False

    def clock(self, cells: list[str], unit: str | None) -> Clock | None:
        """The time of a line that fits, as a clock of one point."""
        read = [(self.header[i] if self.header else "", time_of_cell(cells[i])) for i in self.times]
        joined = joined_times([(title, times) for title, times in read if times])
        return joined[0][1].as_clock(joined[0][0], unit) if joined else None


@dataclass(frozen=True)
class Header:
    """A line of names, which is no header unless the lines after it fit it.

    Attributes:
        form: None if its names say nothing of the fields, or if it has a `fault`.
        is_whole: whether it names several of the model's channels, or one and else only roles.
    """

    number: int
    cells: list[str]
    form: Form | None = None
    fault: str = ""
    is_whole: bool = False

    def fits(self, cells: list[str]) -> bool:
        if self.form is not None:
            return self.form.fits(cells)
        return len(cells) == len(self.cells) and is_number(cells[-1])


@dataclass(frozen=True)
class Forms:
    """Finds the form of lines for one model. Of the options, ids, times and channels count.

    `layout` is how the model's training file was read, whose columns a header may name.
    """

    n_channels: int
    channel_names: Names | None
    options: ReadOptions
    layout: dict[str, Any] | None = None

    def of_header(self, number: int, cells: list[str], is_spaced: bool) -> Header | None:
        """What a line of names would mean as a header, or None for a log's line or other words."""
        if not all((is_word(cell) or not cell) and _NAME.fullmatch(cell) for cell in cells):
            return None
        wanted = listed(self.options.channels, cells) or list(self.channel_names or ())
        if shares_a_name(wanted, self.channel_names) and len(wanted) == self.n_channels:
            wanted = list(self.channel_names or ())
        others = [cell for cell in cells if not shares_a_name([cell], wanted)]
        if any(map(is_stamp, cells)) or (cells[0] in others and _LOG_LEVEL.fullmatch(cells[0])):
            return None
        sounds_like_a_log = any(_LOG_WORD.search(cell) for cell in others)
        try:
            form = self._named_form(cells, wanted)
        except ValueError as error:
            is_prose = is_spaced or sounds_like_a_log or len(cells) < max(2, self.n_channels)
            return None if is_prose else Header(number, cells, fault=str(error))
        if form is None:
            return None if sounds_like_a_log else Header(number, cells)
        rest = (
            cells[i] for i in range(len(cells)) if i not in (*form.values, *form.ids, *form.times)
        )
        is_whole = all(_has_role(name, _NO_CHANNELS) for name in rest)
        if sounds_like_a_log and (len(cells) == 2 or not (wanted or form.times)):
            return None
        return Header(number, cells, form, is_whole=len(wanted) > 1 or (is_whole and bool(wanted)))

    def _named_form(self, cells: list[str], wanted: list[str]) -> Form | None:
        values = find_channels(cells, wanted) if wanted else []
        free = [index for index in range(len(cells)) if index not in values]
        ids, times = (
            self._stated(option, cells, cells) or self._remembered(option, cells)
            for option in ("id_column", "time_column")
        )
        for pattern in names.IDS if self.options.id_column is None else ():
            ids = ids or [i for i in free if names.is_id(cells[i], pattern) and i not in times][:1]
        spare = [index for index in free if _has_role(cells[index], _NO_CHANNELS)]
        if self.options.time_column is None and not times:
            times = [index for index in spare if _has_role(cells[index], _CLOCKS)]
        if not wanted:
            if not spare and not times and (not ids or len(cells) == self.n_channels):
                return None
            values = [index for index in free if index not in (*spare, *ids, *times)]
        if len(values) != self.n_channels:
            found = listing([cells[index] for index in values])
            raise ValueError(f"the model reads {self.n_channels} channel(s), but found {found}")
        return Form(len(cells), tuple(values), tuple(ids), tuple(times), header=tuple(cells))

    def borne_out(self, form: Form, cells: list[str]) -> Form:
        """A header's form, once the first point has shown what its other fields hold."""
        is_open = not form.ids and self.options.id_column is None
        ids = (0,) if is_open and is_word(cells[0]) and not is_time(cells[0]) else form.ids
        rest = [index for index in range(form.width) if index not in (*form.values, *ids)]
        stamps = tuple(index for index in rest if is_stamp(cells[index]))
        numbers: tuple[int, ...] = (0,) if rest[:1] == [0] and is_number(cells[0]) else ()
        fields = [Field(index, form.header[index], cells[index]) for index in rest]
        parts = calendar_parts(fields)
        fields = [one for one in fields if one.index in form.times or one.is_stamps or one in parts]
        clock = [] if self.options.time_column == "none" else clock_of_a_stream(fields)
        times = tuple(one.index for one in clock)
        numbers += tuple(index for index in times if index not in stamps)
        return replace(form, ids=ids, times=times, stamps=stamps, numbers=numbers)

    def of_point(self, cells: list[str]) -> Form:
        """The form of a line without a header: an id and a time may come before the values."""
        ids, times = (self._stated(f"{role}_column", cells, []) for role in ("id", "time"))
        values = self._stated("channels", cells, [])
        free = [index for index in range(len(cells)) if index not in ids + times + values]
        stamps = [index for index in free if is_stamp(cells[index])]
        free = [index for index in free if index not in stamps]
        if not values:
            free, values = free[: -self.n_channels], free[-self.n_channels :]
            stamps += [i for i in free if not times and _UNIX_TIME.fullmatch(cells[i])]
            free = [index for index in free if index not in stamps]
            if free and self.options.id_column is None:
                ids = [free.pop(0)]
                if is_number(name := cells[ids[0]]) and "." in name:
                    raise GarbledError(f"{name} stands where an id should; {_STATE_IT}")
        if len(values) != self.n_channels or (free and self.options.channels is None):
            raise GarbledError(
                f"found {len(cells)} field(s), but a point is {self.n_channels} value(s), perhaps "
                f"after an id and a date or clock time; {_STATE_IT}"
            )
        numbers = tuple(index for index in times if is_number(cells[index]))
        stamps += [index for index in times if is_stamp(cells[index])]
        times = times or stamps * (self.options.time_column is None)
        form = Form(len(cells), tuple(values), tuple(ids), tuple(times), tuple(stamps), numbers)
        form.read(cells)
        return form

    def names_a_channel(self, cells: list[str]) -> bool:
        return shares_a_name(cells, self.channel_names)

    def _remembered(self, option: str, cells: list[str]) -> list[int]:
        if self.layout is None or getattr(self.options, option) is not None:
            return []
        return [
            cells.index(name)
            for name in listed(self.layout["options"].get(option))
            if name in cells
        ]

    def _stated(self, option: str, cells: list[str], header: list[str]) -> list[int]:
        try:
            wanted = listed(getattr(self.options, option), header)
            found = [locate(header, len(cells), option, one) for one in wanted]
        except ValueError as error:
            raise (ValueError if header else GarbledError)(str(error)) from None
        return [index % len(cells) for index in found if index is not None]


def _has_role(name: str, patterns: tuple[re.Pattern[str], ...]) -> bool:
    return any(names.matches(pattern, name) for pattern in patterns) and not _LOG_WORD.search(name)


def is_time(cell: str) -> bool:
    return is_stamp(cell) or _UNIX_TIME.fullmatch(cell) is not None


def _value(cell: str) -> float:
    if is_gap(cell):
        return np.nan
    if not is_number(cell):
        raise GarbledError(f"{excerpt(cell)} is not a finite number")
    if abs(value := float(cell.replace(",", ".").replace("\u2212", "-"))) > MAX_MAGNITUDE:
        raise GarbledError(f"{excerpt(cell)} is beyond ±{MAX_MAGNITUDE:g}")
    return value
