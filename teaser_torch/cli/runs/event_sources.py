"""`data=events`: where a detector's recordings come from."""

import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from teaser_torch.cli.reading import tell
from teaser_torch.data.checks import check_integer, check_keys
from teaser_torch.data.recordings import Events, Recordings, as_events, as_recordings
from teaser_torch.io import ReadOptions
from teaser_torch.io.datasets.generated_events import SHORTEST_RECORDING, generate_recordings
from teaser_torch.io.opening import as_path
from teaser_torch.io.recordings import read_events, read_recordings
from teaser_torch.io.summary import summarise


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


@dataclass(kw_only=True)
class EventSource(ReadOptions):
    root: str | None
    group_pattern: str | None
    n_recordings: int
    length: int
    n_classes: int

    @classmethod
    def parse(cls, config: dict[str, Any]) -> Self:
        settings = {key: value for key, value in config.items() if key != "source"}
        check_keys("data=events", settings, [field.name for field in fields(cls)])
        return cls(**settings)

    def __post_init__(self) -> None:
        self.check()
        check_integer("data.n_recordings", self.n_recordings, 1)
        check_integer("data.length", self.length, SHORTEST_RECORDING)
        check_integer("data.n_classes", self.n_classes, 1)
        try:
            re.compile(str(self.group_pattern))
        except re.error as error:
            raise ValueError(f"data.group_pattern is no regular expression: {error}.") from None

    def load(self, seed: int) -> EventDataset:
        if self.root is None:
            train, test = self._generate(2 * seed), self._generate(2 * seed + 1)
            return EventDataset("generated", train, test, self._groups(train))
        root = as_path(str(self.root))
        train = self._read(root / "train" if (root / "train").is_dir() else root, None)
        held_out = self._read(root / "test", train.recordings) if (root / "test").exists() else None
        return EventDataset(root.resolve().name, train, held_out, self._groups(train))

    def _generate(self, seed: int) -> EventSplit:
        points, table = generate_recordings(
            self.n_recordings, self.length, self.n_classes, seed=seed
        )
        recordings = as_recordings(points)
        return EventSplit(recordings, as_events(table, recordings))

    def _read(self, folder: Path, like: Recordings | None) -> EventSplit:
        for needed in ("events.csv", "recordings"):
            if not (folder / needed).exists():
                raise ValueError(
                    f"There is no {folder / needed}. data.root must hold events.csv and "
                    "recordings/, or train/ and test/ with those two in each."
                )
        channels = () if like is None else (like.n_channels, like.channel_names)
        recordings = read_and_summarise(folder / "recordings", self, *channels)
        return EventSplit(recordings, read_events(folder / "events.csv", recordings, self.encoding))

    def _groups(self, split: EventSplit) -> list[str] | None:
        if self.group_pattern is None:
            return None
        groups = []
        for name in split.recordings.names:
            if not (match := re.search(str(self.group_pattern), name)):
                raise ValueError(f"data.group_pattern matches no part of the recording {name!r}.")
            groups.append(match[0])
        return groups


def read_and_summarise(path: str | Path, options: ReadOptions, *channels: Any) -> Recordings:
    """`read_recordings`, saying on standard error what it read."""
    recordings, file = read_recordings(path, options, *channels)
    tell(summarise(str(path), file, recordings.lengths, recordings.n_channels))
    return recordings
