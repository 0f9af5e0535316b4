"""The settings of the rivals' slaves and masters. They load without torch, for `--help`."""

from dataclasses import dataclass

from teaser_torch.data.checks import check_choice, check_integer, check_number
from teaser_torch.model.masters.settings import MasterSettings
from teaser_torch.model.slaves.settings import SlaveSettings


@dataclass(frozen=True, kw_only=True)
class Calimera(MasterSettings):
    """Settings of `master="calimera"`: stop when waiting is expected to cost more than stopping.

    Args:
        out_of_fold: train on calibrated predictions for series that the slave did not see, and
            not on the slave's training probabilities.
        l2: the penalty of the kernel ridge regressions that estimate the cost of waiting.

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "calimera"
    implementation = "baselines.rivals.calimera:CalimeraMasters"

    l2: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("l2", self.l2)


@dataclass(frozen=True, kw_only=True)
class Certainty(MasterSettings):
    """Settings of `master="certainty"`, which accepts a probability of 0.999 and learns nothing.

    It serves the slaves that have a stopping rule of their own: `Ects`, `Edsc` and `RelClass`.

    Args:
        out_of_fold: must stay False, since calibration would hide when a slave is certain.

    Raises:
        ValueError: if `out_of_fold` is set.
    """

    short_name = "certainty"
    implementation = "baselines.rivals.certainty:CertaintyMasters"

    out_of_fold: bool = False

    def __post_init__(self) -> None:
        if self.out_of_fold is not False:
            raise ValueError(
                "The certainty master needs out_of_fold=False, since calibration would hide when a "
                "slave is certain. For a rule that is tuned out of fold, use master='threshold'."
            )


@dataclass(frozen=True, kw_only=True)
class Ecdire(MasterSettings):
    """Settings of `master="ecdire"`: a safe time and a least margin for each class.

    Args:
        out_of_fold: train on calibrated predictions for series that the slave did not see, and
            not on the slave's training probabilities.
        recall_share: a class is safe, and so may be accepted, once its recall is this share of
            that at the last snapshot.
        lasting: the recall must also stay there at every later snapshot. The authors' code does
            not ask that.

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "ecdire"
    implementation = "baselines.rivals.ecdire:EcdireMasters"

    recall_share: float = 1.0
    lasting: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("recall_share", self.recall_share, high=1)
        check_choice("lasting", self.lasting, (True, False))


@dataclass(frozen=True, kw_only=True)
class Ecec(MasterSettings):
    """Settings of `master="ecec"`: stop when the predictions so far, fused, are reliable enough.

    Args:
        out_of_fold: train on calibrated predictions for series that the slave did not see, and
            not on the slave's training probabilities.
        smoothing: a pseudo-count for each snapshot and predicted class, spread evenly over the
            true classes. It keeps a slave that was never wrong from counting as infallible.

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "ecec"
    implementation = "baselines.rivals.ecec:EcecMasters"

    smoothing: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("smoothing", self.smoothing)


@dataclass(frozen=True)
class Ects(SlaveSettings):
    """Settings of `slave="ects"`: the nearest neighbour, once its own neighbours stop changing.

    `TeaserClassifier.ects()` pairs it with its master.

    Args:
        relaxed: ignore reverse neighbours that 1-NN gets wrong at full length.
        min_support: a cluster counts only if, with its reverse neighbours, it holds this share of
            its class.

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "ects"
    implementation = "baselines.rivals.ects:EctsSlaves"

    relaxed: bool = True
    min_support: float = 0.0

    def __post_init__(self) -> None:
        check_choice("relaxed", self.relaxed, (True, False))
        check_number("min_support", self.min_support, high=1, allow_zero=True)


@dataclass(frozen=True)
class Edsc(SlaveSettings):
    """Settings of `slave="edsc"`: the class of the first shapelet that matches.

    A shapelet is a piece of a training series. `TeaserClassifier.edsc()` adds the master.

    Args:
        k: a shapelet matches at a distance so many deviations below the other classes' mean.
        alpha: a match that ends at point t adds t^(-1/alpha) to a shapelet's recall.
        min_length: the shortest shapelet, in points.
        max_length: the longest, as a share of the last snapshot.
        max_candidates: try a random sample of about so many subsequences; None tries all.

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "edsc"
    implementation = "baselines.rivals.edsc:EdscSlaves"

    k: float = 3.0
    alpha: float = 3.0
    min_length: int = 5
    max_length: float = 0.5
    max_candidates: int | None = 20_000

    def __post_init__(self) -> None:
        check_number("k", self.k, allow_zero=True)
        check_number("alpha", self.alpha)
        check_integer("min_length", self.min_length, 1)
        check_number("max_length", self.max_length, high=1)
        if self.max_candidates is not None:
            check_integer("max_candidates", self.max_candidates, 1)


@dataclass(frozen=True)
class GaussianProcess(SlaveSettings):
    """Settings of `slave="gaussian_process"`, the classifier of `TeaserClassifier.ecdire()`.

    Args:
        variance: of the prior. The kernel is this times the inner product of two series'
            Euclidean distances to the training series.
        n_rounds: how often the 5 folds are drawn for out-of-fold predictions.

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "gaussian_process"
    implementation = "baselines.rivals.gaussian_process:GaussianProcessSlaves"

    variance: float = 1.0
    n_rounds: int = 10

    def __post_init__(self) -> None:
        check_number("variance", self.variance)
        check_integer("n_rounds", self.n_rounds, 1)


@dataclass(frozen=True)
class RelClass(SlaveSettings):
    """Settings of `slave="relclass"`: stop once the unseen rest is unlikely to change the class.

    `TeaserClassifier.relclass()` pairs it with its master.

    Args:
        tau: the least chance, under a Gaussian model of the rest, that the whole series gets the
            same class. It is below 1. The bound is loose, so even small values wait long.
        project: classify on a few discriminative axes, and not on the points themselves.

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "relclass"
    implementation = "baselines.rivals.relclass:RelClassSlaves"

    tau: float = 0.25
    project: bool = True

    def __post_init__(self) -> None:
        check_number("tau", self.tau, high=0.999_999)
        check_choice("project", self.project, (True, False))
