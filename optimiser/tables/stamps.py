"""Written dates and times of day, taken apart into numbers.

One match for each shape locates the fields of all its values at once, whatever their format, and in mixed formats too.
"""

import re
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.tables.cells import LONGEST_VALUE, Cells, Letters, whole_numbers

DAY = 86400.0
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTH_NAMES = (
    "january januar janvier enero|february februar février febrero|march märz mrz mars marzo|april avril abril|"
    "may mai mayo|june juni juin junio|july juli juillet julio|august août agosto|september septembre septiembre|"
    "october oktober octobre octubre|november novembre noviembre|december dezember décembre diciembre"
)
_ZONES = dict.fromkeys(("z", "utc", "gmt", "ut", "wet"), 0) | {
    "bst": 1,
    "west": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "jst": 9,
    "aest": 10,
    "aedt": 11,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
EPOCH_RANGE = (6.3e8, 4.2e9)  # 1990 to 2103
AMBIGUOUS = {"CST": "Chicago", "CDT": "Chicago", "BST": "London", "PST": "Los Angeles"}
"""Where each of these is taken to be, though China, Cuba, Bangladesh and the Philippines use them too."""
_BLOCK = 2**15  # rows that fit in the cache
_MONTH_STARTS = np.arange("1971-01", "2201-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int32)
_SHAPE = str.maketrans("123456789", "000000000")
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_TIME = (
    r"(?P<hour>00?)(?:[:.h](?P<minute>00)(?:[:.](?P<second>00)(?:[.,](?P<fraction>0{1,12}))?)?|(?= ?[ap]\.?m))"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    r" ?(?P<zone>[a-z]{1,5})? ?(?:(?P<sign>[-+−])(?P<hours>00?)(?::?(?P<minutes>00))?)?"
    r"(?: ?\[[\w/+-]+\]| \([\w ]+\)| utc)?"
)
_WEEKDAY = rf"(?P<weekday>{'|'.join(f'{day[:3]}(?:{day[3:]})?' for day in WEEKDAYS)})\.?,? +"
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<day>00?)(?P<mark>[-/.]) ?(?P<month>00?)(?P=mark) ?(?P<year>0000|00)",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*(?P<year>0000|00)",
    rf"{_NAME} +(?P<day>00?)(?:st|nd|rd|th)?,? +(?P<year>0000)",
)
_PATTERNS = [
    *(re.compile(rf"(?:{_WEEKDAY})?{date}(?:(?:t|,? +|:|_| at | - ){_TIME}{_ZONE})?") for date in _DATES),
    re.compile(rf"(?:{_WEEKDAY})?{_NAME} +(?P<day>00?) {_TIME}{_ZONE} (?P<year>0000)"),
    re.compile(
        r"(?P<year>0000)(?P<month>00)(?P<day>00)[t _-](?P<hour>00)(?P<minute>00)(?P<second>00)?"
        rf"(?:\.(?P<fraction>0{{1,12}}))?{_ZONE}"
    ),
    re.compile(rf"(?:{_WEEKDAY})?(?=00?[:h ap]){_TIME}(?: ?(?:-|–|to) ?00?:00(?::00)?(?(half) ?[ap]\.?m\.?)|{_ZONE})"),
]


@dataclass(frozen=True)
class Stamps:
    """A value with no date has the year 0, and one that is no time at all has NaN for its `clock`."""

    year: Integers
    month: Integers
    day: Integers
    clock: Floats
    """Seconds after midnight; after Monday's midnight for a weekday with no date."""
    offset: Floats
    """Seconds ahead of UTC, or NaN."""
    unsure: Integers
    """Where `day` and `month` may be the other way round: 2, or 1 if points between them suggest day first."""
    zones: dict[str, bool]
    """The abbreviations that the user's own zone does not have, and whether an offset is known for each."""

    def walls(self, day_first: bool) -> Floats:
        """Seconds since 1970 on the clock that they were written by."""
        if day_first or not self.unsure.any():
            return midnights(self.year, self.month, self.day) + self.clock
        swap = self.unsure > 0
        month, day = np.where(swap, self.day, self.month), np.where(swap, self.month, self.day)
        return midnights(self.year, month, day) + self.clock


def _match(shape: str) -> re.Match[str] | None:
    lower = shape.lower()
    if len(lower) != len(shape):
        return None
    return next((found for pattern in _PATTERNS if (found := pattern.fullmatch(lower))), None)


def kind_of(text: str) -> str | None:
    """ "datetime", "date" or "clock" for a value that is written as one."""
    match = _match(text.translate(_SHAPE)) if len(text) <= LONGEST_VALUE else None
    if match is None:
        return None
    return "clock" if "year" not in match.re.groupindex else "datetime" if match["hour"] else "date"


def take_apart(cells: Cells, zone: str | None = None) -> Stamps:
    """An abbreviation that `zone` uses, such as CST in Asia/Shanghai, has the offset that it has there."""
    year, month, day, unsure = np.zeros((4, len(cells)), dtype=np.int16)
    clock, offset = np.full((2, len(cells)), np.nan)
    stamps = Stamps(year=year, month=month, day=day, clock=clock, offset=offset, unsure=unsure, zones={})
    for shape, rows, letters in cells.shapes():
        if match := _match(shape):
            for first in range(0, len(rows), _BLOCK):
                block = slice(first, first + _BLOCK)
                is_run = np.all(np.diff(own := rows[block]) == 1)
                _fill(stamps, slice(own[0], own[-1] + 1) if is_run else own, match, letters[block], zone)
    return stamps


def _fill(stamps: Stamps, rows: Integers | slice, match: re.Match[str], letters: Letters, zone: str | None) -> None:
    parts = {name: text for name, text in match.groupdict().items() if text}

    def number(name: str) -> Integers:
        return whole_numbers(letters, range(*match.span(name)) if name in parts else ())

    hour, minute, second = number("hour"), number("minute"), number("second")
    valid = (minute < 60) & (second <= 60)
    if "half" in parts:
        valid &= hour <= 12
        hour = hour % 12 + 12 * (parts["half"] == "p")
    clock = (hour * 3600 + minute * 60 + second).astype(float)
    clock[~valid | (clock > DAY)] = np.nan
    if "fraction" in parts:
        clock += number("fraction") / 10.0 ** len(parts["fraction"])
    if "year" in parts:
        year = number("year")
        stamps.year[rows] = year if len(parts["year"]) == 4 else full_year(year)
        stamps.month[rows] = _month(parts["name"]) if "name" in parts else number("month")
        stamps.day[rows] = number("day")
        stamps.unsure[rows] = {None: 0, ".": 1}.get(parts.get("mark"), 2)
    elif "weekday" in parts:
        clock += DAY * [day[:3] for day in WEEKDAYS].index(parts["weekday"][:3])
    stamps.clock[rows] = clock
    if "sign" in parts:
        stamps.offset[rows] = (number("hours") * 3600 + number("minutes") * 60) * (1 if parts["sign"] == "+" else -1)
    elif (name := parts.get("zone")) is not None:
        offset = _offset_in(zone, name.upper(), int(stamps.year[rows][0])) if zone else None
        if offset is None:
            stamps.zones[name.upper()] = name in _ZONES
            offset = 3600 * _ZONES.get(name, np.nan)
        stamps.offset[rows] = offset


def _offset_in(zone: str, abbreviation: str, year: int) -> float | None:
    for month in (1, 7):
        moment = datetime(year if 1970 < year <= 2200 else 2024, month, 15, tzinfo=ZoneInfo(zone))
        if moment.tzname() == abbreviation and (offset := moment.utcoffset()) is not None:
            return offset.total_seconds()
    return None


def full_year(year: Integers) -> Integers:
    """From its last two digits."""
    return np.asarray(year + np.where(year < 70, 2000, 1900))


def _month(name: str) -> int:
    """0, which no date has, for a name that is not the start of exactly one month's."""
    months = [
        place
        for place, names in enumerate(_MONTH_NAMES.split("|"), 1)
        if any(each.startswith(name) for each in names.split())
    ]
    return months[0] if len(months) == 1 else 0


def epoch_scale(values: Floats) -> float | None:
    """How many of these make a second, if they count from 1970."""
    if not values.size:
        return None
    low, high = np.quantile(values[:: len(values) // 10_000 + 1], [0.02, 0.98], method="nearest")
    return next((s for s in (1, 1e3, 1e6, 1e9) if EPOCH_RANGE[0] * s < low and high < EPOCH_RANGE[1] * s), None)


def midnights(year: Floats | Integers, month: Floats | Integers, day: Floats | Integers) -> Floats:
    """Seconds since 1970 at the start of each date; NaN for dates that do not exist or that stand for "none"."""
    valid = (year >= 1971) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1971) * 12 + month - 1, 0).astype(np.intp)
    days = _MONTH_STARTS[months] + day - 1
    seconds = days * DAY
    seconds[~valid | (days >= _MONTH_STARTS[1:][months])] = np.nan
    return np.asarray(seconds)
