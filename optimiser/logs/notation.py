"""Fitted values as a file holds them. Each carries its unit, so it means the same under any time_unit."""

from typing import Any

from optimiser.models.durations import Duration
from optimiser.units import SECONDS, natural_unit


def rounded(value: float) -> float:
    return float(f"{value:.6g}")


def time(seconds: float) -> str:
    unit = natural_unit(seconds, "s").replace("y", "d")
    return f"{seconds / SECONDS[unit]:.6g} {unit}"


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
    weights = [rounded(weight) for weight in law.weights]
    largest = weights.index(max(weights))
    weights[largest] = round(weights[largest] + 1 - sum(weights), 9)
    return {"weights": weights, "means": [time(mean) for mean in law.phase_means]}
