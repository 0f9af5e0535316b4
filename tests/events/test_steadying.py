"""Wild points, steps and drift under normalize="prefix"."""

import warnings

import numpy as np
import pytest
import torch

from teaser_torch import DilatedWeasel, EventDetector, TeaserWarning
from teaser_torch.events.grid import Grid
from teaser_torch.events.scorers.steadying import RANK, Steadying
from teaser_torch.io.datasets.generated_events import generate_recordings

pytestmark = pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")
RECORDINGS, EVENTS = generate_recordings(3, 3_000, 2, 1, event_length=32, seed=1)
TIME = np.arange(3_000)
FAULTS = {
    "a wild point": lambda x: np.where(TIME == 200, -9999, x),
    "a wild first point": lambda x: np.where(TIME == 0, -9999, x),
    "a wild run": lambda x: np.where((TIME >= 200) & (TIME < 230), 1e20, x),
    "a step": lambda x: x + 100 * (TIME >= 200),
    "drift": lambda x: x + 0.003 * TIME,
}


@pytest.fixture(scope="module")
def detector():
    slave = DilatedWeasel(8, 4, n_waves=128)
    unfitted = EventDetector(1_000, stride=4, slave=slave, normalize="prefix", device="cpu")
    return unfitted.fit(*generate_recordings(4, 3_000, 2, 1, event_length=32, seed=0))


@pytest.mark.parametrize("stride", [1, 3, 8])
def test_it_is_a_naive_loop(stride):
    rng, steadying = np.random.default_rng(stride), Steadying(Grid(stride, (4 * stride,)))
    steadying.limits = torch.tensor([1.5]).double()
    values = np.r_[np.zeros(12 * stride), rng.standard_t(2, 60 * stride)]
    changes = np.diff(values, prepend=0).reshape(-1, stride)
    expected, peaks = [0], [0] * steadying.n_peaks
    for age, own in enumerate(changes, 1):
        usual = sorted([*peaks[-steadying.n_peaks :], *abs(own)])[-RANK]
        for change in own:
            is_kept = abs(change) <= 1.5 * usual or (usual == 0 and age >= RANK)
            expected.append(expected[-1] * np.exp(-1 / steadying.memory) + change * is_kept)
        peaks.append(abs(own).max())
    age = torch.arange(1, len(changes) + 1)[None]
    found = steadying(torch.tensor(values)[None, None], age, steadying.new_state(1))
    assert found[0, 0].tolist() == pytest.approx(expected[1:])


def test_steps_that_training_has_are_kept_and_its_wild_points_are_not():
    points = np.random.default_rng(0).normal(size=(2, 4_000))
    points[0] += 200 * (np.arange(4_000) // 200 % 2)
    (clean := Steadying(Grid(4, (32,)))).fit([points])
    points[1, [500, 2_500]] = -9999
    (steadying := Steadying(Grid(4, (32,)))).fit([points])
    assert steadying.limits[0] > 100 and steadying.limits[1] < 3 * clean.limits[1] < 30


@pytest.mark.parametrize("fault", FAULTS)
def test_the_detector_recovers_without_a_warning(detector, fault):
    clean = detector.evaluate(RECORDINGS, EVENTS)
    with warnings.catch_warnings(record=True, action="always") as caught:
        hit = detector.evaluate({k: FAULTS[fault](x) for k, x in RECORDINGS.items()}, EVENTS)
    assert hit.caught >= clean.caught - 0.07 > 0.8
    assert hit.false_alarms <= clean.false_alarms + 3
    assert not [one for one in caught if "jumped" in str(one.message)]


def test_it_warns_of_a_burst_from_which_it_cannot_recover(detector):
    points = RECORDINGS["recording_0"].copy()
    points[:, 1_000:1_030] = np.random.default_rng(0).normal(0, 1e4, 30)
    with pytest.warns(TeaserWarning, match=r"Near point 1,0\d\d of recording 0, the signal jump"):
        detector.detect([points])
    with pytest.warns(TeaserWarning, match="of recording 'pump', the signal jumped"):
        detector.stream("pump").update(points)
