"""A stream's methods change its state in place, so threads must take turns."""

import os
import threading
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import wraps
from typing import Any, ClassVar, Self, TypeVar, cast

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


class TakesTurns:
    """A stream, which is pickled as it is between two calls.

    Its attribute named `_engine_name` copies whatever may change when it is reduced.
    """

    _engine_name: ClassVar[str]

    @in_turn
    def __getstate__(self) -> dict[str, Any]:
        others = dict(vars(self))
        engine = _Reduced(others.pop(self._engine_name).__reduce__())
        return deepcopy(others) | {self._engine_name: engine}

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin
