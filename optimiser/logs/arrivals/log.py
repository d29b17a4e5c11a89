"""Reading a log of requests, or of counts per interval."""

from dataclasses import dataclass, replace

import numpy as np

from optimiser.arrays import Floats, Integers, Mask
from optimiser.errors import InputError, LimitError, located, quote
from optimiser.logs.arrivals import counts, requests, tallies
from optimiser.logs.arrivals.counts import Intervals
from optimiser.logs.reading import LogTable, Reading
from optimiser.logs.window import Window, make_window
from optimiser.tables import instants, names, time_columns
from optimiser.tables.formats import MAX_CELLS
from optimiser.tables.instants import Clock
from optimiser.tables.table import Account, Source

ROLES = (*counts.ROLES, "time-date", "counter", "start", "service", "wait", "abandoned", "patience")


@dataclass(frozen=True)
class ArrivalLog:
    """One entry for each request or for each interval, in order of time. NaN marks what the log does not give."""

    times: Floats
    """On the log's clock."""
    count: Floats
    length: Floats | None
    """Of each interval; None for a log of requests."""
    service: Floats
    wait: Floats
    abandoned: Mask
    patience: Floats
    window: Window
    resolution: float
    account: Account

    @property
    def total(self) -> float:
        return float(self.count.sum())

    @property
    def mean_service(self) -> float | None:
        known = ~np.isnan(self.service)
        work = float(self.service[known] @ self.count[known])
        return work / float(self.count[known].sum()) if work > 0 else None

    @property
    def span(self) -> float:
        """The operating time that the log covers."""
        return self.window.length if self.length is None else float(self.length.sum())

    def cumulative(self, moments: Floats) -> tuple[Floats, Floats]:
        """The arrivals, and the time covered, before each moment."""
        if self.length is None:
            arrived = np.where(moments >= self.window.end, len(self.times), np.searchsorted(self.times, moments))
            return arrived.astype(float), self.window.elapsed(moments)
        place = np.maximum(np.searchsorted(self.times, moments, "right") - 1, 0)
        rest = 1 - np.clip((moments - self.times[place]) / self.length[place], 0, 1)
        arrived, covered = (np.cumsum(each)[place] - rest * each[place] for each in (self.count, self.length))
        return arrived, covered


def read_arrivals(source: Source, reading: Reading) -> ArrivalLog:
    with located(file=str(source)):
        table = LogTable(source, reading, ROLES)
        amount = counts.choose_amount(table)
        times, ends, clock = counts.read_starts(table, with_ends=amount is not None)
        if not (amount or tallies.choose_unnamed_count(table, times)):
            requests.drop_duplicates(table)
            return _requests(table, "single requests", times, np.flatnonzero(table.kept), clock)
        amounts = counts.read_amounts(table)
        tallies.drop_subtotals(table, times)
        amounts = tallies.from_counter(table, times, amounts)
        alone = np.all(amounts[table.kept] == 1) and ends is None
        if not alone:
            intervals = counts.make_intervals(table, times, ends, amounts, clock)
        if alone or ("count" in table.chosen and _are_batches(intervals, amounts[table.kept])):
            if amounts[table.kept].sum() > MAX_CELLS:
                raise LimitError(f"has more than the limit of {MAX_CELLS:,} requests. Give counts per interval.")
            name = table.chosen.get("count", "")
            if not (alone or table.is_given("count") or {"batch", "arrivals", "count"} & set(names.words(name))):
                table.warnings.append(
                    f"Each row is read as a batch of {quote(name)}. If it is one request, give --column count=none."
                )
            rows = np.repeat(np.flatnonzero(table.kept), amounts[table.kept].astype(np.int64))
            return _requests(table, "batches of requests", times, rows, clock)
        return _counted(table, times, ends, amounts, clock)


def _are_batches(intervals: Intervals, amounts: Floats) -> bool:
    """Whether rows stand at the moments of arrival. So do the rows of a tally that leaves out its empty intervals."""
    gapless = np.all(np.diff(intervals.start) < 1.5 * intervals.length[:-1])
    sparse = amounts.min() <= 2 and not gapless
    return bool(
        len(amounts) > 30 and amounts.min() > 0 and not np.any(amounts % 1) and (sparse or not intervals.regular)
    )


def _requests(table: LogTable, layout: str, times: Floats, rows: Integers, clock: Clock) -> ArrivalLog:
    distinct = np.unique(times[rows])
    first, last = float(distinct[0]), float(distinct[-1])
    # n arrivals mark out n - 1 gaps, so the window runs one gap past the last.
    window = make_window(clock, table.reading, first, last + (last - first) / max(len(distinct) - 1, 1))
    _clip(table, window, times)
    service, wait, abandoned, patience = requests.read_details(table, times)
    rows = rows[table.kept[rows]]
    rows = rows[np.argsort(times[rows], kind="stable")]
    tick = instants.resolution(distinct - first, clock.unit)
    details = service[rows], wait[rows], abandoned[rows], patience[rows]
    return ArrivalLog(times[rows], np.ones(len(rows)), None, *details, window, tick, table.account(layout))


def _clip(table: LogTable, window: Window, times: Floats) -> None:
    table.drop((times < window.start) | (times >= window.end), "is outside the window", faulty=False)
    table.drop(~window.is_open(times), "is outside operating hours", faulty=False)
    table.require_rows()


def _counted(table: LogTable, times: Floats, ends: Floats | None, amounts: Floats, clock: Clock) -> ArrivalLog:
    _, place, shared = np.unique(times, return_inverse=True, return_counts=True)
    table.drop(table.repeats(table.kept & (shared[place] > 1)), "is a duplicate", faulty=False)
    intervals = counts.make_intervals(table, times, ends, amounts, clock)
    if len(intervals.row) < table.kept.sum():
        table.notes.append("Rows that share a start time are added up.")
        if unread := [name for name in table.candidates("time") if not time_columns.is_length(name)]:
            table.warnings.append(
                f"{quote(unread[0])} is not read as a time of day, so any peak within a day is lost. Write it as 08:30."
            )
    window = make_window(clock, table.reading, intervals.start[0], intervals.start[-1] + intervals.length[-1])
    if table.reading.hours is None:
        table.warnings += counts.gap_warning(table, intervals)
    _clip(table, window, times)
    used = table.kept[intervals.row]
    starts, length, count = intervals.start[used], intervals.length[used], intervals.count[used]
    if not count.any():
        raise InputError("counts no arrivals at all. Check the column, and the window.")
    window = replace(window, end=max(window.end, starts[-1] + length[-1]))
    service, nothing = np.full(len(starts), np.nan), np.full(len(starts), np.nan)
    each = tallies.mean_services(table, amounts)
    rows = np.flatnonzero(table.kept & (each > 0))
    slot = np.searchsorted(starts, times[rows])
    work, weight = (np.bincount(slot, part[rows], len(starts)) for part in (each * amounts, amounts))
    np.divide(work, weight, out=service, where=weight > 0)
    account = table.account(f"{'counts' if 'count' in table.chosen else 'rates'} per interval")
    return ArrivalLog(
        starts, count, length, service, nothing, nothing > 0, nothing, window, float(length.min()), account
    )
