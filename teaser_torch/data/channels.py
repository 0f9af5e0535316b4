"""Channel names: how they travel with an array, and how they are matched to a model's."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from teaser_torch.data.checks import ReadError
from teaser_torch.data.timing.clocks import Spacing

Names = tuple[str, ...]
FILE_NUMBER = re.compile(r"^[A-Za-z]{1,3}(\d+)_(?=[A-Za-z])")


def find_channels(given: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The position in `given` of each wanted name. Case counts only where it must."""
    positions = []
    for name in wanted:
        found = [index for index, other in enumerate(given) if other == name]
        if not found:
            alike = (i for i, other in enumerate(given) if _plain(name) in _spellings(other))
            found = [index for index in alike if given[index] not in wanted]
        if len(found) != 1:
            fault = f"{len(found)} channels are named" if found else "missing the channel"
            raise ReadError(
                f"{fault} {name!r}: the model reads {listing(wanted)}, but found {listing(given)}"
            )
        positions += found
    return positions


def shares_a_name(given: Sequence[str], wanted: Sequence[str] | None) -> bool:
    spellings = {one for name in given for one in _spellings(name)}
    return not spellings.isdisjoint(map(_plain, wanted or ()))


def without_number(name: str) -> str:
    """`front` for `R201_front`, as a logger may name a variable after its file."""
    return FILE_NUMBER.sub("", name)


def listing(names: Sequence[Any]) -> str:
    """Quote the first and last few names."""
    quoted = [excerpt(str(name)) for name in names]
    return ", ".join(quoted if len(quoted) <= 8 else [*quoted[:5], "...", *quoted[-2:]])


def excerpt(text: str) -> str:
    """Quote a piece of input, cut to a length that suits a message."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def _spellings(name: str) -> tuple[str, str]:
    return _plain(name), _plain(without_number(name))


def _plain(name: str) -> str:
    return name.strip().casefold()


class Described:
    """What a file has said of its series.

    Attributes:
        channel_names: those along the last axis but one, or None.
        rate: points a second, or None.
        layout: the options of `load_series` that say how the file was read, or None.
    """

    channel_names: Names | None = None
    spacing: Spacing | None = None
    reading: dict[str, Any] | None = None  # the layout, with what tells a file of that kind

    @property
    def rate(self) -> float | None:
        return self.spacing.rate if self.spacing else None

    @property
    def layout(self) -> dict[str, Any] | None:
        return self.reading and self.reading["options"]


class NamedArray(np.ndarray, Described):
    """Series from a file, which know their `channel_names`, their `rate` and its `layout`.

    Indexing, arithmetic, `copy`, `astype` and pickling keep those. Anything else may have moved the
    axes, so it gives an array that a model reads by position, and takes to be at its own rate.
    """

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        is_described = self.channel_names or self.spacing or self.reading
        if not (isinstance(part, np.ndarray) and is_described):
            return part
        names, spacing = self._after(key if isinstance(key, tuple) else (key,))
        return with_names(part, names, spacing, self.reading)

    def _after(self, keys: tuple[Any, ...]) -> tuple[Names | None, Spacing | None]:
        names = self.channel_names
        only = names if names and len(names) == 1 else None
        if any(np.ndim(key) > 1 for key in keys):
            return only, None
        at = next((i for i, key in enumerate(keys) if key is Ellipsis), len(keys))
        before, after = ([k for k in part if k is not None] for part in (keys[:at], keys[at + 1 :]))
        *others, time = before + [slice(None)] * (self.ndim - len(before) - len(after)) + after
        if not isinstance(time, slice):
            return only, None
        stride = abs(time.step or 1)
        spacing = self.spacing and replace(self.spacing, step=self.spacing.step * stride)
        if only or not names or any(key is None for key in keys):
            return only, spacing
        *series, channel = others
        is_listed = np.ndim(channel) == 1 and all(isinstance(key, slice) for key in series)
        axes_stay = is_listed or isinstance(channel, slice)
        return tuple(np.array(names)[channel].tolist()) if axes_stay else None, spacing

    def _like(self, array: np.ndarray) -> np.ndarray:
        return with_names(array, self.channel_names, self.spacing, self.reading)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array.ndim == 0:
            return array.view(np.ndarray)[()]
        elementwise = context is not None and context[0].signature is None
        keeps_axes = elementwise and array.shape == self.shape
        return self._like(array) if keeps_axes else with_names(array, None)

    def copy(self, *args: Any, **options: Any) -> Any:
        return self._like(super().copy(*args, **options))

    def astype(self, *args: Any, **options: Any) -> Any:
        return self._like(super().astype(*args, **options))

    def __reduce__(self) -> tuple[Any, ...]:
        return with_names, (self.view(np.ndarray), self.channel_names, self.spacing, self.reading)


def with_names(array: Any, names: Names | None, spacing: Any = None, reading: Any = None) -> Any:
    """A view of `array` that carries these, or a plain one if there are none."""
    if not isinstance(array, np.ndarray):  # a lazy one
        return replace(array, channel_names=names, spacing=spacing, reading=reading)
    if names is None and spacing is None and reading is None:
        return array.view(np.ndarray) if isinstance(array, NamedArray) else array
    named = array.view(NamedArray)
    named.channel_names, named.spacing, named.reading = names, spacing, reading
    return named
