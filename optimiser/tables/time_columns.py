"""Which column, or pair of columns, gives a moment, and which only look as if they did."""

import numpy as np
import pandas as pd

from optimiser.tables import names, stamps
from optimiser.tables.table import TypedTable

DATED = ("datetime", "date")
WRITTEN = (*DATED, "clock")
KINDS = (*WRITTEN, "number", "quantity")
DAY_NUMBERS = {name: place for place, day in enumerate(stamps.WEEKDAYS) for name in (day, day[:3])}
Moment = tuple[str, ...]
"""One column, or a date's and then a time of day's."""
_OF_LENGTHS = {"duration", "response", "repair", "avg", "average", "mean", "total", "hold", "wrap", "acw", "ring"}
_OF_CALLS = {"answer", "answered", "connected", "reported"}  # may count what became of the arrivals


def choose_moment(table: TypedTable, role: str, like: str | None = None) -> Moment:
    """The column for `role`, or its pair of date and time columns. `like` is the role whose names to look for."""
    kinds = (*KINDS, "empty") if role == "end" else KINDS
    found = table.candidates(role if table.is_given(role) else like or role, kinds)
    if not table.is_given(role):
        found = [
            name
            for name in found
            if is_dated(table, name)
            or _is_stop_or_restart(table, name)
            or not (is_length(name) or (like and _OF_CALLS & set(names.words(name))))
        ]
        found.sort(key=lambda name: not (table.kind(name) in WRITTEN or is_dated(table, name)))
    if not found:
        return ()
    name = table.chosen[role] = found[0]
    partner = {"date": "clock", "clock": "date"}.get(_part(table, name), "")
    spare = [other for other in table.unused() if _part(table, other) == partner]
    spare.sort(key=lambda other: table.kind(other) not in WRITTEN)
    alike = [other for other in spare if other in found or _stem(other) == _stem(name)]
    neutral = [other for other in spare if not _stem(other)]
    if partner == "date":
        neutral += [other for key, other in table.chosen.items() if key.endswith("date")]
    other = table.choose(f"{role}-date") if table.is_given(f"{role}-date") else next(iter(alike or neutral), None)
    if other is None:
        return (name,)
    date, clock = (name, other) if partner == "clock" and not table.is_given(f"{role}-date") else (other, name)
    table.chosen[role], table.chosen[f"{role}-date"] = clock, date
    return date, clock


def is_dated(table: TypedTable, name: str) -> bool:
    """Whether it holds dates, written or as epoch times."""
    if table.kind(name) != "number":
        return table.kind(name) in DATED
    values = np.asarray(pd.to_numeric(table.sample(name), errors="coerce"), dtype=float)
    return not names.unit(name) and bool(stamps.epoch_scale(values[values > 0]))


def is_length(name: str) -> bool:
    """Whether a column of numbers such as "down time" or "time to repair" holds lengths and not moments."""
    found = set(names.words(name))
    if found & {"start", "end", "at", "arrival", "timestamp"}:
        return False
    weak = found & {"down", "up", "to", "since", "recovery"} and found & {"time", "duration"}
    roles = ("between", "service", "wait", "patience", "count", "rate")
    return bool(weak or found & _OF_LENGTHS or any(names.rank(name, each) for each in roles))


def _is_stop_or_restart(table: TypedTable, name: str) -> bool:
    """Beside each other, "down time" and "up time" are times of day if they are spread over the day."""
    pair = [each for each in table.names if sorted(names.words(each)) in (["down", "time"], ["time", "up"])]
    if name not in pair or len(pair) != 2 or any(table.kind(each) != "clock" for each in pair):
        return False
    clocks = [stamps.take_apart(np.array(table.sample(each), dtype=object)).clock for each in pair]
    return all(np.mean(each > 5 * 3600) > 0.5 for each in clocks)


def _stem(name: str) -> set[str]:
    general = "date time day of datum zeit uhrzeit heure fecha hora utc local column interval"
    return set(names.words(name)) - set(general.split())


def _part(table: TypedTable, name: str) -> str:
    """ "date" or "clock" for a column that may be half of a moment."""
    kind, found = table.kind(name), names.words(name)
    if kind == "datetime" and all(text.endswith(" 00:00:00") for text in table.sample(name)):
        return "date"  # a spreadsheet's dates come with a time
    if is_weekday(table, name) or (kind == "number" and found[-1:] in (["date"], ["day"])):
        return "date"
    return "clock" if is_hhmm(table, name) or (kind == "number" and found == ["hour"]) else kind


def is_hhmm(table: TypedTable, name: str) -> bool:
    """Times of day such as 830."""
    if not set(names.words(name)) <= {"interval", "time", "start", "end", "hhmm"} or table.kind(name) != "number":
        return False
    values = [int(text) if text.isdecimal() and len(text) < 5 else 9999 for text in table.sample(name)]
    return 100 <= max(values, default=0) <= 2400 and all(value % 100 < 60 for value in values)


def is_weekday(table: TypedTable, name: str) -> bool:
    return table.kind(name) == "text" and all(names.fold(text) in DAY_NUMBERS for text in table.sample(name))
