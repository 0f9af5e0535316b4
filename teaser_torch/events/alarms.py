"""From the odds of an event to a score, and from the score to alarms."""

from dataclasses import dataclass

import torch
from scipy.special import expit, logit
from torch import Tensor

from teaser_torch.events.decay import decayed, running_mean
from teaser_torch.events.scorers.base import State

CALM_ODDS = 1.0  # ticks with higher log-odds count less and less as background
PRIOR_WEIGHT = 0.05  # of `usual` in a stream's background, against 1 for a whole memory of ticks


@dataclass(frozen=True)
class AlarmRule:
    """An alarm sounds when the score passes `threshold`, and re-arms once the event has ended.

    Attributes:
        quiet: the ticks for which the score must stay at or below `release` to re-arm.
        hysteresis: how far `release` lies below the threshold, in log-odds.
        smoothing: the memory of the running mean of the log-odds, in ticks; 0 for none.
        following: the share of a background's excess over `usual` that comes off the log-odds.
        usual: the mean log-odds of the background in training.
        memory: that of a stream's background, in ticks.
        ending: the score is 0 while more than this share of the event seems to have passed.
    """

    threshold: float
    quiet: int
    hysteresis: float = 0.0
    smoothing: float = 0.0
    following: float = 0.0
    usual: float = 0.0
    memory: float = 1.0
    ending: float = 1.0

    @property
    def release(self) -> float:
        if not self.hysteresis:
            return self.threshold
        return float(expit(logit(self.threshold) - self.hysteresis))

    def new_state(self, n_streams: int, device: torch.device) -> State:
        zeros = torch.zeros(n_streams, 2, dtype=torch.float64, device=device)
        n_low = torch.zeros(n_streams, 1, dtype=torch.long, device=device)
        return {"smoothed": zeros[:, 0].clone(), "calm": zeros, "n_low": n_low, "armed": n_low == 0}

    def scores(self, odds: Tensor, progress: Tensor, age: Tensor, state: State) -> Tensor:
        """Between 0 and 1, from the (stream, tick) columns of `Verdicts`."""
        excess = torch.zeros_like(odds)
        if self.following:
            weight = calm_weight(odds)
            terms = torch.stack([weight * (odds - self.usual), weight], -1)
            weighted, total = decayed(terms, self.memory, state["calm"]).unbind(-1)
            excess = (weighted / (total + PRIOR_WEIGHT)).clamp_min_(0)
        if self.smoothing:
            odds = running_mean(odds, self.smoothing, state["smoothed"], age)
        return (odds - self.following * excess).sigmoid_() * (progress <= self.ending)

    def raises(self, scores: Tensor, state: State) -> tuple[Tensor, Tensor]:
        """(stream, tick) whether an alarm sounds, and whether the next tick may raise one."""
        tick = torch.arange(1, scores.shape[1] + 1, device=scores.device)
        n_low = tick - _latest(scores > self.release, tick, -state["n_low"])[:, 1:]
        armed_at = _latest(n_low >= self.quiet, tick, state["armed"].long() - 1)
        is_high = scores > self.threshold
        is_armed = armed_at > _latest(is_high, tick, -torch.ones_like(state["n_low"]))
        state |= {"n_low": n_low[:, -1:].clamp_max(self.quiet), "armed": is_armed[:, -1:]}
        return is_high & is_armed[:, :-1], is_armed[:, 1:]


def calm_weight(odds: Tensor) -> Tensor:
    """How much each tick counts as background."""
    return (CALM_ODDS - odds).sigmoid()


def _latest(holds: Tensor, tick: Tensor, before: Tensor) -> Tensor:
    """(stream, 1 + tick) the last tick so far at which something held; `before` if at none."""
    return torch.cat([before, torch.where(holds, tick, before)], 1).cummax(1).values
