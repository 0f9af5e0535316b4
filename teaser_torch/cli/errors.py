"""How every command ends when it cannot go on: one line, or none, and no traceback."""

import argparse
import codecs
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from teaser_torch import __version__
from teaser_torch.native.library import describe
from teaser_torch.training.process.termination import may_handle_signals

WANTS_TRACEBACKS = os.environ.get("HYDRA_FULL_ERROR") == "1"
# The statuses a shell reports for a process ended by SIGINT and by SIGPIPE.
_INTERRUPTED = 130
_PIPE_CLOSED = 141
# Hydra 1.3 has nothing in their place.
_GONE_IN_HYDRA_1_5 = "(?s)register_new_resolver|The version_base|.*with no\\s_execution_whitelist_"


@contextmanager
def reported_errors(refused: tuple[type[Exception], ...] = (ValueError, OSError)) -> Iterator[None]:
    """Turn a ValueError or OSError into `error: <message>` on stderr and exit status 1.

    Ctrl-C, and a reader that closes standard output, end the command quietly. A warning is one
    line too, without its place in the source. Any label can be printed, whatever the locale.
    """
    _use_utf8()
    try:
        with plain_warnings():
            yield
        sys.stdout.flush()
    except KeyboardInterrupt:
        raise SystemExit(_INTERRUPTED) from None
    except BrokenPipeError:
        _discard_stdout()
        raise SystemExit(_PIPE_CLOSED) from None
    except refused as error:
        print(f"error: {one_line(error)}", file=sys.stderr)
        raise SystemExit(1) from None


@contextmanager
def plain_warnings() -> Iterator[None]:
    """One line each, and none of those that only this package's authors can act on."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.filterwarnings("ignore", _GONE_IN_HYDRA_1_5)
        yield


@contextmanager
def importing() -> Iterator[None]:
    """Wrap a command's slow imports, to make them quicker and safe to interrupt."""
    with _exit_on_interrupt(), _garbage_collector_paused():
        yield


@contextmanager
def _garbage_collector_paused() -> Iterator[None]:
    """Torch and Lightning load as objects that never die, which it would search again and again."""
    was_enabled, n_modules = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if (
            len(sys.modules) > n_modules and _is_command()
        ):  # a caller's objects must stay collectable
            gc.freeze()
        if was_enabled:
            gc.enable()


@contextmanager
def _exit_on_interrupt() -> Iterator[None]:
    """Let Ctrl-C end the process at once. Raised inside an import, it may become any error."""
    if not may_handle_signals() or signal.getsignal(signal.SIGINT) != signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: os._exit(_INTERRUPTED))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def add_version(parser: argparse.ArgumentParser) -> None:
    """Give a command its `--version`."""
    text = f"%(prog)s {__version__} ({describe().replace('%', '%%')})"
    parser.add_argument("--version", action="version", version=text)


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _discard_stdout() -> None:
    """Keep the interpreter's last flush from failing on the closed pipe again."""
    with suppress(OSError):
        stdout = sys.stdout.fileno()
        os.dup2(os.open(os.devnull, os.O_WRONLY), stdout)


def one_line(error: BaseException) -> str:
    """An error's message on one line; for an OSError, the file and the cause."""
    message = str(error)
    if isinstance(error, OSError) and error.filename and error.strerror:
        message = f"{error.filename}: {error.strerror}"
    return " ".join(line.strip() for line in message.strip().splitlines()) or type(error).__name__


def _use_utf8() -> None:
    """Use UTF-8 where the locale is plain ASCII, and escape what another encoding lacks."""
    if _is_ascii(sys.getfilesystemencoding()) and _can_restart():
        # File names and arguments are decoded in a way that is fixed when Python starts.
        os.execve(sys.executable, sys.orig_argv, os.environ | {"PYTHONUTF8": "1"})
    for stream in (sys.stdin, sys.stdout, sys.stderr):
        if not isinstance(stream, io.TextIOWrapper):
            continue
        if _is_ascii(stream.encoding):
            with suppress(io.UnsupportedOperation):  # the program has begun to read it
                stream.reconfigure(encoding="utf-8", errors=stream.errors)
        elif stream is sys.stdout and not codecs.lookup(stream.encoding).name.startswith("utf"):
            stream.reconfigure(errors="backslashreplace")


def _is_ascii(encoding: str) -> bool:
    return codecs.lookup(encoding).name == "ascii"


def _can_restart() -> bool:
    is_as_typed = sys.orig_argv[-len(sys.argv) :] == sys.argv
    return _is_command() and is_as_typed and os.environ.get("PYTHONUTF8") != "1"  # only once


def _is_command() -> bool:
    """Whether the process is one of the commands, and not a program that calls their `main`."""
    script = Path(getattr(sys.modules["__main__"], "__file__", None) or "").name
    return script.startswith("teaser-") or script == "train.py"
