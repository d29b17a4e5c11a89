"""Which column, or pair of columns, gives a moment, and which only look as if they did."""

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import quote
from optimiser.tables import digit_dates, names, stamps
from optimiser.tables.cells import Cells
from optimiser.tables.offers import ReadingError, offer_column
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


def complete_moment(table: TypedTable, role: str, moment: Moment) -> Moment:
    """Give a lone date its time of day, or a lone time its date, from a column whose values fit whatever its name."""
    if len(moment) != 1 or table.is_given(f"{role}-date"):
        return moment
    name, spare = moment[0], [other for other in table.unused() if not names.rank(other, "end")]
    if _part(table, name) == "clock" and table.kind(name) == "clock":
        found = [other for other in spare if _part(table, other) == "date" and is_dated(table, other)]
        flag = f"{role}-date"
    elif _part(table, name) == "date" and not table.is_given(role) and _recurs(table, name):
        found, flag = [other for other in spare if _holds_times_of_day(table, other)], role
    else:
        return moment
    if not found:
        return moment
    if len(found) > 1:
        raise ReadingError(
            f"has half of a time in {quote(name)}, which any of {quote(found, 300)} may complete.",
            offer_column(flag, purpose="with one of them"),
            "keep only one of them",
        )
    table.note(
        "reading.joined-time", f"{quote(found[0])} is the only column that can complete {quote(name)}, so it is used."
    )
    table.chosen[flag] = found[0]
    if flag != role:
        return found[0], name
    if table.kind(found[0]) == "datetime":
        return (found[0],)
    table.chosen[f"{role}-date"] = name
    return name, found[0]


def _recurs(table: TypedTable, name: str) -> bool:
    return len(table.categories(name)[1]) < len(table.kept)


def _holds_times_of_day(table: TypedTable, name: str) -> bool:
    """Lengths such as 0:03:12 look the same, but lie near midnight and are in no order."""
    if _part(table, name) not in ("clock", "datetime") or table.kind(name) == "number" or is_length(name):
        return False
    clocks = stamps.take_apart(table.cells(name)[:2000]).clock
    clocks = clocks[~np.isnan(clocks)]
    return bool(clocks.size and (np.median(clocks) > 5 * 3600 or (np.ptp(clocks) > 0 and is_in_order(clocks))))


def is_in_order(values: Floats) -> bool:
    """Rising or falling, but for a few steps."""
    steps = np.diff(values)
    return bool(min(np.sum(steps > 0), np.sum(steps < 0)) <= 0.25 * np.count_nonzero(steps))


def is_dated(table: TypedTable, name: str) -> bool:
    """Whether it holds dates: written, in digits or as epoch times."""
    if table.kind(name) != "number":
        return table.kind(name) in DATED
    return is_epoch(table, name) or digit_dates.are_dates(table, name)


def is_epoch(table: TypedTable, name: str) -> bool:
    if table.kind(name) != "number" or names.unit(name):
        return False
    values = table.sampled_numbers(name)
    return bool(stamps.epoch_scale(values[values > 0]))


def is_part_of_moment(table: TypedTable, name: str) -> bool:
    """Whether its values or its name make it a date or a time of day, in whatever order the rows are."""
    return is_dated(table, name) or _part(table, name) in ("date", "clock")


def is_date_alone(table: TypedTable, moment: Moment) -> bool:
    return len(moment) == 1 and _part(table, moment[0]) == "date"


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
    clocks = [stamps.take_apart(Cells.of(table.sample(each))).clock for each in pair]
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
    if kind == "number" and digit_dates.are_dates(table, name) and table.sampled_numbers(name).max() < 1e8:
        return "date"
    return "clock" if clock_digits(table, name) or (kind == "number" and found == ["hour"]) else kind


def clock_digits(table: TypedTable, name: str) -> int:
    """4 for times of day such as 830, 6 for those such as 83015, and 0 for anything else."""
    words = {"interval", "time", "start", "end", "hhmm", "hhmmss"}
    if not set(names.words(name)) <= words or table.kind(name) != "number":
        return 0
    values = np.array([int(text) if text.isdecimal() and len(text) < 7 else 999_999 for text in table.sample(name)])
    if 100 <= values.max(initial=0) <= 2400 and np.all(values % 100 < 60):
        return 4
    has_seconds = (
        len(set(values)) >= 5 and values.max() > 2400 and not np.isnan(digit_dates.times_of_day(values * 1.0)).any()
    )
    return 6 if has_seconds else 0


def is_weekday(table: TypedTable, name: str) -> bool:
    return table.kind(name) == "text" and all(names.fold(text) in DAY_NUMBERS for text in table.sample(name))
