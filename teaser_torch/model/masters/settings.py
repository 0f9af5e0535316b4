"""The settings of the default masters. They load without torch, for `--help`."""

from dataclasses import dataclass

from teaser_torch.data.checks import check_choice, check_integer, check_number
from teaser_torch.model.parts import Part


@dataclass(frozen=True, kw_only=True)
class MasterSettings(Part):
    """The base of a master's settings: a frozen dataclass whose `implementation` is a `Masters`.

    `out_of_fold` trains the master on calibrated predictions for series that the slave did not
    see, and not on the slave's own training probabilities.
    """

    role = "master"
    out_of_fold: bool = True

    def __post_init__(self) -> None:
        check_choice("out_of_fold", self.out_of_fold, (True, False))


@dataclass(frozen=True, kw_only=True)
class Svdd(MasterSettings):
    """Settings of `master="svdd"`, the default: an `SvddHead`, tuned for the goal.

    Args:
        out_of_fold: train on calibrated predictions for series that the slave did not see, and
            not on the slave's training probabilities.
        steps: gradient steps after the one-class start; 0 keeps the plain sphere. Goals other
            than the best harmonic mean take twice as many.
        learning_rate: Adam's step size.
        shrinkage: the pull of the radius offsets towards 0, which is divided by the series count.

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "svdd"
    implementation = "model.masters.svdd:SvddMasters"

    steps: int = 18
    learning_rate: float = 0.04
    shrinkage: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("steps", self.steps, 0)
        check_number("learning_rate", self.learning_rate)
        check_number("shrinkage", self.shrinkage, allow_zero=True)


@dataclass(frozen=True, kw_only=True)
class Threshold(MasterSettings):
    """Settings of `master="threshold"`: stop at one level of confidence, chosen for the goal.

    Args:
        out_of_fold: train on calibrated predictions for series that the slave did not see, and
            not on the slave's training probabilities.
        measure: the "margin" between the two highest probabilities, or the highest "probability".

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "threshold"
    implementation = "model.masters.threshold:ThresholdMasters"

    measure: str = "margin"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("measure", self.measure, ("margin", "probability"))
