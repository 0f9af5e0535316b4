import pytest

from teaser_torch.model.snapshots import Schedule


@pytest.mark.parametrize(
    ("schedule", "longest", "expected"),
    [
        (Schedule(4), 100, (25, 50, 75, 100)),
        (Schedule(20), 3, (1, 2, 3)),
        (Schedule(20, interval=40), 100, (40, 80, 100)),
        (Schedule(20, interval=400), 100, (100,)),
        (Schedule(20, snapshots=[30, 5, 5, 900]), 100, (5, 30, 100)),
        (Schedule(10, deadline=0.29), 100, (10, 20, 29)),
    ],
)
def test_placement(schedule, longest, expected):
    assert schedule.place(longest) == expected


def test_too_many_snapshots_name_the_setting():
    with pytest.raises(ValueError, match="Raise interval"):
        Schedule(20, interval=1).place(5_000)
