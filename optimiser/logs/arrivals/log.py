"""Reading a log of requests, or of counts per interval."""

from dataclasses import dataclass, replace

import numpy as np

from optimiser.arrays import Floats, Integers, Mask
from optimiser.errors import InputError, LimitError, located, quote
from optimiser.logs import idle
from optimiser.logs.arrivals import counters, counts, requests, series, tallies
from optimiser.logs.arrivals.counts import Intervals
from optimiser.logs.reading import LogTable, Reading
from optimiser.logs.window import Window, make_window
from optimiser.tables import names, time_columns
from optimiser.tables.clock import Clock, resolution
from optimiser.tables.grid import MAX_CELLS, Format
from optimiser.tables.offers import offer_window
from optimiser.tables.table import Account, Source, name_of

_OF_REQUESTS = ("start", "service", "wait", "abandoned", "patience")
ROLES = ("time", "time-date", "count", "rate", "counter", "end", "length", *_OF_REQUESTS)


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


@dataclass(frozen=True)
class Rows:
    """What a table's rows say, before any window is applied."""

    times: Floats
    clock: Clock
    amounts: Floats | None = None
    """The count or the rate of each row; None where each is one request."""
    intervals: Intervals | None = None
    """None where the rows stand at the moments of arrival."""
    has_ends: bool = False
    is_counter: bool = False


def read_arrivals(source: Source, reading: Reading) -> ArrivalLog:
    with located(file=name_of(source)):
        table = LogTable(source, reading, ROLES)
        return make_log(table, read_rows(table))


def read_rows(table: LogTable, *, expects_intervals: bool = False) -> Rows:
    """Where the rows could be intervals or something else, `expects_intervals` settles it."""
    is_series = table.format is Format.PROMETHEUS
    amount = None if is_series else counts.choose_amount(table)
    times, ends, clock = counts.read_starts(table, with_ends=amount is not None)
    if not (is_series or amount or tallies.choose_unnamed_count(table, times)):
        requests.drop_duplicates(table)
        return Rows(times, clock)
    amounts = series.read_amounts(table, times) if is_series else counts.read_amounts(table)
    if not is_series:
        tallies.drop_subtotals(table, times)
    is_counter = counters.is_counter(table, times, amounts, asks=not expects_intervals)
    if not (is_series or is_counter or ends is not None) and _stand_alone(
        table, times, amounts, clock, expects_intervals
    ):
        return Rows(times, clock, amounts)
    if is_series:
        table.drop(series.repeats(table, times), "is a duplicate", faulty=False)
    elif not expects_intervals or counts.labels(table):
        _, place, shared = np.unique(times, return_inverse=True, return_counts=True)
        table.drop(table.repeats(table.kept & (shared[place] > 1)), "is a duplicate", faulty=False)
    if is_counter:
        intervals, amounts = counters.make_intervals(table, times, amounts)
        table.chosen.pop("counter", None)
        return Rows(times, clock, amounts, intervals, has_ends=True, is_counter=True)
    if is_series:
        times, ends = series.steps_before(table, times)
    intervals = counts.make_intervals(table, times, ends, amounts, clock)
    return Rows(times, clock, amounts, intervals, has_ends=ends is not None)


def make_log(table: LogTable, rows: Rows) -> ArrivalLog:
    if rows.intervals is not None and rows.amounts is not None:
        return _counted(table, rows, rows.intervals, rows.amounts)
    kept = np.flatnonzero(table.kept)
    if rows.amounts is None:
        return _requests(table, "single requests", rows.times, kept, rows.clock)
    if rows.amounts[kept].sum() > MAX_CELLS:
        raise LimitError(f"has more than the limit of {MAX_CELLS:,} requests. Give counts per interval.")
    repeated = np.repeat(kept, rows.amounts[kept].astype(np.int64))
    return _requests(table, "batches of requests", rows.times, repeated, rows.clock)


def _stand_alone(table: LogTable, times: Floats, amounts: Floats, clock: Clock, expects_intervals: bool) -> bool:
    """Whether each row is a batch of requests, and not an interval."""
    name = table.chosen.get("count")
    if name is None or (expects_intervals and "batch" not in names.words(name)):
        return False
    if np.all(amounts[table.kept] == 1):
        return True
    if not _are_batches(counts.make_intervals(table, times, None, amounts, clock), amounts[table.kept]):
        return False
    if not (table.is_given("count") or {"batch", "arrivals", "count"} & set(names.words(name))):
        table.warn(
            "reading.batches",
            f"Each row is read as a batch of {quote(name)}.",
            counts.single_requests(),
        )
    return True


def _are_batches(intervals: Intervals, amounts: Floats) -> bool:
    """Whether rows stand at the moments of arrival. So do the rows of a tally that leaves out its empty intervals."""
    gapless = np.all(np.diff(intervals.start) < 1.5 * intervals.length[:-1])
    sparse = amounts.min() <= 2 and not gapless
    return bool(
        len(amounts) > 30 and amounts.min() > 0 and not np.any(amounts % 1) and (sparse or not intervals.regular)
    )


def _requests(table: LogTable, layout: str, times: Floats, rows: Integers, clock: Clock) -> ArrivalLog:
    rows = rows[np.argsort(times[rows], kind="stable")]
    ordered = times[rows]
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > 0]
    first, last = float(distinct[0]), float(distinct[-1])
    # n arrivals mark out n - 1 gaps, so the window runs one gap past the last.
    window = make_window(clock, table.reading, first, last + (last - first) / max(len(distinct) - 1, 1))
    window = idle.without_idle_days(table, window, distinct, None, counted_as="time in which nothing arrived")
    _check_silence(table, window, distinct)
    _clip(table, window, times)
    service, wait, abandoned, patience = requests.read_details(table, times)
    rows = rows[table.kept[rows]]
    return ArrivalLog(
        times=times[rows],
        count=np.ones(len(rows)),
        length=None,
        service=service[rows],
        wait=wait[rows],
        abandoned=abandoned[rows],
        patience=patience[rows],
        window=window,
        resolution=_tick(distinct, len(ordered), clock),
        account=table.account(layout),
    )


def _tick(distinct: Floats, requests: int, clock: Clock) -> float:
    """A clock may write milliseconds and yet move on only every 15.6 of them. Then all gaps are multiples of that."""
    written, gaps = resolution(distinct - distinct[0], clock.unit), np.diff(distinct[:10_000])
    if len(gaps) < 10 or len(distinct) > 0.9 * requests:
        return written
    tick = float(np.mean(gaps[gaps < 1.2 * np.quantile(gaps, 0.05)]))
    on_ticks = np.mean(np.abs(gaps / tick - np.round(gaps / tick)) < 0.1) > 0.9
    return tick if on_ticks and tick > 4 * written else written


def _check_silence(table: LogTable, window: Window, distinct: Floats) -> None:
    """One stray time, or a part of the log that is missing, thins the rate."""
    gaps = np.diff(window.elapsed(distinct))
    if len(gaps) > 40 and gaps.max() > 0.3 * window.length and gaps.max() > 10 * np.partition(gaps, -2)[-2]:
        before, after = map(window.clock.show, distinct[gaps.argmax() : gaps.argmax() + 2])
        table.warn(
            "reading.silence",
            f"Nothing arrives from {before} to {after}, which is {gaps.max() / window.length:.0%} of the window.",
            offer_window("if a time is wrong or the log has a gap"),
        )


def _clip(table: LogTable, window: Window, times: Floats) -> None:
    table.drop((times < window.start) | (times >= window.end), "is outside the window", faulty=False)
    if table.reading.hours or table.reading.skip_idle_days:
        table.drop(~window.is_open(times), "is outside operating hours", faulty=False)
    table.require_rows()


def _counted(table: LogTable, rows: Rows, intervals: Intervals, amounts: Floats) -> ArrivalLog:
    if len(intervals.row) < table.kept.sum() and not rows.is_counter:
        table.note("reading.shared-starts", "Rows that share a start time are added up.")
        if unread := [name for name in table.candidates("time") if not time_columns.is_length(name)]:
            table.warn(
                "reading.unread-time",
                f"{quote(unread[0])} is not read as a time of day, so any peak within a day is lost. "
                "Write it as 08:30.",
            )
    if not intervals.regular and len(intervals.row) > 30 and not (table.is_given("count") or table.is_given("rate")):
        role = "count" if "count" in table.chosen else "rate"
        table.warn(
            "reading.uneven-rows",
            f"The rows are unevenly spaced, and each {role} in {quote(table.chosen[role])} is taken to last until the "
            "next row.",
            counts.single_requests(role),
        )
    window = make_window(rows.clock, table.reading, intervals.start[0], intervals.start[-1] + intervals.length[-1])
    if table.reading.skip_idle_days:
        busy = intervals.count > 0
        window = idle.without_idle_days(table, window, intervals.start[busy], None, counted_as="")
    elif table.reading.hours is None:
        counts.warn_of_gaps(table, intervals)
    _clip(table, window, rows.times)
    used = (intervals.start >= window.start) & (intervals.start < window.end) & window.is_open(intervals.start)
    starts, length, count = intervals.start[used], intervals.length[used], intervals.count[used]
    if not count.any():
        raise InputError("counts no arrivals at all. Check the column, and the window.")
    service, nothing = np.full(len(starts), np.nan), np.full(len(starts), np.nan)
    each = tallies.mean_services(table, amounts)
    timed = np.flatnonzero(table.kept & (each > 0))
    slot = np.maximum(np.searchsorted(starts, rows.times[timed], "right") - 1, 0)
    work, weight = (np.bincount(slot, part[timed], len(starts)) for part in (each * amounts, amounts))
    np.divide(work, weight, out=service, where=weight > 0)
    if table.format is Format.TABLE:
        counts.remark_on_other_series(table)
    return ArrivalLog(
        times=starts,
        count=count,
        length=length,
        service=service,
        wait=nothing,
        abandoned=nothing > 0,
        patience=nothing,
        window=replace(window, end=max(window.end, starts[-1] + length[-1])),
        resolution=float(length.min()),
        account=table.account(f"{'counts' if 'count' in table.chosen else 'rates'} per interval"),
    )
