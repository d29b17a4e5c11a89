"""Written dates and times of day, taken apart into numbers.

Values that differ only in their digits share a shape. One match for each shape then locates the fields of all its
values at once, which reads a million times in about a second whatever their format, and mixed formats too.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from optimiser.arrays import Floats, Integers
from optimiser.tables.formats import Texts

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
_MOST_SHAPES = 5000
_LONGEST = 80
_SHAPE = str.maketrans("123456789\n", "000000000\n")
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
    """NaN marks what a value does not give. A value that is no time at all has no `clock`."""

    year: Floats
    month: Floats
    day: Floats
    clock: Floats
    """Seconds after midnight; after Monday's midnight for a weekday with no date."""
    offset: Floats
    """Seconds ahead of UTC."""
    unsure: Floats
    """Where `day` and `month` may be the other way round: 2, or 1 if points between them suggest day first."""
    zones: set[str]
    """Abbreviations of zones that have no known offset."""


def shapes(texts: Texts) -> Iterator[tuple[str, Integers]]:
    """The commonest shapes, each with the positions of the values that have it."""
    outlines = "\n".join(texts).translate(_SHAPE).split("\n")
    if len(outlines) != len(texts):
        outlines = [text.translate(_SHAPE) for text in texts]
    codes, distinct = pd.factorize(np.array(outlines, dtype=object))
    counts = np.bincount(codes, minlength=len(distinct))
    order, ends = np.argsort(codes, kind="stable"), np.cumsum(counts)
    for code in np.argsort(-counts, kind="stable")[:_MOST_SHAPES]:
        if 0 < len(distinct[code]) <= _LONGEST:
            yield distinct[code], order[ends[code] - counts[code] : ends[code]]


def _match(shape: str) -> re.Match[str] | None:
    lower = shape.lower()
    if len(lower) != len(shape):
        return None
    return next((found for pattern in _PATTERNS if (found := pattern.fullmatch(lower))), None)


def kind_of(text: str) -> str | None:
    """ "datetime", "date" or "clock" for a value that is written as one."""
    match = _match(text.translate(_SHAPE)) if len(text) <= _LONGEST else None
    if match is None:
        return None
    return "clock" if "year" not in match.re.groupindex else "datetime" if match["hour"] else "date"


def take_apart(texts: Texts) -> Stamps:
    stamps = Stamps(*np.full((len(fields(Stamps)) - 1, len(texts)), np.nan), set())  # type: ignore[call-arg]
    for shape, rows in shapes(texts):
        if match := _match(shape):
            letters = np.frombuffer("".join(texts[rows]).encode("ascii", "replace"), np.uint8)
            _fill(stamps, rows, match, letters.reshape(len(rows), len(shape)))
    return stamps


def _fill(stamps: Stamps, rows: Integers, match: re.Match[str], letters: Integers) -> None:
    parts = {name: text for name, text in match.groupdict().items() if text}

    def number(name: str) -> Floats:
        first, last = match.span(name) if name in parts else (0, 0)
        return np.asarray((letters[:, first:last] - 48.0) @ 10.0 ** np.arange(last - first - 1, -1, -1))

    hour, minute, second = number("hour"), number("minute"), number("second")
    valid = (minute < 60) & (second <= 60) & (hour * 3600 + minute * 60 + second <= DAY)
    if "half" in parts:
        valid &= hour <= 12
        hour = hour % 12 + 12 * (parts["half"] == "p")
    clock = hour * 3600 + minute * 60 + second + number("fraction") / 10.0 ** len(parts.get("fraction", ""))
    if "year" in parts:
        year = number("year")
        stamps.year[rows] = year if len(parts["year"]) == 4 else year + np.where(year < 70, 2000, 1900)
        stamps.month[rows] = _month(parts["name"]) if "name" in parts else number("month")
        stamps.day[rows] = number("day")
        stamps.unsure[rows] = {None: 0, ".": 1}.get(parts.get("mark"), 2)
    elif "weekday" in parts:
        clock += DAY * [day[:3] for day in WEEKDAYS].index(parts["weekday"][:3])
    stamps.clock[rows] = np.where(valid, clock, np.nan)
    if "sign" in parts:
        stamps.offset[rows] = (number("hours") * 3600 + number("minutes") * 60) * (1 if parts["sign"] == "+" else -1)
    elif parts.get("zone") in _ZONES:
        stamps.offset[rows] = 3600 * _ZONES[parts["zone"]]
    elif "zone" in parts:
        stamps.zones.add(parts["zone"].upper())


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
    low, high = np.quantile(values, [0.02, 0.98], method="nearest")
    return next((s for s in (1, 1e3, 1e6, 1e9) if EPOCH_RANGE[0] * s < low and high < EPOCH_RANGE[1] * s), None)


def midnights(year: Floats, month: Floats, day: Floats) -> Floats:
    """Seconds since 1970 at the start of each date; NaN for dates that do not exist or that stand for "none"."""
    valid = (year >= 1971) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    first, following = (
        each.astype("datetime64[D]").astype(np.int64) for each in (months, months + np.timedelta64(1, "M"))
    )
    return np.where(valid & (day <= following - first), (first + day - 1) * DAY, np.nan)
