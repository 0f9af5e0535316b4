"""What SIGTERM does to a fit or a command: it ends at once, with status 143 and a message."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Terminated(SystemExit):
    """Exits with the status that a shell reports for SIGTERM. `advice` says how to go on."""

    def __init__(self, advice: str = "") -> None:
        super().__init__(128 + signal.SIGTERM)
        self.advice = advice

    def __str__(self) -> str:
        return f"Stopped by SIGTERM. {self.advice}".strip()


def may_handle_signals() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def terminable() -> Iterator[None]:
    """Raise `Terminated` on SIGTERM, unless the program has its own use for that signal."""
    if not may_handle_signals() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    except Terminated as stop:
        print(f"error: {stop}", file=sys.stderr)  # Python exits without a word
        raise
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _terminate(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut the clean-up short
    raise Terminated
