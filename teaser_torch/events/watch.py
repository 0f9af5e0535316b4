"""Endless streams under one detector. Whole recordings and live sensors both run on this."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import torch

from teaser_torch.data.columns import Columns
from teaser_torch.events.alarms import AlarmRule
from teaser_torch.events.compiled import packed_once, tensor_state
from teaser_torch.events.scorers.base import Scorer, State
from teaser_torch.events.scorers.experts import ExpertScorer
from teaser_torch.events.scorers.packing import PickledScorer
from teaser_torch.events.ticker import Block, Ticker, feed, in_batches
from teaser_torch.model.modes import own_modes
from teaser_torch.native.library import library
from teaser_torch.native.runtime.series import CompiledStreams


@dataclass(frozen=True)
class Ticks(Columns):
    """(tick,) columns. Each stream's ticks are in order of time.

    Attributes:
        row: the stream.
        time: its points seen.
        start: where the event seems to have begun.
        label, probability, odds, progress, is_swamped: as in `Verdicts`.
        score, is_alarm, is_armed: from the `AlarmRule`. An alarm disarms at its own tick.
    """

    row: np.ndarray
    time: np.ndarray
    start: np.ndarray
    label: np.ndarray
    probability: np.ndarray
    odds: np.ndarray
    progress: np.ndarray
    score: np.ndarray
    is_alarm: np.ndarray
    is_armed: np.ndarray
    is_swamped: np.ndarray

    @classmethod
    def none(cls) -> Self:
        kinds = [np.int64] * 4 + [np.float64] * 4 + [np.bool_] * 3
        return cls(*(np.empty(0, kind) for _, kind in zip(fields(cls), kinds, strict=True)))

    def later(self, n_points: np.ndarray) -> Self:
        """With (tick,) points before each one's stream began."""
        return replace(self, time=self.time + n_points, start=self.start + n_points)

    def in_order(self) -> Self:
        """By stream, and then by time."""
        return self[self.row.argsort(kind="stable")]


_COLUMNS = [field.name for field in fields(Ticks)]


class Watch:
    """The state of `n_streams` streams, which does not grow, for any scorer and device."""

    def __init__(self, scorer: Scorer, rule: AlarmRule, n_streams: int) -> None:
        self._scorer, self._rule = scorer, rule
        with own_modes(scorer.device):
            self._ticker = Ticker(scorer, self._new_state, n_streams)

    @property
    def n_seen(self) -> np.ndarray:
        """(stream,) the points so far."""
        return self._ticker.n_seen

    def advance(self, rows: np.ndarray, points: np.ndarray, counts: np.ndarray) -> Ticks:
        """The ticks that `counts` of the (row, channel, time) raw float64 points complete."""
        with own_modes(self._scorer.device, predicting=True):
            return Ticks.join(
                [Ticks.none(), *map(self._judge, self._ticker.blocks(rows, points, counts))]
            )

    def reset(self, rows: np.ndarray) -> None:
        with own_modes(self._scorer.device):
            self._ticker.reset(rows)

    def catch_up(self, n_seen: int, points: np.ndarray, scores: np.ndarray) -> None:
        """Bring one stream to where it was, given its last (1, channel, time) points and scores.

        That takes a scorer that remembers no more, and a rule without running means.
        """
        self._ticker.n_seen[:] = n_seen - points.shape[-1]
        self.advance(np.zeros(1, int), points, np.array(points.shape[-1:]))
        with own_modes(device := self._scorer.device):
            state = self._rule.new_state(1, device)
            self._rule.raises(torch.as_tensor(scores, device=device)[None], state)
        self._ticker._state |= state

    def __reduce__(self) -> tuple[Any, ...]:
        ticker = self._ticker
        state = {name: tensor.to("cpu", copy=True) for name, tensor in ticker._state.items()}
        held = state, ticker._waiting.copy(), ticker.n_seen.copy()
        return _resume_tensors, (PickledScorer(self._scorer), self._rule, *held)

    def _new_state(self, n_streams: int) -> State:
        of_rule = self._rule.new_state(n_streams, self._scorer.device)
        return self._scorer.new_state(n_streams) | of_rule

    def _judge(self, block: Block) -> Ticks:
        said = self._scorer.advance(block.points, block.age, block.state)
        score = self._rule.scores(said.odds, said.progress, block.age, block.state)
        flags, time = self._rule.raises(score, block.state), block.age * self._scorer.grid.stride
        start = (time - said.elapsed.clamp_min(1)).clamp_min_(0)
        columns = (
            time,
            start,
            said.label,
            said.probability,
            said.odds,
            said.progress,
            score,
            *flags,
            torch.zeros_like(flags[0]) if said.is_swamped is None else said.is_swamped,
        )
        row = block.rows.repeat(block.age.shape[1])
        return Ticks(row, *(column.flatten().cpu().numpy() for column in columns))


class CompiledWatch:
    """The same in the C runtime, which exported programs run too."""

    def __init__(
        self, compiled: ctypes.CDLL, scorer: Scorer, rule: AlarmRule, n_streams: int
    ) -> None:
        self._scorer, self._rule = scorer, rule
        self._streams = CompiledStreams(compiled, packed_once(scorer, rule), n_streams)

    @property
    def n_seen(self) -> np.ndarray:
        states = self._streams.states
        return states["age"] * self._scorer.grid.stride + states["n_waiting"]

    def advance(self, rows: np.ndarray, points: np.ndarray, counts: np.ndarray) -> Ticks:
        ticks = self._streams.update(rows, points, counts)
        return Ticks(*(ticks[name] for name in _COLUMNS))

    def reset(self, rows: np.ndarray) -> None:
        self._streams.start(rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return _resume, (PickledScorer(self._scorer), self._rule, self._streams.states.copy())


def watch_for(scorer: Scorer, rule: AlarmRule, n_streams: int) -> Watch | CompiledWatch:
    """The C runtime if it is built, and can run this scorer on its device; else tensors."""
    if scorer.device.type == "cpu" and type(scorer) is ExpertScorer and (compiled := library()):
        return CompiledWatch(compiled, scorer, rule, n_streams)
    return Watch(scorer, rule, n_streams)


def _resume_tensors(
    scorer: Scorer, rule: AlarmRule, state: State, waiting: np.ndarray, n_seen: np.ndarray
) -> Watch:
    ticker = (watch := Watch(scorer, rule, len(n_seen)))._ticker
    ticker._state = {name: tensor.to(scorer.device) for name, tensor in state.items()}
    ticker._waiting, ticker.n_seen = waiting, n_seen
    return watch


def _resume(scorer: Scorer, rule: AlarmRule, states: np.ndarray) -> Watch | CompiledWatch:
    """Go on from the C runtime's states, also where there is no C library."""
    watch = watch_for(scorer, rule, len(states))
    if isinstance(watch, CompiledWatch):
        own = watch._streams.states
        own[:] = states.view(own.dtype)  # a tick's later fields lie in what was padding
    else:
        ticker, (state, waiting) = watch._ticker, tensor_state(scorer, states)
        for name, tensor in ticker._state.items():
            tensor.copy_(torch.from_numpy(state[name].copy()).reshape(tensor.shape))
        ticker._waiting[:] = waiting
        ticker.n_seen[:] = states["age"] * scorer.grid.stride + states["n_waiting"]
    return watch


def watch_between_holes(
    scorer: Scorer,
    rule: AlarmRule,
    recordings: Sequence[np.ndarray],
    after_holes: Sequence[Sequence[int]],
) -> Ticks:
    """As `watch_whole`, but each recording starts afresh at each of its positions."""
    owners, starts, pieces = [], [], []
    for row, (points, cuts) in enumerate(zip(recordings, after_holes, strict=True)):
        owners += [row] * (1 + len(cuts))
        starts += [0, *cuts]
        pieces += np.split(points, list(cuts), -1)
    ticks = watch_whole(scorer, rule, pieces)
    return replace(ticks.later(np.array(starts)[ticks.row]), row=np.array(owners)[ticks.row])


def watch_whole(scorer: Scorer, rule: AlarmRule, recordings: Sequence[np.ndarray]) -> Ticks:
    """The ticks of (channel, time) recordings, in order. `row` is a position among them."""
    parts = [Ticks.none()]
    for batch in in_batches([one.shape[-1] for one in recordings]):
        watch = watch_for(scorer, rule, len(batch))
        for update in feed([recordings[index] for index in batch]):
            ticks = watch.advance(*update)
            parts.append(replace(ticks, row=batch[ticks.row]))
    return Ticks.join(parts).in_order()
