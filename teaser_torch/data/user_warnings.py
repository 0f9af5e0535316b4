"""The package's warnings, which point at the caller's line."""

import sys
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


class TeaserWarning(UserWarning):
    """The call worked, but its result may not be what its user expects."""


class NeglectedClassWarning(TeaserWarning):
    """The model decides too early for a class that whole series reveal."""


def warn(message: str, category: type[Warning] = TeaserWarning) -> None:
    """Warn, pointing at the line that called this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
