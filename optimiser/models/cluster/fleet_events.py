"""The compiled events of a cluster's servers: their own failures, the crews, the zones and the bad spells.

Each server has a timer, then each zone, and the last is that of the spell or of the calm before the next one.
"""

import math
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.durations import NEVER
from optimiser.errors import LimitError
from optimiser.models.cluster.fields.capacity import Capacity
from optimiser.models.cluster.fields.outages import ONE_ZONE
from optimiser.models.uptime import availability_of
from optimiser.simulation import sampling
from optimiser.simulation.calendar import make_calendar, schedule
from optimiser.simulation.sampling import Streams, compiled, draw, exponential, uniform

MOST_SWITCHES = 20_000_000
UPTIME, REPAIR, ZONE_UPTIME, ZONE_REPAIR = range(4)  # laws
COUNTERS = 7
WORKING, REPAIRING, UNATTENDED, NEXT_UNATTENDED, SPELL, REPAIRS, STEP = range(COUNTERS)
DOWN, MEAN_LENGTH, MEAN_UPTIME, CUMULATIVE = range(4)  # the columns of `spells`
_RESIDUALS = 4096
_NO_SERVERS = Capacity(sizes={}, uptime=NEVER, repair_time=NEVER, crews=1, spells=(), zones=ONE_ZONE)


class FleetState(NamedTuple):
    crews: int
    laws: Floats
    spells: Floats
    """A row for calm times, and then one for each kind of spell."""
    residuals: Floats
    """Draws of what is left of an uptime (row 0) and of a repair (row 1), for a server whose state is drawn afresh."""
    streams: Streams
    """One for each server, so that pools of different sizes share their draws."""
    shared_streams: Streams
    """One for each zone, and one for the spells."""
    counters: Integers
    is_up: Integers
    zone_of: Integers
    zone_is_up: Integers
    up_in_zone: Integers
    times: Floats
    winners: Integers
    unattended: Integers
    """A ring of the broken servers that wait for a crew."""
    path: Floats
    """If it has any rows, each is a moment and the number working from then on, and nothing is drawn."""


def start(capacity: Capacity, seed: np.random.SeedSequence) -> FleetState:
    """Each server and zone at a random moment of its cycle."""
    servers, zones = capacity.servers, sum(capacity.sizes.values())
    own, shared = seed.spawn(2)
    rng, shared_rng = np.random.default_rng(own), np.random.default_rng(shared)
    spells, periods = _spell_table(capacity), (capacity.uptime, capacity.repair_time)
    drawn = 256 * math.ceil(servers / 256)  # so that neighbouring pool sizes start from the same draws
    is_up = rng.random(drawn)[:servers] >= spells[0, DOWN]
    first_switch = np.where(is_up, *(sampling.residuals(period, rng, drawn)[:servers] for period in periods))
    down = np.flatnonzero(~is_up)
    unattended = down[capacity.crews :]
    first_switch[unattended] = math.inf
    zone_periods = capacity.zones.uptime, capacity.zones.repair_time
    zone_is_up = shared_rng.random(zones) < availability_of(*zone_periods)
    zone_switch = np.where(zone_is_up, *(sampling.residuals(period, shared_rng, zones) for period in zone_periods))
    zone_of = np.arange(servers) % max(zones, 1)
    up_in_zone = np.bincount(zone_of[is_up], minlength=zones).astype(np.int64)
    counters = np.zeros(COUNTERS, dtype=np.int64)
    counters[WORKING] = up_in_zone @ zone_is_up
    counters[REPAIRING], counters[UNATTENDED] = len(down) - len(unattended), len(unattended)
    # A run starts in a spell as often as spells take up time.
    calm = shared_rng.random() >= sum(spell.share for spell in capacity.spells)
    first_spell = spells[0, MEAN_LENGTH] * shared_rng.exponential() if calm else 0.0
    times, winners = make_calendar(np.concatenate([first_switch, zone_switch, [first_spell]]))
    count = _RESIDUALS if capacity.spells else 1
    return FleetState(
        crews=capacity.crews,
        laws=sampling.encode([*periods, *zone_periods]),
        spells=spells,
        residuals=np.array([sampling.residuals(period, shared_rng, count) for period in periods]),
        streams=sampling.make_streams(own, servers),
        shared_streams=sampling.make_streams(shared, zones + 1)[::-1].copy(),
        counters=counters,
        is_up=is_up.astype(np.int8),
        zone_of=zone_of,
        zone_is_up=zone_is_up.astype(np.int8),
        up_in_zone=up_in_zone,
        times=times,
        winners=winners,
        unattended=np.pad(unattended, (0, servers - len(unattended))),
        path=np.empty((0, 2)),
    )


def following(moments: Floats, working: Integers) -> FleetState:
    """A fleet of which `working[k]` servers work from `moments[k]` on."""
    fleet = start(_NO_SERVERS, np.random.SeedSequence(0))
    fleet.counters[WORKING], path = working[0], np.column_stack([np.append(moments, math.inf), np.append(working, 0)])
    times, winners = make_calendar(path[1:2, 0])
    return fleet._replace(times=times, winners=winners, path=path)


def _spell_table(capacity: Capacity) -> Floats:
    starts = np.array([spell.share / spell.lasts for spell in capacity.spells])
    calm = 1 - sum(spell.share for spell in capacity.spells)
    down = (
        1 - capacity.in_calm_times(capacity.analytic_mean) / capacity.servers
        if capacity.uptime.rate and capacity.servers
        else 0.0
    )
    rows = [(down, calm / starts.sum() if capacity.spells else math.inf, math.inf, 0.0)]
    for place, spell in enumerate(capacity.spells, 1):
        rate = capacity.failure_rate(place)
        rows.append((spell.down, spell.lasts, 1 / rate if rate else math.inf, starts[:place].sum() / starts.sum()))
    return np.array(rows)


@compiled
def next_switch(fleet: FleetState) -> float:
    return float(fleet.times[fleet.winners[1]])


@compiled
def switch(fleet: FleetState, now: float) -> None:
    """Carry out the next event."""
    timer, servers = fleet.winners[1], len(fleet.is_up)
    if len(fleet.path):
        fleet.counters[STEP] += 1
        fleet.counters[WORKING] = int(fleet.path[fleet.counters[STEP], 1])
        schedule(fleet.times, fleet.winners, timer, fleet.path[fleet.counters[STEP] + 1, 0])
    elif timer < servers:
        _switch_server(fleet, timer, now)
    elif timer < servers + len(fleet.zone_is_up):
        zone = timer - servers
        fleet.zone_is_up[zone] ^= 1
        fleet.counters[WORKING] += fleet.up_in_zone[zone] * (2 * fleet.zone_is_up[zone] - 1)
        law = ZONE_UPTIME if fleet.zone_is_up[zone] else ZONE_REPAIR
        schedule(fleet.times, fleet.winners, timer, now + draw(fleet.laws, law, fleet.shared_streams, zone))
    else:
        _switch_spell(fleet, timer, now)


@compiled
def _set(fleet: FleetState, server: int, up: int) -> None:
    change, zone = up - fleet.is_up[server], fleet.zone_of[server]
    fleet.is_up[server] = up
    fleet.up_in_zone[zone] += change
    fleet.counters[WORKING] += change * fleet.zone_is_up[zone]


@compiled
def _switch_server(fleet: FleetState, server: int, now: float) -> None:
    """A server breaks down, or its repair ends."""
    counters, servers, spell = fleet.counters, len(fleet.is_up), fleet.counters[SPELL]
    _set(fleet, server, 1 - fleet.is_up[server])
    if fleet.is_up[server]:
        counters[REPAIRS] += 1
        counters[REPAIRING] -= 1
        if spell:
            length = fleet.spells[spell, MEAN_UPTIME] * exponential(fleet.streams, server)
        else:
            length = draw(fleet.laws, UPTIME, fleet.streams, server)
        schedule(fleet.times, fleet.winners, server, now + length)
    else:
        schedule(fleet.times, fleet.winners, server, math.inf)
        fleet.unattended[(counters[NEXT_UNATTENDED] + counters[UNATTENDED]) % servers] = server
        counters[UNATTENDED] += 1
    if counters[UNATTENDED] and (spell or counters[REPAIRING] < fleet.crews):
        broken = fleet.unattended[counters[NEXT_UNATTENDED]]
        schedule(fleet.times, fleet.winners, broken, now + draw(fleet.laws, REPAIR, fleet.streams, broken))
        counters[NEXT_UNATTENDED] = (counters[NEXT_UNATTENDED] + 1) % servers
        counters[UNATTENDED] -= 1
        counters[REPAIRING] += 1


@compiled
def _switch_spell(fleet: FleetState, timer: int, now: float) -> None:
    """A spell starts or ends, and every server's state is drawn afresh."""
    counters, spells, stream = fleet.counters, fleet.spells, len(fleet.zone_is_up)
    spell = 0
    if counters[SPELL] == 0:
        spell, chance = 1, uniform(fleet.shared_streams, stream)
        while spell < len(spells) - 1 and chance > spells[spell, CUMULATIVE]:
            spell += 1
    counters[SPELL], counters[REPAIRING], counters[UNATTENDED], counters[NEXT_UNATTENDED] = spell, 0, 0, 0
    length = spells[spell, MEAN_LENGTH] * exponential(fleet.shared_streams, stream)
    schedule(fleet.times, fleet.winners, timer, now + length)
    for server in range(len(fleet.is_up)):
        up = 1 if uniform(fleet.streams, server) > spells[spell, DOWN] else 0
        _set(fleet, server, up)
        left = fleet.residuals[1 - up, int(uniform(fleet.streams, server) * fleet.residuals.shape[1])]
        if up and spell:
            left = spells[spell, MEAN_UPTIME] * exponential(fleet.streams, server)
        elif spells[spell, DOWN] == 1:
            left = math.inf
        elif not up and not spell and counters[REPAIRING] >= fleet.crews:
            fleet.unattended[counters[UNATTENDED]], left = server, math.inf
            counters[UNATTENDED] += 1
        elif not up:
            counters[REPAIRING] += 1
        schedule(fleet.times, fleet.winners, server, now + left)


def sample_path(capacity: Capacity, length: float, seed: np.random.SeedSequence) -> tuple[Floats, Integers]:
    """Moments from 0 until `length`, and how many servers work from each until the next."""
    fleet, size = start(capacity, seed), 1024
    moments, working = [np.zeros(1)], [fleet.counters[[WORKING]]]
    while fleet.times[fleet.winners[1]] < length:
        if size > MOST_SWITCHES:
            raise LimitError(
                f"The model would have more than {MOST_SWITCHES // 2:,} outages in this time. Replay a shorter window "
                "with --since and --until, or give --set uptime=never."
            )
        times, counts = np.empty(size), np.empty(size, dtype=np.int64)
        filled = _follow(fleet, length, times, counts)
        moments.append(times[:filled])
        working.append(counts[:filled])
        size *= 2
    return np.concatenate(moments), np.concatenate(working)


@compiled
def _follow(fleet: FleetState, length: float, times: Floats, counts: Integers) -> int:
    for place in range(len(times)):
        now = next_switch(fleet)
        if now >= length:
            return place
        switch(fleet, now)
        times[place], counts[place] = now, fleet.counters[WORKING]
    return len(times)
