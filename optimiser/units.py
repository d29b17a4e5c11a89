"""Times, rates and shares: reading them as people write them, and writing them as people read them.

The readers raise InputError with no field, worded to follow the name that the caller puts in front.
"""

import datetime
import math
import numbers
import re
from enum import StrEnum
from typing import NoReturn

from optimiser.errors import InputError, quote, suggest
from optimiser.interpretations import note
from optimiser.notices import Notice

SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "w": 604800.0, "y": 31536000.0}
_SPELLINGS = {
    "us": "µs μs usec microsecond microseconds",
    "ms": "msec msecs millisecond milliseconds",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days",
    "w": "wk wks week weeks",
    "y": "yr yrs year years",
}
UNIT_NAMES = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
GROUPED = r"[1-9][0-9]{0,2}(?:[,_' \u00a0\u2009\u202f][0-9]{3})+(?![0-9])(?:\.[0-9]+)?"
"""A number with its thousands marked."""
CLOCK = r"[0-9]+(?::[0-9]+){1,2}(?:\.[0-9]+)?"
_WORD = r"[^\W\d_]+"
_BARE = re.compile(rf"[-+]?{NUMBER}")
_SHARE = re.compile(rf"([-+]?{NUMBER})\s*%")
_TIME_PART = re.compile(rf"([-+]?{NUMBER})\s*({_WORD})\s*")
_RATE = re.compile(rf"([-+]?{NUMBER})\s*(?:/|per\b)\s*({NUMBER})?\s*({_WORD})", re.IGNORECASE)
_CLOCK = re.compile(rf"(?<![\w.,:])({CLOCK})\s*({_WORD})?$")
_GROUPED = re.compile(rf"(?<![0-9.,]){GROUPED}(?![.,][0-9])")
_MAY_BE_DECIMAL = re.compile(r"(?<![0-9.,])[1-9],(?!000)[0-9]{3}(?![0-9.,])")
_LONGEST_TEXT = 64
_LARGEST = 1e30
_ROUND_LENGTHS = (1.0, 10.0, 60.0, 300.0, 900.0, 1800.0, 3600.0, 3 * 3600.0, 6 * 3600.0, 86400.0)


class Dimension(StrEnum):
    NUMBER = "number"
    SHARE = "share"
    PRICE = "price"
    TIME = "time"
    RATE = "rate"

    @property
    def power(self) -> int:
        """The exponent of time, which is all that a change of unit needs."""
        return {Dimension.TIME: 1, Dimension.RATE: -1}.get(self, 0)


_WAY_OUT = {
    Dimension.NUMBER: "Write a plain number, such as 2.5.",
    Dimension.PRICE: "Write a plain number with no currency sign, such as 2.5.",
    Dimension.SHARE: 'Write a share, such as 0.05 or "5%".',
    Dimension.TIME: 'Write a time, such as "3 min".',
    Dimension.RATE: 'Write a rate, such as "20/h".',
}


def parse_unit(name: object) -> str:
    """The short form of a time unit."""
    unit = UNIT_NAMES.get(name.strip().lower()) if isinstance(name, str) else None
    if unit is None:
        raise InputError(f"is {quote(name)}, which is not a time unit. {suggest(name, SECONDS)}")
    return unit


def conversion(source: str, target: str) -> float:
    """What a time in `source` units is multiplied by to be in `target` units."""
    return SECONDS[source] / SECONDS[target]


def read_quantity(text: str, unit: str) -> tuple[float, Dimension | None] | None:
    """The value of `text` in `unit` and the dimension it is marked with; None if it is no quantity at all."""
    text = text.strip()
    if len(text) > _LONGEST_TEXT:
        return None
    if _BARE.fullmatch(text):
        return float(text), None
    if share := _SHARE.fullmatch(text):
        return float(share[1]) / 100, Dimension.SHARE
    if rate := _RATE.fullmatch(text):
        period = float(rate[2] or 1) * _length(rate[3], text, unit)
        return (float(rate[1]) / period, Dimension.RATE) if period else None
    total, position = 0.0, 0
    while part := _TIME_PART.match(text, position):
        if position and part[1][0] in "+-":
            return None
        total = math.copysign(abs(total) + abs(float(part[1])) * _length(part[2], text, unit), -(text[0] == "-"))
        position = part.end()
    return (total, Dimension.TIME) if text and position == len(text) else None


def _length(word: str, text: str, unit: str) -> float:
    if word.lower() not in UNIT_NAMES:
        way_out = 'Write "min" for minutes.' if word.lower() == "m" else f"Use one of {', '.join(SECONDS)}."
        raise InputError(f"is {quote(text)}, but {quote(word)} is not a time unit. {way_out}")
    return conversion(UNIT_NAMES[word.lower()], unit)


def read_typed(text: str, unit: str, expected: Dimension | None = None) -> tuple[float, Dimension | None] | None:
    """`read_quantity` for what a person typed, which may also be `4:30`, `1:02:30` or `33,600/week`.

    `expected` is the dimension of a bare number, if that is known.
    """
    text = text.strip()
    if len(text) > _LONGEST_TEXT:
        return None
    plain = _GROUPED.sub(lambda number: re.sub(r"[^0-9.]", "", number[0]), text)
    if re.search(r"[0-9],[0-9]", plain):
        _ask_about_comma(text)
    read = read_quantity(_CLOCK.sub(lambda clock: _in_seconds(clock, text), plain), unit)
    if read and "," in text:
        _check_thousands(text, read[1] or expected)
    return read


def _check_thousands(text: str, dimension: Dimension | None) -> None:
    """Much of the world writes 1.250 as 1,250. Ask wherever three decimals are about as likely as thousands."""
    if dimension is Dimension.SHARE:
        _ask_about_comma(text)
    if number := _MAY_BE_DECIMAL.search(text):
        word = text[number.end() :].strip().lower()
        if dimension in (Dimension.TIME, Dimension.RATE, Dimension.NUMBER) and not word:
            _ask_about_comma(text)
        if dimension is Dimension.TIME and UNIT_NAMES.get(word) not in ("us", "ms"):
            _ask_about_comma(text)
        if dimension is not Dimension.PRICE:
            note(
                Notice(
                    "input.thousands",
                    f"The comma in {quote(text)} was read as marking thousands. For decimals, write a point.",
                )
            )


def _ask_about_comma(text: str) -> NoReturn:
    decimal = text.replace(".", "").replace(",", ".")
    way_out = (
        f"Write {quote(decimal)} or {quote(text.replace(',', ''))}, whichever you mean."
        if decimal.count(".") == 1 and text.rfind(",") > text.rfind(".")
        else "Use a decimal point and no commas."
    )
    raise InputError(f"is {quote(text)}, which is ambiguous: a comma may mark decimals or thousands. {way_out}")


def _in_seconds(clock: re.Match[str], text: str) -> str:
    """Three parts are hours, minutes and seconds. Two are minutes and seconds, unless "h" follows them."""
    first, *rest = clock[1].split(":")
    named = UNIT_NAMES.get(clock[2].lower(), clock[2]) if clock[2] else None
    if named not in (None, "h", "min") or (named == "min" and len(rest) == 2):
        raise InputError(f'is {quote(text)}, which cannot be read. Write "4:30 min", "4:30 h" or "1:02:30".')
    if not all(re.fullmatch(r"[0-5][0-9](?:\.[0-9]+)?", part) for part in rest):
        raise InputError(f"is {quote(text)}, but what follows a colon must be two digits, from 00 to 59.")
    if named is None and len(rest) == 1:
        note(
            Notice(
                "input.minutes-seconds",
                f"{quote(clock[1])} was read as minutes and seconds: {int(first)} min {float(rest[0]):g} s. "
                f"For hours and minutes, write {quote(f'{clock[1]} h')}.",
            )
        )
    size = SECONDS["h" if named == "h" or len(rest) == 2 else "min"]
    return f"{sum(float(part) * (size / 60**place) for place, part in enumerate((first, *rest)))!r} s"


def parse_quantity(value: object, dimension: Dimension, unit: str = "s") -> float:
    """A finite number of the given dimension, in `unit`. A bare number is already in that unit."""
    way_out = _WAY_OUT[dimension]
    if isinstance(value, datetime.timedelta):
        value = f"{value.total_seconds()} s"
    if isinstance(value, str):
        read = read_typed(value, unit, dimension)
        if read is None:
            raise InputError(f"is {quote(value)}, which cannot be read. {way_out}")
        number, marked = read
        if marked not in (None, dimension):
            raise InputError(f"is {quote(value)}, a {marked}. {way_out}")
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value) if abs(value) < _LARGEST else math.inf  # type: ignore[operator]
    else:
        raise InputError(f"is {quote(value)}. {way_out}")
    if not abs(number) < _LARGEST or 0 < abs(number) < 1 / _LARGEST:
        raise InputError(f"is {quote(value)}, not a finite number of a size between 1e-30 and 1e30. {way_out}")
    return number


def parse_positive(value: object, dimension: Dimension, unit: str = "s") -> float:
    number = parse_quantity(value, dimension, unit)
    if number <= 0:
        raise InputError(f"is {quote(value)}, but it must be above 0. {_WAY_OUT[dimension]}")
    return number


def format_number(value: float, digits: int = 3) -> str:
    """`digits` significant digits, but never fewer than the whole part has."""
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else "infinite"
    if value and not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0
    text = f"{value + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def format_count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' if count != 1 else ''}"


def natural_unit(time: float, unit: str) -> str:
    """The unit in which a person would say this time."""
    seconds = abs(time) * SECONDS[unit]
    if not 0 < seconds < math.inf:
        return unit
    starts = {"y": 730 * 86400.0, "d": 2 * 86400.0, "h": 7200.0, "min": 120.0, "s": 1.0, "ms": 1e-3}
    return next((name for name, start in starts.items() if seconds >= start * (1 - 1e-9)), "us")


def round_length(least: float) -> float:
    """The shortest interval that people cut time into, in seconds, that is at least `least` seconds long."""
    week = SECONDS["w"]
    return next((length for length in _ROUND_LENGTHS if length >= least), week * math.ceil(least / week))


def format_quantity(value: float, dimension: Dimension, unit: str = "s", digits: int = 3) -> str:
    """A value for people: `4 h`, `480/min`, `99.95%`."""
    if not math.isfinite(value):
        return format_number(value)
    if dimension is Dimension.TIME:
        shown = natural_unit(value, unit)
        return f"{format_number(value * conversion(unit, shown), digits)} {shown}"
    if dimension is Dimension.RATE:
        slower = (name for name in ("s", "min", "h", "d") if abs(value) * conversion(name, unit) >= 1)
        shown = (
            unit
            if SECONDS[unit] >= 1 and (value == 0 or 1 <= abs(value) < 1e5)
            else next(slower, "y" if value else "s")
        )
        return f"{format_number(value * conversion(shown, unit), digits)}/{shown}"
    if dimension is Dimension.SHARE:
        if 0 < 1 - value < 1e-7:  # no method is accurate to more nines
            return ">99.99999%"
        if 0.99 < value < 1:  # 99.97% must not round to 100%
            digits = max(digits, 1 - math.floor(math.log10(1 - value)))
        return f"{format_number(100 * value, digits)}%"
    return format_number(value, max(digits, 4))
