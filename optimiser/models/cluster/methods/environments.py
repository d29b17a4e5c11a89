"""The environment that a cluster's failures make: independent ones with their phases, or spells and zones."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers, Mask
from optimiser.markov.birth_death import binomial
from optimiser.markov.environment import Environment
from optimiser.markov.qbd.solver import Expansion
from optimiser.models.cluster.fields.capacity import Capacity, hypergeometric
from optimiser.models.uptime import availability_of

SMALL = 36
"""A full chain of this many modes is cheaper than comparing several bases."""
_NEGLIGIBLE = 1e-12
_MOST_DEGREES = 20
_MOST_ZONE_STATES, _MOST_ZONE_MODES = 5000, 200


class Stakes(NamedTuple):
    """Why a rare mode can matter: one that overloads the pool counts by its backlog as well as by its chance."""

    needed: float
    """The servers that it takes to keep up."""
    service_rate: float
    patience: float
    load: float

    def weights(self, chances: Floats, working: Integers, stay: float) -> Floats:
        backlog = np.where(working < self.needed + 1, 1 + self.service_rate * min(stay, self.patience), 1.0)
        return np.asarray(chances * backlog / min(1.0, max(abs(1 - self.load), 1e-9)))

    def kept(self, chances: Floats, working: Integers, stay: float) -> Mask:
        """Every mode that matters, and every likelier one, so that none is cut off from the rest."""
        return np.asarray(chances >= chances[self.weights(chances, working, stay) > _NEGLIGIBLE].min())


def expansions(capacity: Capacity, stakes: Stakes, small: int = SMALL) -> Iterator[Expansion]:
    """The environment in bases of rising size. A chain of up to `small` modes is given whole."""
    if not capacity.varies:
        yield Expansion(1, partial(Environment.steady, capacity.servers))
    elif capacity.correlated:
        yield _zone_by_zone(capacity, stakes) or _by_count(capacity, stakes)
    else:
        yield from _with_phases(capacity, stakes, small)


def spreads_at_random(capacity: Capacity, stakes: Stakes) -> bool:
    """Whether the servers that are down by themselves have to be taken as spread at random over the zones."""
    alone = not capacity.uptime.never or any(spell.down < 1 for spell in capacity.spells)
    return capacity.zones.fail and alone and _zone_by_zone(capacity, stakes) is None


def _with_phases(capacity: Capacity, stakes: Stakes, small: int) -> Iterator[Expansion]:
    fleet, importance = capacity.fleet, _importance(capacity, stakes, small)
    full = dict.fromkeys(importance, fleet.full_degree)
    if not fleet.full_degree or (fleet.full_degree < small and fleet.size(full) <= small):
        yield Expansion(fleet.size(full), partial(fleet.environment, full))
        return
    degrees, previous = fleet.degrees(), 0
    reaches_full = len(degrees) <= _MOST_DEGREES
    # Unlikely outages need fewer digits, so they get a lower degree. Still it rises with the rest.
    bases = [
        {down: math.ceil(degree * max(share, 0.2)) for down, share in importance.items()}
        for degree in degrees[:_MOST_DEGREES]
    ]
    for basis in [*bases, full] if reaches_full else bases:
        if (size := fleet.size(basis)) > previous:
            yield Expansion(size, partial(fleet.environment, basis), reaches_full and size == fleet.size(full))
        previous = size


def _importance(capacity: Capacity, stakes: Stakes, small: int) -> dict[int, float]:
    """For each number of servers down that matters: how much, from 0 to 1 on a logarithmic scale."""
    fleet, servers = capacity.fleet, capacity.servers
    if servers < small and fleet.size(dict.fromkeys(range(servers + 1), fleet.full_degree)) <= small:
        return dict.fromkeys(np.flatnonzero(fleet.down_chances > 1e-60).tolist(), 1.0)
    weights = stakes.weights(fleet.down_chances, np.arange(servers, -1, -1), fleet.repair.slowest)
    scale = np.minimum(1.0, 1 - np.log(np.maximum(weights, 1e-300)) / math.log(_NEGLIGIBLE))
    kept = np.flatnonzero(scale > 0)
    return {k: max(0.0, float(scale[k])) for k in range(kept[0], kept[-1] + 1)}


def _longest_outage(capacity: Capacity) -> float:
    repairs = (capacity.repair_time, capacity.zones.repair_time)
    return max([*(spell.lasts for spell in capacity.spells), *(each.mean for each in repairs if not each.never)])


class Counts(NamedTuple):
    """The modes of the chain in which all periods are exponential: each is a regime, and a number down in it."""

    regime: Integers
    down: Integers
    working: Integers
    chances: Floats


def likely_counts(capacity: Capacity, stakes: Stakes) -> Counts:
    regimes = capacity.regimes
    regime = np.repeat(np.arange(len(regimes)), [len(each.down) for each in regimes])
    down = np.concatenate([np.arange(len(each.down)) for each in regimes])
    working = np.array([each.servers for each in regimes])[regime] - down
    chances = np.concatenate([each.chance * each.down for each in regimes])
    kept = stakes.kept(chances, working, _longest_outage(capacity))
    return Counts(regime[kept], down[kept], working[kept], chances[kept])


def failure_flows(capacity: Capacity, counts: Counts) -> Floats:
    """How often one server's failure leads from each mode to the next. The chain is reversible, so repairs match it."""
    rates = np.array([each.failure_rate for each in capacity.regimes])[counts.regime]
    adjacent = (np.diff(counts.regime) == 0) & (np.diff(counts.down) == 1)
    return np.where(adjacent, (counts.chances * counts.working * rates)[:-1], 0.0)


def _redraws(capacity: Capacity, counts: Counts) -> tuple[Floats, Floats]:
    """The rate from each mode into each regime as a spell starts or ends, and where in that regime it lands."""
    regime, totals = counts.regime, np.array([each.chance for each in capacity.regimes])
    flows = np.zeros((len(totals), len(totals)))
    for switch in capacity.switches:
        if switch.redraws:
            flows[switch.before, switch.after] = flows[switch.after, switch.before] = switch.flow
    present = np.unique(regime)
    landing = np.where(regime == present[:, None], counts.chances / totals[regime], 0.0)
    return (flows / totals[:, None])[np.ix_(regime, present)], landing


def switching(capacity: Capacity, counts: Counts) -> Floats:
    """The rates of the moves between regimes."""
    regimes, flows = capacity.regimes, np.zeros((len(counts.chances), len(counts.chances)))
    for before, after, flow, redrawn in capacity.switches:
        rows, columns = np.flatnonzero(counts.regime == before), np.flatnonzero(counts.regime == after)
        if not redrawn:
            left = hypergeometric(
                regimes[before].servers, counts.down[rows], regimes[after].servers, counts.down[columns]
            )
            flows[np.ix_(rows, columns)] = flow * (counts.chances[rows] / regimes[before].chance)[:, None] * left
    return np.asarray((flows + flows.T) / counts.chances[:, None] + np.matmul(*_redraws(capacity, counts)))


def _by_count(capacity: Capacity, stakes: Stakes) -> Expansion:
    counts = likely_counts(capacity, stakes)

    def build() -> Environment:
        alone = np.diag(failure_flows(capacity, counts), 1)
        moves = (alone + alone.T) / counts.chances[:, None] + switching(capacity, counts)
        environment = Environment.chain(moves, counts.chances / counts.chances.sum(), counts.working)
        return replace(environment, redraws=_redraws(capacity, counts)) if capacity.spells else environment

    return Expansion(len(counts.chances), build)


_Zone = tuple[int, bool, int]
"""A zone's size, whether it is out, and how many of its servers are down by themselves."""


def _zone_by_zone(capacity: Capacity, stakes: Stakes) -> Expansion | None:
    """The exact chain of zones whose servers also fail alone, if it is small. Like zones are interchangeable."""
    if capacity.spells or capacity.uptime.never or capacity.queues_for_repair:
        return None
    stay, own = _longest_outage(capacity), 1 - availability_of(capacity.uptime, capacity.repair_time)
    out = 1 - availability_of(capacity.zones.uptime, capacity.zones.repair_time)
    least = _NEGLIGIBLE / stakes.weights(np.ones(1), np.zeros(1, dtype=int), stay)[0]
    one: dict[_Zone, float] = {
        (size, is_out, down): chance * (out if is_out else 1 - out)
        for size in capacity.sizes
        for down, chance in enumerate(binomial(size, own).tolist())
        for is_out in (False, True)
        if chance > least
    }
    groups = [([zone for zone in one if zone[0] == size], count) for size, count in capacity.sizes.items()]
    if math.prod(math.comb(len(zones) + count - 1, count) for zones, count in groups) > _MOST_ZONE_STATES:
        return None
    states = [sum(parts, ()) for parts in product(*(combinations_with_replacement(*group) for group in groups))]
    orders = math.prod(map(math.factorial, capacity.sizes.values()))
    chances = np.array(
        [
            orders // math.prod(map(math.factorial, Counter(state).values())) * math.prod(map(one.__getitem__, state))
            for state in states
        ]
    )
    working = np.array([sum(size - down for size, is_out, down in state if not is_out) for state in states])
    kept = np.flatnonzero(stakes.kept(chances, working, stay))

    def build() -> Environment:
        places = {tuple(sorted(states[state])): place for place, state in enumerate(kept)}
        moves = np.zeros((len(kept), len(kept)))
        for state, place in places.items():
            for which, zone in enumerate(state):
                for moved, rate in _moves_of(zone, capacity):
                    if (to := places.get(tuple(sorted((*state[:which], moved, *state[which + 1 :]))))) is not None:
                        moves[place, to] += rate
        return Environment.chain(moves, chances[kept] / chances[kept].sum(), working[kept])

    return Expansion(len(kept), build) if len(kept) <= _MOST_ZONE_MODES else None


def _moves_of(zone: _Zone, capacity: Capacity) -> Iterator[tuple[_Zone, float]]:
    size, is_out, down = zone
    yield (size, not is_out, down), (capacity.zones.repair_time if is_out else capacity.zones.uptime).rate
    yield (size, is_out, down + 1), (size - down) * capacity.uptime.rate
    yield (size, is_out, down - 1), down * capacity.repair_time.rate
