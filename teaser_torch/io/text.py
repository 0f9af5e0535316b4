"""From bytes to numbered lines, whichever program saved them."""

import codecs
import re
import unicodedata
from dataclasses import dataclass
from typing import Any, NamedTuple

from teaser_torch.data.channels import excerpt
from teaser_torch.data.user_warnings import warn
from teaser_torch.io.records import ReadError

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
CONTROL_CHARACTERS = [chr(code) for code in range(32) if chr(code) not in "\t\n\f\r"]
# What other scripts look like when they are read as Windows-1252.
NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[^\x00-\x7fÀ-ÿŒœŠšŽž°µ€£\u2013\u2019]")


class Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True)
class Text:
    """The lines of a file that are not blank, and what its format says about them."""

    lines: list[Line]
    code_page_assumed: bool
    delimiter: str | None = None
    has_header: bool = False


def read_text(data: bytes, encoding: str | None) -> Text:
    """Decode a file: as marked, else as asked, else as UTF-8, else as Windows-1252."""
    encoding = _marked_encoding(data) or encoding or _unmarked_utf16(data)
    try:
        return Text(_split_lines(data.decode(encoding or "utf-8")), code_page_assumed=False)
    except LookupError:
        raise ReadError(f"encoding={encoding!r} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        if encoding:
            line = data.count(b"\n", 0, error.start) + 1
            raise ReadError(f"not valid {encoding}: damaged, or set encoding=", line) from None
    return Text(_split_lines(data.decode("cp1252", "replace")), code_page_assumed=True)


def check_assumed_code_page(results: list[Any], name: str) -> None:
    """Speak up where the result depends on the code page: in labels and ids beyond ASCII."""
    columns = [column for column in results if column is not None]
    words = sorted({str(word) for column in columns for word in column if not str(word).isascii()})
    remedy = "name its code page, such as encoding='cp1252' or encoding='cp1251'"
    for word in filter(NOT_WESTERN.search, words):
        raise ReadError(f"the file is not UTF-8, and {excerpt(word)} looks misread; {remedy}")
    if words:
        reading = f"{name} is not UTF-8 and was read as Windows-1252, giving {excerpt(words[0])}"
        warn(f"{reading}; to be sure, {remedy}")


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits in UTF-16 have a zero in every other byte."""
    head = data[:4096]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return None


def _split_lines(text: str) -> list[Line]:
    text = text.removesuffix("\x1a").replace("\ufeff", "").replace("\u200b", "")
    text = unicodedata.normalize("NFC", text)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    for character in CONTROL_CHARACTERS:
        if (position := text.find(character)) >= 0:
            cause = f"binary data ({character!r}); it is in none of the formats that can be read"
            raise ReadError(cause, text.count("\n", 0, position) + 1)
    lines = [Line(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines:
        raise ReadError("the file is empty")
    return lines
