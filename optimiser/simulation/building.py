"""From a layout to the tables of a run that is about to start."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.durations import NEVER, Duration
from optimiser.simulation import sampling, tables
from optimiser.simulation.calendar import make_calendar
from optimiser.simulation.layout import Layout, Source, Station
from optimiser.simulation.loop import RECORDS
from optimiser.simulation.tables import NONE, Fleet, Records, World

_RULES = {"shared": tables.SHARED, "fixed": tables.FIXED, "selective": tables.SELECTIVE, "per-state": tables.PER_STATE}
_RANK_GAP = 2.0**39
"""Between the precedences of two ranks: more turns than any run takes, and small enough for sums to stay whole."""


def table(kind: np.dtype[np.void], rows: int, **columns: Any) -> Records:
    """Any column that is not given is zero."""
    found = np.zeros(rows, dtype=kind)
    for name, values in columns.items():
        found[name] = values
    return found


def child(seed: np.random.SeedSequence, *key: int) -> np.random.SeedSequence:
    """Unlike `seed.spawn`, it gives the same child whatever was asked for before."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key))


def _starts(sizes: Sequence[int] | Integers) -> Integers:
    """Where each of several runs of rows begins, when they lie end to end."""
    return np.cumsum(sizes, dtype=np.int64) - sizes


def build_fleet(layout: Layout, seed: np.random.SeedSequence, *, backwards: bool = False) -> Fleet:
    """It has to be restarted before it runs.

    A unit's random numbers depend only on its group and its place there, so fleets of different sizes share them.
    """
    kinds, groups, traffic = layout.breakdowns, layout.groups, layout.source.traffic
    sizes = np.array([each.units for each in kinds])
    first, servers = _starts(sizes), int(sizes[: len(groups)].sum())
    owners = np.repeat(np.arange(len(kinds)), sizes)
    units = table(tables.UNIT, len(owners), breakdowns=owners, group=owners, zone=np.arange(len(owners)))
    for start, group in zip(first.tolist(), groups, strict=False):
        if group.zones:
            dealt = np.arange(group.servers.units) % group.zones.units
            units["zone"][start : start + len(dealt)] = first[kinds.index(group.zones)] + dealt
    rates = np.maximum(traffic.generator, 0.0)
    if backwards:
        rates = rates.T * traffic.chances / traffic.chances[:, None]
    streams = [sampling.make_streams(child(seed, 0, place), size) for place, size in enumerate([*sizes.tolist()], 1)]
    return Fleet(
        table(tables.FLEET, 1),
        units,
        table(
            tables.BREAKDOWNS,
            len(kinds),
            first_unit=first,
            units=sizes,
            crews=[each.crews or each.units for each in kinds],
            down_share=[each.down_share for each in kinds],
            repair_mean=[each.repair_time.mean for each in kinds],
            while_working=[each.while_working for each in kinds],
            suffers_spells=np.arange(len(kinds)) < len(groups),
        ),
        _spells(layout),
        traffic.factors.astype(float),
        np.ascontiguousarray(np.cumsum(rates, axis=1)),
        np.zeros(len(groups), dtype=np.int64),
        np.zeros(servers, dtype=np.int64),
        sampling.encode([law for each in kinds for law in (each.uptime, each.repair_time)]),
        np.concatenate([*streams, sampling.make_streams(child(seed, 0, 0), 3)]),
        *make_calendar(np.full(len(units) + 2, math.inf)),
    )


def _spells(layout: Layout) -> Records:
    starts = np.array([0.0, *(spell.share / spell.lasts for spell in layout.spells)])
    if not layout.spells:
        return table(tables.SPELL, 1, lasts=math.inf)
    calm = (1 - sum(spell.share for spell in layout.spells)) / starts.sum()
    return table(
        tables.SPELL,
        len(starts),
        down=[0.0, *(spell.down for spell in layout.spells)],
        lasts=[calm, *(spell.lasts for spell in layout.spells)],
        cumulative_chance=[*(np.cumsum(starts)[:-1] / starts.sum()), 2.0],
    )


def build_world(layout: Layout, fleet: Fleet, seed: np.random.SeedSequence, *, lengths: int = 0) -> World:
    """With no jobs and no script, and with every server off duty. Queues' `lengths` are kept up to that many."""
    stations, classes, source = layout.stations, layout.classes, layout.source
    ranks = 1 + max(each.rank for each in classes)
    station_table, groups = _stations(stations), _groups(layout)
    queues, servers, seats = _queues_servers_and_seats(layout, station_table, groups)
    queues["first_ring"] = ranks * np.arange(len(queues))
    rings = np.arange(ranks * len(queues))
    # The calendar of the jobs comes last, so that it can grow.
    timers = [
        *(np.full(size, math.inf) for size in np.repeat(queues["size"], 2).tolist()),
        np.full(len(queues), math.inf),
        _first_arrivals(layout, np.random.default_rng(child(seed, 1))),
        np.full(len(rings), math.inf),
    ]
    times, winners = zip(*map(make_calendar, timers), strict=True)
    *of_seats, queue_timers, source_timers, job_timers = _starts([len(each) for each in times]).tolist()
    queues["completions"], queues["idle"] = of_seats[::2], of_seats[1::2]
    patience = [each.patience for each in classes]
    service = [law for group in layout.groups for law in group.service_times]
    gauges = np.zeros((len(groups), len(tables.GAUGES)))
    return World(
        state=table(
            tables.STATE,
            1,
            pace=1.0,
            batch_size=source.batch_size,
            batch_is_fixed=source.batch_is_fixed,
            source_rule=_source_rule(source),
            ranks=ranks,
            free_job=NONE,
            queue_timers=queue_timers,
            source_timers=source_timers,
            job_timers=job_timers,
        ),
        fleet=fleet,
        stations=station_table,
        queues=queues,
        groups=groups,
        servers=servers,
        seats=seats,
        classes=table(
            tables.CLASS,
            len(classes),
            cumulative_share=[*accumulate(each.share for each in classes[:-1]), 2.0],
            mean_work=[law.mean for law in layout.groups[0].service_times],
            rank=[each.rank for each in classes],
            patience_law=1 + np.arange(len(classes)),
        ),
        clocks=table(tables.CLOCK, len(queues) + 1, speed=[1.0] * len(queues) + [0.0]),
        jobs=table(tables.JOB, len(rings), older=rings, younger=rings, status=tables.GONE),
        first_waiting=rings,
        roster=np.arange(len(servers)),
        laws=sampling.encode([_source_law(source), *patience, *service]),
        streams=sampling.make_streams(seed, tables.STREAMS),
        times=np.concatenate(times),
        winners=np.concatenate(winners),
        speeds=np.concatenate([_speeds(station) for station in stations]),
        shares=_shares(stations),
        levels=gauges,
        areas=gauges.copy(),
        lengths=np.zeros((len(groups), lengths)),
        changes=table(tables.CHANGE, 0),
        on_duty=np.zeros((0, len(groups)), dtype=np.int64),
        arrivals=table(tables.ARRIVAL, 0),
        records=np.empty(RECORDS + len(seats), dtype=tables.RECORD),  # one change of shift can see off every job
    )


def _source_rule(source: Source) -> int:
    if source.users:
        return tables.USERS
    return tables.SATURATED if source.saturated else tables.POISSON


def _source_law(source: Source) -> Duration:
    if source.users:
        return source.think_time
    return Duration.exponential(source.batch_size / source.rate) if source.rate else NEVER


def _first_arrivals(layout: Layout, rng: np.random.Generator) -> Floats:
    """A timer for each user, for each server of a saturated first station, or for the one Poisson stream."""
    source, first = layout.source, layout.stations[0]
    if source.saturated:  # machines with a constant cycle that all started together would stay in step
        return np.arange(first.servers) / first.servers * first.groups[0].service_times[0].mean
    return sampling.residuals(_source_law(source), rng, source.users or 1)


def _speeds(station: Station) -> Floats:
    return np.array([0.0, *(jobs / stretch for jobs, stretch in enumerate(station.stretches, 1)), 0.0])


def _shares(stations: Sequence[Station]) -> Floats:
    rows = [row for station in stations for row in station.shares_by_state]
    width = max(map(len, rows), default=0)
    return np.array([[*row, *[0.0] * (width - len(row))] for row in rows]).reshape(len(rows), width)


def _stations(stations: Sequence[Station]) -> Records:
    queues = [1 if each.routing == "shared" else each.servers for each in stations]
    groups = [len(each.groups) for each in stations]
    flags = ("slots", "picks_at_random", "preempts", "keeps_jobs")
    return table(
        tables.STATION,
        len(stations),
        places=[each.places for each in stations],
        queues=queues,
        first_queue=_starts(queues),
        groups=groups,
        first_group=_starts(groups),
        routing=[_RULES[each.routing] for each in stations],
        first_row=_starts([len(each.shares_by_state) for each in stations]),
        leavers_finish=[each.shift_end == "finish" for each in stations],
        leavers_hand_over=[each.shift_end == "hand-over" for each in stations],
        slows=[bool(each.stretches) for each in stations],
        first_speed=_starts([len(each.stretches) + 2 for each in stations]),
        **{name: [getattr(each, name) for each in stations] for name in flags},
    )


def _groups(layout: Layout) -> Records:
    groups, classes = layout.groups, len(layout.classes)
    counts = [group.servers.units for group in groups]
    return table(
        tables.GROUP,
        len(groups),
        count=counts,
        first_server=_starts(counts),
        first_law=1 + classes * (1 + np.arange(len(groups))),
        weight=[group.weight for group in groups],
        wears=[group.servers.while_working for group in groups],
        # A job that moves to an unlike server keeps the share of its work that is left.
        work_unit=[each.service_times[0].mean if len(groups) > 1 else 1.0 for each in groups],
        stride=[stride for station in layout.stations for stride in _strides(station)],
    )


def _strides(station: Station) -> list[int]:
    strides, rows = [], 1 if station.shares_by_state else 0
    for group in reversed(station.groups):
        strides.append(0 if group.servers.uptime.never else rows)
        rows *= 1 if group.servers.uptime.never else group.servers.units + 1
    return strides[::-1]


def _queues_servers_and_seats(layout: Layout, stations: Records, groups: Records) -> tuple[Records, Records, Records]:
    group_of = np.repeat(np.arange(len(groups)), groups["count"])
    station_of = np.repeat(np.arange(len(stations)), stations["groups"])[group_of]
    slots = stations["slots"][station_of]
    opens_queue = (stations["routing"][station_of] != tables.SHARED) | (np.diff(station_of, prepend=-1) > 0)
    servers = table(
        tables.SERVER, len(slots), group=group_of, queue=np.cumsum(opens_queue) - 1, first_seat=_starts(slots)
    )
    server_of = np.repeat(np.arange(len(servers)), slots)
    # Every server's first slot goes before any second one, which spreads the jobs evenly.
    layer = np.arange(len(server_of)) - servers["first_seat"][server_of]
    rank = np.array([group.rank for group in layout.groups])[group_of[server_of]]
    seats = table(tables.SEAT, len(server_of), job=NONE, server=server_of, precedence=_RANK_GAP * (rank + layer))
    heads = servers[opens_queue]
    sizes = np.diff(heads["first_seat"], append=len(seats))
    queues = table(
        tables.QUEUE,
        len(heads),
        station=station_of[opens_queue],
        group=heads["group"],
        first_seat=heads["first_seat"],
        size=2 ** np.ceil(np.log2(np.maximum(sizes, 2))),
        threshold=-1.0,
        first_blocked=NONE,
    )
    return queues, servers, seats
