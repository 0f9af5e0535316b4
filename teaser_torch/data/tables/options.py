"""What is known of a table from outside it: the user's options, and where it comes from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from teaser_torch.data.channels import Names, listing, without_number
from teaser_torch.data.checks import ReadError, check_number
from teaser_torch.data.timing.clocks import SECONDS_IN

ROWS = ("series", "points", "channels")
SERIES_PER = ("file", "id", "block", "run", "bout", "folder")


@dataclass
class ReadOptions:
    """Settings for an ambiguous file, as described in `load_series`. None asks the file."""

    labelled: bool | None = None
    label_column: str | None = None
    id_column: str | Sequence[str] | None = None
    time_column: str | Sequence[str] | None = None
    label_file: str | None = None
    header: bool | None = None
    encoding: str | None = None
    decimal: str | None = None
    channels: str | Sequence[str] | None = None
    rows: str | None = None
    series_per: str | None = None
    channel_column: str | None = None
    group_column: str | None = None
    skip_lines: int | None = None
    sheet: str | None = None
    variable: str | None = None
    rate: float | None = None
    time_unit: str | None = None
    event_column: str | Sequence[str] | None = None
    group_file: str | None = None

    @staticmethod
    def among(settings: object) -> "ReadOptions":
        """The options that are attributes of another object, such as a command's arguments."""
        names = (one.name for one in fields(ReadOptions))
        return ReadOptions(**{name: getattr(settings, name, None) for name in names})

    def check(self) -> None:
        switch = (True, False)
        choices: dict[str, tuple[Any, ...]] = {"labelled": switch, "header": switch}
        choices |= {"decimal": (".", ","), "rows": ROWS, "series_per": SERIES_PER}
        choices["time_unit"] = tuple(SECONDS_IN)
        for name, allowed in choices.items():
            if (value := getattr(self, name)) not in (None, *allowed):
                raise ValueError(f"{name}={value!r} must be {' or '.join(map(repr, allowed))}")
        if not isinstance(self.skip_lines or 0, int) or (self.skip_lines or 0) < 0:
            raise ValueError(f"skip_lines={self.skip_lines!r} must be a count of lines")
        if self.rate is not None:
            check_number("rate", self.rate)
        if self.series_per and self.rows == "series":
            raise ValueError("series_per= divides rows of points, so it contradicts rows='series'")


@dataclass(frozen=True)
class Context:
    """What is known about a file from outside it, which is evidence for its layout.

    Attributes:
        in_folder: It lies in a folder of recordings.
        is_shard: It is one of several files that are each read as if alone, and then joined.
        labels_apart: A label file or a sub-folder gives its labels.
        predicting: Nobody will read its labels.
        n_channels: That of the model or the training set which it must match.
        channel_names: Likewise.
        layout: How the model's training file was read, as `SeriesFile.remembered` has it.
        is_continuous: It holds long recordings, which no change of a label divides.
        ignored: Files in the folder that hold events, not points.
        lazy_from: A set of so many bytes stays on disk, where its format allows that.
        is_frame: It is a DataFrame, whose caller has chosen its columns and can set no option.
        is_stream: More rows will come, and must be read alike.
    """

    in_folder: bool = False
    is_shard: bool = False
    labels_apart: bool = False
    predicting: bool = False
    n_channels: int | None = None
    channel_names: Names | None = None
    layout: dict[str, Any] | None = None
    is_continuous: bool = False
    ignored: frozenset[Path] = frozenset()
    lazy_from: int | None = None
    is_frame: bool = False
    is_stream: bool = False

    def lazy_path(self, path: Path | None) -> Path | None:
        """The path by which to open a file again, if its series may stay in it."""
        return path.absolute() if path and self.lazy_from is not None else None


def unclear(doubt: str, readings: dict[str, str], line: int | None = None) -> ReadError:
    """The refusal of a file that can be read in several ways, each with its option."""
    choices = ", or ".join(f"{reading} (set {option})" for reading, option in readings.items())
    return ReadError(f"{doubt}, so it could be {choices}", line)


def listed(option: Any, header: Sequence[str] = ()) -> list[str]:
    """An option's columns, from a list or from text such as "x,z"."""
    if option is None:
        return []
    if isinstance(option, str | int):
        return [str(option)] if option in header else str(option).split(",")
    return [str(item) for item in option]


def locate(header: Sequence[str], width: int, option: str, wanted: object) -> int | None:
    """The column that an option gives by name, or else by position. "none" gives no column."""
    if wanted is None:
        return None
    wanted = str(wanted).strip()
    found = [index for index, name in enumerate(header) if name == wanted]
    found = found or [index for index, name in enumerate(header) if name.lower() == wanted.lower()]
    found = found or [index for index, name in enumerate(header) if without_number(name) == wanted]
    if len(found) > 1:
        raise ReadError(f"{option}={wanted!r} matches {len(found)} columns; give a position")
    if found or wanted == "none":
        return found[0] if found else None
    if re.fullmatch(r"-?[0-9]{1,9}", wanted) and -width <= int(wanted) < width:
        return int(wanted) % width if header else int(wanted)
    known = f"the columns are {listing(header)}" if header else "there is no header"
    raise ReadError(f"{option}={wanted!r} is not a column or a position below {width}; {known}")
