"""How many of a cluster's servers work, in the long run.

A regime is a state of the whole fleet: which spell is on, if any, and how many zones of each size are out. Within one,
the servers of the working zones fail alone, so the number down is binomial, or is set by the crews.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.durations import Duration
from optimiser.errors import LimitError
from optimiser.markov.birth_death import binomial
from optimiser.models.cluster.fields import fleet
from optimiser.models.cluster.fields.krawtchouk import Fleet
from optimiser.models.cluster.fields.outages import BadSpell, Zones
from optimiser.models.uptime import availability_of

_IMPOSSIBLE = 1e-60
_MOST_ENTRIES = 20_000_000


class Regime(NamedTuple):
    spell: int
    """0 in calm times, and otherwise the place of the spell, from 1."""
    zones_out: tuple[int, ...]
    """Of each size."""
    chance: float
    down: Floats
    """The chance of each number down, among the servers of the working zones."""
    failure_rate: float
    """Of one working server."""

    @property
    def servers(self) -> int:
        return len(self.down) - 1

    def at_most(self, working: int) -> float:
        """The chance that no more than this many work."""
        return float(self.down[max(0, self.servers - working) :].sum()) if working >= 0 else 0.0


class Switch(NamedTuple):
    """A spell starts or a zone fails. The way back has the same flow."""

    before: int
    after: int
    flow: float
    """How often it happens."""
    redraws: bool
    """Every server's state is drawn afresh."""


@dataclass(frozen=True, eq=False)
class Capacity:
    sizes: Mapping[int, int]
    """How many zones have each number of servers."""
    uptime: Duration
    repair_time: Duration
    crews: int
    spells: tuple[BadSpell, ...]
    zones: Zones

    @cached_property
    def servers(self) -> int:
        """Those that are not lost for good."""
        return sum(size * count for size, count in self.sizes.items())

    @property
    def correlated(self) -> bool:
        return bool(self.spells) or self.zones.fail

    @property
    def varies(self) -> bool:
        return self.correlated or not self.uptime.never

    @property
    def queues_for_repair(self) -> bool:
        return not self.uptime.never and self.crews < self.servers

    @cached_property
    def fleet(self) -> Fleet:
        """The servers' own failures and repairs in calm times, with phases."""
        return fleet.build(self.servers, self.uptime, self.repair_time, self.crews)

    @property
    def is_known(self) -> bool:
        """Whether the distribution here is the true one. Only the means matter, unless servers queue for repair."""
        if not self.queues_for_repair:
            return True
        if self.spells:
            return False
        stand_in = fleet.substitutions(self.uptime, self.repair_time, self.servers, self.crews)
        return self.repair_time.is_exponential or (not stand_in and self.fleet.down_error < 1e-9)

    @cached_property
    def mean(self) -> float | None:
        """The true mean number working, if it is known."""
        if self.is_known:
            return self.analytic_mean
        if self.crews == 1 and self.uptime.is_exponential and not self.spells:
            return self.with_outages(fleet.working_with_one_crew(self.servers, self.uptime, self.repair_time))
        return None

    @cached_property
    def analytic_mean(self) -> float:
        """The mean number working in the chain that analytic methods solve."""
        if self.queues_for_repair:
            return self.with_outages(float(self.fleet.down_chances @ np.arange(self.servers, -1, -1)))
        return self.without_crews

    @property
    def most_working(self) -> float:
        """The true mean number working or, if that is not known, a ceiling on it."""
        return min(self.without_crews, self.crew_ceiling) if self.mean is None else self.mean

    @property
    def without_crews(self) -> float:
        """The mean number working if no server ever waited for a crew."""
        return self.with_outages(self.servers * availability_of(self.uptime, self.repair_time))

    @property
    def crew_ceiling(self) -> float:
        """The most servers that the crews can keep working, however many there are."""
        if not self.queues_for_repair or self.spells:
            return math.inf
        return self.with_outages(self.crews * self.uptime.mean / self.repair_time.mean)

    def with_outages(self, calm: float, servers: int | None = None) -> float:
        """The mean number working, if `calm` of the `servers` are up on average in calm times."""
        servers = self.servers if servers is None else servers
        in_spells = sum(spell.share * (servers * (1 - spell.down) - calm) for spell in self.spells)
        return (calm + in_spells) * availability_of(self.zones.uptime, self.zones.repair_time)

    def in_calm_times(self, working: float) -> float:
        """The inverse of `with_outages`."""
        none = self.with_outages(0.0)
        return (working - none) / (self.with_outages(1.0) - none)

    @cached_property
    def regimes(self) -> list[Regime]:
        shares = [1 - sum(spell.share for spell in self.spells), *(spell.share for spell in self.spells)]
        outs = list(self._zones_out())
        if (entries := len(shares) * len(outs) * self.servers) > _MOST_ENTRIES:
            raise LimitError(
                f"The servers, zones and spells make {entries:,} states, past the limit of {_MOST_ENTRIES:,}. "
                "Use fewer zones."
            )
        found = []
        for (spell, share), (out, chance) in product(enumerate(shares), outs):
            servers = self.servers - sum(size * count for size, count in zip(self.sizes, out, strict=True))
            found.append(Regime(spell, out, share * chance, self._down(spell, servers), self.failure_rate(spell)))
        return found

    def _zones_out(self) -> Iterator[tuple[tuple[int, ...], float]]:
        down = 1 - availability_of(self.zones.uptime, self.zones.repair_time)
        each = [
            [(out, chance) for out, chance in enumerate(binomial(count, down).tolist()) if chance > _IMPOSSIBLE]
            for count in self.sizes.values()
        ]
        for parts in product(*each):
            if (chance := math.prod(part[1] for part in parts)) > _IMPOSSIBLE:
                yield tuple(part[0] for part in parts), chance

    def failure_rate(self, spell: int) -> float:
        """Of one working server. In a spell it is whatever keeps that share of them down."""
        if not spell:
            return self.uptime.rate
        down = self.spells[spell - 1].down
        return self.repair_time.rate * down / (1 - down) if down < 1 else 0.0

    def _down(self, spell: int, servers: int) -> Floats:
        if spell:
            return binomial(servers, self.spells[spell - 1].down)
        if not self.queues_for_repair:
            return binomial(servers, 0.0 if self.uptime.never else 1 / (1 + self.uptime.mean / self.repair_time.mean))
        whole = self.fleet.down_chances
        if servers == self.servers:
            return whole
        likely = np.flatnonzero(whole > _IMPOSSIBLE)
        counts = np.arange(min(servers, likely[-1]) + 1)
        thinned = whole[likely] @ hypergeometric(self.servers, likely, servers, counts)
        return np.pad(thinned, (0, servers + 1 - len(counts)))

    @cached_property
    def switches(self) -> list[Switch]:
        places = {(regime.spell, regime.zones_out): place for place, regime in enumerate(self.regimes)}
        found = []
        for after, (spell, out, chance, _, _) in enumerate(self.regimes):
            if spell:
                found.append(Switch(places[0, out], after, chance / self.spells[spell - 1].lasts, redraws=True))
            for size, count in enumerate(out):
                if (before := places.get((spell, (*out[:size], count - 1, *out[size + 1 :])))) is not None:
                    found.append(Switch(before, after, chance * count * self.zones.repair_time.rate, redraws=False))
        return found

    @cached_property
    def distribution(self) -> Floats:
        """The chance that 0, 1, 2, ... servers work."""
        chances = np.zeros(self.servers + 1)
        for regime in self.regimes:
            chances[: regime.servers + 1] += regime.chance * regime.down[::-1]
        return chances

    def falls_to(self, working: int) -> float:
        """How often the number working falls to `working` or below."""
        alone = sum(
            regime.chance * regime.down[regime.servers - working - 1] * (working + 1) * regime.failure_rate
            for regime in self.regimes
            if 0 <= working < regime.servers
        )
        together = 0.0
        for switch in self.switches:
            before, after = (self.regimes[place].at_most(working) for place in (switch.before, switch.after))
            # A zone's failure can only take servers away. A fresh draw can fall at either end of a spell.
            together += switch.flow * (
                (1 - before) * after + (1 - after) * before if switch.redraws else after - before
            )
        return float(alone + together)


def hypergeometric(servers: int, down: Integers, sample: int, seen: Integers) -> Floats:
    """For each number `down` (rows), the chance of each number `seen` down (columns) in a random `sample`."""
    from scipy.special import gammaln

    def log_ways(total: Integers | int, chosen: Integers) -> Floats:
        # gammaln is infinite at 0 and below, which makes an impossible count's chance 0.
        return np.asarray(gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1))

    rows = down[:, None]
    return np.asarray(
        np.exp(log_ways(sample, seen) + log_ways(servers - sample, rows - seen) - log_ways(servers, rows))
    )
