"""The alarm rule, the sweep over rules and the scoring, against their slow twins."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter
from scipy.special import expit

from teaser_torch.data.recordings import Events
from teaser_torch.events.alarms import AlarmRule
from teaser_torch.events.curve import Curve
from teaser_torch.events.decay import running_mean
from teaser_torch.events.diagnostics import review
from teaser_torch.events.scores import EventBounds, merged
from teaser_torch.events.sweep import Sweep, shapes_to_try
from teaser_torch.events.watch import Ticks


def events_of(rows):
    columns = np.array(rows, int).reshape(-1, 3).T
    return Events(0 * columns[0], *columns)


def timeline_of(*recordings, tolerance=0):
    """Each is its length and its (start, end, label) events."""
    return EventBounds.of(
        [events_of(e) for _, e in recordings], [n for n, _ in recordings], tolerance
    )


def measure(timeline, time, label):
    return timeline.measure(np.array(time), np.array(label), np.zeros(len(time), int), 1).iloc[0]


def sweep_of(odds, events, progress=None):
    """A tick for each point of each recording, which has an owner of its own."""
    row = np.arange(len(odds)).repeat(list(map(len, odds)))
    time, every = np.concatenate([np.arange(len(one)) + 1 for one in odds]), np.concatenate(odds)
    progress = 0 * every if progress is None else np.concatenate(progress)
    ticks = Ticks(row, time, time, 0 * row, every, every, progress, every, *[row < 0] * 3)
    timeline = timeline_of(*zip(map(len, odds), events, strict=True))
    return Sweep(ticks, timeline, np.arange(len(odds)))


def naive_alarms(rule, odds, progress):
    mean = total = excess = calm = n_low = 0
    is_armed, alarms = True, []
    keep, fade = np.exp(-1 / rule.smoothing) if rule.smoothing else 0, np.exp(-1 / rule.memory)
    for time, (now, passed) in enumerate(zip(odds, progress, strict=True), 1):
        mean, total, weight = keep * mean + now, keep * total + 1, (1 - fade) * expit(1 - now)
        excess, calm = fade * excess + weight * (now - rule.usual), fade * calm + weight
        score = expit(mean / total - rule.following * max(0, excess / (calm + 0.05)))
        score *= passed <= rule.ending
        if score > rule.threshold:
            alarms += [time] * is_armed
            is_armed = False
        n_low = n_low + 1 if score <= rule.release else 0
        is_armed = is_armed or n_low >= rule.quiet
    return alarms


def wandering(seed, n):
    rng = np.random.default_rng(seed)
    return lfilter([1], [1, -0.8], rng.normal(-0.4, 1.3, n)), rng.random(n)


@pytest.mark.parametrize("sizes", [[1] * 5, [16, 17], [700], [3, 300, 40]])
@pytest.mark.parametrize("memory", [0.1, 3, 900])
def test_a_running_mean_is_that_of_pandas(memory, sizes):
    values = torch.randn(2, sum(sizes), 3, generator=torch.Generator().manual_seed(0)).double()
    age, before = torch.ones(values.shape[:2]).cumsum(1), values.new_zeros(2, 3)
    pairs = zip(values.split(sizes, 1), age.split(sizes, 1), strict=True)
    means = torch.cat([running_mean(some, memory, before, ages) for some, ages in pairs], 1)
    expected = pd.DataFrame(values[1].numpy()).ewm(alpha=1 - np.exp(-1 / memory)).mean()
    assert means[1].numpy() == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize(
    "rule",
    [
        AlarmRule(0.6, 1),
        AlarmRule(0.5, 7),
        AlarmRule(0.7, 3, hysteresis=2, smoothing=1.5),
        AlarmRule(0.3, 2, hysteresis=1, following=1, usual=-3, memory=40, ending=0.75),
    ],
)
@pytest.mark.parametrize("size", [1, 9, 400])
def test_the_rule_is_that_of_a_naive_loop_in_chunks_of_any_size(rule, size):
    odds, progress = wandering(0, 400)
    state, age = rule.new_state(1, torch.device("cpu")), torch.arange(1, 401)[None]
    columns = (torch.as_tensor(one).view(1, -1).split(size, 1) for one in (odds, progress, age))
    raised = [
        rule.raises(rule.scores(*some, state), state)[0] for some in zip(*columns, strict=True)
    ]
    assert age[torch.cat(raised, 1)].tolist() == naive_alarms(rule, odds, progress) != []


def test_the_sweep_gives_what_each_rule_would():
    odds, progress = zip(
        *(wandering(seed, n) for seed, n in enumerate([300, 0, 41, 200])), strict=True
    )
    events = [[(20, 60, 0), (60, 90, 1), (200, 300, 0)], [], [], [(0, 30, 0)]]
    sweep = sweep_of(odds, events, progress)
    curve = Curve(pd.concat(sweep.tables(shapes_to_try(sweep.ticks, 16)), ignore_index=True), [], 0)
    for row in np.random.default_rng(0).choice(len(curve.table), 60):
        alarms = [naive_alarms(curve.rule(row), *pair) for pair in zip(odds, progress, strict=True)]
        time = [
            t + at for own, at in zip(alarms, sweep.timeline.offsets, strict=False) for t in own
        ]
        expected = measure(sweep.timeline, time, [0] * len(time))
        assert list(vars(curve.metrics(row)).values()) == pytest.approx(list(expected), nan_ok=True)


def test_only_the_first_alarm_after_the_start_and_up_to_the_end_catches():
    timeline = timeline_of((100, [(10, 20, 0), (20, 30, 1), (50, 60, 0)]), (100, [(0, 10, -1)]))
    time = [10, 20, 22, 25, 100, 105]
    assert timeline.catches(np.array(time)).tolist() == [-1, 0, 1, -1, -1, 3]
    metrics = measure(timeline, time, [0, 0, 0, 1, 0, 0])
    assert (metrics.caught, metrics.rightly_named, metrics.false_alarms) == (0.75, 0.25, 3)
    assert metrics.earliness == pytest.approx((1 + 0.2 + 0.5) / 3)
    assert metrics.false_alarm_interval == 200 / 3


def test_tolerance_widens_events_but_no_alarm_catches_two_or_one_of_another_recording():
    timeline = timeline_of((100, [(10, 20, 0), (24, 30, 0)]), (100, [(0, 10, 0)]), tolerance=5)
    events = timeline.event_at(np.array([5, 6, 22, 23, 35, 36, 100, 101, 115]))
    assert events.tolist() == [-1, 0, 0, 1, 1, -1, -1, 2, 2]
    assert measure(timeline, [6, 35], [0, 0]).earliness == 0.5


def test_only_close_neighbours_of_one_label_and_recording_merge():
    events = events_of([(0, 5, 0), (7, 9, 0), (9, 12, 0), (15, 18, 0), (18, 20, 1), (21, 22, 1)])
    events.recording[-1] = 1
    assert len(merged(events, 0)) == 6
    joined = merged(events, 3)
    assert (joined.start.tolist(), joined.end.tolist()) == ([0, 15, 18, 21], [12, 18, 20, 22])


def spiky(heights, length=1_000):
    """Odds with a slow rise in an event at points 100 to 110, and spikes in the background."""
    odds = np.full(length, -6.0)
    odds[100:110] = np.linspace(-4, 5, 10)
    odds[200 : 200 + 10 * len(heights) : 10] = heights
    return odds


def test_the_rule_is_as_early_as_the_budget_allows_and_spends_no_more_than_helps():
    sweep = sweep_of([spiky([2.5, 0.5, 0.5, -5, -5])], [[(100, 110, 0)]])
    curve = Curve.trace(sweep, [AlarmRule(1, 3)], ["a"])
    chosen = curve.table.loc[[curve.choose(interval) for interval in (2_000, 500, 200, 10)]]
    assert chosen["false_alarms"].tolist() == [0, 1, 3, 3]
    assert chosen["earliness"].is_monotonic_decreasing
    assert chosen["earliness"].iloc[0] >= 0.8 > 0.2 >= chosen["earliness"].iloc[-1]


def test_a_gain_within_the_noise_buys_no_false_alarm():
    odds, starts = np.full(20_000, -5.0), np.arange(100, 20_000, 200)
    for start in starts:
        odds[start + 10 : start + 100] = 3
    # One event a point sooner, for ten alarms, at a threshold as near to even odds.
    odds[[starts[0] + 9, *starts[:10] + 150]] = 0
    sweep = sweep_of([odds], [[(start, start + 100, 0) for start in starts]])
    curve = Curve.trace(sweep, [AlarmRule(1, 3)], ["a"])
    chosen = curve.metrics(curve.choose(1_000))
    affordable = curve.table[curve.table.false_alarms.between(1, 15) & (curve.table.caught == 1)]
    assert affordable.earliness.min() < chosen.earliness
    assert (chosen.caught, chosen.false_alarms) == (1, 0)


def test_one_noisy_owner_does_not_set_the_threshold_and_is_named():
    odds = [spiky([6] * 40), *[spiky([])] * 15]
    sweep = sweep_of(odds, [[(100, 110, 0)]] * 16)
    curve = Curve.trace(sweep, [AlarmRule(1, 3)], list("abcdefghijklmnop"))
    row = curve.choose(1_000)
    assert (curve.metrics(row).caught, curve.noisy(row, 1_000)) == (1, {"a": 40})
    pooled = Curve.trace(replace(sweep, owner=0 * sweep.owner), [AlarmRule(1, 3)], ["all"])
    assert pooled.metrics(pooled.choose(1_000)).caught == 0


def test_the_tails_of_dense_events_put_no_floor_under_the_threshold():
    cycle = np.r_[[-1.0] * 30, np.linspace(-1.5, -4, 6), [-6] * 4]
    events = [(40 * n, 40 * n + 30, 0) for n in range(20)]
    curve = Curve.trace(sweep_of([np.tile(cycle, 20)], [events]), [AlarmRule(1, 1)], ["a"])
    assert curve.metrics(curve.choose(400)).caught == 1
    assert curve.table["threshold"].min() > expit(-6)


def warnings_of(odds, events, interval):
    curve = Curve.trace(sweep_of(odds, events), [AlarmRule(1, 3)], list("abcdefghijklmnop"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        review(curve, curve.choose(interval), interval, None)
    return curve, " ".join(str(one.message) for one in caught)


def test_a_warning_offers_a_looser_budget_only_if_that_catches_more():
    curve, text = warnings_of([spiky([6.9] * 8)], [[(100, 110, 0)]], 300)
    assert "may never raise an alarm" in text
    looser = int(re.search(r"retune\(false_alarm_interval=(\d+)\)", text)[1])
    assert curve.metrics(curve.choose(looser)).caught == 1
    assert "looser would not help" in warnings_of([spiky([])], [[(500, 510, 0)]], 300)[1]


def test_a_warning_tells_of_hidden_events_and_of_noisy_owners():
    odds = np.r_[[-6.0] * 100, [5] * 30, [-6] * 870]
    touching = [(100, 110, 0), (110, 120, 0), (120, 130, 0)]
    assert "merge_gap" in warnings_of([odds], [touching], 300)[1]
    noisy = warnings_of([spiky([6] * 40), *[spiky([])] * 15], [[(100, 110, 0)]] * 16, 1_000)[1]
    assert "'a' raised 40 of the 40" in noisy
