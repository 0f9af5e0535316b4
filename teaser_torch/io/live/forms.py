"""The form of a live sensor's lines: which fields hold the id, the time and each channel."""

import re
from dataclasses import dataclass

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.arrays import MAX_MAGNITUDE
from teaser_torch.data.channels import Names, excerpt, find_channels, listing, shares_a_name
from teaser_torch.io.points import is_gap, is_number, is_word
from teaser_torch.io.records import ReadOptions, listed, locate
from teaser_torch.io.tables.times import is_stamp

_STATE_IT = "a header or --time-column tells which field is a time"
# Unix time from 2014 to 2033, in seconds or in thousandths, millionths or billionths of one.
_UNIX_TIME = re.compile(r"1[4-9]\d{8}(\d{3}){0,3}(\.\d+)?")
_NAME = re.compile(r"[\w ()\[\]/%°^.-]*")
_SOURCE = re.compile(r"machine|device|sensor|node|unit|run|recording|session|stream|key")
_IDS = (names.SERIES_ID, names.OTHER_ID, _SOURCE)
_NO_CHANNELS = (*_IDS[:2], names.TIME, names.CLOCK_LIKE, names.LABEL, names.INDEX)


class GarbledError(ValueError):
    """Why one line is no point."""


@dataclass(frozen=True)
class Form:
    """The positions of a line's fields. Those that are not listed are passed over."""

    width: int
    values: tuple[int, ...]
    id: int | None = None
    stamps: tuple[int, ...] = ()
    is_named: bool = False

    def read(self, cells: list[str]) -> tuple[str | None, np.ndarray]:
        """A line's id, if it has one, and its value for each channel."""
        if len(cells) != self.width:
            raise GarbledError(f"found {len(cells)} field(s), where a point has {self.width}")
        for index in self.stamps:
            if not is_time(cells[index]):
                raise GarbledError(f"{excerpt(cells[index])} is not a time")
        name = None if self.id is None else cells[self.id]
        if name is not None and (not name or not name.isprintable() or "\ufffd" in name):
            raise GarbledError(f"{excerpt(name)} is not an id")
        return name, np.array([_value(cells[index]) for index in self.values])


@dataclass(frozen=True)
class Forms:
    """Finds the form of lines for one model. Of the options, ids, times and channels count."""

    n_channels: int
    channel_names: Names | None
    options: ReadOptions

    def of_header(self, cells: list[str], is_spaced: bool) -> Form | None:
        """The form that a line of names gives, or None for other words such as a greeting."""
        if not all((is_word(cell) or not cell) and _NAME.fullmatch(cell) for cell in cells):
            return None
        wanted = listed(self.options.channels, cells) or list(self.channel_names or ())
        if shares_a_name(wanted, self.channel_names) and len(wanted) == self.n_channels:
            wanted = list(self.channel_names or ())
        spare = [i for i, c in enumerate(cells) if any(names.matches(p, c) for p in _NO_CHANNELS)]
        if wanted:
            is_whole = all(shares_a_name(cells, [name]) for name in wanted)
            is_header = is_whole or (not is_spaced and len(cells) >= max(2, self.n_channels))
        else:
            is_header = bool(spare) and (
                not is_spaced or len(cells) - len(spare) == self.n_channels
            )
        if not is_header or any(map(is_stamp, cells)):
            return None
        values = find_channels(cells, wanted) if wanted else []
        ids = self._stated("id_column", cells, cells)
        for pattern in _IDS if self.options.id_column is None else ():
            ids = ids or [
                i for i, c in enumerate(cells) if names.matches(pattern, c) and i not in values
            ]
        if not wanted:
            taken = {*spare, *ids[:1], *self._stated("time_column", cells, cells)}
            values = [index for index in range(len(cells)) if index not in taken]
        if len(values) != self.n_channels:
            found = listing([cells[index] for index in values])
            raise ValueError(f"the model reads {self.n_channels} channel(s), but found {found}")
        return Form(len(cells), tuple(values), ids[0] if ids else None, is_named=True)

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
        return Form(len(cells), tuple(values), ids[0] if ids else None, tuple(stamps))

    def names_a_channel(self, cells: list[str], form: Form | None) -> bool:
        """Whether words in mid-stream are as many as a point's fields, and one is the model's."""
        is_as_wide = form is not None and len(cells) == form.width
        return is_as_wide and shares_a_name(cells, self.channel_names)

    def _stated(self, option: str, cells: list[str], header: list[str]) -> list[int]:
        try:
            wanted = listed(getattr(self.options, option), header)
            found = [locate(header, len(cells), option, one) for one in wanted]
        except ValueError as error:
            raise (ValueError if header else GarbledError)(str(error)) from None
        return [index % len(cells) for index in found if index is not None]


def is_time(cell: str) -> bool:
    return is_stamp(cell) or _UNIX_TIME.fullmatch(cell) is not None


def _value(cell: str) -> float:
    if is_gap(cell):
        return np.nan
    if not is_number(cell):
        raise GarbledError(f"{excerpt(cell)} is not a finite number")
    value = float(cell.replace(",", ".").replace("\u2212", "-"))
    if abs(value) > MAX_MAGNITUDE:
        raise GarbledError(f"{excerpt(cell)} is beyond ±{MAX_MAGNITUDE:g}")
    return value
