"""The environment that the failures of a mixed pool make: the sum of its types' independent chains.

A unit is a server that fails alone, or a whole type that fails together. A mode says how many units of each group are
in each of their up and repair phases, so its chance is a product of multinomials. Only the modes that matter are built.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from optimiser.arrays import Floats, Integers
from optimiser.durations import Duration
from optimiser.errors import LimitError
from optimiser.markov.environment import Environment
from optimiser.models.mixed.server_types import ServerType
from optimiser.models.uptime import alternation

MOST_MODES = 800
MOST_PHASED_MODES = 400
"""Past this many, it is better to take every period as exponential and say so."""
MOST_GROUPS = 30
_LOOKED_AT = 8  # modes for each one that may be kept
_NEGLIGIBLE = 1e-12


class Fleet(NamedTuple):
    environment: Environment
    """Its modes are in order of falling capacity."""
    working: Integers
    """The servers that work, for each mode (rows) and speed (columns)."""
    faithful: bool
    """False if exponential periods stood in for the real ones."""


class _Group(NamedTuple):
    """Units that are interchangeable."""

    speed: int
    servers: int
    """In one unit."""
    uptime: Duration
    repair_time: Duration


def build(types: Iterable[ServerType], rates: Sequence[float], arrival_rate: float) -> Fleet:
    """`rates` are the distinct speeds of the `types`, all of which have servers."""
    steady, groups = np.zeros(len(rates), dtype=int), Counter[_Group]()
    for each in types:
        speed = rates.index(each.service_time.rate)
        if each.fails:
            groups[_Group(speed, each.count // each.units, each.up_period, each.repair_time)] += each.units
        else:
            steady[speed] += each.count
    if len(groups) > MOST_GROUPS:
        raise LimitError(f"has {len(groups):,} types that fail, past the limit of {MOST_GROUPS}.", "servers")
    periods = [period for group in groups for period in (group.uptime, group.repair_time)]
    exponential = all(period.is_exponential for period in periods)
    phased = not exponential and all(period.phases().faithful for period in periods)
    if phased and (found := _Chain(groups, steady, rates, arrival_rate, phased=True).reduced(MOST_PHASED_MODES)):
        return Fleet(*found, faithful=True)
    if found := _Chain(groups, steady, rates, arrival_rate, phased=False).reduced(MOST_MODES):
        return Fleet(*found, faithful=exponential)
    raise LimitError(f"can be up and down in more than {MOST_MODES} likely ways, which is past the limit.", "servers")


class _Chain:
    """The phases of all the groups are numbered in one sequence, and a mode has a count of units for each."""

    def __init__(
        self, groups: Counter[_Group], steady: Integers, rates: Sequence[float], arrival_rate: float, *, phased: bool
    ) -> None:
        self.steady, self.rates, self.arrival_rate = steady, np.array(rates), arrival_rate
        self.shares: list[float] = []
        """Of its group's time, that each phase takes."""
        self.moves: list[tuple[int, int, float]] = []
        self.likeliest: list[int] = []
        self.log_chance, self.longest_repair = 0.0, 0.0
        self.capacity = float(steady @ rates)
        servers = []
        for group, units in groups.items():
            generator, is_up, shares = _one_unit(group, phased=phased)
            first = len(self.shares)
            self.moves += [(first + p, first + q, generator[p, q]) for p, q in np.argwhere(generator > 0).tolist()]
            self.shares += shares.tolist()
            counts = np.diff(np.rint(units * shares.cumsum()), prepend=0).astype(int).tolist()
            self.likeliest += counts
            self.log_chance += math.lgamma(units + 1) + sum(
                count * math.log(share) - math.lgamma(count + 1) for count, share in zip(counts, shares, strict=True)
            )
            self.longest_repair = max(self.longest_repair, group.repair_time.mean * (1 + group.repair_time.scv))
            self.capacity += units * group.servers * rates[group.speed] * float(is_up @ shares)
            servers.append(np.outer(is_up, np.arange(len(rates)) == group.speed) * group.servers)
        self.servers = np.vstack(servers).astype(int)
        """That a unit in each phase adds, at each speed."""

    def reduced(self, most: int) -> tuple[Environment, Integers] | None:
        """None if more than `most` modes matter. One that overloads the pool counts by its backlog as well."""
        spare = min(1.0, max(abs(1 - self.arrival_rate / self.capacity), 1e-9))
        backlog = 1 + self.rates[0] * self.longest_repair
        if not (explored := self._explore(_NEGLIGIBLE * spare / backlog, _LOOKED_AT * most)):
            return None
        counts, chances, moves = explored
        working = self.steady + counts @ self.servers
        overloaded = working @ self.rates < self.arrival_rate + self.rates[0]
        matters = chances * np.where(overloaded, backlog, 1.0) >= _NEGLIGIBLE * spare
        kept = np.flatnonzero(chances >= chances[matters].min())
        # A mode whose ways out were all left off would trap probability.
        parts = connected_components(moves.tocsr()[kept][:, kept], connection="strong")[1]
        kept = kept[parts == parts[np.argmax(chances[kept])]]
        if len(kept) > most or chances[kept].sum() < 1 - 1e-7:
            return None
        kept = kept[np.argsort(-working[kept].sum(axis=1), kind="stable")]
        rates, shares = moves.tocsr()[kept][:, kept].toarray(), chances[kept] / chances[kept].sum()
        return Environment.chain(rates, shares, working[kept].sum(axis=1)), working[kept]

    def _explore(self, least: float, most: int) -> tuple[Integers, Floats, coo_array] | None:
        """The modes with at least this chance, their chances, and the rates between them."""
        modes, chances = [tuple(self.likeliest)], [math.exp(self.log_chance)]
        places, found = {modes[0]: 0}, []
        for place, mode in enumerate(modes):
            for source, target, rate in self.moves:
                odds = mode[source] / (mode[target] + 1) * self.shares[target] / self.shares[source]
                if chances[place] * odds < least:
                    continue
                moved = list(mode)
                moved[source] -= 1
                moved[target] += 1
                if (to := places.setdefault(tuple(moved), len(modes))) == len(modes):
                    modes.append(tuple(moved))
                    chances.append(chances[place] * odds)
                found.append((mode[source] * rate, place, to))
            if len(modes) > most:
                return None
        if chances[0] < least:
            return None
        table = np.reshape(found, (-1, 3))
        moves = coo_array((table[:, 0], tuple(table[:, 1:].T.astype(int))), shape=(len(modes), len(modes)))
        return np.array(modes), np.array(chances), moves


def _one_unit(group: _Group, *, phased: bool) -> tuple[Floats, Floats, Floats]:
    """Its generator, the marker of its up phases, and its stationary vector."""
    periods = (each if phased else Duration.exponential(each.mean) for each in (group.uptime, group.repair_time))
    return alternation(*(each.phases() for each in periods))
