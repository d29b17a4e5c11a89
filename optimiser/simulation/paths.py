"""The path of a fleet by itself. Jobs do not affect it, so it can be drawn far beyond the reach of a run with jobs."""

import math
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.simulation import failures
from optimiser.simulation.building import build_fleet, child
from optimiser.simulation.layout import Layout
from optimiser.simulation.tables import Fleet, Records


class Path(NamedTuple):
    """Each row holds from its step's time until the next row's."""

    steps: Records
    available: Integers
    """The servers of each group."""
    down: Integers
    """The units of each of the layout's breakdowns."""

    @property
    def times(self) -> Floats:
        return np.asarray(self.steps["time"])

    def then(self, later: "Path") -> "Path":
        """This path, continued by one that starts with its last row."""
        return Path(
            *(np.concatenate([ours, theirs[1:]], dtype=ours.dtype) for ours, theirs in zip(self, later, strict=True))
        )


def started(layout: Layout, seed: np.random.SeedSequence) -> Fleet:
    """A fleet in a state that is drawn from its long run. Servers that wear only while they work start up."""
    fleet, rng = build_fleet(layout, seed), np.random.default_rng(child(seed, 2))
    shares = [spell.share for spell in layout.spells]
    spell = int(np.searchsorted(np.cumsum([1 - sum(shares), *shares])[:-1], rng.random()))
    level = int(np.searchsorted(np.cumsum(layout.source.traffic.chances)[:-1], rng.random()))
    down = []
    for place, kind in enumerate(layout.breakdowns):
        if kind.while_working:
            down.append(0)
        else:
            chances = layout.down_chances(place, spell)
            down.append(int(np.searchsorted(np.cumsum(chances)[:-1], rng.random())))
    failures.restart(fleet, spell, level, np.array(down), False)
    return fleet


def follow(fleet: Fleet, until: float, most: float = math.inf) -> Path:
    """The fleet's path from its present state to the time `until`, or for a little over `most` events."""
    path, size = None, 64
    while True:
        steps = np.empty(size, dtype=failures.STEP)
        available, down = (np.empty((size, len(each)), dtype=np.int64) for each in (fleet.available, fleet.breakdowns))
        filled = failures.follow(fleet, until, steps, available, down)
        part = Path(steps[:filled], available[:filled], down[:filled])
        path = part if path is None else path.then(part)
        if filled < size or len(path.steps) > most:
            return path
        size *= 2
