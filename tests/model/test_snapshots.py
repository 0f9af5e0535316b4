import numpy as np
import pytest

from teaser_torch.model.snapshots import Schedule

PERCENTS = (2, 4, 6, 9, 11, 14, 18, 21, 25, 30, 34, 39, 45, 51, 57, 64, 72, 80, 90, 100)


@pytest.mark.parametrize(
    ("schedule", "longest", "expected"),
    [
        (Schedule(4), 100, (25, 50, 75, 100)),
        (Schedule(20), 3, (1, 2, 3)),
        (Schedule(20, interval=40), 100, (40, 80, 100)),
        (Schedule("auto", interval=400), 100, (100,)),
        (Schedule("auto", snapshots=[30, 5, 5, 900]), 100, (5, 30, 100)),
        (Schedule(10, deadline=0.29), 100, (10, 20, 29)),
        (Schedule("auto"), 100, PERCENTS),
        (Schedule("auto"), 24, (*range(1, 8), 8, 9, 10, 12, 13, 14, 15, 17, 18, 19, 21, 22, 24)),
        (Schedule("auto"), 15, tuple(range(1, 16))),
        (Schedule("auto", deadline=0.001), 100, (1,)),
    ],
)
def test_placement(schedule, longest, expected):
    assert schedule.place(longest, longest) == expected


def test_auto_ends_at_the_last_point_and_its_steps_only_grow():
    for longest in [*range(1, 400), 10_000, 1_000_000]:
        placed = Schedule("auto").place(longest, longest)
        steps = np.diff(placed, prepend=0)
        assert (len(placed), placed[-1]) == (min(20, longest), longest)
        assert (steps >= np.maximum.accumulate(steps) - 1).all()  # but for rounding
        assert steps.max() <= 0.1 * longest + 1


def test_one_long_series_does_not_delay_the_first_snapshots_of_the_others():
    placed = Schedule("auto").place(5_000, median=100)
    assert (placed[0], placed[-1]) == (2, 5_000)
    assert sum(length <= 100 for length in placed) >= 8


@pytest.mark.parametrize("wrong", ["even", "20", 0, 2.5, None, True])
def test_other_counts_are_refused(wrong):
    with pytest.raises(ValueError, match="n_snapshots must be a whole number"):
        Schedule(wrong)


def test_too_many_snapshots_name_the_setting():
    with pytest.raises(ValueError, match="Raise interval"):
        Schedule(20, interval=1).place(5_000, 5_000)
