"""What `.ts` and ARFF share: a header of `@` tags, comments, and rows after `@data`."""

import re

from teaser_torch.data.channels import excerpt
from teaser_torch.io.formats.arff import read_arff
from teaser_torch.io.formats.ts import read_ts
from teaser_torch.io.records import ReadError, ReadOptions, SeriesFile
from teaser_torch.io.text import Line

ARFF_TAG = re.compile(r"@(relation|attribute)\s", re.IGNORECASE)
TS_TAG = re.compile(
    r"@data$|@(problemname|timestamps|missing|univariate|dimensions?|equallength|serieslength"
    r"|classlabel|targetlabel)\s",
    re.IGNORECASE,
)


def is_tagged(lines: list[Line]) -> bool:
    texts = (line.text.strip() for line in lines if "@" in line.text)
    return any(ARFF_TAG.match(text) or TS_TAG.match(text) for text in texts)


def read_tagged(lines: list[Line], options: ReadOptions) -> SeriesFile:
    lines = [Line(line.number, line.text.strip()) for line in lines]
    lines = [line for line in lines if not line.text.startswith(("#", "%"))]
    start = next((i for i, line in enumerate(lines) if not line.text.startswith("@")), len(lines))
    head, body = lines[:start], lines[start:]
    if not body:
        raise ReadError("the file ends after its header; it holds no series")
    if any(line.text.lower() == "@data" for line in body):
        raise ReadError(f"{excerpt(body[0].text)} is neither a tag nor a comment", body[0].number)
    read = read_arff if any(ARFF_TAG.match(line.text) for line in head) else read_ts
    return read(head, body, options)
