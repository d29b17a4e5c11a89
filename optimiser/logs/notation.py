"""Fitted values as a file holds them. Each carries its unit, so it means the same under any time_unit."""

from collections.abc import Sequence
from typing import Any

from optimiser.durations import Duration
from optimiser.units import SECONDS, natural_unit


def rounded(value: float) -> float:
    return float(f"{value:.6g}")


def time(seconds: float, digits: int = 6) -> str:
    unit = natural_unit(seconds, "s").replace("y", "d")
    return f"{seconds / SECONDS[unit]:.{digits}g} {unit}"


def rate(per_second: float) -> str:
    unit = next((unit for unit in ("s", "min", "h") if per_second * SECONDS[unit] >= 1), "d")
    return f"{per_second * SECONDS[unit]:.6g}/{unit}"


def duration(law: Duration) -> Any:
    """`law` is in seconds."""
    data = law.to_data()
    if not isinstance(data, dict):
        return time(law.mean)
    if "weights" not in data:
        return data | {"mean": time(law.mean)} | ({"scv": rounded(law.scv)} if law.scv else {})
    return {"weights": shares(law.weights), "means": [time(mean) for mean in law.phase_means]}


def shares(values: Sequence[float], digits: int = 6) -> list[float]:
    """Rounded so that they still add up to 1."""
    found = [float(f"{value:.{digits}g}") for value in values]
    largest = found.index(max(found))
    found[largest] = round(found[largest] + 1 - sum(found), 9)
    return found
