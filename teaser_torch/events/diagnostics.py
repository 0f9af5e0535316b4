"""Warnings about a detector: what limits it, and what would help."""

import numpy as np

from teaser_torch.data.channels import listing
from teaser_torch.data.timing.clocks import spell_length
from teaser_torch.data.user_warnings import warn
from teaser_torch.events.curve import Curve
from teaser_torch.events.learning.folds import Stretch

_FEWEST_INTERVALS = 3  # without a false alarm in so many, the budget holds at 95% confidence
_LOOSER = (2, 5, 10, 30, 100)  # times the budget
_REAL_GAIN = 0.1  # in the share caught


def review(curve: Curve, row: int, interval: float, rate: float | None = None) -> None:
    """Warn of whatever keeps the rule in this row from serving its budget well."""
    expected, needed = curve.metrics(row), _FEWEST_INTERVALS * interval
    if curve.n_background < needed:
        warn(
            f"There is too little background to know that false alarms come "
            f"{spell_length(interval, rate)} apart: that takes {spell_length(needed, rate)} "
            f"outside events, and the recordings have {spell_length(curve.n_background, rate)}. "
            "They may come more often. Add recordings in which nothing happens, or lower "
            "false_alarm_interval."
        )
    if noisy := curve.noisy(row, interval):
        warn(
            f"{listing(list(noisy))} raised {sum(noisy.values()):,} of the "
            f"{expected.false_alarms:,} held-out false alarms, far beyond the budget. The "
            "threshold is set for the others. Check these for events that the table lacks, and use "
            "calibrate for people or machines like them."
        )
    if curve.rule(row).threshold >= 1:
        warn(f"This detector can never raise an alarm. {_limit(curve, row, interval)}")
    elif expected.caught == expected.false_alarms == 0:
        warn(
            "This detector may never raise an alarm: it raised none on the events that it had not "
            f"trained on. {_limit(curve, row, interval)}"
        )
    elif expected.caught < 0.5:
        warn(
            f"The detector caught {expected.caught:.0%} of the events that it had not trained on. "
            f"{_limit(curve, row, interval)}"
        )


def _limit(curve: Curve, row: int, interval: float) -> str:
    """Why events are missed. A looser budget is offered only if it has been seen to help."""
    caught = curve.metrics(row).caught
    hidden = curve.table.at[row, "reached"] - caught
    if np.isnan(caught):
        return "These recordings score as high as any event can. Train on them as background."
    if hidden > (1 - caught) / 2:
        return (
            f"Another {hidden:.0%} scored high enough, but came before an earlier alarm had ended. "
            "If close events are one episode, join them with merge_gap. If alarms come just before "
            "the marked start, set tolerance."
        )
    for looser in (max(1, round(interval / times)) for times in _LOOSER):
        if (more := curve.metrics(curve.choose(looser)).caught) >= min(caught + _REAL_GAIN, 1):
            return (
                f"The budget limits it: with retune(false_alarm_interval={looser}) it caught "
                f"{more:.0%}."
            )
    return (
        f"A budget {_LOOSER[-1]} times looser would not help, since these events score much like "
        "the background. Check that the table lists every event at the right time, and add "
        "events, or channels that show them."
    )


def warn_of_lone_classes(stretches: list[Stretch], classes: np.ndarray) -> None:
    held = {(one.fold, label) for one in stretches for label in one.events.label}
    if lone := classes[np.bincount([label for _, label in held]) < 2].tolist():
        warn(
            f"The events of class {listing(lone)} lie too close together to train on some and "
            "hold out others, so how well they are found is unknown. Add some from elsewhere."
        )
