"""The settings of the paper's slaves and masters. They load without torch, for `--help`."""

from dataclasses import dataclass
from typing import Any, ClassVar

from teaser_torch.data.checks import check_choice, check_integer, check_number
from teaser_torch.model.masters.settings import MasterSettings
from teaser_torch.model.slaves.settings import SlaveSettings


@dataclass(frozen=True)
class Boss(SlaveSettings):
    """Settings of `slave="boss"`.

    Attributes:
        n_windows: members of the ensemble, with window lengths spaced geometrically.
        word_length: the leading Fourier terms that make a word.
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
    """Settings of `slave="dtw"`.

    Attributes:
        band: how far a path may stray from the diagonal, as a share of the snapshot's length.
    """

    short_name = "dtw"
    implementation = "baselines.paper.dtw:DtwSlaves"

    band: float = 0.1

    def __post_init__(self) -> None:
        check_number("band", self.band, high=1, allow_zero=True)


@dataclass(frozen=True, kw_only=True)
class KernelSvdd(MasterSettings):
    """Settings of `master="kernel_svdd"`.

    Attributes:
        nu: the most that may be left outside, as a share of the correct predictions.
        gamma: the kernel's sharpness. None is 1 under "code"; under "paper" it searches 1 to 100
            for the best harmonic mean.
        reading: "code" stops as the authors' code does, and "paper" as their text says.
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
    """Settings of `master="regression"`: `l2` weighs the squared weights against the error."""

    short_name = "regression"
    implementation = "baselines.paper.regression:RegressionMasters"

    l2: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("l2", self.l2)


@dataclass(frozen=True, kw_only=True)
class Svm(MasterSettings):
    """Settings of `master="svm"`: the cost `c` of a margin error, and the kernel's `gamma`."""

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
    """Settings of `slave="weasel"`.

    Attributes:
        n_windows: window lengths, spaced geometrically from 2 to `max_window`; None takes all.
        chi_threshold: the least chi-squared statistic of a word that is kept.
        max_words: the most words kept for one window length and snapshot.
        l2: the weight of half the squared weights against the summed loss, on bags that are
            scaled to a mean squared length of 1. A much weaker one drives all probabilities to 0
            or 1, where a one-class master can no longer tell new series from training ones.
        scaled_level: divide a window's mean by its deviation, like its other terms.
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
