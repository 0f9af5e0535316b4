"""A stream that threads share, or that a forked child inherits."""

import json
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from teaser_torch import EventDetector
from teaser_torch.api.turns import Turns

SAVED = Path(__file__).parents[1] / "storage/saved"
FORKING = """
import os, signal, sys
import numpy as np, torch
from teaser_torch import TeaserClassifier

torch.set_num_threads(2)
model, X = TeaserClassifier.load(sys.argv[1], "cpu"), np.random.default_rng(0).random((999, 24))
expected, stream = model.predict(X), model.stream(len(X))
torch.ones(10**6).exp()
stream.update(X[:, :9])
if not os.fork():
    signal.alarm(60)
    stream.update(X[:, 9:])
    found = np.array([stream.finish().labels, model.predict(X)])
    os._exit(int((found != expected).any()))
sys.exit(os.wait()[1] != 0)
"""


@pytest.fixture(params=["auto", "off"])
def either_path(request, monkeypatch):
    monkeypatch.setenv("TEASER_NATIVE", request.param)
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


def test_threads_with_their_own_series_get_the_right_decisions(
    either_path, fitted, waves, assert_same
):
    X, stream = waves[2][:48], fitted().stream(48)

    def feed(rows):
        for time in range(X.shape[1]):
            stream.update(X[rows, time], series=rows)
        stream.finish(rows)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(feed, np.arange(48).reshape(4, -1)))
    assert_same(stream.finish(), fitted().decide(X))


def test_a_stream_is_pickled_between_two_updates(either_path, fitted, waves, assert_same):
    X, stream, pickles = waves[2], fitted().stream(60), []
    feeder = threading.Thread(target=lambda: [stream.update(points) for points in X.T])
    feeder.start()
    while feeder.is_alive() and len(pickles) < 8:
        pickles.append(pickle.dumps(stream))
    feeder.join()
    for copied in map(pickle.loads, pickles):
        now = copied.update(X[:, :0])
        (n_seen,) = set(now.n_seen[~now.decided]) or {X.shape[1]}
        assert_same(copied.update(X[:, n_seen:]), fitted().decide(X))


def test_threads_lose_no_point_of_one_sensor(either_path):
    points = np.array(json.loads((SAVED / "format_3_detector.json").read_text())["points"])
    stream = EventDetector.load(SAVED / "format_3_detector.pt", "cpu").stream()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(stream.update, [points[:23]] * 100))
    assert stream.n_seen == 2_300


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_forked_child_goes_on_after_its_parent_has_used_threads():
    subprocess.run([sys.executable, "-c", FORKING, SAVED / "format_3_certified.pt"], check=True)


def test_a_copy_forked_in_mid_update_is_refused_at_once():
    turns = Turns()
    holder = threading.Thread(target=turns.take)
    holder.start()
    holder.join()
    turns.process += 1
    with pytest.raises(RuntimeError, match="forked while another thread"):
        turns.take()
