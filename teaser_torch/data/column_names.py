"""What the name of a column says about its role."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

# Names that settle a role by themselves.
LABEL = re.compile(r"(class_?)?labels?|class(es|_?(id|name|val|value))?|targets?")
LABEL_KEY = re.compile(  # of arrays
    r"(\w+_)?(y|labels?|targets?|class(es)?)(_?(train|test))?|arr_1"
)
SERIES_ID = re.compile(r"ids?|(time_?)?(series|instance|case|sequence)(_?id)?")
OTHER_ID = re.compile(r"\w+_id|id_\w+|name|file(_?name)?|subject|patient|user|uuid|trial")
OWNER = re.compile(  # of whole series
    r"(subject|patient|participant|user|machine|device|recording|session|trial)(_id)?"
)
SOURCE = re.compile(rf"{OWNER.pattern}|sensor|node|unit|run|take|stream|key")
IDS = (SERIES_ID, OTHER_ID, SOURCE)  # the likeliest first
INDEX = re.compile(r"|unnamed_\d+(_\d+)?|index|idx|level_0|row(_?(id|number))?")
TIME = re.compile(r"t|time(_?(stamp|step|point|index|idx|id|s|ms|sec))?s?|step|date(_?time)?")
CHANNEL = re.compile(r"channel(_id|_name)?|dim(ension)?(_id)?|variable|axis")

# Names that suggest a role, which the column's contents must bear out.
TIME_OR_CHANNEL = re.compile(r"t|step")  # perhaps a temperature, or a count of steps
CLOCK_LIKE = re.compile(
    r"(\w+_)?(\w*time(stamp)?s?|date|stamp|ts|elapsed|clock|epoch|unix|utc|millis|micros|nanos"
    r"|(milli|micro|nano)?sec(ond)?s?|ticks?|frames?|counter|seq|packet)(_\w+)?"
    r"|(t_)?[mun]s|t_s|t|step|minutes?|hours?|days?|cycles?"
    r"|(sample|measurement|point)s?(_(no|nr|num|number|index|idx|id|count))?"
)
COUNTER = re.compile(
    r"(\w+_)?(frames?|counter|seq|packet|ticks?|cycles?|steps?|index|idx|epoch)(_\w+)?"
    r"|(sample|measurement|point)s?(_\w+)?|time_?(step|point|id)s?"
)
PACKET_COUNTER = re.compile(r"(\w+_)?(counter|seq|packet|ticks?)(_\w+)?")
CODE = re.compile(r"\w+_(code|enc(oded)?|num|int|idx)")
SET_POINT = re.compile(r"targets?")
COUNT_LIKE = re.compile(
    r"t|t_\w+|\w+_t|steps?|cycles?|(\w+_)?(counter|packet)(_\w+)?|frames|samples|ticks"
    r"|duration|offset|record|count|n[or]?|num(ber)?"
)
LABEL_LIKE = re.compile(
    r"(\w+_)?(activity|action|gesture|exercise|diagnosis|fault|condition|state|category|outcome)"
    r"(_name|_type)?"
)
LABEL_COPY = re.compile(r"(\w+_)?(label|class|target)_(enc(oded)?|code|num|int|idx|index|id)")
REMARK = re.compile(r"notes?|remarks?|comments?|description")
CHANNEL_LIKE = re.compile(
    r"(sensor|signal|metric|param(eter)?|measure(ment)?|quantity|feature|lead|tag|var)"
    r"(_(id|name|type))?|kind|type"
)
SENSOR = re.compile(r"(sensor|lead)(_(id|name))?")
CHANNEL_NAME = re.compile(r"(\w+_)?[xyz]|(acc|gyr|mag)\w*|(ch(annel)?|dim|lead)_?\d+")

# What may come before the number in the name of a point, or of a channel.
POINT_STEM = re.compile(r"|t|time(_?(step|point))?|step|lag|att|point|sample|frame|day|h(our)?")
CHANNEL_STEM = re.compile(
    r"(\w+_)?(ch(an(nel)?)?|sensor|dim|axis|acc(el)?|gyro?|mag|e[cem]g|adc|ai|lead|temp|probe)"
)
CALENDAR = re.compile(
    r"\b(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t(ember)?)?"
    r"|oct(ober)?|(nov|dec)(ember)?|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?)\b"
)
UNITS = {
    "ns": re.compile(r"ns(ec)?|nanos(ec(ond)?s?)?"),
    "us": re.compile(r"[uµμ]s(ec)?|micros(ec(ond)?s?)?"),
    "ms": re.compile(r"ms(ecs?)?|millis(ec(ond)?s?)?"),
    "s": re.compile(r"s|sec(ond)?s?|sek(unden?)?"),
    "min": re.compile(r"min(ute)?s?"),
    "h": re.compile(r"h|hrs?|hours?"),
    "d": re.compile(r"d|days?"),
}


def unit_called(word: str) -> str | None:
    """The short name of a unit of time, such as "ms" for "millis"."""
    return next((unit for unit, names in UNITS.items() if names.fullmatch(word.lower())), None)


@lru_cache(maxsize=4096)
def time_unit(name: str) -> str | None:
    """The unit of time in a column's name: `Time (s)`, `t_ms`, `millis`, `secondsElapsed`."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name[:100]))
    if re.search(r"(?i)\b(hh?|mm?):(mm|ss)|of.?day", name):  # a format, or a time of day
        return None
    return next(filter(None, map(unit_called, reversed(words))), None)


def has_unit_in_brackets(name: str) -> bool:
    """One of time, as in `Zeit [s]`."""
    return any(map(unit_called, re.findall(r"[(\[](\w+)[)\]]$", name)))


@lru_cache(maxsize=4096)
def _words(name: str) -> str:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", re.sub(r"(?<=\w) ?[(\[].*", "", name[:100]))
    return "_".join(re.findall(r"[^\W_]+", name.lower()))


def matches(pattern: re.Pattern[str], name: str) -> bool:
    """Match a name whatever its case, punctuation and unit: `Time (s)`, `seriesID`."""
    return pattern.fullmatch(_words(name)) is not None


def is_called(name: str, *patterns: re.Pattern[str]) -> bool:
    return any(matches(pattern, name) for pattern in patterns)


def is_role(name: str) -> bool:
    """Whether a name is a usual one for labels, ids or times."""
    return is_called(name, LABEL, SERIES_ID, TIME)


def is_time(name: str) -> bool:
    """Whether a name settles that its column holds times."""
    return matches(TIME, name) and not matches(TIME_OR_CHANNEL, name)


def is_id(name: str, pattern: re.Pattern[str]) -> bool:
    """Whether a name matches one of `IDS`, and is not that of labels or times, as `class_id` is."""
    return matches(pattern, name) and not is_called(name, LABEL, LABEL_COPY, TIME)


def is_bookkeeping(name: str) -> bool:
    """Whether a name marks a column that never holds points."""
    return is_role(name) or is_called(name, OTHER_ID, INDEX)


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


def what_columns_are(header: Sequence[str]) -> str | None:
    """Names that count off times mean "points", those of quantities "channels"; else None."""
    if numbered := numbered_columns(header):
        stem = re.split(r"_?\d", _words(header[min(numbered)]))[0]
        if POINT_STEM.fullmatch(stem):
            return "points"
        return "channels" if CHANNEL_STEM.fullmatch(stem) else None
    rest = [name.lower() for name in header if not is_bookkeeping(name)]
    if sum(CALENDAR.search(name) is not None for name in rest) > max(1, len(rest) / 2):
        return "points"
    return None if not rest or {"a", "b", "c"} <= set(rest) else "channels"


def interleaved_channels(header: Sequence[str]) -> list[str]:
    """The channels in names such as B4_0, B8_0, B4_1, B8_1, each of which has the same times."""
    readings: list[list[str]] = []
    for at in (-2, 1):  # the time is the last number, or the first
        times = defaultdict(set)
        for parts in (re.split(r"(\d+)", name) for name in header if re.search(r"\d", name)):
            number = parts.pop(at)
            times["".join(parts).strip("_.-[]() ")].add(number)
        usual = max(times.values(), key=len, default=set())
        found = [name for name in times if times[name] == usual and re.search("[A-Za-z]", name)]
        if len(usual) > 2 and len(found) > 1 and len(found) * len(usual) > len(header) / 2:
            readings.append(found)
    return min(readings, key=len, default=[])


def time_order(header: Sequence[str]) -> np.ndarray:
    """The order of columns that count from 0 or 1, which sorting by name leaves as t1, t10, t2."""
    parts = [re.fullmatch(r"(?!lag)[A-Za-z_ ]*([0-9]{1,9})", name.lower()) for name in header]
    numbers = np.array([int(part[1]) if part else -1 for part in parts])
    counts = any(set(numbers) == set(range(first, first + len(header))) for first in (0, 1))
    return np.argsort(numbers) if counts else np.arange(len(header))


def natural(name: str) -> str:
    """A key that sorts s2 before s10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
