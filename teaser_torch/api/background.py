"""Work for the host while a GPU trains."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


@contextmanager
def meanwhile(work: Callable[[], T], in_thread: bool) -> Iterator[Callable[[], T]]:
    """A function that gives the work's result. Unless `in_thread`, it does the work only then."""
    with ThreadPoolExecutor(1) as helper:
        yield helper.submit(work).result if in_thread else work
