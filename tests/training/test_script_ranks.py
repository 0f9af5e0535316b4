"""A user's script that fits on two devices. Its ranks meet on the loopback address."""

import os
import queue
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from unittest.mock import Mock

import psutil
import pytest

from teaser_torch.training.process import script_ranks

PRELUDE = """
import os, warnings
rank = int(os.environ.get("LOCAL_RANK", 0))
with open("started.txt", "a") as file:
    print(os.getpid(), file=file)

import numpy as np, torch
from pytorch_lightning.strategies import DDPStrategy
from teaser_torch import DilatedWeasel, EventDetector, Gru, TeaserClassifier
from teaser_torch.events.learning import fit as detector_fit, module
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.io.datasets.generated_events import generate_recordings

warnings.simplefilter("ignore")
X, y = generate_series(40, 24, 2, 0.3, seed=0)
recorded = generate_recordings(3, 320, 2, 1, event_length=20)
module._STEP_LIMITS, detector_fit._N_WINDOWS = (15, 15), 60

def fit(seed=0, **trainer):
    classifier = TeaserClassifier(3, slave=DilatedWeasel(8), device="cpu", random_state=seed)
    return classifier.fit(X, y, trainer=trainer).predict_proba(X)

def attempt(**options):
    try:
        fit(**options)
    except Exception as error:
        print(f"rank {rank}: {type(error).__name__}: {error}", flush=True)
"""


@pytest.fixture
def run(tmp_path):
    """Runs a script, checks that it left no process, and gives its result and its starts."""

    def run_script(code):
        (tmp_path / "script.py").write_text(PRELUDE + code)
        loopback = {"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {}
        with (tmp_path / "output.txt").open("w") as output:  # a pipe would wait for every rank
            try:
                status = subprocess.call(
                    [sys.executable, "script.py"],
                    cwd=tmp_path,
                    env=os.environ | loopback | {"MASTER_ADDR": "127.0.0.1"},
                    stdout=output,
                    stderr=output,
                    timeout=900,
                )
            finally:
                pids = list(map(int, (tmp_path / "started.txt").read_text().split()))
                left = [pid for pid in pids if end(pid, tmp_path)]
        assert not left
        return status, (tmp_path / "output.txt").read_text(), len(pids)

    return run_script


def end(pid, folder):
    """Kill a process of the script, and say whether it was still there."""
    with suppress(psutil.NoSuchProcess):
        if Path(psutil.Process(pid).cwd()) == folder.resolve():
            psutil.Process(pid).kill()
            return True
    return False


@pytest.mark.slow
def test_any_number_of_fits_share_one_process_for_each_device(run):
    status, printed, n_starts = run("""
strategy, before = DDPStrategy(), dict(os.environ)
alone = fit(strategy="ddp")
for options in ({}, {"strategy": strategy}):
    assert np.allclose(fit(devices=2, **options), alone, atol=1e-3)
    assert np.allclose(fit(), alone, atol=1e-3)
def detector(slave, **trainer):
    return EventDetector(300, slave=slave, device="cpu").fit(*recorded, trainer=trainer)._model

detector(Gru(4, max_epochs=1), devices=2, strategy=strategy)  # which makes four fits
states = (detector("tiny", devices=n).state_dict() for n in (1, 2))
torch.testing.assert_close(*states, atol=0.01, rtol=0.01)
assert dict(os.environ) == before
attempt(devices=3)
attempt(devices=2, seed=None)
attempt(devices=2)
fit()
""")
    assert (status, n_starts) == (0, 2), printed
    for refusal in ("This program already runs as 2", "The ranks of this fit have different data"):
        assert f"rank 0: ValueError: {refusal}" in printed
    assert "rank 0: ValueError: The processes that this script started" in printed


@pytest.fixture
def started(monkeypatch):
    """Makes stand-ins for ranks, which sleep for some seconds."""
    processes = []
    monkeypatch.setattr(script_ranks, "_started", processes)

    def start(seconds):
        code = f"import time; time.sleep({seconds})"
        processes.append(subprocess.Popen([sys.executable, "-S", "-c", code]))
        return processes[-1]

    yield start
    script_ranks._end_started()


def test_a_rank_that_ends_unnoticed_ends_the_fit_and_the_other_ranks(started, monkeypatch, capsys):
    statuses, absent, waiting = queue.Queue(), started(0), started(600)
    monkeypatch.setattr(script_ranks, "_GRACE_SECONDS", 0)
    monkeypatch.setattr(os, "_exit", statuses.put)
    with script_ranks._watching([absent.pid, waiting.pid], lambda: "Advice."):
        assert statuses.get(timeout=300) == 1
    assert waiting.poll() is not None
    assert re.fullmatch("error: Another rank .* has died.* Advice.\n", capsys.readouterr().err)


@pytest.mark.parametrize("has_failed", [False, True])
def test_the_script_ends_after_its_ranks(started, monkeypatch, has_failed):
    monkeypatch.setattr(script_ranks, "_EXIT_SECONDS", 900)
    monkeypatch.setattr(script_ranks, "sys", Mock(["last_value"] * has_failed))
    rank = started(600 if has_failed else 0.2)
    script_ranks._await_started()
    assert (rank.returncode != 0) == has_failed
