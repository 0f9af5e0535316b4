"""Lines from a live sensor as points, whatever is garbled on the way."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from teaser_torch.data.channels import Names, listing
from teaser_torch.io.live.forms import Form, Forms, GarbledError, is_time
from teaser_torch.io.points import is_word
from teaser_torch.io.records import ReadOptions

EVERY_REPORT = 20  # so many garbled lines are reported one by one, and then each thousandth
_SEPARATOR = re.compile(r"\s*[,\t]\s*|\s+")
_RISING = "each line begins with a new, higher number; if that is a time, set --time-column 0"


class Point(NamedTuple):
    """The next point of a series: a value for each channel, in the model's order."""

    series: str
    values: np.ndarray


class End(NamedTuple):
    """A series has ended. It is `void` if its one point turned out to be a garbled line."""

    series: str
    void: bool = False


class LiveLines:
    """Reads one point from each line, and never waits for a later line to give it.

    A header fixes the form of the lines. Without one, the first two lines that agree do. A line
    of another form is skipped, and `report` is told.
    """

    def __init__(
        self,
        n_channels: int,
        channel_names: Names | None,
        report: Callable[[str], None],
        options: ReadOptions | None = None,
    ) -> None:
        self._forms = Forms(n_channels, channel_names, options or ReadOptions())
        self._report = report
        self._form: Form | None = None
        self._header: list[str] = []  # kept until the first point shows what its columns hold
        self._rival: tuple[Form, list[str]] | None = None
        self._last: str | None = None
        self._is_settled = self._is_running = False
        self._n_ended = self._n_garbled = 0
        self._n_rising: int | None = 0  # ids in a row that only rose, until one does not
        self._first_fault = ""

    def read(self, lines: Iterable[str]) -> Iterator[Point | End]:
        """Points and ends as they arrive. Series without ids are numbered from 0.

        The end of the input yields nothing: it is for the caller to end what still runs.

        Raises:
            ValueError: A header lacks a channel, or the whole input was of no usable form.
        """
        for number, line in enumerate(lines, 1):
            try:
                yield from self._read_line(line.strip("\ufeff\0 \t\r\n"))
            except GarbledError as fault:
                self._skip(f"line {number}: {fault}")
            except ValueError as error:
                raise ValueError(f"Standard input, line {number}: {error}") from None
        if self._n_garbled and self._last is None:
            raise ValueError(f"Standard input holds no point; {self._first_fault}")
        if (self._n_rising or 0) >= 5:
            raise ValueError(f"Standard input gave each series one point: {_RISING}")
        if self._n_garbled > 1:
            self._report(f"Skipped {self._n_garbled:,} lines in all.")

    def _skip(self, fault: str) -> None:
        self._n_garbled += 1
        self._first_fault = self._first_fault or fault
        if self._n_garbled <= EVERY_REPORT:
            self._report(f"Skipped {fault}.")
        elif self._n_garbled % 1000 == 0:
            self._report(f"Skipped {self._n_garbled:,} lines so far, the last being {fault}.")

    def _read_line(self, line: str) -> Iterator[Point | End]:
        cells = _split(line)
        if not line:
            if self._is_running:
                yield End(str(self._n_ended))
                self._n_ended, self._is_running, self._is_settled = self._n_ended + 1, False, True
        elif cells[-1] == "end" and len(rest := list(filter(None, cells[:-1]))) in (1, 2):
            self._is_settled, self._n_rising = self._form is not None, None
            yield End(min(rest, key=is_time))
        elif header := self._as_header(cells, is_spaced=not re.search(r"[,;\t]", line)):
            self._form, self._is_settled, self._header = header, True, cells
        elif self._form and self._is_settled:
            if self._header:
                self._form = self._borne_out(self._form, cells)
            yield self._point(self._form, cells)
        else:
            yield from self._settle(cells)

    def _as_header(self, cells: list[str], is_spaced: bool) -> Form | None:
        """A sensor that restarts sends its header again, but its chatter must not stop the rest."""
        try:
            return self._forms.of_header(cells, is_spaced)
        except ValueError:
            if self._last is None or self._forms.names_a_channel(cells, self._form):
                raise
            return None

    def _borne_out(self, form: Form, cells: list[str]) -> Form:
        """A header's first column holds the ids, whatever its name, if it turns out to be words."""
        form.read(cells)
        is_open = form.id is None and self._forms.options.id_column is None
        if is_open and is_word(cells[0]) and not is_time(cells[0]):
            form = replace(form, id=0)
        header, self._header = self._header, []
        ids = "no ids" if form.id is None else f"ids in {header[form.id]!r}"
        self._report(f"Reading {listing([header[index] for index in form.values])}, with {ids}.")
        return form

    def _settle(self, cells: list[str]) -> Iterator[Point | End]:
        """Who joins a running sensor gets half a line first, and that must not set the form."""
        form = self._forms.of_point(cells)
        form.read(cells)
        if self._form is not None and form != self._form:
            if self._rival is None or self._rival[0] != form:
                self._rival = form, cells
                raise GarbledError(f"found {len(cells)} field(s), unlike the first point")
            self._report("The first point was the garbled one: that line is read in its place.")
            yield End(self._last or "", void=True)
            self._is_running, self._last = False, None
            yield self._point(*self._rival)
        self._form, self._is_settled = form, self._form is not None
        yield self._point(form, cells)

    def _point(self, form: Form, cells: list[str]) -> Point:
        name, values = form.read(cells)
        if name is None:
            name, self._is_running = str(self._n_ended), True
        elif self._last is not None and self._n_rising is not None:
            rises = (name + self._last).isdecimal() and float(name) > float(self._last)
            is_guess = self._forms.options.id_column is None and not form.is_named
            self._n_rising = self._n_rising + 1 if rises and is_guess else None
            if self._n_rising == 50:
                self._report(f"So far {_RISING}.")
        self._last = name
        return Point(name, values)


def _split(line: str) -> list[str]:
    """Fields lie between semicolons, or else commas, tabs or spaces. A stamp may hold a space."""
    line = line.removesuffix(";").replace('"', "")
    if ";" in line or (re.search(r"[,\t]", line) and re.search(r"[A-Za-z)] [A-Za-z(\[]", line)):
        return [cell.strip() for cell in re.split(";" if ";" in line else r"[,\t]", line)]
    cells: list[str] = []
    for cell in _SEPARATOR.split(line):
        if cells and cell and is_time(cells[-1]) and (":" in cell or cell.upper() in ("AM", "PM")):
            cell = f"{cells.pop()} {cell}"
        cells.append(cell)
    return cells
