"""Weka's ARFF: numeric attributes as points, or one relational attribute as channels."""

import re
from dataclasses import dataclass, replace

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.tables.cells import Notation, check_declared, parse_ids, parse_labels
from teaser_torch.io.padding import stack_series
from teaser_torch.io.records import ReadError, ReadOptions, SeriesFile, locate
from teaser_torch.io.text import Line

QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
ATTRIBUTE = re.compile(rf"@attribute\s+({QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
CELL = re.compile(rf"""\s*+({QUOTED}|(?!['"])[^,]*+)\s*+,""")
NUMERIC = ("numeric", "real", "integer")


@dataclass(frozen=True)
class Attribute:
    """A column. `length` counts the attributes inside a relational one."""

    name: str
    kind: str
    classes: tuple[str, ...] = ()
    length: int = 0

    @property
    def holds_points(self) -> bool:
        return self.kind == "relational" or (
            self.kind in NUMERIC and not names.is_bookkeeping(self.name)
        )


def read_arff(head: list[Line], body: list[Line], options: ReadOptions) -> SeriesFile:
    attributes = _read_attributes(head)
    label, id_ = _find_label_and_id(attributes, options)
    points = [i for i, a in enumerate(attributes) if a.holds_points and i not in (label, id_)]
    relational = [index for index in points if attributes[index].kind == "relational"]
    if relational and len(points) > 1:
        raise ReadError("a relational attribute must be the only one that holds points")

    series, labels, ids = [], [], []
    for line in body:
        cells = _split_row(line, len(attributes))
        if relational:
            series.append(_channels(cells[points[0]], attributes[points[0]].length, line.number))
        else:
            series.append([Notation().parse([cells[index] for index in points], line.number)])
        labels.append("" if label is None else cells[label].strip())
        ids.append("" if id_ is None else cells[id_].strip())

    lines = [line.number for line in body]
    contents = SeriesFile(stack_series(series, lines))
    if label is not None and options.labelled is not False:
        check_declared(labels, lines, attributes[label].classes)
        contents = replace(contents, labels=parse_labels(labels, lines))
    return contents if id_ is None else replace(contents, ids=parse_ids(ids, lines))


def _read_attributes(head: list[Line]) -> list[Attribute]:
    attributes: list[Attribute] = []
    for line in head:
        if line.text.lower().startswith("@attribute"):
            attributes.append(_read_attribute(line))
        elif line.text.lower().startswith("@end"):
            opened = [i for i, a in enumerate(attributes) if a.kind == "relational"]
            if not opened:
                raise ReadError("@end without a relational attribute", line.number)
            relation, *inner = attributes[opened[-1] :]
            attributes[opened[-1] :] = [replace(relation, length=len(inner))]
    if not attributes:
        raise ReadError("the header has no @attribute")
    return attributes


def _read_attribute(line: Line) -> Attribute:
    if not (match := ATTRIBUTE.fullmatch(line.text)):
        raise ReadError("an @attribute needs a name and a type", line.number)
    name, kind = _unquote(match[1]), match[2]
    if kind.startswith("{"):
        classes = _split_cells(kind[1:].rpartition("}")[0], line.number)
        return Attribute(name, "nominal", tuple(classes))
    kind = kind.split()[0].lower()
    if kind not in (*NUMERIC, "string", "date", "relational"):
        raise ReadError("the attribute's type is not one of ARFF's", line.number)
    return Attribute(name, kind)


def _find_label_and_id(
    attributes: list[Attribute], options: ReadOptions
) -> tuple[int | None, int | None]:
    """The label is the attribute named like one, else the last that is nominal or a string."""
    header = [attribute.name for attribute in attributes]
    label = locate(header, len(header), "label_column", options.label_column)
    id_ = locate(header, len(header), "id_column", options.id_column)
    if id_ is None:
        ids = (i for i, name in enumerate(header) if names.matches(names.SERIES_ID, name))
        id_ = next((i for i in ids if i != label and attributes[i].kind != "relational"), None)
    if label is None:
        named = [i for i, name in enumerate(header) if names.matches(names.LABEL, name)]
        words = [i for i, a in enumerate(attributes) if a.kind in ("nominal", "string")]
        last = [len(header) - 1] if options.labelled or header[-1].lower() == "y" else []
        label = max((i for i in named or words or last if i != id_), default=None)
    return label, id_


def _split_row(line: Line, expected: int) -> list[str]:
    if line.text.startswith("{"):
        raise ReadError("sparse ARFF is not supported; save the file in dense form", line.number)
    cells = _split_cells(line.text, line.number)
    if len(cells) != expected:
        raise ReadError(f"{len(cells)} values, but the header declares {expected}", line.number)
    return cells


def _split_cells(text: str, line: int) -> list[str]:
    """Split at commas outside quotes; the plain stretch before the first quote is done at once."""
    quote = re.search("['\"]", text)
    if quote is None:
        return text.split(",")
    position = text.rfind(",", 0, quote.start()) + 1
    cells = text[:position].split(",")[:-1]
    text += ","
    while position < len(text):
        if not (match := CELL.match(text, position)):
            raise ReadError("the quotes do not match", line)
        cells.append(_unquote(match[1]))
        position = match.end()
    return cells


def _unquote(text: str) -> str:
    if not re.fullmatch(QUOTED, text):
        return text
    return re.sub(r"\\(.)", lambda escape: "\n" if escape[1] == "n" else escape[1], text[1:-1])


def _channels(cell: str, length: int, line: int) -> list[np.ndarray]:
    channels = [Notation().parse(text.split(","), line) for text in cell.strip().split("\n")]
    for found in {len(channel) for channel in channels} - {length}:
        raise ReadError(f"a channel has {found} points, but the header declares {length}", line)
    return channels
