"""How long a pool remembers its state, from the diffusion that its queue follows in heavy traffic.

These figures only size runs, so they need to be right to a factor of about two. Backlogs are in jobs of the mean size.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats
from optimiser.durations import Duration
from optimiser.simulation.layout import Layout, Traffic

LOST_SHARES = np.concatenate([[0.0], np.geomspace(1e-6, 0.02, 24), np.linspace(0.04, 0.999, 48)])
"""The shares at which a patience's quantiles are tabled."""
SETTLING = 4
"""The relaxation times after which a line has forgotten a failure."""
STRETCH_EVENTS = 500
"""Starting and reading one stretch of a run takes about as long as this many events."""
CELL_EVENTS = 4, 0.2
"""One piece of a line's fluid takes as long as so many events, and so many more for each machine."""
_NEVER_LEAVES = 30
"""Among jobs that give up, those that never do are taken to last this many times the longest patience."""


def mean_residual(period: Duration) -> float:
    """What is left, on average, of a period that is found in progress."""
    return period.mean * (1 + period.scv) / 2


def quantiles(law: Duration) -> Floats:
    """The time by which each of LOST_SHARES of such durations have ended."""
    if law.family in ("never", "constant"):
        return np.full(len(LOST_SHARES), law.mean)
    times = law.mean * np.concatenate([[0.0], np.geomspace(1e-7, 1000, 2000)])
    return np.asarray(np.interp(LOST_SHARES, 1 - law.survival(times), times))


def cycle(traffic: Traffic) -> float:
    """The mean time between two visits to the level that is visited least often."""
    return float(np.max(-1 / (traffic.chances * traffic.generator.diagonal()))) if len(traffic.chances) > 1 else 0.0


class Settling(NamedTuple):
    """Of a pool with a fixed capacity and load."""

    memory: Floats
    """The relaxation time. It is infinite if the queue grows without end."""
    backlog: Floats
    """About how long the queue gets."""


class Pool:
    """One station with a shared queue. Any bursts in the layout count as noise in its arrivals."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.source, self.station = layout, layout.source, layout.stations[0]
        shares, stretch = np.array([each.share for each in layout.classes]), self.station.full_stretch
        laws = [group.service_times for group in layout.groups]
        means = np.array([[law.mean for law in each] for each in laws])
        squares = np.array([[law.mean**2 * (1 + law.scv) for law in each] for each in laws])
        self.speeds: Floats = self.station.slots / (stretch * means @ shares)
        """The jobs that one full server of each group finishes in a unit of time."""
        self.sizes: Floats = means[0] / (means[0] @ shares)
        """Of each class's jobs, over the mean."""
        self.service_scv = float(np.max(squares @ shares / (means @ shares) ** 2)) - 1
        self.batch_seen = self.source.batch_size if self.source.batch_is_fixed else 2 * self.source.batch_size - 1
        """The mean size of the batch that a job finds itself in."""
        self.job_time = stretch * float(np.max(squares @ shares / (means @ shares)))
        """The mean length of a job that is found in progress."""
        self.job_memory = self.job_time + cycle(self.source.traffic)
        """The memory of a pool in which no job waits."""

    @property
    def mean_capacity(self) -> float:
        layout, total = self.layout, 0.0
        calm = 1 - sum(spell.share for spell in layout.spells)
        for group, speed in zip(layout.groups, self.speeds.tolist(), strict=True):
            down = calm * group.servers.down_share + sum(spell.share * spell.down for spell in layout.spells)
            total += speed * group.servers.units * (1 - down) * (1 - (group.zones.down_share if group.zones else 0.0))
        return total

    @cached_property
    def _burstiness(self) -> float:
        """The rate at which the variance of the integral of the traffic's factor grows."""
        factors, generator, chances = self.source.traffic
        scale = float(np.abs(generator).max()) or 1.0
        surplus = np.linalg.solve(scale * chances - generator, factors - 1)
        return float(2 * chances @ ((factors - 1) * surplus))

    def dispersion(self, rates: Floats) -> Floats:
        """The variance of the arrivals in a long time, over their mean, at each of these `rates`."""
        return np.asarray(self.batch_seen + self._burstiness * rates)

    def variance(self, rates: Floats) -> Floats:
        """The rate at which the variance of the work that arrives grows."""
        return rates * (self.dispersion(rates) + self.service_scv)

    @cached_property
    def _patience(self) -> Duration:
        """Of the jobs that stay longest. Users who wait send no more, which holds a queue back as impatience does."""
        laws = [each.patience for each in self.layout.classes if not each.patience.never]
        if self.source.users:
            return Duration.exponential(self.source.users / self.source.rate)
        longest = max(laws, key=lambda law: law.mean, default=self.layout.classes[0].patience)
        return (
            Duration.exponential(_NEVER_LEAVES * longest.mean) if 0 < len(laws) < len(self.layout.classes) else longest
        )

    @cached_property
    def _quantiles(self) -> Floats:
        return quantiles(self._patience)

    @cached_property
    def _reach(self) -> tuple[float, float]:
        """At a load of exactly 1: how far the queue wanders before jobs are lost, and its relaxation time."""
        rate, patience = self.source.rate, self._patience
        variance = float(self.variance(np.array(rate)))
        ways = [(self.station.waiting_room + 1, 0.0)]
        if not patience.never:
            # Where the jobs that give up pull the queue back as hard as chance pushes it out.
            queues = rate * self._quantiles
            ways.append((float(np.interp(variance / rate, queues * LOST_SHARES, queues)), patience.mean))
        # A random walk between two barriers K apart relaxes in 2 K² / (π² variance).
        return min(jobs for jobs, _ in ways), min(time + 0.2 * jobs**2 / variance for jobs, time in ways)

    @property
    def reach(self) -> float:
        return self._reach[0]

    def settling(self, capacities: Floats, rates: Floats) -> Settling:
        reach, longest = self._reach
        variance, spare = self.variance(rates), np.maximum(np.abs(capacities - rates), 1e-100)
        standing = np.full(len(rates), math.inf)
        if not self._patience.never:
            standing = rates * np.interp(spare / np.maximum(rates, 1e-100), LOST_SHARES, self._quantiles)
        standing = np.where(rates > capacities, np.minimum(standing, self.station.waiting_room), 0.0)
        memory = np.minimum(2 * variance / spare**2 + standing / spare, longest)
        memory += self.job_memory + self._held(capacities, rates, standing)
        return Settling(memory, np.maximum(standing, np.minimum(variance / spare, reach)))

    def _held(self, capacities: Floats, rates: Floats, standing: Floats) -> Floats:
        """How long an overload keeps a job that never gives up. A full queue may have settled, and yet barely move."""
        classes = self.layout.classes
        patient = [each.rank for each in classes if each.patience.never]
        if not patient or self.reach == math.inf:
            return np.zeros(len(rates))
        ahead = sum(
            each.share * size for each, size in zip(classes, self.sizes, strict=True) if each.rank < max(patient)
        )
        left = np.maximum(capacities - (0.0 if self.source.users else ahead * rates), 1e-100)
        return np.where(rates > capacities, (standing + rates * self.job_time) / left, 0.0)
