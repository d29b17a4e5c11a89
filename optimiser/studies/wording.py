"""A result in sentences."""

import math
from collections.abc import Mapping
from typing import Any

from optimiser.models.durations import parse_duration
from optimiser.objectives.outcome import Check, Choice, Outcome
from optimiser.studies.result import Result
from optimiser.units import Dimension, format_number, format_quantity

_COUNTED = ("servers", "stations", "units", "repair_crews")


def show_value(value: Any, dimension: Dimension, unit: str) -> str:
    """The value of a varied field."""
    if value is None:
        return "unlimited"
    if isinstance(value, int | float):
        return format_quantity(value, dimension, unit, 4)
    if isinstance(value, list):
        shares = all(isinstance(item, int | float) for item in value)
        return " / ".join(f"{item / sum(value):.1%}" for item in value) if shares else "the table below"
    if isinstance(value, Mapping):
        return parse_duration(value, unit).describe(unit)
    return str(value)


def show_choice(choice: Choice, result: Result, *, bare: bool = False) -> str:
    """Such as "11 servers and policy = fastest". With `bare`, a lone field is left unnamed."""
    parts = []
    for path, value in choice.items():
        text = show_value(value, result.dimensions.get(path, Dimension.NUMBER), result.time_unit)
        if not (bare and len(choice) == 1):
            noun = path.replace("_", " ").removesuffix("s" if value == 1 else "")
            text = f"{text} {noun}" if path in _COUNTED else f"{path} = {text}"
        parts.append(text)
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def show_miss(check: Check, unit: str) -> str:
    """Such as "miss response_p95 <= 3 s by 11%"."""
    if check.dimension is Dimension.SHARE or not check.limit or not math.isfinite(check.margin) or check.margin < -10:
        return f"miss {check.label}, at {format_quantity(check.value, check.dimension, unit)}"
    return f"miss {check.label} by {format_number(-100 * check.margin, 2)}%"


def show_fate(outcome: Outcome, result: Result) -> str:
    """What would come of another choice, to follow "would"."""
    if not outcome.stable:
        return "be unstable" if outcome.method else "not be a valid model"
    if outcome.tightest and not outcome.tightest.met:
        return show_miss(outcome.tightest, result.time_unit)
    aim = result.goals[0]
    return f"give {aim.expression} = {format_quantity(outcome.value, aim.dimension, result.time_unit, 4)}"


def headline(result: Result) -> str:
    if result.status == "infeasible":
        return result.reason
    if not result.choice:
        return "The configuration meets every requirement."
    same = result.current is not None and result.current.choice == result.choice
    text = f"{'Keep' if same else 'Use'} {show_choice(result.choice, result)}"
    if result.current and not same and len(before := show_choice(result.current.choice, result, bare=True)) < 60:
        text += f" ({result.current_label} {before})"
    if result.front:
        return f"{text}: the knee of a front of {len(result.front)} choices."
    if (cheaper := result.next_cheaper) is None:
        return f"{text}."
    changed = {path: value for path, value in cheaper.choice.items() if value != result.choice[path]}
    which = show_choice(changed, result, bare=len(result.choice) == 1)
    return f"{text}. {which if len(result.choice) == 1 else f'With {which} it'} would {show_fate(cheaper, result)}."
