"""The search for a cheap schedule that holds with its backlog: add servers where it misses, then drop the spare."""

import heapq
import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from optimiser.studies.schedule.judge import Judge, Trial
from optimiser.studies.staffing import Target

_PROGRESS = 0.9
"""A step helps if it leaves no more than this share of a shortfall."""
_SIMULATED_ROUNDS = 8


@dataclass(frozen=True)
class Sizes:
    """The counts that an interval may have: from its floor to the `top`, in steps."""

    floors: Sequence[int]
    top: int
    step: int = 1

    def moved(self, servers: Sequence[int], places: Iterable[int], steps: int) -> list[int]:
        counts = list(servers)
        for place in places:
            counts[place] = min(self.top, max(self.floors[place], counts[place] + steps * self.step))
        return counts


def margin(trial: Trial, place: int, target: Target) -> float:
    """What one interval has to meet by itself."""
    return min(trial.closing_margin(place), trial.margin(place) if target == "each-interval" else math.inf)


def holds(trial: Trial, target: Target, places: Iterable[int]) -> bool:
    """Given that the intervals outside `places` do."""
    if not trial.settled or any(margin(trial, place, target) < 0 for place in places):
        return False
    return target == "each-interval" or trial.margin(None) >= 0


class Descent:
    """It stops taking servers away at the `deadline`, on the monotonic clock."""

    def __init__(self, judge: Judge, sizes: Sizes, target: Target, deadline: float) -> None:
        self.judge, self.sizes, self.target, self.deadline = judge, sizes, target, deadline
        self.places = range(len(sizes.floors))
        self.trials = 0
        self.cut_short = False

    def search(self, start: Sequence[int]) -> Trial:
        """A schedule that holds; or, if none is found, the one at which adding servers stopped helping."""
        if self.judge.simulates:
            return self._trim_together(self._mend_together(self.judge.trial(start, searching=True)))
        if self.target == "whole-day":  # marginal analysis comes down from above
            start = [self.sizes.moved(start, [at], 1 + int(math.sqrt(start[at]) / 15))[at] for at in self.places]
        trial = self._mend_all(self.judge.trial(start, searching=True))
        if not holds(trial, self.target, self.places):
            return trial
        trial = self._trim_each(trial) if self.target == "each-interval" else self._trim_by_margin(trial)
        # The search passes over changes too small to see, so its answer is solved afresh.
        return self._mend_all(self.judge.trial(trial.servers, searching=True))

    def _moved(self, trial: Trial, places: Iterable[int], steps: int) -> tuple[Trial, list[int]]:
        self.trials += 1
        return trial.changed(self.sizes.moved(trial.servers, places, steps))

    def _is_late(self) -> bool:
        self.cut_short = self.cut_short or time.monotonic() > self.deadline
        return self.cut_short

    def _margin(self, trial: Trial, place: int | None) -> float:
        return trial.margin(None) if place is None else margin(trial, place, self.target)

    def _mend_all(self, trial: Trial) -> Trial:
        """More servers in one interval can cost the next a little, when fewer then leave with their jobs."""
        places: list[int | None] = [*self.places, *([None] if self.target == "whole-day" else [])]
        while not holds(trial, self.target, self.places):
            for place in places:
                while self._margin(trial, place) < 0:
                    if (better := self._improved(trial, place)) is None:
                        return trial
                    trial = better
        return trial

    def _improved(self, trial: Trial, place: int | None) -> Trial | None:
        """With more servers in the interval itself if that helps, and otherwise in ever more of those around it."""
        count, shortfall = len(self.places), -self._margin(trial, place)
        radius = count if place is None or not trial.settled else 0
        while True:
            around = range((place or 0) - radius, (place or 0) + radius + 1)
            near = {at % count for at in around if self.judge.day.period or at in self.places}
            steps, tried = 1, trial.servers
            while (other := self._moved(trial, near, steps)[0]).servers != tried:
                left = -self._margin(other, place)
                if left < shortfall and left <= _PROGRESS * shortfall:
                    return other
                steps, tried = 2 * steps, other.servers
            if radius >= count:
                return None
            radius = max(1, 2 * radius)

    def _trim_each(self, trial: Trial) -> Trial:
        """In rounds, so that slack which intervals share is shared out evenly. A stride doubles while it succeeds."""
        strides = dict.fromkeys(self.places, 1)
        successes = dict.fromkeys(self.places, 0)
        while strides and not self._is_late():
            for place, stride in list(strides.items()):
                if other := self._with_fewer(trial, place, stride):
                    trial, successes[place] = other, successes[place] + 1
                    strides[place] = 2 * stride if successes[place] > 2 else stride
                elif stride > 1:
                    strides[place], successes[place] = stride // 2, 0
                else:
                    del strides[place]
                if self._is_late():
                    break
        return trial

    def _with_fewer(self, trial: Trial, place: int, steps: int) -> Trial | None:
        """None unless every interval still holds."""
        fewer = self.sizes.moved(trial.servers, [place], -steps)
        if fewer[place] == trial.servers[place] or trial.misses_at_once(fewer, place):
            self.trials += 1
            return None
        other, stale = self._moved(trial, [place], -steps)
        return other if holds(other, self.target, stale) else None

    def _trim_by_margin(self, trial: Trial) -> Trial:
        """Take away the server that gives least for its hours. Its worth is found again only when it is next."""
        heap, slack = [(-math.inf, place) for place in self.places], trial.margin(None)
        while heap and not self._is_late():
            worth, place = heapq.heappop(heap)
            if worth * float(self.judge.day.lengths[place]) > 2 * slack:
                continue
            other, stale = self._moved(trial, [place], -1)
            if not stale or (left := other.margin(None)) < 0 or min(map(other.closing_margin, stale)) < 0:
                continue
            worth = (slack - left) / float(self.judge.day.lengths[place]) if slack < math.inf else 0.0
            if not heap or worth <= heap[0][0] + 0.1 * abs(worth):
                trial, slack = other, left
            heapq.heappush(heap, (worth, place))
        return trial

    # A simulation costs the same however little changes, so each of its trials changes many intervals.

    def _missing(self, trial: Trial) -> list[int]:
        missing = [place for place in self.places if margin(trial, place, self.target) < 0]
        if self.target == "whole-day" and trial.margin(None) < 0:
            missing += [place for place in self.places if trial.margin(place) < 0] or self.places
        return sorted(set(missing))

    def _mend_together(self, trial: Trial) -> Trial:
        rounds = 0
        while missing := self._missing(trial):
            full = [place for place in missing if trial.servers[place] >= self.sizes.top]
            near = {at for place in full for at in range(place - rounds - 1, place + rounds + 2) if at in self.places}
            other = self._moved(trial, {*missing, *near}, 2 ** (rounds // 2))[0]
            if other.servers == trial.servers and rounds >= min(len(self.places), 2 * _SIMULATED_ROUNDS):
                break
            trial, rounds = other, rounds + 1
        return trial

    def _trim_together(self, trial: Trial) -> Trial:
        free = [] if self._missing(trial) else list(self.places)
        for _ in range(2 * _SIMULATED_ROUNDS):
            free = [place for place in free if trial.servers[place] > self.sizes.floors[place]]
            if not free or self._is_late():
                break
            other = self._moved(trial, free, -1)[0]
            if not (missing := set(self._missing(other))):
                trial = other
            elif self.target == "whole-day":
                free = sorted(free, key=other.margin, reverse=True)[: len(free) // 2]
            else:
                # An interval that was left alone can only have missed through the nearest that was not.
                blamed = {min(free, key=lambda at: (abs(at - place), at)) for place in missing}
                free = [place for place in free if place not in blamed]
        return trial
