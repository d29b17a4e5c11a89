"""Each station as one continuous-flow machine, and each buffer as the room that it gives that flow.

The machine has the station's capacity exactly, and stops of exponential length that give its output about the right
variance. The constants marked "fitted" were set by least squares on 360 simulated lines, none of which is in the
benchmark.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from optimiser.models.flow_line.station import Station
from optimiser.models.kit import Duration, Floats, mean_residual

_STOPPED, _MOST_STOPPED = 1.43, 0.97
"""Fitted: the share of a cycle that is taken as a stop, for each unit of its coefficient of variation."""
_OWN_PACE = 0.25
"""Fitted: how far a station among steady neighbours is drawn on at its own speed, and not the slowest station's."""
_PARTIAL_STOP = 0.7
"""Fitted: shortens the stops that stand for the loss of only some of a station's machines."""
_AGEING = 0.35
"""Fitted: the part of an uptime's scv that is felt within the memory of a buffer."""
_NORM = 3.3
"""Fitted: of the mean of two neighbours' coefficients of variation."""
_POOLED, _POOLED_POWER, _SPARE = 0.9, 0.85, 0.4
"""Fitted: the weights of the room that parallel machines and idle machines give."""


class Stop(NamedTuple):
    lost: float
    """The time that it takes from each part, on average."""
    length: float


class Machine(NamedTuple):
    cycle: float
    """The time per part between stops."""
    stops: tuple[Stop, ...]


def machines(stations: Sequence[Station]) -> list[Machine]:
    slowest = min(each.speed for each in stations)
    spreads = [_spread(each) for each in stations]
    found = []
    for index, station in enumerate(stations):
        near = spreads[max(0, index - 1) : index + 2]
        own = _OWN_PACE + (1 - _OWN_PACE) * sum(near) / len(near)  # uneven neighbours draw on it in bursts
        pace = station.speed if station.machines == 1 else slowest ** (1 - own) * station.speed**own
        found.append(_machine(station, pace))
    return found


def room(stations: Sequence[Station], pace: float) -> Floats:
    """For each buffer: its places, the room that uneven cycles add, and the room that parallel and idle machines add.

    Two exponential machines with b places between them behave as a flow with room for b + 1. `pace` is the rate at
    which the line runs.
    """
    spread = np.array([_spread(each) for each in stations])
    loads = [min(1.0, pace / each.speed) for each in stations]
    pooled = np.array([_pooled(each, load) for each, load in zip(stations, loads, strict=True)])
    idle = np.array([each.machines * (1 - load) for each, load in zip(stations, loads, strict=True)])
    uneven = ((spread[1:] ** _NORM + spread[:-1] ** _NORM) / 2) ** (1 / _NORM)
    spare = _POOLED * uneven**2 * (pooled[1:] + pooled[:-1]) + _SPARE * (1 - uneven) * (idle[1:] + idle[:-1])
    ahead = _POOLED * uneven**2 * pooled[1:] + _SPARE * (1 - uneven) * idle[1:]
    return np.column_stack([[each.buffer for each in stations[1:]], uneven, spare, ahead])


def _spread(station: Station) -> float:
    """The coefficient of variation of its cycle, up to 1. What lies beyond is taken as rare long stops."""
    return math.sqrt(min(1.0, station.service_time.scv))


def _pooled(station: Station, load: float) -> float:
    """The extra places with which one fast exponential machine would lose as few parts as Erlang's formula gives."""
    if station.machines == 1:
        return 0.0
    inverse = 1.0
    for count in range(1, station.machines + 1):
        inverse = min(1e200, 1 + inverse * count / (station.machines * load))
    places = inverse if load > 1 - 1e-9 else math.log1p(inverse * (1 / load - 1)) / -math.log(load)
    return float(max(0.0, places - 2) * max(1.0, station.service_time.scv) ** _POOLED_POWER)


@lru_cache(maxsize=1024)
def _machine(station: Station, pace: float) -> Machine:
    breakdowns = tuple(_breakdowns(station, pace)) if station.fails else ()
    # What failures take from its capacity without holding up the line makes it slower instead.
    mean = 1 / station.capacity - sum(stop.lost for stop in breakdowns)
    hitches = tuple(_hitches(station.service_time.with_mean(mean)))
    return Machine(mean - sum(stop.lost for stop in hitches), hitches + breakdowns)


def _phases(law: Duration) -> list[tuple[float, float]]:
    """The weight and the mean of each phase of a hyperexponential like `law`, whose scv is above 1."""
    mixture = law if law.family == "hyperexponential" else Duration.two_moment(law.mean, law.scv)
    return list(zip(mixture.weights, mixture.phase_means.tolist(), strict=True))


def _hitches(cycle: Duration) -> Iterator[Stop]:
    """Short stops with the variance of the cycle time. A hyperexponential is its shortest phase plus rare delays."""
    mean, scv = cycle.mean, cycle.scv
    if scv > 1:
        phases = _phases(cycle)
        mean, scv = min(length for _, length in phases), 1.0
        yield from (Stop(weight * (length - mean), length) for weight, length in phases if length > mean)
    if scv:
        stopped = min(_MOST_STOPPED, _STOPPED * math.sqrt(scv))
        yield Stop(stopped * mean, mean * scv / (2 * stopped))


def _breakdowns(station: Station, pace: float) -> Iterator[Stop]:
    lost, stretch = (station.repair_per_part, 1.0) if station.machines == 1 else _shortfall(station, pace)
    repair = station.repair_time
    stretch *= 1 + _AGEING * (station.uptime.scv - 1) / (1 + repair.scv)
    if lost and repair.scv > 1:
        yield from (Stop(lost * weight * length / repair.mean, stretch * length) for weight, length in _phases(repair))
    elif lost:
        yield Stop(lost, stretch * mean_residual(repair))


def _shortfall(station: Station, pace: float) -> tuple[float, float]:
    """Of parallel machines that are asked for parts at `pace`: the time per part that failures cost, and the length
    of stop, in mean repair times, that gives the same variance. The number down is a birth-death process.
    """
    down = np.arange(station.machines + 1)
    rates = np.minimum(pace, (station.machines - down) * station.service_time.rate)
    births = rates[:-1] * station.repair_per_part
    logs = np.append(0.0, np.cumsum(np.log(births / down[1:])))
    chances = np.exp(logs - logs.max())
    chances /= chances.sum()
    mean, missing = chances @ rates, chances @ (rates[0] - rates)
    if missing < 1e-12 * mean:
        return 0.0, 1.0
    beyond = np.cumsum((chances * (rates[0] - rates - missing))[::-1])[::-1][1:]
    likely = chances[:-1] > 1e-12 * missing / rates[0]
    half_variance = np.sum(beyond[likely] ** 2 / (chances[:-1] * births)[likely])
    lost = missing / (mean * rates[0])
    return float(lost), float(_PARTIAL_STOP * half_variance / mean**3 / lost)
