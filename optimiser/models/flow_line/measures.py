"""From what an analytic method finds to the line's metrics."""

from collections.abc import Sequence
from typing import NamedTuple

from optimiser.models.flow_line.line import Line

SHARES = ("working", "starved", "blocked", "down")


class Flow(NamedTuple):
    """A solved line. Each sequence has an entry for each station."""

    throughput: float
    starved: Sequence[float]
    """Shares of machine time, like `blocked`."""
    blocked: Sequence[float]
    queues: Sequence[float]
    """The mean number of parts in the buffer."""
    lost: float
    """The share of arrivals that find the first station full."""


def metrics(line: Line, flow: Flow) -> dict[str, float]:
    """The shares of working and down follow from the throughput, by Little's law."""
    found: dict[str, float] = {}
    parts = 0.0
    for index, station in enumerate(line.stations):
        each = flow.throughput / station.machines
        own = {
            "working": each * station.service_time.mean,
            "starved": flow.starved[index],
            "blocked": flow.blocked[index],
            "down": each * station.repair_per_part,
            "mean_queue": flow.queues[index],
        }
        found |= {f"stations.{index + 1}.{name}": value for name, value in own.items()}
        parts += flow.throughput * station.completion_time + station.machines * own["blocked"] + own["mean_queue"]
    whole = {"throughput": flow.throughput, "mean_jobs": parts, "mean_response": parts / flow.throughput}
    return whole | ({} if line.arrival_rate is None else {"drop_probability": flow.lost}) | found
