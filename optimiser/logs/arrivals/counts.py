"""Tables with a row for each interval: a start, and a count of arrivals or a rate."""

import re
from dataclasses import dataclass

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.errors import InputError, quote
from optimiser.logs.reading import LogTable
from optimiser.tables import instants, lengths, names, prometheus, time_columns
from optimiser.tables.clock import Clock
from optimiser.tables.grid import Format
from optimiser.tables.offers import Offer, ReadingError, offer_column
from optimiser.tables.stamps import DAY
from optimiser.tables.table import BLANKS

_MOSTLY, _USUALLY = 0.85, 0.7
_MOST_ARRIVALS = 1e15
_OF_OUTCOMES = {"answered", "handled", "served", "abandoned", "resolved", "completed", "missed", "lost", "dropped"}
_OF_OUTCOMES |= {"waiting", "queued", "active", "avg", "average", "mean", "max", "min", "time", "forecast", "agent"}
_OF_LABELS = {"id", "code", "status", "queue", "skill", "host", "node", "server", "instance", "site", "port"}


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


def single_requests(role: str = "count") -> Offer:
    """The way out for a table that is taken for one of counts or rates."""
    return offer_column(role, "none", purpose="if each row is one request")


def choose_amount(table: LogTable) -> str | None:
    """The column of arrivals or of rates."""
    if named := table.given("counter"):
        table.chosen["count"] = named[0]
        return named[0]
    order = ("rate", "count") if table.is_given("rate") else ("count", "rate")
    for role in order:
        found = table.candidates(role, ("number", "quantity"))
        if not table.is_given(role):
            found = [name for name in found if "arrivals" in names.words(name) or not is_serial(table, name)]
        if found:
            table.chosen[role] = found[0] if table.is_given(role) else _among_series(table, role, found)
            return table.chosen[role]
    return None


def _among_series(table: LogTable, role: str, found: list[str]) -> str:
    """Columns that suit equally well are series side by side, unless one is the total of the others."""
    places = [rank[0] for name in found if (rank := names.rank(name, role))]
    rivals = [name for name, place in zip(found, places, strict=True) if place == places[0] or role == "rate"]
    rivals = [name for name in rivals if name == found[0] or not _OF_OUTCOMES & set(names.words(name))]
    rivals.sort(key=table.names.index)
    if len(rivals) == 1:
        return found[0]
    values = np.nan_to_num([table.numbers(name, whole=role == "count")[table.kept] for name in rivals])
    for name, own in zip(rivals, values, strict=True):
        if own.any() and np.allclose(2 * own, values.sum(axis=0), rtol=0.01) and len(rivals) > 2:
            table.note("reading.total-column", f"{quote(name)} is the total of the columns beside it.")
            return name
    raise ReadingError(
        f"has several columns that could be the arrivals: {quote(rivals, 300)}.",
        offer_column(role, *rivals, purpose="to add them up"),
        offer_column(role, rivals[0], purpose="for one"),
    )


def remark_on_other_series(table: LogTable) -> None:
    """Say which numbers beside the counts are not read, and warn of those that may be more arrivals."""
    role = "count" if "count" in table.chosen else "rate"
    own = table.chosen[role]
    spare = [name for name in table.unused() if table.kind(name) == "number" and not is_serial(table, name)]
    spare = [name for name in spare if name not in labels(table)]
    shared = {word for word in names.words(own) if names.rank(word, "count")}
    kin = [name for name in spare if names.rank(name, role) or shared & set(names.words(name))]
    kin = [name for name in kin if not _OF_OUTCOMES & set(names.words(name)) and not names.unit(name)]
    if kin and not any(map(table.is_given, ("count", "rate", "counter"))):
        table.warn(
            "reading.uncounted-columns",
            f"Only {quote(own)} is counted, and not {quote(kin, 200)}.",
            offer_column(role, own, *kin, purpose="if those are arrivals too"),
        )
    elif spare:
        table.note("reading.unused-columns", f"The numbers in {quote(spare, 200)} are not used.")


def labels(table: LogTable) -> list[str]:
    """The columns that may tell series apart, where rows of several share each time."""
    if table.format is Format.PROMETHEUS:
        return [prometheus.SERIES]
    return [
        name
        for name in table.unused()
        if (table.kind(name) == "text" or _OF_LABELS & set(names.words(name)))
        and len(table.categories(name)[1]) <= len(table.kept) / 2
    ]


def says_total(name: str) -> bool:
    words = names.words(re.sub(r"\{.*\}$", "", name))
    return bool({"cumulative", "counter"} & set(words)) or (len(words) > 1 and words[-1] == "total")


def is_serial(table: LogTable, name: str) -> bool:
    """Whether it only numbers the rows."""
    first = table.cells(name)[:50].texts()
    return len(first) > 5 and first[0] in ("0", "1") and first == [str(int(first[0]) + n) for n in range(len(first))]


def read_amounts(table: LogTable) -> Floats:
    """Counts, or rates per second. Rows that have neither are dropped."""
    name = table.chosen.get("count") or table.chosen["rate"]
    columns = table.given("counter") or table.given("count" if "count" in table.chosen else "rate") or [name]
    counted = "count" in table.chosen and (table.kind(name) != "quantity" or bool(table.given("counter")))
    if not counted:
        table.chosen.pop("count", None)
        table.chosen["rate"] = name
    amounts, *others = (
        table.numbers(each, whole=True) if counted else lengths.read_rates(table, each) for each in columns
    )
    if others:
        parts = np.array([amounts, *others])
        blank = np.array([table.matching(each, BLANKS.__contains__) for each in columns])
        amounts = np.where(blank.all(axis=0) | (parts < 0).any(axis=0), np.nan, np.where(blank, 0, parts).sum(axis=0))
        if empty := int(np.sum(blank[:, table.kept & ~np.isnan(amounts)])):
            table.note("reading.empty-counts", f"{empty:,} empty cells of {quote(columns, 200)} count as 0.")
    table.drop(
        ~((amounts >= 0) & (amounts < _MOST_ARRIVALS)),
        f"has no {'count' if counted else 'rate'} of 0 or more in {quote('+'.join(columns))}",
    )
    table.require_rows()
    return amounts


def past_midnight(table: LogTable, times: Floats, clock: Clock) -> Floats:
    """Times of day with a day added wherever rows that are otherwise in order step back by half a day or more.

    On a clock of 12 hours, it is half a day that is added at the step from 12:30 to 1:00.
    """
    if clock.dated:
        return times
    rows = np.flatnonzero(table.kept)
    steps = np.diff(times[rows])
    back = np.flatnonzero(steps < 0)
    noon = len(back) == 1 and times[rows[back[0]]] // 3600 == 12 and times[rows].max() < 13 * 3600
    if noon and clock.unit in (None, 3600) and 3600 <= times[rows[back[0] + 1]] < 7200:
        table.warn(
            "reading.afternoon", f"{table.at(table.chosen['time'], rows[back[0] + 1])} and later times are read as p.m."
        )
        return np.asarray(times + DAY / 2 * (np.arange(len(times)) > rows[back[0]]))
    wraps = steps <= -DAY / 2
    if clock.unit not in (None, 3600) or times[rows].max() >= DAY or np.sum(steps < 0) > wraps.sum() + len(rows) // 20:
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
        if len(overlap := np.flatnonzero(length[:-1] > 1.00002 * steps + 1e-3)):  # lengths may be rounded
            raise InputError(
                f"has an interval on {table.place} {table.lines[rows[firsts[overlap[0]]]]} that overlaps the next."
            )
        length[:-1] = np.minimum(length[:-1], np.diff(starts))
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
    if table.format is Format.PROMETHEUS:
        table.chosen["time"] = prometheus.TIME
        return (prometheus.TIME,)
    before, options = table.chosen, []
    for like in ("start", "time") if with_ends else ("time", "start"):
        table.chosen = dict(before)
        if found := time_columns.choose_moment(table, "time", like):
            options.append((found, table.chosen))
    if options:
        options.sort(key=lambda option: not time_columns.is_dated(table, option[0][0]))
        # A full time is better than a date alone, unless it may be the start of anything, as "q_start" may.
        full = [each for each in options[1:] if time_columns.is_dated(table, each[0][0]) and _is_clear(each[0])]
        found, table.chosen = full[0] if full and time_columns.is_date_alone(table, options[0][0]) else options[0]
        return time_columns.complete_moment(table, "time", found)
    unused = table.unused()
    spare = [
        name
        for name in unused
        if table.kind(name) in (time_columns.KINDS if len(unused) == 1 else time_columns.WRITTEN)
    ]
    if len(spare) == 2 and sorted(map(table.kind, spare)) == ["clock", "date"]:
        table.chosen["time"], table.chosen["time-date"] = sorted(spare, key=table.kind)
        return table.chosen["time-date"], table.chosen["time"]
    if len(spare) != 1:
        raise table.missing("start time" if with_ends else "time of arrival", "time")
    table.chosen["time"] = spare[0]
    return (spare[0],)


def _is_clear(moment: time_columns.Moment) -> bool:
    return len(moment) == 1 or names.is_plain(moment[-1], "start")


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


def warn_of_gaps(table: LogTable, intervals: Intervals) -> None:
    gaps = np.flatnonzero(np.diff(intervals.start) > 1.001 * intervals.length[:-1] + 1e-3)
    if gaps.size:
        table.warn(
            "reading.gaps",
            f"No row covers the time after {table.place} {table.lines[intervals.row[gaps[0]]]} ({len(gaps):,} such "
            f"gap{'s' * (len(gaps) > 1)}), so that time is left out. If nothing arrived then, add rows of 0.",
        )
