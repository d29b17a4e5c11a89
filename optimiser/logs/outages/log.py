"""Reading an outage log, in any layout, into outages that do not overlap."""

from dataclasses import dataclass

import numpy as np

from optimiser.arrays import Floats, Integers, Mask
from optimiser.errors import InputError, located, quote
from optimiser.logs.outages import events, layouts
from optimiser.logs.reading import LogTable, Reading
from optimiser.logs.window import Window, make_window
from optimiser.models.cluster.replay.history import Outages
from optimiser.tables import instants, lengths
from optimiser.tables.instants import Clock
from optimiser.tables.stamps import DAY
from optimiser.tables.table import Account, Source
from optimiser.units import Dimension, format_quantity

ROLES = ("machine", "start", "start-date", "end", "end-date", "duration", "between", "time", "time-date", "state")
_TOUCHING = 1e-6
_SWALLOWED = 5


@dataclass(frozen=True)
class OutageLog:
    outages: Outages
    window: Window
    begun: Mask
    """For each outage, whether it began before the window."""
    unfinished: Mask
    """For each outage, whether it was still open at the end of the window."""
    named: bool
    """False for a fleet whose log does not say which machine failed."""
    merged: int
    resolution: float
    account: Account

    @property
    def machines(self) -> int:
        return self.outages.machines

    def describe(self) -> list[str]:
        """What was made of the rows, in sentences."""
        open_time = format_quantity(self.window.length, Dimension.TIME)
        counts = {
            "Machines that never failed": self.named and self.machines - len(np.unique(self.outages.machine)),
            "Outages merged into one that they overlap or touch": self.merged,
            "Begun before the window": self.begun.sum(),
            "Still open at its end": self.unfinished.sum(),
        }
        facts = (f"{label}: {count:,}." for label, count in counts.items() if count)
        return [f"Window: {self.window.describe()} ({open_time} of operating time).", *facts]


@dataclass(frozen=True)
class CycleLog:
    """Outage durations and times between failures, with no clock to place them on."""

    up: Floats
    repair: Floats
    machines: int
    resolution: float
    account: Account

    def describe(self) -> list[str]:
        return ["Each up period is the time between events less the outage."]


def read_outages(source: Source, reading: Reading) -> OutageLog | CycleLog:
    with located(file=str(source)):
        table = LogTable(source, reading, ROLES)
        layout, moments = layouts.choose(table)
        machines = layouts.read_machines(table)
        if not moments:
            return _cycles(table, layout, machines)
        times, clock = instants.read_instants(table, moments)
        table.drop(np.isnan(times[0]), f"has no readable time in {quote(moments[0][-1])}")
        table.require_rows()
        if "state" in table.chosen:
            known = times[0][table.kept]
            starts, ends = events.pair_events(table, table.chosen["state"], machines, times[0])
        else:
            starts, ends = times[0], layouts.read_ends(table, times, moments)
            if layouts.find_unnamed_machine(table, starts, ends):
                machines = layouts.read_machines(table)
            _drop_impossible(table, machines, starts, ends)
            known = np.concatenate([starts[table.kept], ends[table.kept]])
            running = layouts.running_periods(table, machines, starts, ends)
            starts, ends = np.where(running, np.nan, [starts, ends])
        table.require_rows()
        return _placed(table, layout, machines, starts, ends, _window(table, clock, known[np.isfinite(known)]))


def _fleet_size(table: LogTable, seen: int) -> int:
    size = table.reading.fleet_size or seen
    if size < seen:
        raise InputError(
            f"is {size:,}, but the log names {seen:,} machines in column {quote(table.chosen['machine'])}. "
            "Give the whole fleet, or another --column machine=NAME.",
            "--fleet-size",
        )
    return size


def _cycles(table: LogTable, layout: str, machines: Integers) -> CycleLog:
    for flag in ("since", "until", "hours"):
        if getattr(table.reading, flag) is not None:
            raise InputError("needs start times, which this layout does not have. Leave it out.", f"--{flag}")
    repair, between = (lengths.read_lengths(table, table.chosen[role]) for role in ("duration", "between"))
    table.drop(~(repair >= 0), "has no readable duration of 0 or more")
    table.drop(np.isnan(between), "has no readable time between events")
    table.drop(between < repair, "has a time between events that is shorter than its outage")
    table.require_rows()
    seen = len(np.unique(machines[table.kept]))
    size = _fleet_size(table, seen)
    if size > seen and "machine" in table.chosen:
        table.warnings.append(
            f"This layout has no clock, so the {size - seen:,} machines that never failed cannot be counted, and "
            "uptime is too short. Export start times to include them."
        )
    repair, between = repair[table.kept], between[table.kept]
    unit = None if table.kind(name := table.chosen["duration"]) != "number" else lengths.bare_unit(table, name, 0)
    tick = instants.resolution(np.concatenate([repair, between]), unit)
    return CycleLog(between - repair, repair, size, tick, table.account(layout))


def _drop_impossible(table: LogTable, machines: Integers, starts: Floats, ends: Floats) -> None:
    table.drop(ends < starts, "ends before it starts")
    if events.is_named(table):
        closed = table.kept & np.isfinite(ends)
        latest = np.full(machines.max() + 1, -np.inf)
        np.maximum.at(latest, machines[closed], starts[closed])
        table.drop(np.isinf(ends) & (starts < latest[machines]), "has no end, though a later outage there has ended")
    rows = np.flatnonzero(table.kept)
    rows = rows[np.lexsort((ends[rows], starts[rows], machines[rows]))]
    same = np.all([column[rows[1:]] == column[rows[:-1]] for column in (machines, starts, ends)], axis=0)
    if events.is_named(table):
        table.drop(rows[1:][same], "is a duplicate", faulty=False)
    else:  # two machines may have failed together
        among = np.isin(np.arange(len(starts)), np.concatenate([rows[1:][same], rows[:-1][same]]))
        table.drop(table.repeats(among), "is a duplicate", faulty=False)


def _window(table: LogTable, clock: Clock, known: Floats) -> Window:
    first, last = float(known.min()), float(known.max())
    if clock.unit and not clock.dated and 0 < first < 0.1 * last:
        first = 0.0  # a clock that counts from the start of the observation
    window = make_window(clock, table.reading, first, last)
    inside = np.unique(known[(known >= window.start) & (known <= window.end)])
    if len(inside) > 40 and (gaps := np.diff(inside)).max() > 0.5 * (window.end - window.start):
        before, after = inside[gaps.argmax() : gaps.argmax() + 2]
        table.warnings.append(
            f"Nothing happens from {clock.show(before)} to {clock.show(after)}, which is most of the window. If a date "
            "is wrong or the log has a gap, give --since and --until."
        )
    return window


def _placed(
    table: LogTable, layout: str, machines: Integers, starts: Floats, ends: Floats, window: Window
) -> OutageLog:
    """Clip to the window, move to operating time, and merge."""
    seen_codes = np.unique(machines[table.kept])
    size, named = _fleet_size(table, len(seen_codes)), events.is_named(table)
    before = (ends < window.start) | ((ends == window.start) & (starts < ends))
    after = (starts > window.end) | ((starts == window.end) & (table.reading.until is not None))
    table.drop(before | after, "is outside the window", faulty=False)
    opens, closes = window.elapsed(starts), window.elapsed(ends)
    table.drop((opens == closes) & ~window.is_open(starts), "is outside operating hours", faulty=False)
    rows = np.flatnonzero(table.kept & ~np.isnan(starts))
    if not rows.size:
        table.require_rows()
        raise InputError(f"has no outage from {window.describe()}. Widen --since and --until.")
    exact = np.concatenate([starts[rows], ends[rows]])
    exact = exact[np.isfinite(exact)]
    tick = instants.resolution(exact - exact[0], window.clock.unit)
    machine = np.searchsorted(seen_codes, machines[rows]) if named else np.arange(len(rows))
    order = np.lexsort((closes[rows], opens[rows], machine))
    rows, machine = rows[order], machine[order]
    # The latest end so far on each machine, by ranks, which unlike offset times lose no precision.
    distinct, ranks = np.unique(closes[rows], return_inverse=True)
    reach = distinct[np.maximum.accumulate(ranks + machine * len(distinct)) % len(distinct)]
    fresh = np.concatenate([[True], (np.diff(machine) != 0) | (opens[rows][1:] > reach[:-1] + _TOUCHING)])
    firsts = np.flatnonzero(fresh)
    outages = Outages(machine[firsts], opens[rows][firsts], reach[np.roll(fresh, -1)], size, window.length)
    begun = np.logical_or.reduceat(starts[rows] < window.edges[0], firsts)
    unfinished = np.logical_or.reduceat(ends[rows] > window.edges[-1], firsts)
    merged = len(rows) - len(firsts)
    _check_fleet(table, outages, named, merged)
    _check_times(
        table,
        outages,
        rows,
        firsts,
        window.clock.wall(np.maximum(starts[rows], window.start)),
        closes[rows] - opens[rows],
    )
    return OutageLog(outages, window, begun, unfinished, named, merged, tick, table.account(layout))


def _check_times(
    table: LogTable, outages: Outages, rows: Integers, firsts: Integers, walls: Floats, spans: Floats
) -> None:
    """`rows`, their starts on the wall clock and their lengths are in step. `firsts` open the merged outages."""
    longest = int(np.argmax(spans))
    covered = int(np.diff(firsts, append=len(rows))[np.searchsorted(firsts, longest, "right") - 1]) - 1
    if covered >= _SWALLOWED and spans[longest] > 0.25 * np.sum(outages.end - outages.start):
        table.warnings.append(
            f"The outage on {table.place} {table.lines[rows[longest]]} lasts "
            f"{format_quantity(spans[longest], Dimension.TIME)} and is merged with {covered:,} others. Check its dates."
        )
    if "duration" in table.chosen and len(rows) > 1 and not np.any(walls % DAY) and np.median(spans) < DAY:
        table.warnings.append(
            "The starts have no time of day, so outages of one day seem to overlap. Some may be merged wrongly, and "
            "failures may seem to come together when they do not."
        )


def _check_fleet(table: LogTable, outages: Outages, named: bool, merged: int) -> None:
    if not named:
        if (peak := int(outages.steps()[1].max())) > outages.machines:
            raise InputError(f"is {outages.machines:,}, but {peak:,} outages were open at once.", "--fleet-size")
    elif "machine" not in table.chosen:
        table.notes.append("No column names a machine, so this is read as the log of one machine or service.")
        if merged > 0.2 * len(outages.start) and table.reading.fleet_size is None and not table.is_given("machine"):
            spare = layouts.groupings(table)
            table.warnings.append(
                f"{merged:,} outages overlap others, as if several machines were in this log. If so, give --fleet-size "
                f"or --column machine=NAME{f', perhaps with one of {quote(spare)}' if spare else ''}."
            )
    elif table.reading.fleet_size is None and outages.machines > 1 and np.bincount(outages.machine).min() <= 2:
        table.warnings.append(
            f"The fleet is taken to be the {outages.machines:,} machines in the log. If others never failed, give "
            "--fleet-size: without them the fleet looks less reliable than it is."
        )
