"""From lines of delimited text to rows of cells, in one spelling whatever the delimiter."""

import csv
import re
from collections.abc import Iterator
from functools import cache

from teaser_torch.data.numbers import is_number
from teaser_torch.data.tables.cells import GROUPED, Notation, is_word
from teaser_torch.io.records import ReadError
from teaser_torch.io.text import Line

# A row stays one string, its cells joined by a character that no text file holds: a list of
# cells would take six times the memory.
JOINT = "\0"
DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
COMMA_NUMBER = re.compile(r"(?:^|\0) *([-+\u2212]?\d*,\d+(?:[eE][-+]?\d+)?) *(?=\0|$)")
QUOTED = re.compile(r'"[^"]*"')


def split_rows(
    lines: list[Line], decimal: str | None, delimiter: str | None = None
) -> tuple[list[Line], Notation, str]:
    """The rows that hold anything, without trailing empty cells, their notation and delimiter."""
    if declared := DECLARATION.fullmatch(lines[0].text.strip(" ")):
        delimiter, lines = declared[1], lines[1:]
    elif delimiter is None:
        lines = _without_terminators(lines)
        delimiter = _find_delimiter(lines, decimal)
    rows = rows_of(lines, delimiter)
    if not rows:
        raise ReadError("the file holds no series")
    margin = min(len(row.text) - len(row.text.lstrip(JOINT)) for row in rows)
    if margin:
        rows = [Line(row.number, row.text[margin:]) for row in rows]
    notation = Notation(decimal or _find_decimal(rows, delimiter), thousands=bool(decimal))
    return rows, notation, delimiter


def rows_of(lines: list[Line], delimiter: str) -> list[Line]:
    return [row for row in _rows(lines, delimiter) if row.text]


def split_labels(lines: list[Line], delimiter: str | None) -> list[Line]:
    """The rows of a table of labels, which may hold no number. Titles above it are left out."""
    last = lines[len(lines) // 2 :]
    shared = (
        m for m in "\t;|, " if all(m in QUOTED.sub("", line.text.strip(" ")) for line in last)
    )
    rows = split_rows(lines, ".", delimiter or next(shared, "\t"))[0]
    is_title = [JOINT not in row.text for row in rows]
    return rows[is_title.index(False) :] if sum(is_title) < len(rows) / 2 else rows


def cells_of(row: Line) -> list[str]:
    return [cell.strip() for cell in row.text.split(JOINT)]


def _without_terminators(lines: list[Line]) -> list[Line]:
    """Some loggers end each row of commas with a semicolon, which then sets nothing apart."""
    sample = [line.text.strip() for line in lines[len(lines) // 2 :][:50]]
    rests = [text.rstrip(";") for text in sample]
    if rests == sample or any(";" in text for text in rests):
        return lines
    if all(COMMA_NUMBER.fullmatch(text) or not text for text in rests):
        return lines
    return [Line(line.number, line.text.rstrip().rstrip(";")) for line in lines]


def _find_delimiter(lines: list[Line], decimal: str | None) -> str:
    """The delimiter that sets most numbers apart in a sample; spaces cannot outdo tabs or `;`."""
    texts = [line.text[:2000] for line in lines[:: len(lines) // 50 + 1]]
    sample = [QUOTED.sub(lambda cell: "x" if is_word(cell[0][1:-1]) else "0", t) for t in texts]

    @cache
    def count_numbers(delimiter: str) -> int:
        rows = [text.split(delimiter) for text in sample if delimiter in text.strip(" ")]
        return sum(not is_word(cell.strip()) for row in rows for cell in row if cell.strip())

    if decimal == "," and all(is_number(text.strip()) for text in texts[len(texts) // 2 :]):
        return ";"  # a single column
    best = max("\t;|,", key=lambda mark: (count_numbers(mark), mark in sample[-1]))
    if best == "," or not count_numbers(best):
        best = max((best, " "), key=count_numbers)
    if not count_numbers(best) and not any(best in text for text in sample[len(sample) // 2 :]):
        return "\t"  # a single column, whose name may hold any mark
    return best


def _find_decimal(rows: list[Line], delimiter: str) -> str:
    """A comma if some number has one; `1,234` proves that only in a file with semicolons."""
    numbers = (cell for row in rows if "," in row.text for cell in COMMA_NUMBER.findall(row.text))
    proven = any(delimiter == ";" or not GROUPED["."].fullmatch(cell) for cell in numbers)
    return "," if proven else "."


def _rows(lines: list[Line], delimiter: str) -> Iterator[Line]:
    remaining = iter(lines)
    for line in remaining:
        if '"' in line.text:
            text = JOINT.join(_quoted_cells(line, remaining, delimiter))
        elif delimiter == " ":
            text = JOINT.join(line.text.split())
        else:
            text = line.text.replace(delimiter, JOINT)
        yield Line(line.number, text.rstrip(JOINT + " \t\xa0"))


def _quoted_cells(line: Line, following: Iterator[Line], delimiter: str) -> list[str]:
    """Split a row that has quotes, taking further lines while a quoted cell is open."""

    def texts() -> Iterator[str]:
        yield line.text.strip(" ") + "\n"
        for continuation in following:
            yield continuation.text + "\n"
        raise ReadError("a quote is never closed", line.number)

    try:
        cells = next(csv.reader(texts(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ReadError(f"the quotes do not match ({error})", line.number) from None
    for cell in cells:
        if "\n" in cell and any(map(is_number, cell.split(delimiter)[1:-1])):
            raise ReadError("a quote is not closed on its line", line.number)
    return cells
