"""The `simulation` method: sets the line's event loop up for the shared driver."""

import math
from functools import partial

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import LimitError
from optimiser.models.estimation.driver import Simulator, Tallies, simulate
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.pipeline import bottlenecks, events
from optimiser.models.pipeline.events import DELAYED, ENTERED, JOBS, PART_SUMS, QUEUE, TIME
from optimiser.models.pipeline.layout import configurations, count_configurations
from optimiser.models.pipeline.model import MOST_PER_STATE_NODES, Pipeline
from optimiser.models.pipeline.parts import Node
from optimiser.simulation import sampling
from optimiser.simulation.calendar import make_calendar

MOST_JOBS = 2**20
MOST_MACHINES = 20_000
_RULES = {"fixed": events.FIXED, "selective": events.SELECTIVE, "per-state": events.TABLE}
_RATIOS = {"mean_response": JOBS, "mean_wait": QUEUE, "wait_probability": DELAYED}


def simulation(model: Pipeline, request: Request) -> Evaluation:
    nodes = list(model.nodes())
    if sum(node.count for _, node, _ in nodes) > MOST_MACHINES:
        raise LimitError(
            f"The line is past the simulator's limit of {MOST_MACHINES:,} machines. Use the two-stage method."
        )
    stages = [f"stages.{place}." for place in range(1, len(model.stages) + 1)]
    ratios: dict[str, tuple[int, int]] = {}
    for part, prefix in enumerate([*(f"{path}." for path, _, _ in nodes), *stages, ""]):
        at = PART_SUMS * part
        ratios |= {f"{prefix}mean_jobs": (at + JOBS, TIME), f"{prefix}mean_queue": (at + QUEUE, TIME)}
        ratios |= {prefix + name: (at + top, at + ENTERED) for name, top in _RATIOS.items()}
    known, lengths = model.closed_forms(), np.zeros((len(nodes), bottlenecks.MOST_LENGTHS + 1))
    failure_rate = sum(node.count * node.group.up * node.uptime.rate for _, node, _ in nodes)
    service = sum(flow * node.service_time.mean for _, node, flow in nodes)
    simulator = Simulator(
        start=partial(_Replication, model, lengths, any(metric.delay for metric in request.metrics)),
        sums=PART_SUMS * (len(nodes) + len(stages) + 1) + 2,
        ratios={name: pair for name, pair in ratios.items() if name not in known},
        delays={"wait": service, "response": service},
        event_rate=(len(stages) + 1) * model.arrival_rate + 2 * failure_rate,
        relaxation_time=service + max(_memory(node, model.arrival_rate * flow) for _, node, flow in nodes if flow),
        failure_rate=failure_rate,
        failures=events.REPAIRS,
    )
    found = simulate(simulator, request)
    if not request.details:
        return found
    places = [(place, node) for place, stage in enumerate(model.stages) for node in range(len(stage.nodes))]
    seen = {
        pair: np.trim_zeros(row[:-1], "b") / row.sum() for pair, row in zip(places, lengths, strict=True) if row.any()
    }
    return bottlenecks.with_findings(model, found, seen)


def _memory(node: Node, arrival_rate: float) -> float:
    """Roughly how long a node remembers its state: a long repair, or the time its backlog takes to drift away."""
    group = node.group
    repair = node.repair_time.mean * (1 + node.repair_time.scv) / 2 if group.failure else 0.0
    rate, capacity = arrival_rate / group.size, group.capacity / group.size
    variance = rate * (1 + node.service_time.scv) + 2 * rate * group.speed * group.up * group.down * repair
    return max(repair, variance / (capacity - rate) ** 2)


def _child(seed: np.random.SeedSequence, *key: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key))


class _Replication:
    """Starts with no jobs, and with each machine at a random moment of its cycle.

    A machine's random numbers depend only on its node and copy, so lines that differ in their shares or counts
    still see the same arrivals and the same failures.
    """

    def __init__(self, model: Pipeline, lengths: Floats, tails: bool, seed: np.random.SeedSequence) -> None:
        self.lengths, self.tails = lengths, tails
        self.warm_up: float | None = None
        stages: list[tuple[int, int, int, int]] = []
        nodes: list[tuple[int, int, int]] = []
        machines: list[tuple[int, ...]] = []
        weights, switches, table, streams = [], [], [(0.0,) * MOST_PER_STATE_NODES], []
        for place, (stage, layout) in enumerate(zip(model.stages, model.layouts, strict=True)):
            first, first_node, row, tabled = len(machines), len(nodes), len(table), layout.rule == "per-state"
            for number, (node, group) in enumerate(zip(stage.nodes, layout.groups, strict=True)):
                own = _child(seed, place, number)
                streams.append(sampling.make_streams(own, 2 * node.count).reshape(-1, 2))
                rng = np.random.default_rng(_child(own, 0))
                ups = []
                for _ in range(node.count):
                    ups.append(int(rng.random() < group.up))
                    switches.append(sampling.residuals(node.uptime if ups[-1] else node.repair_time, rng, 1)[0])
                    machines.append((place, len(nodes), ups[-1], 0, 0, 0))
                    weights.append(layout.weights[number] / node.count)
                stride = count_configurations(layout.groups[number + 1 :]) if tabled else 0
                row += stride * (sum(ups) - group.states.start)
                nodes.append((node.count, sum(ups), stride))
            if tabled:
                spare = (0.0,) * (MOST_PER_STATE_NODES - len(layout.groups))
                table += [layout.split(working) + spare for working in configurations(layout.groups)]
            stages.append((first, _RULES[layout.rule], row, first_node))
        amounts = np.zeros((len(machines), 4))
        amounts[:, events.WEIGHT], amounts[:, events.WORK_LEFT] = weights, -1.0
        laws = [each for _, node, _ in model.nodes() for each in (node.service_time, node.uptime, node.repair_time)]
        self.line = events.PipelineState(
            1 / model.arrival_rate,
            sampling.encode(laws),
            np.array(table),
            np.concatenate([*np.concatenate(streams).T, sampling.make_streams(seed, len(stages) + 1)]),
            np.zeros(2),
            np.array([*stages, (len(machines), 0, 0, 0)]),
            np.array(nodes),
            np.array(machines),
            amounts,
            *make_calendar(np.concatenate([np.full(len(machines), math.inf), switches])),
            np.zeros((1, 3)),
            np.zeros(1, dtype=np.int32),
            np.zeros((len(nodes), 1)),
        )
        for place in range(len(stages)):
            events.reroute(self.line, place)

    def advance(self, until: float, most: int, tallies: Tallies) -> int:
        self.warm_up = self.warm_up or until
        if until > self.warm_up:
            self.line = self.line._replace(lengths=self.lengths)
        if not self.tails:
            tallies = tallies._replace(marks=tallies.marks[:0])
        began = float(self.line.clock[events.NOW])
        done = events.advance(self.line, until, most, tallies)
        while done < most and self.line.clock[events.NOW] < until:
            self._grow()
            done += events.advance(self.line, until, most - done, tallies)
        tallies.sums[TIME] += self.line.clock[events.NOW] - began
        parts, count = tallies.sums[:-2].reshape(-1, PART_SUMS), len(self.line.nodes)
        parts[count:-1] = np.add.reduceat(parts[:count], self.line.stages[:-1, events.FIRST_NODE])
        parts[-1, :ENTERED] = parts[:count, :ENTERED].sum(axis=0)
        return done

    def _grow(self) -> None:
        """More slots for jobs. Memory follows the longest queue, not the length of the run."""
        size = len(self.line.jobs)
        if size >= MOST_JOBS:
            raise LimitError(f"The simulated line passed the limit of {MOST_JOBS:,} jobs. Use the two-stage method.")
        more = max(size, 256 - size)
        links = np.concatenate([self.line.links, np.arange(size + 1, size + more + 1, dtype=np.int32)])
        links[events.END], links[-1] = size, events.END
        self.line = self.line._replace(jobs=np.pad(self.line.jobs, ((0, more), (0, 0))), links=links)
