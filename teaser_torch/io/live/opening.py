"""The form that best explains a sensor's first lines, any of which may be garbled or a log's."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.numbers import is_number, number_in
from teaser_torch.io.live.forms import Form, Forms, GarbledError, Header, is_time

_HEADER_WORTH = 3  # lines


class Line(NamedTuple):
    number: int
    cells: list[str]


@dataclass(frozen=True)
class Choice:
    """A form and the lines that fit it. It has no form if its header lacks a channel."""

    form: Form | None
    lines: list[Line]
    header: Header | None = None

    @property
    def merit(self) -> tuple[int, ...]:
        """Its lines. Of equals, the one with the better header, and then the earlier, is best."""
        header, form = self.header, self.form
        if header is None:
            return len(self.lines), 0, 0, 0, -self.lines[0].number
        worth = len(self.lines) + _HEADER_WORTH * (form is not None)
        has_times = bool(form and form.times)
        return worth, 1 + header.is_whole, form is not None, has_times, header.number


def choose(forms: Forms, headers: Sequence[Header], lines: Sequence[Line]) -> Choice | None:
    choices = [*_by_headers(forms, headers, lines), *_without_header(forms, lines)]
    return max(choices, key=lambda choice: choice.merit, default=None)


def _by_headers(forms: Forms, headers: Sequence[Header], lines: Sequence[Line]) -> Iterator[Choice]:
    for header in headers:
        every = [one for one in lines if header.fits(one.cells)]
        fitting = [one for one in every if one.number > header.number]
        is_late = len(fitting) < len(every) and not header.is_whole
        if not fitting or is_late or not (header.form or header.fault):
            continue
        form = header.form and forms.borne_out(header.form, fitting[-1].cells)
        fitting = [one for one in fitting if form is None or form.fits(one.cells)]
        if fitting and (header.is_whole or _keeps_its_word(header, fitting)):
            yield Choice(form, fitting, header)


def _keeps_its_word(header: Header, lines: list[Line]) -> bool:
    """Whether what a header calls a time rises, and what it calls an id is no time."""
    form = header.form
    if form and form.ids:
        return not any(is_time(cell := line.cells[form.ids[0]]) and ":" in cell for line in lines)
    for index, name in enumerate(header.cells):
        cells = [line.cells[index] for line in lines]
        is_clock = index in form.times[:1] if form else names.matches(names.TIME, name)
        if is_clock and all(map(is_number, cells)):
            steps = np.diff(list(map(number_in, cells)))
            may_stand = names.matches(names.TIME, name) or len(steps) < 2
            if (steps < 0).sum() > len(steps) // 6 or not (steps.any() or may_stand):
                return False
    return True


def _without_header(forms: Forms, lines: Sequence[Line]) -> Iterator[Choice]:
    agreeing: dict[Form, list[Line]] = {}
    for line in lines:
        with suppress(GarbledError):
            agreeing.setdefault(forms.of_point(line.cells), []).append(line)
    return (Choice(form, fitting) for form, fitting in agreeing.items())
