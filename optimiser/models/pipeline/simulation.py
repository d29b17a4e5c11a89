"""The `simulation` method: the line on the one simulator."""

from functools import partial

import numpy as np

from optimiser.models.estimation.measures import Measures, Ratios
from optimiser.models.estimation.steady_state import simulate_layout
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.pipeline import bottlenecks
from optimiser.models.pipeline.model import Pipeline
from optimiser.simulation.records import present, queued
from optimiser.simulation.tables import Records


def simulation(model: Pipeline, request: Request) -> Evaluation:
    places = [
        (place, node) for place, stage in enumerate(model.stages) for node, each in enumerate(stage.nodes) if each.count
    ]
    lengths = bottlenecks.MOST_LENGTHS + 1 if request.details else 0
    measures = Measures(
        model.layout, *model.unknown(request.metrics), of_parts=partial(_of_parts, places), lengths=lengths
    )
    found, totals = simulate_layout(measures, request)
    if not request.details:
        return found
    seen = {pair: np.trim_zeros(row[:-1], "b") / row.sum() for pair, row in zip(places, totals["lengths"], strict=True)}
    return bottlenecks.with_findings(model, found, seen)


def _of_parts(places: list[tuple[int, int]], totals: Records) -> Ratios:
    """The metrics of each node and stage. `places` has the stage and the node of each of the layout's groups."""
    parts: dict[str, list[int]] = {}
    for group, (stage, node) in enumerate(places):
        for prefix in (f"stages.{stage + 1}.", f"stages.{stage + 1}.nodes.{node + 1}."):
            parts.setdefault(prefix, []).append(group)
    found: Ratios = {}
    for prefix, groups in parts.items():
        gauges = totals["groups"][..., groups]
        jobs, queue, entered = (each.sum(axis=-1) for each in (present(gauges), queued(gauges), gauges["entered"]))
        found |= {
            f"{prefix}mean_jobs": (jobs, totals["time"]),
            f"{prefix}mean_queue": (queue, totals["time"]),
            f"{prefix}mean_response": (jobs, entered),
            f"{prefix}mean_wait": (queue, entered),
            f"{prefix}wait_probability": (gauges["delayed"].sum(axis=-1), entered),
        }
    return found
