"""A line in the simulator's terms."""

from collections.abc import Sequence
from functools import partial

from optimiser.models.pipeline import layout as rates
from optimiser.models.pipeline.parts import Node, Stage
from optimiser.simulation.layout import Breakdowns, Group, Layout, Source, Station
from optimiser.simulation.timescales import mean_residual


def simulated_line(stages: Sequence[Stage], layouts: Sequence[rates.Layout], arrival_rate: float) -> Layout:
    """A node with no machines has no group."""
    stations, fed = [], list[tuple[Node, float]]()
    for stage, layout in zip(stages, layouts, strict=True):
        used = [place for place, node in enumerate(stage.nodes) if node.count]
        groups = [
            Group(Breakdowns(node.count, node.uptime, node.repair_time), [node.service_time], weight=weight)
            for node, weight in zip(stage.nodes, layout.weights, strict=True)
            if node.count
        ]
        splits = map(layout.split, rates.configurations(layout.groups)) if layout.rule == "per-state" else ()
        table = [[split[place] for place in used] for split in splits]
        stations.append(Station(groups, routing=layout.rule, shares_by_state=table, keeps_jobs=True))
        fed += [(node, flow) for node, flow in zip(stage.nodes, rates.flows(layout), strict=True) if flow]
    load = min(0.999, max(max(rates.loads(layout, arrival_rate)) for layout in layouts))
    # A backlog drains through every stage in turn, so the time that the busiest node needs is allowed twice.
    return Layout(
        Source(arrival_rate), stations, memory=partial(_memory, fed, arrival_rate), drain=2 * load / (1 - load)
    )


def _memory(fed: Sequence[tuple[Node, float]], arrival_rate: float, rare: float) -> float:
    """A job's way through the line, and the time that the slowest node's backlog takes to drift away."""
    longest = 0.0
    for node, flow in fed:
        group = node.group
        rate, capacity = arrival_rate * flow / group.size, group.capacity / group.size
        variance = rate * (1 + node.service_time.scv)
        if group.failure and node.uptime.mean <= rare:
            variance += 2 * rate * group.speed * group.up * group.down * mean_residual(node.repair_time)
        longest = max(longest, variance / max(abs(capacity - rate), 1e-9 * capacity) ** 2)
    return longest + sum(flow * node.service_time.mean for node, flow in fed)
