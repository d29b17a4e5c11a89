"""Which columns of an outage log say what, by their names and by what they hold."""

from contextlib import suppress

import numpy as np

from optimiser.arrays import Floats, Integers, Mask
from optimiser.errors import InputError, quote
from optimiser.logs.outages import events, machines, samples
from optimiser.logs.reading import LogTable
from optimiser.tables import instants, lengths, names, prometheus, time_columns
from optimiser.tables.clock import resolution
from optimiser.tables.grid import Format
from optimiser.tables.offers import ReadingError, offer_column
from optimiser.tables.stamps import DAY
from optimiser.tables.table import BLANKS
from optimiser.tables.time_columns import Moment
from optimiser.units import Dimension, format_quantity

_STILL_OPEN = BLANKS | {"open", "ongoing", "active", "unresolved", "pending", "still down", "in progress", "now", "0"}
_WHOLE_OUTAGE = {"duration", "downtime", "down", "outage", "dauer", "duree", "duracion", "durata"}
_ROUNDING = 120.0


def choose(table: LogTable) -> tuple[str, list[Moment]]:
    """The layout, and the moments that each row gives."""
    machines.choose(table)
    if table.format is Format.PROMETHEUS:
        samples.choose_series(table)
        return samples.LAYOUT, [(prometheus.TIME,)]
    samples.stack_machines(table)
    between = table.choose("between", lengths.KINDS)
    start = () if table.is_given("state") or table.is_given("time") else time_columns.choose_moment(table, "start")
    end = time_columns.choose_moment(table, "end") if start and not table.is_given("duration") else ()
    if len(end) == 1 and table.kind(end[0]) == "date" and not table.is_given("end") and _has_stated_lengths(table):
        end = ()  # a length is finer than a bare date
        del table.chosen["end"]
    if start and end:
        table.chosen.pop("between", None)
        return "start and end", _stop_first(table, start, end)
    start = start or time_columns.choose_moment(table, "time") or time_columns.choose_moment(table, "time", "start")
    duration = None if table.is_given("state") else table.choose("duration", lengths.KINDS)
    if between and duration and (table.is_given("between") or not (start and "machine" in table.chosen)):
        table.chosen = {role: table.chosen[role] for role in ("machine", "duration", "between") if role in table.chosen}
        return "outage duration and time between events", []
    table.chosen.pop("between", None)
    start = time_columns.complete_moment(table, "start" if "start" in table.chosen else "time", start)
    state = events.find_state_column(table) if start else None
    if state and not (duration and _lengths_are_filled(table, state, duration)):
        table.chosen.pop("duration", None)
        table.chosen["state"] = state
        return "down and up events", [start]
    if start and duration and _holds_ends(table, start, duration):
        table.chosen["end"] = table.chosen.pop("duration")
        return "start and end", [start, (duration,)]
    if start and duration:
        return "start and duration", [start]
    return "start and end", _by_content(table, start)


def _has_stated_lengths(table: LogTable) -> bool:
    return any(_says_its_unit(table, name) for name in table.candidates("duration", lengths.KINDS)[:1])


def _says_its_unit(table: LogTable, name: str) -> bool:
    return bool(names.unit(name)) or table.kind(name) != "number"


def _lengths_are_filled(table: LogTable, state: str, duration: str) -> bool:
    """In a log of events, only the row that ends an outage can say how long it was."""
    cells, down = table.cells(duration), events.states_of(table, state) == events.DOWN
    unknown = np.mean([not text.strip("0:.,") for text in cells[down][:1000].texts()]) > 0.9 and down.mean() > 0.35
    return bool(np.mean(cells.filled) > 0.75 and not unknown)


def _stop_first(table: LogTable, start: Moment, end: Moment) -> list[Moment]:
    """On a shop floor it is the machine that stops and then starts, not the outage."""
    says_stop = {"stop", "stopped", "disconnected"} & set(names.words(end[-1]))
    if table.is_given("start") or table.is_given("end") or not says_stop:
        return [start, end]
    (first, second), _ = instants.read_instants(table, [start, end])
    if np.sum(second < first) <= 4 * np.sum(first < second):
        return [start, end]
    swapped = {"start": "end", "end": "start", "start-date": "end-date", "end-date": "start-date"}
    table.chosen = {swapped.get(role, role): name for role, name in table.chosen.items()}
    return [end, start]


def _holds_ends(table: LogTable, start: Moment, name: str) -> bool:
    """A "repair time" is a moment, and not a length, if it is never less than the start beside it."""
    if table.is_given("duration") or "repair" not in name.casefold() or table.kind(start[0]) != "number":
        return False
    later = (table.numbers(name) - table.numbers(start[0]))[table.kept]
    return int(np.sum(later >= 0)) >= max(5, 20 * int(np.sum(later < 0)))


def _by_content(table: LogTable, start: Moment) -> list[Moment]:
    """Whatever their names, of two columns of times the earlier is the start."""
    dated = [name for name in (*start, *table.unused()) if table.kind(name) in time_columns.DATED]
    if len(dated) != 2 or len(start) > 1 or table.is_given("end"):
        if not start:
            raise table.missing("start time", "start")
        events_in_other_words = offer_column("state", also=events.offer_states(), purpose="for events in other words")
        raise table.missing("end, duration, or state of down and up", "end", events_in_other_words)
    (first, second), _ = instants.read_instants(table, [(name,) for name in dated])
    if np.sum(second < first) > np.sum(first < second) and not table.is_given("start"):
        dated.reverse()
    table.chosen.pop("time", None)
    table.chosen["start"], table.chosen["end"] = dated
    return [(name,) for name in dated]


def read_ends(table: LogTable, times: list[Floats], moments: list[Moment]) -> Floats:
    """Infinite for an outage that is still open."""
    name = moments[1][-1] if len(moments) > 1 else table.chosen["duration"]
    ends = times[0] + lengths.read_lengths(table, name) if len(moments) == 1 else _both_ways(table, times, moments)
    for row in np.flatnonzero(np.isnan(ends) & table.kept).tolist():
        text = table.cells(name).text(row).casefold()
        if text in _STILL_OPEN or text.startswith(("9999-", "0001-", "0000-", "1970-01-01")):
            ends[row] = np.inf
    table.drop(np.isnan(ends), f"has nothing readable in {quote(name)}")
    return ends


def _both_ways(table: LogTable, times: list[Floats], moments: list[Moment]) -> Floats:
    """The ends as they are written, completed by any column of durations and held against it."""
    starts, ends = times
    start, end = moments[0][-1], moments[1][-1]
    if one_date := table.kind(end) == "clock" and moments[0][:-1] == moments[1][:-1]:  # it may run past midnight
        ends = np.where(ends < starts, ends + DAY, ends)
    spare, stated = next(iter(table.candidates("duration", lengths.KINDS)), None), None
    with suppress(InputError):
        stated = lengths.read_lengths(table, spare) if spare else None
    if spare is None or stated is None:
        return ends
    if np.isnan(ends).all():
        return starts + stated
    # An outage that is still open may show a length of 0, or its length so far.
    latest = np.nanmax(np.concatenate([starts[table.kept], ends[table.kept]]))
    for row in np.flatnonzero(np.isnan(ends) & (stated > 0) & (starts + stated < latest - _ROUNDING)).tolist():
        if table.cells(end).text(row).casefold() not in _STILL_OPEN - BLANKS:
            ends[row] = starts[row] + stated[row]
    if not _says_its_unit(table, spare):
        return ends
    if one_date:
        ends = ends + DAY * np.maximum(0, np.round(np.nan_to_num(starts + stated - ends) / DAY))
    rows = table.kept & (stated > 0) & (ends >= starts)
    spans, stated = (ends - starts)[rows], stated[rows]
    grain = max(_ROUNDING, resolution(stated, None))
    differ = np.abs(spans - stated) > np.maximum(grain, 0.1 * spans)
    is_rival = _WHOLE_OUTAGE & set(names.words(spare)) and not (table.is_given("end") or table.reading.hours)
    if is_rival and 2 * differ.sum() > len(differ):
        span, length = (format_quantity(float(each.mean()), Dimension.TIME) for each in (spans, stated))
        raise ReadingError(
            f"has {span} on average from {quote(start)} to {quote(end)}, but {length} in {quote(spare)}.",
            offer_column("end", end),
            offer_column("duration", spare, purpose="to say which is the outage"),
        )
    return ends


def running_periods(table: LogTable, rows: Integers, owners: Integers, starts: Floats, ends: Floats) -> Mask:
    """In a history of states each row begins as the one before it ends, and only some of them are outages.

    `rows` are in order of machine and time.
    """
    told = bool(table.reading.down or table.reading.up)
    if not (told or table.unused() or table.given("state")):
        return np.zeros(len(starts), dtype=bool)
    gaps = (starts[rows[1:]] - ends[rows[:-1]])[np.diff(owners[rows]) == 0]
    if not (told or 2 * np.sum(np.abs(gaps) <= 60) > len(gaps)) or not (name := events.find_state_column(table)):
        if told:
            table.warn(
                "reading.no-states", "No column holds the values of --down and --up, so every row is read as an outage."
            )
        return np.zeros(len(starts), dtype=bool)
    table.chosen["state"] = name
    return np.asarray(events.read_states(table, name) == events.UP)
