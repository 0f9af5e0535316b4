"""`data=events`: where a detector's recordings come from."""

import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import joblib

from teaser_torch.cli.reading import checked_events, read_recordings
from teaser_torch.data.checks import check_integer, check_keys
from teaser_torch.data.recordings import Events, Recordings, as_events, as_recordings
from teaser_torch.io import Context, ReadOptions
from teaser_torch.io.annotations.placing import without_suffix
from teaser_torch.io.datasets.generated_events import SHORTEST_RECORDING, generate_recordings
from teaser_torch.io.opening import as_path
from teaser_torch.io.recordings import EventOptions


@dataclass(frozen=True)
class EventSplit:
    recordings: Recordings
    events: Events


@dataclass(frozen=True)
class EventDataset:
    name: str
    train: EventSplit
    test: EventSplit | None
    groups: list[str] | None

    def digest(self) -> str:
        """A hash of all that was read."""
        return joblib.hash(self, coerce_mmap=True)


@dataclass(kw_only=True)
class EventSource(ReadOptions):
    root: str | None
    group_pattern: str | None
    n_recordings: int
    length: int
    n_classes: int
    train: str | None = None
    events: str | None = None
    test: str | None = None
    test_events: str | None = None
    event_labels: Any = None
    unit: str | None = None
    duration: int | str | None = None

    @classmethod
    def parse(cls, config: dict[str, Any]) -> Self:
        settings = {key: value for key, value in config.items() if key != "source"}
        check_keys("data=events", settings, [field.name for field in fields(cls)])
        return cls(**settings)

    def __post_init__(self) -> None:
        self.check()
        if self.root is not None and self.train is not None:
            raise ValueError("Set data.root or data.train, not both.")
        if (
            self.root is None
            and self.train is None
            and (self.events or self.event_column or self.test)
        ):
            raise ValueError("data.train is needed: add data.train=FILE to the command.")
        check_integer("data.n_recordings", self.n_recordings, 1)
        check_integer("data.length", self.length, SHORTEST_RECORDING)
        check_integer("data.n_classes", self.n_classes, 1)
        try:
            re.compile(str(self.group_pattern))
        except re.error as error:
            raise ValueError(f"data.group_pattern is no regular expression: {error}.") from None

    def load(self, seed: int) -> EventDataset:
        if self.root is None and self.train is None:
            train, test = self._generate(2 * seed), self._generate(2 * seed + 1)
            return EventDataset("generated", train, test, self._groups(train))
        path = as_path(str(self.train or self.root))
        train_path, test_path = self._folders(path) if self.train is None else (path, None)
        test_path = test_path if self.test is None else as_path(str(self.test))
        train, groups = self._read(train_path, self.events)
        held_out = (
            None
            if test_path is None
            else self._read(test_path, self.test_events, train.recordings)[0]
        )
        name = path.resolve().name if path.is_dir() else without_suffix(path.name)
        return EventDataset(
            name, train, held_out, self._groups(train) or (groups and list(groups.values())) or None
        )

    def _folders(self, root: Path) -> tuple[Path, Path | None]:
        """Those of training and of the test. Without train/, the root itself is the first."""
        train, test = root / "train" if (root / "train").is_dir() else root, root / "test"
        has_events = self.events is not None or self.event_column is not None
        if not root.is_file() and not has_events:
            for needed in (train / "events.csv", train / "recordings"):
                if not needed.exists():
                    raise ValueError(
                        f"There is no {needed}. data.root must hold events.csv and recordings/, or "
                        "train/ and test/ with those two in each. For other files, set data.train."
                    )
        return train, test if test.exists() and (train != root or not has_events) else None

    def _generate(self, seed: int) -> EventSplit:
        points, table = generate_recordings(
            self.n_recordings, self.length, self.n_classes, seed=seed
        )
        recordings = as_recordings(points)
        return EventSplit(recordings, as_events(table, recordings))

    def _read(
        self, path: Path, events: Any, like: Recordings | None = None
    ) -> tuple[EventSplit, dict[str, Any] | None]:
        """The recordings with their events, and their groups from `group_column`."""
        context = Context()
        if like is not None:
            context = Context(n_channels=like.n_channels, channel_names=like.channel_names)
        marking = EventOptions(events and str(events), self.event_labels, self.unit, self.duration)
        found, recordings = read_recordings(path, ReadOptions.among(self), context, marking)
        if (events := checked_events(found, recordings)) is None:
            key = "data.events" if like is None else "data.test_events"
            raise ValueError(
                f"{path} has no events. Name their file with {key}, or the column that marks them "
                "with data.event_column."
            )
        return EventSplit(recordings, events), found.groups

    def _groups(self, split: EventSplit) -> list[str] | None:
        if self.group_pattern is None:
            return None
        groups = []
        for name in split.recordings.names:
            if not (match := re.search(str(self.group_pattern), name)):
                raise ValueError(f"data.group_pattern matches no part of the recording {name!r}.")
            groups.append(match[0])
        return groups
