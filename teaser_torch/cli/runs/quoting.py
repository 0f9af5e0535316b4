"""File names and labels as people type them, quoted for Hydra's grammar."""

import os
import re

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

_NAMES_A_FILE = re.compile(r"\+*(data\.\w+|resume|logger\.\w+|hydra\.\w+\.dir)")


def quoted(argument: str) -> str:
    """An override that Hydra can read, such as `data.train='my file (1).csv'`.

    Commas still separate the values of a sweep, unless they are in the name of a file that exists.
    Other arguments, and mistakes in values that are no names, are left for Hydra.
    """
    key, _, value = argument.partition("=")
    if key.startswith("-") or not value or (value.isascii() and not _NAMES_A_FILE.fullmatch(key)):
        return argument
    if "," in value and os.path.exists(value):  # noqa: PTH110 - Path raises if it is too long
        return f"{key}={_text(value)}"
    if _is_readable(argument) or value[0] in "'\"":
        return argument
    if value[0] + value[-1] in ("[]", "{}"):  # the grammar cannot quote a dict's keys, but YAML can
        as_yaml = _text(re.sub(r":(?! )", ": ", value), Quote.double)
        return f"{key}={_text(f'${{oc.create:{as_yaml}}}')}"
    values = (part if _is_readable(f"key={part}") else _text(part) for part in value.split(","))
    return f"{key}={','.join(values)}"


def _text(value: str, quote: Quote = Quote.single) -> str:
    return QuotedString(value, quote).with_quotes()


def _is_readable(override: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        return False
    return True
