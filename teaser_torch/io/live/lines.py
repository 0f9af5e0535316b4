"""Lines from a live sensor as points, whatever is garbled on the way."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from teaser_torch.data.channels import Names, excerpt, listing, shares_a_name
from teaser_torch.data.timing.clocks import Clock
from teaser_torch.io.live.forms import Form, Forms, GarbledError, Header, is_time
from teaser_torch.io.live.opening import Choice, Line, choose
from teaser_torch.io.records import Context, ReadOptions

EVERY_REPORT = 20  # so many garbled lines are reported one by one, and then each thousandth
RECENT = 500  # lines, of which most must be usable
_CERTAIN = 8  # lines that fit a form, after which it stays
_LONGEST_OPENING = 64  # lines that are kept until then
_NEW_FORM = 3  # lines in a row that fit a later header and not the form so far
_SEPARATOR = re.compile(r"\s*[,\t]\s*|\s+")
_RISING = "each line begins with a new, higher number; if that is a time, set --time-column 0"


class Point(NamedTuple):
    """The next point of a series: a value for each channel in the model's order, and any time."""

    series: str
    values: np.ndarray
    clock: Clock | None = None


class End(NamedTuple):
    """A series has ended. It is `void` if its first points turned out to be garbled lines."""

    series: str
    void: bool = False


Arrivals = Iterator[Point | End]


class LiveLines:
    """Reads one point from each line, and never waits for a later line to give it.

    Until a few lines agree, the form is the one that best explains all so far, with or without a
    header. If it changes, the points given are voided and the lines read again. After that, a line
    of another form is skipped, and `report` is told.

    Args:
        layout: how the model's training file was read.
    """

    def __init__(
        self,
        n_channels: int,
        channel_names: Names | None,
        report: Callable[[str], None],
        options: ReadOptions | None = None,
        layout: dict[str, Any] | None = None,
    ) -> None:
        options = options or ReadOptions()
        context = Context(
            labels_apart=True,
            n_channels=n_channels,
            channel_names=channel_names,
            layout=layout,
            is_stream=True,
        )
        self._forms, self._report = Forms(n_channels, options, context), report
        self._unit = options.time_unit or (layout and layout["options"].get("time_unit")) or None
        self._form: Form | None = None
        self._choice: Choice | None = None
        self._is_opening = True
        self._own_header: list[str] = []
        self._headers: list[Header] = []  # those that are not yet adopted or skipped
        self._lines: list[Line] = []  # likewise
        self._last: str | None = None
        self._is_running = False
        self._n_ended = self._n_garbled = self._n_points = 0
        self._n_rising: int | None = 0  # ids in a row that only rose, until one does not
        self._skipped: deque[int] = deque(maxlen=RECENT // 2 + 1)
        self._first_fault = ""

    def read(self, lines: Iterable[str]) -> Arrivals:
        """Points and ends as they arrive. Series without ids are numbered from 0.

        The end of the input yields nothing: it is for the caller to end what still runs.

        Raises:
            ValueError: A header lacks a channel, or most lines are of no usable form.
        """
        for number, text in enumerate(lines, 1):
            yield from self._read_line(number, text.strip("\ufeff\0 \t\r\n"))
        if self._choice is None:
            for header in self._headers:
                _refuse_any_fault(header)
        self._close()
        if self._n_garbled and self._last is None:
            raise ValueError(f"Standard input holds no point; {self._first_fault}")
        if self._n_garbled > max(self._n_points, EVERY_REPORT):
            raise ValueError(
                f"Standard input had {self._n_garbled:,} lines that were skipped, and only "
                f"{self._n_points:,} points; {self._first_fault}"
            )
        if (self._n_rising or 0) >= 5:
            raise ValueError(f"Standard input gave each series one point: {_RISING}")
        if self._n_garbled > 1:
            self._report(f"Skipped {self._n_garbled:,} lines in all.")

    def _read_line(self, number: int, text: str) -> Arrivals:
        line, apart = Line(number, _split(text)), _split(text, joins_stamps=False)
        widths = {len(self._own_header), *(len(header.cells) for header in self._headers)}
        if len(apart) in widths and len(line.cells) not in widths:  # as under `Date,Time,x`
            line = Line(number, apart)
        rest = list(filter(None, line.cells[:-1]))
        titles = _split(text.lstrip("# ")) if text.startswith("#") else line.cells
        if not text:
            if self._is_running:
                self._close()
                yield End(str(self._n_ended))
                self._n_ended, self._is_running = self._n_ended + 1, False
        elif line.cells[-1] == "end" and len(rest) in (1, 2) and self._form and self._form.ids:
            if not self._is_opening or min(rest, key=is_time) in self._names_so_far():
                self._close(keeps_headers=True)
                self._n_rising = None
                yield End(min(rest, key=is_time))
        elif text == ";":
            self._skip(number, "it holds no field")
        elif header := self._forms.of_header(number, titles, not re.search(r"[,;\t]", text)):
            self._headers.append(header)
        elif self._is_opening:
            yield from self._open(line)
        else:
            yield from self._go_on(line)
        if len(self._headers) > _LONGEST_OPENING:
            self._skip_header(self._headers.pop(self._headers[0].form is not None))

    def _open(self, line: Line) -> Arrivals:
        """Who joins a running sensor gets half a line first, and that must not set the form."""
        self._lines.append(line)
        before, choice = self._choice, choose(self._forms, self._headers, self._lines)
        if choice is not None:
            new = choice.lines[len(before.lines) if before else 0 :]
            if before and (choice.form != before.form or choice.lines[0] != before.lines[0]):
                yield from (End(name, void=True) for name in self._names_so_far())
                if before.form is not None and before.lines[0] not in choice.lines:
                    self._report("The first point was the garbled one: later lines replace it.")
                self._is_running, self._last, self._n_points, new = False, None, 0, choice.lines
            self._choice, self._form = choice, choice.form
            yield from (self._point(choice.form, one.cells) for one in new if choice.form)
        is_over = len(self._lines) > _LONGEST_OPENING
        is_whole = choice and choice.header and choice.header.is_whole
        if choice and (is_over or is_whole or len(choice.lines) >= _CERTAIN):
            self._close()
        elif is_over:
            self._skip_line(self._lines.pop(0))

    def _names_so_far(self) -> list[str]:
        if not (self._choice and self._choice.form):
            return []
        found = (self._choice.form.read(line.cells)[0] for line in self._choice.lines)
        return [name or str(self._n_ended) for name in dict.fromkeys(found)]

    def _close(self, keeps_headers: bool = False) -> None:
        """The form is settled, and whatever waited and does not fit it is skipped."""
        if self._is_opening and (choice := self._choice) is not None:
            self._is_opening, first = False, choice.lines[0]
            self._lines = [line for line in self._lines if line not in choice.lines]
            if choice.header is not None:
                _refuse_any_fault(choice.header)
                self._tell_of_header()
            plain = (h for h in self._headers[::-1] if h.form is None and not h.fault)
            above = (one for one in plain if one.number < first.number and one.fits(first.cells))
            own = choice.header or next(above, None)
            self._own_header = own.cells if own else []
        elif keeps_headers:
            return
        waiting: list[Header | Line] = [*self._headers, *self._lines]
        waiting.sort(key=lambda one: one.number)
        self._headers, self._lines = [], []
        for one in waiting:
            if isinstance(one, Line):
                self._skip_line(one)
            else:
                self._skip_header(one)

    def _go_on(self, line: Line) -> Arrivals:
        """A sensor that restarts sends its header again, but its chatter must not pass for one."""
        assert self._form is not None
        for header in [one for one in self._headers[::-1] if one.fits(line.cells)]:
            if self._form.header and shares_a_name(header.cells, self._forms.context.channel_names):
                _refuse_any_fault(header)
            if header.form is None:
                continue
            is_sure = header.is_whole or set(header.cells) == set(self._own_header)
            fitting = [one for one in self._lines if header.fits(one.cells)]
            if is_sure or (len(fitting) + 1 >= _NEW_FORM and not self._form.fits(line.cells)):
                self._form = self._forms.borne_out(header.form, line.cells)
                self._own_header = header.cells
                fitting = [one for one in fitting if self._form.fits(one.cells)]
                self._lines = [one for one in self._lines if one not in fitting]
                self._tell_of_header()
                yield from (self._point(self._form, one.cells) for one in fitting)
                break
        try:
            point = self._point(self._form, line.cells)
        except GarbledError:
            self._lines.append(line)
            if not self._headers or len(self._lines) > _CERTAIN:
                self._close()
        else:
            if self._headers or self._lines:
                self._close()
            yield point

    def _tell_of_header(self) -> None:
        form = self._form
        assert form is not None
        ids = f"ids in {listing([form.header[i] for i in form.ids])}" if form.ids else "no ids"
        self._report(f"Reading {listing([form.header[i] for i in form.values])}, with {ids}.")
        for doubt in form.doubts:
            self._report(f"Standard input is {doubt}.")

    def _skip_header(self, header: Header) -> None:
        if header.cells != self._own_header:
            self._skip(header.number, f"{excerpt(','.join(header.cells))} is no point")

    def _skip_line(self, line: Line) -> None:
        try:
            (self._form or self._forms.of_point(line.cells)).read(line.cells)
            self._skip(line.number, "it came before the header")
        except GarbledError as fault:
            self._skip(line.number, str(fault))

    def _point(self, form: Form, cells: list[str]) -> Point:
        name, values = form.read(cells)
        if name is None:
            name, self._is_running = str(self._n_ended), True
        elif self._last is not None and self._n_rising is not None:
            rises = (name + self._last).isdecimal() and float(name) > float(self._last)
            is_guess = self._forms.options.id_column is None and not form.header
            self._n_rising = self._n_rising + 1 if rises and is_guess else None
            if self._n_rising == 50:
                self._report(f"So far {_RISING}.")
        self._last, self._n_points = name, self._n_points + 1
        clock = form.clock(cells, self._unit)
        if clock is None and form.times and self._n_points == _CERTAIN:
            time = excerpt(cells[form.times[0]])
            self._report(f"Times such as {time} cannot be read, so the rate is not checked.")
        return Point(name, values, clock)

    def _skip(self, number: int, cause: str) -> None:
        fault = f"line {number}: {cause}"
        self._n_garbled += 1
        self._first_fault = self._first_fault or fault
        self._skipped.append(number)
        if len(self._skipped) > RECENT / 2 and number - self._skipped[0] < RECENT:
            most = "Most lines of standard input are being skipped"
            raise ValueError(f"{most}, the last being {fault}")
        if self._n_garbled <= EVERY_REPORT:
            self._report(f"Skipped {fault}.")
        elif self._n_garbled % 1000 == 0:
            self._report(f"Skipped {self._n_garbled:,} lines so far, the last being {fault}.")


def _refuse_any_fault(header: Header) -> None:
    if header.fault:
        raise ValueError(f"Standard input, line {header.number}: {header.fault}")


def _split(line: str, joins_stamps: bool = True) -> list[str]:
    """Fields lie between semicolons, or else commas, tabs or spaces. A stamp may hold a space."""
    line = line.removesuffix(";").replace('"', "")
    if ";" in line or (re.search(r"[,\t]", line) and re.search(r"[A-Za-z)] [A-Za-z(\[]", line)):
        return [cell.strip() for cell in re.split(";" if ";" in line else r"[,\t]", line)]
    if not joins_stamps:
        has_marks = re.search(r"[,\t]", line)
        return re.split(r"\s*[,\t]\s*" if has_marks else r"\s+(?![AaPp][Mm]\b)", line)
    cells: list[str] = []
    for cell in _SEPARATOR.split(line):
        if cells and cell and is_time(cells[-1]) and (":" in cell or cell.upper() in ("AM", "PM")):
            cell = f"{cells.pop()} {cell}"
        cells.append(cell)
    return cells
