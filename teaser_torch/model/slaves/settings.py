"""The settings of the default slave and of networks. They load without torch, for `--help`."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

from teaser_torch.data.checks import check_choice, check_integer, check_number
from teaser_torch.model.parts import Part

if TYPE_CHECKING:
    from torch import nn

_OF_BATCHES = ("max_epochs", "learning_rate", "batch_size")


@dataclass(frozen=True)
class SlaveSettings(Part):
    """The base of a slave's settings: a frozen dataclass whose `implementation` is a `Slaves`."""

    role = "slave"


@dataclass(frozen=True, kw_only=True)
class NetworkTraining(SlaveSettings):
    """The settings that `Gru` and `Network` share, which their docstrings explain."""

    max_epochs: int = 30
    patience: int = 10
    batch_size: int = 128
    learning_rate: float = 0.01
    weight_decay: float = 0.01
    joint: bool = False

    def __post_init__(self) -> None:
        for name in ("max_epochs", "patience", "batch_size"):
            check_integer(name, getattr(self, name), 1)
        check_number("learning_rate", self.learning_rate)
        check_number("weight_decay", self.weight_decay, allow_zero=True)
        check_choice("joint", self.joint, (True, False))


@dataclass(frozen=True, repr=False)
class DilatedWeasel(SlaveSettings):
    """Settings of `slave="dilated_weasel"`, the default: two blended logistic regressions.

    One reads counts of words, which code the shapes of short windows. The other reads random
    Fourier features ("waves") of the prefix's summary statistics.

    Args:
        n_extractors: word extractors for one channel. Several channels get up to 4 times as many.
        word_length: bits in a word, from 1 to 12.
        max_taps: the most points that a window reads.
        l2: the weight of half the squared weights against the summed loss.
        solver: "exact" works on Gram matrices, "minibatch" on batches. "auto" goes by size and free
            memory, and takes mini-batches if one of the three settings for them is given.
        solver_steps: steps of the exact solver. Over 500 series are harder, and get twice as many.
        borrow: blend each slave with the last one, as far as that helps out of fold.
        n_waves: the number of waves; 0 leaves the second regression out.
        max_epochs: passes in mini-batches, over which the learning rate falls to 0. By default so
            many that 28,000 series are seen, from 1 to 30, and more if held-out series are
            still gaining halfway.
        learning_rate: Adam's, for the words' weights. The other weights' rates keep their ratio to
            it. By default 0.08, times the root of the batch's size over 128 if it is larger.
        batch_size: the most series in a step. By default 128, or more for a large set.
        max_rank: in mini-batches, the weights of more classes than this are mixtures of so many
            shared ones, which saves time and memory. None gives each class its own.

    Raises:
        ValueError: if a setting is out of range, or the exact solver would ignore it.
    """

    short_name = "dilated_weasel"
    implementation = "model.slaves.dilated_weasel:DilatedWeaselSlaves"

    before_format_2: ClassVar[dict[str, Any]] = {"n_waves": 0}

    n_extractors: int = 192
    word_length: int = 6
    max_taps: int = 64
    l2: float = 0.01
    solver: str = "auto"
    solver_steps: int = 14
    borrow: bool = True
    n_waves: int = 512
    max_epochs: int | None = None
    learning_rate: float | None = None
    batch_size: int | None = None
    max_rank: int | None = 80

    def __post_init__(self) -> None:
        check_integer("n_extractors", self.n_extractors, 1, 65_536)
        check_integer("word_length", self.word_length, 1, 12)
        check_integer("max_taps", self.max_taps, 2, 1_024)
        check_number("l2", self.l2)
        check_choice("solver", self.solver, ("auto", "exact", "minibatch"))
        check_integer("solver_steps", self.solver_steps, 1)
        check_choice("borrow", self.borrow, (True, False))
        check_integer("n_waves", self.n_waves, 0, 65_536)
        for name in ("max_epochs", "batch_size", "max_rank"):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), 1)
        if self.learning_rate is not None:
            check_number("learning_rate", self.learning_rate)
        if self.solver == "exact" and self.asks_for_batches:
            raise ValueError(
                f"{', '.join(_OF_BATCHES)} are for mini-batches, and solver='exact' takes none."
            )

    @property
    def asks_for_batches(self) -> bool:
        """Whether a setting is given that only mini-batches have."""
        return any(getattr(self, name) is not None for name in _OF_BATCHES)

    def __repr__(self) -> str:
        """Checkpoints know a slave by this, so later settings appear only if they are changed."""
        shown = (
            f"{one.name}={getattr(self, one.name)!r}"
            for one in fields(self)
            if one.name not in (*_OF_BATCHES, "max_rank") or getattr(self, one.name) != one.default
        )
        return f"{type(self).__qualname__}({', '.join(shown)})"


@dataclass(frozen=True, repr=False)
class Tiny(DilatedWeasel):
    """Settings of `slave="tiny"`: those of `DilatedWeasel`, with sizes for a microcontroller."""

    short_name = "tiny"

    n_extractors: int = 16
    word_length: int = 4
    n_waves: int = 56


@dataclass(frozen=True, repr=False)
class Hybrid(DilatedWeasel):
    """Settings of `slave="hybrid"`: the default slave, blended with small causal networks.

    It takes the settings of `DilatedWeasel`, and always learns in mini-batches. By default it makes
    so many passes that 100,000 series are seen, from 1 to 30.

    Args:
        n_units: the width of each level of a network.

    Raises:
        ValueError: if a setting is out of range, `solver` is "exact", or `n_waves` is 0.
    """

    short_name = "hybrid"
    implementation = "model.slaves.hybrid:HybridSlaves"

    n_units: int = 48

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("n_units", self.n_units, 1, 8_192)
        check_integer("n_waves", self.n_waves, 1, 65_536)  # the networks read their summaries
        check_choice("solver", self.solver, ("auto", "minibatch"))


@dataclass(frozen=True)
class Gru(NetworkTraining):
    """Settings of `slave="gru"`: one GRU layer on each point and its change.

    Args:
        n_units: the size of the hidden state.
        max_epochs: the learning rate falls to 0 over so many.
        patience: stop after so many epochs without a better held-out score, and keep the best.
        batch_size: the most series in a step. Small sets get fewer.
        learning_rate, weight_decay: AdamW's.
        joint: add an `SvddHead`'s loss to the cross-entropy.

    Raises:
        ValueError: if a setting is out of range.
    """

    short_name = "gru"
    implementation = "model.slaves.gru:build"

    n_units: int = 96

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("n_units", self.n_units, 1, 8_192)


@dataclass(frozen=True)
class Network(NetworkTraining):
    """Your own network as the slave. Training starts from a copy of it, and leaves it unchanged.

    Args:
        module: maps float32 (series, channel, time) to (series, class, time) logits, at any
            length. Its output at a time may not depend on later points; `fit` checks that.
        max_epochs: the learning rate falls to 0 over so many.
        patience: stop after so many epochs without a better held-out score, and keep the best.
        batch_size: the most series in a step. Small sets get fewer.
        learning_rate, weight_decay: AdamW's.
        joint: add an `SvddHead`'s loss to the cross-entropy.

    Raises:
        ValueError: if `module` is no `torch.nn.Module`, or a setting is out of range.
    """

    short_name = "network"
    implementation = "model.slaves.network:build"

    module: "nn.Module"

    def __post_init__(self) -> None:
        from torch import nn

        super().__post_init__()
        if not isinstance(self.module, nn.Module):
            raise ValueError(f"Network needs a torch.nn.Module, not {self.module!r}.")

    def __getstate__(self) -> dict[str, Any]:
        from teaser_torch.model.slaves.copying import portable

        return vars(self) | {"module": portable(self.module)}

    def describe(self) -> dict[str, Any]:
        """A file holds no code, so of the module only its class's name is told."""
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        plain = getattr(self.module, "_orig_mod", self.module)  # inside `torch.compile`
        return {"name": self.name()} | settings | {"module": type(plain).__name__}
