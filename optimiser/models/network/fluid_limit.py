"""A network in the limit of many units, and the bounds that follow from when each station fails."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from optimiser.arrays import Floats, Integers
from optimiser.durations import Duration
from optimiser.models.metrics import Interval
from optimiser.models.network import backlog, lifetimes

_TIE = 1e-12


@dataclass(frozen=True)
class FluidLimit:
    stations: int
    demand: float
    """The stations that it takes to keep up while every unit is at the hub: the paper's λ/μ."""
    hub: float
    lifetime: Duration

    def target(self, alive: ArrayLike, level: float = 0.0) -> Floats:
        """The backlog that this many stations head for. One that equals `level` but for rounding does not pass it."""
        targets = np.maximum(1 - np.divide(alive, self.demand), 0.0)
        return np.asarray(np.where(np.less_equal(alive, self.too_few(level)), targets, np.minimum(targets, level)))

    def too_few(self, level: float = 0.0) -> int:
        """The most stations with which the backlog passes `level`, up to all of them. At level 0, the paper's l₀."""
        return max(0, min(self.stations, math.ceil(self.demand * (1 - level) * (1 - _TIE)) - 1))

    @property
    def random(self) -> bool:
        return self.lifetime.family not in ("never", "constant")

    def left_by(self, alive: ArrayLike, confidence: float) -> Floats:
        """The time through which, with this confidence, more than `alive` stations work. 0 for all of them."""
        hazard = lifetimes.order_hazard(self.stations, np.minimum(alive, self.stations - 1), -ndtri(confidence))
        return np.where(np.less(alive, self.stations), lifetimes.time_at(self.lifetime, hazard), 0.0)

    def counts_around(self, middle: int) -> Integers:
        """A few counts of working stations from 1 to all, closest together near both ends and near `middle`."""
        steps = np.geomspace(1, self.stations, 16).astype(int)
        counts = np.concatenate([steps, [middle], middle - steps, middle + steps, self.stations + 1 - steps])
        return np.unique(np.clip(counts, 1, self.stations))

    def horizon_bounds_for_any_hub(self, level: float, confidence: float) -> Interval:
        """Bounds that ignore how fast a backlog builds, which alone depends on the law of the hub time."""
        first_at_risk, last = self.left_by([self.too_few(level), 0], confidence)
        return float(first_at_risk), float(last)

    def horizon_bounds(self, level: float, confidence: float) -> Interval:
        """Bounds on the safe horizon. They meet if lifetimes are fixed, or if one station is enough.

        While l stations work the backlog is below the one that l would build from the start. Once only l are left it
        is above the one that l would build from then on.
        """
        critical = self.too_few(level)
        alive = np.union1d(self.counts_around(critical), [min(critical + 1, self.stations)])
        climbs = backlog.climb(0.0, self.target(alive, level), level, self.hub)
        reached, left = self.left_by(np.array([alive, alive - 1]), confidence)
        return float(np.minimum(left, climbs).max()), float(min((reached + climbs).min(), left[0]))
