"""A stream's methods change its state in place, so threads must take turns."""

import os
import threading
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


class Turns:
    """A lock that pickles as a free one, and that a forked child does not wait on for ever."""

    def __init__(self) -> None:
        self.lock, self.process = threading.RLock(), os.getpid()

    def __reduce__(self) -> tuple[Any, ...]:
        return Turns, ()

    def take(self) -> None:
        if self.process != os.getpid():
            if not self.lock.acquire(blocking=False):
                raise RuntimeError(
                    "This process was forked while another thread was updating the stream, so "
                    "its copy is incomplete. Make a new stream here."
                )
            self.process = os.getpid()
        else:
            self.lock.acquire()


@dataclass(frozen=True)
class _Reduced:
    recipe: Any

    def __reduce__(self) -> Any:
        return self.recipe


def frozen(attributes: dict[str, Any], engine: str) -> dict[str, Any]:
    """A stream's attributes to be pickled, as they are now. Pickling reads them after its turn.

    The one named `engine` copies what may change when it is reduced.
    """
    others = deepcopy({name: value for name, value in attributes.items() if name != engine})
    return others | {engine: _Reduced(attributes[engine].__reduce__())}


def in_turn(method: Method) -> Method:
    """For a method of an object that has `_turns`."""

    @wraps(method)
    def run(self: Any, *args: Any, **options: Any) -> Any:
        self._turns.take()
        try:
            return method(self, *args, **options)
        finally:
            self._turns.lock.release()

    return cast(Method, run)
