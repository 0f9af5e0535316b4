import gc
import os
import subprocess
import sys

import pytest

from teaser_torch.cli.errors import importing, reported_errors


@pytest.mark.parametrize(
    ("error", "status", "stderr"),
    [
        (ValueError("bad value,\n  try again\n"), 1, "error: bad value, try again\n"),
        (FileNotFoundError(2, "No such file", "a.csv"), 1, "error: a.csv: No such file\n"),
        (OSError(), 1, "error: OSError\n"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_expected_errors_end_with_at_most_one_line(error, status, stderr, capsys):
    with pytest.raises(SystemExit) as ending, reported_errors():
        raise error
    assert ending.value.code == status
    assert capsys.readouterr() == ("", stderr)


@pytest.mark.parametrize("script", ["teaser-train", "my_program.py"])
def test_only_a_command_takes_what_it_imports_from_the_garbage_collector(script, monkeypatch):
    frozen = []
    monkeypatch.setattr(gc, "freeze", lambda: frozen.append(script))
    monkeypatch.setattr(sys.modules["__main__"], "__file__", script, raising=False)
    for _ in range(2):  # as the jobs of a sweep, of which only the first imports anything
        with importing():
            assert not gc.isenabled()
            monkeypatch.setitem(sys.modules, "a_new_module", os)
        assert gc.isenabled()
    assert len(frozen) == (script == "teaser-train")


def test_bugs_keep_their_traceback():
    with pytest.raises(KeyError), reported_errors():
        raise KeyError("bug")


@pytest.mark.parametrize("size", [1, 100_000])
def test_a_closed_pipe_ends_quietly(size, pytestconfig):
    code = (
        "from teaser_torch.cli.errors import reported_errors\n"
        f"with reported_errors(): print('x' * {size})"
    )
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        result = subprocess.run(
            [sys.executable, "-c", code],
            stdout=pipe,
            stderr=subprocess.PIPE,
            cwd=pytestconfig.rootpath,
        )
    assert (result.returncode, result.stderr) == (141, b"")
