"""The settings of the paper's slaves and masters. They load without torch, for `--help`."""

from dataclasses import dataclass
from typing import Any, ClassVar

from teaser_torch.data.checks import check_choice, check_integer, check_number
from teaser_torch.model.masters.settings import MasterSettings
from teaser_torch.model.slaves.settings import SlaveSettings


@dataclass(frozen=True)
class Boss(SlaveSettings):
    """Settings of `slave="boss"`: a vote of nearest-neighbour classifiers on bags of words.

    Args:
        n_windows: members of the ensemble, with window lengths spaced geometrically.
        word_length: the leading Fourier terms that make a word, from 1 to 8.

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "boss"
    implementation = "baselines.paper.boss:BossSlaves"

    n_windows: int = 16
    word_length: int = 6

    def __post_init__(self) -> None:
        check_integer("n_windows", self.n_windows, 1)
        check_integer("word_length", self.word_length, 1, 8)


@dataclass(frozen=True)
class Dtw(SlaveSettings):
    """Settings of `slave="dtw"`: the nearest neighbour under dynamic time warping.

    Args:
        band: how far a path may stray from the diagonal, as a share of the snapshot's length.

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "dtw"
    implementation = "baselines.paper.dtw:DtwSlaves"

    band: float = 0.1

    def __post_init__(self) -> None:
        check_number("band", self.band, high=1, allow_zero=True)


@dataclass(frozen=True, kw_only=True)
class KernelSvdd(MasterSettings):
    """Settings of `master="kernel_svdd"`: the paper's one-class SVM on correct predictions.

    Args:
        out_of_fold: train on calibrated predictions for series that the slave did not see, and
            not on the slave's training probabilities.
        nu: the largest share of the correct predictions that may be rejected, up to 0.99.
        gamma: the RBF kernel is exp(-gamma * distance^2). None is 1 under reading="code"; under
            "paper" it searches 1 to 100 for the best harmonic mean.
        reading: "code" stops as the authors' code does, and "paper" as their text says.

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "kernel_svdd"
    implementation = "baselines.paper.kernel_svdd:build"

    out_of_fold: bool = False
    nu: float = 0.05
    gamma: float | None = None
    reading: str = "code"

    before_format_2: ClassVar[dict[str, Any]] = {"reading": "paper"}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("nu", self.nu, high=0.99)
        if self.gamma is not None:
            check_number("gamma", self.gamma)
        check_choice("reading", self.reading, ("paper", "code"))


@dataclass(frozen=True, kw_only=True)
class Regression(MasterSettings):
    """Settings of `master="regression"`: a ridge regression on whether a prediction is correct.

    Args:
        out_of_fold: train on calibrated predictions for series that the slave did not see, and
            not on the slave's training probabilities.
        l2: the weight of the squared coefficients against the summed squared error.

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "regression"
    implementation = "baselines.paper.regression:RegressionMasters"

    l2: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("l2", self.l2)


@dataclass(frozen=True, kw_only=True)
class Svm(MasterSettings):
    """Settings of `master="svm"`: a two-class SVM, of correct predictions against wrong ones.

    Args:
        out_of_fold: train on calibrated predictions for series that the slave did not see, and
            not on the slave's training probabilities.
        c: the cost of a margin error.
        gamma: the RBF kernel is exp(-gamma * distance^2).

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "svm"
    implementation = "baselines.paper.svm:SvmMasters"

    c: float = 1.0
    gamma: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("c", self.c)
        check_number("gamma", self.gamma)


@dataclass(frozen=True)
class Weasel(SlaveSettings):
    """Settings of `slave="weasel"`: the paper's logistic regression on bags of supervised words.

    Args:
        n_windows: how many window lengths to use, spaced geometrically; None takes all.
        max_window: the longest window, in points. The shortest has 2.
        chi_threshold: the least chi-squared statistic of a word that is kept.
        max_words: the most words kept for one window length and snapshot.
        l2: the weight of half the squared weights against the summed loss, on bags that are
            scaled to a mean squared length of 1. A much weaker one drives all probabilities to 0
            or 1, where a one-class master can no longer tell new series from training ones.
        scaled_level: divide a window's mean by its deviation, like its other terms.

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "weasel"
    implementation = "baselines.paper.weasel:WeaselSlaves"

    n_windows: int | None = None
    max_window: int = 250
    chi_threshold: float = 2.0
    max_words: int = 100
    l2: float = 0.01
    scaled_level: bool = True

    before_format_2: ClassVar[dict[str, Any]] = {"scaled_level": False}

    def __post_init__(self) -> None:
        if self.n_windows is not None:
            check_integer("n_windows", self.n_windows, 1)
        check_integer("max_window", self.max_window, 2)
        check_number("chi_threshold", self.chi_threshold, allow_zero=True)
        check_integer("max_words", self.max_words, 1)
        check_number("l2", self.l2)
        check_choice("scaled_level", self.scaled_level, (True, False))
