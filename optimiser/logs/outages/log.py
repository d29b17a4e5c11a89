"""Reading an outage log, in any layout, into outages that do not overlap."""

from dataclasses import dataclass

import numpy as np

from optimiser.arrays import Floats, Integers, Mask
from optimiser.errors import InputError, located, quote
from optimiser.logs import idle
from optimiser.logs.outages import events, layouts, machines, samples
from optimiser.logs.reading import LogTable, Reading
from optimiser.logs.window import Window, make_window
from optimiser.models.cluster.transient.replay.history import Outages
from optimiser.tables import instants, lengths
from optimiser.tables.clock import Clock, resolution
from optimiser.tables.offers import Offer, ReadingError, offer_column, offer_window
from optimiser.tables.stamps import DAY
from optimiser.tables.table import Account, Source, name_of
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
    with located(file=name_of(source)):
        table = LogTable(source, reading, ROLES)
        layout, moments = layouts.choose(table)
        machines.check_places(table)
        owners = machines.read(table)
        if not moments:
            return _cycles(table, layout, owners)
        times, clock = instants.read_instants(table, moments)
        table.drop(np.isnan(times[0]), f"has no readable time in {quote(moments[0][-1])}")
        table.require_rows()
        if "state" in table.chosen:
            return _from_states(table, layout, owners, times[0], clock)
        starts, ends = times[0], layouts.read_ends(table, times, moments)
        if machines.check_overlaps(table, owners, starts, ends):
            owners = machines.read(table)
        rows = _drop_impossible(table, owners, starts, ends)
        table.require_rows()
        known = np.concatenate([starts[table.kept], ends[table.kept]])
        window = _window(table, clock, known[np.isfinite(known)], (starts[table.kept], ends[table.kept]))
        if (running := layouts.running_periods(table, rows, owners, starts, ends)).any():
            starts, ends = np.where(running, np.nan, [starts, ends])
        return _placed(table, layout, rows, owners, (starts, ends), window)


def _from_states(table: LogTable, layout: str, owners: Integers, times: Floats, clock: Clock) -> OutageLog:
    """From a log in which each row gives a machine's state at one moment."""
    known = times[table.kept]
    states = events.read_states(table, table.chosen["state"])
    rows = _in_order(table, owners, times, -states)
    ordered = owners[rows], times[rows], states[rows]
    if samples.is_sampled(table, *ordered):
        found = samples.read(table, rows, *ordered)
        window = make_window(clock, table.reading, found.covered[0, 0], found.covered[-1, 1]).within(found.covered)
        return _placed(table, samples.LAYOUT, rows, owners, (found.starts, found.ends), window)
    machines.check_repeats(table, owners, rows, states)
    starts, ends = events.pair_events(table, rows, owners, times, states)
    table.require_rows()
    return _placed(table, layout, rows, owners, (starts, ends), _window(table, clock, known, (starts, ends)))


def _in_order(table: LogTable, owners: Integers, times: Floats, ties: Floats | Integers) -> Integers:
    """The rows that are kept, by machine and then by time."""
    if table.kept.all():
        return machines.in_order(owners, times, ties)
    rows = np.flatnonzero(table.kept)
    return rows[machines.in_order(owners[rows], times[rows], ties[rows])]


def _fleet_size(table: LogTable, seen: int) -> int:
    size = table.reading.fleet_size or seen
    if size < seen:
        raise ReadingError(
            f"is {size:,}, but the log names {seen:,} machines in column {quote(table.chosen['machine'])}.",
            offer_column("machine", purpose="if another column names them"),
            "count the whole fleet",
            field="--fleet-size",
        )
    return size


def _cycles(table: LogTable, layout: str, owners: Integers) -> CycleLog:
    for flag in ("since", "until", "hours", "skip-idle-days"):
        if getattr(table.reading, flag.replace("-", "_")):
            raise InputError("needs start times, which this layout does not have. Leave it out.", f"--{flag}")
    repair, between = (lengths.read_lengths(table, table.chosen[role]) for role in ("duration", "between"))
    table.drop(~(repair >= 0), "has no readable duration of 0 or more")
    table.drop(np.isnan(between), "has no readable time between events")
    table.drop(between < repair, "has a time between events that is shorter than its outage")
    table.require_rows()
    seen = int(np.count_nonzero(np.bincount(owners[table.kept])))
    size = _fleet_size(table, seen)
    if size > seen and "machine" in table.chosen:
        table.warn(
            "reading.uncounted-machines",
            f"This layout has no clock, so the {size - seen:,} machines that never failed cannot be counted, and "
            "uptime is too short. Export start times to include them.",
        )
    repair, between = repair[table.kept], between[table.kept]
    unit = None if table.kind(name := table.chosen["duration"]) != "number" else lengths.bare_unit(table, name, 0)
    tick = resolution(np.concatenate([repair, between]), unit)
    return CycleLog(between - repair, repair, size, tick, table.account(layout))


def _drop_impossible(table: LogTable, owners: Integers, starts: Floats, ends: Floats) -> Integers:
    """Returns the rows that are left, by machine and then by time."""
    table.drop(ends < starts, "ends before it starts")
    if events.is_named(table) and np.isinf(ends).any():
        closed = table.kept & np.isfinite(ends)
        latest = np.full(owners.max() + 1, -np.inf)
        np.maximum.at(latest, owners[closed], starts[closed])
        table.drop(np.isinf(ends) & (starts < latest[owners]), "has no end, though a later outage there has ended")
    rows = _in_order(table, owners, starts, ends)
    tied = np.flatnonzero(np.diff(starts[rows]) == 0)
    earlier, later = rows[tied], rows[tied + 1]
    same = (owners[earlier] == owners[later]) & (ends[earlier] == ends[later])
    if events.is_named(table):
        table.drop(later[same], "is a duplicate", faulty=False)
    else:  # two machines may have failed together
        among = np.zeros(len(starts), dtype=bool)
        among[earlier[same]] = among[later[same]] = True
        table.drop(table.repeats(among), "is a duplicate", faulty=False)
    return rows[table.kept[rows]]


def _window(table: LogTable, clock: Clock, known: Floats, periods: tuple[Floats, Floats]) -> Window:
    """From the first of the `known` moments to the last. `periods` are the starts and ends that the rows give."""
    first, last = float(known.min()), float(known.max())
    if clock.unit and not clock.dated and 0 < first < 0.1 * last:
        first = 0.0  # a clock that counts from the start of the observation
    window = make_window(clock, table.reading, first, last)
    middle = (window.start + window.end) / 2
    inside = (known >= window.start) & (known <= window.end)
    before = float(np.max(known, where=inside & (known <= middle), initial=-np.inf))
    after = float(np.min(known, where=inside & (known > middle), initial=np.inf))
    is_hollow = 0.5 * (window.end - window.start) < after - before < np.inf
    if is_hollow and not table.reading.skip_idle_days and len(np.unique(known[inside])) > 40:
        table.warn(
            "reading.silence",
            f"Nothing happens from {clock.show(before)} to {clock.show(after)}, which is most of the window.",
            offer_window("if a date is wrong or the log has a gap"),
        )
    return idle.without_idle_days(table, window, *periods, counted_as="uptime")


def _placed(
    table: LogTable, layout: str, rows: Integers, owners: Integers, periods: tuple[Floats, Floats], window: Window
) -> OutageLog:
    """Clip to the window, move to operating time, and merge. `rows` are in order of machine and time."""
    starts, ends = periods
    is_seen = np.bincount(owners[table.kept]) > 0
    size, named = _fleet_size(table, int(is_seen.sum())), events.is_named(table)
    rows = rows[(table.kept & ~np.isnan(starts))[rows]]
    starts, ends = starts[rows], ends[rows]
    opens, closes = window.elapsed(starts), window.elapsed(ends)
    before = (ends < window.start) | ((ends == window.start) & (starts < ends))
    after = (starts > window.end) | ((starts == window.end) & (table.reading.until is not None))
    table.drop(rows[before | after], "is outside the window", faulty=False)
    empty = np.flatnonzero(opens == closes)
    table.drop(rows[empty[~window.is_open(starts[empty])]], "is outside operating hours", faulty=False)
    if not (inside := table.kept[rows]).all():
        rows, starts, ends, opens, closes = rows[inside], starts[inside], ends[inside], opens[inside], closes[inside]
    if not rows.size:
        table.require_rows()
        raise InputError(f"has no outage from {window.describe()}. Widen --since and --until.")
    stride = len(rows) // 2500 + 1
    exact = np.concatenate([starts[::stride], ends[::stride]])
    exact = exact[np.isfinite(exact)]
    tick = resolution(exact - exact[:1], window.clock.unit)
    machine = (np.cumsum(is_seen) - 1)[owners[rows]] if named else np.arange(len(rows))
    other = machine[1:] != machine[:-1]
    reach = closes  # the latest end so far on each machine
    if np.any((closes[1:] < closes[:-1]) & ~other):
        reach = np.maximum.accumulate(machine + 1j * closes).imag  # complex numbers are ordered by real part first
    fresh = np.concatenate([[True], other | (opens[1:] > reach[:-1] + _TOUCHING)])
    firsts = np.flatnonzero(fresh)
    outages = Outages(machine[firsts], opens[firsts], reach[np.roll(fresh, -1)], size, window.length)
    begun, unfinished = np.zeros((2, len(firsts)), dtype=bool)
    begun[np.searchsorted(firsts, np.flatnonzero(starts < window.edges[0]), "right") - 1] = True
    unfinished[np.searchsorted(firsts, np.flatnonzero(ends > window.edges[-1]), "right") - 1] = True
    merged = len(rows) - len(firsts)
    if layout != samples.LAYOUT:  # which list every machine, whether or not it failed
        _check_fleet(table, outages, named, merged)
    _check_times(
        table, outages, rows, firsts, window.clock.wall(np.maximum(starts[:1000], window.start)), closes - opens
    )
    return OutageLog(
        outages=outages,
        window=window,
        begun=begun,
        unfinished=unfinished,
        named=named,
        merged=merged,
        resolution=tick,
        account=table.account(layout),
    )


def _check_times(
    table: LogTable, outages: Outages, rows: Integers, firsts: Integers, walls: Floats, spans: Floats
) -> None:
    """`rows` and their lengths are in step, and `walls` are the first starts. `firsts` open the merged outages."""
    longest = int(np.argmax(spans))
    covered = int(np.diff(firsts, append=len(rows))[np.searchsorted(firsts, longest, "right") - 1]) - 1
    if covered >= _SWALLOWED and spans[longest] > 0.25 * np.sum(outages.end - outages.start):
        table.warn(
            "reading.long-outage",
            f"The outage on {table.place} {table.lines[rows[longest]]} lasts "
            f"{format_quantity(spans[longest], Dimension.TIME)} and is merged with {covered:,} others. Check its "
            "dates.",
        )
    if "duration" in table.chosen and len(rows) > 1 and not np.any(walls % DAY) and np.median(spans) < DAY:
        table.warn(
            "reading.dates-only",
            "The starts have no time of day, so outages of one day seem to overlap. Some may be merged wrongly, and "
            "failures may seem to come together when they do not.",
        )


def _check_fleet(table: LogTable, outages: Outages, named: bool, merged: int) -> None:
    if not named:
        if (peak := int(outages.steps()[1].max())) > outages.machines:
            raise InputError(f"is {outages.machines:,}, but {peak:,} outages were open at once.", "--fleet-size")
    elif "machine" not in table.chosen:
        table.note(
            "reading.one-machine", "No column names a machine, so this is read as the log of one machine or service."
        )
        if merged > 0.2 * len(outages.start) and table.reading.fleet_size is None and not table.is_given("machine"):
            table.warn(
                "reading.several-machines",
                f"{merged:,} outages overlap others, as if several machines were in this log.",
                *events.offer_fleet(*machines.groupings(table)),
            )
    elif table.reading.fleet_size is None and outages.machines > 1 and np.bincount(outages.machine).min() <= 2:
        table.warn(
            "reading.fleet-size",
            f"The fleet is taken to be the {outages.machines:,} machines in the log. If others never failed, it looks "
            "less reliable than it is.",
            Offer("--fleet-size", purpose="to count them"),
        )
