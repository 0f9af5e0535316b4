"""How a long loop of the model tells a progress bar how far it is, without knowing of any bar."""

from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

#: Called with a stage's name, the items it has done, and its total. Each thread has its own.
listener: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("listener", default=None)


def announce(stage: str) -> None:
    """Name a stage whose length is not known."""
    if tell := listener.get():
        tell(stage, 0, 0)


def tracked(items: Sequence[T], stage: str) -> Iterator[T]:
    """The items, counted on the fit's progress bar if it has one, as "Fitting <stage>".

    Of nested loops, track one only.
    """
    tell = listener.get() or (lambda *_: None)
    for n_done, item in enumerate(items):
        tell(stage, n_done, len(items))
        yield item
    tell(stage, len(items), len(items))
