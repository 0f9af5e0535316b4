"""What the name of a column says about its role."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from teaser_torch.data.files.records import ReadError, excerpt

LABEL = re.compile(r"(class_?)?labels?|class(es|_?(id|name|val|value))?|targets?")
SERIES_ID = re.compile(r"ids?|(time_?)?(series|instance|case|sequence)(_?id)?")
OTHER_ID = re.compile(r"\w+_id|id_\w+|name|file(_?name)?|subject|patient|user|uuid|trial")
INDEX = re.compile(r"|unnamed_\d+(_\d+)?|index|idx|level_0|row(_?(id|number))?")
TIME = re.compile(r"t|time(_?(stamp|step|point|index|idx|id|s|ms|sec))?s?|step|date(_?time)?")
# Times when no other column is; otherwise perhaps a temperature, or a count of steps.
TIME_OR_CHANNEL = re.compile(r"t|step")
CHANNEL = re.compile(r"channel(_id)?|dim(ension)?(_id)?|variable|axis")


def matches(pattern: re.Pattern[str], name: str) -> bool:
    """Match a name whatever its case, punctuation and unit: `Time (s)`, `seriesID`."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", re.sub(r"(?<=\w) ?[(\[].*", "", name[:100]))
    return pattern.fullmatch("_".join(re.findall(r"[^\W_]+", name.lower()))) is not None


def is_role(name: str) -> bool:
    """Whether a name is a usual one for labels, ids or times."""
    return any(matches(pattern, name) for pattern in (LABEL, SERIES_ID, TIME))


def is_bookkeeping(name: str) -> bool:
    """Whether a name marks a column that never holds points."""
    return is_role(name) or matches(OTHER_ID, name) or matches(INDEX, name)


def numbered_columns(header: Sequence[str]) -> set[int]:
    """The columns whose names differ only in a number, such as t0, t1, t2, if most are such."""
    shapes = {
        index: re.sub(r"-?\d[-\d.,:/ ]*", "0", name.lower())
        for index, name in enumerate(header)
        if not is_bookkeeping(name)
    }
    for shape, count in Counter(s for s in shapes.values() if "0" in s).most_common(1):
        if count >= max(2, len(shapes) / 2):
            return {index for index in shapes if shapes[index] == shape}
    return set()


def time_order(header: Sequence[str]) -> np.ndarray:
    """The order of columns that count from 0 or 1, which sorting by name leaves as t1, t10, t2."""
    parts = [re.fullmatch(r"(?!lag)[A-Za-z_ ]*([0-9]{1,9})", name.lower()) for name in header]
    numbers = np.array([int(part[1]) if part else -1 for part in parts])
    counts = any(set(numbers) == set(range(first, first + len(header))) for first in (0, 1))
    return np.argsort(numbers) if counts else np.arange(len(header))


def locate(header: Sequence[str], width: int, option: str, wanted: str | None) -> int | None:
    """The column that an option gives by name, or else by position."""
    if wanted is None:
        return None
    wanted = str(wanted).strip()
    found = [index for index, name in enumerate(header) if name == wanted]
    found = found or [index for index, name in enumerate(header) if name.lower() == wanted.lower()]
    if len(found) > 1:
        raise ReadError(f"{option}={wanted!r} matches {len(found)} columns; give a position")
    if found:
        return found[0]
    if re.fullmatch(r"-?[0-9]{1,9}", wanted) and -width <= int(wanted) < width:
        return int(wanted) % width if header else int(wanted)
    known = f"the columns are {listing(header)}" if header else "there is no header"
    raise ReadError(f"{option}={wanted!r} is not a column or a position below {width}; {known}")


def listing(names: Sequence[str]) -> str:
    """Quote the first and last few names."""
    quoted = [excerpt(name) for name in names]
    return ", ".join(quoted if len(quoted) <= 8 else [*quoted[:5], "...", *quoted[-2:]])
