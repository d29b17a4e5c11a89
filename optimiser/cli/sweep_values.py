"""The ranges and lists of `--over`. Their colons and commas may also be those of `4:30` and `33,600`."""

import re
from typing import Any

from optimiser.documents import read_value
from optimiser.errors import InputError, quote
from optimiser.units import CLOCK, GROUPED, NUMBER

_RANGE = re.compile(r"(.+?)\.\.(.+?)(?:(?:\.\.|\s+step\s+|\s+by\s+)(.+))?")
_NUMBER = rf"(?>{CLOCK}|{GROUPED}|{NUMBER})"
_WITH_UNIT = rf"{_NUMBER}[^,]+"


def read_over(text: str) -> tuple[str, Any]:
    """`servers=9..20`, `arrival_rate=4/s..9/s:0.5/s` or `policy=fastest,random`."""
    path, _, values = (part.strip() for part in text.partition("="))
    if not path or not values:
        raise InputError(
            f"is {quote(text)}. Write a field and its values: servers=9..20, or servers=8,12,16.", "--over"
        )
    ends = _RANGE.fullmatch(values)
    return path, _range(*((end or "").strip() for end in ends.groups())) if ends else _list(values)


def _range(low: str, high: str, step: str) -> dict[str, Any]:
    if not step:
        high, step = (part.strip() for part in _part_from_step(low, high))
    parts = [low, high, step]
    if unit := re.fullmatch(rf"({_NUMBER})(.+)", high):  # 1..4h is in hours throughout
        shares_unit = _NUMBER if ":" in unit[1] else rf"{GROUPED}|{NUMBER}"
        parts = [part + unit[2] if re.fullmatch(shares_unit, part) else part for part in parts]
    return {name: read_value(part) for name, part in zip(("min", "max", "step"), parts, strict=True) if part}


def _part_from_step(low: str, rest: str) -> tuple[str, str]:
    """The top of a range and its step. A colon parts them, unless the bottom of the range shows it to be a time's."""
    pieces = rest.split(":")
    if re.fullmatch(rf"{GROUPED}|[-+]?{NUMBER}", low) or not re.match(CLOCK, rest):
        top = 1
    elif len(pieces) == 2 or len(pieces) > 4:
        top = 3
    elif len(pieces) == 4:
        top = 2 if pieces[-1].isdecimal() else 3
    elif not pieces[-1].isdecimal():
        top = 2
    elif low.count(":") != 1 or _minutes(rest) < _minutes(low):
        top = 3
    else:
        raise InputError(
            f"has {quote(rest)}, which may be one time, or a time and a step. Give the step after a word, as in "
            '"4:00..5:00 step 0:30".',
            "--over",
        )
    return ":".join(pieces[:top]), ":".join(pieces[top:])


def _minutes(clock: str) -> int:
    whole = clock.partition(":")[0]
    return int(whole) if whole.isdecimal() else 0


def _list(text: str) -> list[Any]:
    if re.search(r"""["'\[{]""", text) and isinstance(listed := read_value(f"[{text}]"), list):
        return listed
    items = [item.strip() for item in re.split(r",\s+|;", text.rstrip(","))]
    return [read_value(value) for item in items for value in _part_at_commas(item, alone=len(items) == 1)]


def _part_at_commas(text: str, *, alone: bool) -> list[str]:
    """The values in `text`, whose commas have no space after them. `alone` if it is the whole list."""
    if not re.search(r"(?<![0-9.:])[1-9][0-9]{0,2},[0-9]{3}(?![0-9])", text):
        return text.split(",")
    if re.fullmatch(rf"{_WITH_UNIT}(?:,{_WITH_UNIT})*", text):  # a unit ends each value
        if len(values := re.findall(_WITH_UNIT, text)) > 1 or not alone:
            return values
    elif not alone and re.fullmatch(GROUPED, text):
        if re.search(r"^[0-9],|,0", text):  # nobody would mean 1,500 or 12,000 as two values
            return [text]
    elif not re.search(r",0[0-9]", text):
        return text.split(",")
    raise InputError(
        f"has {quote(text)}, whose commas may part values or mark thousands. Leave the thousands unmarked, and give "
        "each value its unit: 1000/h,2000/h.",
        "--over",
    )
