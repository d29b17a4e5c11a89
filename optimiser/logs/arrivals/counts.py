"""Tables with a row for each interval: a start, and a count of arrivals or a rate."""

from dataclasses import dataclass

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.errors import InputError, quote
from optimiser.logs.reading import LogTable
from optimiser.tables import instants, lengths, names, time_columns
from optimiser.tables.instants import Clock
from optimiser.tables.stamps import DAY

ROLES = ("time", "count", "rate", "end", "length")
_MOSTLY, _USUALLY = 0.85, 0.7
_MOST_ARRIVALS = 1e15


@dataclass(frozen=True)
class Intervals:
    """In order of time. Seconds are on the log's clock."""

    start: Floats
    length: Floats
    count: Floats
    row: Integers
    """The first of the table's rows behind each."""
    regular: bool
    """Whether the starts are one step apart, but for a few gaps."""


def choose_amount(table: LogTable) -> str | None:
    """The column of arrivals or of rates."""
    if table.is_given("counter") and (named := table.candidates("counter")):
        table.chosen["count"] = named[0]
        return named[0]
    order = ("rate", "count") if table.is_given("rate") else ("count", "rate")
    for role in order:
        for name in table.candidates(role, ("number", "quantity")):
            if table.is_given(role) or "arrivals" in names.words(name) or not is_serial(table, name):
                table.chosen[role] = name
                return name
    return None


def is_serial(table: LogTable, name: str) -> bool:
    """Whether it only numbers the rows."""
    first = table.texts(name)[:50].tolist()
    return len(first) > 5 and first[0] in ("0", "1") and first == [str(int(first[0]) + n) for n in range(len(first))]


def read_amounts(table: LogTable) -> Floats:
    """Counts, or rates per second. Rows that have neither are dropped."""
    name = table.chosen.get("count") or table.chosen["rate"]
    counted = "count" in table.chosen and table.kind(name) != "quantity"
    if not counted:
        table.chosen.pop("count", None)
        table.chosen["rate"] = name
    amounts = table.numbers(name, whole=True) if counted else lengths.read_rates(table, name)
    table.drop(
        ~((amounts >= 0) & (amounts < _MOST_ARRIVALS)),
        f"has no {'count' if counted else 'rate'} of 0 or more in {quote(name)}",
    )
    table.require_rows()
    return amounts


def past_midnight(table: LogTable, times: Floats, clock: Clock) -> Floats:
    """Times of day with a day added wherever rows that are otherwise in order step back by half a day or more.

    On a clock of 12 hours, it is half a day that is added at the step from 12:30 to 1:00.
    """
    rows = np.flatnonzero(table.kept)
    steps = np.diff(times[rows])
    back = np.flatnonzero(steps < 0)
    noon = len(back) == 1 and times[rows[back[0]]] // 3600 == 12 and times[rows].max() < 13 * 3600
    if noon and not clock.dated and clock.unit in (None, 3600) and 3600 <= times[rows[back[0] + 1]] < 7200:
        table.warnings.append(f"{table.at(table.chosen['time'], rows[back[0] + 1])} and later times are read as p.m.")
        return np.asarray(times + DAY / 2 * (np.arange(len(times)) > rows[back[0]]))
    wraps = steps <= -DAY / 2
    if (
        clock.dated
        or clock.unit not in (None, 3600)
        or times[rows].max() >= DAY
        or np.sum(steps < 0) > wraps.sum() + len(rows) // 20
    ):
        return times
    later = times.copy()
    later[rows[1:]] += DAY * np.cumsum(wraps)
    return later


def make_intervals(table: LogTable, times: Floats, ends: Floats | None, amounts: Floats, clock: Clock) -> Intervals:
    """Rows that share a start are added up. With no `ends`, an interval lasts until the next or for the usual step."""
    rows = np.flatnonzero(table.kept)
    starts, firsts, place = np.unique(times[rows], return_index=True, return_inverse=True)
    steps = np.round(np.diff(starts), 6)
    if ends is not None:
        length, regular = (ends[rows][firsts] - starts), True
        # An end such as 08:59 or 08:59:59 names the last tick of an interval that runs to 09:00.
        slack = np.unique(np.round(steps - length[:-1], 6))
        if len(slack) and slack[0] in (1.0, 60.0) and slack[0] < length.min() / 3:
            length = length + slack[0]
        if len(overlap := np.flatnonzero(length[:-1] > steps + 1e-3)):
            raise InputError(
                f"has an interval on {table.place} {table.lines[rows[firsts[overlap[0]]]]} that overlaps the next."
            )
    elif not len(steps):
        raise InputError("has only one start time, so its interval has no length. Add a row, or a column of ends.")
    else:
        step = float(np.median(steps))
        regular = bool(np.mean(np.abs(steps - step) <= 0.05 * step) >= _MOSTLY)
        # A count spread over a break would look like a light load, whereas a rate can simply hold.
        broken = "count" in table.chosen and np.mean(np.abs(steps - steps.min()) <= 0.05 * step) >= _USUALLY
        gaps = steps > (1.5 if regular or broken else 8) * step
        whole_day = not clock.dated and starts[0] == 0 and 6 * 3600 <= starts[-1] < DAY and np.ptp(steps) > 0
        length = np.append(
            np.where(gaps, step, steps),
            DAY - starts[-1] if whole_day and not regular else step if regular or gaps[-1] else steps[-1],
        )
    totals = np.bincount(place, amounts[rows]).astype(float)
    length = np.maximum(length, 1e-6)
    return Intervals(starts, length, totals * length if "rate" in table.chosen else totals, rows[firsts], regular)


def _choose_start(table: LogTable, with_ends: bool) -> time_columns.Moment:
    """In a table of intervals "start" is the time. In a log of requests it may be the start of service."""
    before, options = table.chosen, []
    for like in ("start", "time") if with_ends else ("time", "start"):
        table.chosen = dict(before)
        if found := time_columns.choose_moment(table, "time", like):
            options.append((found, table.chosen))
    if options:
        found, table.chosen = min(options, key=lambda option: not time_columns.is_dated(table, option[0][0]))
        return found
    unused = table.unused()
    spare = [
        name
        for name in unused
        if table.kind(name) in (time_columns.KINDS if len(unused) == 1 else time_columns.WRITTEN)
    ]
    if len(spare) != 1:
        raise table.missing("start time" if with_ends else "time of arrival", "time")
    table.chosen["time"] = spare[0]
    return (spare[0],)


def read_starts(table: LogTable, *, with_ends: bool) -> tuple[Floats, Floats | None, Clock]:
    """The moment of each row, and its interval's end where the table gives that."""
    start = _choose_start(table, with_ends)
    end = time_columns.choose_moment(table, "end") if with_ends else ()
    if end and not table.is_given("end") and table.kind(start[-1]) != table.kind(end[-1]) == "number":
        end, table.chosen = (), {role: name for role, name in table.chosen.items() if not role.startswith("end")}
    times, clock = instants.read_instants(table, [start, end] if end else [start])
    table.drop(np.isnan(times[0]), f"has no readable time in {quote(start[-1])}")
    table.require_rows()
    starts = past_midnight(table, times[0], clock)
    spans: Floats
    if end:
        spans = times[1] - times[0]
        spans = np.where(spans < 0, spans + DAY, spans) if table.kind(end[-1]) == "clock" else spans
    elif with_ends and (name := table.choose("length", lengths.KINDS)):
        spans = lengths.read_lengths(table, name)
    else:
        return starts, None, clock
    table.drop(~(spans > 0), "has no end after its start")
    table.require_rows()
    return starts, starts + spans, clock


def gap_warning(table: LogTable, intervals: Intervals) -> list[str]:
    gaps = np.flatnonzero(np.diff(intervals.start) > 1.001 * intervals.length[:-1] + 1e-3)
    if not gaps.size:
        return []
    return [
        f"No row covers the time after {table.place} {table.lines[intervals.row[gaps[0]]]} ({len(gaps):,} such "
        f"gap{'s' * (len(gaps) > 1)}), so that time is left out. If nothing arrived then, add rows of 0."
    ]
