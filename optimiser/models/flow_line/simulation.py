"""The `simulation` method: sets the line's event loop up for the shared driver."""

import math
from functools import partial

import numpy as np

from optimiser.models.flow_line import events, findings
from optimiser.models.flow_line.events import LOST, MACHINE_TIME, MADE, OFFERED, PARTS, QUEUE, TIME
from optimiser.models.flow_line.line import Line
from optimiser.models.flow_line.measures import SHARES
from optimiser.models.flow_line.station import Station
from optimiser.models.kit import Evaluation, LimitError, Request, mean_residual
from optimiser.models.simulation_kit import Simulator, Tallies, encode, make_calendar, make_streams, residuals, simulate

MOST_MACHINES, MOST_PLACES = 20_000, 1_000_000


def simulation(line: Line, request: Request) -> Evaluation:
    stations = line.stations
    if sum(each.machines for each in stations) > MOST_MACHINES or sum(each.buffer for each in stations) > MOST_PLACES:
        raise LimitError(
            f"The line is past the simulator's limit of {MOST_MACHINES:,} machines and {MOST_PLACES:,} buffer places. "
            "Use the decomposition method."
        )
    ratios = {"throughput": (MADE, TIME), "mean_jobs": (PARTS, TIME), "mean_response": (PARTS, MADE)}
    if line.arrival_rate is not None:
        ratios["drop_probability"] = LOST, OFFERED
    for index in range(len(stations)):
        first, prefix = events.STATION_SUMS * index, f"stations.{index + 1}."
        ratios |= {prefix + name: (first + state, first + MACHINE_TIME) for state, name in enumerate(SHARES)}
        ratios[f"{prefix}mean_queue"] = first + QUEUE, TIME
    rate = line.most_throughput
    failure_rate = rate * sum(each.service_time.mean * each.uptime.rate for each in stations)
    simulator = Simulator(
        start=partial(_Replication, line),
        sums=events.STATION_SUMS * len(stations) + events.LINE_SUMS,
        ratios=ratios,
        delays={"response": sum(each.completion_time for each in stations)},
        event_rate=rate * len(stations) + 2 * failure_rate + (line.arrival_rate or 0.0),
        relaxation_time=_relaxation_time(line),
        failure_rate=failure_rate,
        failures=events.FAILURES,
        headline=("throughput", "mean_jobs"),
    )
    found = simulate(simulator, request)
    return findings.with_findings(line, found) if request.details else found


def _relaxation_time(line: Line) -> float:
    """Roughly the longest repair, and the time that parts need to fill the line and its slowest buffer."""
    rate = line.most_throughput
    capacities = [line.arrival_rate or math.inf, *(each.capacity for each in line.stations)]
    variances = [rate if line.arrival_rate else 0.0, *(rate * _dispersion(each) for each in line.stations)]
    crossings = [0.0]
    for index, station in enumerate(line.stations, 1):
        size, drift = line.shapes[index - 1].room - station.machines, min(capacities[:index]) - min(capacities[index:])
        variance = max(variances[:index]) + max(variances[index:])
        ways = [size**2 / (5 * variance)] if variance else []
        if drift:
            ways.append(size / drift if drift > 0 else variance / drift**2)
        crossings.append(min(ways, default=0.0))
    repair = max((mean_residual(each.repair_time) for each in line.stations if each.fails), default=0.0)
    return repair + sum(each.completion_time for each in line.stations) + max(crossings) + sum(crossings) / 4


def _dispersion(station: Station) -> float:
    """The scv of the time to complete a part, repairs included."""
    variance = station.service_time.scv * station.completion_time**2
    if station.fails:
        variance += station.repair_per_part * station.repair_time.mean * (station.uptime.scv + station.repair_time.scv)
    return variance / station.completion_time**2


class _Replication:
    """Starts empty, with each machine at a random moment of its uptime.

    A machine's random numbers depend only on its station and its place there, so lines that differ in their buffers
    or machines still share them.
    """

    def __init__(self, line: Line, seed: np.random.SeedSequence) -> None:
        self.line = line
        self.counts = counts = np.array([each.machines for each in line.stations])
        places = np.array([shape.room for shape in line.shapes]) - counts
        total, saturated = int(counts.sum()), line.arrival_rate is None
        stations = np.zeros((len(counts), 9), dtype=np.int64)
        stations[:, events.FIRST_MACHINE], stations[:, events.MACHINES] = np.cumsum(counts) - counts, counts
        stations[:, events.FIRST_PLACE], stations[:, events.PLACES] = np.cumsum(places) - places, places
        stations[:, events.IDLE] = counts
        machines = np.zeros((total, 4), dtype=np.int64)
        machines[:, events.STATION] = np.repeat(np.arange(len(counts)), counts)
        machines[:, events.STATE], machines[:, events.IDLE_STACK] = events.STARVED, np.arange(total)
        streams, lives = [], []
        for station, own in zip(line.stations, seed.spawn(len(counts)), strict=True):
            streams.append(make_streams(own, 2 * station.machines))
            lives.append(residuals(station.uptime, np.random.default_rng(own.spawn(1)[0]), station.machines))
        amounts = np.zeros((total, 4))
        amounts[:, events.LIFE_LEFT] = np.concatenate(lives)
        first_times = np.full(total + 1, math.inf)
        if saturated:
            # Machines with a constant cycle that all started together would stay in step.
            first_times[: counts[0]] = np.arange(counts[0]) / line.stations[0].speed
            stations[0, events.IDLE] = 0
        else:
            first_times[total] = 0.0
        times, winners = make_calendar(first_times)
        self.state = events.LineState(
            mean_gap=1 / line.arrival_rate if line.arrival_rate else 0.0,
            laws=encode([law for each in line.stations for law in (each.service_time, each.uptime, each.repair_time)]),
            streams=np.concatenate([*streams, make_streams(seed, 1)]),
            clock=np.zeros(1),
            stations=stations,
            machines=machines,
            amounts=amounts,
            places=np.zeros(places.sum()),
            queue_since=np.zeros(len(counts)),
            times=times,
            winners=winners,
        )

    def advance(self, until: float, most: int, tallies: Tallies) -> int:
        done = events.advance(self.state, until, most, tallies)
        sums = tallies.sums
        stations = sums[: -events.LINE_SUMS].reshape(-1, events.STATION_SUMS)
        stations[:, MACHINE_TIME] = self.counts * sums[TIME]
        sums[PARTS] = stations[:, [events.WORKING, events.BLOCKED, events.DOWN, QUEUE]].sum()
        # The work done at the slowest station measures the output with less noise than a count of parts does, and
        # with no rounding to whole parts, which every replication of a line without chance would share.
        slowest = min(range(len(stations)), key=lambda index: self.line.stations[index].capacity)
        sums[MADE] = stations[slowest, events.WORKING] / self.line.stations[slowest].service_time.mean
        return done
