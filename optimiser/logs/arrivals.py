"""Reading a log of requests, or of counts per interval."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from optimiser.errors import InputError, LimitError, located, quote
from optimiser.logs import counts, instants, lengths, names
from optimiser.logs.counts import Intervals
from optimiser.logs.formats import MAX_CELLS
from optimiser.logs.instants import Clock
from optimiser.logs.reading import Reading
from optimiser.logs.table import Account, LogTable, Mask, Source
from optimiser.logs.window import Window, make_window
from optimiser.markov.arrays import Floats, Integers

ROLES = ("time", "time-date", "count", "rate", "length", "start", "end", "service", "wait", "abandoned", "patience")
_GAVE_UP = ("abandon", "reneg", "hung", "hang", "gave up", "gave_up")
_YES = ("1", "1.0", "true", "yes", "y", "t", "x")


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
        if not (amount or _choose_unnamed_count(table, times)):
            _drop_duplicates(table)
            return _requests(table, "single requests", times, np.flatnonzero(table.kept), clock)
        amounts = counts.read_amounts(table)
        alone = np.all(amounts[table.kept] == 1) and ends is None
        if not alone:
            intervals = counts.make_intervals(table, times, ends, amounts, clock)
        if alone or ("count" in table.chosen and _are_batches(intervals, amounts[table.kept])):
            if amounts[table.kept].sum() > MAX_CELLS:
                raise LimitError(f"has more than the limit of {MAX_CELLS:,} requests. Give counts per interval.")
            rows = np.repeat(np.flatnonzero(table.kept), amounts[table.kept].astype(np.int64))
            return _requests(table, "batches of requests", times, rows, clock)
        return _counted(table, times, ends, amounts, clock)


def _choose_unnamed_count(table: LogTable, times: Floats) -> bool:
    """Evenly spaced rows with one column of numbers beside the time are a tally, whatever that is called."""
    steps = np.diff(np.sort(times[table.kept]))
    spare = [name for name in table.unused() if table.kind(name) == "number" and not names.is_known(name)]
    if table.is_given("count") or len(spare) != 1 or len(steps) < 2 or steps.min() < 10 or np.ptp(steps) > 1e-3:
        return False
    table.chosen["count"] = spare[0]
    table.warnings.append(
        f"The rows are evenly spaced, so {quote(spare[0])} is read as the arrivals in each interval. If each row is "
        "one request, give --column count=none."
    )
    return True


def _are_batches(intervals: Intervals, amounts: Floats) -> bool:
    """Whether rows stand at the moments of arrival. So do the rows of a tally that leaves out its empty intervals."""
    gapless = np.all(np.diff(intervals.start) < 1.5 * intervals.length[:-1])
    sparse = amounts.min() <= 2 and not gapless
    return bool(
        len(amounts) > 30 and amounts.min() > 0 and not np.any(amounts % 1) and (sparse or not intervals.regular)
    )


def _drop_duplicates(table: LogTable) -> None:
    """Two requests may look the same. Only a row that repeats an identifier is known to be a duplicate."""
    for name in table.candidates("id"):
        codes, values = table.categories(name)
        if len(values) > 0.5 * len(codes) and set(names.words(name)) <= {"id", "uuid", "request", "call", "job"}:
            table.drop(table.repeats(np.bincount(codes)[codes] > 1), "is a duplicate", faulty=False)


def _requests(table: LogTable, layout: str, times: Floats, rows: Integers, clock: Clock) -> ArrivalLog:
    distinct = np.unique(times[rows])
    first, last = float(distinct[0]), float(distinct[-1])
    # n arrivals mark out n - 1 gaps, so the window runs one gap past the last.
    window = make_window(clock, table.reading, first, last + (last - first) / max(len(distinct) - 1, 1))
    _clip(table, window, times)
    service, wait, abandoned, patience = _details(table, times)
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
    if name := table.choose("service", lengths.KINDS):
        each = _optional(table, name, "service")
        rows = np.flatnonzero(table.kept & (each > 0))
        slot = np.searchsorted(starts, times[rows])
        work, weight = (np.bincount(slot, part[rows], len(starts)) for part in (each * amounts, amounts))
        np.divide(work, weight, out=service, where=weight > 0)
    account = table.account(f"{'counts' if 'count' in table.chosen else 'rates'} per interval")
    return ArrivalLog(
        starts, count, length, service, nothing, nothing > 0, nothing, window, float(length.min()), account
    )


def _optional(table: LogTable, name: str, role: str) -> Floats:
    try:
        values = lengths.read_lengths(table, name)
    except InputError as error:
        error.message += f" To do without that column, give --column {role}=none."
        raise
    return np.where(values >= 0, values, np.nan)


def _details(table: LogTable, times: Floats) -> tuple[Floats, Floats, Mask, Floats]:
    """Service time, wait, whether it gave up, and patience, for each row."""
    found = {role: np.full(len(times), np.nan) for role in ("wait", "patience", "service")}
    abandoned = _abandoned(table)
    for role in found:
        if name := table.choose(role, lengths.KINDS):
            found[role] = _optional(table, name, role)
    if not {"service", "wait"} <= table.chosen.keys() and not table.is_given("service"):
        with suppress(InputError):
            _from_moments(table, times, found, abandoned)
    service = np.where(abandoned, np.nan, found["service"])
    if "service" in table.chosen:
        name = table.chosen["service"]
        if lacking := int(np.sum(np.isnan(service) & table.kept & ~abandoned)):
            table.notes.append(f"{lacking:,} requests have no service time in {quote(name)}.")
        if names.words(name)[:1] == ["duration"] and "wait" not in table.chosen and not table.is_given("service"):
            table.notes.append(f"{quote(name)} is taken as service time. If it includes queueing, that is too long.")
    return service, found["wait"], abandoned, found["patience"]


def _from_moments(table: LogTable, times: Floats, found: dict[str, Floats], abandoned: Mask) -> None:
    """Fill in the wait and the service time from the moments at which service started and ended."""
    arrival = tuple(table.chosen[role] for role in ("time-date", "time") if role in table.chosen)
    before = dict(table.chosen)
    start, end = (instants.choose_moment(table, role) for role in ("start", "end"))
    after, table.chosen = table.chosen, before
    if not (start or end):
        return
    moments, _ = instants.read_instants(table, [arrival, start or arrival, end or start])
    arrived, started, ended = moments
    table.chosen = after
    if "wait" not in before and start:
        found["wait"] = np.where(abandoned & bool(end), ended, started) - arrived
        found["wait"][found["wait"] < 0] = np.nan
    if "service" not in before and end:
        waited = 0.0 if start else np.nan_to_num(found["wait"])
        found["service"] = np.where(ended - started - waited >= 0, ended - started - waited, np.nan)
        if not start and "wait" not in before:
            table.notes.append(
                f"Service is taken to last until {quote(end[-1])}. If that includes queueing, it is too long."
            )


def _abandoned(table: LogTable) -> Mask:
    def says_so(text: str) -> bool:
        return any(word in text for word in _GAVE_UP) and not text.startswith("not")

    name = next((name for name in table.candidates("abandoned") if len(set(table.sample(name))) <= 12), None)
    few = (name for name in table.unused() if table.kind(name) == "text" and len(set(table.sample(name))) <= 12)
    if name is None and not table.is_given("abandoned"):
        name = next((name for name in few if table.matching(name, says_so).any()), None)
    if name is None:
        return np.zeros(len(table.kept), dtype=bool)
    table.chosen["abandoned"] = name
    return table.matching(name, lambda text: text in _YES or says_so(text))
