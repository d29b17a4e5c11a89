"""How long the jobs of a grid solution wait.

A job needs so many departures, which come at the capacity of the mode that it finds. If that is below the mean, it
returns to the mean after an exponential time, as one repair or the end of a spell would bring about.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from optimiser.arrays import Floats, Integers
from optimiser.markov.environment import Environment
from optimiser.models.delays import Delay

_NEGLIGIBLE = 1e-13
_MATERIAL = 0.005
_PANELS = np.linspace(0, 1, 17)
_TABLE_GROWTH, _TABLE_POINTS = 1.3, 120


@dataclass(frozen=True, kw_only=True)
class Waits:
    """The arrays but `speeds` have an entry for each group of jobs that have to wait. Work is in quanta."""

    environment: Environment
    speeds: Floats
    """The departures in a unit of time that bring a job nearer to service, in each mode."""
    abandon: float
    flows: Floats
    modes: Integers
    work: Floats
    """The departures that a job needs."""
    shapes: Floats
    """Of the gamma law of the time that they take."""

    @cached_property
    def _entries(self) -> tuple[Floats, Integers, Floats, Floats]:
        kept = self.flows > _NEGLIGIBLE * self.flows.max(initial=0.0)
        return self.flows[kept], self.modes[kept], self.work[kept], self.shapes[kept]

    @cached_property
    def _usual(self) -> float:
        return max(self.environment.mean(self.speeds), 1e-300)

    @cached_property
    def _recovery(self) -> Floats:
        """The rate at which each mode's shortfall of speed decays."""
        shortfall = self._usual - self.speeds
        gain = np.maximum(self.environment.generator @ self.speeds, 0.0)
        return np.where(shortfall > 1e-9 * self._usual, gain / np.maximum(shortfall, 1e-300), 0.0)

    @property
    def scale(self) -> float:
        """The wait of a typical job among those that have to wait."""
        flows, _, work, _ = self._entries
        return float(np.exp(flows @ np.log(work) / flows.sum()) if len(flows) else 1.0) / self._usual

    def longer(self, time: float) -> float:
        """The rate of jobs whose turn has not come by `time`, if they were to stay."""
        flows, modes, work, shapes = self._entries
        if time <= 0 or not len(flows):
            return float(flows.sum())
        speeds, recovery = self.speeds[modes], self._recovery[modes]
        chances = self._unserved(work, shapes, speeds, time)
        slow = recovery * time * (1 - speeds / self._usual) * chances * flows > _MATERIAL * (chances * flows).mean()
        if np.any(slow):
            unrecovered = np.exp(-np.outer(recovery[slow], time * _PANELS))
            middles = (_PANELS[1:] + _PANELS[:-1]) / 2
            mean_speeds = np.outer(speeds[slow], middles) + self._usual * (1 - middles)
            later = self._unserved(work[slow, None], shapes[slow, None], mean_speeds, time)
            chances[slow] = chances[slow] * unrecovered[:, -1] - (np.diff(unrecovered) * later).sum(axis=1)
        return float(flows @ chances)

    def _unserved(self, work: Floats, shapes: Floats, speeds: Floats, time: float) -> Floats:
        if self.abandon:  # those ahead leave too, and e^(-θ wait) has a beta law
            return np.asarray(
                special.betainc(np.maximum(speeds / self.abandon, 1e-12), work, math.exp(-self.abandon * time))
            )
        return np.asarray(special.gammaincc(shapes, shapes * speeds * time / work))

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """Times, and the rate of impatient jobs that are still waiting at each."""
        times, waiting = [0.0], [max(self.longer(0.0), 1e-300)]
        while len(times) < _TABLE_POINTS and waiting[-1] > _NEGLIGIBLE * waiting[0]:
            times.append(max(times[-1] * _TABLE_GROWTH, times[-1] + 0.1 * min(self.scale, 1 / self.abandon)))
            waiting.append(max(min(waiting[-1], self.longer(times[-1]) * math.exp(-self.abandon * times[-1])), 1e-300))
        fine = np.interp(np.arange(0, len(times) - 0.9, 0.125), np.arange(len(times)), times)
        return fine, np.exp(np.interp(fine, times, np.log(waiting)))

    @cached_property
    def _leavers(self) -> tuple[Floats, Floats]:
        """At each time of the table: the rate of jobs that have given up by then, and of those that will
        still start.
        """
        times, waiting = self._table
        gone = self.abandon * np.diff(times) * np.sqrt(waiting[1:] * waiting[:-1])
        starting = np.maximum(-np.diff(waiting) - gone, 0.0)
        return np.append(0.0, np.cumsum(gone)), np.append(np.cumsum(starting[::-1])[::-1], 0.0) + 1e-300

    def delay(self, offered: float, dropped: float, abandoned: float) -> Delay:
        """The wait of an offered job. The rates of lost jobs are given, since Little's law knows them better."""
        lost = min(1.0, (dropped + abandoned) / offered)
        if not self.abandon:
            return Delay(lambda time: lost + self.longer(time) / offered, self.scale, lost)
        served = max(0.0, self.longer(0.0) - abandoned) / offered

        def late(time: float) -> float:
            starting = self._leavers[1]
            return lost + served * math.exp(np.interp(time, self._table[0], np.log(starting / starting[0])))

        return Delay(late, min(self.scale, 1 / self.abandon), lost)

    def total_first_wait(self, abandoned: float) -> float:
        """The rate of impatient jobs that start, times their mean wait."""
        starting = self._leavers[1]
        return max(0.0, self.longer(0.0) - abandoned) * float(np.trapezoid(starting, self._table[0]) / starting[0])

    def share_gone_by(self, time: float) -> float:
        """Of the jobs that give up."""
        gone = self._leavers[0]
        return float(np.interp(time, self._table[0], gone) / max(gone[-1], 1e-300))
