"""Seeded flow lines, of the kinds that planners meet."""

import numpy as np

from optimiser import FlowLine

CYCLES = ("constant", "exponential", "mixed")


def random_line(seed: int, cycles: str, *, parallel: bool, length: int | None = None) -> FlowLine:
    """Stations within 15% of one pace, up for 85% to 99% of the time, with repairs of 3 to 40 cycles of the line."""
    rng = np.random.default_rng(seed)
    drawn, typical_buffer = int(rng.integers(5, 31)), rng.choice([1, 3, 8, 20])
    stations = []
    for index in range(length or drawn):
        machines = int(rng.choice([1, 1, 2, 2, 3, 4])) if parallel else 1
        scv = {"constant": 0, "exponential": 1}.get(cycles, rng.choice([0, 0, 0.05, 0.25, 0.5, 1, 2]))
        station = {
            "machines": machines,
            "buffer": int(rng.integers(0, 2 * typical_buffer + 1)) if index else 0,
            "service_time": {"mean": machines * rng.uniform(0.85, 1.15), "scv": scv},
        }
        if rng.random() < 0.85:
            repair, availability = np.exp(rng.uniform(np.log(3), np.log(40))), rng.uniform(0.85, 0.99)
            station |= {"repair_time": repair, "uptime": repair * availability / (1 - availability)}
        stations.append(station)
    return FlowLine(stations=stations)


def constant(mean: float) -> dict[str, object]:
    return {"distribution": "constant", "mean": mean}


def three_that_fail(**fields: object) -> FlowLine:
    stations = [
        {"name": "cut", "service_time": {"rate": 1.1}, "uptime": 100, "repair_time": 10},
        {"name": "weld", "buffer": 3, "service_time": 1, "uptime": 50, "repair_time": 10},
        {"name": "paint", "buffer": 5, "service_time": {"rate": 1.3}, "uptime": {"rate": 0.03}, "repair_time": 5},
    ]
    return FlowLine(stations=stations, **fields)
