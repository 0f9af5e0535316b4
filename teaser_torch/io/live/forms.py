"""The form of a live sensor's lines: which fields hold the id, the time and each channel."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.arrays import MAX_MAGNITUDE
from teaser_torch.data.channels import excerpt, find_channels, listing, shares_a_name
from teaser_torch.data.numbers import is_number, number_in
from teaser_torch.data.tables.cells import is_gap, is_word
from teaser_torch.data.tables.columns import TextColumn
from teaser_torch.data.tables.inference import decide_layout
from teaser_torch.data.tables.table import Table
from teaser_torch.data.timing.clocks import Clock
from teaser_torch.data.timing.stamps import is_stamp, joined_times, time_of_cell
from teaser_torch.io.records import Context, ReadOptions, listed, locate

_STATE_IT = "a header or --time-column tells which field is a time"
# Unix time from 2014 to 2033, in seconds or in thousandths, millionths or billionths of one.
_UNIX_TIME = re.compile(r"1[4-9]\d{8}(\d{3}){0,3}(\.\d+)?")
_NAME = re.compile(r"(?!\d)[\w ()\[\]/%°^.-]*")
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
        doubts: what to say of the roles that they were given.
    """

    width: int
    values: tuple[int, ...]
    ids: tuple[int, ...] = ()
    times: tuple[int, ...] = ()
    stamps: tuple[int, ...] = ()
    numbers: tuple[int, ...] = ()
    header: tuple[str, ...] = ()
    doubts: list[str] = field(default_factory=list, compare=False)

    def read(self, cells: list[str]) -> tuple[str | None, np.ndarray]:
        """A line's id, if it has one, and its value for each channel."""
        if len(cells) != self.width:
            raise GarbledError(f"found {len(cells)} field(s), where a point has {self.width}")
        for index in (*self.stamps, *self.times):
            is_words = is_word(cell := cells[index]) and not any(map(str.isdigit, cell))
            if not is_time(cell) if index in self.stamps else is_words:
                raise GarbledError(f"{excerpt(cell)} is not a time")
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
    """Finds the form of lines for one model. Of the options, ids, times and channels count."""

    n_channels: int
    options: ReadOptions
    context: Context

    def of_header(self, number: int, cells: list[str], is_spaced: bool) -> Header | None:
        """What a line of names would mean as a header, or None for a log's line or other words."""
        if not all(is_word(cell) or not cell for cell in cells):
            return None
        wanted = self._wanted(cells)
        names_all = len(wanted) > 1 and all(shares_a_name(cells, [name]) for name in wanted)
        if not (names_all or all(map(_NAME.fullmatch, cells))):
            return None
        others = [cell for cell in cells if not shares_a_name([cell], wanted)]
        if any(map(is_stamp, cells)) or (cells[0] in others and _LOG_LEVEL.fullmatch(cells[0])):
            return None
        sounds_like_a_log = any(_LOG_WORD.search(cell) for cell in others)
        try:
            form = replace(self._under(cells, ["0"] * len(cells)), numbers=())
            is_mute = not wanted and len(form.values) + len(form.ids) == len(cells)
            if is_mute and (not form.ids or len(cells) == self.n_channels):
                return None if sounds_like_a_log else Header(number, cells)
            if len(form.values) != self.n_channels:
                found = listing([cells[index] for index in form.values])
                raise ValueError(f"the model reads {self.n_channels} channel(s), but found {found}")
        except ValueError as error:
            is_prose = is_spaced or sounds_like_a_log or len(cells) < max(2, self.n_channels)
            return None if is_prose else Header(number, cells, fault=str(error))
        if sounds_like_a_log and (len(cells) == 2 or not (wanted or form.times)):
            return None
        rest = (
            name for i, name in enumerate(cells) if i not in (*form.values, *form.ids, *form.times)
        )
        is_whole = all(map(names.is_bookkeeping, rest)) and not sounds_like_a_log
        return Header(number, cells, form, is_whole=len(wanted) > 1 or (is_whole and bool(wanted)))

    def borne_out(self, form: Form, cells: list[str]) -> Form:
        """A header's form, once a point has shown what its other fields hold."""
        return self._under(list(form.header), cells, list(map(str, form.values)))

    def _wanted(self, header: list[str]) -> list[str]:
        known, stated = self.context.channel_names, listed(self.options.channels, header)
        is_reordered = shares_a_name(stated, known) and len(stated) == self.n_channels
        return list(known or ()) if is_reordered or not stated else stated

    def _under(self, header: list[str], cells: list[str], values: Any = None) -> Form:
        """The form of a line below a header, which is that of a table with this one row."""
        table = Table(header, [1], lambda at: TextColumn(lambda: [cells[at]], [1]))
        find_channels(header, wanted := self._wanted(header))
        own = ReadOptions(rows="points", label_column="none", channels=values)
        own.id_column, own.time_column = self.options.id_column, self.options.time_column
        context = replace(self.context, channel_names=tuple(wanted) or None)
        case = decide_layout(table, own, context)
        values, ids, times = case.layout.values, case.layout.ids, case.layout.times
        rest = [index for index in range(len(cells)) if index not in (*values, *ids)]
        stamps = tuple(index for index in rest if is_stamp(cells[index]))
        numbers = tuple(i for i in rest if is_number(cells[i]) and (i in times or i == 0))
        return Form(len(cells), values, ids, times, stamps, numbers, tuple(header), case.doubts)

    def of_point(self, cells: list[str]) -> Form:
        """The form of a line without a header: an id and a time may come before the values."""
        ids, times = (self._stated(f"{role}_column", len(cells)) for role in ("id", "time"))
        values = self._stated("channels", len(cells))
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

    def _stated(self, option: str, width: int) -> list[int]:
        try:
            found = [
                locate([], width, option, one) for one in listed(getattr(self.options, option))
            ]
        except ValueError as error:
            raise GarbledError(str(error)) from None
        return [index % width for index in found if index is not None]


def is_time(cell: str) -> bool:
    return is_stamp(cell) or _UNIX_TIME.fullmatch(cell) is not None


def _value(cell: str) -> float:
    if is_gap(cell):
        return np.nan
    if not is_number(cell):
        raise GarbledError(f"{excerpt(cell)} is not a finite number")
    if abs(value := number_in(cell)) > MAX_MAGNITUDE:
        raise GarbledError(f"{excerpt(cell)} is beyond ±{MAX_MAGNITUDE:g}")
    return value
