"""A choice in words, such as "11 servers and 2 repair crews", for the findings and warnings that name one."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from optimiser.durations import parse_duration
from optimiser.errors import InputError
from optimiser.objectives.outcome import Choice
from optimiser.studies.result import ResultData
from optimiser.units import Dimension, format_quantity

TABLED = "the table"


def _show_share(share: float) -> str:
    """A tiny share is not the same as none: it marks a standby."""
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def show_value(value: Any, dimension: Dimension, unit: str) -> str:
    """The value of a varied field."""
    if value is None:
        return "unlimited"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return format_quantity(value, dimension, unit, 4)
    if isinstance(value, list):
        shares = all(isinstance(item, int | float) for item in value) and sum(value) > 0
        return " / ".join(_show_share(item / sum(value)) for item in value) if shares else TABLED
    if isinstance(value, Mapping):
        with suppress(InputError):
            return parse_duration(value, unit).describe(unit)
        return TABLED
    return str(value)


def show_choice(choice: Choice, result: ResultData, *, bare: bool = False) -> str:
    """Such as "11 servers and 2 repair crews". With `bare`, a lone field is left unnamed."""
    parts = []
    for path, value in ({path: value for path, value in choice.items() if value != [1.0]} or choice).items():
        text = show_value(value, result.dimensions.get(path, Dimension.NUMBER), result.time_unit)
        parts.append(text if bare and len(choice) == 1 and text != TABLED else result.phrases[path].around(text))
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
