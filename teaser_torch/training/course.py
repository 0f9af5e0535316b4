"""How long slaves learn by gradient and on what, as held-out series judge it along the way."""

from dataclasses import dataclass

_LEAST_GAIN = 0.02  # of accuracy, from a quarter of the course to its half
_LEAST_KEPT = 0.8  # of the accuracy above chance, when held-out series are altered


@dataclass
class Course:
    """What has been decided so far. A checkpoint holds it.

    Attributes:
        n_planned, n_epochs: the epochs at the start, and now.
        early_accuracy: of held-out series after a quarter of the planned steps.
        is_altered: whether the steps since then read altered series.
    """

    n_planned: int
    n_epochs: int
    early_accuracy: float | None = None
    is_altered: bool = False

    def share_of_rate(self, steps_per_epoch: int, warm_up: float, step: int) -> float:
        """It falls linearly to 0, and more slowly from halfway if the course was extended there.

        Over the share `warm_up` of the planned steps, it first rises.
        """
        n_steps, length = self.n_planned * steps_per_epoch, self.n_epochs / self.n_planned
        left = 1 - step / n_steps
        if length > 1:
            left = max(left, (length - 1 + left) / (2 * length - 1))
        return left * min(1, (step + 1) / max(1, warm_up * n_steps))

    def alter_if_harmless(self, altered_accuracy: float, chance: float) -> None:
        """A start, pace or gain that tells the class would be missed at once."""
        assert self.early_accuracy is not None
        self.is_altered = altered_accuracy - chance > _LEAST_KEPT * (self.early_accuracy - chance)

    def extend_if_gaining(self, accuracy: float) -> None:
        """Halfway. The fit then takes at most twice as long."""
        if self.early_accuracy is not None and accuracy - self.early_accuracy > _LEAST_GAIN:
            self.n_epochs = self.n_planned + max(1, 3 * self.n_planned // 4)
