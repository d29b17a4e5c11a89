"""The rates at which jobs come and go, for each number of jobs present and each capacity."""

from dataclasses import dataclass

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.markov import birth_death
from optimiser.markov.environment import Environment

NEGLIGIBLE = 1e-14


@dataclass(frozen=True, kw_only=True)
class LevelRates:
    """A level is a number of jobs present. Batches are geometric: after each job another follows with chance ω."""

    arrival: float
    """Jobs in a unit of time, before the environment's factor."""
    service: float
    abandon: float = 0.0
    """For each job that waits."""
    follow: float = 0.0
    """ω, or 1 - 1/(mean batch size)."""
    places: int | None = None
    """The most jobs that can be present. None if there is no limit."""
    pooled: bool = False
    """One job may use every working server at once."""

    @property
    def batches(self) -> float:
        return self.arrival * (1 - self.follow)

    @property
    def repeats(self) -> bool:
        """Whether the levels go on for ever, all with the same rates once every server is busy."""
        return self.places is None and not self.abandon

    def busy(self, jobs: Integers | int, working: Integers | int) -> Integers:
        return np.asarray(np.minimum(jobs, 1) * working if self.pooled else np.minimum(jobs, working))

    def departures(self, jobs: Integers | int, working: Integers | int) -> Floats:
        return np.asarray(self.service * self.busy(jobs, working) + self.abandon * np.maximum(jobs - working, 0))

    def flows(self, factor: float, departures: Floats) -> Floats:
        """In proportion to the rate of jobs that find 0 .. n ahead, in one mode with this `factor` on the arrivals.

        `departures` are the rates of levels 1 .. n.
        """
        return birth_death.stationary(factor * self.batches + self.follow * departures, departures)

    def lowest_level(self, environment: Environment, top: int) -> int:
        """Levels below this are too unlikely to matter, even if jobs always came slowest and left fastest."""
        jobs, working = np.arange(1, top + 1), environment.capacity
        fastest = np.maximum(self.departures(jobs, working.max()), self.departures(jobs, working.min()))
        flows = self.flows(environment.arrivals.min(), fastest)
        return max(0, min(top - 1, int(np.searchsorted(np.cumsum(flows), NEGLIGIBLE)) - 1))
