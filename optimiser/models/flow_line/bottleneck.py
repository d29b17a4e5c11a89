"""What the line would gain from a faster or a more reliable station. The busiest station need not gain most."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from optimiser.models.flow_line.line import Line
from optimiser.models.flow_line.station import Station
from optimiser.models.kit import Evaluation

if TYPE_CHECKING:
    from optimiser.models.flow_line.decomposition import Decomposition

_SPEED_UP, _LONGER_UP = 1.1, 2.0
_MOST_EXACT_EFFORT = 2000.0


class Gains(NamedTuple):
    """For each station, the share by which throughput would rise if that station alone were improved."""

    faster: list[float]
    """With 10% more speed."""
    steadier: list[float]
    """With half the failures."""
    method: str


def gains(line: Line, found: Evaluation, solved: "Decomposition | None") -> Gains:
    """Exactly where `found` is exact and that is quick. Simulation would lose such small differences in its noise."""
    ratio: Callable[[tuple[Station, ...]], float]
    if found.quality == "exact" and 2 * len(line.stations) * line.exact_effort <= _MOST_EXACT_EFFORT:
        from optimiser.models.flow_line import chain

        def ratio(stations: tuple[Station, ...]) -> float:
            return chain.solve(line.model_copy(update={"stations": stations}))[0].throughput / found["throughput"]

        method = "exact"
    else:
        from optimiser.models.flow_line.decomposition import Decomposition

        ratio, method = (solved or Decomposition(line)).relative_throughput, "decomposition"

    def gain(index: int, field: str, factor: float) -> float:
        station = line.stations[index]
        if (duration := getattr(station, field)).never:
            return 0.0
        better = station.model_copy(update={field: duration.with_mean(factor * duration.mean)})
        return max(0.0, ratio((*line.stations[:index], better, *line.stations[index + 1 :])) - 1)

    indices = range(len(line.stations))
    return Gains(
        faster=[gain(index, "service_time", 1 / _SPEED_UP) for index in indices],
        steadier=[gain(index, "uptime", _LONGER_UP) for index in indices],
        method=method,
    )
