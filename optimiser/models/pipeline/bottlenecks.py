"""A line in words, tables and charts: why it is unstable, where its bottleneck is, and what each node does."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np

from optimiser.arrays import Floats
from optimiser.models.base import STABLE_BELOW
from optimiser.models.evaluation import Evaluation
from optimiser.models.exhibits import Axis, Chart, Listing, Mark, Series
from optimiser.models.pipeline import routing
from optimiser.models.pipeline.layout import Counts, Layout, configuration_chances, configurations, flows
from optimiser.models.pipeline.parts import Stage, label
from optimiser.models.pipeline.splits import selective_splits
from optimiser.notices import Notice
from optimiser.units import Dimension, format_number, format_quantity

MOST_LENGTHS = 2000
NEGLIGIBLE = 1e-9
_STANDBY = 5e-4
_MEASURES = {
    "utilisation": Axis("load", Dimension.SHARE),
    "mean_jobs": Axis("jobs"),
    "mean_queue": Axis("queue"),
    "mean_response": Axis("time", Dimension.TIME),
}


class RoutedLine(Protocol):
    """What is read here of a pipeline."""

    arrival_rate: float
    strategy: str
    stages: tuple[Stage, ...]
    time_unit: str

    @property
    def layouts(self) -> tuple[Layout, ...]: ...

    @property
    def loads(self) -> list[list[float]]: ...

    def closed_forms(self) -> dict[str, float]: ...


def _where(model: RoutedLine, place: int, node: int) -> str:
    stage = model.stages[place]
    return f"{label('stage', place, stage)}, {label('node', node, stage.nodes[node])}"


def _busiest(model: RoutedLine) -> tuple[int, int]:
    places = [(place, node) for place, loads in enumerate(model.loads) for node in range(len(loads))]
    return max(places, key=lambda pair: round(model.loads[pair[0]][pair[1]], 12))


def instability(model: RoutedLine) -> str:
    def rate(value: float) -> str:
        """Always in the model's unit, so that the rates in one sentence can be compared."""
        return f"{format_number(value)}/{model.time_unit}"

    place, node = _busiest(model)
    load, capacity = model.loads[place][node], model.layouts[place].groups[node].capacity
    sentences = [
        f"The queue grows without end at {_where(model, place, node)}: stages.{place + 1}.nodes.{node + 1} gets "
        f"{rate(model.arrival_rate * flows(model.layouts[place])[node])} and can finish {rate(capacity)}"
        + (f", a load of {format_quantity(load, Dimension.SHARE)}." if capacity else ".")
    ]
    for place, layout in enumerate(model.layouts):
        if max(model.loads[place]) < STABLE_BELOW:
            continue
        name, needed = label("stage", place, model.stages[place]), model.arrival_rate
        most = capacity = layout.capacity
        if needed < STABLE_BELOW * capacity and model.strategy == "selective":
            most = selective_splits(layout.groups, needed)[0][0]
        if needed < STABLE_BELOW * most:
            sentences.append(f"Another split of {name} would be stable.")
            continue
        shortfall = f"it can finish {rate(most)} of the {rate(needed)} that arrive, so it lacks "
        shortfall += f"{rate(needed - most)} of capacity" if STABLE_BELOW * needed > most else "any capacity to spare"
        sentences.append(
            f"No split of {name} is stable: {shortfall}."
            if most == capacity
            else f"No selective split of {name} is stable: at best {shortfall}. A fixed or per-state one would be."
        )
    return " ".join(sentences)


def with_findings(model: RoutedLine, found: Evaluation, lengths: Mapping[tuple[int, int], Floats]) -> Evaluation:
    """`found` with its notes, tables and distributions. `lengths` has one machine's for each node that gets jobs."""
    values = model.closed_forms() | found.metrics
    place, node = _busiest(model)
    times = [values[f"stages.{number}.mean_response"] for number in range(1, len(model.stages) + 1)]
    load = format_quantity(model.loads[place][node], Dimension.SHARE)
    notes = [Notice("model.bottleneck", f"The bottleneck is {_where(model, place, node)}, at a load of {load}.")]
    if len(times) > 1 and np.isfinite(times).all():
        slowest = int(np.argmax(times))
        name, share = label("stage", slowest, model.stages[slowest]), times[slowest] / sum(times)
        notes.append(
            Notice("model.longest-stage", f"Jobs spend longest in {name}: {share:.0%} of their time in the line.")
        )
    distributions = {
        f"stages.{at + 1}.nodes.{which + 1}": lengths.get((at, which), np.ones(1)).tolist()
        for at, stage in enumerate(model.stages)
        for which in range(len(stage.nodes))
    }
    return replace(
        found,
        notes=(*notes, *_standbys(model), *found.notes),
        listings=tuple(_listings(model, values)),
        details=found.details
        | {"bottleneck": f"stages.{place + 1}.nodes.{node + 1}", "queue_length_distributions": distributions},
    )


def _standbys(model: RoutedLine) -> Iterator[str]:
    for place, layout in enumerate(model.layouts):
        for node, weight in enumerate(layout.weights):
            if layout.rule == "selective" and 0 < weight < _STANDBY:
                yield Notice(
                    "model.standby",
                    f"Keep {_where(model, place, node)} on standby: its share is tiny but not 0, so it takes the "
                    "jobs that arrive while the others are down.",
                )


def _listings(model: RoutedLine, values: Mapping[str, float]) -> Iterator[Listing]:
    def measures(prefix: str) -> list[float | None]:
        return [value if np.isfinite(value := values[prefix + name]) else None for name in _MEASURES]

    stages, nodes = [], []
    for place, (stage, layout) in enumerate(zip(model.stages, model.layouts, strict=True), 1):
        name = stage.name or str(place)
        stages.append((name, sum(node.count for node in stage.nodes), *measures(f"stages.{place}.")))
        for number, (node, flow) in enumerate(zip(stage.nodes, flows(layout), strict=True), 1):
            own = measures(f"stages.{place}.nodes.{number}.")
            nodes.append((name, node.name or str(number), node.count, round(flow, 12), *own))
    yield Listing("Stages", (Axis("stage"), Axis("machines"), *_MEASURES.values()), tuple(stages))
    columns = Axis("stage"), Axis("node"), Axis("machines"), Axis("of all jobs", Dimension.SHARE)
    yield Listing("Nodes", (*columns, *_MEASURES.values()), tuple(nodes))
    for place, (stage, layout) in enumerate(zip(model.stages, model.layouts, strict=True)):
        if model.strategy == "per-state" and routing.is_table(stage.routing):
            yield _instructions(place, stage, layout)


def _instructions(place: int, stage: Stage, layout: Layout) -> Listing:
    names = [node.name or f"node {number}" for number, node in enumerate(stage.nodes, 1)]
    chances = dict(zip(configurations(layout.groups), configuration_chances(layout.groups).tolist(), strict=True))

    def working(counts: Counts) -> str:
        parts = zip(names, counts, stage.nodes, strict=True)
        return ", ".join(
            name + (f" ({up} of {node.count})" if node.count > 1 else "") for name, up, node in parts if up
        )

    return Listing(
        f"Where to send each job at {label('stage', place, stage)}",
        (Axis("working"), *(Axis(f"to {name}", Dimension.SHARE) for name in names), Axis("how often", Dimension.SHARE)),
        tuple((working(each) or "none", *layout.split(each), chances[each]) for each in routing.states(layout)),
        instructs=True,
    )


def charts(model: RoutedLine, evaluation: Evaluation) -> Iterator[Chart]:
    names = tuple(
        f"{place}.{number} {node.name}".strip()
        for place, stage in enumerate(model.stages, 1)
        for number, node in enumerate(stage.nodes, 1)
    )
    bars = Series("load", names, tuple(load for loads in model.loads for load in loads), "bars")
    yield Chart("Load of each node", Axis("stage.node"), _MEASURES["utilisation"], (bars,), (Mark("capacity", y=1.0),))
    if path := evaluation.details.get("bottleneck"):
        longer = 1 - np.cumsum(evaluation.details["queue_length_distributions"][path])
        shown = tuple(longer[longer > 1e-4].tolist())
        if len(shown) > 1:
            series = Series(_where(model, *_busiest(model)), tuple(range(len(shown))), shown, "steps")
            chance = Axis("chance of more", Dimension.SHARE, log=True)
            yield Chart("Jobs at a machine of the bottleneck", Axis("jobs"), chance, (series,))
